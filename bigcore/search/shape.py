"""The best of a few error laws: from normal to very heavy tails, symmetric or skewed."""

import math

import numpy as np

from bigcore._util.compile import kernel
from bigcore._util.typing import Floats

# Degrees of freedom of the t laws. The first is normal for all purposes.
_TAILS = (200.0, 6.0, 3.0, 1.5)
_BINS = 64
# The two halves of a skewed law differ in scale by at most this factor.
_MOST_SKEW = 10.0


@kernel
def sum_of_logs(values: Floats) -> float:
    """Σ log(values), with one logarithm for each eight."""
    summed, product = 0.0, 1.0
    for at in range(len(values)):
        product *= values[at]
        if at % 8 == 7:
            summed, product = summed + math.log(product), 1.0
    return summed + math.log(product)


@kernel
def _constant(nu: float) -> float:
    return math.lgamma(nu / 2) - math.lgamma((nu + 1) / 2) + 0.5 * math.log(nu * math.pi)


@kernel
def _fit_binned(
    bins: Floats, n: int, nu: float, mode: float, skewed: bool
) -> tuple[float, float, float, float]:
    """EM for a two-piece t law. Returns the cost, the mode and the left and right scales."""
    counts, means, spreads = bins[0], bins[1], bins[2]
    left = right = 1.0
    for _ in range(30 if skewed else 10):
        below = above = pull = mass = 0.0
        for b in range(len(counts)):
            gap = means[b] - mode
            square, precision = gap * gap + spreads[b], left if gap < 0 else right
            weight = counts[b] * (nu + 1) / (nu + square * precision)
            below += weight * square if gap < 0 else 0.0
            above += 0.0 if gap < 0 else weight * square
            pull += weight * precision * gap
            mass += weight * precision
        left = right = n / (below + above)
        if skewed:
            low, high = below ** (1 / 3), above ** (1 / 3)
            low, high = max(low, high / _MOST_SKEW), max(high, low / _MOST_SKEW)
            left, right = n / (low * low * (low + high)), n / (high * high * (low + high))
        mode += pull / mass
    cost = n * (_constant(nu) + math.log((left**-0.5 + right**-0.5) / 2))
    for b in range(len(counts)):
        gap = means[b] - mode
        square = (gap * gap + spreads[b]) * (left if gap < 0 else right)
        cost += counts[b] * (nu + 1) / 2 * math.log(1 + square / nu)
    return cost, mode, left**-0.5, right**-0.5


@kernel
def fit_shape(values: Floats, blur: Floats) -> tuple[float, float, float]:
    """The cost in nats of values whose typical size is 1, the law's df and its scale.

    ``blur`` is added to each square. The law is fitted to a histogram, then scored on the values.
    """
    n = len(values)
    bins = np.zeros((3, _BINS))
    negative = 0
    for at in range(n):
        value = values[at]
        slot = np.uint64(min(int(_BINS / 2 * (1 + value / (2.5 + abs(value)))), _BINS - 1))
        bins[0, slot] += 1
        bins[1, slot] += value
        bins[2, slot] += value * value + blur[at]
        negative += value < 0
    # A skewed law has its mode well inside the side that holds more of the values.
    share, seen, start = 0.2 if 2 * negative > n else 0.8, 0.0, 0.0
    for b in range(_BINS):
        if bins[0, b] > 0:
            bins[1, b] /= bins[0, b]
            bins[2, b] = max(bins[2, b] / bins[0, b] - bins[1, b] ** 2, 1e-12)
            start = bins[1, b] if seen < share * n else start
            seen += bins[0, b]

    best, nu, charge = (np.inf, 0.0, 1.0, 1.0), _TAILS[0], 0.0
    for kind in range(3 if abs(negative - n / 2) > 0.6 * math.sqrt(n) else 1):
        extra = 0.5 * math.log(n) if kind else 0.0
        for tail in _TAILS:
            fit = _fit_binned(bins, n, tail, start if kind == 2 else 0.0, kind > 0)
            if fit[0] + extra < best[0] + charge:
                best, nu, charge = fit, tail, extra
    _, mode, left, right = best
    terms, low, high = np.empty(n), 1 / (nu * left * left), 1 / (nu * right * right)
    for at in range(n):
        gap = values[at] - mode
        terms[at] = 1 + (gap * gap + blur[at]) * (low if gap < 0 else high)
    scale = (left + right) / 2
    cost = n * (_constant(nu) + math.log(scale)) + (nu + 1) / 2 * sum_of_logs(terms)
    return cost + charge, nu, scale
