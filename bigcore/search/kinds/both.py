"""Splits along both axes: some entities leave a block for a while, at shared dates or their own."""

from collections.abc import Iterator, Sequence

import numpy as np

from bigcore._util.typing import Bools, Ints
from bigcore.latent.borders import regressor_offsets
from bigcore.latent.law import Law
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
        if state.n_blocks == cut.before.n_blocks:  # a merger has turned two cuts into this kind
            return plainest(state, cut.explained)
        if not (cut.distinct and cut.along == BOTH):
            return state
        if cut.before.n_blocks > 1:
            partition = relabel.by_likelihood(state.gls, None, np.inf).partition
            return plainest(State(state.rows, partition), cut.explained)
        later = adoption.adopters(state, cut.region)
        # Regressors that step too have placed the dates better than the outcome alone can.
        if later is None or regressor_offsets(state.rows, state.partition) is not None:
            return state
        # The likeliest partition lumps nearby dates together, where each entity's own is better.
        law = with_normal_tails(state.gls)
        own = cut.before.cut(adoption.dated(cut.before, cut.region, later, law))
        own = relabel.with_own_sizes(own, law, cut.region)
        if adoption.adopters(own, cut.region) is None:
            return state
        return min(state, own, key=lambda one: round(_cost(one, law, cut.region), 6))

    def order(self, rows: Rows) -> Ints:
        return np.arange(rows.nobs)


class Switches:
    """The best such cut of any of the blocks."""

    def __init__(self, state: State, blocks: Sequence[int], limits: Limits, thorough: bool) -> None:
        self._state, self._blocks, self._limits, self._thorough = state, blocks, limits, thorough
        starts = spells.scan(state, state.independent(state.variance), blocks, limits.least)
        # Where this is the only kind of cut, the best start is followed however poor.
        bar = min([-_MARGIN, *(start.gain for start in starts[:1] if len(limits.kinds) == 1)])
        self._starts = [self._settled(start) for start in starts if start.gain >= bar]
        cuts = (self._cut(after, region, None) for after, region in self._starts)
        self.cut = max(filter(None, cuts), key=lambda cut: cut.gain, default=None)

    def _settled(self, start: spells.Start) -> tuple[State, Bools]:
        state, region = self._state, self._state.labels == start.block
        if start.staggered:
            law = state.independent(state.variance)
            return state.cut(adoption.dated(state, region, start.inside, law)), region
        first = state.cut(start.inside)
        after = relabel.by_least_squares(first, region)
        switching = state.rows.entity[adoption.switching(after, region)]
        return first if len(switching) > _MOST_SWITCHES * len(set(switching)) else after, region

    def tested(self) -> Cut:
        assert self.cut is not None
        return switches.tested(self.cut, None)

    def others(self, least: float) -> Iterator[Cut]:
        """Cuts relabelled under the fitted errors, in which a jump stands out from persistence."""
        if not self._thorough:
            return
        state, seen, law = self._state, set(), with_normal_tails(self._state.gls)
        starts = [(self.cut.after, self.cut.region)] if self.cut else self._starts[:1]
        found = []
        if state.gls.law.describe(state.rows):  # otherwise least squares has made the same scan
            found = spells.scan(state, law, self._blocks, self._limits.least)
            found = [start for start in found if start.gain > found[0].gain / 2 - _MARGIN]
        for start in found + (
            [] if state.rows.coarse else [spells.by_cells(state, self._blocks[0])]
        ):
            if start.gain > -_MARGIN and start.inside.any():
                inside, region = start.inside, state.labels == start.block
                inside = adoption.dated(state, region, inside, law) if start.staggered else inside
                starts.append((state.cut(inside), region))
        for after, region in {start[0].partition.key: start for start in starts}.values():
            if state.ssr - after.ssr > least:
                first = score(state.rows, after.partition, law)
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
        if adoption.adopters(after, region) is not None:
            penalty = min(penalty, adoption.penalty(after, region))
        return Cut(BOTH, state, after, region, inside, penalty, flexible=True)


def _cost(state: State, law: Law, region: Bools) -> float:
    fit = score(state.rows, state.partition, law)
    return fit.score - fit.parts.partition + adoption.penalty(state, region)


def nearly_whole_entities(state: State, after: State, region: Bools, inside: Bools) -> bool:
    """Brief switches that explain little must not spare a group of entities its own test."""
    entity = state.rows.entity
    share = (np.bincount(entity, inside) / np.bincount(entity, region).clip(min=1))[entity]
    brief = np.minimum(share, 1 - share)[region & (share > 0) & (share < 1)]
    if not len(brief) or brief.mean() > _BRIEF:
        return False
    whole = state.cut(region & (share > 0.5))
    return state.ssr - whole.ssr > ALIKE * (state.ssr - after.ssr)
