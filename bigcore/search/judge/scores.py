"""The supremum of a score statistic over cuts, by a multiplier bootstrap (Hansen, 1996).

A cut's columns D have the score D'e. Each cluster's part of it is (MD)'e over its own rows, and
the statistic is their sum in the metric of their spread. A draw flips the signs of whole clusters.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent.rows import Rows
from bigcore.search.scan import RANK, Projection, by_code

# With the data themselves, these resolve the least p-value that is ever printed.
DRAWS = 999
# Further clusters are pooled at random, which keeps them independent.
_MOST_CLUSTERS = 500
# With fewer entities than this, histories are cut into this many runs of periods.
_FEW = 10


def clusters_of(rows: Rows, region: Bools, values: Floats) -> Ints:
    """Entities, or runs of periods for a variable that all entities share."""

    def follows(codes: Ints) -> bool:
        last = np.empty(codes.max() + 1)
        last[codes[region]] = values[region]
        return bool((last[codes] == values)[region].all())

    codes, entities = rows.entity, np.count_nonzero(np.bincount(rows.entity, region))
    if follows(rows.time):
        codes = rows.time // max(int(math.sqrt(rows.n_periods) / 2), 1)
    elif entities < _FEW and not follows(rows.entity):
        codes = rows.entity * _FEW + rows.time * _FEW // rows.n_periods
    return np.asarray(np.random.default_rng(0).permutation(codes.max() + 1)[codes])


def statistics(fit: Projection, x: Floats, bins: Ints, clusters: Ints, ordered: bool) -> Floats:
    """For the data and then each draw: the largest over cuts, or the sum over categories.

    ``bins`` is -1 outside the block. A cut of ``ordered`` bins takes all those up to one.
    """
    size, errors = min(int(clusters.max()) + 1, _MOST_CLUSTERS), fit.errors[:, None]
    parts = fit.inner(by_code(x, bins, bins.max() + 1), by_code(errors, clusters % size, size))
    parts = parts.reshape(-1, x.shape[1], size)
    parts /= np.linalg.norm((x * errors)[bins >= 0], axis=0)[:, None] + 1e-150
    parts = parts.cumsum(axis=0) if ordered else parts
    values, vectors = np.linalg.eigh(parts @ parts.transpose(0, 2, 1))
    vectors /= np.sqrt(np.where(values > RANK, values, np.inf))[:, None]
    white = (vectors.transpose(0, 2, 1) @ parts).reshape(-1, size).astype(np.float32)
    squares = ((white @ _signs()[:size]) ** 2).reshape(len(parts), x.shape[1], -1).sum(axis=1)
    # Rounding must not break the ties of a statistic that no draw can change.
    return np.asarray(squares.max(axis=0) if ordered else squares.sum(axis=0)).round(2)


def pvalues(found: Sequence[Floats]) -> Floats:
    """Each variable's, allowing for the choice among all (Westfall and Young, 1993).

    Variables are compared by their ranks among their own draws, so many values are no advantage.
    """
    table = np.array(found, dtype=float)
    sizes = (table - table.mean(axis=1)[:, None]) / (table.std(axis=1)[:, None] + 1e-9)
    # The sizes only break ties.
    ranks = np.array([np.searchsorted(np.sort(row), row) for row in table]) + sizes / DRAWS
    return np.asarray((ranks.max(axis=0) >= ranks[:, :1]).mean(axis=1))


@cache
def _signs() -> Floats:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_CLUSTERS, DRAWS + 1))
    signs[:, 0] = 1.0
    return signs.astype(np.float32)
