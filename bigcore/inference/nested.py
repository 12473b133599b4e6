"""F and likelihood-ratio tests against a restricted fit, as statsmodels defines them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bigcore._util.notes import Note
from bigcore.inference import distributions
from bigcore.inference.fit import Fit
from bigcore.inference.linear import CAVEAT

Outcome = tuple[tuple[float, float, float], list[Note]]


@dataclass(frozen=True)
class _Restricted:
    ssr: float
    df: int  # the number of restrictions
    notes: list[Note]


def f_test(fit: Fit, restricted: Any) -> Outcome:
    other, estimate = _read(fit, restricted), fit.estimate
    wald = (other.ssr - estimate.ssr) / estimate.scale
    pvalue = distributions.wald_pvalue(max(wald, 0.0), other.df, estimate.df_resid)
    return (wald / other.df, pvalue, float(other.df)), other.notes


def lr_test(fit: Fit, restricted: Any) -> Outcome:
    other = _read(fit, restricted)
    statistic = float(fit.panel.arrays.nobs * np.log(other.ssr / fit.estimate.ssr))
    pvalue = distributions.wald_pvalue(max(statistic, 0.0), other.df, None)
    return (statistic, pvalue, float(other.df)), other.notes


def _read(fit: Fit, restricted: Any) -> _Restricted:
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
    if ssr < fit.estimate.ssr * (1 - 1e-9) or not _nests(fit, fits[-1]):
        raise ValueError(
            "The restricted fit is not a special case of this one. It needs the same response "
            "and weights, and terms, effects and blocks that this fit's can reproduce."
        )
    notes = []
    if any(one.record.search is not None and one.design.n_blocks > 1 for one in fits):
        notes.append(Note(CAVEAT.replace("\n", " "), "BigcoreWarning"))
    if fit.record.covariance.cov_type != "nonrobust":
        text = "This test assumes classical errors and ignores cov_type. wald_test() respects it."
        notes.append(Note(text, "BigcoreWarning"))
    return _Restricted(float(ssr), df, notes)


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


def _nests(fit: Fit, other: Fit) -> bool:
    """Whether this design reproduces the other's fitted values, row order aside."""
    if other is fit:
        return True
    samples = fit.panel.arrays, other.panel.arrays
    mine, theirs = (np.lexsort((s.time, s.entity)) for s in samples)
    first, second = (np.ones(s.nobs) if s.weights is None else s.weights for s in samples)
    y = samples[0].y
    if not (
        np.allclose(y[mine], samples[1].y[theirs]) and np.allclose(first[mine], second[theirs])
    ):
        return False
    resid = np.empty(len(y))
    resid[mine] = other.estimate.resid[theirs]
    left = fit.design.solve(resid)[1] - fit.estimate.resid
    return bool(np.linalg.norm(left) <= 1e-6 * np.linalg.norm(resid))
