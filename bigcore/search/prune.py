"""Going back up the tree: the test of a split, given all the blocks that there now are."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from bigcore._util.typing import Bools
from bigcore.search.limits import Limits
from bigcore.search.state import Cut, State, Step
from bigcore.search.tree import along_of


def sides_of(steps: list[Step], state: State) -> list[tuple[Step, Bools, Bools]]:
    """The steps that part the state's blocks, each with the blocks on its two sides.

    Relabelling has moved rows since each cut, so a block goes with most of its rows.
    """
    labels, sizes = state.labels, state.partition.sizes
    leaves, found = [np.ones(state.n_blocks, bool)], []
    for step in steps:
        cut = step.cut
        inner, within = (np.bincount(labels, rows) for rows in (cut.inside, cut.region))
        open_ = [at for at, leaf in enumerate(leaves) if leaf.sum() > 1]
        if step.state.n_blocks == cut.before.n_blocks or not open_:
            continue  # its block merged with another, so it only moved a border
        leaf = leaves.pop(max(open_, key=lambda at: within @ leaves[at] / (sizes @ leaves[at])))
        shares = (inner + 0.5) / (within + 1)
        ranked = np.flatnonzero(leaf)[np.argsort(shares[leaf], kind="stable")]
        inside = leaf & (shares > 0.5)
        inside[ranked[0]], inside[ranked[-1]] = False, True
        leaves += [inside, leaf & ~inside]
        found.append((step, inside, leaf & ~inside))
    return found


def given_the_last(before: list[Step], steps: list[Step], limits: Limits) -> list[Step]:
    """The steps if all are distinct, each between the two likest blocks on its two sides."""
    last, again = steps[-1], []
    if not last.cut.distinct:
        return []
    sides = {id(step): both for step, *both in sides_of(before + steps, last.state)}
    for step in steps:
        cut = step.cut
        if not cut.distinct and cut.rule:
            cut = replace(cut, log_p=_tested(replace(cut, after=last.state), limits).log_p)
        elif not cut.distinct and id(step) in sides and cut.along == last.cut.along:
            inner, outer = (np.flatnonzero(side).tolist() for side in sides[id(step)])
            if pairs := _mergeable(last.state, product(inner, outer), limits):
                pair = between(last.state, *likest(last.state, pairs)[0])
                cut = replace(cut, log_p=_tested(pair, limits).log_p)
        if not cut.distinct:
            return []
        again.append(step._replace(cut=cut))
    return again


def as_steps(state: State, limits: Limits, most_tested: int) -> list[Step]:
    """Any partition as a tree: the last split separates its two likest blocks."""
    steps = []
    while state.n_blocks > 1:
        pairs = _mergeable(state, combinations(range(state.n_blocks), 2), limits)
        cut = between(state, *likest(state, pairs)[0])
        steps.append(Step(_tested(cut, limits) if state.n_blocks <= most_tested else cut, state))
        state = cut.before
    return steps[::-1]


def likest(state: State, pairs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Pairs of blocks, by about how much their merger would add to the sum of squares."""
    fit = state.ols
    spread = fit.covariance[fit.places[2], fit.places[2]].reshape(fit.coef.shape * 2)

    def wald(pair: tuple[int, int]) -> float:
        a, b = pair
        gap = fit.coef[a] - fit.coef[b]
        variance = spread[a, :, a] + spread[b, :, b] - spread[a, :, b] - spread[b, :, a]
        return float(gap @ np.linalg.lstsq(variance, gap, rcond=None)[0])

    return sorted(pairs, key=wald)


def merged(state: State, explained: float, limits: Limits) -> State:
    """Without a border that explains next to nothing, as when a new block repeats an old one."""
    pairs = likest(state, _mergeable(state, combinations(range(state.n_blocks), 2), limits))
    # Where effects are too many to solve for exactly, that order is rough, so a few are fitted.
    few = 1 if state.rows.solved[2] is None else 3
    trial = min((between(state, *pair).before for pair in pairs[:few]), key=lambda one: one.ssr)
    allowed = max(
        0.05 * explained, state.rows.x.shape[1] * math.log(state.rows.nobs) * state.variance
    )
    return trial if trial.ssr - state.ssr < min(allowed, 0.5 * explained) else state


def between(state: State, a: int, b: int) -> Cut:
    """The cut that separates two blocks."""
    inside = state.labels == a
    region = inside | (state.labels == b)
    whole = state.with_labels(np.where(region, a, state.labels))
    return Cut(along_of(state.rows, region, inside), whole, state, region, inside, 0.0)


def _tested(cut: Cut, limits: Limits) -> Cut:
    kind = limits.kind(cut.along)
    return limits.adjusted(kind.test(cut)) if kind.along == cut.along else cut


def _mergeable(
    state: State, pairs: Iterable[tuple[int, int]], limits: Limits
) -> list[tuple[int, int]]:
    """Between breaks, only neighbouring regimes can be one."""
    if limits.structure != "breaks":
        return list(pairs)
    starts = np.full(state.n_blocks, state.rows.n_periods)
    np.minimum.at(starts, state.labels, state.rows.time)
    places = np.argsort(np.argsort(starts))
    return [(a, b) for a, b in pairs if abs(places[a] - places[b]) == 1]
