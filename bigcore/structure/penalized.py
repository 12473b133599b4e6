"""The penalized estimator on a partition, and the paper's modified BIC."""

from dataclasses import dataclass

import numpy as np

from bigcore._typing import Floats, Ints
from bigcore.fusion.path import Iterate
from bigcore.fusion.penalties import Penalty
from bigcore.panel.grid import Grid
from bigcore.structure.blockfit import block_sizes, normal_equations, residuals

# A partition with more blocks than this keeps the block means of the solver's iterate.
_MOST_SOLVED = 20
_ROUNDS = 20
# Below this share of the pooled residual variance, differences in fit are rounding error.
_LEAST_VARIANCE = 1e-14


@dataclass(frozen=True)
class PathPoint:
    """The penalized fit at one (λ, γ), with standardized coefficients."""

    lam: float
    gamma: float
    iterations: int
    converged: bool
    labels: Ints  # (N, T)
    sizes: Floats  # (L,)
    coef: Floats  # (L, P)
    common: Floats  # (Q,)
    criterion: float  # infinite where no degree of freedom is left

    @property
    def n_blocks(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True)
class Objective:
    """The penalized problem on a standardized grid, in the units that the solver works in."""

    grid: Grid
    penalties: tuple[Penalty, Penalty]
    metric: Floats  # standardized coefficients to the solver's
    loss_scale: float  # standardized residuals to the solver's
    user_scale: float  # and to the user's

    def at_iterate(self, iterate: Iterate, breaks: bool) -> PathPoint:
        """Make β exactly constant on the fused blocks, and score the result.

        With ``breaks``, each run of adjacent periods in a cohort is a block of its own.
        """
        grid, roots = self.grid, iterate.components
        if breaks:
            roots = np.tile(np.cumsum(np.diff(roots[0], prepend=-1) != 0) - 1, (len(roots), 1))
        held = block_sizes(grid, roots, roots.size) > 0
        # Absent cells that fused with no observation make no block.
        labels, real = np.maximum(np.cumsum(held) - 1, 0)[roots], held[roots]
        n_blocks = int(held.sum())
        sums = [np.bincount(labels.ravel(), (b * grid.observed).ravel()) for b in iterate.beta]
        means = np.array(sums) / block_sizes(grid, labels, n_blocks)
        coef = np.linalg.solve(self.metric, means).T
        if n_blocks <= _MOST_SOLVED:
            coef = self.descend(labels, real.astype(float), coef, (iterate.lam, iterate.gamma))
        progress = (iterate.lam, iterate.gamma, iterate.iterations, iterate.converged)
        return self.point(progress, labels, coef)

    def point(
        self, progress: tuple[float, float, int, bool], labels: Ints, coef: Floats
    ) -> PathPoint:
        """Score block coefficients. ``progress`` is (λ, γ, iterations, converged)."""
        grid, n = self.grid, self.grid.nobs
        coef = np.ascontiguousarray(coef)
        resid, common = residuals(grid, labels, coef)
        variance = max(float(np.vdot(resid, resid)) / n, _LEAST_VARIANCE)
        criterion = np.log(variance) + 2 * np.log(self.user_scale)
        criterion += np.log(n * len(grid.x)) * np.log(n) / n * coef.size
        if len(coef) > 1 and coef.size + len(grid.z) + grid.effects.rank >= n:
            criterion = np.inf
        compact = labels.astype(np.min_scalar_type(len(coef)))  # a path keeps hundreds of these
        sizes = block_sizes(grid, labels, len(coef))
        return PathPoint(*progress, compact, sizes, coef, common, float(criterion))

    def descend(
        self, labels: Ints, counted: Floats, coef: Floats, levels: tuple[float, float]
    ) -> Floats:
        """The local minimum near ``coef`` on a partition, by local quadratic approximation."""
        n_blocks, n_terms = coef.shape
        if n_blocks == 1:
            return np.zeros_like(coef)  # the pooled fit
        gram, right = normal_equations(self.grid, labels, n_blocks)
        sides = []
        for axis, (penalty, level) in enumerate(zip(self.penalties, levels, strict=True)):
            lines: Ints = np.expand_dims(np.arange(labels.shape[1 - axis]), axis)
            cells = (lines * n_blocks + labels).ravel()
            counts = np.bincount(cells, counted.ravel(), lines.size * n_blocks)
            pairs = counts.reshape(-1, n_blocks).T @ counts.reshape(-1, n_blocks)
            np.fill_diagonal(pairs, 0.0)
            if np.isfinite(level):
                sides.append((penalty, level, pairs / self.loss_scale**2))
        square = self.metric.T @ self.metric
        floor = 1e-8 * np.sqrt(np.trace(square))
        for _ in range(_ROUNDS):
            solver = coef @ self.metric.T
            distance = np.sqrt(((solver[:, None] - solver) ** 2).sum(axis=2)) + floor
            weight = sum(
                (pairs * penalty.derivative(distance, level) for penalty, level, pairs in sides),
                np.zeros_like(distance),
            )
            weight /= distance
            laplacian = np.diag(weight.sum(axis=1)) - weight
            curvature = (laplacian[:, None, :, None] * square[:, None]).reshape(gram.shape) + gram
            slope = right - curvature @ coef.ravel()
            # The damping leaves a direction that nothing determines where the solver had it.
            curvature.flat[:: len(gram) + 1] *= 1 + 1e-12
            curvature.flat[:: len(gram) + 1] += 1e-6
            step = np.linalg.solve(curvature, slope).reshape(n_blocks, n_terms)
            coef = coef + step
            if np.abs(step).max() < (1e-5 if weight.any() else 1e-9):
                break
        return coef
