"""Whether the data determine every coefficient, whatever the units of each term."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.data.messages import caution, count, listing, show
from bigcore.exceptions import PanelDataError

# The relative error that rounding may have left in a column.
DOUBLE, SINGLE = 1e-11, 1e-7
_ITERATED = 1e-9  # and what a projection that may be iterative leaves
_NEARLY = 1e-5
_CHUNK = 2**20


def rounding(inputs: list[pd.Series]) -> float:
    """The relative error of a term made from these columns. Stata stores floats in 32 bits."""
    for values in inputs:
        if values.dtype.kind == "f" and getattr(values.dtype, "itemsize", 8) < 8:
            numbers = values.dropna().to_numpy(np.float64)
            if (numbers != np.round(numbers)).any() or (np.abs(numbers) > 2**24).any():
                return SINGLE
    return DOUBLE


def check_rank(panel: Sample, names: Sequence[str], errors: Floats) -> list[Note]:
    """Refuse too few rows, and terms that the others or the effects explain up to ``errors``.

    ``errors`` covers the terms and then any excluded instruments.
    """
    effects = Effects(panel)
    columns = [*panel.x.T, *panel.z.T]
    notes = _check_columns(panel, effects, dict(zip(names, columns, strict=True)), errors)
    if (instruments := panel.instruments) is not None:
        kept = np.append(~instruments.endogenous, np.ones(len(instruments.names), dtype=bool))
        named = zip([*names, *instruments.names], [*columns, *instruments.excluded.T], strict=True)
        try:
            _check_columns(panel, effects, dict(compress(named, kept)), errors[kept])
        except PanelDataError as error:
            raise PanelDataError(f"The instruments cannot be used. {error}") from None
    return notes


def _check_columns(
    panel: Sample, effects: Effects, columns: dict[str, Floats], errors: Floats
) -> list[Note]:
    names, errors = list(columns), errors[: len(columns)]
    _check_rows(panel.nobs, len(names), effects.rank)
    if not names:
        return []
    design = np.empty((panel.nobs, len(names)), order="F")
    spreads = np.empty(len(names))
    for j, values in enumerate(columns.values()):
        if check_magnitude(values, names[j]) == 0:
            raise PanelDataError(
                f"{show(names[j])} is zero in every row used, so it has no coefficient. Drop the "
                "term, or merge the category that has no rows with another."
            )
        design[:, j] = effects.remove(values / np.linalg.norm(values))
        spreads[j] = np.linalg.norm(design[:, j] - design[:, j].mean())
    if not panel.absorbed.two_way:
        errors = np.maximum(errors, _ITERATED)
    absorbed = np.linalg.norm(design, axis=0) <= errors
    if absorbed.any():
        raise _absorbed(panel, [name for name, gone in zip(names, absorbed, strict=True) if gone])
    factor = _triangle(design)
    notes: list[Note] = []
    for j in range(1, len(names)):
        left = abs(factor[j, j])
        if left > 1e-3:
            continue
        weights = np.abs(linalg.solve_triangular(factor[:j, :j], factor[:j, j]))
        shares = weights * np.linalg.norm(factor[:j, :j], axis=0)
        others = [names[k] for k in range(j) if shares[k] > max(100 * left, 1e-8 * shares.max())]
        others = others or [names[int(shares.argmax())]]
        partners = listing(others) + (" and the effects" if effects.rank else "")
        if left <= errors[j] + weights @ errors[:j]:
            constant = spreads[j] <= errors[j]
            cause = "is constant in the rows used, so it is" if constant else "is"
            raise PanelDataError(
                f"{show(names[j])} {cause} collinear with {partners}: their coefficients cannot "
                "be told apart. Drop one of these terms."
            )
        if left < _NEARLY * spreads[j] and not notes:
            notes.append(
                caution(
                    f"{show(names[j])} is almost collinear with {partners}, so their coefficients "
                    "may reflect rounding. Drop one, or center a variable before taking powers."
                )
            )
    return notes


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


def _check_rows(nobs: int, n_terms: int, n_effects: int) -> None:
    if nobs <= n_terms + n_effects:
        also = f" and {count(n_effects, 'fixed effect')}" if n_effects else ""
        fix = "Add rows or drop terms"
        if n_effects:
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
