"""What a search may try and return: its kinds of split, and what a block needs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from bigcore._util.typing import Bools, Ints
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.latent.law import Law, Noise
from bigcore.latent.likelihood import score
from bigcore.latent.rows import Rows
from bigcore.search.state import Cut, State
from bigcore.search.tree import BOTH, ENTITIES, PERIODS

# A split must keep this share of what it explains without the few rows that it helps most.
LEAST_SHARE = 0.2
# "A few" is this share of the rows, which is more than most data sets have of gross errors.
_FEW = 0.02
# Scattered cells that are fewer than this share of a block cannot be told from a tail.
_TAIL = 0.15


class Proposal(Protocol):
    """What a kind of split offers in a state."""

    @property
    def cut(self) -> Cut | None:
        """The best by least squares, untested."""

    def tested(self) -> Cut:
        """That cut with its p-value."""

    def others(self, least: float) -> Iterable[Cut]:
        """Further cuts with theirs. Those that explain less than ``least`` may be left out."""


class Kind(Protocol):
    """A way to cut a block. The loop knows nothing else of it."""

    along: str
    level: float  # its share of the significance level

    def propose(
        self, state: State, blocks: Sequence[int], limits: "Limits", thorough: bool
    ) -> Iterable[Proposal]:
        """Unless ``thorough``, with least squares alone."""

    def test(self, cut: Cut) -> Cut:
        """The p-value of a given cut, as if it had been proposed."""

    def refine(self, state: State, cut: Cut, thorough: bool) -> State | None:
        """The state after a cut with its borders placed again. None if they are of other kinds."""

    def order(self, rows: Rows) -> Ints:
        """Codes along which any block may be halved if a count must be met. Empty if none."""


@dataclass(frozen=True, eq=False)
class Limits:
    kinds: tuple[Kind, ...]
    structure: str
    least: int  # the rows in the smallest block
    sample: Sample  # that of the rows searched
    levels: bool
    searches: float = 1.0  # how many searches share the level of the tests
    final: bool = True  # whether the blocks will be reported, and so need degrees of freedom
    _free: dict[int, bool] = field(default_factory=dict, init=False)

    @property
    def ruled(self) -> bool:
        """Whether blocks may have rules, across which no row must be relabelled."""
        return bool(self.sample.variables)

    def kind(self, along: str) -> Kind:
        return next((kind for kind in self.kinds if kind.along == along), self.kinds[0])

    def along(self, shape: str) -> "Limits":
        """For a fold's search: blocks along one axis are sought along it alone."""
        others = {ENTITIES, PERIODS, BOTH} - {shape} if shape != BOTH else set()
        return replace(self, kinds=tuple(k for k in self.kinds if k.along not in others))

    def adjusted(self, cut: Cut) -> Cut:
        """Bonferroni's bound over the kinds of cut and the blocks."""
        tests = self.searches * cut.before.n_blocks / self.kind(cut.along).level
        return replace(cut, log_p=cut.log_p + math.log(tests))

    def on(self, sample: Sample) -> "Limits":
        """For a part of the rows."""
        least = int(self.least * sample.nobs / self.sample.nobs)
        return replace(self, sample=sample, least=max(least, min(self.least, _usual_size(sample))))

    def allow(self, state: State) -> bool:
        """Whether each block has enough rows, and a residual degree of freedom in the result."""
        if state.n_blocks > 1 and state.partition.sizes.min() < self.least:
            return False
        key = state.partition.key
        if key not in self._free and self.final and self.sample.absorbed:
            labels = state.rows.unsorted(state.labels)
            leverage = BlockDesign(self.sample, labels, self.levels).leverage()
            self._free[key] = bool(np.bincount(labels, 1 - leverage).min() > 1 - 1e-6)
        return self._free.get(key, True)

    def sound(self, cut: Cut) -> bool:
        """A rule cannot pick out single rows, and its tests give a few of them no weight."""
        outliers = not cut.rule and (is_a_tail(cut) or rests_on_few_rows(cut))
        return not outliers and self.allow(cut.after)


def least_size(sample: Sample, options: SearchOptions, n_blocks: int | None) -> int:
    """The smallest block has max(5, 4P) rows, or fewer where that would leave no room."""
    n, n_terms = sample.x.shape
    if options.by:
        return max(options.min_block_size or 2 * n_terms + 2, math.ceil(options.trim * n - 1e-9))
    size = _usual_size(sample)
    if n_blocks is not None:
        size = max(min(size, n // (2 * n_blocks)), n_terms + 1)
        if options.structure != "blocks":
            size = n_terms + 1  # whole entities or periods, in the number asked for
    return options.min_block_size or size


def _usual_size(sample: Sample) -> int:
    n, n_terms = sample.x.shape
    return max(min(max(5, 4 * n_terms), n // 4), 2 * n_terms + 2)


def is_a_tail(cut: Cut) -> bool:
    """Whether one side is small and mostly single cells, as the tail of skewed errors is."""
    rows = cut.before.rows
    side = min(cut.inside, cut.region & ~cut.inside, key=np.count_nonzero)
    if cut.along != BOTH or side.sum() >= _TAIL * cut.region.sum():
        return False
    in_spell = np.append(side[1:] & side[:-1] & (rows.gaps[1:] > 0), False)
    in_spell |= np.roll(in_spell, 1)
    at_one_date = np.bincount(rows.time, side) > np.maximum(rows.counts[1] / 5, 3)
    return bool((in_spell | at_one_date[rows.time])[side].mean() < 0.5)


def rests_on_few_rows(cut: Cut) -> bool:
    """Whether a cut explains little without the rows that it helps most, on either side.

    At most one row is left out of each spell and a fifth of each period, so that a real block
    cannot be left out whole.
    """
    rows, states = cut.before.rows, (cut.before, cut.after)
    before, after = (state.ols.smoothed.errors**2 * rows.weights for state in states)
    gains = (before - after).astype(np.float32)
    spells = np.cumsum((np.diff(cut.after.labels, prepend=0) != 0) | (rows.gaps == 0))
    best = np.argsort(-gains, kind="stable")
    best = best[_first_few(spells[best], 1)]
    best = best[_first_few(rows.time[best], np.maximum(rows.counts[1] // 5, 1)[rows.time[best]])]
    best = best[: math.ceil(_FEW * rows.nobs)]
    if gains[best].sum() < cut.explained / 2:
        return False
    weights = rows.weights.copy()
    weights[best] *= 1e-6
    law = Law(noise=Noise(cut.before.ols.law.noise.variance, relative=weights))
    before, after = (score(rows, s.partition, law).smoothed.errors ** 2 @ weights for s in states)
    return bool(before - after < LEAST_SHARE * cut.explained)


def _first_few(codes: Ints, most: int | Ints) -> Bools:
    """The first entries with each code."""
    order = np.argsort(codes, kind="stable")
    ranks = np.empty(len(codes), np.int64)
    ranks[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return ranks < most
