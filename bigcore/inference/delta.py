"""Smooth functions of the coefficients, by the delta method."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats, Ints
from bigcore.inference import frames
from bigcore.inference.coefficients import Coefficients

_STEP = 1e-3  # of a coefficient's size, or of its standard error if that is smaller
_BY_BLOCK = (
    " With by_block=True it gets one block's coefficients by term, and with by_block=False all "
    "of params."
)


def delta_method(
    coefficients: Coefficients, function: Callable[[pd.Series], Any], by_block: bool, alpha: float
) -> pd.DataFrame:
    if not callable(function):
        raise ValueError(
            "function must be a function of the coefficients, such as "
            f"lambda b: b['x'] / (1 + b['x']); got {function!r}."
        )
    places = pd.Series(np.arange(len(coefficients.names)), coefficients.names)
    if not (by_block and coefficients.n_blocks):
        return _table(coefficients, function, places, alpha)
    width, blocks = (
        len(coefficients.terms),
        pd.RangeIndex(1, coefficients.n_blocks + 1, name="block"),
    )
    first = pd.Series(np.arange(width), list(coefficients.terms))
    common = places.iloc[len(blocks) * width :]
    tables = [
        _table(coefficients, function, pd.concat([first + b * width, common]), alpha)
        for b in range(len(blocks))
    ]
    if list(tables[0].index) == [0]:
        return pd.concat(tables).set_axis(blocks)
    return pd.concat(tables, keys=blocks)


def _table(
    coefficients: Coefficients,
    function: Callable[[pd.Series], Any],
    places: pd.Series,
    alpha: float,
) -> pd.DataFrame:
    """``places`` gives the position in ``params`` of each name that the function may use."""

    def evaluate(values: Floats) -> pd.Series:
        try:
            found = function(pd.Series(values, places.index, copy=True))
        except KeyError as error:
            raise ValueError(
                f"The function asks for {error}, and is given {', '.join(places.index[:8])}"
                f"{', ...' * (len(places) > 8)}.{_BY_BLOCK if coefficients.n_blocks else ''}"
            ) from error
        labelled = isinstance(found, Mapping | pd.Series)
        return pd.Series(found if labelled else np.ravel(found), dtype=float)

    chosen: Ints = places.to_numpy()
    point, errors = coefficients.params[chosen], coefficients.bse[chosen]
    value = evaluate(point)
    jacobian = np.zeros((len(value), len(point)))
    for j in np.flatnonzero(~np.isnan(point)).tolist():
        sizes = [size for size in (abs(point[j]), errors[j]) if size > 0] or [1.0]
        step = _STEP * max(min(sizes), 1e-4 * max(sizes))
        unit = step * np.eye(1, len(point), j)[0]
        near, far = (evaluate(point + k * unit) - evaluate(point - k * unit) for k in (1, 2))
        jacobian[:, j] = (8 * near - far) / (12 * step)
    loadings = jacobian @ coefficients.root[chosen]
    variance = np.einsum("ij,ij->i", loadings @ coefficients.meat, loadings)
    unknown = jacobian[:, np.isnan(errors)].any(axis=1) | value.isna().to_numpy() | (variance < 0)
    std_error = np.sqrt(np.where(unknown, np.nan, variance))
    columns = frames.coefficient_columns(value.to_numpy(), std_error, coefficients.df(), alpha)
    return pd.DataFrame(columns, value.index)
