"""Settling doubtful cells with the help of the terms, whose means may differ by block.

The verdict does not use this: blocks in x alone are no evidence of blocks in the regression.
"""

import numpy as np

from bigcore._util.typing import Floats
from bigcore.search.moves.relabel import relabel, scene_of
from bigcore.search.rules import Rules
from bigcore.search.score.codes import Partition
from bigcore.search.score.learn import update
from bigcore.search.score.likelihood import Fit, score
from bigcore.search.score.rows import Rows

# The means must differ by this Wald statistic beyond its expectation.
_CLEAR = 25.0
# One cell's terms count for this many nats at most, as their tails need not be normal.
_MOST_TILT = 6.0
_ROUNDS = 8


def settle_borders(fit: Fit, rules: Rules) -> Fit:
    """The fit with the labels that explain y and the terms best together."""
    rows, seen = fit.rows, {fit.partition.key}
    for _ in range(_ROUNDS):
        tilt = tilt_of(rows, fit.partition)
        if tilt is None:
            break
        scene = scene_of(fit, fit.law)._replace(tilt=tilt)
        partition = relabel(rows, scene, fit.partition, rules.structure)
        if partition.key in seen or partition.n_blocks < fit.n_blocks:
            break
        if not rules.allow(rows, partition):
            break
        seen.add(partition.key)
        fit = score(rows, partition, update(score(rows, partition, fit.law)))
    return fit


def tilt_of(rows: Rows, partition: Partition) -> Floats | None:
    """(n, L): minus the log density of each row's terms in each block. None if blocks are alike."""
    labels, sizes = partition.labels, partition.sizes
    x = rows.x[:, np.ptp(rows.x, axis=0) > 1e-6]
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
    if sizes @ squares / repeats < _CLEAR + means.size:
        return None
    tilt = 0.5 * squares - x @ means.T
    return np.minimum(tilt - tilt.min(axis=1, keepdims=True), _MOST_TILT) / repeats
