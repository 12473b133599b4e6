"""Cuts that divide a block's entities: that which explains most, and that at the widest gap."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import special

from bigcore._util.typing import Bools, Floats
from bigcore.latent.likelihood import MixedFit, score
from bigcore.search import estimates
from bigcore.search.estimates import Estimates, Sums
from bigcore.search.evidence import ENTITIES
from bigcore.search.judge import gaps
from bigcore.search.rules import Rules
from bigcore.search.state import COMMON, Cut, Own, State

_ROUNDS = 10
# Past this lag-one correlation, least squares can bury a gap that generalized least squares shows.
_PERSISTENT = 0.5
# Estimates that vary no more than noise would at this p-value are not searched for a gap.
_NOISE, _CLEARLY = math.log(0.05), math.log(0.001)


class Entities:
    """The entities of one block. Unless ``thorough``, least squares alone is used.

    ``side`` is a cut to be tested. Without it, `cuts` proposes some.
    """

    def __init__(
        self, state: State, block: int, thorough: bool = False, side: Bools | None = None
    ) -> None:
        self.state, self.thorough, rows = state, thorough, state.rows
        self._region = state.labels == block
        self._columns = rows.x * self._region[:, None]
        self._sizes = np.add.reduceat(self._region * 1.0, rows.starts[:-1])
        self._sums = estimates.entity_sums(state.ols, self._columns)
        white = self._columns * state.ols.through.ar[:, :1]
        self._basis = estimates.free_basis(self._sums.information, white.T @ white)
        self._side = side
        self._tests: dict[int, gaps.GapTest] = {}
        self._after: dict[bytes, State] = {}

    @cached_property
    def plain(self) -> list[Estimates]:
        sums = self._released(self._sums, self.state.ols)
        return self._estimates(
            sums._replace(noise=estimates.own_noise(self.state, self._region, self._sums))
        )

    @cached_property
    def efficient(self) -> list[Estimates]:
        fit = self.state.whitened
        return self._estimates(self._released(estimates.entity_sums(fit, self._columns), fit))

    @cached_property
    def _buried(self) -> bool:
        """Whether persistent errors or a common factor could hide a gap from least squares."""
        common = any(COMMON < share < 0.99 for share in self.state.rows.common_terms[1])
        return self.thorough and (common or self.state.persistence > _PERSISTENT)

    def spread(self, ratio: float = 1.0) -> bool:
        """Whether the least-squares estimates clearly vary, and ``ratio`` times more than noise."""
        return any(gaps.spread_log_p(*own[1:], ratio) < _CLEARLY for own in self.plain)

    def differ(self) -> bool:
        """Whether the estimates vary over twice as much as noise, and clearly so."""
        if not self.spread(2.0):
            return False
        rho = max(self.state.gls.law.pacf[0], 0.0)
        longer = (1 + rho) / (1 - rho)
        if any(
            gaps.spread_log_p(own.values, longer * own.noise, 6.0) < _CLEARLY for own in self.plain
        ):
            return True
        return any(gaps.spread_log_p(*own[1:], 2.5) < _CLEARLY for own in self.efficient)

    def cuts(self, rules: Rules) -> Iterator[Cut]:
        side = self._side = self._least_squares(rules.least)
        if side is None:
            return
        cuts = [first := self.cut(side)]
        # Least squares cuts midway, which is right unless one group is much the tighter.
        spreads = [
            np.ptp(np.percentile(first.shown.values[part], [25, 75]))
            for part in (first.shown.inside, ~first.shown.inside)
            if part.any()
        ]
        if not (rules.adjusted(first).distinct and max(spreads) < 2 * min(spreads)):
            cuts += self._at_widest_gap(self.plain, rules.least)
        if self._buried and not any(rules.adjusted(cut).distinct for cut in cuts):
            cuts += self._at_widest_gap(self.efficient, rules.least)
        yield from cuts

    def cut(self, side: Bools) -> Cut:
        """These entities against the block's others, with the test of a gap between them."""

        def distance(own: Estimates) -> float:
            first, second = own.values[side[own.entities]], own.values[~side[own.entities]]
            if not len(first) or not len(second):
                return 0.0
            return float(abs(first.mean() - second.mean()) / (first.std() + second.std() + 1e-300))

        own = max(self.plain, key=lambda own: round(distance(own), 6), default=None)
        if own is None or len(own.values) < 3:  # two entities cannot show a gap
            return self._cut(side, math.inf, own)
        log_p = gaps.spread_log_p(*own[1:])
        if log_p < _NOISE:
            log_p = max(self._null(own).between(side[own.entities]), log_p)
        return self._cut(side, log_p, own)

    def _at_widest_gap(self, found: list[Estimates], least: int) -> Iterator[Cut]:
        spread = [
            own for own in found if len(own.values) > 2 and gaps.spread_log_p(*own[1:]) < _NOISE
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

    def _released(self, sums: Sums, fit: MixedFit) -> Sums:
        """The scores with what entities share fitted under the cut, where it would blur a gap."""
        rows = self.state.rows
        if self._side is None or not (rows.effects or rows.z.shape[1] or fit.law.shocks):
            return sums
        after = self._state(self._side)
        split = after.ols if fit is self.state.ols else score(rows, after.partition, fit.law)
        coef = split.coef[
            np.maximum.reduceat(np.where(self._region, after.labels, 0), rows.starts[:-1])
        ]
        coef -= self._sizes @ coef / self._sizes.sum()
        scores = np.add.reduceat(
            self._columns * estimates.weighted_errors(split)[:, None], rows.starts[:-1]
        )
        return sums._replace(scores=scores + np.einsum("ijk,ik->ij", sums.information, coef))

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
        for _ in range(_ROUNDS if len(trials) > 1 else 0):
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


def alike_within_blocks(state: State) -> bool:
    """Whether the entities of each block differ by no more than noise."""
    return not any(Entities(state, block).spread() for block in range(state.n_blocks))
