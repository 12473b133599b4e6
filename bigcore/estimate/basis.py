"""An orthonormal basis for columns that differ by block, held sparse and factored."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bigcore._util.typing import Floats, Ints
from bigcore.core import rounding
from bigcore.core.effects import Effects, fixed_width
from bigcore.core.sample import Sample

# Relative singular values below these are rounding: within a block, and after the effects.
_BLOCK_RANK = 1e-11
JOINT_RANK = 1e-9
# Cross products lose this share of their digits at most; otherwise we factor the rows themselves.
_SAFE_EIGENVALUE = 1e-4
_CHUNK_CELLS = 1 << 20


class Basis:
    """The columns ``[x in block 1, ..., x in block L, z, levels]``, net of the effects.

    Rows are scaled by the roots of their weights. Each block's rows are replaced by an
    orthonormal basis, ``columns``, which makes the fit indifferent to units. The effects stay as
    a low-rank correction, so that no dense n x LP matrix exists. A second factor, ``whitener``,
    makes the corrected basis orthonormal again.

    With a ``centre``, x is measured from it and each block but the first has a level. Where blocks
    share coefficients, ``tied`` holds the free ones' columns and the matrix that expands them.

    Attributes
    ----------
    transform
        Takes weights on ``columns`` to coefficients.
    errors
        The norm of the rounding errors in each coefficient's column.
    absorbed
        The coefficients of ``columns`` on the effects' dummies.
    null, lost
        What the fit cannot see. ``null`` holds such changes of one block's coefficients, in
        units where coefficient j is multiplied by ``units[j]``. ``lost`` holds the other ones,
        as weights on ``columns``.
    """

    def __init__(
        self,
        panel: Sample,
        labels: Ints,
        effects: Effects,
        centre: Floats | None,
        tied: tuple[Floats, Floats] | None = None,
    ):
        self.effects = effects
        self.scale: Floats = np.ones(panel.nobs) if panel.weights is None else panel.weights**0.5
        self.errors = _column_errors(panel, labels, centre is not None)
        if tied is None:
            self._orthonormalize_blocks(panel, labels, centre)
        else:
            self._orthonormalize_tied(*tied)
        self.width: int = self.columns.shape[1]
        self.orthogonal = effects.rank == 0 and panel.z.shape[1] == 0
        self._dummies = None
        if effects.rank:
            self._dummies = effects.dummies
            if panel.weights is not None:
                self._dummies = _adder(self.scale, None) @ effects.dummies
            self._sums = dense(self._dummies.T @ self.columns)
            self.absorbed = effects.from_sums(self._sums, np.ones(self.width))
        self.whitener, self.lost = self._whiten()
        joint = panel.rounding and not self.orthogonal
        if joint and (turns := rounding.split(self.transform @ self.whitener, self.errors)):
            self.whitener, lost = (self.whitener @ turn for turn in turns)
            self.lost = np.hstack([self.lost, lost])

    def remove(self, scaled: Floats) -> Floats:
        """Take the effects out of a vector whose rows are scaled as the columns' are."""
        return self.scale * self.effects.remove(scaled / self.scale)

    def scores(self, weights: Floats, groups: Ints | None, step: int = 0) -> Iterator[Any]:
        """Weighted sums of the orthonormal rows by group (or row by row), ``step`` at a time."""
        for chunk in self._chunks(weights, groups, step or self.step):
            yield chunk if self.orthogonal else chunk @ self.whitener

    @property
    def step(self) -> int:
        if self.orthogonal:
            return len(self.scale)
        return max(_CHUNK_CELLS // max(self.width, 1), self.width)

    def _orthonormalize_blocks(self, panel: Sample, labels: Ints, centre: Floats | None) -> None:
        (n, p), q = panel.x.shape, panel.z.shape[1]
        sizes = np.bincount(labels)
        levels = centre is not None
        values = np.zeros((n, p + levels + q))
        columns = np.zeros(values.shape, dtype=np.int32)
        transforms, nulls, places = [], [], []
        self.units = np.ones(len(sizes) * p + q + levels * (len(sizes) - 1))
        blocks: list[Any] = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
        total = 0
        blocks.append(slice(None))  # the common terms
        for block, rows in enumerate(blocks):
            first, place = 0, block * p + np.arange(p)
            if block == len(sizes):
                source, first, place = panel.z, p + levels, block * p + np.arange(q)
            elif centre is None:
                source = panel.x[rows]
            else:
                source = panel.x[rows] - centre
                if block:
                    source = np.column_stack([source, np.ones(len(source))])
                    place = np.append(place, len(sizes) * p + q + block - 1)
            if not len(place):
                continue
            if panel.weights is not None:
                source = source * self.scale[rows, None]
            basis, transform, null, self.units[place] = _orthonormalize(source, self.errors[place])
            rank = basis.shape[1]
            values[rows, first : first + rank] = basis
            columns[rows, first : first + rank] = np.arange(total, total + rank)
            total += rank
            transforms.append(transform)
            nulls.append(null)
            places.append(place)
        if not total:
            values, columns = values[:, :0], columns[:, :0]
        self.columns = fixed_width(values, columns, total)
        self.columns.eliminate_zeros()
        self.transform = _scatter(transforms, places, len(self.units))
        self.null = _scatter(nulls, places, len(self.units))

    def _orthonormalize_tied(self, columns: Floats, expand: Floats) -> None:
        errors = rounding.inherited(expand, self.errors[:, None])
        basis, transform, null, units = _orthonormalize(columns * self.scale[:, None], errors)
        self.columns = sparse.csr_array(basis)
        self.transform, self.null = (sparse.csr_array(expand @ m) for m in (transform, null))
        self.units = np.where(expand.any(axis=1), expand @ units, 1.0)

    def _whiten(self) -> tuple[Any, Floats]:
        width = self.width
        if not width:
            return np.empty((0, 0)), np.empty((0, 0))
        if self.orthogonal:
            return sparse.csr_array(sparse.identity(width)), np.empty((width, 0))
        gram = dense(self.columns.T @ self.columns)
        if self.effects.rank:
            gram -= self._sums.T @ self.absorbed
        values, vectors = linalg.eigh(gram)
        if values[0] > _SAFE_EIGENVALUE:
            return vectors / np.sqrt(values), np.empty((width, 0))
        triangle: Any = np.zeros((width, width))
        for rows in self._chunks(np.ones(len(self.scale)), None, self.step):
            triangle = np.linalg.qr(np.vstack([triangle, dense(rows)]), mode="r")
        _, singular, right = linalg.svd(triangle)
        kept = singular > JOINT_RANK
        return right[kept].T / singular[kept], right[~kept].T

    def _chunks(self, weights: Floats, groups: Ints | None, step: int) -> Iterator[Any]:
        adder = _adder(weights, groups)
        for start in range(0, adder.shape[0], step):
            part = adder if step >= adder.shape[0] else adder[start : start + step]
            sums = part @ self.columns
            if self._dummies is not None:
                sums = sums.toarray() - (part @ self._dummies) @ self.absorbed
            yield sums


def _adder(weights: Floats, groups: Ints | None) -> Any:
    rows = np.arange(len(weights), dtype=np.int32)
    if groups is None:
        return fixed_width(weights[:, None], rows[:, None], len(rows))
    return sparse.csr_array((weights, (groups.astype(np.int32), rows)))


def _column_errors(panel: Sample, labels: Ints, levels: bool) -> Floats:
    n_blocks, (p, q) = int(labels.max()) + 1, (panel.x.shape[1], panel.z.shape[1])
    squares = np.zeros(n_blocks * p + q + levels * (n_blocks - 1))
    if panel.rounding:
        weights = panel.row_weights
        x, z = (panel.rounding.of(table) ** 2 for table in (panel.x, panel.z))
        squares[: n_blocks * p + q] = np.append(_adder(weights, labels) @ x, weights @ z)
    return np.sqrt(squares)


def _orthonormalize(x: Floats, errors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """An orthonormal basis ``x @ transform``, that transform, the null space and its units."""
    units = np.sqrt(np.einsum("ij,ij->j", x, x))
    units[units == 0] = 1.0
    left, singular, right = np.linalg.svd(x / units, full_matrices=len(x) < x.shape[1])
    rank = int((singular > _BLOCK_RANK).sum())
    transform = right[:rank].T / singular[:rank] / units[:, None]
    basis, null = left[:, :rank], right[rank:].T
    if turns := rounding.split(transform, errors):
        null = np.linalg.qr(np.hstack([null, units[:, None] * transform @ turns[1]]))[0]
        basis, transform = basis @ turns[0], transform @ turns[0]
    return basis, transform, null, units


def _scatter(parts: list[Floats], places: list[Ints], height: int) -> Any:
    """The parts side by side, each in the rows that its place names."""
    rows, columns, width = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)], 0
    for part, place in zip(parts, places, strict=True):
        rows.append(np.repeat(place, part.shape[1]))
        columns.append(np.tile(width + np.arange(part.shape[1]), len(place)))
        width += part.shape[1]
    values = np.concatenate([np.empty(0), *(part.ravel() for part in parts)])
    entries = (values, (np.concatenate(rows), np.concatenate(columns)))
    return sparse.csr_array(entries, shape=(height, width))


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
