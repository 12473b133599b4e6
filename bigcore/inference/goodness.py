"""Measures of fit: those of OLS on the block design, with a dummy for each absorbed effect."""

import numpy as np

from bigcore.estimate.least_squares import Estimate


def rsquared(estimate: Estimate, centered: bool) -> float:
    y = estimate.design.panel.y
    if centered:
        y = y - y.mean() if np.ptp(y) else np.zeros(1)
    total = float(y @ y)
    return 1 - estimate.ssr / total if total else np.nan


def rsquared_adj(estimate: Estimate, centered: bool) -> float:
    if estimate.df_resid <= 0:
        return np.nan
    spent = (len(estimate.resid) - centered) / estimate.df_resid
    return 1 - spent * (1 - rsquared(estimate, centered))


def log_likelihood(estimate: Estimate) -> float:
    n = len(estimate.resid)
    if estimate.ssr == 0:
        return np.inf
    return float(-n / 2 * (np.log(2 * np.pi * estimate.ssr / n) + 1))
