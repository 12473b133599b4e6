"""Whether a series steps between two levels, against a null of drift and persistence.

The null is a linear drift plus an AR(2) series, or an AR(1) series observed with noise, up to a
unit root. The cosine transform makes such series nearly independent, so the restricted likelihood
of each is a weighted regression. The likelihood ratio for the step is turned into Student's t, and
Bonferroni's bound pays for having chosen the dates.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, special

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.search.estimates import Series
from bigcore.search.judge.gaps import GapTest

# A change may take a few periods. Each width of the transition has its prior probability.
_WIDTHS = {1: 0.7, 3: 0.1, 5: 0.1, 9: 0.1}
# Calendars repeat within this many periods, as the weeks of a year do.
_LONGEST_CYCLE = 53
# Runs shorter than this, on average, may be no more than the tail of the shocks.
RUN = 3


def step_test(series: Series, inside: Bools, others: Ints | None = None) -> float:
    """The log p-value of the periods ``inside`` having another level. It may exceed 0.

    Periods with a code of 0 or more in ``others`` belong to other blocks. Each of those has a level
    of its own, and helps to show the drift and the persistence.
    """
    others = np.full(len(inside), -1) if others is None else others
    whole, everywhere, own = series, inside & (others < 0), others < 0
    series, inside = series.where(own), inside[own]
    if inside.all() or not inside.any():
        return 0.0
    penalty, cycle = naming_penalty(series.time, inside)
    log_p = penalty + _log_p(whole, everywhere, others)
    few = inside if 2 * inside.sum() < len(inside) else ~inside
    runs = np.count_nonzero(np.diff(few.astype(int), prepend=0) > 0)
    if log_p < 0 and not cycle and few.sum() < RUN * runs:
        return max(log_p, GapTest(series.values, series.noise).between(inside))
    return log_p


def only_noise(found: list[tuple[Series, Bools]], rho: float = 0.0) -> bool:
    """Whether, but for their steps, the series are sampling error, which is an AR(``rho``)."""
    levels, changes = [], []
    for series, inside in found:
        errors, weights = series.values.copy(), 1 / series.noise
        for side in (inside, ~inside):
            errors[side] -= weights[side] @ errors[side] / (weights[side].sum() + 1e-300)
        errors *= np.sqrt(weights)
        errors[1:] = (errors[1:] - rho * errors[:-1]) / math.sqrt(1 - rho**2)
        levels += [errors**2]
        changes += [np.diff(errors) ** 2 / 2]
    level, change = (float(np.concatenate([[1.0], *part]).mean()) for part in (levels, changes))
    slack = 1 + 3 * math.sqrt(2 / sum(map(len, levels)))
    return level < slack and level < slack * change and change > 1 / (2 * slack)


def naming_penalty(time: Ints, inside: Bools) -> tuple[float, int]:
    """Minus the log prior probability of these periods, and their cycle if that is shorter."""
    n, switches = len(inside), int(np.count_nonzero(np.diff(inside)))
    ways = math.lgamma(n) - math.lgamma(switches + 1) - math.lgamma(n - switches)
    dates = ways + math.log(max(switches * (switches + 1), 1))
    cycles = np.arange(2, min(n // 3, _LONGEST_CYCLE) + 1)
    if switches <= 4 or not len(cycles):
        return dates, 0
    # Each phase of each cycle has a chance of its own of being inside.
    firsts = cycles.cumsum() - cycles
    keys = 2 * (time % cycles[:, None] + firsts[:, None]) + inside
    counts = np.bincount(keys.ravel(), minlength=2 * cycles.sum()).reshape(-1, 2)
    phases = special.betaln(0.5, 0.5) - special.betaln(*(counts.T + 0.5))
    costs = np.add.reduceat(phases, firsts) + 2 * np.log(cycles)
    return min((dates, 0), (float(costs.min()), int(cycles[costs.argmin()])))


def weights_of(series: Series) -> Floats:
    """Periods count alike as far as shocks, and not sampling noise, move the series."""
    steps = np.diff(series.values) ** 2
    shocks = float(np.median(steps)) / 0.91 - float(np.median(series.noise)) if len(steps) else 0.0
    return 1 / (series.noise + max(shocks, 0.0))


def _log_p(series: Series, inside: Bools, others: Ints) -> float:
    time, n = series.time, len(inside)
    drift = [np.ones(n), (time - time.mean()) / (np.ptp(time) + 1)]
    if np.count_nonzero(np.diff(inside)) > 3:  # a smooth cycle is no pair of regimes
        drift += _main_cycle(series)
    drift += [1.0 * (others == block) for block in np.unique(others[others >= 0])]
    free = n - len(drift)
    if free < 3:
        return math.inf
    shortest = int(
        np.diff(np.flatnonzero(np.diff(inside, prepend=~inside[0], append=~inside[-1]))).min()
    )
    widths = [width for width in _WIDTHS if width == 1 or 2 * width <= shortest]
    steps = [_smoothed(inside, width) for width in widths]
    root = np.sqrt(weights_of(series))
    values = series.values - series.values.mean()
    columns = np.array([*drift, *steps, values / (values.std() + 1e-300)]) * (root / root.mean())
    waves, k = fft.dct(columns, norm="ortho"), len(drift)
    precisions, log_dets = _spectra(n)
    products = (waves[:, None] * waves).reshape(-1, n)
    gram = (precisions @ products.T).reshape(-1, len(waves), len(waves))
    head = gram[:, :k, :k] + 1e-12 * np.eye(k)
    left = gram[:, k:, k:] - gram[:, k:, :k] @ np.linalg.solve(head, gram[:, :k, k:])
    total, j = left[:, -1:, -1], np.arange(len(steps))
    # A jump against the difference in levels is no evidence for it.
    sign = np.sign(values[inside].mean() - values[~inside & (others < 0)].mean())
    scores = np.maximum(sign * left[:, j, -1], 0.0)
    squares = np.hstack([total, total - scores**2 / (left[:, j, j] + 1e-300)])
    costs = free * np.log(np.maximum(squares, 1e-14 * n))
    costs = (costs + (log_dets + np.linalg.slogdet(head)[1])[:, None]).min(axis=0)
    squared_t = np.expm1(np.maximum(costs[0] - costs[1:], 0) / free)
    ratios = 1 / (1 + squared_t)
    tails = special.betainc((free - 1) / 2, 0.5, ratios)
    # Where that underflows, the likelihood ratio alone is as good.
    logs = np.where(tails > 1e-290, np.log(tails + 1e-300), free * np.log(ratios) / 2)
    return float((logs - np.log([_WIDTHS[width] for width in widths])).min())


def _main_cycle(series: Series) -> list[Floats]:
    """The sine and cosine at the periodogram's peak, unless they turn too fast to be smooth."""
    time = series.time - series.time[0]
    padded = np.zeros(fft.next_fast_len(32 * (time[-1] + 1)))
    padded[time] = (series.values - series.values.mean()) * weights_of(series)
    frequency = np.abs(fft.rfft(padded)).argmax() / len(padded)
    smooth = frequency * len(time) > 1 and frequency < 0.3
    return [wave(2 * np.pi * frequency * time) for wave in (np.sin, np.cos)] if smooth else []


def _smoothed(inside: Bools, width: int) -> Floats:
    return np.convolve(np.pad(inside * 1.0, width // 2, "edge"), np.ones(width) / width, "valid")


@lru_cache(maxsize=8)
def _spectra(n: int) -> tuple[Floats, Floats]:
    """Each null's precision at each frequency, and the log-determinant of its covariance."""
    turn = np.exp(1j * np.pi * np.maximum(np.arange(n), 0.5) / n)

    def autoregressive(first: float, second: float = 0.0) -> Floats:
        return np.asarray(np.abs(1 - first * (1 - second) * turn - second * turn**2) ** -2)

    spectra = [autoregressive(first) for first in (-0.5, -0.2, 0.0, 0.25)]
    for first in (0.5, 0.7, 0.9, 1.0):
        spectra += [autoregressive(first) + noise for noise in (0, 0.5, 2, 8, 32, 128, 1024)]
    for first in (0.3, 0.6, 0.85, 0.97, 1.0):
        spectra += [autoregressive(first, second) for second in (-0.9, -0.7, -0.4, 0.3)]
    return 1 / np.array(spectra), np.log(spectra).sum(axis=1)
