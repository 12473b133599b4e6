"""Patsy's stateful transforms, such as ``center`` and ``bs``, made to work on data with gaps."""

from collections.abc import Callable
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.typing import Bools, Floats
from bigcore.data import limits
from bigcore.formula import scope

_SPLINES = tuple(f.__patsy_stateful_transform__ for f in (patsy.bs, patsy.cr, patsy.cc))
_TENSOR = patsy.te.__patsy_stateful_transform__


class GapTolerant:
    """Stands in for a transform. It sees only the wanted rows, and passes NaN and inf through.

    ``code`` is the factor that calls it, which is held to the limit on terms of this ``kind``.
    """

    def __init__(self, factory: Callable[[], Any], code: str, kind: str) -> None:
        self._factory, self._code, self._kind = factory, code, kind
        self._inner = factory()
        self._learned = False

    def __patsy_stateful_transform__(self) -> "GapTolerant":
        return GapTolerant(self._factory, self._code, self._kind)

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        limits.check_basis(self._code, self._width(args, kwargs), self._kind)
        limits.check_numbers(len(scope.current().index), self._width(args, kwargs))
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
        return pd.Series(out, index=scope.current().index) if out.ndim == 1 else out

    def _width(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> int:
        """The fewest columns that a spline will make, known before it is computed."""
        if self._factory is _TENSOR:
            return prod(np.shape(basis)[1] for basis in args if np.ndim(basis) == 2) - 1
        if self._factory not in _SPLINES:
            return 1
        given = dict(zip(("x", "df", "knots"), args, strict=False)) | kwargs
        sizes = (given.get("df"), given.get("degree"), np.size(given.get("knots", ())))
        return max(int(size) for size in sizes if isinstance(size, Integral))

    def _is_data(self, value: Any) -> bool:
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        return is_array and value.ndim > 0 and len(value) == len(scope.current().wanted)

    def _gaps(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Floats:
        """For each row: 0 if it is wanted and its inputs are finite, else NaN or inf."""
        gaps = np.where(scope.current().wanted, 0.0, np.nan)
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
