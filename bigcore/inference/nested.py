"""F and likelihood-ratio tests against a restricted fit, as statsmodels defines them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.data import ids
from bigcore.exceptions import PanelDataError
from bigcore.inference import distributions
from bigcore.inference.fit import Fit
from bigcore.inference.linear import CAVEAT

Outcome = tuple[tuple[float, float, float], list[Note]]


@dataclass(frozen=True)
class _Rows:
    """A fit's rows, from whichever package."""

    y: Floats
    resid: Floats
    weights: Floats
    index: Any  # None if the rows have no labels


def f_test(fit: Fit, restricted: Any) -> Outcome:
    ssr, df, notes = _read(fit, restricted)
    wald = (ssr - fit.estimate.ssr) / fit.estimate.scale
    pvalue = distributions.wald_pvalue(max(wald, 0.0), df, fit.estimate.df_resid)
    return (wald / df, pvalue, float(df)), notes


def lr_test(fit: Fit, restricted: Any) -> Outcome:
    ssr, df, notes = _read(fit, restricted)
    statistic = float(fit.panel.arrays.nobs * np.log(ssr / fit.estimate.ssr))
    return (statistic, distributions.wald_pvalue(max(statistic, 0.0), df, None), float(df)), notes


def _read(fit: Fit, restricted: Any) -> tuple[float, int, list[Note]]:
    """The restricted fit's sum of squares, the number of restrictions, and any cautions."""
    ssr = getattr(restricted, "ssr", getattr(restricted, "resid_ss", None))  # or linearmodels'
    if ssr is None or not hasattr(restricted, "df_resid"):
        raise ValueError(
            "restricted must be a least-squares result from bigcore, statsmodels or linearmodels; "
            f"got {type(restricted).__name__}."
        )
    own = getattr(restricted, "_fit", None)
    fits = [fit, own] if isinstance(own, Fit) else [fit]
    for one in fits:
        _check_least_squares(one)
    if fit.panel.arrays.absorbed.has_factors:
        raise PanelDataError(
            "F and likelihood-ratio tests do not hold under factors=. The factors are made from "
            "the response, and so explain more of pure noise than those laws allow. Use "
            "wald_test() for coefficients, and factors='auto' for the number of factors."
        )
    nobs, df = fit.panel.arrays.nobs, round(restricted.df_resid - fit.estimate.df_resid)
    if restricted.nobs != nobs:
        raise ValueError(
            f"The two fits must use the same rows, but this one has {nobs:,} and the restricted "
            f"one {int(restricted.nobs):,}. Drop rows with missing values before fitting either."
        )
    if df <= 0:
        raise ValueError(
            "The restricted fit must have fewer parameters than this one. Call the method on the "
            "larger fit, and pass the smaller."
        )
    resid = _nested_residuals(fit, _own_rows(own) if isinstance(own, Fit) else _rows(restricted))
    if resid is None:
        raise ValueError(
            "The restricted fit is not a special case of this one. It needs least squares on the "
            "same response and weights, with terms, effects and blocks that this fit can reproduce."
        )
    notes = []
    if any(one.record.search is not None and one.design.n_blocks > 1 for one in fits):
        notes.append(Note(CAVEAT.replace("\n", " "), "BigcoreWarning"))
    if fit.record.covariance.cov_type != "nonrobust":
        text = "This test assumes classical errors and ignores cov_type. wald_test() respects it."
        notes.append(Note(text, "BigcoreWarning"))
    # On this fit's weights: linearmodels scales its own to a mean of 1.
    return float(fit.panel.arrays.row_weights @ resid**2), df, notes


def _check_least_squares(fit: Fit) -> None:
    search = fit.record.search
    for present, what in (
        (fit.design.first_stage is not None, "instruments"),
        (fit.record.bias_correction is not None, "a bias correction"),
        (search is not None and search.penalized, "a penalty"),
    ):
        if present:
            raise ValueError(
                f"A fit with {what} does not minimize the sum of squares, so these cannot be "
                "compared. Use wald_test()."
            )


def _own_rows(fit: Fit) -> _Rows:
    sample, cells = fit.panel.arrays, pd.MultiIndex.from_arrays(fit.panel.id_values())
    return _Rows(sample.y, fit.estimate.resid, sample.row_weights, cells)


def _rows(result: Any) -> _Rows:
    """Of statsmodels' or linearmodels' results."""

    def vector(values: Any) -> Floats:
        table = getattr(values, "dataframe", getattr(values, "ndarray", values))
        return np.asarray(table, dtype=np.float64).ravel()

    model = getattr(result, "model", None)
    y = getattr(model, "dependent", getattr(model, "endog", None))
    resid = None if y is None else getattr(result, "resids", getattr(result, "resid", None))
    if resid is None:
        raise ValueError(
            "The restricted fit does not hold its response and residuals, so it cannot be checked "
            "to be a special case of this one. Fit it again, and do not remove its data."
        )
    weights = getattr(model, "weights", None)
    weights = np.ones(len(resid)) * (1.0 if weights is None else vector(weights))
    return _Rows(vector(y), vector(resid), weights, getattr(resid, "index", None))


def _nested_residuals(fit: Fit, other: _Rows) -> Floats | None:
    """The other's residuals in this fit's row order, if this design reproduces its fit."""
    own = _own_rows(fit)
    if not len(own.y) == len(other.y) == len(other.resid):
        return None
    for rows in _matchings(fit, own, other):
        y, resid, weights = other.y[rows], other.resid[rows], other.weights[rows]
        same_y = np.abs(y - own.y).max() <= 1e-6 * np.abs(own.y).max()
        if not (same_y and np.allclose(weights / weights.mean(), own.weights / own.weights.mean())):
            continue
        nested = np.linalg.norm(fit.design.solve(resid)[1] - own.resid) <= 1e-6 * np.linalg.norm(
            resid
        )
        # Least squares leaves residuals that are orthogonal to the fit. GLS and 2SLS do not.
        size = np.sqrt((weights @ resid**2) * (weights @ y**2))
        if nested and abs(weights @ (resid * (y - resid))) <= 1e-7 * size:
            return resid
    return None


def _matchings(fit: Fit, own: _Rows, other: _Rows) -> Iterator[Ints]:
    """Where each row may be among the other's: by position, index, cell or response."""
    yield np.arange(len(own.y))
    if (theirs := other.index) is not None and theirs.is_unique:
        for mine in (ids.levels_of(index) for index in (fit.panel.index, own.index)):
            if len(mine) == theirs.nlevels and ((rows := ids.find(theirs, mine)) >= 0).all():
                yield rows
    yield np.argsort(other.y, kind="stable")[np.argsort(np.argsort(own.y, kind="stable"))]
