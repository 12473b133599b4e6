"""Placing entities in groups that overlap.

The best partition leans to unequal groups, whose labels are cheaper to write, and its coefficients
follow it there. So the groups' shares and coefficients are estimated as a mixture's, by EM, and
each entity then joins its likeliest group.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bigcore._util.typing import Floats, Ints
from bigcore.latent.codes import GROUPS, encode
from bigcore.latent.learn import update
from bigcore.latent.likelihood import MixedFit, cholesky, lay_out, normal_equations, score
from bigcore.latent.viterbi import Scene, sequence_costs
from bigcore.search.borders import tilt_of
from bigcore.search.moves.relabel import scene_of
from bigcore.search.rules import Rules

_ROUNDS = 39
_RESTARTS = 3
# A restart must gain this many nats.
_CLEARLY = 0.5
# A Dirichlet prior adds this many entities to each group, so that none shrinks to fit a tail.
_PRIOR_COUNT = 3.0
# EM stops when a round gains fewer nats than this for each entity.
_TOLERANCE = 1e-4
# Groups overlap if at least this share of the entities is expected to be misplaced.
_OVERLAP = 0.01


class _Mixture(NamedTuple):
    chances: Floats  # (N, G): of each entity's being in each group
    likelihood: float  # its log, with the prior on the shares


def settle_memberships(fit: MixedFit, rules: Rules, surplus: bool = False) -> MixedFit:
    """The fit with each entity in its likeliest group. The groups keep their sequences.

    With a ``surplus``, more blocks were asked for than the score would choose. It then meets the
    count as cheaply as it can, with a group of a few strays, from which EM may not get away.
    """
    rows, table, groups = fit.rows, fit.partition.table, fit.partition.groups
    if fit.partition.form != GROUPS or table is None or groups is None or len(table) == 1:
        return fit
    scene, tilt = scene_of(fit, fit.law), tilt_of(rows, fit.partition)
    scene = scene if tilt is None else scene._replace(tilt=tilt)
    start = _expect(scene, table, np.bincount(groups))
    if start.chances.max(axis=1).mean() > 1 - _OVERLAP:
        return fit
    best = _climb(fit, scene, table, start.chances, start.likelihood)
    for _ in range(_RESTARTS if surplus and not np.diff(table).any() else 0):
        other = _climb(fit, scene, table, _reseeded(fit, table, best.chances), -np.inf)
        if other.likelihood < best.likelihood + _CLEARLY:
            break
        best = other
    groups = np.unique(found := best.chances.argmax(axis=1), return_inverse=True)[1]
    partition = encode(rows, table[found[rows.entity], rows.time], groups)
    changed = partition.key != fit.partition.key and partition.n_blocks == fit.n_blocks
    if not changed or not rules.allow(rows, partition):
        return fit
    return score(rows, partition, update(score(rows, partition, fit.law)))


def _climb(fit: MixedFit, scene: Scene, table: Ints, chances: Floats, before: float) -> _Mixture:
    """EM from these chances, whose log likelihood is ``before``."""
    for _ in range(_ROUNDS):
        errors = _mixture_errors(fit, table, chances)
        chances, now = _expect(scene._replace(errors=errors), table, chances.sum(axis=0))
        if now < before + _TOLERANCE * fit.rows.n_entities:
            break
        before = now
    return _Mixture(chances, now)


def _expect(scene: Scene, table: Ints, sizes: Floats | Ints) -> _Mixture:
    counts = sizes + _PRIOR_COUNT
    log_shares = np.log(counts / counts.sum())
    odds = log_shares - sequence_costs(scene, table)
    totals = special.logsumexp(odds, axis=1, keepdims=True)
    return _Mixture(np.exp(odds - totals), totals.sum() + _PRIOR_COUNT * log_shares.sum())


def _reseeded(fit: MixedFit, table: Ints, chances: Floats) -> Floats:
    """The smallest group gives up its entities, and takes half of the largest one's.

    That group is cut across the direction in which its members pull its coefficients most.
    """
    smallest, largest = np.argsort(chances.sum(axis=0), kind="stable")[[0, -1]]
    out = chances + 1e-12
    out[:, smallest] = 0.0
    out /= out.sum(axis=1, keepdims=True)
    members, n_terms = out[:, largest].copy(), fit.coef.shape[1]
    block, span = table[largest, 0], fit.places[2]
    spread = fit.covariance[span, span].reshape(fit.coef.shape * 2)[block, :, block]
    values, vectors = np.linalg.eigh(spread)
    # Steps of one standard error, so that the terms' units do not matter.
    steps = (vectors * np.sqrt(values.clip(min=0))).T
    scene = scene_of(fit, fit.law, fit.coef[block] + np.vstack([steps, -steps]))
    costs = sequence_costs(scene, np.indices((2 * n_terms, table.shape[1]))[0])
    pulls = costs[:, :n_terms] - costs[:, n_terms:]
    pulls -= members @ pulls / members.sum()
    leaving = pulls @ np.linalg.eigh(pulls.T * members @ pulls)[1][:, -1] > 0
    out[:, smallest], out[:, largest] = members * leaving, members * ~leaving
    return out


def _mixture_errors(fit: MixedFit, table: Ints, chances: Floats) -> Floats:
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
