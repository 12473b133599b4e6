"""Patsy's stateful transforms, such as ``center`` and ``bs``, made to work on data with gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Bools, Floats


@dataclass
class Rows:
    """The rows that a factor is working on, shared with its transforms."""

    wanted: Bools
    index: pd.Index


class GapTolerant:
    """Stands in for a transform. It sees only the wanted rows, and passes NaN and inf through."""

    def __init__(self, factory: Callable[[], Any], rows: Rows) -> None:
        self._factory, self._rows = factory, rows
        self._inner = factory()
        self._learned = False

    def __patsy_stateful_transform__(self) -> "GapTolerant":
        return GapTolerant(self._factory, self._rows)

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        rows = self._gaps(args, kwargs) == 0
        if rows.any():
            self._learned = True
            self._call(self._inner.memorize_chunk, rows, args, kwargs)

    def memorize_finish(self) -> None:
        if self._learned:
            self._inner.memorize_finish()

    def transform(self, *args: Any, **kwargs: Any) -> Any:
        gaps = self._gaps(args, kwargs)
        rows = gaps == 0
        if not self._learned or not rows.any():
            return np.where(rows, np.nan, gaps)
        found = self._call(self._inner.transform, rows, args, kwargs)
        if rows.all():
            return found
        values = np.asarray(found, dtype=np.float64)
        out = np.empty((len(rows), *values.shape[1:]))
        out.T[...] = gaps
        out[rows] = values
        return pd.Series(out, index=self._rows.index) if out.ndim == 1 else out

    def _is_data(self, value: Any) -> bool:
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        return is_array and value.ndim > 0 and len(value) == len(self._rows.wanted)

    def _gaps(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Floats:
        """For each row: 0 if it is wanted and its inputs are finite, else NaN or inf."""
        gaps = np.where(self._rows.wanted, 0.0, np.nan)
        for value in filter(self._is_data, self._inputs(args, kwargs)):
            table = pd.DataFrame(value)
            numbers = table.select_dtypes("number").to_numpy(np.float64, na_value=np.nan)
            gaps += np.where(np.isinf(numbers).any(axis=1), np.inf, 0.0)
            gaps[table.isna().any(axis=1).to_numpy()] = np.nan
        return gaps

    @staticmethod
    def _inputs(args: tuple[Any, ...], kwargs: dict[str, Any]) -> list[Any]:
        return [*args, *(value for key, value in kwargs.items() if key != "knots")]

    def _call(
        self, method: Callable[..., Any], rows: Bools, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> Any:
        def cut(value: Any) -> Any:
            return value[rows] if self._is_data(value) and not rows.all() else value

        named = {key: value if key == "knots" else cut(value) for key, value in kwargs.items()}
        return method(*map(cut, args), **named)
