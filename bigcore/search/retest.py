"""The test of a split, given all the blocks that there now are."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from bigcore._util.typing import Bools, Ints
from bigcore.latent.learn import settle, tolerance_for
from bigcore.latent.likelihood import score
from bigcore.search import relabel
from bigcore.search.evidence import BOTH, ENTITIES, PERIODS, along_of
from bigcore.search.judge import switches
from bigcore.search.propose.entities import Entities
from bigcore.search.propose.periods import Periods
from bigcore.search.rules import Rules
from bigcore.search.state import Cut, State


def sides_of(cut: Cut, labels: Ints) -> tuple[Bools, Bools]:
    """Which of these blocks lie mostly on each side of an earlier cut."""
    sizes = np.bincount(labels)
    inner, outer = (np.bincount(labels, s) for s in (cut.inside, cut.region & ~cut.inside))
    within = 2 * (inner + outer) > sizes
    return within & (inner > outer), within & (inner <= outer)


def retested(cut: Cut, state: State, rules: Rules) -> Cut:
    """A cut along one axis, judged between the two likest blocks on its two sides."""
    inner, outer = (np.flatnonzero(side).tolist() for side in sides_of(cut, state.labels))
    pairs = _mergeable(state, product(inner, outer), rules)
    if cut.distinct or cut.along == BOTH or not pairs:
        return cut
    return replace(cut, log_p=between(state, *relabel.likest(state, pairs), rules).log_p)


def between(state: State, a: int, b: int, rules: Rules, test: bool = True) -> Cut:
    """The cut that separates two blocks, tested as if the search had proposed it."""
    rows, inside = state.rows, state.labels == a
    whole = state.with_labels(np.where(state.labels == b, a, state.labels))
    block = int(whole.labels[inside.argmax()])
    region = whole.labels == block
    cut = Cut(along_of(rows, region, inside), whole, state, region, inside, 0.0)
    if not test:
        return cut
    if cut.along == ENTITIES:
        side = np.bincount(rows.entity, inside) > 0
        cut = Entities(whole, block, side=side).cut(side)
    elif cut.along == PERIODS:
        cut = Periods(whole, block).cut(np.bincount(rows.time, inside, rows.n_periods) > 0)
    else:
        fit = settle(score(rows, state.partition, whole.gls.law), tolerance_for(rows))
        cut = switches.tested(cut, fit)
    return rules.adjusted(cut)


def as_cuts(state: State, rules: Rules, most_tested: int) -> list[Cut]:
    """Any partition as a sequence of cuts: the last one separates its two likest blocks."""
    cuts = []
    while state.n_blocks > 1:
        pair = relabel.likest(
            state, _mergeable(state, combinations(range(state.n_blocks), 2), rules)
        )
        cuts.append(between(state, *pair, rules, state.n_blocks <= most_tested))
        state = cuts[-1].before
    return cuts[::-1]


def _mergeable(
    state: State, pairs: Iterable[tuple[int, int]], rules: Rules
) -> list[tuple[int, int]]:
    """Between breaks, only neighbouring regimes can be one."""
    if rules.structure != "breaks":
        return list(pairs)
    starts = np.full(state.n_blocks, state.rows.n_periods)
    np.minimum.at(starts, state.labels, state.rows.time)
    places = np.argsort(np.argsort(starts))
    return [(a, b) for a, b in pairs if abs(places[a] - places[b]) == 1]
