"""Placing entities in groups that overlap.

The best partition leans to unequal groups, whose labels are cheaper to write, and its coefficients
follow it there. So the groups' shares and coefficients are estimated as a mixture's, by EM, and
each entity then joins its likeliest group.
"""

from dataclasses import replace

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bigcore._util.typing import Floats, Ints
from bigcore.search.borders import tilt_of
from bigcore.search.moves.paths import sequence_costs
from bigcore.search.moves.relabel import scene_of
from bigcore.search.rules import Rules
from bigcore.search.score.codes import GROUPS, encode
from bigcore.search.score.learn import update
from bigcore.search.score.likelihood import Fit, cholesky, lay_out, normal_equations, score

_ROUNDS = 40
# A Dirichlet prior adds this many entities to each group, so that none shrinks to fit a tail.
_PRIOR_COUNT = 3.0
# EM stops when a round gains fewer nats than this for each entity.
_TOLERANCE = 1e-4
# Groups overlap if at least this share of the entities is expected to be misplaced.
_OVERLAP = 0.01


def settle_memberships(fit: Fit, rules: Rules) -> Fit:
    """The fit with each entity in its likeliest group. The groups keep their sequences."""
    rows, table, groups = fit.rows, fit.partition.table, fit.partition.groups
    if fit.partition.form != GROUPS or table is None or groups is None or len(table) == 1:
        return fit
    scene, tilt = scene_of(fit, fit.law), tilt_of(rows, fit.partition)
    scene = scene if tilt is None else scene._replace(tilt=tilt)
    counts, before = np.bincount(groups) + _PRIOR_COUNT, -np.inf
    for turn in range(_ROUNDS):
        log_shares = np.log(counts / counts.sum())
        odds = log_shares - sequence_costs(scene, table)
        totals = special.logsumexp(odds, axis=1, keepdims=True)
        chances, now = np.exp(odds - totals), totals.sum() + _PRIOR_COUNT * log_shares.sum()
        if not turn and chances.max(axis=1).mean() > 1 - _OVERLAP:
            return fit
        if now < before + _TOLERANCE * rows.n_entities:
            break
        counts, before = chances.sum(axis=0) + _PRIOR_COUNT, now
        scene = scene._replace(errors=_mixture_errors(fit, table, chances))
    groups = np.unique(found := odds.argmax(axis=1), return_inverse=True)[1]
    partition = encode(rows, table[found[rows.entity], rows.time], groups)
    changed = partition.key != fit.partition.key and partition.n_blocks == fit.n_blocks
    if not changed or not rules.allow(rows, partition):
        return fit
    return score(rows, partition, update(score(rows, partition, fit.law)))


def _mixture_errors(fit: Fit, table: Ints, chances: Floats) -> Floats:
    """(n, L): each row's error in each block, with entities weighted into groups by ``chances``."""
    rows, law = fit.rows, fit.law
    layout = lay_out(rows, fit.partition, law, law.smooth)
    y = fit.resid + layout.columns.times(fit.theta)  # net of what is too large to solve for
    grams = []
    for sequence, weights in zip(table, chances.T, strict=True):
        part = lay_out(rows, replace(fit.partition, labels=sequence[rows.time]), law, law.smooth)
        part.columns.value[:, -1] = y
        part.columns.value[:] *= np.sqrt(weights)[rows.entity, None]
        grams.append(normal_equations(fit.through, part._replace(prior=part.prior / len(table)))[0])
    gram = np.sum(grams, axis=0)
    theta = lapack.dpotrs(cholesky(gram[:-1, :-1]), gram[:-1, -1], lower=1)[0]
    coef = theta[layout.blocks].reshape(fit.n_blocks, -1).copy()
    theta[layout.blocks] = 0.0
    return (y - layout.columns.times(theta))[:, None] - rows.x @ coef.T
