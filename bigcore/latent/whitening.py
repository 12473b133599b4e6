"""The compiled passes over the rows that apply the inverse of an entity's covariance.

That covariance is (A'A)⁻¹ + WW', where A turns the errors u into independent unit innovations
and W holds the entity's own terms. By Woodbury's formula, it takes only the Cholesky factor of
I + W'A'AW, so every pass is linear in the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.latent.rows import Rows


class Filter(NamedTuple):
    """A, and the entities' own terms."""

    starts: Ints
    # (n, 3): row r's innovation is ar[r] @ (u[r], u[r - 1], u[r - 2]).
    ar: Floats
    own: Floats  # (n, k)


class Columns(NamedTuple):
    """A sparse design with m entries in each row."""

    place: Ints  # (n, m)
    value: Floats  # (n, m)

    def times(self, theta: Floats) -> Floats:
        """Xθ, leaving out a column beyond those of θ, which is y."""
        return np.einsum("ij,ij->i", self.value, np.append(theta, 0.0).take(self.place))


class Sums(NamedTuple):
    """Cross products of a design's columns, before and within the entities' own terms."""

    gram: Floats  # (C, C): X'A'AX
    lower: Floats  # (N, k, k): the Cholesky factor L of I + W'A'AW
    cross: Floats  # (N, k, C): L⁻¹W'A'AX


class Smoothed(NamedTuple):
    """A vector r split into the entities' own part and the errors u."""

    own: Floats  # (N, k): the entities' coefficients, at their posterior means
    errors: Floats  # (n,): u
    innovations: Floats  # (n,): Au
    leverage: Floats  # (n,): the posterior variance of each innovation


def filter_of(
    rows: Rows, pacf: tuple[float, float], root: Floats, own: Floats
) -> tuple[Filter, float]:
    """The filter, and the log-determinant that the AR law adds to the innovations' own.

    ``root`` is 1 / the standard deviation of each innovation. Each error is conditioned on the
    entity's previous two. That is exactly AR(2) without gaps, and exactly AR(1) with any.
    """
    ar = np.zeros((rows.nobs, 3))
    if not any(pacf):
        ar[:, 0] = root
        return Filter(rows.starts, ar, own), 0.0
    log_det = _fill_filter(rows.gaps, root, pacf, np.empty(rows.n_periods + 2), ar)
    return Filter(rows.starts, ar, own), log_det


def sums_of(through: Filter, columns: Columns, width: int) -> tuple[Sums, float]:
    """The cross products, and the log-determinant that the entities' own terms add."""
    n_entities, k = len(through.starts) - 1, through.own.shape[1]
    sums = Sums(
        np.zeros((width, width)), np.zeros((n_entities, k, k)), np.zeros((n_entities, k, width))
    )
    room = 3 * columns.place.shape[1]
    log_det = _accumulate(through, columns, sums, np.empty(room, np.uint64), np.empty(room + k))
    return Sums(sums.gram + sums.gram.T, sums.lower, sums.cross), log_det


def sums_of_one(through: Filter, values: Floats) -> tuple[Sums, float]:
    """`sums_of` for one dense column."""
    place = np.zeros((len(values), 1), np.int64)
    return sums_of(through, Columns(place, np.ascontiguousarray(values).reshape(-1, 1)), 1)


def factors(through: Filter) -> Floats:
    """`Sums.lower` alone."""
    return sums_of_one(through, np.zeros(len(through.ar)))[0].lower


def smooth(through: Filter, lower: Floats, values: Floats) -> Smoothed:
    n, k = through.own.shape
    out = Smoothed(np.zeros((len(lower), k)), values.copy(), np.empty(n), np.zeros(n))
    _smooth(through, lower, out, np.empty(k))
    return out


def pulls(through: Filter, lower: Floats, entity: Ints) -> Floats:
    """(n, k): G, where the inverse covariance is A'A - GG'."""
    out = np.empty_like(through.own)
    for a, column in enumerate(through.own.T):
        out[:, a] = transposed(through.ar, filtered(through.ar, column))
    return np.einsum("rab,rb->ra", np.linalg.inv(lower).take(entity, 0), out) if out.size else out


def transposed(ar: Floats, innovations: Floats) -> Floats:
    """A' times a vector. Of smoothed innovations, that is the inverse covariance times r."""
    out = ar[:, 0] * innovations
    out[:-1] += ar[1:, 1] * innovations[1:]
    out[:-2] += ar[2:, 2] * innovations[2:]
    return out


def filtered(ar: Floats, values: Floats) -> Floats:
    """A times a vector, or times each column of a matrix."""
    ar = ar if values.ndim == 1 else ar[..., None]
    out = ar[:, 0] * values
    out[1:] += ar[1:, 1] * values[:-1]
    out[2:] += ar[2:, 2] * values[:-2]
    return out


@in_place
def _fill_filter(
    gaps: Ints, root: Floats, pacf: tuple[float, float], acf: Floats, ar: Floats
) -> float:
    first, second = pacf[0] * (1 - pacf[1]), pacf[1]
    acf[0], acf[1] = 1.0, pacf[0]
    for lag in range(2, len(acf)):
        acf[lag] = first * acf[lag - 1] + second * acf[lag - 2]
    total = 1 / ((1 - pacf[0] * pacf[0]) * (1 - second * second))
    log_det = 0.0
    for r in range(len(gaps)):
        a, b, size = first, second, root[r]
        near = gaps[r]
        far = gaps[r - 1] if near > 0 else 0
        if near != 1 or far != 1:
            a, b = acf[near] if near > 0 else 0.0, 0.0
            if far > 0 and second != 0:
                b = (acf[near + far] - a * acf[far]) / (1 - acf[far] * acf[far])
                a -= b * acf[far]
            variance = total * (1 - a * acf[near] - b * acf[near + far])
            log_det += math.log(variance)
            size /= math.sqrt(variance)
        ar[r, 0], ar[r, 1], ar[r, 2] = size, -a * size, -b * size
    return log_det


@in_place
def _accumulate(through: Filter, columns: Columns, sums: Sums, at: Ints, entry: Floats) -> float:
    """``gram`` gets one of each pair of entries and half of each square: add its transpose."""
    starts, ar, own = through
    place, value = columns
    gram, lower, cross = sums
    k, room, log_det = own.shape[1], len(at), 0.0
    for i in range(len(starts) - 1):
        for r in range(starts[i], starts[i + 1]):
            lags = 2 if ar[r, 2] != 0 else 1 if ar[r, 1] != 0 else 0
            count = 0
            for j in range(place.shape[1]):
                slot, count = count, count + 1
                at[slot], entry[slot] = place[r, j], ar[r, 0] * value[r, j]
                for lag in range(1, lags + 1):
                    if place[r - lag, j] == place[r, j]:
                        entry[slot] += ar[r, lag] * value[r - lag, j]
                    else:
                        at[count] = place[r - lag, j]
                        entry[count] = ar[r, lag] * value[r - lag, j]
                        count += 1
            for a in range(count):
                row, size = at[a], entry[a]
                for b in range(a):
                    gram[row, at[b]] += size * entry[b]
                gram[row, row] += 0.5 * size * size
            for a in range(k):
                size = ar[r, 0] * own[r, a]
                for lag in range(1, lags + 1):
                    size += ar[r, lag] * own[r - lag, a]
                entry[room + a] = size
                for b in range(a + 1):
                    lower[i, a, b] += size * entry[room + b]
                for b in range(count):
                    cross[i, a, at[b]] += size * entry[b]
        product = 1.0
        for a in range(k):  # from W'A'AW and W'A'AX to L and L⁻¹W'A'AX
            whole = pivot = lower[i, a, a]
            for b in range(a):
                size = lower[i, a, b]
                for c in range(b):
                    size -= lower[i, a, c] * lower[i, b, c]
                size = lower[i, a, b] = size / lower[i, b, b]
                pivot -= size * size
                for c in range(len(gram)):
                    cross[i, a, c] -= size * cross[i, b, c]
            # Rounding must not leave a negative pivot where an entity has too few rows.
            size = lower[i, a, a] = math.sqrt(1 + max(pivot, 1e-13 * whole))
            product *= size
            for c in range(len(gram)):
                cross[i, a, c] *= 1 / size
        log_det += 2 * math.log(product)
    return log_det


@in_place
def _smooth(through: Filter, lower: Floats, out: Smoothed, work: Floats) -> None:
    starts, ar, own = through
    coef, errors, innovations, leverage = out
    k = own.shape[1]
    for i in range(len(starts) - 1):
        for last in range(0 if k else 1, 2):
            for r in range(starts[i], starts[i + 1]):
                near, far = max(r - 1, 0), max(r - 2, 0)
                for a in range(k * last):
                    errors[r] -= own[r, a] * coef[i, a]
                error = ar[r, 0] * errors[r] + ar[r, 1] * errors[near] + ar[r, 2] * errors[far]
                innovations[r] = error
                for a in range(k * (1 - last)):
                    size = ar[r, 0] * own[r, a] + ar[r, 1] * own[near, a] + ar[r, 2] * own[far, a]
                    for b in range(a):
                        size -= lower[i, a, b] * work[b]
                    work[a] = size / lower[i, a, a]
                    coef[i, a] += work[a] * error
                    leverage[r] += work[a] * work[a]
            for step in range(k * (1 - last)):
                a = k - 1 - step
                for b in range(a + 1, k):
                    coef[i, a] -= lower[i, b, a] * coef[i, b]
                coef[i, a] /= lower[i, a, a]
