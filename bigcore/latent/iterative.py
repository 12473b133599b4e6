"""Effects and shocks too many to solve for exactly, by conjugate gradients."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from bigcore._util.typing import Floats
from bigcore.latent import whitening
from bigcore.latent.law import MEAN_SD, Shock
from bigcore.latent.rows import Rows, dummies
from bigcore.latent.whitening import Columns, Filter

_MOST_ITERATIONS = 60


class Exact(NamedTuple):
    """The other columns, their prior precision, and the Cholesky factor of their posterior's."""

    columns: Columns
    prior: Floats
    factor: Floats


class SparseEffects(NamedTuple):
    """A sparse design, and its coefficients' prior precisions."""

    matrix: Any
    prior: Floats

    def log_det(self, through: Filter) -> float:
        """What they add to the log-determinant, from the innovations' precisions alone.

        That is exact for period effects in a panel with no entity terms, and close otherwise.
        """
        return float(np.log1p(through.ar[:, 0] ** 2 @ self.matrix.power(2) / self.prior).sum())


def sparse_effects(rows: Rows, shocks: tuple[Shock, ...]) -> SparseEffects | None:
    """What `Rows.solved` leaves, and these shocks to the level, taken as independent."""
    rest = rows.solved[2]
    parts = [] if rest is None else [(rest, MEAN_SD**-2)]
    if shocks:
        parts.append((dummies(rows.time, rows.n_periods), 1 / shocks[0].variance))
    if not parts:
        return None
    matrix = parts[0][0] if len(parts) == 1 else sparse.hstack([m for m, _ in parts], format="csr")
    return SparseEffects(matrix, np.concatenate([np.full(m.shape[1], prior) for m, prior in parts]))


class IterativeSolver:
    """The normal equations of the exact columns and the sparse effects together."""

    def __init__(self, through: Filter, lower: Floats, exact: Exact, many: SparseEffects) -> None:
        self._through, self._lower, self._exact = through, lower, exact
        self._many, self._transposed = many, many.matrix.T
        weights = whitening.transposed(through.ar**2, np.ones(len(through.ar)))
        self._diagonal = self._transposed.power(2) @ weights + many.prior
        self._weight = float(weights.mean())

    def solve(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        """Both sets of coefficients, starting from the last that these rows had."""
        split, count = len(theta), len(self._diagonal)
        found = np.concatenate([theta, rows.memory.get(count, np.zeros(count))])
        if count in rows.memory:  # the other coefficients must first fit in with them
            found[:split] -= self._exactly(self._apply(found, rows.y)[:split])
        left, direction, before = -self._apply(found, rows.y), np.zeros(len(found)), 1.0
        for _ in range(_MOST_ITERATIONS):
            step = np.concatenate([self._exactly(left[:split]), self._roughly(rows, left[split:])])
            size = float(left @ step)
            if size < 0.01 + 1e-6 * rows.nobs:  # twice the log-likelihood left to gain
                break
            direction, before = step + size / before * direction, size
            image = self._apply(direction, 0.0)
            length = size / (direction @ image)
            found, left = found + length * direction, left - length * image
        rows.memory[count] = found[split:]
        return found[:split], found[split:]

    def _exactly(self, values: Floats) -> Floats:
        return linalg.lapack.dpotrs(self._exact.factor, values, lower=1)[0]

    def _roughly(self, rows: Rows, values: Floats) -> Floats:
        if rows.period_band is None or rows.period_band.shape[1] != len(values):
            return values / self._diagonal
        return linalg.lapack.dpbtrs(rows.period_band, values, lower=1)[0] / self._weight

    def _apply(self, values: Floats, y: Floats | float) -> Floats:
        (columns, prior, _), many = self._exact, self._many
        theta, rest = np.split(values, [len(prior)])
        fitted = columns.times(theta) + many.matrix @ rest - y
        innovations = whitening.smooth(self._through, self._lower, fitted).innovations
        weighted = whitening.transposed(self._through.ar, innovations)
        sums = np.bincount(columns.place.ravel(), (columns.value * weighted[:, None]).ravel())[:-1]
        return np.concatenate(
            [sums + prior @ theta, self._transposed @ weighted + many.prior * rest]
        )
