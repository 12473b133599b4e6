"""The compiled Gibbs steps on the labels, given the coefficients.

Each entity's own terms are integrated out. With errors e, its price is half of
|Ae|² - |G'e|², where A is the AR filter. So relabelling one cell changes three innovations and
the short vector G'e, and every step is exact however persistent the errors are.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bigcore._util.compile import helper, in_place
from bigcore._util.typing import Floats, Ints
from bigcore.latent.codes import DIRICHLET
from bigcore.uncertainty.posterior.prior import Labels, Prior

# Where a scan of a path is anchored: at any date, at either end, or at a switch.
_ANYWHERE, _END, _SWITCH = 0.2, 0.1, 0.7
_SCANS = 2


class Cells(NamedTuple):
    starts: Ints  # (N + 1,)
    time: Ints  # (n,)
    row: Ints  # (N, T): each cell's row, or -1


class Losses(NamedTuple):
    """What the data say of the labels."""

    errors: Floats  # (n, L): each row's error, were it in each block
    offset: Floats  # (n, L): a further price for each row and block, from its regressors
    ar: Floats  # (n + 2, 3): A, as in `whitening.Filter`, and two rows of zeros
    pull: Floats  # (n, k): G
    curvature: Floats  # (n,): the diagonal of A'A - GG'


class Work(NamedTuple):
    innovations: Floats  # (n + 2,): Ae
    sums: Floats  # (N, k): G'e
    order: Ints  # (N,): the entities, class by class
    ends: Ints  # (G + 1,): where each class begins in ``order``
    spare: Ints  # (spares, T)
    counts: Ints  # (L,)
    weights: Floats  # the log weights of a step's options


class Chain(NamedTuple):
    """All that a step reads or writes."""

    cells: Cells
    losses: Losses
    prior: Prior
    state: Labels
    work: Work


def workspace(state: Labels, prior: Prior, n_own: int) -> Work:
    (room, n_periods), n_entities = state.paths.shape, len(state.classes)
    return Work(
        np.zeros(len(state.labels) + 2),
        np.zeros((n_entities, n_own)),
        np.zeros(n_entities, np.int64),
        np.zeros(room + 1, np.int64),
        np.zeros((prior.spares, n_periods), np.int64),
        np.zeros_like(state.sizes),
        np.zeros(room + prior.spares + n_periods + len(state.sizes) + 1),
    )


def relabel(chain: Chain, heat: float, rng: Any) -> None:
    """One pass over the entities and the paths. ``heat`` multiplies the log-likelihood."""
    if chain.prior.regroup:
        _regroup(chain, heat, rng)
    if chain.prior.reroute:
        _reroute(chain, heat, rng)


@in_place
def _regroup(chain: Chain, heat: float, rng: Any) -> None:
    """Draw each entity's class, with new ones offered as in Neal's algorithm 8 (2000)."""
    cells, losses, prior, (classes, members, paths, labels, sizes), work = chain
    weights, spare, room = work.weights, work.spare, len(members)
    for i in range(len(classes)):
        own = classes[i]
        if members[own] == 1 and prior.spares == 0:
            continue
        members[own] -= 1
        for r in range(cells.starts[i], cells.starts[i + 1]):
            sizes[labels[r]] -= 1
        used = vacant = 0
        for g in range(room):
            if members[g] > 0:
                used += 1
            else:
                vacant = g
        for g in range(room + prior.spares):
            weights[g] = -np.inf
            if g >= room:
                path = spare[g - room]
                if g == room and members[own] == 0:
                    for t in range(len(path)):
                        path[t] = paths[own, t]
                else:
                    _new_path(prior, path, rng)
                weight = prior.births[used] - math.log(prior.spares)
            elif members[g] > 0:
                path, weight = paths[g], math.log(members[g] + DIRICHLET)
            else:
                continue
            if _leaves_enough(cells, i, path, sizes, work.counts, prior.least):
                weights[g] = weight - heat * _entity_price(cells, losses, work, i, path)
        chosen = _choose(weights, room + prior.spares, rng.random())
        if chosen >= room:
            for t in range(paths.shape[1]):
                paths[vacant, t] = spare[chosen - room, t]
            chosen = vacant
        classes[i] = chosen
        members[chosen] += 1
        for r in range(cells.starts[i], cells.starts[i + 1]):
            labels[r] = paths[chosen, cells.time[r]]
            sizes[labels[r]] += 1


@in_place
def _reroute(chain: Chain, heat: float, rng: Any) -> None:
    """Draw each class's path: period by period, and then by whole stretches."""
    cells, losses, prior, (classes, members, paths, _, sizes), work = chain
    ends, weights = work.ends, work.weights
    for g in range(len(members)):
        ends[g + 1] = ends[g] + members[g]
    for i in range(len(classes)):
        g = classes[i]
        members[g] -= 1
        work.order[ends[g] + members[g]] = i
        _entity_price(cells, losses, work, i, paths[g])
    for g in range(len(members)):
        members[g] = ends[g + 1] - ends[g]
        if members[g] == 0:
            continue
        path = paths[g]
        switches = _count_switches(path)
        for t in range(len(path)):
            old, present = path[t], 0
            for m in range(ends[g], ends[g + 1]):
                present += cells.row[work.order[m], t] >= 0
            if sizes[old] - present < prior.least:
                continue
            for new in range(len(sizes)):
                weights[new] = -prior.switches[switches + _more_switches(path, t, new)]
                if new != old:
                    weights[new] -= _change(chain, g, t, new, heat, 0.0)
            new = _choose(weights, len(sizes), rng.random())
            if new != old:
                switches += _more_switches(path, t, new)
                _change(chain, g, t, new, heat, 1.0)
        for _ in range(_SCANS):
            switches = _scan(chain, g, switches, heat, rng)


@helper
def _scan(chain: Chain, g: int, switches: int, heat: float, rng: Any) -> int:
    """Exchange two blocks between an anchor and a drawn date. Returns the path's switches.

    That moves, adds or removes a break. Every outcome, anchored at its date, has the same set of
    outcomes, so this is a Gibbs step once each is weighted by the chance of that anchor.
    """
    _, _, prior, state, work = chain
    path, weights, n_blocks = state.paths[g], work.weights, len(state.sizes)
    n_periods, kind, place = len(path), rng.random(), rng.random()
    a = int(rng.random() * n_blocks)
    b = (a + 1 + int(rng.random() * (n_blocks - 1))) % n_blocks
    if kind < _ANYWHERE:
        at = int(place * (n_periods + 1))
    elif kind < _ANYWHERE + _END:
        at = n_periods if place < 0.5 else 0
    elif switches == 0:
        return switches
    else:
        at, left = 0, 1 + int(place * switches)
        while left:
            at += 1
            left -= path[at] != path[at - 1]
        a, b = path[at - 1], path[at]

    pairs, price, target = n_blocks * (n_blocks - 1) / 2, 0.0, 0
    for leg in range(3):  # back to the start, through every date, and back to the one drawn
        if leg:
            target = n_periods if leg == 1 else _choose(weights, n_periods + 1, rng.random())
        while True:
            if leg == 1:
                chance = _ANYWHERE / (n_periods + 1) / pairs
                if at == 0 or at == n_periods:
                    chance += _END / 2 / pairs
                elif path[at - 1] + path[at] == a + b and (path[at] == a or path[at] == b):
                    chance += _SWITCH / switches
                weights[at] = math.log(chance) - price - prior.switches[switches]
                if min(state.sizes[a], state.sizes[b]) < prior.least:
                    weights[at] = -np.inf
            if at == target:
                break
            t = at if target > at else at - 1
            at += 1 if target > at else -1
            if path[t] == a or path[t] == b:
                new = a + b - path[t]
                switches += _more_switches(path, t, new)
                price += _change(chain, g, t, new, heat, 1.0)
    return switches


@helper
def _change(chain: Chain, g: int, t: int, new: int, heat: float, apply: float) -> float:
    """The price of putting class g in another block in period t, less that of its switches.

    ``apply`` is 1 to make the change, and else 0. For a constant integer numba would compile twice.
    """
    cells, (errors, offset, ar, pull, curvature), prior, state, work = chain
    innovations, sums, paths = work.innovations, work.sums, state.paths
    old, total = paths[g, t], 0.0
    for m in range(work.ends[g], work.ends[g + 1]):
        i = work.order[m]
        r = cells.row[i, t]
        if r < 0:
            continue
        step, slope = errors[r, new] - errors[r, old], 0.0
        for lag in range(3):
            slope += ar[r + lag, lag] * innovations[r + lag]
            innovations[r + lag] += ar[r + lag, lag] * step * apply
        for a in range(pull.shape[1]):
            slope -= pull[r, a] * sums[i, a]
            sums[i, a] += pull[r, a] * step * apply
        total += step * (slope + 0.5 * step * curvature[r]) + offset[r, new] - offset[r, old]
        if apply:
            state.labels[r] = new
            state.sizes[old] -= 1
            state.sizes[new] += 1
    before = paths[g, t - 1] if t else len(state.sizes)
    total = heat * total + prior.moves[before, new] - prior.moves[before, old]
    if t + 1 < paths.shape[1]:
        total += prior.moves[new, paths[g, t + 1]] - prior.moves[old, paths[g, t + 1]]
    if apply:
        paths[g, t] = new
    return total


@helper
def _entity_price(cells: Cells, losses: Losses, work: Work, i: int, path: Ints) -> float:
    """Entity i's price on this path. Leaves its innovations and sums in ``work``."""
    errors, offset, ar, pull, _ = losses
    sums, total, near, far = work.sums, 0.0, 0.0, 0.0
    for a in range(pull.shape[1]):
        sums[i, a] = 0.0
    for r in range(cells.starts[i], cells.starts[i + 1]):
        block = path[cells.time[r]]
        error = errors[r, block]
        value = ar[r, 0] * error + ar[r, 1] * near + ar[r, 2] * far
        work.innovations[r], near, far = value, error, near
        total += value * value + 2 * offset[r, block]
        for a in range(pull.shape[1]):
            sums[i, a] += pull[r, a] * error
    for a in range(pull.shape[1]):
        total -= sums[i, a] * sums[i, a]
    return 0.5 * total


@helper
def _leaves_enough(cells: Cells, i: int, path: Ints, sizes: Ints, counts: Ints, least: int) -> bool:
    """Whether every block is large enough once entity i, which ``sizes`` omits, takes the path."""
    short = 0
    for b in range(len(sizes)):
        counts[b] = sizes[b]
        short += sizes[b] < least
    for r in range(cells.starts[i], cells.starts[i + 1] if short else 0):
        b = path[cells.time[r]]
        counts[b] += 1
        short -= counts[b] == least
    return short == 0


@helper
def _new_path(prior: Prior, path: Ints, rng: Any) -> None:
    n_blocks, level, left = prior.moves.shape[1], rng.random(), 0
    while left < len(path) - 1 and prior.cumulative[left] < level:
        left += 1
    path[0] = int(rng.random() * n_blocks)
    for t in range(1, len(path)):
        path[t] = path[t - 1]
        if left and rng.random() * (len(path) - t) < left:
            path[t] = (path[t] + 1 + int(rng.random() * (n_blocks - 1))) % n_blocks
            left -= 1


@helper
def _count_switches(path: Ints) -> int:
    count = 0
    for t in range(1, len(path)):
        count += path[t] != path[t - 1]
    return count


@helper
def _more_switches(path: Ints, t: int, new: int) -> int:
    more = 0
    if t > 0:
        more += int(new != path[t - 1]) - int(path[t] != path[t - 1])
    if t + 1 < len(path):
        more += int(new != path[t + 1]) - int(path[t] != path[t + 1])
    return more


@helper
def _choose(weights: Floats, count: int, level: float) -> int:
    """One of the first ``count`` options, by its log weight. Overwrites the weights."""
    top, total = -np.inf, 0.0
    for j in range(count):
        top = max(top, weights[j])
    for j in range(count):
        if weights[j] > top - 40:
            total += math.exp(weights[j] - top)
        weights[j] = total
    for j in range(count - 1):
        if weights[j] > level * total:
            return j
    return count - 1
