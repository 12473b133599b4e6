"""What the terms say of the labels, where their means differ by block.

They settle doubtful cells and make labels cheaper to write, but never less than free: blocks in x
alone are no evidence of blocks in the regression.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_softmax

from bigcore._util.typing import Floats
from bigcore.latent.codes import GROUPS, Partition
from bigcore.latent.learn import update
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search.moves.relabel import relabel, scene_of
from bigcore.search.rules import Rules

# The means must differ by this Wald statistic beyond its expectation.
_CLEAR = 25.0
# One cell's terms count for this many nats at most, as their tails need not be normal.
_MOST_TILT = 6.0
_ROUNDS = 8


def settle_borders(fit: MixedFit, rules: Rules) -> MixedFit:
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


def with_terms(fit: MixedFit) -> MixedFit:
    """The fit with its groups coded given the terms, if that is shorter.

    The rival may let coefficients vary with the terms, so the blocks must be able to use them too.
    """
    rows, partition = fit.rows, fit.partition
    table, groups = partition.table, partition.groups
    if partition.form != GROUPS or table is None or groups is None or len(table) == 1:
        return fit
    tilt, every = tilt_of(rows, partition), np.arange(rows.nobs)
    if tilt is None:
        return fit
    costs = [np.add.reduceat(tilt[every, row[rows.time]], rows.starts[:-1]) for row in table]
    prior = np.log(np.bincount(groups) / len(groups))
    given = log_softmax(prior - np.column_stack(costs), axis=1)[np.arange(len(groups)), groups]
    means = (fit.n_blocks - 1) * _terms(rows).shape[1]
    saving = given.sum() - prior[groups].sum() - 1 - 0.5 * means * math.log(rows.nobs)
    return replace(fit, parts=fit.parts._replace(partition=fit.parts.partition - max(saving, 0.0)))


def tilt_of(rows: Rows, partition: Partition) -> Floats | None:
    """(n, L): minus the log density of each row's terms in each block. None if blocks are alike."""
    labels, sizes = partition.labels, partition.sizes
    x = _terms(rows)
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


def _terms(rows: Rows) -> Floats:
    absorbed = rows.fixed.shape[1] or rows.effects  # which have taken the common terms' means
    terms = rows.x if absorbed else np.hstack([rows.x, rows.solved[1]])
    return terms[:, [np.ptp(column) > 1e-6 for column in terms.T]]
