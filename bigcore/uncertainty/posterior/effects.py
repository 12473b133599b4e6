"""The posterior precision of the effects and shocks that entities share, as a factor RR'.

It is B - C'C. B holds the prior and the filtered dummies, and links only neighbouring periods.
C has a row for each coefficient that an entity has of its own. With few of those, Woodbury's
formula makes the cost linear in the periods.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bigcore._util.typing import Floats
from bigcore.latent import design, whitening
from bigcore.latent.law import Shock
from bigcore.latent.likelihood import JITTER, cholesky
from bigcore.latent.whitening import Columns, Filter

# Up to this many columns, a dense factor takes less time than setting up the band.
MOST_DENSE = 300


class DenseRoot:
    def __init__(
        self, through: Filter, columns: Columns, width: int, shocks: Sequence[Shock], n_periods: int
    ) -> None:
        sums = whitening.sums_of(through, columns, width)[0]
        self.cross = sums.cross.reshape(-1, width)
        sums.gram.flat[:: width + 1] *= 1 + JITTER
        prior = design.effect_prior(width, shocks, n_periods)
        self._factor = cholesky(sums.gram - self.cross.T @ self.cross + design.dense(prior))

    def whiten(self, values: Floats) -> Floats:
        """R⁻¹ times a matrix."""
        return lapack.dtrtrs(self._factor, values, lower=1)[0]

    def colour(self, values: Floats) -> Floats:
        """R'⁻¹ times a vector."""
        return lapack.dtrtrs(self._factor, values, lower=1, trans=1)[0]


class BandedRoot:
    """R = L(I - UU')^½, where B = LL' and U = L⁻¹C'."""

    def __init__(
        self, through: Filter, columns: Columns, width: int, shocks: Sequence[Shock], n_periods: int
    ) -> None:
        (n, count), k = columns.place.shape, through.own.shape[1]
        place, value = columns.place.ravel(), columns.value.ravel()
        dummies = sparse.csr_array((value, place, count * np.arange(n + 1)), shape=(n, width))
        lags = [through.ar[lag:, lag] for lag in range(3)]
        filtered = sparse.diags(lags, [0, -1, -2], format="csr") @ dummies
        gram = filtered.T @ filtered
        main, below = design.effect_prior(width, shocks, n_periods)
        main = main + JITTER * gram.diagonal()
        gram = sparse.csr_matrix(gram + sparse.diags([below[:-1], main, below[:-1]], [-1, 0, 1]))
        self._order = reverse_cuthill_mckee(gram, symmetric_mode=True)
        self._back, entries = np.argsort(self._order), sparse.tril(gram, format="coo")
        first, second = np.sort([self._back[entries.row], self._back[entries.col]], axis=0)
        band = np.zeros(((second - first).max() + 1, width), order="F")
        band[second - first, first] = entries.data
        self._band = linalg.cholesky_banded(band, lower=True)

        n_entities = len(through.starts) - 1
        entity = np.repeat(np.arange(n_entities), np.diff(through.starts))
        pulls = whitening.pulls(through, whitening.factors(through), entity)
        keys = (entity[:, None] * width + columns.place).ravel()
        self.cross = np.empty((n_entities * k, width))
        for a in range(k):
            weights = (pulls[:, a, None] * columns.value).ravel()
            self.cross[a::k] = np.bincount(keys, weights, n_entities * width).reshape(-1, width)
        own = self._forward(self.cross.T) if k else self.cross.T
        values, vectors = np.linalg.eigh(own.T @ own)
        # (I - UU')^-½ is I + V diag(stretch) V', for V = U times the eigenvectors of U'U.
        root = np.sqrt(np.maximum(1 - values, JITTER))
        self._vectors, self._stretch = own @ vectors, 1 / (root * (1 + root))

    def whiten(self, values: Floats) -> Floats:
        return self._stretched(self._forward(values))

    def colour(self, values: Floats) -> Floats:
        stretched = self._stretched(values[:, None])
        return lapack.dtbtrs(self._band, stretched, uplo="L", trans="T")[0][self._back, 0]

    def _forward(self, values: Floats) -> Floats:
        return lapack.dtbtrs(self._band, values[self._order], uplo="L")[0]

    def _stretched(self, values: Floats) -> Floats:
        return values + self._vectors @ (self._stretch[:, None] * (self._vectors.T @ values))


def root_of(
    through: Filter, columns: Columns, width: int, shocks: Sequence[Shock], n_periods: int
) -> DenseRoot | BandedRoot:
    few_own = (len(through.starts) - 1) * through.own.shape[1] < width
    kind = BandedRoot if width > MOST_DENSE and few_own else DenseRoot
    return kind(through, columns, width, shocks, n_periods)
