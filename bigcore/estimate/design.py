"""The design matrix of a partition, held sparse and factored."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample

# The covariance matrix is dense in the coefficients: 0.5 GB at this limit.
MAX_COEFFICIENTS = 8000
# Relative singular values below these are rounding: within a block, and after the effects.
_BLOCK_RANK = 1e-11
_JOINT_RANK = 1e-9
# Cross products lose this share of their digits at most; otherwise we factor the rows themselves.
_SAFE_EIGENVALUE = 1e-4
# The share of a combination that may lie in the null space and still be rounding.
LEAK = 1e-7
_CHUNK_CELLS = 1 << 20


class BlockDesign:
    """The columns ``[x in block 1, ..., x in block L, z]`` with the effects projected out.

    Each block's rows are replaced by an orthonormal basis, which makes the fit indifferent to
    the scale of the columns. The effects stay as a low-rank correction, so that no dense n x LP
    matrix exists. A second factor, ``_whitener``, makes the corrected basis orthonormal again.

    Attributes
    ----------
    root
        ``root @ root.T`` is a generalized inverse of the cross products of the design.
    null
        An orthonormal basis of the coefficient changes that leave the fit as it is, in units
        where coefficient j is multiplied by ``units[j]``.
    identified
        Whether the data determine each coefficient.
    rank
        The number of free parameters, effects included.
    """

    def __init__(self, panel: Sample, labels: Ints, levels: bool = False) -> None:
        self.panel = panel
        self.levels = levels and bool(panel.absorbed)
        self.labels = labels
        self.sizes = np.bincount(labels)
        self.n_blocks = len(self.sizes)
        self.n_varying = self.n_blocks * panel.x.shape[1]
        if self.n_varying + panel.z.shape[1] > MAX_COEFFICIENTS:
            raise ValueError(
                f"{self.n_blocks:,} blocks of {panel.x.shape[1]} terms make more than the "
                f"{MAX_COEFFICIENTS:,} coefficients that a result can hold. Use fewer blocks: "
                "larger lambdas and gammas fuse more cells."
            )
        self.effects = Effects(panel)
        self._orthonormalize_blocks()
        self._absorb_effects()
        self._orthogonal = self.effects.rank == 0 and panel.z.shape[1] == 0
        self._whitener, lost = self._whiten()
        self.root: Floats = dense(self._transform @ self._whitener)
        self.rank: int = self.root.shape[1] + self.effects.rank
        if lost.shape[1]:
            joint = linalg.qr(self.units[:, None] * (self._transform @ lost), mode="economic")[0]
            self.null: Any = sparse.hstack([self.null, sparse.csr_array(joint)], format="csr")
        weight = np.asarray(self.null.multiply(self.null).sum(axis=1)).ravel()
        self.identified: Bools = weight < LEAK**2

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """A least-squares solution and its residuals."""
        weights = np.zeros(self._basis.shape[1])
        resid = self.effects.remove(y)
        # The second pass recovers the digits that a large mean or the cross products cost.
        for _ in range(2):
            # What rounding left of the effects would be magnified by a nearly absorbed column.
            resid = self.effects.remove(resid)
            step = self._whitener @ (self._whitener.T @ (self._basis.T @ resid))
            weights += step
            resid = self.effects.remove(resid - self._basis @ step)
        return self._transform @ weights, resid

    def apply(self, coef: Floats, x: Floats, z: Floats, labels: Ints) -> Floats:
        """``x'β + z'θ`` for rows in the given blocks, without the effects."""
        by_block = coef[: self.n_varying].reshape(self.n_blocks, -1)
        return np.einsum("ij,ij->i", x, by_block[labels]) + z @ coef[self.n_varying :]

    def estimable(self, combinations: Floats) -> Bools:
        """Whether the data determine each row's combination of the coefficients."""
        loose = np.where(self.identified, 0.0, combinations / self.units)
        leak = np.linalg.norm(self.null.T @ loose.T, axis=0)
        return leak <= LEAK * np.linalg.norm(loose, axis=1)

    def scores(self, weights: Floats, groups: Ints | None = None) -> Iterator[Any]:
        """Weighted sums of the whitened rows by group (or row by row), a few groups at a time."""
        for chunk in self._sums(weights, groups):
            yield chunk if self._orthogonal else chunk @ self._whitener

    def leverage(self) -> Floats:
        """The diagonal of the hat matrix, effects included."""
        ones = np.ones(self.panel.nobs)
        own = [np.asarray((rows * rows).sum(axis=1)).ravel() for rows in self.scores(ones)]
        return np.concatenate(own) + self.effects.leverage()

    def _orthonormalize_blocks(self) -> None:
        x, z = self.panel.x, self.panel.z
        n, p = x.shape
        order = np.argsort(self.labels, kind="stable")
        parts: list[tuple[Any, Floats, int]] = [
            (rows, x, 0) for rows in np.split(order, np.cumsum(self.sizes)[:-1])
        ]
        if z.shape[1]:
            parts.append((slice(None), z, p))
        width = p + z.shape[1]
        values = np.zeros((n, width))
        columns = np.zeros((n, width), dtype=np.int32)
        transforms, nulls, units = [], [], []
        total = 0
        for rows, source, first in parts:
            basis, transform, null, unit = _orthonormalize(source[rows])
            rank = basis.shape[1]
            values[rows, first : first + rank] = basis
            columns[rows, first : first + rank] = np.arange(total, total + rank)
            total += rank
            transforms.append(transform)
            nulls.append(null)
            units.append(unit)
        self._basis = _rows_of_equal_length(values, columns, total)
        self._basis.eliminate_zeros()
        self._transform = _block_diagonal(transforms)
        self.null = _block_diagonal(nulls)
        self.units: Floats = np.concatenate(units)

    def _absorb_effects(self) -> None:
        """Find ``_dummies @ _absorbed``, the part of the basis that the effects explain."""
        panel, width = self.panel, self._basis.shape[1]
        if self.effects.rank == 0:
            return
        total = panel.n_entities + panel.n_periods
        sides = [(panel.entity, panel.absorbed.entity)]
        sides.append((panel.time + panel.n_entities, panel.absorbed.time))
        codes = np.column_stack([side for side, present in sides if present])
        self._dummies = _rows_of_equal_length(np.ones(codes.shape), codes, total)
        self._absorbed = np.empty((total, width))
        for j in range(width):
            column = self._basis @ np.eye(1, width, j)[0]
            self._absorbed[:, j] = np.concatenate(self.effects.solve(column))

    def _whiten(self) -> tuple[Any, Floats]:
        """The whitening factor, and the directions of the basis that the fit cannot see."""
        width = self._basis.shape[1]
        if self._orthogonal:
            return sparse.csr_array(sparse.identity(width)), np.empty((width, 0))
        gram = dense(self._basis.T @ self._basis)
        if self.effects.rank:
            gram -= (self._basis.T @ self._dummies) @ self._absorbed
        values, vectors = linalg.eigh(gram)
        if values[0] > _SAFE_EIGENVALUE:
            return vectors / np.sqrt(values), np.empty((width, 0))
        triangle = np.zeros((width, width))
        for rows in self._sums(np.ones(self.panel.nobs), None):
            triangle = linalg.qr(np.vstack([triangle, dense(rows)]), mode="r")[0][:width]
        _, singular, right = linalg.svd(triangle)
        kept = singular > _JOINT_RANK
        return right[kept].T / singular[kept], right[~kept].T

    def _sums(self, weights: Floats, groups: Ints | None) -> Iterator[Any]:
        n, width = self._basis.shape
        rows = np.arange(n)
        adder = sparse.csr_array((weights, (rows if groups is None else groups, rows)))
        step = n if self._orthogonal else max(_CHUNK_CELLS // width, width)
        for start in range(0, adder.shape[0], step):
            part = adder[start : start + step]
            sums = part @ self._basis
            if self.effects.rank:
                sums = sums.toarray() - (part @ self._dummies) @ self._absorbed
            yield sums


def _orthonormalize(x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """An orthonormal basis ``x @ transform``, that transform, the null space and its units."""
    units = np.sqrt(np.einsum("ij,ij->j", x, x))
    units[units == 0] = 1.0
    left, singular, right = np.linalg.svd(x / units, full_matrices=len(x) < x.shape[1])
    rank = int((singular > _BLOCK_RANK).sum())
    transform = right[:rank].T / singular[:rank] / units[:, None]
    return left[:, :rank], transform, right[rank:].T, units


def _rows_of_equal_length(values: Floats, columns: Ints, width: int) -> Any:
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


def _block_diagonal(parts: list[Floats]) -> Any:
    """Unlike SciPy's own, this takes parts with no columns in every release we support."""
    widths = np.array([part.shape[1] for part in parts])
    heights = [len(part) for part in parts]
    offsets = np.cumsum(widths) - widths
    columns = [
        np.tile(np.arange(w) + o, h) for w, o, h in zip(widths, offsets, heights, strict=True)
    ]
    starts = np.concatenate([[0], np.cumsum(np.repeat(widths, heights))])
    values = np.concatenate([part.ravel() for part in parts])
    shape = (sum(heights), max(int(widths.sum()), 1))
    return sparse.csr_array((values, np.concatenate(columns), starts), shape=shape)


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
