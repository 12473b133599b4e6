"""How the rounding in stored columns reaches the terms made from them.

A term can be far less precise than its size suggests: ``diff(x)`` keeps the errors of x's level.
So the inputs are moved by their rounding, and the terms are computed again.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np

from bigcore._util.typing import Floats
from bigcore.data.precision import precision
from bigcore.exceptions import PanelDataError
from bigcore.formula.factors import Factor, Value
from bigcore.formula.inputs import Inputs

_FINE = 1e-4  # a second, smaller move tells a slope from a jump, as in np.floor(x)


def term_errors(
    build: Callable[[Mapping[str, Value]], list[Floats]],
    terms: Sequence[tuple[str, ...]],
    factors: Mapping[str, Factor],
    values: Mapping[str, Value],
    inputs: Inputs,
) -> list[Floats] | None:
    """The errors of the matrices that ``build`` makes, whose columns come from ``terms``."""
    stored = {name: precision(column) for name, column in inputs.stored.items()}
    own, moved = {}, dict(values)
    for code, factor in factors.items():
        eps = max((stored[name] for name in factor.sources), default=0.0)
        if eps and isinstance(value := values[code], np.ndarray):
            own[code] = eps
            moved[code] = value + _change(factor, value, inputs, stored)
    if not own:
        return None
    exact = build(values)
    least = [max((own.get(code, 0.0) for code in term), default=0.0) for term in terms]
    shares = np.split(np.array(least), np.cumsum([part.shape[1] for part in exact])[:-1])
    parts = zip(exact, build(moved), shares, strict=True)
    return [np.fmax(np.abs(after - before), np.abs(before) * eps) for before, after, eps in parts]


def _change(
    factor: Factor, value: Floats, inputs: Inputs, stored: Mapping[Hashable, float]
) -> Floats:
    columns, rows = inputs.seen_by(factor)

    def change(share: float) -> Floats:
        moved = dict(columns)
        for name in filter(stored.get, factor.sources):
            # Erratic, but the same for equal values, as rounding is.
            pattern = np.cos(columns[name].to_numpy().view(np.int64) % 1_000_003)
            moved[name] = columns[name] * (1 + share * stored[name] * np.sqrt(2) * pattern)
        return np.asarray(factor.apply(moved, rows), dtype=float)[: len(value)] - value

    with np.errstate(all="ignore"):
        try:
            slope = change(_FINE) / _FINE
            return np.where(np.abs(slope) <= 2 * np.abs(change(1.0)), slope, 0.0)
        except (PanelDataError, TypeError, ValueError):  # it accepts only the values as stored
            return np.zeros(value.shape)
