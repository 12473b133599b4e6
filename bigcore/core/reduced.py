"""Solvers for what is left of the effects' normal equations once the largest set is removed.

The system is ``S = gram - cross.T @ cross``. It is singular, and any solution serves.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bigcore._util.typing import Floats, Ints

_SMALL = 400  # unknowns: a dense factor of this size costs less than looking for structure
_DIRECT = 4000  # a dense factor takes about a second and 130 MB
_INVERTIBLE = 8000  # the inverse, which only leverage needs, takes 0.5 GB
_BAND = 100
_SLICE, _PIVOTED = 128, 4000  # columns in one product, and in one factorization
_PRODUCTS = 3e7  # multiplications that forming a sparse S may cost
_RANK = 1e-10  # a level with less than this share of its dummy left is redundant
_TOLERANCE = 1e-13


class Dense:
    """Cholesky's factor with pivoting, which finds the exact rank."""

    def __init__(self, gram: Any, cross: Any) -> None:
        self._scale = 1 / np.sqrt(_diagonal(gram))
        cross = (
            cross.toarray() if 10 * cross.nnz > cross.shape[0] * cross.shape[1] else cross.tocsc()
        )
        matrix = gram.toarray()
        for part in _slices(len(matrix)):
            product = cross[:, part].T @ cross
            matrix[part] -= product.toarray() if sparse.issparse(product) else product
        matrix *= self._scale
        matrix *= self._scale[:, None]
        self._kept, self._factor = _cholesky(matrix)
        self.rank = len(self._kept)

    def solve(self, sums: Floats) -> Floats:
        found = np.zeros(sums.shape)
        if self.rank:
            scale = self._scale[self._kept, None]
            right = scale * sums[self._kept]
            found[self._kept] = scale * linalg.lapack.dpotrs(self._factor, right)[0]
        return found

    @cached_property
    def inverse(self) -> Floats:
        """A generalized inverse of S."""
        return _by_columns(self.solve, len(self._scale))


class Banded:
    """For a rolling panel, where a level meets only its neighbours. ``kept`` is in band order."""

    def __init__(self, matrix: Any, kept: Ints) -> None:
        self._size, self._kept, self.rank = matrix.shape[0], kept, len(kept)
        lower = sparse.tril(matrix[kept][:, kept]).tocoo()
        band = np.zeros((int((lower.row - lower.col).max()) + 1, len(kept)))
        band[lower.row - lower.col, lower.col] = lower.data
        self._factor = linalg.cholesky_banded(band, lower=True)

    def solve(self, sums: Floats) -> Floats:
        found = np.zeros(sums.shape)
        found[self._kept] = linalg.cho_solve_banded((self._factor, True), sums[self._kept])
        return found

    @cached_property
    def inverse(self) -> Floats:
        return _by_columns(self.solve, _invertible(self._size))


class Iterative:
    """Conjugate gradients, on all right-hand sides at once. S is never formed."""

    def __init__(self, gram: Any, cross: Any, rank: int) -> None:
        self._gram, self._cross, self.rank = gram, cross, rank

    def solve(self, sums: Floats, sizes: Floats) -> Floats:
        """``sizes`` are the norms of the columns being projected, which set their rounding."""
        scale = 1 / _diagonal(self._gram)[:, None]
        found, left = np.zeros(sums.shape), sums.copy()
        direction = scale * left
        error = np.einsum("ij,ij->j", left, direction)
        for _ in range(20 * len(sums)):
            live = error > (_TOLERANCE * sizes) ** 2
            if not live.any():
                return found
            image = self._gram @ direction - self._cross.T @ (self._cross @ direction)
            curvature = np.einsum("ij,ij->j", direction, image)
            step = np.divide(error, curvature, out=np.zeros(len(error)), where=live)
            found += step * direction
            left -= step * image
            previous, error = error, np.einsum("ij,ij->j", left, scale * left)
            direction *= np.divide(error, previous, out=np.zeros(len(error)), where=live)
            direction += scale * left
        raise ValueError(
            "The fixed effects could not be solved for: too few rows link their levels, or the "
            "weights differ too much. Absorb fewer or coarser effects."
        )

    @cached_property
    def inverse(self) -> Floats:
        _invertible(self._gram.shape[0])
        return Dense(self._gram, self._cross).inverse


def factorize(
    gram: Any, cross: Any, factors: list[Ints], plain: bool, spare: int = 0
) -> Dense | Banded | Iterative:
    """``factors`` holds the removed set's codes, then the others'. ``plain``: it has no slopes.

    ``spare`` counts the redundant columns among any that follow those sets' dummies.
    """
    size = gram.shape[0]
    if size <= _SMALL:
        return Dense(gram, cross)
    if plain and len(factors) == 2 and (np.diff(cross.indptr) ** 2.0).sum() <= _PRODUCTS:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        matrix = sparse.csr_matrix(gram - cross.T @ cross)
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        place, entries = np.argsort(order), matrix.tocoo()
        if np.abs(place[entries.row] - place[entries.col]).max(initial=0) <= _BAND:
            # One level in each connected set is redundant.
            sets = _connected(factors[1], factors[0])[order]
            kept = np.delete(order, np.unique(sets, return_index=True)[1])
            if len(kept):
                return Banded(matrix, kept)
    if size <= _DIRECT:
        return Dense(gram, cross)
    # Exact for two sets of effects. With more, a missed redundancy errs on the safe side.
    redundant = sum(
        max(int(_connected(codes, earlier).max()) + 1 for earlier in factors[:j])
        for j, codes in enumerate(factors[1:], 1)
    )
    return Iterative(gram, cross, size - redundant - spare)


def _diagonal(gram: Any) -> Floats:
    """With 1 for an empty column, which any scale suits."""
    values = gram.diagonal()
    return np.where(values > 0, values, 1.0)


def _connected(first: Ints, second: Ints) -> Ints:
    """The connected set of each level of ``first``, where rows link it to levels of ``second``."""
    from scipy.sparse.csgraph import connected_components

    size = int(first.max()) + 1
    total = size + int(second.max()) + 1
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second + size)), shape=(total, total))
    return np.asarray(connected_components(graph, directed=False)[1][:size])


def _slices(size: int) -> list[slice]:
    """Long work goes in slices, since LAPACK cannot see Ctrl-C."""
    return [slice(start, min(start + _SLICE, size)) for start in range(0, size, _SLICE)]


def _cholesky(matrix: Floats) -> tuple[Ints, Floats]:
    """The independent columns, in the order of the pivots, and their upper factor."""
    head = np.asfortranarray(matrix[:_PIVOTED, :_PIVOTED].T)
    # LAPACK takes the first pivot however small it is.
    empty = head.diagonal().max() <= _RANK
    factor, pivots, rank, _ = linalg.lapack.dpstrf(head, tol=_RANK, overwrite_a=True)
    kept = pivots[: 0 if empty else rank] - 1
    factor = np.asfortranarray(factor[: len(kept), : len(kept)])
    if len(matrix) <= _PIVOTED:
        return kept, factor
    side, rest = matrix[kept, _PIVOTED:], matrix[_PIVOTED:, _PIVOTED:]
    for part in _slices(len(rest)):
        side[:, part] = linalg.solve_triangular(factor, side[:, part], "T", check_finite=False)
    for part in _slices(len(rest)):
        rest[part] -= side[:, part].T @ side
    later, corner = _cholesky(rest)
    whole = np.zeros((len(kept) + len(later),) * 2, order="F")
    whole[: len(kept)], whole[len(kept) :, len(kept) :] = (
        np.hstack([factor, side[:, later]]),
        corner,
    )
    return np.append(kept, _PIVOTED + later), whole


def _by_columns(solve: Any, size: int) -> Floats:
    found = np.empty((size, size))
    for part in _slices(size):
        found[:, part] = solve(np.eye(size, part.stop - part.start, -part.start))
    return found


def _invertible(size: int) -> int:
    if size > _INVERTIBLE:
        raise ValueError(
            f"HC2, HC3 and prediction intervals need each row's leverage, which is out of reach "
            f"with {size:,} absorbed levels besides the largest set (the limit is "
            f"{_INVERTIBLE:,}). Use cov_type='HC1' or 'cluster', and predict()."
        )
    return size
