"""The local search over partitions: split, merge and polish until nothing is shorter."""

from collections import Counter
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats
from bigcore.search.candidates import GROUPS, Candidate, Pool
from bigcore.search.moves import merges, splits

# Without n_blocks, the search stops splitting here. No table with more can be read.
MOST_BLOCKS = 20
_MOST_STEPS = 60


def climb(pool: Pool, n_blocks: int | None, *, thorough: bool = True) -> None:
    """Improve ``pool.best`` around its leader, or around ``n_blocks`` if that is given.

    A climb that is not thorough tries only the moves that promise a gain, for very large grids.
    """
    if n_blocks is not None:
        # The free search goes first, so that asking for its own count returns its own answer.
        climb(pool, None, thorough=thorough)
        if pool.leader.n_blocks == n_blocks:
            return
    grid = pool.grid
    x = grid.scatter(grid.effects.remove(grid.long.x).T) if grid.effects.rank else grid.x
    most = max(MOST_BLOCKS, (n_blocks or 0) + 1)
    visited: set[bytes] = set()
    for _ in range(_MOST_STEPS + 3 * (n_blocks or 0)):
        waiting = [c for c in _frontier(pool, n_blocks, thorough) if c.key not in visited]
        if not waiting:
            return
        candidate = waiting[0]
        visited.add(candidate.key)
        if thorough:
            for form in pool.forms:
                pool.polish(candidate, form, thorough=True)
            if pool.best[candidate.n_blocks] is not candidate:
                continue
        _try_merges(pool, candidate, thorough, forced=candidate.n_blocks > (n_blocks or most))
        if candidate.n_blocks < most:
            _try_splits(pool, candidate, x, thorough, forced=candidate.n_blocks < (n_blocks or 0))


def _frontier(pool: Pool, n_blocks: int | None, thorough: bool) -> list[Candidate]:
    """The candidates worth a visit. Neighbours count, since a gain may take two moves."""
    if n_blocks is None:
        centre = pool.leader.n_blocks
        counts = [centre, centre + 1] if thorough else [centre]
        # A next block that nearly pays for its coefficients is no accident: look one further.
        price = len(pool.grid.x) * np.log(pool.grid.nobs)
        if thorough and centre + 1 in pool.best:
            behind = pool.best[centre + 1].length - pool.leader.length
            counts += [centre + 2] * int(behind < 0.7 * price)
    else:
        below = max((count for count in pool.best if count < n_blocks), default=0)
        above = min((count for count in pool.best if count > n_blocks), default=0)
        counts = [n_blocks] if n_blocks in pool.best and not thorough else [n_blocks, below, above]
    return [pool.best[count] for count in counts if count in pool.best]


def _try_merges(pool: Pool, candidate: Candidate, thorough: bool, forced: bool) -> None:
    if candidate.n_blocks == 1:
        return
    variance = np.vdot(candidate.resid, candidate.resid) / pool.grid.nobs
    for rise, kept, absorbed in merges(pool, candidate)[: 2 if thorough else 1]:
        # A merge saves at most about a nat for each cell of the two blocks.
        if thorough or forced or rise < 2 * variance * candidate.sizes[[kept, absorbed]].sum():
            merged = pool.score(np.where(candidate.labels == absorbed, kept, candidate.labels))
            if thorough and candidate.noise.nu < 6:
                _rescore_without_outliers(pool, merged, candidate, (kept, absorbed))
            pool.polish(merged, candidate.form)


def _rescore_without_outliers(
    pool: Pool, merged: Candidate, apart: Candidate, pair: tuple[int, int]
) -> None:
    """Score a merge at the larger block's coefficients too.

    Under heavy tails a block of outliers sharpens least squares elsewhere, which is no evidence
    for the block.
    """
    if merged.n_blocks == apart.n_blocks - 1:
        coef = apart.coef.copy()
        coef[pair[0]] = coef[max(pair, key=lambda block: apart.sizes[block])]
        length = pool.fitted(merged.labels, np.delete(coef, pair[1], axis=0)).length
        pool.offer(replace(merged, length=length))


def _try_splits(pool: Pool, candidate: Candidate, x: Floats, thorough: bool, forced: bool) -> None:
    proposals = splits(pool, candidate, x, by_cell=thorough)
    if not thorough:
        price = len(x) * np.log(pool.grid.nobs)
        proposals = [split for split in proposals[:1] if forced or split.gain > price]
    tried: Counter[str] = Counter()
    for split in proposals:
        tried[split.kind] += 1
        if tried[split.kind] > (2 if len(pool.forms) > 1 else 4):
            continue
        start = pool.score(split.labels(candidate))
        pool.polish(start, split.form, thorough=split.kind == "patch")
        if split.kind == "cells" and tried[split.kind] == 1:
            pool.polish(start, GROUPS, thorough=True)
