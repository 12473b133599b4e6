"""The exact sum of squares at every threshold, from running cross products.

Columns D lower the sum of squares of residuals e by e'D (D'MD)⁻ D'e, where M removes the effects
and the other terms. M = I - UU' for an orthonormal U, so D'MD = D'D - (U'D)'(U'D), and moving a
row across the threshold changes both parts by little. Demeaning first would be wrong: a cut
changes the demeaned term in every row of an entity.
"""

from typing import Any

import numpy as np
from scipy import sparse

from bigcore._util.compile import in_place
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.local import LocalBasis
from bigcore.latent.rows import Rows

# A column with less than this share of its sum of squares left is spanned by the others.
RANK = 1e-10
_CHUNK_CELLS, _MOST_CELLS = 1 << 20, 1 << 26


def by_code(x: Floats, codes: Ints, size: int) -> Any:
    """Sparse columns: x where the code is 0, where it is 1, and so on. A code of -1 has none."""
    present, width = codes >= 0, x.shape[1]
    places = codes[present].astype(np.int32)[:, None] * width + np.arange(width, dtype=np.int32)
    starts = np.append(0, present.cumsum() * width).astype(np.int32)
    entries = x.compress(present, axis=0).ravel(), places.ravel(), starts
    return sparse.csr_array(entries, shape=(len(x), int(size) * width))


class Projection:
    """Least squares on the effects, the common terms, some blocks and any ``extra`` columns.

    Rows are scaled by the roots of their weights, and those labelled -1 are in no block. U has a
    sparse part for the largest set of effects, and a dense part for all else.
    """

    def __init__(self, rows: Rows, labels: Ints, extra: Any = None) -> None:
        self._rows, root = rows, np.sqrt(rows.weights)[:, None]
        self.x, self._sizes = rows.x * root, np.bincount(labels + 1)[1:]
        sets = [(rows.entity, rows.fixed * root), *((codes, root) for codes in rows.effects)]
        sets.sort(key=lambda one: (one[0].max() + 1) * one[1].shape[1])
        self._codes, terms = sets.pop()
        self._basis = np.ascontiguousarray(LocalBasis(self._codes, terms, None).basis)
        self._n_local = int(self._codes.max()) + 1
        self.local = by_code(self._basis, self._codes, self._n_local)
        parts = [by_code(self.x, labels, len(self._sizes))]
        parts += [by_code(values, codes, codes.max() + 1) for codes, values in sets]
        parts += [sparse.csr_array(rows.z * root)] + [extra] * (extra is not None)
        self._others = sparse.hstack(parts, format="csr")
        width = self._others.shape[1]
        if width * (self.local.shape[1] + 4 * width) > _MOST_CELLS:
            raise ValueError(
                f"by= refits the effects at every threshold, which is out of reach with {width:,} "
                "levels and terms besides the largest set of effects. Absorb fewer or coarser ones."
            )
        cross, gram = ((part.T @ self._others).toarray() for part in (self.local, self._others))
        units = np.sqrt(gram.diagonal()) + 1e-150
        values, vectors = np.linalg.eigh((gram - cross.T @ cross) / units / units[:, None])
        self._root = vectors[:, values > RANK] / np.sqrt(values[values > RANK]) / units[:, None]
        self._root[units < 1e-100] = 0.0
        self._absorbed = cross @ self._root
        self.errors, self._coef = self.solve(rows.y * root[:, 0])

    @property
    def coef(self) -> Floats:
        """(L, P): one solution for the blocks."""
        return self._coef[: len(self._sizes) * self.x.shape[1]].reshape(len(self._sizes), -1)

    def variance(self, explained: float = 0.0, blocks: int = 0) -> float:
        """Of the errors, once some further blocks have explained this much."""
        free = self._rows.free - self.x.shape[1] * (int(np.count_nonzero(self._sizes)) + blocks)
        left = max(float(self.errors @ self.errors) - explained, 0.0)
        return float(left / max(free, 1) + self._rows.rounding)

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """The residuals, and the coefficients of all but the largest set of effects."""
        coef = self._root @ self._coordinates(y)[1]
        left = y - self._others @ coef
        return left - self.local @ (self.local.T @ left), coef

    def inner(self, first: Any, second: Any) -> Floats:
        """``first.T @ M @ second`` for sparse columns."""
        (a, b), (c, d) = self._coordinates(first), self._coordinates(second)
        return np.asarray((first.T @ second - a.T @ c).toarray() - b.T @ d)

    def explained(self, order: Ints, old: Ints, new: Ints, wanted: Bools) -> Floats:
        """What further blocks explain as the rows ``order`` move from ``old`` to ``new`` in turn.

        Both give every row a further block, or -1. It is found after each ``wanted`` move.
        """
        size = int(max(old.max(), new.max())) + 1
        start = by_code(self.x, old, size)
        local, dense = self._coordinates(start)
        gram = (start.T @ start - local.T @ local).toarray() - dense.T @ dense
        local = local.toarray(order="C").reshape(self._n_local, self._basis.shape[1], len(gram))
        floors = RANK * np.tile(np.einsum("i,ij,ij->j", old != new, self.x, self.x), size)
        sums = (local, np.ascontiguousarray(dense), np.ascontiguousarray(gram))
        scores, work = start.T @ self.errors, np.empty((len(gram) + 1, len(gram)))
        found, step = np.zeros(len(order)), _CHUNK_CELLS // (len(dense) + len(gram))
        for first in range(0, len(order), step):
            part = slice(first, first + step)
            at = order[part]
            rest = np.empty((len(at), 0))
            if len(dense):
                rest = self._others[at] @ self._root - self.local[at] @ self._absorbed
            moves = (self.x.take(at, axis=0), self.errors[at], np.column_stack([old[at], new[at]]))
            spans = (self._codes[at], self._basis.take(at, axis=0), np.ascontiguousarray(rest))
            _sweep(*moves, *spans, *sums, scores, floors, work, wanted[part], found[part])
        return found[wanted]

    def _coordinates(self, columns: Any) -> tuple[Any, Floats]:
        """U'D, in its sparse and its dense part."""
        local, others = self.local.T @ columns, self._others.T @ columns
        return local, (others.T @ self._root - local.T @ self._absorbed).T


@in_place
def _sweep(
    x: Floats,
    errors: Floats,
    blocks: Ints,
    codes: Ints,
    basis: Floats,
    rest: Floats,
    local: Floats,
    dense: Floats,
    gram: Floats,
    scores: Floats,
    floors: Floats,
    work: Floats,
    wanted: Bools,
    found: Floats,
) -> None:
    """Update U'D (``local`` and ``dense``), D'MD and D'e as each row leaves and joins a block."""
    n_terms, width = x.shape[1], len(gram)
    for row in range(len(x)):
        for side in range(2):
            first, sign = blocks[row, side] * n_terms, 2.0 * side - 1.0
            if first < 0:
                continue
            fitted, leverage = work[width], 0.0
            for j in range(width):
                fitted[j] = 0.0
            for values, sums in ((basis[row], local[codes[row]]), (rest[row], dense)):
                for k in range(len(values)):
                    leverage += values[k] ** 2
                    for j in range(width):
                        fitted[j] += values[k] * sums[k, j]
                    for a in range(n_terms):
                        sums[k, first + a] += sign * values[k] * x[row, a]
            for a in range(n_terms):
                scores[first + a] += sign * x[row, a] * errors[row]
                for j in range(width):
                    gram[first + a, j] -= sign * x[row, a] * fitted[j]
                    gram[j, first + a] -= sign * x[row, a] * fitted[j]
                for b in range(n_terms):
                    gram[first + a, first + b] += (sign - leverage) * x[row, a] * x[row, b]
        if not wanted[row]:
            continue
        # Gaussian elimination, with the scores as a last row. Redundant columns are passed over.
        for i in range(width):
            work[width, i] = scores[i]
            for j in range(i + 1):
                work[i, j] = gram[i, j]
        for k in range(width):
            if work[k, k] > floors[k]:
                found[row] += work[width, k] ** 2 / work[k, k]
                for i in range(k + 1, width + 1):
                    share = work[i, k] / work[k, k]
                    for j in range(k + 1, min(i + 1, width)):
                        work[i, j] -= share * work[j, k]
