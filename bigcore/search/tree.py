"""The splits that made the blocks, as plain data, and the block that they give to other rows."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.sample import Sample

ENTITIES, PERIODS, BOTH, VARIABLE = "entities", "periods", "both", "variable"
# The significance level: the chance that a panel with no blocks gets a distinct split of any kind.
LEVEL = 0.05
# Simulation has checked the tests' tails this far, so no p-value is reported as smaller.
LEAST_PVALUE = 0.001
# The 95% point of the likelihood ratio for a threshold (Hansen, 2000).
CRITICAL = -2 * math.log(1 - math.sqrt(1 - LEVEL))
# A row copies one of the entities with the commonest sequences, which bounds the work.
_MOST_SEQUENCES = 64
# It follows its own nearest row instead if none agrees with it in all but this share of its rows.
_MOST_MISSES = 0.15


@dataclass(frozen=True, eq=False)
class Rule:
    """``variable <= value``, or that it is one of the ``categories``, by their codes."""

    variable: int  # its place among the sample's
    value: float = math.nan
    categories: tuple[int, ...] = ()
    # (3, K): values that occur, the next after each, and the likelihood ratio against ``value``.
    profile: Floats | None = None
    inflation: float = 1.0  # the errors' clustered variance near it, over their mean variance

    def holds(self, sample: Sample) -> Bools:
        """The rows on the side that the split marks with 1."""
        return self.of(sample.variables[self.variable].values)

    def of(self, values: Floats) -> Bools:
        return np.isin(values, self.categories) if self.categories else values <= self.value


@dataclass(frozen=True, eq=False)
class Shown:
    """The own estimates that a test saw, scaled to average 0 on one side and 1 on the other."""

    by_entity: bool  # or by period
    rows: Ints  # a row of each unit
    values: Floats
    errors: Floats
    inside: Ints  # 1 for the units on the smaller side


@dataclass(frozen=True, eq=False)
class Split:
    """A cut of one block in two, and its test. Each that is used divides a side of another."""

    along: str
    side: Ints  # (n,): 1 on the smaller side or where the rule holds, -1 on the other, else 0
    explained: float  # its share of the one-block sum of squares
    log_p: float  # NaN if it was not tested, and infinite if it has too few units for a test
    used: bool
    shown: Shown
    terms: tuple[int, ...] = ()  # those that it changes, if terms have blocks of their own
    rule: Rule | None = None

    @property
    def distinct(self) -> bool:
        return self.log_p < math.log(LEVEL)

    @property
    def pvalue(self) -> float:
        return math.exp(min(self.log_p, 0.0))


def along_of(rows: Any, region: Bools, inside: Bools) -> str:
    """The axis that parts ``inside`` from the rest of ``region``, for any coded ``rows``."""
    for name, codes in ((ENTITIES, rows.entity), (PERIODS, rows.time)):
        sides = [np.bincount(codes, side) > 0 for side in (inside, region & ~inside)]
        if not (sides[0] & sides[1]).any():
            return name
    return BOTH


def place(splits: Sequence[Split], labels: Ints, sample: Sample, known: Ints) -> Ints:
    """A block for every row of a sample, from a tree on its rows ``known``. -1 if there is none."""

    def side(split: Split) -> Ints:
        if split.rule is not None:
            return np.where(split.rule.holds(sample), 1, -1)
        region = split.side != 0
        return copied(sample, known[region], split.side[region], split.along)

    found = descend(splits, labels, map(side, splits), sample.nobs)
    found[known] = labels
    return found


def descend(splits: Sequence[Split], labels: Ints, sides: Iterable[Ints], size: int) -> Ints:
    """The blocks of other rows, from their side of each split. A side of 0 leads to -1."""
    node, own = np.zeros(size, np.int64), np.zeros(len(labels), np.int64)
    for at, (split, side) in enumerate(zip(splits, sides, strict=True), 1):
        here = node == own[(split.side != 0).argmax()]
        node[here & (side == 0)] = -1
        node[here & (side > 0)] = at
        own[split.side > 0] = at
    blocks = np.full(len(splits) + 2, -1)
    blocks[own] = labels
    return blocks[node]


def copied(sample: Any, known: Ints, side: Ints, along: str) -> Ints:
    """Each row's side, or 0 for an entity that has none.

    Along both axes, an entity takes the vote of those whose known sides agree most with its own.
    """
    entity, time = sample.entity[known], sample.time[known]
    if along == ENTITIES:
        return np.sign(np.bincount(entity, side, sample.n_entities))[sample.entity]
    if along == PERIODS:
        return _nearest(time, side, sample.time)
    cells = 2 * sample.n_periods * sample.entity + sample.time  # entities lie far apart
    own = _nearest(cells[known], side, cells)
    counts = np.bincount(entity, minlength=sample.n_entities)
    # Entities with equal sums of random numbers have the same sequence.
    weights = np.random.default_rng(0).integers(2**30, size=sample.n_periods)
    keys = np.bincount(entity, side * weights[time], sample.n_entities)
    _, models, sizes = np.unique(keys, return_index=True, return_counts=True)
    commonest = np.argsort(-sizes * counts[models], kind="stable")[:_MOST_SEQUENCES]
    least, votes = np.full(sample.nobs, np.inf), np.zeros(sample.nobs)
    for model, size in zip(models[commonest], sizes[commonest], strict=True):
        sequence = np.bincount(time[entity == model], side[entity == model], sample.n_periods)
        agreement = side * sequence[time]
        shared = np.bincount(entity, agreement != 0, sample.n_entities)
        misses = (np.bincount(entity, agreement < 0, sample.n_entities) + 0.5) / (shared + 1)
        vote = size * sequence[sample.time]
        misses = np.where(vote != 0, misses[sample.entity], np.inf)
        votes = np.where(misses < least, vote, votes + vote * (misses == least))
        least = np.minimum(least, misses)
    found = np.where((votes != 0) & (least < _MOST_MISSES), np.sign(votes), own)
    return np.asarray(found * (counts > 0)[sample.entity])


def _nearest(places: Ints, values: Ints, wanted: Ints) -> Ints:
    order = np.argsort(places, kind="stable")
    midpoints = (places[order][1:] + places[order][:-1]) / 2
    return values[order][np.searchsorted(midpoints, wanted)]
