"""The penalized estimator on a partition, and the paper's modified BIC."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.fusion.path import Iterate
from bigcore.fusion.penalties import Penalty
from bigcore.search.blockfit import block_sizes, normal_equations, residuals
from bigcore.search.descent import block_means, descent_step, pair_counts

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

    @cached_property
    def _inverse_metric(self) -> Floats:
        return np.linalg.inv(self.metric).T

    def at_iterate(self, iterate: Iterate, breaks: bool) -> PathPoint:
        """Make β exactly constant on the fused blocks, and score the result.

        With ``breaks``, each run of adjacent periods in a cohort is a block of its own.
        """
        grid, roots = self.grid, iterate.components
        if breaks:
            roots = np.tile(np.cumsum(np.diff(roots[0], prepend=-1) != 0) - 1, (len(roots), 1))
        labels, real, means = block_means(roots, grid.observed, np.ascontiguousarray(iterate.beta))
        coef: Floats = means @ self._inverse_metric
        if len(coef) <= _MOST_SOLVED:
            coef = self.descend(labels, real, coef, (iterate.lam, iterate.gamma))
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
        if len(coef) == 1:
            return np.zeros_like(coef)  # the pooled fit
        gram, right = normal_equations(self.grid, labels, len(coef))
        pairs = pair_counts(labels, counted, len(coef)) / self.loss_scale**2
        shapes = np.array([p.slope(level) for p, level in zip(self.penalties, levels, strict=True)])
        coef, square = coef.copy(), self.metric.T @ self.metric
        for _ in range(_ROUNDS):
            if descent_step(gram, right, pairs, shapes, square, coef):
                break
        return coef
