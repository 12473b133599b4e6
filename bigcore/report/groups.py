"""Group the entities that pass through the same blocks at the same times.

A grid is a sparse entity x period array of block numbers, so that empty cells cost nothing.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bigcore._util.typing import Bools, Ints

Grid = Any  # scipy.sparse.csr_array

# Matching a group costs a pass over the rest, so past this many only equal rows are joined.
_MOST_MATCHED = 200


def block_grid(res: Any, term: str | None = None) -> Grid:
    sample = res._panel.arrays
    labels = res.labels if term is None else res.term_labels[term]
    cells = (labels.to_numpy(np.int32), (sample.entity, sample.time))
    return sparse.csr_array(cells, shape=(sample.n_entities, sample.n_periods))


def has_gaps(grid: Grid) -> bool:
    return bool(grid.nnz < grid.shape[0] * grid.shape[1])


def cell_rows(grid: Grid) -> Ints:
    """The row of each stored cell."""
    return np.repeat(np.arange(grid.shape[0]), np.diff(grid.indptr))


def row_keys(grid: Grid) -> Any:
    """Bytes that are equal for equal rows, and sort as the rows would with 0 for a gap."""
    cells = np.column_stack([grid.shape[1] - grid.indices, grid.data]).astype(">u4").tobytes()
    ends = (8 * grid.indptr.astype(np.int64)).tolist()
    return np.array([cells[start:stop] for start, stop in pairwise(ends)], dtype=object)


def entity_groups(grid: Grid) -> tuple[Ints, Grid]:
    """Each entity's group, from 0 by falling size, and each group's row of blocks.

    An entity with gaps joins a group that it agrees with wherever both are observed, so every
    observed cell of a member equals the group's row.
    """
    inverse = pd.factorize(row_keys(grid))[0]
    _, first, counts = np.unique(inverse, return_index=True, return_counts=True)
    order = np.lexsort((-counts, -np.diff(grid.indptr)[first]))
    rows, inverse = grid[first[order]], np.argsort(order)[inverse]
    matcher, gappy = _Matcher(rows), np.diff(rows.indptr) < grid.shape[1]
    group = np.full(len(first), -1)
    patterns: list[Grid] = []
    while len(patterns) < _MOST_MATCHED and gappy[group < 0].any():
        pattern, members = matcher.grow(group < 0)
        group[members] = len(patterns)
        patterns.append(sparse.csr_array(pattern[None]))
    waiting = np.flatnonzero(group < 0)
    group[waiting] = len(patterns) + np.arange(waiting.size)
    table = sparse.csr_array(sparse.vstack([*patterns, rows[waiting]]))

    order = np.argsort(-np.bincount(group[inverse]), kind="stable")
    return np.argsort(order)[group[inverse]], table[order]


class _Matcher:
    """Grows one group at a time. Filling a period visits only the rows observed in it."""

    def __init__(self, rows: Grid) -> None:
        self._rows, self._columns = rows, rows.tocsc()
        self._sizes = np.diff(rows.indptr)
        filled = rows.indptr[:-1][self._sizes > 0]
        low, high = (f.reduceat(rows.data, filled) for f in (np.minimum, np.maximum))
        self._only = np.zeros(len(self._sizes), dtype=int)  # a row's block, if it has just one
        self._only[self._sizes > 0] = np.where(low == high, low, 0)

    def grow(self, waiting: Bools) -> tuple[Ints, Bools]:
        """Fill the first waiting row's gaps from rows that agree with it. Return it and those."""
        rows, columns = self._rows, self._columns
        pattern = np.zeros(rows.shape[1], dtype=rows.dtype)
        agrees, unfilled = waiting.copy(), self._sizes.copy()
        row = int(waiting.argmax())
        # Joining rows that share no period would invent a break, unless all is one block.
        only = self._only[row]
        alike = (self._only == only) & (only > 0)
        adds = agrees & alike & (unfilled > 0)
        while True:
            if only and self._only[row] != only:
                only, alike = 0, np.zeros_like(alike)
                adds &= unfilled < self._sizes
            own = slice(rows.indptr[row], rows.indptr[row + 1])
            new = pattern[rows.indices[own]] == 0
            for period, block in zip(rows.indices[own][new], rows.data[own][new], strict=True):
                pattern[period] = block
                cells = slice(columns.indptr[period], columns.indptr[period + 1])
                live = np.flatnonzero(agrees[columns.indices[cells]])
                seen, same = columns.indices[cells][live], columns.data[cells][live] == block
                agrees[seen] = same
                unfilled[seen] -= 1
                adds[seen] = same & (unfilled[seen] > 0)
            row = int(adds.argmax())
            if not adds[row]:
                linked = alike | (unfilled < self._sizes) | (self._sizes == 0)
                return pattern, agrees & linked


def spells(grid: Grid) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """The runs of one block along each row, across gaps: row, block, first, last and cells."""
    row, period, block = cell_rows(grid), grid.indices, grid.data
    starts = np.flatnonzero(np.r_[True, (np.diff(row) != 0) | (np.diff(block) != 0)])
    stops = np.r_[starts[1:], len(row)]
    return row[starts], block[starts], period[starts], period[stops - 1], stops - starts
