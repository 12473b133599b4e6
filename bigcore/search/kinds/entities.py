"""Cuts that divide a block's entities: that which explains most, and that at the widest gap."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.partition import overlap
from bigcore.latent.codes import count_switches
from bigcore.latent.rows import Rows
from bigcore.search import estimates, relabel
from bigcore.search.estimates import Estimates, Sums
from bigcore.search.judge import gaps
from bigcore.search.limits import Limits
from bigcore.search.state import COMMON, ROUNDS, Cut, Own, State
from bigcore.search.tree import ENTITIES, LEVEL

# Past this lag-one correlation, least squares can bury a gap that generalized least squares shows.
_PERSISTENT = 0.5
# A tested group is still itself if this share of its rows were in it.
_SAME_GROUP = 0.6


class AlongEntities:
    # The test of a gap is the least powerful, so it gets twice the others' share of the level.
    along, level = ENTITIES, 2.0

    def propose(
        self, state: State, blocks: Sequence[int], limits: Limits, thorough: bool
    ) -> list["Entities"]:
        return [Entities(state, block, limits, thorough) for block in blocks]

    def test(self, cut: Cut) -> Cut:
        side = np.bincount(cut.before.rows.entity, cut.inside) > 0
        return Entities(cut.before, cut.before.labels[cut.region.argmax()], side).tested()

    def refine(self, state: State, cut: Cut, thorough: bool) -> State | None:
        if count_switches(state.rows, state.labels):
            return None
        if cut.before.n_blocks == 1 and cut.distinct:
            return state
        trial = relabel.by_mixture(state, cut.distinct and thorough)
        kept = overlap(state.labels, trial.labels).max(axis=0) / trial.partition.sizes
        return state if cut.distinct and thorough and kept.min() < _SAME_GROUP else trial

    def order(self, rows: Rows) -> Ints:
        return rows.entity


class Entities:
    """The entities of one block: cut by least squares within some limits, or by a given side."""

    def __init__(
        self, state: State, block: int, cut_by: Limits | Bools, thorough: bool = False
    ) -> None:
        self.state, self.thorough, rows = state, thorough, state.rows
        self._region = state.labels == block
        self._columns = rows.x * self._region[:, None]
        self._sizes = np.add.reduceat(self._region * 1.0, rows.starts[:-1])
        self._sums = estimates.entity_sums(state.ols, self._columns)
        white = self._columns * state.ols.through.ar[:, :1]
        self._basis = estimates.free_basis(self._sums.information, white.T @ white)
        self._limits = cut_by
        self._side = self._least_squares(cut_by.least) if isinstance(cut_by, Limits) else cut_by
        self._tests: dict[int, gaps.GapTest] = {}
        self._after: dict[bytes, State] = {}

    @cached_property
    def plain(self) -> list[Estimates]:
        return self._estimates(
            self._sums._replace(noise=estimates.own_noise(self.state, self._region, self._sums))
        )

    @cached_property
    def efficient(self) -> list[Estimates]:
        return self._estimates(estimates.entity_sums(self.state.whitened, self._columns))

    @cached_property
    def _buried(self) -> bool:
        """Whether persistent errors or a common factor could hide a gap from least squares."""
        common = any(COMMON < share < 0.99 for share in self.state.rows.common_terms[1])
        return self.thorough and (common or self.state.persistence > _PERSISTENT)

    @cached_property
    def cut(self) -> Cut | None:
        return None if self._side is None else self._cut(self._side, math.nan, None)

    def tested(self) -> Cut:
        """Least squares cuts midway, so it yields to a clearer gap that explains half as much."""
        cuts = [cut for cut in self._at_gaps if cut.explained > self._tested.explained / 2]
        clear = [cut for cut in cuts if self._distinct(cut)]
        return min([self._tested, *clear], key=lambda cut: round(cut.log_p, 4))

    def others(self, least: float) -> list[Cut]:
        return self._at_gaps

    def _distinct(self, cut: Cut) -> bool:
        return isinstance(self._limits, Limits) and self._limits.adjusted(cut).distinct

    @cached_property
    def _tested(self) -> Cut:
        side = self._side
        assert side is not None

        def distance(own: Estimates) -> float:
            first, second = own.values[side[own.entities]], own.values[~side[own.entities]]
            if not len(first) or not len(second):
                return 0.0
            return float(abs(first.mean() - second.mean()) / (first.std() + second.std() + 1e-300))

        own = max(self.plain, key=lambda own: round(distance(own), 6), default=None)
        if own is None or len(own.values) < 3:  # two entities cannot show a gap
            return self._cut(side, math.inf, own)
        log_p = gaps.spread_log_p(*own[1:])
        if log_p < math.log(LEVEL):  # estimates that vary no more than noise have no gap
            log_p = max(self._null(own).between(side[own.entities]), log_p)
        return self._cut(side, log_p, own)

    @cached_property
    def _at_gaps(self) -> list[Cut]:
        limits = self._limits
        if self._side is None or not isinstance(limits, Limits):
            return []
        cuts = list(self._at_widest_gap(self.plain, limits.least))
        if self._buried and not any(map(self._distinct, (self._tested, *cuts))):
            cuts += self._at_widest_gap(self.efficient, limits.least)
        return cuts

    def _at_widest_gap(self, found: list[Estimates], least: int) -> Iterator[Cut]:
        spread = [
            own
            for own in found
            if len(own.values) > 2 and gaps.spread_log_p(*own[1:]) < math.log(LEVEL)
        ]
        if not spread:
            return
        own = max(spread, key=lambda own: gaps.promise(own.values, own.noise))
        below = self._sizes[own.entities[np.argsort(own.values, kind="stable")]].cumsum()
        allowed = np.minimum(below, below[-1] - below)[:-1] >= least
        if allowed.any():
            upper, log_p = self._null(own).widest(allowed)
            yield self._cut(
                self._extended(own, upper), max(log_p, gaps.spread_log_p(*own[1:])), own
            )

    def _null(self, own: Estimates) -> gaps.GapTest:
        if id(own) not in self._tests:
            self._tests[id(own)] = gaps.GapTest(own.values, own.noise)
        return self._tests[id(own)]

    @property
    def _penalty(self) -> float:
        """For choosing among the estimates. The leading direction mostly repeats the terms."""
        return math.log(max(self._basis.shape[1], 1) * (1.25 if self._buried else 1))

    def _estimates(self, sums: Sums) -> list[Estimates]:
        found = estimates.by_entity(self.state.rows, sums, self._basis)
        return list(map(estimates.jittered, found)) if self.state.rows.coarse else found

    def _state(self, side: Bools) -> State:
        present = side[self._sizes > 0]
        key = (present ^ present[0]).tobytes()
        if key not in self._after:
            self._after[key] = self.state.cut(self._region & side[self.state.rows.entity])
        return self._after[key]

    def _cut(self, side: Bools, log_p: float, own: Estimates | None) -> Cut:
        counts = np.bincount(side[self._sizes > 0], minlength=2)
        penalty = float(special.betaln(0.5, 0.5) - special.betaln(*(counts + 0.5))) - math.log(2)
        inside = self._region & side[self.state.rows.entity]
        shown = Own() if own is None else Own(*own, side[own.entities])
        # A gap says nothing of a side that consists mostly of entities without an estimate.
        if (2 * np.bincount(shown.inside, minlength=2) < counts).any():
            log_p = max(log_p, 0.0)
        judged = penalty, log_p + self._penalty, shown
        return Cut(ENTITIES, self.state, self._state(side), self._region, inside, *judged)

    def _least_squares(self, least: int) -> Bools | None:
        """The best cut of the entities sorted in any direction, improved as in k-means."""
        ways = estimates.directions(self.state.rows, self._sums.scores, self._basis)
        trials = [self._along(direction, least) for direction in ways.T]
        gain, side = max(trials, key=lambda trial: float(np.float32(trial[0])), default=(-1, None))
        if gain < 0 or side is None:
            return None
        for _ in range(ROUNDS if len(trials) > 1 else 0):
            trial = self._nearer(side)
            if (trial == side).all() or min(self._sizes @ trial, self._sizes @ ~trial) < least:
                break
            side = trial
        return side

    def _along(self, direction: Floats, least: int) -> tuple[float, Bools]:
        scores = self._sums.scores @ direction
        information = self._sums.information @ direction @ direction
        values = scores / (information + 1e-4 * information.mean())
        order = np.argsort(values.astype(np.float32), kind="stable")
        s, q, n = (part[order].cumsum() for part in (scores, information, self._sizes))
        gains = s**2 / (q + 1e-9 * q[-1]) + (s[-1] - s) ** 2 / ((1 + 1e-9) * q[-1] - q)
        gains[np.minimum(n, n[-1] - n) < least] = -1.0
        return float(gains.max()), np.argsort(order) > gains.argmax()

    def _nearer(self, side: Bools) -> Bools:
        """The entities that this side's coefficients fit better than the other's."""
        (scores, information, _), basis, costs = self._sums, self._basis, []
        for members in (side, ~side):
            total = basis.T @ information[members].sum(axis=0) @ basis + 1e-9 * np.eye(len(basis.T))
            coef = basis @ np.linalg.solve(total, scores[members].sum(axis=0) @ basis)
            costs.append(information @ coef @ coef - 2 * scores @ coef)
        return np.asarray(costs[0] < costs[1])

    def _extended(self, own: Estimates, upper: Bools) -> Bools:
        """Entities with too little data for an estimate join the side that fits them better."""
        side = np.zeros(len(self._sizes), bool)
        side[own.entities] = upper
        side = self._nearer(side)
        side[own.entities] = upper
        return side
