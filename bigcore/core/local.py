"""A separate small regression for every level of some codes, all solved at once."""

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.core.rounding import inherited

# A column with less than this share of its size left within a level adds nothing there.
_RANK = 1e-9


def gram_schmidt(
    codes: Ints, basis: Floats, weights: Floats, spans: Floats, errors: Floats | None = None
) -> tuple[Floats, Floats]:
    """Make the columns orthonormal within every level, in place.

    Returns each column's shares of the earlier ones, (K, K, levels), and its remaining length,
    (levels, K). That is infinite where it is rounding against ``spans``, the columns' sizes,
    or by the rule of `bigcore.core.rounding`, given the ``errors`` of each value.
    """
    size, width = int(codes.max()) + 1, basis.shape[1]

    def inner(a: Floats, b: Floats) -> Floats:
        return np.asarray(np.bincount(codes, weights * a * b, size), dtype=float)

    shares, lengths = np.zeros((width, width, size)), np.empty((size, width))
    unit = np.sqrt(np.bincount(codes, weights, size))
    noise = None
    if errors is not None and errors.any():
        noise = np.sqrt([inner(error, error) for error in errors.T])
        made = np.zeros(shares.shape)  # each orthonormal column, as a combination of those given
    for k, column in enumerate(basis.T):
        for j in [*range(k)] * 2:  # the second pass restores orthogonality
            share = inner(basis[:, j], column)
            column -= share[codes] * basis[:, j]
            shares[k, j] += share
        length = np.sqrt(inner(column, column))
        length[length <= _RANK * spans[..., k] * unit] = np.inf
        if noise is not None:
            made[k, k] = 1.0
            made[k] -= np.einsum("jl,jil->il", shares[k, :k], made[:k])
            length[length <= inherited(made[k], noise)] = np.inf
            made[k] /= length
        lengths[:, k] = length
        column /= length[codes]
    return shares, lengths


class LocalBasis:
    """The weighted QR decomposition of each level's rows.

    ``raw`` holds the columns as they were before any projection, which sets their rounding.
    ``errors`` holds that of their storage, as ``sample.rounding.of(sample.x)`` does.

    Attributes
    ----------
    basis
        Q, (n, K). A column is zero in a level where the earlier ones span it.
    triangle
        R, (levels, K, K), with a zero row for such a column.
    kept
        Which columns are not such, (levels, K).
    """

    def __init__(
        self,
        codes: Ints,
        columns: Floats,
        weights: Floats | None,
        raw: Floats | None = None,
        errors: Floats | None = None,
    ) -> None:
        self._codes = codes
        self._weights = np.ones(len(codes)) if weights is None else weights
        counts = np.bincount(codes)
        squares = [np.bincount(codes, v * v) for v in (columns if raw is None else raw).T]
        spans = np.sqrt(np.reshape(squares, (-1, len(counts))) / counts).T
        self.basis = np.array(columns, dtype=float, order="F")
        shares, lengths = gram_schmidt(codes, self.basis, self._weights, spans, errors)
        self.kept = np.isfinite(lengths)
        self.triangle = shares.transpose(2, 1, 0).copy()
        diagonal = np.arange(columns.shape[1])
        self.triangle[:, diagonal, diagonal] = np.where(self.kept, lengths, 0.0)

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """A vector's coordinates in each level's basis, (levels, K), and its residual."""
        coordinates, resid = np.zeros(self.kept.shape), values.copy()
        for k, column in enumerate(self.basis.T):
            coordinates[:, k] = np.bincount(self._codes, self._weights * column * resid)
            resid -= coordinates[self._codes, k] * column
        return coordinates, resid
