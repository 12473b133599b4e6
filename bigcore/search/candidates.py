"""The cuts that might come next, and the choice among them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from bigcore.search.limits import LEAST_SHARE, Limits, Proposal
from bigcore.search.state import Cut, State

# A distinct cut that explains this share of what is left spares the other kinds their search.
_DECISIVE = 0.5
# Cuts that explain this share of each other fit alike, and the simpler is taken.
ALIKE = 0.8
# The search looks at this many blocks at most, those that fit worst.
_MOST_EXAMINED = 6


class Candidates:
    """The cuts of a state's blocks. Unless ``thorough``, only least squares is used.

    Nothing is tested until a p-value is asked for, and nothing at all unless ``testing``.
    """

    def __init__(
        self,
        state: State,
        limits: Limits,
        thorough: bool = True,
        testing: bool = True,
        most: int = _MOST_EXAMINED,
    ) -> None:
        self.state, self.limits, self.thorough = state, limits, thorough
        squares = np.bincount(state.labels, state.ols.smoothed.errors**2 * state.rows.weights)
        order = np.argsort(-squares.astype(np.float32), kind="stable")
        blocks = order[state.partition.sizes[order] >= 2 * limits.least][:most].tolist()
        self._proposals: list[Proposal] = []
        self._tested: dict[int, Cut] = {}
        self._testing = testing
        for kind in limits.kinds if blocks else ():
            self._proposals += kind.propose(state, blocks, limits, thorough)
            if any(map(self._decisive, self._proposals)):
                break

    def by_gain(self) -> Iterator[Cut]:
        """The sound cuts by least squares, the best first."""
        cuts = [proposal.cut for proposal in self._proposals if proposal.cut]
        for proposal in sorted(self._proposals, key=lambda one: -_gain(one.cut, -np.inf)):
            if proposal.cut and not _copies(proposal.cut, cuts) and self.limits.sound(proposal.cut):
                yield self._with_p_value(proposal) if self._testing else proposal.cut

    @cached_property
    def largest(self) -> Cut | None:
        return next(self.by_gain(), None)

    @cached_property
    def distinct(self) -> Cut | None:
        """Of the kind that gains most, the clearest distinct cut, or a simpler that fits alike."""
        top, best, found = _gain(self.largest, -np.inf), -np.inf, list[Cut]()
        for proposal in self._proposals:
            if best >= top > -np.inf:
                break
            others = map(self.limits.adjusted, proposal.others(LEAST_SHARE * top / 2))
            for cut in chain([self._with_p_value(proposal)] if proposal.cut else [], others):
                if cut.distinct and self.limits.sound(cut):
                    found.append(cut)
                    decisive = cut.explained > _DECISIVE * self.state.ssr and cut.gain > ALIKE * top
                    if decisive and cut.flexible:  # its other starts are dear
                        break
            best = max((cut.gain for cut in found), default=best)
        if not found:
            return None
        found = [cut for cut in found if not _copies(cut, found)]
        first = max(found, key=lambda cut: cut.gain)
        peers = [cut for cut in found if cut.along == first.along]
        if not first.flexible:  # whose p-values favour the cuts that switch most
            halves = [cut for cut in peers if cut.explained > first.explained / 2]
            first = min([first, *halves], key=lambda cut: round(cut.log_p, 4))
            # A simpler cut stands in for it only if it is much the same division.
            agreements = (np.mean((cut.inside == first.inside)[first.region]) for cut in peers)
            peers = [
                cut for cut, a in zip(peers, list(agreements), strict=True) if abs(a - 0.5) > 0.15
            ]
        alike = [
            cut for cut in peers if ALIKE < cut.explained / (first.explained or 1.0) < 1 / ALIKE
        ]
        return min([first, *alike], key=lambda cut: (round(cut.penalty, 6), round(cut.log_p, 4)))

    @property
    def least_log_p(self) -> float:
        """Of the cuts that were tested on the way to a choice."""
        cuts = [*filter(None, [self.distinct]), *self._tested.values()]
        return min((cut.log_p for cut in cuts), default=np.inf)

    def choice(self) -> Cut | None:
        """The distinct cut, unless a larger one dwarfs it or accounts for it. Else the largest."""
        cut, largest = self.distinct, self.largest
        if cut is None or largest is None or largest.gain <= max(cut.gain, 0):
            return cut or largest
        return largest if cut.gain < LEAST_SHARE * largest.gain or is_trace(cut, largest) else cut

    def _with_p_value(self, proposal: Proposal) -> Cut:
        if id(proposal) not in self._tested:
            self._tested[id(proposal)] = self.limits.adjusted(proposal.tested())
        return self._tested[id(proposal)]

    def _decisive(self, proposal: Proposal) -> bool:
        cut = proposal.cut
        if cut is None or cut.explained < _DECISIVE * self.state.ssr:
            return False
        return self._testing and self._with_p_value(proposal).distinct and self.limits.sound(cut)


def _gain(cut: Cut | None, default: float) -> float:
    return default if cut is None else cut.gain


def _copies(cut: Cut, others: list[Cut]) -> bool:
    """A flexible cut must do clearly better than the others."""
    plain = (other.explained for other in others if not other.flexible)
    return cut.flexible and max(plain, default=0.0) > ALIKE * cut.explained


def is_trace(cut: Cut, larger: Cut) -> bool:
    """A change in some entities also shows as a common break, which adds nothing beside it."""
    if cut.flexible or not larger.flexible:
        return False
    both = larger.after.with_labels(2 * larger.after.labels + cut.inside)
    return larger.after.ssr - both.ssr < LEAST_SHARE * cut.explained
