"""The loop: propose cuts, judge them, accept one, relabel, and again."""

import math
from typing import NamedTuple

import numpy as np

from bigcore.core.partition import overlap
from bigcore.latent.codes import count_switches
from bigcore.search import relabel
from bigcore.search.candidates import Candidates
from bigcore.search.evidence import BOTH, ENTITIES, LEVEL
from bigcore.search.propose.entities import alike_within_blocks
from bigcore.search.retest import retested
from bigcore.search.rules import MOST_BLOCKS, Rules
from bigcore.search.state import Cut, State

# Cuts that are not distinct are followed this far, to see where their gain falls. While each lowers
# the log of the sum of squares by _LARGE, they are followed further.
_LOOKAHEAD, _FURTHEST, _LARGE = 3, 8, 0.35
# After a distinct split, they are followed only from a cut that gains this much, or is this likely.
_NOTABLE, LIKELY = 0.1, math.log(10 * LEVEL)
# A fall in gain within this share of the sharpest is as good, and the earlier one is taken.
_ALIKE = 0.5
# A tested group is still itself if this share of its rows were in it.
_SAME_GROUP = 0.6


class Step(NamedTuple):
    cut: Cut
    state: State  # after the cut, and after the relabelling that it led to


class Growth(NamedTuple):
    start: State
    steps: list[Step]
    left: Candidates  # the cuts of the last state
    log_p: float = math.nan  # the smallest of any first cut

    @property
    def state(self) -> State:
        return self.left.state

    @property
    def distinct(self) -> bool:
        return bool(self.steps) and all(step.cut.distinct for step in self.steps)


def grow(start: State, rules: Rules, approximate: bool = True) -> Growth:
    """Add distinct splits while there are any. With none, add those that approximate the panel."""
    steps: list[Step] = []
    found, seen = Candidates(start, rules), {start.partition.key}
    first = [*found.pure, *filter(None, [found.best_distinct])]
    while found.state.n_blocks < MOST_BLOCKS and (cut := found.choice()):
        ahead = None
        if cut.distinct:
            more = [accept(cut, rules)]
        elif found.state.n_blocks > 1:
            more = _hidden(found.clearest_like(cut) if cut.along == ENTITIES else cut, rules)
        else:
            more, ahead = _approximation(cut, rules)
        distinct = all(step.cut.distinct for step in more)
        if not more or more[-1].state.partition.key in seen or not (distinct or approximate):
            break
        steps += more
        seen.add(more[-1].state.partition.key)
        found = ahead or Candidates(more[-1].state, rules, thorough=distinct)
        if not distinct:
            break
    first += [step.cut for step in steps[:1]]
    return Growth(start, steps, found, min((cut.log_p for cut in first), default=math.inf))


def accept(cut: Cut, rules: Rules, thorough: bool = True) -> Step:
    """The cut, with every border placed again given the new block."""
    state, rows = cut.after, cut.after.rows
    if state.n_blocks > 2 and cut.distinct and rules.structure != "breaks":
        state = relabel.merged(state, cut.explained)
    if cut.before.n_blocks == 1 and (cut.distinct or cut.along != ENTITIES):
        return Step(cut, state)
    if not count_switches(rows, state.labels):
        trial = relabel.by_mixture(state, cut.distinct and thorough)
        kept = overlap(state.labels, trial.labels).max(axis=0) / trial.partition.sizes
        if cut.distinct and kept.min() < _SAME_GROUP:  # the test was of other groups
            trial = state
    elif Rules("breaks", 1).holds(rows, state.partition):
        trial = relabel.by_least_squares(state, None, "breaks")
    elif cut.distinct and cut.along == BOTH:
        trial = State(rows, relabel.by_likelihood(state.gls, None, np.inf).partition)
        trial = relabel.plainest(trial, cut.explained)
    else:
        return Step(cut, state)
    moved = trial.partition.key != state.partition.key and trial.n_blocks == state.n_blocks
    return Step(cut, trial if moved and rules.allow(rows, trial.partition) else state)


def _approximation(first: Cut, rules: Rules) -> tuple[list[Step], Candidates | None]:
    """Cuts by least squares, up to where their gain falls most, and the cuts that are then left."""
    steps, beyond = [accept(first, rules)], []
    while len(steps) < (_FURTHEST if _gain(steps[-1]) > _LARGE else _LOOKAHEAD):
        beyond.append(Candidates(steps[-1].state, rules, thorough=False))
        if (cut := beyond[-1].choice()) is None:
            break
        steps.append(accept(cut, rules, thorough=False))
        if distinct := _given_the_last(steps, rules):
            return distinct, None
    gains = np.array([_gain(step) for step in steps]).clip(min=1e-9)
    falls = gains[:-1] / gains[1:]
    count = int((falls > _ALIKE * falls.max()).argmax()) + 1 if len(falls) else 1
    return steps[:count], beyond[count - 1]


def _hidden(first: Cut, rules: Rules) -> list[Step]:
    """After distinct splits: this cut with those that make it distinct, or alone, or nothing.

    Alone it is only approximate, and is kept if it is likely and leaves only noise among entities.
    """
    steps, likely = [Step(first, first.after)], first.along == ENTITIES and first.log_p < LIKELY
    for _ in range(_FURTHEST if first.along != BOTH else 0):
        if _gain(steps[-1]) < (_NOTABLE if len(steps) == 1 else _LARGE) and not (
            likely and len(steps) == 1
        ):
            break
        found = Candidates(steps[-1].state, rules, False, first.region)
        cut = found.best_distinct or found.largest
        if cut is None or cut.along != first.along:
            break
        steps.append(accept(cut, rules) if cut.distinct else Step(cut, cut.after))
        if distinct := _given_the_last(steps, rules):
            return distinct
    step = accept(first, rules) if likely else None
    return [step] if step and alike_within_blocks(step.state) else []


def _given_the_last(steps: list[Step], rules: Rules) -> list[Step]:
    """The steps, if the last one makes all distinct. A third block can blur the gap between two."""
    if not (steps[-1].cut.distinct and steps[-1].cut.along != BOTH):
        return []
    again = [step._replace(cut=retested(step.cut, steps[-1].state, rules)) for step in steps]
    return again if all(step.cut.distinct for step in again) else []


def _gain(step: Step) -> float:
    floor = step.state.rows.rounding * step.state.rows.nobs
    return math.log((step.cut.before.ssr + floor) / (step.state.ssr + floor))
