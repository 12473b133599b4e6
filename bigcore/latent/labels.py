"""The best labels for given coefficients and a given law, counting what they cost to write."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from bigcore._util.typing import Floats, Ints
from bigcore.latent import codes
from bigcore.latent.codes import DIRICHLET, GROUPS, Partition
from bigcore.latent.law import Law
from bigcore.latent.likelihood import MixedFit
from bigcore.latent.rows import Rows
from bigcore.latent.viterbi import BlockErrors, Prices, best_paths, forward_of, sequence_costs

# How many entities may each offer their own best sequence to the rest, in one round.
_LONERS = 6
# How many of a chain's sequences are tried as those of groups.
_COMMONEST = 10


def block_errors(fit: MixedFit, law: Law) -> BlockErrors:
    """Each row's error in each block, at the fit's coefficients, effects and shocks."""
    rows = fit.rows
    fitted = np.einsum("ij,ij->i", rows.x, fit.coef.take(fit.partition.labels, axis=0))
    errors = (fit.resid + fitted)[:, None] - rows.x @ fit.coef.T
    offset, scales = np.zeros((1, errors.shape[1])), np.ones(errors.shape[1])
    if law.noise.blocks is not None:
        scales = np.bincount(fit.partition.labels, law.noise.blocks) / fit.partition.sizes
        offset = np.tile(-0.5 * np.log(scales / scales.max()), (rows.nobs, 1))
        law = replace(law, noise=law.noise._replace(blocks=None))
    return BlockErrors(forward_of(rows, law), errors, offset, scales)


def relabel(rows: Rows, by_block: BlockErrors, old: Partition, structure: str) -> Partition:
    """One round of improvements to ``old``, whose blocks are the first ones of ``by_block``."""
    n_blocks = by_block.errors.shape[1]
    if structure == "breaks":
        return _common_breaks(rows, by_block, old)

    constants = np.repeat(np.arange(n_blocks)[:, None], rows.n_periods, axis=1)
    labels, own = best_paths(rows, by_block, None, chain_prices(rows, old.labels, n_blocks))
    pool = [constants]
    if old.table is not None and old.groups is not None:
        if old.form == GROUPS:
            pool += [old.table, _sequences(rows, by_block, old.groups, old.table)]
        else:
            pool.append(old.table[np.argsort(-np.bincount(old.groups), kind="stable")[:_COMMONEST]])
    table = codes.distinct(np.vstack(pool))[0]
    costs = sequence_costs(by_block, table)
    excess = costs.min(axis=1) - own
    loners = np.argsort(-excess, kind="stable")[:_LONERS]
    loners = loners[excess[loners] > 2]
    if len(loners):
        groups = np.full(rows.n_entities, len(loners))
        groups[loners] = np.arange(len(loners))
        offered = codes.distinct(codes.sequences(rows, labels, groups)[: len(loners)])[0]
        table, costs = (
            np.vstack([table, offered]),
            np.hstack([costs, sequence_costs(by_block, offered)]),
        )
    table, groups, loss = _choose(rows, table, costs, n_blocks)
    grouped = _written(rows, table, groups)
    if grouped.key != old.key and not np.array_equal(grouped.labels, old.labels):
        table = codes.distinct(np.vstack([table, _sequences(rows, by_block, groups, table)]))[0]
        if len(table) > groups.max() + 1:
            table, groups, loss = _choose(rows, table, sequence_costs(by_block, table), n_blocks)
            grouped = _written(rows, table, groups)
    # Labels that could follow a common value of y cell by cell would fit it exactly.
    if rows.coarse or own.sum() > loss - 1e-6:
        return grouped
    chained = codes.encode(rows, labels)
    return chained if own.sum() + chained.cost < loss + grouped.cost else grouped


def chain_prices(rows: Rows, labels: Ints, n_blocks: int) -> Prices:
    """What each move would add to the chain's code, with the rates that these labels have."""
    counts, switches = codes.transitions(rows, labels, n_blocks)
    counts += DIRICHLET
    dates = np.zeros(rows.n_periods)
    total, used = switches.sum(), np.count_nonzero(switches)
    if 2 * used < min(total, rows.n_periods):  # switches crowd into a few periods
        dates = np.where(switches > 0, math.log(used / rows.n_periods), math.log(total))
    moves = -np.log(counts / counts.sum(axis=1, keepdims=True))
    return Prices(moves, dates, np.zeros(rows.n_entities))


def _sequences(rows: Rows, by_block: BlockErrors, groups: Ints, table: Ints) -> Ints:
    """The best sequence for each group, at a price per switch that suits its present one."""
    n_blocks = by_block.errors.shape[1]
    tolls = _tolls(table, n_blocks)
    prices = Prices(np.zeros((n_blocks + 1, n_blocks)), np.zeros(rows.n_periods), tolls)
    return codes.sequences(rows, best_paths(rows, by_block, groups, prices)[0], groups)


def _tolls(table: Ints, n_blocks: int) -> Floats:
    switches = np.count_nonzero(table[:, 1:] != table[:, :-1], axis=1)
    odds = (table.shape[1] - switches) / (switches + 1) * (1 + 2 / (switches + 1))
    return np.log(np.maximum(odds, 1.0) * max(n_blocks - 1, 1))


def _common_breaks(rows: Rows, by_block: BlockErrors, old: Partition) -> Partition:
    """One sequence for all entities, which passes through the blocks in their present order."""
    n_blocks, groups = by_block.errors.shape[1], np.zeros(rows.n_entities, np.int64)
    path = codes.sequences(rows, old.labels, groups)[0]
    order = path[np.sort(np.unique(path, return_index=True)[1])]
    moves = np.full((n_blocks + 1, n_blocks), np.inf)
    moves[order, order] = moves[np.append(n_blocks, order[:-1]), order] = 0.0
    prices = Prices(moves, np.zeros(rows.n_periods), np.zeros(1))
    return codes.encode(rows, best_paths(rows, by_block, groups, prices)[0], groups)


def _written(rows: Rows, table: Ints, groups: Ints) -> Partition:
    return codes.encode(rows, table[groups[rows.entity], rows.time], groups)


def _choose(rows: Rows, table: Ints, costs: Floats, n_blocks: int) -> tuple[Ints, Ints, float]:
    """The sequences that pay for themselves, each entity's, and the loss.

    They are dropped one at a time while that shortens the code, but never a block's last one.
    """
    (n_entities, size), entities = costs.shape, np.arange(len(costs))
    holds = np.zeros((size, n_blocks), int)
    holds[np.arange(size)[:, None], table] = 1
    prices = codes.sequence_codes(table, n_blocks)
    joining, calm = prices / n_entities, 0
    while calm < 2:
        total = costs + joining
        groups = total.argmin(axis=1)
        total[entities, groups] = np.inf
        others, own = total.argmin(axis=1), costs[entities, groups]
        sizes = np.bincount(groups, minlength=size)
        used = sizes > 0
        joining = np.where(used, -np.log(np.maximum(sizes, 1)), np.inf)
        spare = used & (holds @ (used @ holds == 1) == 0)
        calm += 1
        if spare.any():
            # Without a sequence, each of its entities would take its next best.
            moved = np.bincount(groups * size + others, minlength=size**2).reshape(size, size)
            shares = gammaln(sizes + DIRICHLET)
            saving = prices - np.bincount(groups, costs[entities, others] - own, size) - shares
            saving += 0.5 * math.log(n_entities / used.sum() ** 3 + 1) + math.lgamma(DIRICHLET)
            saving += (gammaln(sizes + moved + DIRICHLET) - shares) @ used
            worst = np.where(spare, saving, -np.inf).argmax()
            if saving[worst] > 0:
                joining[worst], calm = np.inf, 0
    return table[used], (np.cumsum(used) - 1)[groups], float(own.sum())
