"""Least squares on a partition of a standardized grid, quick enough to call inside a search.

Labels are (N, T) arrays of block codes from 0. Absent cells may hold any valid code.
"""

import numpy as np

from bigcore._util.compile import kernel
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid

# Holds a coefficient that its block's rows do not determine, and moves no other.
_RIDGE = 1e-11


def normal_equations(grid: Grid, labels: Ints, n_blocks: int) -> tuple[Floats, Floats]:
    """X'X and X'y of the block design, net of the common terms and the effects."""
    n_terms, n_rows, n_cols = grid.x.shape
    size = n_blocks * n_terms
    gram, right = np.zeros((size, size)), np.zeros(size)
    cross = np.zeros((size, len(grid.z)))
    by_row = np.zeros((n_rows * grid.row_effects, size))
    by_col = np.zeros((n_cols * grid.col_effects, size))
    _accumulate(grid.y, grid.x, grid.z, labels, gram, right, cross, by_row, by_col)
    gram.flat[:: size + 1] += _RIDGE * (1.0 + gram.diagonal())
    if len(grid.z):
        gram -= cross @ cross.T / grid.nobs
    if grid.row_effects or grid.col_effects:
        gram -= grid.effects.explained(by_row, by_col)
    return gram, right


def least_squares(grid: Grid, labels: Ints, n_blocks: int) -> Floats:
    """The (L, P) block coefficients."""
    return np.linalg.solve(*normal_equations(grid, labels, n_blocks)).reshape(n_blocks, -1)


def residuals(grid: Grid, labels: Ints, coef: Floats) -> tuple[Floats, Floats]:
    """The (N, T) residuals at the best common coefficients and effects, and those coefficients."""
    resid, common = _deviations(grid.y, grid.x, labels, coef), np.zeros(0)
    if len(grid.z):
        flat = grid.z.reshape(len(grid.z), -1)
        common = flat @ resid.ravel() / grid.nobs
        resid -= (common @ flat).reshape(resid.shape)
    if grid.row_effects or grid.col_effects:
        resid = grid.scatter(grid.effects.remove(grid.gather(resid)))
    return resid, common


def gls_step(
    grid: Grid, labels: Ints, n_blocks: int, resid: Floats, precision: Floats, rho: float
) -> Floats:
    """The change in the (L, P) coefficients that AR(1) errors with these scales call for."""
    size = n_blocks * len(grid.x)
    gram, right = np.zeros((size, size)), np.zeros(size)
    by_row = np.zeros((len(resid) * grid.row_effects, size + 2))
    _accumulate_innovations(resid, grid.x, labels, precision, rho, gram, right, by_row)
    gram.flat[:: size + 1] += 1e-9 * (gram.diagonal().mean() + gram.diagonal())
    if grid.row_effects:
        loads = by_row[:, :size].T / by_row[:, -1]
        gram, right = gram - loads @ by_row[:, :size], right - loads @ by_row[:, -2]
    return np.linalg.solve(gram, right).reshape(n_blocks, -1)


def block_sizes(grid: Grid, labels: Ints, n_blocks: int) -> Floats:
    """The observations in each block."""
    return np.asarray(np.bincount(labels.ravel(), grid.observed.ravel(), n_blocks), dtype=float)


@kernel
def _accumulate(
    y: Floats,
    x: Floats,
    z: Floats,
    labels: Ints,
    gram: Floats,
    right: Floats,
    cross: Floats,
    by_row: Floats,
    by_col: Floats,
) -> None:
    n_terms, n_rows, n_cols = x.shape
    for i in range(n_rows):
        for t in range(n_cols):
            first = labels[i, t] * n_terms
            for p in range(n_terms):
                value, at = x[p, i, t], np.uint64(first + p)
                right[at] += value * y[i, t]
                for q in range(n_terms):
                    gram[at, np.uint64(first + q)] += value * x[q, i, t]
                for q in range(len(z)):
                    cross[at, q] += value * z[q, i, t]
                if len(by_row):
                    by_row[i, at] += value
                if len(by_col):
                    by_col[t, at] += value


@kernel
def _accumulate_innovations(
    resid: Floats,
    x: Floats,
    labels: Ints,
    precision: Floats,
    rho: float,
    gram: Floats,
    right: Floats,
    by_row: Floats,
) -> None:
    n_terms, n_rows, n_cols = x.shape
    values, places = np.empty(2 * n_terms), np.empty(2 * n_terms, np.uint64)
    for i in range(n_rows):
        carry, s = 0.0, 0
        for t in range(n_cols):
            carry *= rho
            if precision[i, t] > 0:
                weight = precision[i, t] ** 2 / (1 - carry * carry)
                error, count = resid[i, t] - carry * resid[i, s], n_terms
                for p in range(n_terms):
                    values[p], places[p] = x[p, i, t], labels[i, t] * n_terms + p
                    if labels[i, s] == labels[i, t]:
                        values[p] -= carry * x[p, i, s]
                    else:
                        values[count], places[count] = (
                            -carry * x[p, i, s],
                            labels[i, s] * n_terms + p,
                        )
                        count += 1
                for a in range(count):
                    right[places[a]] += weight * values[a] * error
                    for b in range(count):
                        gram[places[a], places[b]] += weight * values[a] * values[b]
                    if len(by_row):
                        by_row[i, places[a]] += weight * values[a] * (1 - carry)
                if len(by_row):
                    by_row[i, -2] += weight * (1 - carry) * error
                    by_row[i, -1] += weight * (1 - carry) ** 2
                carry, s = 1.0, t


@kernel
def _deviations(y: Floats, x: Floats, labels: Ints, coef: Floats) -> Floats:
    out = y.copy()
    for p in range(len(x)):
        for i in range(y.shape[0]):
            for t in range(y.shape[1]):
                out[i, t] -= x[p, i, t] * coef[np.uint64(labels[i, t]), p]
    return out
