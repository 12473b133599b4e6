"""The cuts that might come next, and the choice among them."""

import math
from functools import cached_property
from itertools import product

import numpy as np

from bigcore._util.typing import Bools
from bigcore.latent.law import PARAMETER
from bigcore.latent.learn import update
from bigcore.latent.likelihood import MixedFit, score
from bigcore.search import relabel
from bigcore.search.evidence import BOTH, ENTITIES, LEVEL, along_of
from bigcore.search.judge import switches
from bigcore.search.propose import both
from bigcore.search.propose.entities import Entities
from bigcore.search.propose.periods import Periods
from bigcore.search.rules import Rules
from bigcore.search.state import Cut, State, without_excuses

# A distinct split is a trifle if another cut explains four times as much. After the first, so is
# one that explains under a tenth of what is left, or a hundredth of the whole.
TRIFLE, _OF_THE_REST, _OF_THE_WHOLE = 0.25, 0.1, 0.01
# Where all else is noise a later trifle is still used, if its log p-value is below this.
_PLAIN = math.log(LEVEL / 20)
# A distinct cut that explains this share of what is left ends the comparison.
_DECISIVE = 0.5
# Cuts that explain this share of each other fit alike.
_ALIKE = 0.9
# Errors that persist more than this wander too far to be called noise.
_NEAR_UNIT_ROOT = 0.9
# Nor does a change in stationary errors explain this share of them.
_TOO_MUCH = 0.2
# Relabelling can gain about this much, in log odds, on a first cut along both axes.
_HOPE = 2.0
# An untested cut with more switches than this for each entity that moves only sorts errors.
_MOST_SWITCHES = 3
# An entity that spends less than this share of its time in one of two blocks barely switches.
_BRIEF = 0.15
# The search looks at this many blocks at most, those that fit worst.
_MOST_EXAMINED = 6


class Candidates:
    """Every cut of a state's blocks that is worth a look.

    Unless ``thorough``, only least squares is used, and cuts along both axes go untested. Given
    rows ``within``, only their blocks are cut, and along one axis.
    """

    def __init__(
        self, state: State, rules: Rules, thorough: bool = True, within: Bools | None = None
    ) -> None:
        self.state, self.rules, self.thorough = state, rules, thorough
        squares = np.bincount(state.labels, state.ols.smoothed.errors**2 * state.rows.weights)
        order = np.argsort(-squares.astype(np.float32), kind="stable")
        sizes = state.partition.sizes if within is None else np.bincount(state.labels, within)
        self._blocks = order[sizes[order] >= 2 * rules.least][:_MOST_EXAMINED].tolist()
        self._proposers: list[Entities | Periods] = []
        self.pure: list[Cut] = []
        self._mixing = BOTH in rules.kinds and bool(self._blocks) and within is None
        for along, block in product(rules.kinds[:2], self._blocks):
            proposer = Entities if along == ENTITIES else Periods
            self._proposers.append(proposer(state, block, thorough))
            self.pure += map(rules.adjusted, self._proposers[-1].cuts(rules))
            if any(cut.distinct and cut.explained > _DECISIVE * state.ssr for cut in self.pure):
                self._mixing = False
                break

    def choice(self) -> Cut | None:
        """A distinct cut, unless it is a trifle. Otherwise the largest, unless it cuts noise."""
        distinct = self.best_distinct
        cut = distinct if distinct and distinct.merit > self._trifle else None
        if (source := self._source_of(cut or self.largest)) and (cut or self.beyond_noise):
            return source
        if cut is None and self.largest and self.beyond_noise:
            return self.with_p_value(self.largest)
        later_trifle = cut is None and self.state.n_blocks > 1
        return None if later_trifle and distinct and distinct.log_p > _PLAIN else distinct

    def _source_of(self, cut: Cut | None) -> Cut | None:
        """A change in some entities also shows faintly along one axis. This is that change."""
        if cut is None or cut.along == BOTH or cut.explained > _DECISIVE * self.state.ssr:
            return None
        top = self._least_squares
        if top is None or top.merit < 0 or top.explained < 2 * cut.explained:
            return None
        crossed = top.after.with_labels(2 * top.after.labels + cut.inside)
        if top.after.ssr - crossed.ssr > TRIFLE * cut.explained:
            return None
        tested = self.tested if self.thorough else []
        passed = [c for c in tested if c.distinct and c.explained > top.explained / 2]
        return passed[0] if passed else self.with_p_value(top)

    @property
    def _trifle(self) -> float:
        state, bar = self.state, TRIFLE * self.largest.merit if self.largest else -np.inf
        later = max(_OF_THE_REST * state.ssr, _OF_THE_WHOLE * state.rows.nobs)
        return bar if state.n_blocks == 1 else max(bar, later)

    @property
    def cuts(self) -> list[Cut]:
        """Those that least squares proposes."""
        return [*self.pure, *filter(None, [self._least_squares])]

    @cached_property
    def largest(self) -> Cut | None:
        return max(self.cuts, key=lambda cut: cut.merit, default=None)

    @cached_property
    def best_distinct(self) -> Cut | None:
        """Of the distinct cuts that explain about as much as any, the clearest of its kind."""
        found = [cut for cut in self.pure if cut.distinct]
        bar = max((cut.merit for cut in found), default=-np.inf)
        if self.thorough and self._mixing and (self.largest is None or self.largest.merit > bar):
            found += [cut for cut in self.tested if cut.distinct]
        if not found:
            return None
        top = max(found, key=lambda cut: cut.merit)
        if top.along == BOTH:  # under effects, extra switches can mimic a change of several sizes
            alike = [c for c in found if c.along == BOTH and c.explained > _ALIKE * top.explained]
            return min([top, *alike], key=lambda cut: round(cut.penalty, 6))
        return self.clearest_like(top)

    def clearest_like(self, cut: Cut) -> Cut:
        """Of the cuts along the same axis that explain at least half as much."""
        peers = [c for c in self.pure if c.along == cut.along and c.explained > cut.explained / 2]
        return min([cut, *peers], key=lambda cut: round(cut.log_p, 4))

    @cached_property
    def beyond_noise(self) -> bool:
        """Whether there is more to cut than stationary errors."""
        state, cut = self.state, self.largest
        if cut is None or not self.thorough:
            return cut is not None
        if state.gls.law.pacf[0] > _NEAR_UNIT_ROOT or any(one.differ() for one in self._proposers):
            return True
        if cut.along != ENTITIES and cut.merit > _TOO_MUCH * state.ssr:
            return True
        if cut.merit < 0:
            return False
        fit = score(state.rows, cut.after.partition, state.gls.law)
        return score(state.rows, fit.partition, update(fit)).score < state.gls.score - PARAMETER

    @cached_property
    def tested(self) -> list[Cut]:
        """Cuts along both axes, relabelled under the fitted errors and then tested."""
        state, found = self.state, list[Cut]()
        law = without_excuses(state.gls)
        for start, region in self._starts():
            first = score(state.rows, start.partition, law)
            fit = relabel.by_likelihood(first, region, state.gls.score)
            cut = self._mixed(State(state.rows, fit.partition), region, fit)
            if cut and all(cut.after.partition.key != c.after.partition.key for c in found):
                found.append(self.rules.adjusted(switches.tested(cut, fit)))
        return found

    def with_p_value(self, cut: Cut) -> Cut:
        """A least-squares cut along both axes has none yet. Its steps give a cautious one."""
        if not math.isnan(cut.log_p) or cut.along != BOTH:
            return cut
        return self.rules.adjusted(switches.tested(cut, None))

    def _starts(self) -> list[tuple[State, Bools]]:
        """Those that could become more than a trifle, or be all that there is beside noise."""
        state, law = self.state, self.state.gls.law
        starts = [self._relabelled] if self._relabelled else []
        found: list[both.Start | None] = []
        found += [] if state.rows.coarse else [both.by_cells(state, self._blocks[0])]
        if law.describe(state.rows):  # otherwise least squares has made the same scan
            found.insert(0, both.by_jumps(state, self._blocks, self.rules.least))
        for start in found:
            if start is not None and start.gain > -_HOPE and start.inside.any():
                starts.append((state.cut(start.inside), state.labels == start.block))
        bar = self._trifle / 2 if starts and self.beyond_noise else -np.inf
        return [start for start in starts if state.ssr - start[0].ssr > bar]

    @cached_property
    def _start(self) -> both.Start | None:
        if not self._mixing:
            return None
        found = both.by_least_squares(self.state, self._blocks, self.rules.least)
        return found if found is not None and found.gain > -_HOPE else None

    @cached_property
    def _relabelled(self) -> tuple[State, Bools] | None:
        if self._start is None:
            return None
        region = self.state.labels == self._start.block
        return relabel.by_least_squares(self.state.cut(self._start.inside), region), region

    @cached_property
    def _least_squares(self) -> Cut | None:
        """The best cut along both axes in the user's own loss, untested."""
        if self._start is None or self._relabelled is None:
            return None
        state, rows, (after, region) = self.state, self.state.rows, self._relabelled
        switching = (np.diff(after.labels, prepend=0) != 0) & (rows.gaps > 0) & region
        if switching.sum() > _MOST_SWITCHES * len(np.unique(rows.entity[switching])):
            after = state.cut(self._start.inside)
        return self._mixed(after, region, None)

    def _mixed(self, after: State, region: Bools, fit: MixedFit | None) -> Cut | None:
        """The cut to this state, unless relabelling has left it pure or too small."""
        state, rows = self.state, self.state.rows
        if after.n_blocks != state.n_blocks + 1:
            return None
        if region.all():
            after = relabel.plainest(after, state.ssr - after.ssr)
        law = after.independent(after.variance) if fit is None else without_excuses(fit)
        after = relabel.with_own_sizes(after, law, region)
        inside = region & (after.labels != after.labels[region.argmax()])
        if along_of(rows, region, inside) != BOTH or not self.rules.allow(rows, after.partition):
            return None
        if self._nearly_whole_entities(after, region, inside):
            return None
        return Cut(BOTH, state, after, region, inside, after.partition.cost - state.partition.cost)

    def _nearly_whole_entities(self, after: State, region: Bools, inside: Bools) -> bool:
        """Brief switches that explain little must not spare a group of entities its own test."""
        state, entity = self.state, self.state.rows.entity
        share = (np.bincount(entity, inside) / np.bincount(entity, region).clip(min=1))[entity]
        brief = np.minimum(share, 1 - share)[region & (share > 0) & (share < 1)]
        if not len(brief) or brief.mean() > _BRIEF:
            return False
        whole = state.cut(region & (share > 0.5))
        return state.ssr - whole.ssr > _ALIKE**2 * (state.ssr - after.ssr)
