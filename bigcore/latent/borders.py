"""What the terms say of the labels, where their means differ by block.

They settle doubtful cells. They are never counted as evidence: blocks in x alone are no blocks in
the regression.
"""

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.latent.codes import Partition
from bigcore.latent.rows import Rows

# The means must differ by this Wald statistic beyond its expectation.
_CLEAR = 25.0
# One cell's terms count for these log odds at most, as their tails need not be normal.
_MOST_OFFSET = 6.0


def regressor_offsets(rows: Rows, partition: Partition) -> Floats | None:
    """(n, L): minus the log density of each row's terms in each block. None if blocks are alike."""
    return offsets_of(_terms(rows), rows, partition.labels, _CLEAR)


def offsets_of(x: Floats, rows: Rows, labels: Ints, clear: float) -> Floats | None:
    """`regressor_offsets` for the columns of x, whose Wald statistic must be ``clear``."""
    sizes = np.bincount(labels)
    if not x.shape[1]:
        return None
    x = x - x.mean(axis=0)
    means = np.column_stack([np.bincount(labels, column) for column in x.T]) / sizes[:, None]
    left = x - means[labels]
    values, vectors = np.linalg.eigh(left.T @ left / rows.nobs)
    whiten = vectors / np.sqrt(values + 1e-6 * np.mean(x**2))
    x, left, means = x @ whiten, left @ whiten, means @ whiten
    # Rows of one entity, or of one period, that tell the same story count once.
    repeats = 1.0
    for codes in (rows.entity, rows.time):
        sums = np.column_stack([np.bincount(codes, column) for column in left.T])
        repeats = max(repeats, np.linalg.eigvalsh(sums.T @ sums)[-1] / rows.nobs)
    squares = (means**2).sum(axis=1)
    if sizes @ squares / repeats < clear + means.size:
        return None
    offset = 0.5 * squares - x @ means.T
    return np.minimum(offset - offset.min(axis=1, keepdims=True), _MOST_OFFSET) / repeats


def _terms(rows: Rows) -> Floats:
    absorbed = rows.fixed.shape[1] or rows.effects  # which have taken the common terms' means
    terms = rows.x if absorbed else np.hstack([rows.x, rows.solved[1]])
    return terms[:, [np.ptp(column) > 1e-6 for column in terms.T]]
