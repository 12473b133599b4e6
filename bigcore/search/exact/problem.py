"""A sample freed of its units, row order and names, and quick least squares on its partitions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Effects, fixed_width
from bigcore.core.sample import Sample

# Holds a coefficient that its block's rows do not determine, and moves no other.
_RIDGE = 1e-11
# Sums of squares closer than this, per observation, are tied. The pooled fit's is 1.
TIE = 1e-10


@dataclass(frozen=True, eq=False)
class Trial:
    """A partition with its least-squares fit."""

    labels: Ints  # (n,)
    coef: Floats  # (L, W)
    target: Floats  # (n,): y net of the common terms and the effects, as fitted here
    ssr: float
    shortfall: int  # the rows that blocks lack of the least size

    def beats(self, other: "Trial") -> bool:
        margin = TIE * len(self.labels)
        return (self.shortfall, self.ssr + margin) < (other.shortfall, other.ssr)


class Problem:
    """Rows run by entity and then by period. ``order`` gives their places in the input.

    ``x`` holds the W terms that vary by block, with a constant if blocks have levels. It is
    whitened, and ``y`` is the scaled pooled residual. Neither changes which partition is best.
    """

    def __init__(self, sample: Sample, n_blocks: int, min_size: int, levels: bool) -> None:
        self.n_blocks, self.min_size = n_blocks, min_size
        self.order, self.sample = _in_data_order(sample)
        sample, n = self.sample, sample.nobs
        self.weights = np.ones(n) if sample.weights is None else sample.weights
        self._effects = effects = Effects(sample)
        x = np.hstack([sample.x, np.ones((n, int(levels and bool(sample.absorbed))))])
        self.x = np.ascontiguousarray(self._orthonormal(x) * np.sqrt(n))
        self._z = self._orthonormal(effects.remove(sample.z))
        pooled = self._orthonormal(effects.remove(np.hstack([sample.x, sample.z])))
        y = sample.y
        for _ in range(2):  # the second pass clears what a large level left in the first
            y = effects.remove(y - pooled @ (pooled.T @ (self.weights * effects.remove(y))))
        self._y = y / (np.sqrt(self.weights @ y**2 / n) or 1.0)
        self._weighted = self.weights[:, None] * np.column_stack([self.x, self._z, self._y])
        if effects.rank:
            self._dummies = sparse.csr_array(effects.dummies.multiply(self.weights[:, None]).T)

    @property
    def fit_cost(self) -> float:
        """Roughly the microseconds that `fit` takes. It is a count, so that results repeat."""
        size, absorbed = self.n_blocks * self.x.shape[1], self._effects.rank
        per_row = self.x.shape[1] * (self._weighted.shape[1] + 20 * bool(absorbed)) + 20
        return (
            150 * (1 + bool(absorbed))
            + 1e-3 * len(self.x) * per_row
            + 1e-4 * size**2 * (size + absorbed)
        )

    def fit(self, labels: Ints) -> Trial:
        """Weighted least squares on a partition, whose blocks may be too small or empty."""
        n_blocks, width = self.n_blocks, self.x.shape[1]
        design = fixed_width(self.x, labels[:, None] * width + np.arange(width), n_blocks * width)
        products = design.T @ self._weighted
        own, cross = products[:, :width].reshape(n_blocks, width, width), products[:, width:-1]
        gram, blocks = -cross @ cross.T, np.arange(n_blocks)
        gram.reshape(n_blocks, width, n_blocks, width)[blocks, :, blocks] += own
        squares = np.einsum("bpp->bp", own).ravel()
        if self._effects.rank:
            sums = (self._dummies @ design).toarray()
            absorbed = self._effects.from_sums(sums, np.sqrt(squares))
            gram -= sums.T @ absorbed
        gram.flat[:: n_blocks * width + 1] += _RIDGE * (1 + squares)
        coef = np.linalg.solve(gram, products[:, -1])
        target = self._y + self._z @ (cross.T @ coef)
        if self._effects.rank:
            target += self._effects.dummies @ (absorbed @ coef)
        resid = target - design @ coef
        shortfall = np.maximum(self.min_size - np.bincount(labels, minlength=n_blocks), 0).sum()
        ssr = float(self.weights @ resid**2)
        return Trial(labels, coef.reshape(n_blocks, width), target, ssr, int(shortfall))

    def shaken(self, trial: Trial, rng: np.random.Generator, reach: float) -> Trial:
        """The same with its common coefficients moved at random, by up to ``reach`` errors."""
        step = rng.normal(size=self._z.shape[1]) * rng.uniform(0, reach)
        size = np.sqrt(len(self.x) / max(self._z.shape[1], 1))
        return replace(trial, target=trial.target + self._z @ (size * step))

    def _orthonormal(self, columns: Floats) -> Floats:
        """A basis of the same span, orthonormal under the weights."""
        if not columns.shape[1]:
            return columns
        root = np.sqrt(self.weights)[:, None]
        return np.asarray(np.linalg.qr(root * columns)[0] / root)


def _in_data_order(sample: Sample) -> tuple[Ints, Sample]:
    """The same bits, however the rows came and whatever the entities and groups are called."""
    order = np.lexsort((sample.time, sample.entity))
    entity, y, time = sample.entity[order], sample.y[order], sample.time[order]
    keys = [y, y * time, time, *sample.x[order].T, *sample.z[order].T]
    rank = np.argsort(np.lexsort([np.bincount(entity, key) for key in keys[::-1]]))
    order = order[np.argsort(rank[entity], kind="stable")]
    sample = replace(sample, entity=rank[sample.entity]).at(order)
    groups = tuple(by_first_appearance(codes) for codes in sample.absorbed.groups)
    weights = None if sample.weights is None else sample.weights / sample.weights.mean()
    return order, replace(sample, absorbed=replace(sample.absorbed, groups=groups), weights=weights)


def by_first_appearance(codes: Ints) -> Ints:
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]
