"""The options of a search, checked and reduced to plain data."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from bigcore._util.checks import whole_number

METHODS = ("refined", "paper")
CRITERIA = ("evidence", "ssr")
STRUCTURES = ("blocks", "groups", "cohorts", "breaks")
TRIM = 0.05
# Each penalty's usual concavity, and the bound above which its thresholding rule is unique.
_CONCAVITY = {"scad": (3.7, 2.0), "mcp": (3.0, 1.0), "lasso": (0.0, None)}


@dataclass(frozen=True)
class SearchOptions:
    """Everything that decides a search's result. Pairs are (entities, periods)."""

    method: str = "refined"
    penalty: tuple[str, str] = ("scad", "scad")
    a: tuple[float, float] = (3.7, 3.7)
    lambdas: tuple[float, ...] | None = None
    gammas: tuple[float, ...] | None = None
    structure: str = "blocks"
    n_blocks: int | None = None
    min_block_size: int | None = None
    tol: float | None = None
    maxiter: int | None = None
    seed: int = 0
    criterion: str = "evidence"
    approximate: bool | None = None
    block_levels: bool | None = None
    # Under ``by_term``, a code for each varying term. Those with one code move together.
    term_groups: tuple[int, ...] | None = None
    by: tuple[str, ...] = ()  # the variables that rules may use
    latent: str | None = None  # the structure that competes with them, if ``by`` named any ids
    trim: float = TRIM

    @property
    def levels(self) -> bool:
        """Whether blocks have levels of their own, should the model absorb the intercept."""
        return self.method == "refined" if self.block_levels is None else self.block_levels

    @property
    def tuning(self) -> list[str]:
        """The options of the fusion path that are not at their defaults."""
        usual_a = tuple(_CONCAVITY[penalty][0] for penalty in self.penalty)
        changed = {"penalty": self.penalty != ("scad", "scad"), "a": self.a != usual_a}
        for name in ("lambdas", "gammas", "tol", "maxiter"):
            changed[name] = getattr(self, name) is not None
        return [name for name, given in changed.items() if given]

    @property
    def tuned(self) -> bool:
        """Whether the user tuned the fusion path, and so expects it to shape the search."""
        return bool(self.tuning)


def search_options(*, penalty: Any = "scad", a: Any = None, **others: Any) -> SearchOptions:
    """Check the arguments of ``fit``, which are the fields. Each error lists what is allowed."""
    given = SearchOptions(**others)
    tol, trim = given.tol, given.trim
    first, second = (_choice("penalty", p, tuple(_CONCAVITY)) for p in _pair("penalty", penalty))
    a_first, a_second = _pair("a", a)
    if a is not None and first == second == "lasso":
        raise ValueError("a sets the concavity of 'scad' or 'mcp'. Leave it out for 'lasso'.")
    if tol is not None and not (_is_number(tol) and tol > 0):
        raise ValueError(f"tol must be a positive number, got {tol!r}.")
    if not (_is_number(trim) and 0 <= trim < 0.5):
        raise ValueError(f"trim must be a share of the rows, from 0 to under 0.5; got {trim!r}.")
    options = replace(
        given,
        method=_choice("method", given.method, METHODS),
        penalty=(first, second),
        a=(_concavity(first, a_first), _concavity(second, a_second)),
        lambdas=_grid("lambdas", given.lambdas),
        gammas=_grid("gammas", given.gammas),
        structure=_choice("structure", given.structure, STRUCTURES),
        n_blocks=_count("n_blocks", given.n_blocks, 1),
        min_block_size=_count("min_block_size", given.min_block_size, 1),
        tol=None if tol is None else float(tol),
        maxiter=_count("maxiter", given.maxiter, 1),
        seed=_count("seed", given.seed, 0) or 0,
        criterion=_choice("criterion", given.criterion, CRITERIA),
        approximate=_switch("approximate", given.approximate),
        block_levels=_switch("block_levels", given.block_levels),
        trim=float(trim),
    )
    _check_together(options)
    return options


def _check_together(options: SearchOptions) -> None:
    if options.by:
        reasons = {
            "criterion='ssr'": (options.criterion == "ssr", "least squares places rules anyway"),
            "by_term=True": (options.term_groups is not None, "common= names what does not change"),
            "structure=": (options.structure != "blocks", "name the entity or time column in by="),
        }
        _refuse("by=", reasons)
    elif options.trim != TRIM:
        raise ValueError("trim= is for the rules of by=. Otherwise, use min_block_size=.")
    if options.term_groups is not None:
        reasons = {
            "method='paper'": (options.method == "paper", "its penalty fuses all terms at once"),
            "criterion='ssr'": (options.criterion == "ssr", "it has no test to tie a term by"),
            "n_blocks=": (options.n_blocks is not None, "each term has a count of its own"),
            f"{(*options.tuning, '')[0]}=": (
                options.tuned,
                "the fusion path moves all terms at once",
            ),
        }
        _refuse("by_term=True", reasons)
    if options.method == "paper":
        given = {"criterion='ssr'": options.criterion == "ssr"}
        given[f"approximate={options.approximate}"] = options.approximate is not None
        if names := " or ".join(name for name, present in given.items() if present):
            raise ValueError(
                "method='paper' chooses its blocks by the published BIC and gives no verdict, so "
                f"it does not take {names}. Leave that out, or use the default, method='refined'."
            )
    if options.criterion == "ssr" and options.n_blocks is None:
        raise ValueError(
            "criterion='ssr' needs n_blocks=, since every further block lowers the sum of squares. "
            "Give the number of blocks, or leave out criterion= to have it chosen."
        )


def _refuse(option: str, reasons: dict[str, tuple[bool, str]]) -> None:
    for name, (present, reason) in reasons.items():
        if present:
            raise ValueError(f"{option} does not work with {name}: {reason}. Leave one out.")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def _choice(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")
    return value.lower()


def _switch(name: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True, False or None; got {value!r}.")
    return None if value is None else bool(value)


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name} must be one value or a pair (entities, periods); got {value!r}.")
    return value[0], value[1]


def _concavity(penalty: str, a: Any) -> float:
    usual, bound = _CONCAVITY[penalty]
    if a is None or bound is None:
        return usual
    if not (_is_number(a) and a > bound):
        raise ValueError(
            f"a must be a number greater than {bound:g} for {penalty!r} "
            f"(the default is {usual:g}); got {a!r}."
        )
    return float(a)


def _grid(name: str, values: Any) -> tuple[float, ...] | None:
    if values is None:
        return None
    allowed = f"{name} must be a non-negative number or a one-dimensional grid of them"
    try:
        grid = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(f"{allowed}; got {values!r}.") from None
    if grid.ndim != 1 or grid.size == 0 or not np.isfinite(grid).all() or (grid < 0).any():
        raise ValueError(f"{allowed}; got {values!r}.")
    return tuple(np.unique(grid).tolist())


def _count(name: str, value: Any, least: int) -> int | None:
    return None if value is None else whole_number(name, value, least)
