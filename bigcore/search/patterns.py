"""Grouping the rows of a grid so that each group shares one sequence of block labels.

The block coefficients are held fixed here. On the transposed grid the same code forms cohorts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigcore._util.compile import kernel
from bigcore._util.typing import Floats, Ints
from bigcore.search.codes import CONSTANT, RISING, best_labels, sequence_code

# Groups are not multiplied beyond this. Finer detail is cheaper as a chain per entity.
_MOST_GROUPS = 24


class Misfit(NamedTuple):
    """How badly each block fits each cell."""

    deviation: Floats  # (N, T, L): the residual under each block's coefficients
    precision: Floats  # (N, T)
    nu: float
    rho: float  # the errors' correlation from one column to the next
    weight: float  # below 1 where serial correlation makes cells less than independent evidence
    recentre: bool  # rows have effects, which must follow a row that changes group


class Grouping(NamedTuple):
    """Groups of rows, their label sequences, and the cost of both plus the misfit."""

    cost: float
    groups: Ints  # (N,)
    sequences: Ints  # (K, T)


def mirrored(array: NDArray[Any]) -> NDArray[Any]:
    """Rows and columns exchanged, laid out as the kernels need."""
    return np.ascontiguousarray(array.swapaxes(0, 1))


@kernel
def losses(misfit: Misfit) -> Floats:
    """(N, T, L) in nats."""
    deviation, precision, nu, _, weight, _ = misfit
    n_rows, n_cols, n_blocks = deviation.shape
    out = np.empty((n_rows, n_cols, n_blocks))
    for i in range(n_rows):
        for t in range(n_cols):
            unit = precision[i, t] ** 2 / nu
            for k in range(n_blocks):
                out[i, t, k] = weight * (nu + 1) / 2 * math.log(1 + deviation[i, t, k] ** 2 * unit)
    return out


@kernel
def _row_cost(misfit: Misfit, i: int, labels: Ints) -> float:
    """The loss of one row's AR(1) innovations, at its best effect if it has one."""
    deviation, precision, nu, rho, weight, recentre = misfit
    shift = 0.0
    if recentre:
        carry, lag, mass = 0.0, 0.0, 1e-300
        for t in range(len(labels)):
            carry *= rho
            if precision[i, t] > 0:
                gap = deviation[i, t, np.uint64(labels[t])]
                load = precision[i, t] ** 2 / (1 + carry)
                shift, mass = shift + load * (gap - carry * lag), mass + load * (1 - carry)
                carry, lag = 1.0, gap
        shift /= mass
    carry, lag, summed, product = 0.0, 0.0, 0.0, 1.0
    for t in range(len(labels)):
        carry *= rho
        if precision[i, t] > 0:
            gap = deviation[i, t, np.uint64(labels[t])] - shift
            product *= 1 + ((gap - carry * lag) * precision[i, t]) ** 2 / (nu - nu * carry * carry)
            carry, lag = 1.0, gap
            if product > 1e200:
                summed, product = summed + math.log(product), 1.0
    return (weight if rho == 0 else 1.0) * (nu + 1) / 2 * (summed + math.log(product))


@kernel
def row_costs(misfit: Misfit, loss: Floats, sequences: Ints) -> Floats:
    """(N, K): the loss of each row under each sequence."""
    out = np.zeros((len(loss), len(sequences)))
    for i in range(len(loss)):
        for g in range(len(sequences)):
            if misfit.recentre or misfit.rho != 0:
                out[i, g] = _row_cost(misfit, i, sequences[g])
            else:
                summed = 0.0
                for t in range(loss.shape[1]):
                    summed += loss[i, t, np.uint64(sequences[g, t])]
                out[i, g] = summed
    return out


@kernel
def _best_sequence(
    misfit: Misfit, table: Floats, groups: Ints, g: int, mode: int, out: Ints
) -> None:
    """The labels of group ``g``, from the sum of its rows' losses."""
    best_labels(table, mode, out)
    if misfit.rho == 0 or mode == CONSTANT:
        return
    # Persistent errors hide a drift but not a jump, so try trusting each cell more, and judge
    # the results on the innovations.
    trial, scaled, least = out.copy(), table.copy(), np.inf
    for attempt in range(3):
        if attempt:
            flat = scaled.reshape(-1)
            for at in range(len(flat)):
                flat[at] /= math.sqrt(misfit.weight)
            best_labels(scaled, mode, trial)
        value = sequence_code(trial, table.shape[1], mode)
        for i in range(len(groups)):
            if groups[i] == g:
                value += _row_cost(misfit, i, trial)
        if value < least - 1e-9:
            least = value
            for t in range(len(out)):
                out[t] = trial[t]


@kernel
def renumber(labels: Ints) -> int:
    """Recode from 0 in order of first appearance, in place. Negative labels stay."""
    most = 0
    for label in labels:
        most = max(most, label)
    code, count = np.zeros(most + 1, np.int64), 0
    for at in range(len(labels)):
        if labels[at] >= 0:
            if code[labels[at]] == 0:
                count += 1
                code[labels[at]] = count
            labels[at] = code[labels[at]] - 1
    return count


@kernel
def _tables(loss: Floats, groups: Ints, n_groups: int) -> Floats:
    size = loss.shape[1] * loss.shape[2]
    flat, tables = loss.reshape(len(loss), size), np.zeros((n_groups, size))
    for i in range(len(loss)):
        if groups[i] >= 0:
            source, target = flat[i], tables[groups[i]]
            for at in range(size):
                target[at] += source[at]
    return tables.reshape(n_groups, loss.shape[1], loss.shape[2])


@kernel
def _merge(loss: Floats, cost: Floats, groups: Ints, row_mode: int, col_mode: int) -> bool:
    """Join each group to its nearest where that shortens the description. ``cost`` is (N, K)."""
    n_rows, n_groups = cost.shape
    tables, scratch = _tables(loss, groups, n_groups), np.empty(loss.shape[1], np.int64)
    totals = _tables(cost.reshape(n_rows, n_groups, 1), groups, n_groups)
    alone, gain = np.empty(n_groups), np.zeros(n_groups)
    for g in range(n_groups):
        alone[g] = best_labels(tables[g], col_mode, scratch)
    partner, joined = np.zeros(n_groups, np.int64), np.empty(n_rows, np.int64)
    both, code = np.empty(tables[0].shape), sequence_code(groups, n_groups, row_mode)
    for g in range(n_groups):
        h = 1 if g == 0 else 0
        for k in range(n_groups):
            h = k if k != g and totals[g, k, 0] < totals[g, h, 0] else h
        if row_mode == RISING:
            h = g - 1 if g > 0 else 1
        for t in range(both.shape[0]):
            for k in range(both.shape[1]):
                both[t, k] = tables[g, t, k] + tables[h, t, k]
        for i in range(n_rows):
            joined[i] = h if groups[i] == g else groups[i]
            joined[i] -= joined[i] > g
        saved = code - sequence_code(joined, n_groups - 1, row_mode)
        partner[g], gain[g] = h, saved + alone[g] + alone[h] - best_labels(both, col_mode, scratch)
    merged = False
    while True:
        g = 0
        for k in range(n_groups):
            g = k if gain[k] > gain[g] + 1e-9 else g
        if gain[g] <= 1e-9:
            return merged
        merged, h = True, partner[g]
        for i in range(n_rows):
            groups[i] = h if groups[i] == g else groups[i]
        for k in range(n_groups):
            if k in (g, h) or partner[k] in (g, h):
                gain[k] = 0.0


@kernel
def settle(
    misfit: Misfit, loss: Floats, start: Ints, row_mode: int, col_mode: int, rounds: int
) -> Grouping:
    """Alternate the best sequence per group and the best group per row, merging where it pays."""
    n_rows, n_cols, n_blocks = loss.shape
    groups = start.copy()
    best = Grouping(np.inf, groups, np.zeros((1, n_cols), np.int64))
    for _ in range(rounds):
        n_groups = renumber(groups)
        tables, sequences = _tables(loss, groups, n_groups), np.empty((n_groups, n_cols), np.int64)
        total = math.log(n_groups)
        for g in range(n_groups):
            _best_sequence(misfit, tables[g], groups, g, col_mode, sequences[g])
            total += sequence_code(sequences[g], n_blocks, col_mode)
        cost, moved = row_costs(misfit, loss, sequences), np.empty(n_rows, np.int64)
        total += best_labels(cost, row_mode, moved)
        changed = False
        for i in range(n_rows):
            changed |= moved[i] != groups[i]
        stalled = total > best.cost - 1e-9
        if not stalled:
            best = Grouping(total, moved.copy(), sequences)
        if changed and not stalled:
            groups = moved
        elif n_groups == 1 or not _merge(loss, cost, groups, row_mode, col_mode):
            break
    return best


@kernel
def halve(loss: Floats, groups: Ints, n_groups: int) -> Ints:
    """Split every group along the leading direction in which its rows prefer different labels."""
    n_rows, n_cols, n_blocks = loss.shape
    liking, counts = np.empty(loss.shape), np.zeros(n_groups)
    for i in range(n_rows):
        counts[groups[i]] += 1
        for t in range(n_cols):
            least = np.inf
            for k in range(n_blocks):
                least = min(least, loss[i, t, k])
            for k in range(n_blocks):
                liking[i, t, k] = -min(loss[i, t, k] - least, 4.0)
    size = n_cols * n_blocks
    flat, sums = liking.reshape(n_rows, size), _tables(liking, groups, n_groups).reshape(-1, size)
    score, top = np.zeros(n_rows), np.zeros(n_groups)
    for i in range(n_rows):
        g = groups[i]
        for at in range(size):
            flat[i, at] -= sums[g, at] * (1 / counts[g])
            score[i] += flat[i, at] ** 2
        top[g] = max(top[g], score[i])
    for i in range(n_rows):  # power iteration, from each group's most unusual row
        score[i] = 1.0 if score[i] == top[groups[i]] else 0.0
    for _ in range(5):
        direction = np.zeros((n_groups, size))
        for i in range(n_rows):
            source, target, weight = flat[i], direction[groups[i]], score[i] / loss.size
            for at in range(size):
                target[at] += weight * source[at]
        for i in range(n_rows):
            source, target, summed = flat[i], direction[groups[i]], 0.0
            for at in range(size):
                summed += source[at] * target[at]
            score[i] = summed
    halves = np.empty(n_rows, np.int64)
    for i in range(n_rows):
        halves[i] = 2 * groups[i] + (score[i] > 0)
    return halves


@kernel
def regrets(loss: Floats, labels: Ints, col_mode: int) -> Floats:
    """What each row would gain from a sequence of its own, after paying for it."""
    out, own = np.empty(len(loss)), np.empty(loss.shape[1], np.int64)
    for i in range(len(loss)):
        out[i] = -best_labels(loss[i], col_mode, own)
        for t in range(loss.shape[1]):
            out[i] += loss[i, t, labels[i, t]]
    return out


def regroup(misfit: Misfit, groups: Ints, modes: tuple[int, int], thorough: bool) -> Ints:
    """(N, T) labels from the best grouping near ``groups``. If thorough, new groups are tried."""
    loss = losses(misfit)
    best = settle(misfit, loss, groups, *modes, 30 if thorough else 4)
    while thorough and len(best.sequences) < _MOST_GROUPS:
        cost = best.cost
        # A split may pay only once it is split again, so small groupings look two steps ahead.
        starts = [halve(loss, best.groups, len(best.sequences))]
        if len(best.sequences) <= 2:
            starts.append(halve(loss, starts[0], 2 * len(best.sequences)))
        regret = regrets(loss, best.sequences[best.groups], modes[1])
        loners = np.argsort(-regret, kind="stable")[:4]
        loners = loners[regret[loners] > 0]
        if len(loners):
            starts.append(best.groups.copy())
            starts[-1][loners] = len(best.sequences) + np.arange(len(loners))
        for start in starts:
            finer = settle(misfit, loss, start, *modes, 30)
            best = finer if finer.cost < best.cost - 1e-9 else best
        if best.cost > cost - 1.0:
            break
    return best.sequences[best.groups]
