"""The β step: least squares under a quadratic penalty on all pairs in a row or a column.

For a weight κ on every pair, and c = κ (N + T), the minimiser of

    ½ Σ (y − x'β − z'θ − effects)² + ½ κ β'(Ω'Ω + Φ'Φ) β − pull'β

is β_it = v_it + x_it e_it / c. Here v_it = pull_it / c + r_i + s_t, and the residual e_it is
c / (c + ‖x_it‖²) times the residual at v_it. That leaves the row vectors r_i, the column vectors
s_t, θ and the effects as unknowns, each effect being one more entry of its r_i or s_t. The rows'
part of that system is block diagonal and is eliminated, so with the longer side as rows a single
matrix of size min(N, T) · P remains. It is inverted once.
"""

from typing import NamedTuple

import numpy as np

from bigcore._util.compile import in_place
from bigcore._util.dot import dot
from bigcore._util.typing import Floats
from bigcore.fusion.grid import Grid


class System(NamedTuple):
    """What `solve` needs. K is P, plus one when the model has effects."""

    c: float
    y: Floats  # (N, T)
    features: Floats  # (K, N, T): x, then ones for the effects
    z: Floats  # (Q, N, T)
    weight: Floats  # (N, T); 0 at absent cells
    row_inverse: Floats  # (N, K, K)
    coupling: Floats  # (N K, K T + Q): row_inverse times the off-diagonal part
    inverse: Floats  # (K T + Q, K T + Q): of the Schur complement


def factor(grid: Grid, kappa: float) -> System:
    """Prepare the β step for the weight ``kappa`` on every pair."""
    n_terms, n_rows, n_cols = grid.x.shape
    c = kappa * (n_rows + n_cols)
    weight = grid.observed * (c / (c + (grid.x**2).sum(axis=0)))
    features = grid.x
    if grid.row_effects or grid.col_effects:
        features = np.concatenate([grid.x, grid.observed[None]])
    k = len(features)
    varying = np.diag((np.arange(k) < n_terms).astype(float))
    # A side without effects gets a zero feature in their place, and so a zero effect.
    of_rows, of_cols = features.copy(), features.copy()
    of_rows[n_terms:] *= grid.row_effects
    of_cols[n_terms:] *= grid.col_effects

    rows = np.einsum("pit,qit->ipq", weight * of_rows, of_rows) + c * n_rows * varying
    if k > n_terms and not grid.row_effects:
        rows[:, -1, -1] = np.inf
    row_inverse = np.linalg.inv(rows)

    cross = np.einsum("pit,qit->ipqt", weight * of_rows, of_cols) - c * varying[:, :, None]
    row_common = np.einsum("pit,qit->ipq", weight * of_rows, grid.z)
    cross = np.concatenate([cross.reshape(n_rows, k, -1), row_common], axis=2)
    coupling = (row_inverse @ cross).reshape(n_rows * k, -1)

    size, periods = k * n_cols, np.arange(n_cols)
    cols = np.zeros((k, n_cols, k, n_cols))
    cols[:, periods, :, periods] = (
        np.einsum("pit,qit->tpq", weight * of_cols, of_cols) + c * n_cols * varying
    )
    col_common = np.einsum("pit,qit->ptq", weight * of_cols, grid.z).reshape(size, -1)
    flat_z = grid.z.reshape(len(grid.z), n_rows * n_cols)
    common = (flat_z * weight.ravel()) @ flat_z.T
    whole = np.block([[cols.reshape(size, size), col_common], [col_common.T, common]])
    schur = whole - cross.reshape(n_rows * k, -1).T @ coupling
    inverse = _generalized_inverse(schur, np.diag(whole))
    return System(c, grid.y, features, grid.z, weight, row_inverse, coupling, inverse)


def _generalized_inverse(matrix: Floats, diagonal: Floats) -> Floats:
    # Two kinds of effects share a constant, and wildly scaled columns leave a shift of all cells
    # undetermined to rounding. Neither direction changes any difference between cells.
    scale = np.divide(1.0, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    kept = values > 1e-13
    vectors = vectors[:, kept] * scale[:, None]
    return np.ascontiguousarray((vectors / values[kept]) @ vectors.T)


class Room(NamedTuple):
    """The arrays that `solve` works in."""

    gap: Floats  # (N, T)
    rows: Floats  # (N K,)
    rest: Floats  # (K T + Q,)
    shared: Floats  # (K T + Q,)
    line: Floats  # (T,)
    row: Floats  # (K,)


def room_for(system: System) -> Room:
    k, n_rows, n_cols = system.features.shape
    size = len(system.inverse)
    return Room(*map(np.empty, (system.y.shape, n_rows * k, size, size, n_cols, k)))


@in_place
def solve(system: System, pull: Floats, beta: Floats, room: Room) -> float:
    """Overwrite ``beta`` with the minimiser, and return its squared change. ``pull`` is spent."""
    c, y, features, z, weight, row_inverse, coupling, inverse = system
    k, n_rows, n_cols = features.shape
    n_terms, size = len(beta), len(inverse)
    gap, rows, rest, shared, line, row = room
    for b in range(size):
        rest[b] = 0.0
    for i in range(n_rows):
        left, w = gap[i], weight[i]
        for t in range(n_cols):
            left[t], line[t] = y[i, t], 0.0
        for p in range(n_terms):
            own, x = pull[p, i * n_cols :], features[p, i]
            for t in range(n_cols):
                left[t] -= x[t] * own[t] * (1.0 / c)
        for p in range(k):
            x, out, summed = features[p, i], rest[p * n_cols :], 0.0
            own, pulled = pull[p % n_terms, i * n_cols :], 1.0 if p < n_terms else 0.0
            for t in range(n_cols):
                value = w[t] * x[t] * left[t] + pulled * own[t]
                summed += value
                out[t] += value
            rows[i * k + p] = summed
        for q in range(len(z)):
            summed = 0.0
            for t in range(n_cols):
                summed += w[t] * z[q, i, t] * left[t]
            rest[k * n_cols + q] += summed

    for a in range(n_rows * k):
        value = rows[a]
        for b in range(size):
            rest[b] -= coupling[a, b] * value
    for a in range(size):
        shared[a] = dot(inverse[a], rest)

    for i in range(n_rows):
        left, w = gap[i], weight[i]
        for p in range(k):
            summed = dot(row_inverse[i, p], rows[i * k :]) - dot(coupling[i * k + p], shared)
            row[p] = summed
            x, col = features[p, i], shared[p * n_cols :]
            for t in range(n_cols):
                left[t] -= x[t] * (summed + col[t])
        for q in range(len(z)):
            value = shared[k * n_cols + q]
            for t in range(n_cols):
                left[t] -= z[q, i, t] * value
        for p in range(n_terms):
            x, col, value = features[p, i], shared[p * n_cols :], row[p]
            own, old = pull[p, i * n_cols :], beta[p, i * n_cols :]
            for t in range(n_cols):
                new = (own[t] + x[t] * w[t] * left[t]) * (1.0 / c) + value + col[t]
                line[t] += (new - old[t]) * (new - old[t])
                old[t] = new
    change = 0.0
    for t in range(n_cols):
        change += line[t]
    return change
