"""How precisely a column was stored. Stata keeps most variables in 32 bits."""

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats
from bigcore.data import frames

_BOUND = 2 / 3  # of the type's epsilon: one rounding leaves under 0.3 of it, in root mean square
_COARSEST = 1e-4  # a spacing above this share of the spread is the unit of measurement


def precision(values: pd.Series) -> float:
    """The column's relative rounding error, or 0 if it has all 64 bits or is exact."""
    column = frames.plain(values)
    if column.dtype.kind != "f":
        return 0.0
    numbers = column.to_numpy()
    numbers = numbers[np.isfinite(numbers)]
    stored = getattr(values.dtype, "subtype", values.dtype)  # sparse columns wrap their type
    size = getattr(stored, "itemsize", 8)
    eps = float(np.finfo(f"f{min(size, 4)}").eps)
    with np.errstate(over="ignore"):
        if (numbers.astype(np.float32) != numbers).any():
            return 0.0
    # Whole numbers are exact, and so are quarters and eighths that leave bits to spare.
    scaled = np.where(np.abs(numbers) < 2**16, 8 * numbers, numbers)
    fractions = numbers[scaled != np.round(scaled)]
    if not len(fractions):
        return _BOUND * eps if size < 8 and (np.abs(numbers) > 2 / eps).any() else 0.0
    # A difference of larger numbers keeps their spacing, and so their rounding.
    mantissas, exponents = np.frexp(fractions)
    bits = np.ldexp(mantissas, 24).astype(np.int64)
    grid = np.ldexp(bits & -bits, exponents - 24).min()
    if grid < _COARSEST * numbers.std():
        return max(_BOUND * eps, float(grid / np.sqrt(np.mean(numbers**2))))
    # In 64 bits, only a fraction that needs the last of 32 shows that it was widened from them.
    return _BOUND * eps if size < 8 or (bits % 16).any() else 0.0


def stored_errors(values: Floats, precisions: list[float]) -> Floats | None:
    """The errors of columns that are used as they were stored."""
    return np.abs(values) * precisions if any(precisions) else None
