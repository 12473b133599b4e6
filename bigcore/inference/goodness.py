"""Measures of fit: those of WLS on the block design, with a dummy for each absorbed effect."""

from dataclasses import replace

import numpy as np

from bigcore.core.absorbed import Absorbed
from bigcore.core.effects import Effects
from bigcore.estimate.least_squares import Estimate


def rsquared(estimate: Estimate, centered: bool) -> float:
    y, weights = estimate.design.panel.y, estimate.design.panel.row_weights
    if centered:
        y = y - np.average(y, weights=weights) if np.ptp(y) else np.zeros(len(y))
    total = float(y @ (weights * y))
    return 1 - estimate.ssr / total if total else np.nan


def rsquared_adj(estimate: Estimate, centered: bool) -> float:
    if estimate.df_resid <= 0:
        return np.nan
    spent = (len(estimate.resid) - centered) / estimate.df_resid
    return 1 - spent * (1 - rsquared(estimate, centered))


def rsquared_within(estimate: Estimate) -> float:
    """What the regression explains of y about its entity means. Other effects explain nothing."""
    design, sample = estimate.design, estimate.design.panel
    left = sample.y - design.apply(estimate.net_coef, sample.x, sample.z, design.labels)
    within, weights = Effects(replace(sample, absorbed=Absorbed(entity=True))), sample.row_weights
    ssr, total = (float(weights @ within.remove(values) ** 2) for values in (left, sample.y))
    return 1 - ssr / total if total > 1e-28 * (weights @ sample.y**2) else np.nan


def information_criterion(estimate: Estimate, price: float) -> float:
    """Minus twice the log-likelihood, plus this price for each free parameter."""
    return float(price * estimate.design.rank - 2 * log_likelihood(estimate))


def log_likelihood(estimate: Estimate) -> float:
    n = len(estimate.resid)
    if estimate.ssr == 0:
        return np.inf
    jacobian = np.log(estimate.design.panel.row_weights).sum() / 2
    return float(jacobian - n / 2 * (np.log(2 * np.pi * estimate.ssr / n) + 1))
