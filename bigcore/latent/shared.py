"""Learning what entities share: shocks to their level or slopes."""

import math
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats
from bigcore.latent import design, whitening
from bigcore.latent.law import PARAMETER, Law, Shock
from bigcore.latent.likelihood import MixedFit

_RHOS = (0.0, 0.5, 0.8, 0.95, 0.99)
_VARIANCE_RATIOS = np.exp(np.linspace(-3, 3, 25))
# Fewer periods than this cannot show a spread of shocks.
_FEWEST_PERIODS = 4


def learn_shocks(fit: MixedFit, law: Law) -> Law:
    """Refit the law of each series of shocks, and drop those that do not pay."""
    if not fit.law.shocks:
        return law
    if not fit.places[0]:
        assert fit.rest is not None
        information = _period_sums(fit, None)[1]
        values = fit.rest[-fit.rows.n_periods :] * (information + 1 / fit.law.shocks[0].variance)
        found = [_best_variance(fit.law.shocks[0], values, information)]
    else:
        found = [_refit(fit, *pair) for pair in zip(fit.law.shocks, fit.places[0], strict=True)]
    return replace(law, shocks=tuple(shock for shock, gain in found if gain > 0))


def add_shocks(fit: MixedFit, law: Law, slopes: bool = True) -> Law:
    """Switch on the series of shocks that the errors call for most, if any."""
    rows = fit.rows
    if rows.n_periods < _FEWEST_PERIODS or rows.nobs < 2 * rows.n_periods:
        return law
    terms: list[int | None] = [] if rows.time_effects else [None]
    if slopes and design.shocks_fit(rows, len(law.shocks) + 1):
        terms += range(rows.slopes.shape[1])
    elif law.shocks:
        return law
    found = []
    for term in (term for term in terms if all(term != shock.term for shock in law.shocks)):
        sums, information = _period_sums(fit, term)
        guess = float(sums @ sums / (information @ information + 1e-300)) + 1e-300
        found.append(_best_variance(Shock(term, guess), sums, information))
    best, gain = max(found, key=lambda pair: pair[1], default=(None, 0.0))
    # This gain takes the shocks as independent, and so understates that of persistent ones.
    return replace(law, shocks=(*law.shocks, best)) if best and gain > -PARAMETER / 2 else law


def _period_sums(fit: MixedFit, term: int | None) -> tuple[Floats, Floats]:
    """The score of a shock in each period, and about its information."""
    rows, ar, smoothed = fit.rows, fit.through.ar, fit.smoothed
    column = 1.0 if term is None else rows.slopes[:, term]
    weighted = column * whitening.transposed(ar, smoothed.innovations)
    weights = column**2 * whitening.transposed(ar**2, 1 - smoothed.leverage)
    sums, information = (np.bincount(rows.time, v, rows.n_periods) for v in (weighted, weights))
    return sums.astype(float), information.astype(float)


def _best_variance(shock: Shock, sums: Floats, information: Floats) -> tuple[Shock, float]:
    """The best variance near the shock's, given independent scores, and its gain."""
    variances = shock.variance * _VARIANCE_RATIOS[:, None]
    spread = 1 + variances * information
    gains = 0.5 * (variances * sums**2 / spread - np.log(spread)).sum(axis=1)
    best = int(gains.argmax())
    gain = float(gains[best]) - PARAMETER * (1 + (shock.rho != 0))
    return shock._replace(variance=float(variances[best, 0])), gain


def _refit(fit: MixedFit, shock: Shock, span: slice) -> tuple[Shock, float]:
    """MacKay's step for the variance and EM's for the persistence, and about their gain."""
    n_periods, series, spread = fit.rows.n_periods, fit.theta[span], fit.covariance[span, span]
    moments = spread + np.outer(series, series)
    guess = np.trace(moments, 1) / np.trace(moments) * n_periods / (n_periods - 1)
    # The series has as many effective parameters as the data, and not the prior, determine.
    precision = design.dense(design.ar_band(shock, n_periods))
    free, squares = (
        n_periods - float(np.vdot(precision, spread)),
        float(series @ precision @ series),
    )
    rho = min(_RHOS, key=lambda rho: abs(rho - guess))
    unit = design.dense(design.ar_band(Shock(None, 1.0, rho), n_periods))
    variance = float(series @ unit @ series) / max(free, 1e-3) + 1e-300
    share = min(max(free, 0.0) / n_periods, 1 - 1e-9)
    gain = squares / (2 * (1 - share)) + n_periods / 2 * math.log1p(-share)
    return shock._replace(variance=variance, rho=rho), gain - PARAMETER * (1 + (rho != 0))
