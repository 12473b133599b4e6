"""From draws to intervals, and to the checks that the chains agree."""

import numpy as np
from scipy import special, stats

from bigcore._util.typing import Floats, Ints


def known_mean(values: Floats) -> Floats:
    """The mean over the first axis of what is not NaN."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0))


def mixture_quantile(means: Floats, variances: Floats, level: float) -> Floats:
    """The quantile of each column's equal mixture of normal laws, by bisection.

    It has far less simulation error than the same quantile of one draw from each law. A law
    whose mean is NaN is left out.
    """
    spread = np.sqrt(variances) + 1e-300
    each = means + special.ndtri(level) * spread
    low, high = np.fmin.reduce(each), np.fmax.reduce(each)
    for _ in range(40):
        middle = (low + high) / 2
        below = known_mean(special.ndtr((middle - means) / spread)) < level
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def date_quantile(counts: Floats, level: float) -> Ints:
    """For each row of counts by period, the first period at which their share reaches the level."""
    running = np.cumsum(counts, axis=1)
    return (running < level * running[:, -1:]).sum(axis=1)


def convergence(draws: Floats) -> tuple[Floats, Floats]:
    """R-hat and the effective sample size of each series in a (chains, draws, series) array.

    Both are of the ranks' normal scores in half chains, as in Vehtari and others (2021).
    """
    half = draws.shape[1] // 2
    typical = np.nan_to_num(known_mean(np.vstack(list(draws))))
    draws = np.where(np.isnan(draws), typical, draws)
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    total = len(halves) * half
    ranks = stats.rankdata(halves.reshape(total, -1), axis=0).reshape(halves.shape)
    scores = special.ndtri((ranks - 0.375) / (total + 0.25))
    centred = scores - scores.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * half, axis=1)) ** 2
    covariances = np.fft.irfft(power, axis=1)[:, :half].mean(axis=0) / half
    within = covariances[0] * half / (half - 1)
    pooled = covariances[0] + scores.mean(axis=1).var(axis=0, ddof=1)
    still = np.ptp(halves, axis=(0, 1)) == 0
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.sqrt(pooled / within)
        correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1.0
    # Geyer's initial monotone sequence.
    pairs = correlations[0 : half - 1 : 2] + correlations[1:half:2]
    time = 2 * np.minimum.accumulate(pairs.clip(min=0), axis=0).sum(axis=0) - 1
    return np.where(still, 1.0, rhat), np.where(still, total, total / np.maximum(time, 1.0))
