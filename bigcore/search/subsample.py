"""Large panels: search a sample of the rows and columns, then assign the rest to its patterns."""

from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.search.candidates import Candidate, Pool
from bigcore.search.codes import distinct_rows
from bigcore.search.patterns import Misfit, losses, mirrored, row_costs

_MOST_PATTERNS = 48
# Moderately heavy tails, so that one outlier does not decide where a line goes.
_NU = 6.0


class Subsample:
    """Some rows and columns of a standardized grid, themselves fit to be searched."""

    def __init__(self, whole: Grid, rows: Ints, cols: Ints) -> None:
        seen = whole.observed[np.ix_(rows, cols)] > 0
        self.rows, self.cols = rows[seen.any(axis=1)], cols[seen.any(axis=0)]
        self._raw = raw = whole.subset(self.rows, self.cols)
        # y and z must again be free of the effects, and z orthonormal. x keeps its basis.
        y, z = raw.effects.remove(raw.long.y), raw.effects.remove(raw.long.z)
        if z.shape[1]:
            vectors, values, _ = np.linalg.svd(z, full_matrices=False)
            z = vectors[:, values > 1e-7 * np.sqrt(raw.nobs)]
            y = y - z @ (z.T @ y)
        self.grid = replace(raw, y=raw.scatter(y), z=raw.scatter(z.T * np.sqrt(raw.nobs)))

    def restrict(self, labels: Ints) -> Ints:
        return labels[np.ix_(self.rows, self.cols)]

    def extend(self, found: Candidate, pool: Pool) -> Candidate:
        """Carry a partition of the sample to the whole grid of ``pool``, and score it there."""
        whole, raw = pool.grid, self._raw
        left = raw.gather(raw.y - np.einsum("pit,itp->it", raw.x, found.coef[found.labels]))
        common = np.linalg.lstsq(raw.effects.remove(raw.long.z), left, rcond=1e-9)[0]
        _, col_effects = raw.effects.solve(left - raw.long.z @ common)
        deviation = (whole.y - np.tensordot(common, whole.z, 1))[:, :, None] - np.tensordot(
            whole.x, found.coef, (0, 1)
        )
        precision = whole.observed / (np.sqrt(np.mean(raw.gather(found.resid) ** 2)) + 1e-7)

        labels = found.labels
        part = deviation.take(self.cols, axis=1) - col_effects[:, None]
        weights = precision.take(self.cols, axis=1)
        if len(self.rows) < len(whole.y):
            labels = _assign(Misfit(part, weights, _NU, 0.0, 1.0, whole.row_effects), labels)
        if len(self.cols) < whole.y.shape[1]:
            if whole.row_effects:
                own = np.take_along_axis(part, labels[:, :, None], 2)[:, :, 0]
                effects = (own * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
                deviation -= effects[:, None, None]
            misfit = Misfit(
                mirrored(deviation), mirrored(precision), _NU, 0.0, 1.0, whole.col_effects
            )
            labels = _assign(misfit, mirrored(labels)).T
        # The sample's coefficients make the first labels, since these patterns may be rough.
        rough = pool.fitted(np.ascontiguousarray(labels), found.coef)
        return pool.score(pool.relabel(replace(rough, form=found.form), found.form))


def _assign(misfit: Misfit, labels: Ints) -> Ints:
    """Give each row the best of the commonest rows of ``labels``."""
    groups, firsts = distinct_rows(labels)
    counts = np.bincount(groups[groups >= 0])
    common = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    patterns = labels[firsts[common]]
    cost = row_costs(misfit, losses(misfit), patterns) - np.log(counts[common])
    return patterns[cost.argmin(axis=1)]


def draw(
    whole: Grid, shape: tuple[int, int], rng: np.random.Generator, resid: Floats | None
) -> Subsample:
    """A sample of this shape. Given residuals, a quarter of it is the lines that fit worst."""
    picked = []
    for axis, size in enumerate(shape):
        counts = whole.observed.sum(axis=1 - axis)
        # Lines with more observations say more, so they are likelier to be drawn.
        keys = rng.exponential(size=len(counts)) / counts
        if resid is not None and size < len(counts):
            squares = (resid**2).sum(axis=1 - axis)
            excess = (squares - counts * squares.sum() / counts.sum()) / np.sqrt(counts)
            keys[np.argsort(-excess, kind="stable")[: size // 4]] = -1.0
        picked.append(np.sort(np.argsort(keys, kind="stable")[:size]))
    rows, cols = picked
    if not whole.observed[np.ix_(rows, cols)].any():  # a very sparse grid
        cols = np.flatnonzero(whole.observed[rows].any(axis=0))[: shape[1]]
    return Subsample(whole, rows, cols)
