"""How many nats a partition's residuals take to write down.

A search finds blocks in any departure from the errors' assumed law. So the law allows for AR(1)
dependence within entities, a variance that moves with the regressors, the entity and the period,
heavy tails and skew, and each freedom is charged for as it is used.
"""

import math
from typing import NamedTuple

import numpy as np

from bigcore._util.compile import kernel
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.search.shape import fit_shape, sum_of_logs

_LEAST_RHO = -0.9


class Noise(NamedTuple):
    """The fitted error law."""

    cost: float
    rho: float
    nu: float
    precision: Floats  # (N, T): 1 / scale, and 0 at absent cells


class NoiseModel:
    """Scores residuals on one grid. ``blur`` is a variance below which fits do not differ."""

    def __init__(self, grid: Grid, blur: float) -> None:
        self._grid, self._blur = grid, blur
        # Each entity's first row goes to estimate its effect.
        used = grid.observed > 0
        if grid.row_effects:
            used &= grid.observed.cumsum(axis=1) > 1
        self._rows, self._cols = (np.ascontiguousarray(codes) for codes in np.nonzero(used))
        self._share = max(grid.nobs - grid.effects.rank - len(grid.z), 1) / max(used.sum(), 1)
        # Errors that outlast the panel cannot be told from a block, and are read as one.
        self._most_rho = max(0.9, 1 - 1 / (grid.y.shape[1] + 1))
        self._basis = _variance_basis(grid, used)

    def fit(self, resid: Floats) -> Noise:
        grid = self._grid
        rho = _estimate_rho(resid, grid.observed, grid.row_effects, self._blur, self._most_rho)
        values, log_det = _innovations(resid, grid.observed, grid.row_effects, rho)
        blur = self._blur * (1 + rho * rho) / (1 - rho * rho)
        precision, charge = _scales(
            values, blur, self._rows, self._cols, self._basis, grid.observed
        )
        cost, nu, scale = _score(values, blur, precision, self._rows, self._cols)
        cost += charge
        if charge > 0:  # skewed errors can look heteroskedastic and yet cost less with one scale
            flat = grid.observed / np.sqrt(values * values + blur).mean()
            plain = _score(values, blur, flat, self._rows, self._cols)
            if plain[0] < cost:
                (cost, nu, scale), precision = plain, flat
        return Noise((cost + log_det) * self._share, rho, nu, precision / scale)


def _variance_basis(grid: Grid, used: Bools) -> Floats:
    """(k, N, T): smooth functions of the regressors, centred and orthonormal on the used cells."""
    x = grid.x.reshape(len(grid.x), -1)
    weights = used.ravel() / max(used.sum(), 1)
    x = x - (x @ weights)[:, None]
    spread = np.sqrt(x**2 @ weights)
    x = x[spread > 1e-6] / spread[spread > 1e-6, None]
    features = np.concatenate([x, np.sqrt(1 + x * x)])
    features -= (features @ weights)[:, None]
    values, vectors = np.linalg.eigh((features * used.ravel()) @ features.T)
    kept = values > 1e-6 * used.sum()
    return ((vectors[:, kept] / np.sqrt(values[kept])).T @ features).reshape(-1, *used.shape)


@kernel
def _estimate_rho(
    resid: Floats, observed: Floats, row_effects: bool, blur: float, most: float
) -> float:
    """Gaussian maximum likelihood, restricted under entity effects. A gap starts a new series."""
    n_rows, n_cols = resid.shape
    # By row: the count and sum of first values, then the count and two sums of adjacent pairs.
    sums = np.zeros((n_rows, 5))
    first = now = before = cross = n_first = n = 0.0
    for i in range(n_rows):
        for t in range(n_cols):
            if observed[i, t] > 0:
                e = resid[i, t]
                n += 1
                if t > 0 and observed[i, t - 1] > 0:
                    lag = resid[i, t - 1]
                    now, before = now + e * e + blur, before + lag * lag + blur
                    cross += e * lag
                    sums[i, 2] += 1
                    sums[i, 3] += e
                    sums[i, 4] += lag
                else:
                    first, n_first = first + e * e + blur, n_first + 1
                    sums[i, 0] += 1
                    sums[i, 1] += e
    best, least, step = 0.0, np.inf, 0.64
    for _ in range(8):
        centre = best
        for move in (0, -1, 1):
            rho = min(max(centre + move * step, _LEAST_RHO), most)
            fresh, cost, dof = 1 - rho * rho, 0.0, n
            squares = fresh * first + now - 2 * rho * cross + rho * rho * before
            if row_effects:
                sizes = np.empty(n_rows)
                for i in range(n_rows):
                    sizes[i] = fresh * sums[i, 0] + (1 - rho) ** 2 * sums[i, 2]
                    pull = fresh * sums[i, 1] + (1 - rho) * (sums[i, 3] - rho * sums[i, 4])
                    squares -= pull * pull / sizes[i]
                cost, dof = sum_of_logs(sizes), n - n_rows
            cost += dof * math.log(max(squares, 1e-300)) - n_first * math.log(fresh)
            # The margin keeps ρ at 0 where the data say nothing about it.
            if cost < least - 1e-6:
                best, least = rho, cost
        step /= 2
    # A ρ within the noise would only smear each outlier over the next period.
    return best * max(1 - (math.log(n + 1) / (n * best * best + 1e-9)) ** 2, 0.0)


@kernel
def _innovations(
    resid: Floats, observed: Floats, row_effects: bool, rho: float
) -> tuple[Floats, float]:
    """One-step forecast errors with the residuals' own variance, and the log of the scaling."""
    values, sizes = np.empty(resid.size), np.empty(resid.size)
    count = 0
    for i in range(resid.shape[0]):
        carry = lag = information = pull = 0.0
        for t in range(resid.shape[1]):
            carry *= rho
            if observed[i, t] > 0:
                value, variance = resid[i, t] - carry * lag, 1 - carry * carry
                known = information > 0
                if row_effects:  # the effect is estimated from the entity's earlier rows
                    load = 1 - carry
                    gained, pulled = load * load / variance, load * value / variance
                    if known:
                        value -= load * pull / information
                        variance += load * load / information
                    information, pull = information + gained, pull + pulled
                if known or not row_effects:
                    values[count], sizes[count] = value, variance
                    count += 1
                carry, lag = 1.0, resid[i, t]
    for at in range(count):
        values[at] /= math.sqrt(sizes[at])
    return values[:count], 0.5 * sum_of_logs(sizes[:count])


@kernel
def _shrinkage(explained: float, total: float, k: int, n: int) -> tuple[float, float]:
    """The empirical Bayes weight on k fitted scales, and the nats that they cost."""
    if k < 1 or n <= k + 1 or explained <= 1e-9 * n:
        return 0.0, 0.0
    weight = 1 - max(total - explained, 0.01 * total) / (n - k - 1) * k / explained
    return (weight, k / 2 * (weight - math.log(1 - weight))) if weight > 0 else (0.0, 0.0)


@kernel
def _centre(sizes: Floats, out: Floats) -> float:
    """Write each size relative to their mean, with outliers capped. Returns the sum of squares."""
    n = len(sizes)
    summed = capped = squares = 0.0
    for at in range(n):
        summed += sizes[at]
    for at in range(n):
        out[at] = min(sizes[at], 6 * summed / n)
        capped += out[at]
    for at in range(n):
        out[at] = out[at] * (n / capped) - 1
        squares += out[at] ** 2
    return squares


@kernel
def _line_scales(sizes: Floats, work: Floats, line: Ints, n_lines: int) -> tuple[Floats, float]:
    """1 / scale for each row, or each column, and its cost. ``sizes`` are rescaled in place."""
    total = _centre(sizes, work)
    sums, counts = np.zeros(n_lines), np.zeros(n_lines)
    for at in range(len(sizes)):
        sums[np.uint64(line[at])] += work[at]
        counts[np.uint64(line[at])] += 1
    explained, k = 0.0, 0
    for j in range(n_lines):
        explained += sums[j] ** 2 / max(counts[j], 1.0)
        k += counts[j] > 0
    weight, cost = _shrinkage(explained, total, k - 1, len(sizes))
    for j in range(n_lines):
        sums[j] = 1 / (1 + weight * sums[j] / (weight * counts[j] + (1 - weight) * len(sizes) / k))
    for at in range(len(sizes)):
        sizes[at] *= sums[np.uint64(line[at])]
    return sums, cost


@kernel
def _scales(
    values: Floats, blur: float, rows: Ints, cols: Ints, basis: Floats, observed: Floats
) -> tuple[Floats, float]:
    """1 / the typical size of each cell's error, and the nats that this takes to state."""
    n, (n_rows, n_cols) = len(values), observed.shape
    sizes, work, cells = np.empty(n), np.empty(n), np.empty(n, np.uint64)
    for at in range(n):
        sizes[at] = math.sqrt(values[at] ** 2 + blur)
        cells[at] = rows[at] * n_cols + cols[at]
    total, explained = _centre(sizes, work), 0.0
    precision = np.zeros(n_rows * n_cols)
    for k in range(len(basis)):
        feature, slope = basis[k].reshape(-1), 0.0
        for at in range(n):
            slope += feature[cells[at]] * work[at]
        explained += slope * slope
        for cell in range(len(precision)):
            precision[cell] += slope * feature[cell]
    weight, cost = _shrinkage(explained, total, len(basis), n)
    for cell in range(len(precision)):
        precision[cell] = 1 / max(1 + weight * precision[cell], 0.3)
    for at in range(n):
        sizes[at] *= precision[cells[at]]

    by_row, row_cost = _line_scales(sizes, work, rows, n_rows)
    by_col, col_cost = _line_scales(sizes, work, cols, n_cols)
    summed = 0.0
    for at in range(n):
        summed += sizes[at]
    shaped = precision.reshape(n_rows, n_cols)
    for i in range(n_rows):
        for t in range(n_cols):
            shaped[i, t] *= by_row[i] * by_col[t] * observed[i, t] * (n / summed)
    return shaped, cost + row_cost + col_cost


@kernel
def _score(
    values: Floats, blur: float, precision: Floats, rows: Ints, cols: Ints
) -> tuple[float, float, float]:
    n = len(values)
    factors, scaled, blurs = np.empty(n), np.empty(n), np.empty(n)
    for at in range(n):
        factor = precision[np.uint64(rows[at]), np.uint64(cols[at])]
        factors[at], scaled[at], blurs[at] = factor, factor * values[at], blur * factor * factor
    cost, nu, scale = fit_shape(scaled, blurs)
    return cost - sum_of_logs(factors), nu, scale
