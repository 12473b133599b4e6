"""One step towards the penalized estimator on a partition."""

import math

from bigcore._util.compile import kernel
from bigcore._util.typing import Floats


@kernel
def descent_step(
    gram: Floats, right: Floats, penalty: tuple[Floats, Floats, Floats], coef: Floats
) -> bool:
    """Update ``coef`` once, and say if it has settled.

    ``penalty`` holds each direction's (L, L) counts of pairs, each direction's `Penalty.slope`,
    and the matrix that measures distances.
    """
    pairs, shapes, square = penalty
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
