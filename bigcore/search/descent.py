"""The arithmetic of the penalized estimator on a partition.

It is compiled so that chains on other threads do not wait for the interpreter.
"""

import math

import numpy as np

from bigcore._util.compile import kernel
from bigcore._util.typing import Floats, Ints


@kernel
def block_means(roots: Ints, observed: Floats, beta: Floats) -> tuple[Ints, Floats, Floats]:
    """Labels from 0, a mask of the cells that are in a block, and the (L, P) means of β.

    Absent cells that fused with no observation make no block.
    """
    n_terms, n_rows, n_cols = beta.shape
    sizes, code, n_blocks = np.zeros(roots.size), np.zeros(roots.size, np.int64), 0
    for i in range(n_rows):
        for t in range(n_cols):
            sizes[roots[i, t]] += observed[i, t]
    for root in range(roots.size):
        n_blocks += sizes[root] > 0
        code[root] = max(n_blocks - 1, 0)
    labels, real = np.empty(roots.shape, np.int64), np.zeros(roots.shape)
    means = np.zeros((n_blocks, n_terms))
    for i in range(n_rows):
        for t in range(n_cols):
            labels[i, t], size = code[roots[i, t]], sizes[roots[i, t]]
            if size > 0:
                real[i, t] = 1.0
                for p in range(n_terms):
                    means[labels[i, t], p] += beta[p, i, t] * observed[i, t] / size
    return labels, real, means


@kernel
def pair_counts(labels: Ints, counted: Floats, n_blocks: int) -> Floats:
    """(2, L, L): the pairs of cells in two blocks that share a period, and that share an entity."""
    n_rows, n_cols = labels.shape
    by_col, by_row = np.zeros((n_cols, n_blocks)), np.zeros((n_rows, n_blocks))
    for i in range(n_rows):
        for t in range(n_cols):
            by_col[t, labels[i, t]] += counted[i, t]
            by_row[i, labels[i, t]] += counted[i, t]
    pairs = np.zeros((2, n_blocks, n_blocks))
    for side, lines in enumerate((by_col, by_row)):
        for line in range(len(lines)):
            for a in range(n_blocks):
                for b in range(n_blocks):
                    pairs[side, a, b] += lines[line, a] * lines[line, b]
    return pairs


@kernel
def descent_step(
    gram: Floats, right: Floats, pairs: Floats, shapes: Floats, square: Floats, coef: Floats
) -> bool:
    """Update ``coef`` once, and say if it has settled.

    ``square`` measures distances, and ``shapes`` holds each direction's `Penalty.slope`.
    """
    n_blocks, n_terms = coef.shape
    flat, floor = coef.reshape(-1), 0.0
    for p in range(n_terms):
        floor += 1e-16 * square[p, p]
    curvature, slope, tolerance = gram.copy(), right.copy(), 1e-9
    for a in range(n_blocks):
        for b in range(a):
            squared = weight = 0.0
            for p in range(n_terms):
                for q in range(n_terms):
                    gaps = (coef[a, p] - coef[b, p]) * (coef[a, q] - coef[b, q])
                    squared += gaps * square[p, q]
            distance = math.sqrt(max(squared, 0.0)) + math.sqrt(floor)
            for side in range(2):
                level, reach, width = shapes[side, 0], shapes[side, 1], shapes[side, 2]
                if math.isfinite(level):  # an infinite level leaves no such pair
                    pull = min(max(reach - distance, 0.0) / width, level)
                    weight += pairs[side, a, b] * pull / distance
            tolerance = 1e-5 if weight > 0 else tolerance
            for p in range(n_terms):
                for q in range(n_terms):
                    value = weight * square[p, q]
                    curvature[a * n_terms + p, a * n_terms + q] += value
                    curvature[b * n_terms + p, b * n_terms + q] += value
                    curvature[a * n_terms + p, b * n_terms + q] -= value
                    curvature[b * n_terms + p, a * n_terms + q] -= value
    for j in range(len(flat)):
        for k in range(len(flat)):
            slope[j] -= curvature[j, k] * flat[k]
        # The damping leaves a direction that nothing determines where the solver had it.
        curvature[j, j] = curvature[j, j] * (1 + 1e-12) + 1e-6
    _eliminate(curvature, slope)
    settled = True
    for j in range(len(flat)):
        flat[j] += slope[j]
        settled &= abs(slope[j]) < tolerance
    return settled


@kernel
def _eliminate(matrix: Floats, right: Floats) -> None:
    """Solve a positive definite system in place. numba's own solver takes seconds to compile."""
    size = len(right)
    for j in range(size):
        for i in range(j + 1, size):
            factor, source, target = matrix[j, i] / matrix[j, j], matrix[j, i:], matrix[i, i:]
            right[i] -= factor * right[j]
            for k in range(size - i):
                target[k] -= factor * source[k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            right[j] -= matrix[j, k] * right[k]
        right[j] /= matrix[j, j]
