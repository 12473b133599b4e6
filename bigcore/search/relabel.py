"""Moves that improve a partition and keep its meaning."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.partition import overlap
from bigcore.latent import labels as sequences
from bigcore.latent.borders import regressor_offsets
from bigcore.latent.codes import Partition
from bigcore.latent.law import Law
from bigcore.latent.learn import reweighted, settle, tolerance_for, update, with_block_variances
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search import estimates
from bigcore.search.state import ROUNDS, State, long_run

# Twice the log odds at which an entity joins a change at a size of its own.
_CLEARLY = 2.0
# A few entities may change by the same amount by chance, so sizes vary by this share at least.
_LEAST_SPREAD = 0.2
# The log odds against a row's leaving the region that is being cut.
_BARRED = 1e4
# The groups' shares have a Dirichlet prior worth this share of the entities, so that none shrinks
# to fit a tail.
_PRIOR_SHARE = 0.3


def by_least_squares(state: State, region: Bools | None, structure: str = "blocks") -> State:
    """Viterbi's labels and least squares in turn. Persistent errors make switches dearer."""
    for _ in range(ROUNDS):
        law = state.independent(state.variance * long_run(state.rows, state.persistence))
        partition = _relabelled(state.ols, law, region, structure)
        if partition.n_blocks < state.n_blocks or partition.key == state.partition.key:
            break
        trial = replace(state, partition=partition)
        if trial.ssr > 1.1 * state.ssr:  # the dear switches have undone the cut
            break
        state = trial
    return state


def by_likelihood(fit: MixedFit, region: Bools | None, target: float) -> MixedFit:
    """Viterbi's labels and the error model in turn, until they settle or miss ``target``."""
    rows, tolerance, seen = fit.rows, tolerance_for(fit.rows), {fit.partition.key}
    for turn in range(ROUNDS):
        before = fit.score
        law = with_block_variances(fit, fit.law)
        if law.noise.blocks is not None or fit.law.noise.blocks is not None:
            fit = score(rows, fit.partition, law)
        law = update(fit)
        partition = _relabelled(fit, law, region, "blocks", regressor_offsets(rows, fit.partition))
        if partition.n_blocks < fit.n_blocks:
            break
        fit = score(rows, partition, _carried(law, fit.partition, partition))
        if partition.key in seen and turn:
            break
        if law.noise.cells.values is not None:  # Student weights depend on the labels
            fit = score(rows, partition, reweighted(fit))
        seen.add(partition.key)
        if turn and fit.score - target > 4 * max(before - fit.score, 5.0):
            return fit
    return settle(fit, 3 * tolerance, target, rough=True)


def with_own_sizes(state: State, law: Law, region: Bools) -> State:
    """With the entities that share a change, but at a size nearer to none than to the average.

    Those that change have a spread of sizes, and the others only noise.
    """
    rows, labels, table, groups = (
        state.rows,
        state.labels,
        state.partition.table,
        state.partition.groups,
    )
    if table is None or groups is None:
        return state
    starts = rows.starts[:-1]
    lowest = np.minimum.reduceat(np.where(region, labels, state.n_blocks), starts)
    highest = np.maximum.reduceat(np.where(region, labels, -1), starts)
    moving, resting = lowest < highest, lowest == highest
    if not moving.any() or resting.sum() < 2:
        return state
    home = np.bincount(lowest[resting]).argmax()
    resting &= lowest == home
    away = labels[(region & (labels != home)).argmax()]
    path = (table[np.bincount(groups[moving]).argmax()] == away)[rows.time] & region
    fit = score(rows, state.partition, law)
    column = rows.x @ (fit.coef[away] - fit.coef[home])
    column = column * np.where(moving[rows.entity], region & (labels == away), path)
    scores, information, noise = (
        part.ravel() for part in estimates.entity_sums(fit, column[:, None])
    )
    known = information > 0.1 * np.median(information[moving])
    sizes = moving + scores / (information + 1e-300)
    moving, resting, joined = moving & known, resting & known, np.zeros(len(sizes), bool)
    while moving.any() and resting.sum() > 1:
        centre = np.median(sizes[resting])
        calm = (1.48 * np.median(np.abs(sizes[resting] - centre))) ** 2
        calm = np.maximum(calm, noise / (information**2 + 1e-300)).clip(1e-12, 1e12)
        spread = np.maximum(
            max(sizes[moving].var(ddof=int(moving.sum() > 1)), _LEAST_SPREAD**2), calm
        )
        odds = (sizes - centre) ** 2 / calm - (sizes - sizes[moving].mean()) ** 2 / spread
        odds += np.log(calm / spread + 1e-300) + 2 * math.log(moving.sum() / resting.sum())
        new = resting & (odds > _CLEARLY) & (sizes > centre)
        if not new.any():
            break
        moving, resting, joined = moving | new, resting & ~new, joined | new
    return (
        state.with_labels(np.where(joined[rows.entity] & path, away, labels))
        if joined.any()
        else state
    )


def by_mixture(state: State, apart: bool) -> State:
    """Groups of entities, as a mixture's likeliest members. The mixture is fitted by EM.

    Where groups overlap, the best partition leans to unequal sizes, and the coefficients follow it.
    Groups known to lie ``apart`` are fitted under the error model, and others by least squares.
    """
    rows, groups = state.rows, state.labels[state.rows.starts[:-1]]
    fit = state.gls if apart else score(rows, state.partition, state.independent(state.variance))
    prior = 1.0 if apart else _PRIOR_SHARE * len(groups) / state.n_blocks
    scores, information, _ = estimates.entity_sums(fit, rows.x)
    scores = scores + np.einsum("ijk,ik->ij", information, fit.coef[groups])
    chances = np.eye(state.n_blocks)[groups]
    ridge = 1e-7 * information.sum(axis=0).diagonal().max() * np.eye(rows.x.shape[1])
    for _ in range(10 * ROUNDS):
        sums = np.tensordot(chances, information, (0, 0)) + ridge
        coef = np.linalg.solve(sums, (chances.T @ scores)[..., None])[..., 0]
        odds = scores @ coef.T - 0.5 * np.einsum("ijg,gj->ig", information @ coef.T, coef)
        before = chances
        chances = special.softmax(odds + np.log(chances.sum(axis=0) + prior), axis=1)
        if np.abs(chances - before).max() < 1e-3:
            break
    return state.with_labels(chances.argmax(axis=1)[rows.entity])


def _relabelled(
    fit: MixedFit, law: Law, region: Bools | None, structure: str, offset: Floats | None = None
) -> Partition:
    """Only the rows in ``region`` move, and only among the blocks that are there."""
    by_block, labels = sequences.block_errors(fit, law), fit.partition.labels
    if offset is not None:
        by_block = by_block._replace(offset=by_block.offset + offset)
    if region is not None:
        within = np.bincount(labels, region) > 0
        region = region & ~_anchored(fit.rows, labels, region)
        free = np.where(region[:, None], within, np.arange(fit.n_blocks) == labels[:, None])
        by_block = by_block._replace(offset=by_block.offset + _BARRED * ~free)
    return sequences.relabel(fit.rows, by_block, fit.partition, structure)


def _anchored(rows: Rows, labels: Ints, region: Bools) -> Bools:
    """Under entity effects, the rows of a period in which the region is one block, and stays so.

    Otherwise some entities could leave the new block as others enter it, and two blocks would
    stand for three sizes of one change.
    """
    times = rows.time[region]
    for end in (times.min(), times.max()) if rows.fixed.shape[1] else ():
        there = region & (rows.time == end)
        if np.ptp(labels[there]) == 0:
            return there
    return np.zeros(rows.nobs, bool)


def _carried(law: Law, old: Partition, new: Partition) -> Law:
    """The law with each block's variance on the rows that the block now has."""
    if law.noise.blocks is None:
        return law
    scales = np.bincount(old.labels, law.noise.blocks) / old.sizes
    blocks = scales[overlap(new.labels, old.labels).argmax(axis=1)][new.labels]
    return replace(law, noise=law.noise._replace(blocks=blocks))
