"""How precisely a column was stored. Stata keeps most variables in 32 bits."""

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats
from bigcore.data import frames


def precision(values: pd.Series) -> float:
    """The column's relative rounding error, or 0 if it has all 64 bits or is exact."""
    column = frames.plain(values)
    if column.dtype.kind != "f":
        return 0.0
    numbers = column.to_numpy()
    numbers = numbers[np.isfinite(numbers)]
    fractions = numbers[numbers != np.round(numbers)]
    stored = getattr(values.dtype, "subtype", values.dtype)  # sparse columns wrap their type
    if (size := getattr(stored, "itemsize", 8)) < 8:
        eps = float(np.finfo(f"f{size}").eps)
        return eps if len(fractions) or (np.abs(numbers) > 2 / eps).any() else 0.0
    # Widened from 32 bits: every value fits in them, and some fraction needs the last ones.
    with np.errstate(over="ignore"):
        widened = (numbers.astype(np.float32) == numbers).all()
    if widened and (fractions.astype(np.float32).view(np.int32) % 16).any():
        return float(np.finfo(np.float32).eps)
    return 0.0


def stored_errors(values: Floats, precisions: list[float]) -> Floats | None:
    """The errors of columns that are used as they were stored."""
    return np.abs(values) * precisions if any(precisions) else None
