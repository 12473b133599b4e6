"""Splits along both axes: some entities leave a block for a while, at shared dates or their own."""

from collections.abc import Iterator, Sequence

import numpy as np

from bigcore._util.typing import Bools, Ints
from bigcore.latent.learn import settle, tolerance_for
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search import relabel
from bigcore.search.candidates import ALIKE
from bigcore.search.judge import switches
from bigcore.search.kinds import adoption, spells
from bigcore.search.kinds.readings import plainest
from bigcore.search.limits import Limits
from bigcore.search.state import Cut, State, with_normal_tails
from bigcore.search.tree import BOTH, along_of

# Such a cut can copy one along either axis and add a little, so it must do clearly better.
_DISCOUNT = 0.85
# Relabelling can gain about this much on a start, in log odds.
_MARGIN = 2.0
# An untested cut with more switches than this for each entity that moves only sorts errors.
_MOST_SWITCHES = 3
# An entity that spends less than this share of its time in one of two blocks barely switches.
_BRIEF = 0.15


class AlongBoth:
    along, level = BOTH, 1.0

    def propose(
        self, state: State, blocks: Sequence[int], limits: Limits, thorough: bool
    ) -> list["Switches"]:
        return [Switches(state, blocks, limits, thorough)]

    def test(self, cut: Cut) -> Cut:
        rows = cut.after.rows
        start = score(rows, cut.after.partition, cut.before.gls.law)
        return switches.tested(cut, settle(start, tolerance_for(rows)))

    def refine(self, state: State, cut: Cut, thorough: bool) -> State:
        if cut.before.n_blocks == 1 or not (cut.distinct and cut.along == BOTH):
            return state
        partition = relabel.by_likelihood(state.gls, None, np.inf).partition
        return plainest(State(state.rows, partition), cut.explained)

    def order(self, rows: Rows) -> Ints:
        return np.arange(rows.nobs)


class Switches:
    """The best such cut of any of the blocks."""

    def __init__(self, state: State, blocks: Sequence[int], limits: Limits, thorough: bool) -> None:
        self._state, self._blocks, self._limits, self._thorough = state, blocks, limits, thorough
        start = spells.by_least_squares(state, blocks, limits.least)
        self._starts: list[tuple[State, Bools]] = []
        self.cut: Cut | None = None
        # Where this is the only kind of cut, there is nothing to save by giving up on it.
        if start is None or (start.gain < -_MARGIN and len(limits.kinds) > 1):
            return
        region, first = state.labels == start.block, state.cut(start.inside)
        after = relabel.by_least_squares(first, region)
        self._starts.append((after, region))
        switching = _switches(after, region)
        if switching.sum() > _MOST_SWITCHES * np.count_nonzero(switching):
            after = first
        cuts = [self._cut(after, region, None)]
        if after is not first and _staggered(first, region):
            cuts.append(self._cut(first, region, None))
        self.cut = max(filter(None, cuts), key=lambda cut: cut.gain, default=None)

    def tested(self) -> Cut:
        assert self.cut is not None
        return switches.tested(self.cut, None)

    def others(self, least: float) -> Iterator[Cut]:
        """Cuts relabelled under the fitted errors, in which a jump stands out from persistence."""
        if not self._thorough:
            return
        state, starts, seen = self._state, list(self._starts), set()
        found = [] if state.rows.coarse else [spells.by_cells(state, self._blocks[0])]
        if state.gls.law.describe(state.rows):  # otherwise least squares has made the same scan
            found[:0] = filter(None, [spells.by_jumps(state, self._blocks, self._limits.least)])
        for start in found:
            if start.gain > -_MARGIN and start.inside.any():
                starts.append((state.cut(start.inside), state.labels == start.block))
        for after, region in starts:
            if state.ssr - after.ssr > least:
                first = score(state.rows, after.partition, with_normal_tails(state.gls))
                fit = relabel.by_likelihood(first, region, state.gls.score)
                cut = self._cut(State(state.rows, fit.partition), region, fit)
                if cut and cut.after.partition.key not in seen:
                    seen.add(cut.after.partition.key)
                    yield switches.tested(cut, fit)

    def _cut(self, after: State, region: Bools, fit: MixedFit | None) -> Cut | None:
        """The cut to this state, unless relabelling has left it pure or too small."""
        state, rows = self._state, self._state.rows
        if after.n_blocks != state.n_blocks + 1:
            return None
        if region.all():
            after = plainest(after, state.ssr - after.ssr)
        law = after.independent(after.variance) if fit is None else with_normal_tails(fit)
        if _staggered(after, region):
            later = region & (after.labels == after.labels[_switching(after, region).argmax()])
            after = state.cut(adoption.dated(state, region, later, law))
        elif self._limits.final:
            after = relabel.with_own_sizes(after, law, region)
        inside = region & (after.labels != after.labels[region.argmax()])
        if (
            along_of(rows, region, inside) != BOTH
            or after.partition.sizes.min() < self._limits.least
        ):
            return None
        if nearly_whole_entities(state, after, region, inside):
            return None
        penalty = after.partition.cost - state.partition.cost
        return Cut(BOTH, state, after, region, inside, penalty, discount=_DISCOUNT)


def _switching(state: State, region: Bools) -> Bools:
    return (
        (np.diff(state.labels, prepend=0) != 0)
        & region
        & np.roll(region, 1)
        & (state.rows.gaps > 0)
    )


def _switches(state: State, region: Bools) -> Ints:
    """Those of each entity."""
    return np.add.reduceat(_switching(state, region) * 1, state.rows.starts[:-1])


def _staggered(state: State, region: Bools) -> bool:
    """Whether entities start in one block, and leave it for good at several dates."""
    at, rows = _switching(state, region), state.rows
    if len(np.unique(rows.time[at])) < 2 or np.ptp(state.labels[at]):
        return False
    firsts = np.flatnonzero(region)[np.unique(rows.entity[region], return_index=True)[1]]
    return bool((state.labels[firsts] != state.labels[at.argmax()]).all())


def nearly_whole_entities(state: State, after: State, region: Bools, inside: Bools) -> bool:
    """Brief switches that explain little must not spare a group of entities its own test."""
    entity = state.rows.entity
    share = (np.bincount(entity, inside) / np.bincount(entity, region).clip(min=1))[entity]
    brief = np.minimum(share, 1 - share)[region & (share > 0) & (share < 1)]
    if not len(brief) or brief.mean() > _BRIEF:
        return False
    whole = state.cut(region & (share > 0.5))
    return state.ssr - whole.ssr > ALIKE**2 * (state.ssr - after.ssr)
