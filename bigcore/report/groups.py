"""Group the entities that pass through the same blocks at the same times."""

import numpy as np
import pandas as pd

from bigcore._util.typing import Ints

# Matching a group costs a pass over the rest, so past this many only equal rows are joined.
_MOST_MATCHED = 200


def block_grid(blocks: pd.DataFrame) -> Ints:
    """Block numbers as an entities x periods array, with 0 for a gap."""
    return blocks.to_numpy(dtype=float, na_value=0).astype(np.int32)


def entity_groups(grid: Ints) -> tuple[Ints, Ints]:
    """Each entity's group, from 0 by falling size, and each group's row of blocks.

    An entity with gaps joins a group that it agrees with wherever both are observed, so every
    observed cell of a member equals the group's row.
    """
    grid = np.ascontiguousarray(grid)
    inverse = pd.factorize(np.array([row.tobytes() for row in grid], dtype=object))[0]
    _, first, counts = np.unique(inverse, return_index=True, return_counts=True)
    rows = grid[first]
    waiting = np.lexsort((-counts, (rows == 0).sum(axis=1)))
    group = np.empty(len(rows), dtype=np.intp)
    patterns: list[Ints] = []
    while waiting.size and len(patterns) < _MOST_MATCHED and not rows[waiting[-1]].all():
        pattern, members = _grow(rows[waiting])
        group[waiting[members]] = len(patterns)
        patterns.append(pattern)
        waiting = np.delete(waiting, members)
    group[waiting] = len(patterns) + np.arange(waiting.size)
    table = np.vstack([*patterns, rows[waiting]])

    order = np.argsort(-np.bincount(group[inverse]), kind="stable")
    return np.argsort(order)[group[inverse]], table[order]


def _grow(rows: Ints) -> tuple[Ints, Ints]:
    """Fill the first row's gaps from rows that agree with it. Return it and those rows."""
    pattern = rows[0].copy()
    agreeing = np.arange(len(rows))
    while True:
        keep = ((rows == pattern) | (rows == 0) | (pattern == 0)).all(axis=1)
        rows, agreeing = rows[keep], agreeing[keep]
        # Joining rows that share no period would invent a break, unless all is one block.
        linked = (rows[:, pattern > 0] > 0).any(axis=1)
        if np.isin(pattern, [0, pattern.max()]).all():
            linked |= ((rows == 0) | (rows == pattern.max())).all(axis=1)
        adding = linked & (rows[:, pattern == 0] > 0).any(axis=1)
        if not adding.any():
            return pattern, agreeing[linked]
        pattern = np.where(pattern > 0, pattern, rows[adding.argmax()])


def spells(grid: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """The runs of one block along each row, across gaps: row, block, first, last and cells."""
    row, period = np.nonzero(grid)
    block = grid[row, period]
    starts = np.flatnonzero(np.r_[True, (np.diff(row) != 0) | (np.diff(block) != 0)])
    stops = np.r_[starts[1:], len(row)]
    return row[starts], block[starts], period[starts], period[stops - 1], stops - starts
