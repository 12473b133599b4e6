"""Whether the data determine every coefficient, whatever the units of each term."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats
from bigcore.core.effects import Effects
from bigcore.core.rounding import inherited
from bigcore.core.sample import Sample
from bigcore.data.messages import caution, count, listing, show
from bigcore.exceptions import PanelDataError

_ARITHMETIC = 1e-11  # the relative error that computing in 64 bits may leave in a column
_ITERATED = 1e-9  # and what a projection that may be iterative leaves
_NEARLY = 1e-5
_CHUNK = 2**20


def check_rank(
    panel: Sample, names: Sequence[str], crossed: Mapping[str, str]
) -> tuple[Bools, list[Note]]:
    """Refuse too few rows, and terms that the others or the effects explain up to rounding.

    A redundant column that is ``crossed`` is dropped instead, unless its whole term would go.
    Returns the columns to keep.
    """
    effects = Effects(panel)
    columns = [*panel.x.T, *panel.z.T]
    errors = np.concatenate(
        [np.linalg.norm(panel.rounding.of(t), axis=0) for t in panel.tables[1:]]
    )
    named = dict(zip(names, columns, strict=True))
    dropped, notes = _check_columns(panel, effects, named, errors, crossed)
    kept = np.array([name not in dropped for name in names], dtype=bool)
    if (instruments := panel.instruments) is not None:
        used = np.append(
            kept & ~instruments.endogenous, np.ones(len(instruments.names), dtype=bool)
        )
        pairs = zip([*names, *instruments.names], [*columns, *instruments.excluded.T], strict=True)
        try:
            _check_columns(panel, effects, dict(compress(pairs, used)), errors[used], {})
        except PanelDataError as error:
            raise PanelDataError(f"The instruments cannot be used. {error}") from None
    if dropped:
        text = (
            f"{count(len(dropped), 'redundant column was', 'redundant columns were')} dropped: "
            f"{listing(dropped)}. The rest of the interaction is measured against what was dropped."
        )
        if kept[: panel.x.shape[1]].all():
            notes.append(Note(text))
        else:
            notes.append(caution(f"{text} That is so in every block: for controls, use common=."))
    return kept, notes


def _check_columns(
    panel: Sample,
    effects: Effects,
    columns: dict[str, Floats],
    errors: Floats,
    crossed: Mapping[str, str],
) -> tuple[list[str], list[Note]]:
    """The columns to drop, and a warning of near collinearity."""
    names, errors = list(columns), errors[: len(columns)].copy()
    _check_rows(panel, len(names), effects.rank)
    if not names:
        return [], []
    design = np.empty((panel.nobs, len(names)), order="F")
    spreads = np.empty(len(names))
    for j, values in enumerate(columns.values()):
        if check_magnitude(values, names[j]) == 0:
            raise PanelDataError(
                f"{show(names[j])} is zero in every row used, so it has no coefficient. Drop the "
                "term, or merge the category that has no rows with another."
            )
        size = np.linalg.norm(values)
        design[:, j], errors[j] = effects.remove(values / size), errors[j] / size
        spreads[j] = np.linalg.norm(design[:, j] - design[:, j].mean())
    errors = np.maximum(errors, _ARITHMETIC if panel.absorbed.two_way else _ITERATED)
    factor = _triangle(design)
    absorbed = np.linalg.norm(factor, axis=0) <= errors
    if gone := _whole_terms(list(compress(names, absorbed)), crossed):
        raise _absorbed(panel, gone)
    dropped = list(compress(names, absorbed))
    notes: list[Note] = []
    # Gram-Schmidt on R, with the columns that may be dropped last.
    basis, triangle = np.zeros((2, len(names), len(names)))
    kept: list[int] = []
    for j in sorted(np.flatnonzero(~absorbed).tolist(), key=lambda j: names[j] in crossed):
        k, rest = len(kept), factor[:, j]
        triangle[:, k] = 0
        for _ in range(2):  # the second pass restores orthogonality
            parts = basis[:k] @ rest
            rest = rest - parts @ basis[:k]
            triangle[:k, k] += parts
        left = float(np.linalg.norm(rest))
        if k and left <= max(1e-3, 100 * errors.max()):
            weights = np.abs(linalg.solve_triangular(triangle[:k, :k], triangle[:k, k]))
            shares = weights * np.linalg.norm(triangle[:k, :k], axis=0)
            large = np.flatnonzero(shares > max(100 * left, 1e-8 * shares.max()))
            others = [names[kept[at]] for at in (large if len(large) else [shares.argmax()])]
            partners = listing(others) + (" and the effects" if effects.rank else "")
            if left <= inherited(np.append(weights, 1.0), errors[[*kept, j]]):
                dropped.append(names[j])
                if not _whole_terms(dropped, crossed):
                    continue
                constant = spreads[j] <= errors[j]
                cause = "is constant in the rows used, so it is" if constant else "is"
                raise PanelDataError(
                    f"{show(names[j])} {cause} collinear with {partners}: their coefficients "
                    "cannot be told apart. Drop one of these terms."
                )
            if left < _NEARLY * spreads[j] and not notes:
                text = (
                    f"{show(names[j])} is almost collinear with {partners}, so their coefficients "
                    "may reflect rounding. Drop one, or center a variable before taking powers."
                )
                notes.append(caution(text))
        basis[k], triangle[k, k] = rest / left, left
        kept.append(j)
    return dropped, notes


def _whole_terms(redundant: list[str], crossed: Mapping[str, str]) -> list[str]:
    """The redundant columns that the user can remove, as nothing else is left of their terms."""
    gone = set(redundant)
    surviving = {term for name, term in crossed.items() if name not in gone}
    return [name for name in redundant if crossed.get(name) not in surviving]


def spans_constant(x: Floats) -> bool:
    """Whether these independent columns hold an intercept, if only as a full set of dummies."""
    columns = np.column_stack([x, np.ones(len(x))])
    factor = _triangle(columns / np.linalg.norm(columns, axis=0))
    return bool(abs(factor[-1, -1]) < _NEARLY)


def check_magnitude(values: Floats, name: str) -> float:
    """The largest absolute value. Its square must neither overflow nor vanish."""
    size = float(max(values.max(), -values.min()))
    if size > 1e100 or 0 < size < 1e-100:
        raise PanelDataError(
            f"{show(name)} has values of size {size:.1e}, too extreme to compute with. "
            "Rescale it, or recode the value if it stands for a missing one."
        )
    return size


def _check_rows(panel: Sample, n_terms: int, n_effects: int) -> None:
    nobs, absorbed = panel.nobs, panel.absorbed
    if nobs <= n_terms + n_effects:
        also = f" and {count(n_effects, 'fixed effect')}" if n_effects else ""
        fix = "Add rows or drop terms"
        if absorbed.cce:
            fix += (
                ". Under factors='cce' each entity has a level and a loading on the mean of every "
                "variable, so it needs more periods than those"
            )
        elif absorbed.trend is not None:
            fix += ". Under entity_trends=True, an entity needs more than two periods"
        elif n_effects:
            fix += ". Entity effects need several periods, and time effects several entities"
        raise PanelDataError(
            f"Too few rows: {nobs:,} can be used, and a model with {count(n_terms, 'term')}{also} "
            f"needs at least {n_terms + n_effects + 1:,}. {fix}."
        )


def _absorbed(panel: Sample, names: list[str]) -> PanelDataError:
    if not panel.absorbed.two_way:
        kind, cause = "fixed", f"is explained in full by them ({', '.join(panel.absorbed.names)})"
    elif panel.absorbed.entity and panel.absorbed.time:
        kind, cause = "entity and time", "varies only by entity, by period, or as a sum of the two"
    elif panel.absorbed.entity:
        kind, cause = "entity", "does not change within any entity"
    else:
        kind, cause = "time", "is the same for all entities in each period"
    verb, subject = ("is", "it") if len(names) == 1 else ("are", "each")
    return PanelDataError(
        f"{listing(names)} {verb} absorbed by the {kind} effects: {subject} {cause}. "
        f"Drop {'the term' if len(names) == 1 else 'these terms'} or the effects."
    )


def _triangle(design: Floats) -> Floats:
    """R of the QR decomposition, built from slices that fit in the cache."""
    width = design.shape[1]
    step = max(_CHUNK // width, 8 * width)
    factor: Any = np.empty((0, width))
    for start in range(0, len(design), step):
        factor = np.linalg.qr(np.vstack([factor, design[start : start + step]]), mode="r")
    return factor
