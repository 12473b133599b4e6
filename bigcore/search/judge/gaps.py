"""Whether some estimates fall into groups with a gap between them.

Each cut of the sorted estimates has two statistics. *Separation* is the distance between the two
sides' means over the sum of their standard deviations. *Spacing* is the empty interval at the cut
over the room that the next few estimates take, which still shows a gap among many groups.

The null is one unbroken spread plus estimation noise. Its shape is unknown, so for separation the
two that most look like groups are simulated, a flat one and a skewed one, and the larger p-value
stands. Nearby spacings are exponential under any shape, so that test has a closed form.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from bigcore._util.typing import Bools, Floats

# The draws give only moments and a quantile, so few are needed, and fewer if each is long.
_DRAWS, _FEWEST_DRAWS, _CELLS = 200, 100, 12_000
# A skewness that came out too low by chance would make the tail too thin.
_LEAST_SKEW = 0.3
# How many estimates on each side of a gap show how dense they are there.
_NEIGHBOURS = 4
# The share of the level that goes to spacing, whose p-values are tiny where it is needed.
_SPACING_SHARE = 0.1
# Minus the log p-value of a spacing so plain that its direction is the one to test.
_PLAIN = 6.0

Moments = tuple[Floats, Floats, Floats]


class GapTest:
    """The null for these estimates, whose sampling variances are ``noise``.

    Its p-values are the chance that the null has some cut as clear as the one given.
    """

    def __init__(self, values: Floats, noise: Floats) -> None:
        self._values, self._nulls = values, []
        self._room = _least_room(noise)
        # A handful of far estimates among hundreds must not widen the null that is to explain them.
        ordered, few = np.sort(values), len(values) // 200
        variance = ordered.clip(ordered[few], ordered[-1 - few]).var(ddof=1)
        spread = math.sqrt(max(variance - noise.mean(), 0.0))
        normal, *shapes = _draws(len(values))
        errors = np.sqrt(np.sort(noise)) * normal
        for shape in shapes if len(values) > 2 else ():
            statistics = separation(np.sort(spread * shape + errors, axis=1))
            moments = _moments(statistics)
            # The maximum has the tail of so many normal tests, as its upper quantiles show.
            maxima = np.sort(_normal_scores(statistics, moments).max(axis=1))[::-1]
            ranks = np.arange(len(maxima) // 20, len(maxima) // 3)
            tests = np.mean(np.log((ranks + 1) / len(maxima)) - special.log_ndtr(-maxima[ranks]))
            self._nulls.append((moments, tests))

    def widest(self, allowed: Bools) -> tuple[Bools, float]:
        """The estimates above the clearest of the ``allowed`` cuts, and its log p-value."""
        order = np.argsort(self._values, kind="stable")
        log_p = self._log_p(self._values[order])
        cut = int(np.where(allowed, log_p.round(6), np.inf).argmin())
        return np.argsort(order) > cut, float(log_p[cut])

    def between(self, side: Bools) -> float:
        """The log p-value of two given groups, which may overlap."""
        if side.all() or not side.any():
            return 0.0
        low, high = sorted((np.sort(self._values[part]) for part in (side, ~side)), key=np.mean)
        return float(self._log_p(np.append(low, high))[len(low) - 1])

    def _log_p(self, ordered: Floats) -> Floats:
        observed = separation(ordered)
        found = [np.full(observed.shape, -np.inf if self._nulls else 0.0)]
        for moments, tests in self._nulls:
            scores = _normal_scores(np.array([observed, observed[::-1]]), moments)
            # The long tail may lie on either side.
            found.append(tests + special.log_ndtr(-np.minimum(scores[0], scores[1, ::-1])))
        separated = np.max(found, axis=0) - math.log(1 - _SPACING_SHARE)
        return np.minimum(separated, spacing_log_p(ordered, self._room) - math.log(_SPACING_SHARE))


def separation(ordered: Floats) -> Floats:
    """Its log at each cut of the last axis, which is sorted."""
    n = ordered.shape[-1]
    centred = ordered - ordered.mean(axis=-1, keepdims=True)
    centred /= np.sqrt((centred * centred).mean(axis=-1, keepdims=True)) + 1e-300
    below = np.arange(1.0, n)
    sums, squares = centred.cumsum(axis=-1)[..., :-1], (centred**2).cumsum(axis=-1)[..., :-1]
    low, high = sums / below, -sums / (n - below)
    spread = np.sqrt(np.maximum(squares / below - low**2, 1e-12))
    spread += np.sqrt(np.maximum((n - squares) / (n - below) - high**2, 1e-12))
    return np.log(np.maximum(high - low, 1e-12) / spread)


def spacing_log_p(ordered: Floats, least_room: float = 0.0) -> Floats:
    """At each cut, for the side with more room, and with Bonferroni's bound over the cuts."""
    out, k = np.zeros(len(ordered) - 1), _NEIGHBOURS
    if len(out) > 2 * k:
        rooms = ordered[k:] - ordered[:-k]
        room = np.maximum(np.maximum(rooms[: -k - 1], rooms[k + 1 :]), least_room) + 1e-300
        ratio = (np.diff(ordered)[k:-k] / room).clip(0, 1e12)
        # The chance that an exponential exceeds this multiple of the larger of two gamma(k) draws.
        chance = np.log(2 * special.betainc(k, k, 1 / (2 + ratio))) - k * np.log1p(ratio)
        out[k:-k] = chance + math.log(len(ratio))
    return out


def promise(values: Floats, noise: Floats) -> tuple[float, float]:
    """A quick guide to which of several directions is worth a test. Lopsided cuts count less."""
    ordered, share = np.sort(values), np.arange(1, len(values)) / len(values)
    spaced = -spacing_log_p(ordered, _least_room(noise)).min()
    separated = (separation(ordered) + 0.4 * np.log(share * (1 - share) + 0.02)).max()
    return round(spaced, 6) if spaced > _PLAIN else 0.0, round(separated, 6)


def spread_log_p(values: Floats, noise: Floats, ratio: float = 0.0) -> float:
    """Cochran's test that estimates differ by noise alone, if they vary ``ratio`` times more."""
    weights, free = 1 / (noise + 1e-300), len(values) - 1
    statistic = float(weights @ (values - weights @ values / weights.sum()) ** 2)
    if not free or statistic <= ratio * free:
        return 0.0
    return math.log(special.chdtrc(free, statistic) + 1e-300)


def _least_room(noise: Floats) -> float:
    """Estimates that agree far better than their noise allows are not the denser for it."""
    return 0.3 * math.sqrt(float(np.sort(noise)[len(noise) // 2]))


@lru_cache(maxsize=16)
def _draws(n: int) -> tuple[Floats, Floats, Floats]:
    """Normal, flat and skewed draws, each with a variance of 1."""
    rng, shape = np.random.default_rng(0), (min(_DRAWS, max(_CELLS // n, _FEWEST_DRAWS)), n)
    normal, flat = rng.standard_normal(shape), math.sqrt(12) * rng.random(shape)
    return normal, flat, np.exp(rng.standard_normal(shape)) / math.sqrt(math.e * (math.e - 1))


def _moments(statistics: Floats) -> Moments:
    mean, sd = statistics.mean(axis=0), statistics.std(axis=0) + 1e-9
    scores = (statistics - mean) / sd
    return mean, sd, np.maximum((scores * scores * scores).mean(axis=0), _LEAST_SKEW)


def _normal_scores(statistics: Floats, moments: Moments) -> Floats:
    """By Wilson and Hilferty's cube root."""
    mean, sd, skew = moments
    roots = np.cbrt(1 + skew / (2 * sd) * (statistics - mean))
    return np.asarray(6 / skew * (roots - 1) + skew / 6)
