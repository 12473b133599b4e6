"""Whether the data determine every coefficient, whatever the units of each term."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.data.messages import caution, count, listing, show
from bigcore.exceptions import PanelDataError

# The relative error that rounding may have left in a column.
DOUBLE, SINGLE = 1e-11, 1e-7
_NEARLY = 1e-5
_CHUNK = 2**20


def check_rank(panel: Sample, names: Sequence[str], errors: Floats) -> list[Note]:
    """Refuse too few rows, and terms that the others or the effects explain up to ``errors``."""
    effects = Effects(panel)
    _check_rows(panel.nobs, len(names), effects.rank)
    design = np.empty((panel.nobs, len(names)), order="F")
    spreads = np.empty(len(names))
    for j, values in enumerate([*panel.x.T, *panel.z.T]):
        size = check_magnitude(values, names[j])
        if size == 0:
            raise PanelDataError(
                f"{show(names[j])} is zero in every row used, so it has no coefficient. Drop the "
                "term, or merge the category that has no rows with another."
            )
        unit = values / np.linalg.norm(values)
        design[:, j] = effects.remove(unit)
        spreads[j] = np.linalg.norm(design[:, j] - design[:, j].mean())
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
    if panel.absorbed.entity and panel.absorbed.time:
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
