"""What each sequence of blocks would cost an entity, and the cheapest sequence for a group.

A Kalman filter turns an entity's errors into independent one-step errors, on which the law's
tails sit. Its gains do not depend on the labels, so they are found once for all sequences.
"""

import math
from typing import NamedTuple

import numpy as np

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.latent import whitening
from bigcore.latent.law import Law
from bigcore.latent.rows import Rows


class Forward(NamedTuple):
    """The filter. With the entity's coefficients at a, a row's one-step error is Au - own @ a."""

    starts: Ints
    time: Ints
    gaps: Ints
    ar: Floats  # (n, 3)
    own: Floats  # (n, k): AW
    gain: Floats  # (n, k): what a unit one-step error adds to a
    precision: Floats  # (n,): of the one-step error
    nu: float  # the degrees of freedom of its tails, or 0 for normal ones


class BlockErrors(NamedTuple):
    """All that labels are chosen on."""

    forward: Forward
    errors: Floats  # (n, L): each row's error, were it in each block
    offset: Floats  # (n, L) or (1, L): a further cost for each row and block
    scales: Floats  # (L,): what each block multiplies the errors' precision by


class Prices(NamedTuple):
    """Penalties, which add to the loss of a sequence: minus its log-likelihood."""

    moves: Floats  # (L + 1, L): from each block to each, and in the last row for starting there
    dates: Floats  # (T,): more for a switch in this period
    groups: Floats  # (G,): more for a switch by this group


class _Steps(NamedTuple):
    """The rows by group and period. A step is one group's rows in one period."""

    cells: Ints  # (n,)
    bounds: Ints  # (S + 1,): each step's run of ``cells``
    firsts: Ints  # (G + 1,): each group's run of steps
    step: Ints  # (n,): each row's step


class _Survivors(NamedTuple):
    """For each step of a group and each block, the best sequence that ends there."""

    state: Floats  # (n, L, k + 1): the entity's coefficients after a row, and its previous error
    costs: Floats  # (T, L, 2): with prices, and without
    links: Ints  # (T, L, 2): the block before, and the step at which this run began


def forward_of(rows: Rows, law: Law) -> Forward:
    """The filter, with no cell made cheap for having fitted badly under the present labels."""
    root = np.sqrt(law.noise.precision(rows.nobs, tails=False))
    through, _ = whitening.filter_of(rows, law.pacf, root, law.own_terms(rows))
    own = np.ascontiguousarray(whitening.filtered(through.ar, through.own))
    gain, precision, k = np.empty(own.shape), np.ones(rows.nobs), own.shape[1]
    if k:
        roots = np.tile(np.eye(k), (rows.n_entities, 1, 1))
        _fill_gains(rows.entity, own, roots, np.empty(k), gain, precision)
    nu = float(law.noise.nu) if math.isfinite(law.noise.nu) else 0.0
    return Forward(rows.starts, rows.time, rows.gaps, through.ar, own, gain, precision, nu)


def sequence_costs(by_block: BlockErrors, table: Ints) -> Floats:
    """(N, G): each entity's loss under each of the (G, T) sequences."""
    out = np.empty((len(by_block.forward.starts) - 1, len(table)))
    _sequence_costs(by_block, table, np.empty(by_block.forward.own.shape[1]), out)
    return out


def best_paths(
    rows: Rows, by_block: BlockErrors, groups: Ints | None, prices: Prices
) -> tuple[Ints, Floats]:
    """Labels from each group's cheapest sequence, and its loss. None: each entity is a group.

    This is Viterbi's algorithm, with the filter carried along each surviving sequence. It is
    exact if errors are independent and entities have no terms of their own.
    """
    (n, n_blocks), k = by_block.errors.shape, by_block.forward.own.shape[1]
    steps = _steps(rows, groups)
    shape = (rows.n_periods, n_blocks, 2)
    kept = _Survivors(np.empty((n, n_blocks, k + 1)), np.empty(shape), np.empty(shape, np.int64))
    out = np.empty(len(steps.bounds) - 1, np.int64), np.empty(len(steps.firsts) - 1)
    _best_paths(by_block, steps, prices, kept, out)
    return out[0][steps.step], out[1]


def _steps(rows: Rows, groups: Ints | None) -> _Steps:
    if groups is None:
        counted = np.arange(rows.nobs + 1)
        return _Steps(counted[:-1], counted, rows.starts, counted[:-1])
    keys = groups[rows.entity] * rows.n_periods + rows.time
    counts = np.bincount(keys, minlength=(int(groups.max()) + 1) * rows.n_periods)
    before = np.concatenate([[0], np.cumsum(counts > 0)])
    # NumPy sorts short integers in linear time.
    cells = np.argsort(keys.astype(np.uint16) if len(counts) < 2**16 else keys, kind="stable")
    bounds = np.concatenate([[0], np.cumsum(counts[counts > 0])])
    return _Steps(cells, bounds, before[:: rows.n_periods].copy(), before[keys])


@in_place
def _fill_gains(
    entity: Ints, own: Floats, roots: Floats, work: Floats, gain: Floats, precision: Floats
) -> None:
    """Potter's square-root filter, which stays accurate under a fixed effect's huge variance."""
    k = len(work)
    for r in range(len(entity)):
        i, variance = entity[r], 1.0
        for b in range(k):
            size = 0.0
            for a in range(k):
                size += roots[i, a, b] * own[r, a]
            work[b] = size
            variance += size * size
        inverse = precision[r] = 1 / variance
        damping = 1 / (1 + math.sqrt(inverse))
        for a in range(k):
            size = 0.0
            for b in range(k):
                size += roots[i, a, b] * work[b]
            size = gain[r, a] = size * inverse
            for b in range(k):
                roots[i, a, b] -= damping * size * work[b]


@in_place
def _sequence_costs(by_block: BlockErrors, table: Ints, coef: Floats, out: Floats) -> None:
    (starts, time, _, ar, own, gain, precision, nu), errors, offset, scales = by_block
    has_offset = len(offset) > 1
    for i in range(len(out)):
        for g in range(len(table)):
            for a in range(len(coef)):
                coef[a] = 0.0
            cost, product, near, far = 0.0, 1.0, 0.0, 0.0
            for r in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                block = np.uint64(table[g, np.uint64(time[r])])
                error = ar[r, 0] * errors[r, block] + ar[r, 1] * near + ar[r, 2] * far
                near, far = errors[r, block], near
                for a in range(len(coef)):
                    error -= own[r, a] * coef[a]
                for a in range(len(coef)):
                    coef[a] += gain[r, a] * error
                if has_offset:
                    cost += offset[r, block]
                square = error * error * precision[r] * scales[block]
                if nu == 0:
                    cost += 0.5 * square
                else:  # one logarithm serves many rows
                    product *= 1 + square / nu
                    if product > 1e200:
                        cost, product = cost + 0.5 * (nu + 1) * math.log(product), 1.0
            out[i, g] = cost if nu == 0 else cost + 0.5 * (nu + 1) * math.log(product)


@in_place
def _best_paths(
    by_block: BlockErrors, steps: _Steps, prices: Prices, kept: _Survivors, out: tuple[Ints, Floats]
) -> None:
    (_, time, gaps, ar, own, gain, precision, nu), errors, offset, scales = by_block
    cells, bounds, firsts, step = steps
    moves, dates, tolls = prices
    state, costs, links = kept
    path, losses = out
    n_blocks, k, has_offset = errors.shape[1], own.shape[1], len(offset) > 1
    for g in range(len(firsts) - 1):
        first, length = firsts[g], firsts[g + 1] - firsts[g]
        for s in range(length):
            toll = tolls[g] + dates[time[cells[bounds[first + s]]]]
            for block in range(n_blocks):
                # It may stay, or come from one of the two cheapest other blocks.
                lead, second, least, next_least = -1, -1, np.inf, np.inf
                for origin in range(n_blocks if s else 0):
                    price = costs[s - 1, origin, 0] + moves[origin, block]
                    if origin != block and price < least:
                        lead, second, least, next_least = origin, lead, price, least
                    elif origin != block and price < next_least:
                        second, next_least = origin, price
                best, chosen, written = np.inf, block, block
                for trial in range(4):  # the last writes the winner's state again, if need be
                    origin = (block, lead, second, chosen)[trial]
                    if origin < 0 or (trial == 3 and origin == written):
                        continue
                    price, loss = moves[n_blocks, block], 0.0
                    if s:
                        price = costs[s - 1, origin, 0] + moves[origin, block]
                        price += toll * (origin != block)
                    if 0 < trial < 3 and price >= best:
                        continue
                    product, written = 1.0, origin
                    for at in range(bounds[first + s], bounds[first + s + 1]):
                        # Unsigned indices spare numba its test for negative ones.
                        r, here = np.uint64(cells[np.uint64(at)]), np.uint64(block)
                        error = ar[r, 0] * errors[r, here]
                        if gaps[r] == 0:
                            state[r, here, k] = 0.0
                            for a in range(k):
                                state[r, here, a] = gain[r, a] * error
                        else:
                            q, before = r - np.uint64(1), np.uint64(origin)
                            back = s - 1
                            while gaps[r] > 1 and links[back, before, 1] > step[q] - first:
                                back = links[back, before, 1] - 1
                                before = np.uint64(links[back + 1, before, 0])
                            near = errors[q, before]
                            error += ar[r, 1] * near
                            error += ar[r, 2] * state[q, before, k]
                            for a in range(k):
                                error -= own[r, a] * state[q, before, a]
                            for a in range(k):
                                state[r, here, a] = state[q, before, a] + gain[r, a] * error
                            state[r, here, k] = near
                        if has_offset:
                            loss += offset[r, here]
                        square = error * error * precision[r] * scales[here]
                        if nu == 0:
                            loss += 0.5 * square
                        else:
                            product *= 1 + square / nu
                            if product > 1e200:
                                loss, product = loss + 0.5 * (nu + 1) * math.log(product), 1.0
                    if nu != 0:
                        loss += 0.5 * (nu + 1) * math.log(product)
                    if trial == 0 or price + loss < best:
                        best, chosen = price + loss, origin
                        costs[s, block, 0] = best
                        costs[s, block, 1] = loss + (costs[s - 1, origin, 1] if s else 0.0)
                links[s, block, 0] = chosen
                links[s, block, 1] = links[s - 1, block, 1] if s and chosen == block else s
        last = 0
        for block in range(n_blocks):
            if costs[length - 1, block, 0] < costs[length - 1, last, 0]:
                last = block
        losses[g] = costs[length - 1, last, 1]
        for s in range(length - 1, -1, -1):
            path[first + s] = last
            last = links[s, last, 0]
