"""The rows that a factor is being evaluated on, for the functions that its code calls."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigcore._util.typing import Bools
from bigcore.data.timeline import Shifts


@dataclass(frozen=True)
class Rows:
    index: pd.Index
    wanted: Bools  # those that stateful transforms learn from and apply to
    shifts: Shifts | None = None

    @classmethod
    def every(cls, index: pd.Index, shifts: Shifts | None = None) -> "Rows":
        return cls(index, np.ones(len(index), dtype=bool), shifts)


# Each thread has its own, so that one factor can serve several predictions at once.
_ROWS: ContextVar[Rows] = ContextVar("rows")
current = _ROWS.get


@contextmanager
def evaluating(rows: Rows) -> Iterator[None]:
    token = _ROWS.set(rows)
    try:
        yield
    finally:
        _ROWS.reset(token)
