"""The penalized estimator on a partition, and the paper's modified BIC."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.fusion.descent import descent_step
from bigcore.fusion.path import Iterate
from bigcore.fusion.penalties import Penalty

# A partition with more blocks than this keeps the block means of the solver's iterate.
_MOST_SOLVED = 20
_ROUNDS = 20
# Below this share of the pooled residual variance, differences in fit are rounding error.
_LEAST_VARIANCE = 1e-14
# Holds a coefficient that its block's rows do not determine, and moves no other.
_RIDGE = 1e-11

# λ, γ, the solver's iterations and whether it converged.
Stop = tuple[float, float, int, bool]


@dataclass(frozen=True)
class PathPoint:
    """The penalized fit at one (λ, γ), with standardized coefficients."""

    lam: float
    gamma: float
    iterations: int
    converged: bool
    labels: Ints  # (n,)
    sizes: Ints  # (L,)
    coef: Floats  # (L, P)
    common: Floats  # (Q,)
    criterion: float  # infinite where no degree of freedom is left

    @property
    def n_blocks(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True)
class Objective:
    """The penalized problem on a standardized sample, in the units that the solver works in."""

    sample: Sample
    penalties: tuple[Penalty, Penalty]
    metric: Floats  # standardized coefficients to the solver's
    loss_scale: float  # standardized residuals to the solver's
    user_scale: float  # and to the user's

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self.sample)

    @cached_property
    def _inverse_metric(self) -> Floats:
        return np.linalg.inv(self.metric).T

    def at_iterate(self, iterate: Iterate, breaks: bool) -> PathPoint:
        """Make β exactly constant on the fused blocks, and score the result.

        With ``breaks``, each run of adjacent periods in a cohort is a block of its own.
        """
        roots, cells = iterate.components, (self.sample.entity, self.sample.time)
        if breaks:
            roots = np.tile(np.cumsum(np.diff(roots[0], prepend=-1) != 0) - 1, (len(roots), 1))
        sizes = np.bincount(roots[cells], minlength=roots.size)
        code = np.cumsum(sizes > 0) - 1
        labels = code[roots[cells]]
        sums = np.column_stack([np.bincount(labels, term[cells]) for term in iterate.beta])
        coef: Floats = sums / sizes[sizes > 0, None] @ self._inverse_metric
        if len(coef) <= _MOST_SOLVED:
            # An absent cell is penalized too, unless it fused with no observation.
            counted = np.nonzero(sizes[roots])
            pairs = _pair_counts(counted, code[roots[counted]], len(coef))
            (coef,) = self._descents(labels, pairs, coef, [(iterate.lam, iterate.gamma)])
        stop = (iterate.lam, iterate.gamma, iterate.iterations, iterate.converged)
        return self.point(stop, labels, coef)

    def on_partition(self, labels: Ints, points: Sequence[PathPoint]) -> PathPoint:
        """The penalized fit on given blocks, at the levels among ``points`` that suit it best."""
        pairs = _pair_counts((self.sample.entity, self.sample.time), labels, int(labels.max()) + 1)
        descents = self._descents(labels, pairs, None, [(p.lam, p.gamma) for p in points])
        best = None
        for p, coef in zip(points, descents, strict=True):
            trial = self.point((p.lam, p.gamma, p.iterations, p.converged), labels, coef)
            if best is None or trial.criterion <= best.criterion + 1e-7:
                best = trial
        assert best is not None
        return best

    def point(self, stop: Stop, labels: Ints, coef: Floats) -> PathPoint:
        """Score block coefficients, beside the common coefficients and effects that fit best."""
        sample, (n, n_terms) = self.sample, self.sample.x.shape
        resid = sample.y - np.einsum("ip,ip->i", sample.x, coef.take(labels, axis=0))
        common = sample.z.T @ resid / n
        resid = self._effects.remove(resid - sample.z @ common)
        variance = max(float(resid @ resid) / n, _LEAST_VARIANCE)
        criterion = np.log(variance) + 2 * np.log(self.user_scale)
        criterion += np.log(n * n_terms) * np.log(n) / n * coef.size
        if len(coef) > 1 and coef.size + len(common) + self._effects.rank >= n:
            criterion = np.inf
        compact = labels.astype(np.min_scalar_type(len(coef)))  # a path keeps hundreds of these
        return PathPoint(*stop, compact, np.bincount(labels), coef, common, float(criterion))

    def _descents(
        self,
        labels: Ints,
        pairs: Floats,
        start: Floats | None,
        levels: Sequence[tuple[float, float]],
    ) -> Iterator[Floats]:
        """At each (λ, γ), the local minimum near ``start``, or else near least squares."""
        n_blocks = pairs.shape[1]
        if n_blocks == 1:
            yield from (np.zeros((1, len(self.metric))) for _ in levels)  # the pooled fit
            return
        gram, right = self._normal_equations(labels, n_blocks)
        if start is None:
            start = np.linalg.solve(gram, right).reshape(n_blocks, -1)
        pairs, square = pairs / self.loss_scale**2, self.metric.T @ self.metric
        for pair in levels:
            shapes = np.array([p.slope(at) for p, at in zip(self.penalties, pair, strict=True)])
            coef = start.copy()
            for _ in range(_ROUNDS):  # by local quadratic approximation
                if descent_step(gram, right, (pairs, shapes, square), coef):
                    break
            yield coef

    def _normal_equations(self, labels: Ints, n_blocks: int) -> tuple[Floats, Floats]:
        """X'X and X'y of the block design, net of the common terms and the effects."""
        x, z = self.sample.x, self.sample.z
        n_terms, size = x.shape[1], n_blocks * x.shape[1]
        columns = (labels[:, None] * n_terms + np.arange(n_terms)).ravel()

        def products(values: Floats) -> Floats:
            return np.asarray(np.bincount(columns, (x * values[:, None]).ravel(), size), float)

        own = np.column_stack([products(term) for term in x.T])
        if self._effects.rank:
            remove = self._effects.remove
            gram = np.array(
                [products(remove(term * (labels == b))) for b in range(n_blocks) for term in x.T]
            )
        else:
            gram = np.tile(own, n_blocks) * np.kron(np.eye(n_blocks), np.ones((n_terms, n_terms)))
        gram.flat[:: size + 1] += _RIDGE * (1.0 + own[np.arange(size), np.arange(size) % n_terms])
        for term in z.T:
            cross = products(term)
            gram -= np.outer(cross, cross) / len(x)
        return gram, products(self.sample.y)


def _pair_counts(cells: Sequence[Ints], labels: Ints, n_blocks: int) -> Floats:
    """(2, L, L): the pairs of cells in two blocks that share a period, and that share an entity."""
    pairs = np.empty((2, n_blocks, n_blocks))
    for side, lines in enumerate(cells[::-1]):
        counts = np.bincount(lines * n_blocks + labels, minlength=(lines.max() + 1) * n_blocks)
        table = counts.reshape(-1, n_blocks).astype(float)
        pairs[side] = table.T @ table
    return pairs
