"""A formula's terms, and what each name in them refers to."""

import ast
import builtins
import copy
import re
import tokenize
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from bigcore.data.messages import listing, nearest, show, unknown_column
from bigcore.exceptions import PanelDataError
from bigcore.formula import lags

PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_DEFAULTS = {**vars(builtins), "np": np, "pd": pd, **PATSY_NAMES, **lags.FUNCTIONS}
_STRING = re.compile(r"""'[^']*'|"[^"]*\"""")
_TILDE = re.compile("~")
_PARSE_ERRORS = (patsy.PatsyError, SyntaxError, tokenize.TokenError, RecursionError)


@dataclass(frozen=True)
class Terms:
    """A parsed model. Each term is the tuple of its factors' code; the intercept is ``()``."""

    response: str
    varying: list[tuple[str, ...]]
    common: list[tuple[str, ...]]
    endogenous: list[tuple[str, ...]]  # those of the above that stand in brackets
    instruments: list[tuple[str, ...]]
    texts: list[str]  # its parts, as Patsy read them

    @property
    def factors(self) -> list[str]:
        """The code of each factor of the regressors, once."""
        return list(dict.fromkeys(code for term in self.varying + self.common for code in term))

    def kind(self, code: str) -> str:
        """Which limit on terms a factor comes under."""
        return "varying" if any(code in term for term in self.varying) else "common"

    def is_endogenous(self, term: tuple[str, ...]) -> bool:
        return set(term) in map(set, self.endogenous)


def parse(formula: str, common: str | None, columns: Iterable[Hashable] = ()) -> Terms:
    """Split a model into terms. ``common`` has an intercept only if it spells one out."""
    if not isinstance(formula, str):
        raise PanelDataError(
            f"formula must be a string such as 'y ~ x1 + x2', not {type(formula).__name__}."
        )
    if not (common is None or isinstance(common, str)):
        raise PanelDataError(
            f"common must be a string such as 'z1 + z2', not {type(common).__name__}."
        )
    plain, brackets = _split_brackets(formula)
    main = _describe(plain, formula, columns)
    left = _codes(main.lhs_termlist)
    if not left:
        raise PanelDataError(f"The formula {formula!r} has no response. Write it as 'y ~ x1 + x2'.")
    if len(left) > 1 or len(left[0]) != 1:
        raise PanelDataError(
            f"The response must be one column, but {formula!r} has "
            f"{listing(code for term in left for code in term)}. Fit one response at a time, or "
            "wrap arithmetic in I(), as in I(a + b)."
        )
    varying, shared, texts = _codes(main.rhs_termlist), [], [plain]
    if text := (common or "").strip().removeprefix("~"):
        text, more = _split_brackets(text)
        brackets += more
        if re.match(r"\s*\w+\s*~", text):
            raise PanelDataError(f"common={common!r} must list terms only, as in 'z1 + z2'.")
        shared = _codes(_describe(f"0 + {text}", str(common), columns).rhs_termlist)
        texts.append(f"0 + {text}")
    for term in shared:
        if term and set(term) in map(set, varying):
            raise PanelDataError(
                f"{show(':'.join(term))} is in both the formula and common=. Its coefficient "
                "either varies by block or is common: keep it in one of them."
            )
    if left[0] in varying + shared:
        raise PanelDataError(
            f"{show(left[0][0])} is both the response and a regressor. Drop it from the right."
        )
    stages = [_first_stage(bracket, columns) for bracket in brackets]
    endogenous, instruments = (
        list(dict.fromkeys(term for stage in stages for term in stage[side])) for side in (0, 1)
    )
    texts = [" ".join(part.splitlines()) for part in texts + brackets]
    terms = Terms(left[0][0], varying, shared, endogenous, instruments, texts)
    if brackets:
        written = (formula, f"0 + {(common or '').strip().removeprefix('~') or 0}")
        outside = [_split_brackets(part, "1")[0] for part in written]
        exogenous = [t for part in outside for t in _codes(_describe(part, part, ()).rhs_termlist)]
        _check_roles(terms, exogenous)
    return terms


def terms_of(text: str, columns: Iterable[Hashable]) -> list[tuple[str, ...]]:
    """The terms of a formula's right side, with no intercept."""
    return _codes(_describe(f"0 + {text}", text, columns).rhs_termlist)


def _split_brackets(text: str, filler: str | None = None) -> tuple[str, list[str]]:
    """``text`` with each ``[w ~ z]`` reduced to ``(w)`` or to ``filler``, and those brackets."""
    bare = _STRING.sub(lambda match: "_" * len(match[0]), text)
    pieces, brackets, done = [], [], 0
    opened: list[int] = []
    for at, mark in enumerate(bare):
        if mark in "([":
            opened.append(at)
        elif mark in ")]" and opened:
            start = opened.pop()
            if mark != "]" or not (tilde := _TILDE.search(bare, start, at)):
                continue
            before, after = bare[:start].rstrip()[-1:], bare[at + 1 :].lstrip()[:1]
            if before.isalnum() and bare[start - 1] == before:
                continue  # a subscript
            if opened or before not in "+~" or after not in "+-":
                raise PanelDataError(
                    f"{text[start : at + 1]!r} must be added to the other terms with '+'. Write an "
                    "interaction inside the brackets, as in [w + w:x ~ z + z:x]."
                )
            brackets.append(text[start + 1 : at])
            pieces += [text[done:start], filler or f"({text[start + 1 : tilde.start()]})"]
            done = at + 1
    return "".join(pieces) + text[done:], brackets


def _first_stage(bracket: str, columns: Iterable[Hashable]) -> list[list[tuple[str, ...]]]:
    described = _describe(bracket, f"[{bracket}]", columns)
    left, right = _codes(described.lhs_termlist), _codes(described.rhs_termlist)
    if () in left or not left or not any(right):
        raise PanelDataError(
            f"'[{bracket}]' needs endogenous terms on the left and their instruments on the "
            "right, as in [w ~ z1 + z2]. The intercept is neither."
        )
    return [left, [term for term in right if term]]


def _check_roles(terms: Terms, exogenous: list[tuple[str, ...]]) -> None:
    for term in terms.endogenous + terms.instruments:
        is_instrument = term in terms.instruments
        if term == (terms.response,):
            fault = "is the response, so it cannot be an instrument. Drop it from the brackets"
        elif is_instrument and terms.is_endogenous(term):
            fault = "is endogenous, so it cannot be an instrument. Keep it on one side of the '~'"
        elif set(term) not in map(set, exogenous):
            continue
        elif is_instrument:
            fault = (
                "is both a regressor and an excluded instrument. Exogenous regressors are their "
                "own instruments: drop it from the brackets"
            )
        else:
            fault = "is both inside and outside the brackets. If it is endogenous, keep it inside"
        raise PanelDataError(f"{show(':'.join(term))} {fault}.")


def _codes(terms: list[patsy.Term]) -> list[tuple[str, ...]]:
    return [tuple(factor.code for factor in term.factors) for term in terms]


def _describe(text: str, written: str, columns: Iterable[Hashable]) -> patsy.ModelDesc:
    try:
        described = patsy.ModelDesc.from_formula(" ".join(text.splitlines()))
        for term in _codes(described.lhs_termlist + described.rhs_termlist):
            for code in term:
                _check_operators(code)
    except _PARSE_ERRORS as error:
        odd = [c for c in columns if isinstance(c, str) and c in written and not _is_name(c)]
        hint = f" Write a column such as {odd[0]!r} as Q({odd[0]!r})." if odd else ""
        reason = getattr(error, "message", None) or getattr(error, "msg", None) or error
        if not hint and "#" in _STRING.sub("", written):
            hint = " For Stata's a#b write a:b, for a##b write a*b, and for c.a#c.a write I(a**2)."
        elif not hint and re.search(r"numbers besides|'\*\*' requires|Unary minus", str(reason)):
            hint = " Wrap arithmetic in I(), as in I(100 * x) or I(x ** 0.5)."
        raise PanelDataError(f"The formula {written!r} cannot be read: {reason}.{hint}") from error
    return described


def _is_name(text: str) -> bool:
    try:
        return isinstance(ast.parse(text, mode="eval").body, ast.Name) and text == text.strip()
    except (SyntaxError, ValueError):
        return False


def _check_operators(code: str) -> None:
    """Habits from R and Stata that mean something else in Python, and code that Patsy lacks."""
    tree = ast.parse(code, mode="eval").body
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
        raise PanelDataError(
            f"{show(code)}: '|' does not add fixed effects here. "
            "Use entity_effects=True, time_effects=True or absorb=. For instruments, write "
            "y ~ x + [w ~ z]."
        )
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda | ast.comprehension):
            raise PanelDataError(
                f"{show(code)}: a formula cannot hold a lambda or a comprehension. Make the column "
                "first, or define a function and call it. For lags, write lag(x)."
            )
        is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if is_caret and isinstance(getattr(node, "right", None), ast.Constant):
            raise PanelDataError(f"{show(code)}: '^' is not a power in Python. Write I(x ** 2).")


@dataclass(frozen=True)
class Names:
    """The names in one factor's code, by the way it uses them."""

    values: list[Hashable]
    called: list[str]
    dotted: list[str]
    attributes: set[str]
    compares: bool
    bare: bool  # the whole factor is one name, or Q("a name")

    @classmethod
    def of(cls, code: str) -> "Names":
        tree = ast.parse(code, mode="eval").body
        nodes = list(ast.walk(tree))
        calls = [n.func for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]
        dots = [node for node in nodes if isinstance(node, ast.Attribute)]
        values: list[Hashable] = [n.id for n in nodes if isinstance(n, ast.Name) and n not in calls]
        values += [name for node in nodes if (name := _quoted(node)) is not None]
        return cls(
            list(dict.fromkeys(values)),
            [call.id for call in calls],
            [dot.value.id for dot in dots if isinstance(dot.value, ast.Name)],
            {dot.attr for dot in dots} | {name for node in nodes if (name := _method(node))},
            any(isinstance(node, ast.Compare) for node in nodes),
            isinstance(tree, ast.Name) or _quoted(tree) is not None,
        )


def _method(node: ast.AST) -> str | None:
    """The method that pandas is asked for by name, as in ``.transform("shift")``."""
    match node:
        case ast.Call(
            func=ast.Attribute(attr="transform" | "apply"), args=[ast.Constant(str(name)), *_]
        ):
            return name
    return None


def _quoted(node: ast.AST) -> Hashable:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


def resolve(
    codes: Iterable[str], columns: list[Hashable], env: patsy.EvalEnvironment, n_rows: int
) -> tuple[list[Hashable], dict[str, Any], dict[str, Any]]:
    """The columns, the caller's objects, and the caller's data vectors that the factors use.

    A name that is called is never a column, so a frame may have columns named C and I.
    """
    used: dict[Hashable, None] = {}
    variables: dict[str, Any] = {}
    vectors: dict[str, Any] = {}
    caller = env.namespace
    for code in codes:
        names = Names.of(code)
        for function in names.called:
            found = caller.get(function)
            if callable(found):
                variables[function] = found
            elif function not in _DEFAULTS:
                raise _unknown_function(function, code)
        for name in names.values:
            value = caller.get(name)
            if name in columns and not (name in names.dotted and _is_alias(name, value)):
                used[name] = None
                continue
            if _is_vector(value, n_rows, names.bare):
                vectors[str(name)] = value
            elif names.bare or (name not in caller and name not in _DEFAULTS):
                raise _unknown_name(name, code, columns)
            elif name in caller:
                if "Q" in names.called and isinstance(value, str) and value in columns:
                    used[value] = None
                variables[str(name)] = _snapshot(value, name, n_rows)
    return [*used, *vectors], variables, vectors


def _is_alias(name: Hashable, value: Any) -> bool:
    return isinstance(value, ModuleType) and name in ("np", "pd")


def _is_vector(value: Any, n_rows: int, bare: bool) -> bool:
    if isinstance(value, np.ndarray | pd.Series | pd.Categorical | pd.Index):
        return value.ndim == 1 and len(value) == n_rows
    return bare and isinstance(value, list | tuple) and len(value) == n_rows


def _snapshot(value: Any, name: Hashable, n_rows: int) -> Any:
    if isinstance(value, pd.DataFrame | np.ndarray) and value.ndim and len(value) == n_rows:
        raise PanelDataError(
            f"The formula takes values from your table {show(name)}, whose rows may not match the "
            "data's. Put those columns in the data and write their bare names in the formula."
        )
    if isinstance(value, list | dict | set | np.ndarray | pd.Series):
        return copy.copy(value)
    return value


def _unknown_function(name: str, code: str) -> PanelDataError:
    known = {"ln": "np.log", "factor": "C", "c": "C", "i": "I", "q": "Q", "poly": "I(x ** 2)"}
    known |= {"L": "lag", "l": "lag", "F": "lead", "f": "lead", "D": "diff", "d": "diff"}
    known |= {"shift": "lag", "Lag": "lag"}
    if name in known or callable(getattr(np, name, None)):
        fix = f"Write {known.get(name, f'np.{name}')} instead."
    else:
        fix = "Define or import it before the call."
    return PanelDataError(f"{show(code)} calls {name!r}, which is not a known function. {fix}")


def _unknown_name(name: Hashable, code: str, columns: list[Hashable]) -> PanelDataError:
    effects = {"EntityEffects": "entity_effects", "TimeEffects": "time_effects"}
    if name in effects and not nearest(name, columns):
        return PanelDataError(
            f"Leave {name} out of the formula and pass {effects[str(name)]}=True."
        )
    if stata := re.fullmatch(r"([LFD])(\d*) ?\. ?(\w+)", code, re.IGNORECASE):
        function = {"l": "lag", "f": "lead", "d": "diff"}[stata[1].lower()]
        if code not in columns and stata[3] in columns and (function != "diff" or not stata[2]):
            steps = f", {stata[2]}" if stata[2] else ""
            return PanelDataError(f"Write {function}({stata[3]}{steps}) for {show(code)}.")
    stata = re.fullmatch(r"([ic]) ?\. ?(\w+)", code)
    if stata and code not in columns and stata[2] in columns:
        written = f"C({stata[2]})" if stata[1] == "i" else stata[2]
        return PanelDataError(f"Write {written} for {show(code)}.")
    if code != name and code in columns:
        return PanelDataError(f"The column {code!r} is not a Python name. Write it as Q({code!r}).")
    role = "named in the formula" if code == name else f"named in {show(code)} in the formula"
    return unknown_column(name, columns, role)


def namespace(variables: dict[str, Any], names: Names) -> dict[str, Any]:
    """What one factor sees besides the columns."""
    found = {name: _DEFAULTS[name] for name in (*PATSY_NAMES, "np", "pd")} | variables
    for name in names.called:
        if not callable(found.get(name)) and name in _DEFAULTS:
            found[name] = _DEFAULTS[name]
    return found
