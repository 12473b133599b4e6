"""The loop: grow the tree while its splits are distinct, then a little too far, and prune it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from bigcore.search import prune, rules
from bigcore.search.candidates import Candidates
from bigcore.search.limits import LEAST_SHARE, Limits
from bigcore.search.state import Cut, State, Step

MOST_BLOCKS = 20
# A branch has at most this many splits that are not distinct.
DEEPEST = 8
# Shares of what is left, or of what earlier splits explain. A split below the first is small. One
# above the second is large, so it may hide others and deserves a block in a coarse summary.
_SMALL, _LARGE = 0.1, 0.3

# Whether held-out rows bear out the last of some steps.
Check = Callable[[list[Step]], bool]


class Growth(NamedTuple):
    start: State
    steps: list[Step]
    left: Candidates  # the cuts of the last state
    log_p: float = math.nan  # the smallest of any first cut
    continuous: bool = False  # whether held-out rows bear out a split that is not distinct

    @property
    def state(self) -> State:
        return self.steps[-1].state if self.steps else self.start

    @property
    def distinct(self) -> bool:
        return bool(self.steps) and all(step.cut.distinct for step in self.steps)


def grow(
    start: State, limits: Limits, holds_up: Check, approximate: bool, most: int = MOST_BLOCKS
) -> Growth:
    """Add distinct splits, and then if ``approximate`` those that hold up on held-out rows."""
    steps: list[Step] = []
    found, seen, continuous = Candidates(start, limits), {start.partition.key}, False
    first = [found.least_log_p]
    while found.state.n_blocks < most and (cut := found.choice()):
        plain = cut.distinct and (not steps or cut.explained > _SMALL * found.state.ssr)
        more = [accept(cut, limits)] if plain else _pruned(steps, found, holds_up)
        continuous = not all(step.cut.distinct for step in more)
        if not more or more[-1].state.partition.key in seen or (continuous and not approximate):
            break
        steps = rules.settled(steps + more, limits)
        seen.add(steps[-1].state.partition.key)
        found = Candidates(steps[-1].state, limits, thorough=not continuous)
        if continuous:
            break
    first += [step.cut.log_p for step in steps[:1]]
    return Growth(start, steps, found, min(first), continuous)


def accept(cut: Cut, limits: Limits, thorough: bool = True) -> Step:
    """The cut, with every border placed again given the new block."""
    if limits.ruled:
        return Step(cut, cut.after if cut.rule else cut.before.cut(cut.inside & cut.region))
    state = cut.after
    if state.n_blocks > 2 and cut.distinct:
        state = prune.merged(state, cut.explained, limits)
    trials = (kind.refine(state, cut, thorough) for kind in limits.kinds)
    trial = next(filter(None, trials), state)
    moved = trial.partition.key != state.partition.key and trial.n_blocks == state.n_blocks
    return Step(cut, trial if moved and limits.allow(trial) else state)


def _pruned(before: list[Step], found: Candidates, holds_up: Check) -> list[Step]:
    """What is kept of a branch whose first cut is not distinct, or is small.

    A third group or a second break can hide the first, so a branch stays whole if its splits are
    distinct given each other. Otherwise it stays as far as held-out rows bear it out. Unless it
    leaves only noise, it merely summarizes the panel: then only its large splits stay, and none of
    it is added to distinct blocks.
    """
    limits = found.limits
    for first in _rivals(found, only_one=bool(before)):
        branch: list[Step] = []
        for step in _branch(before, first, limits):
            branch.append(step)
            if len(branch) > 1 and (distinct := prune.given_the_last(before, branch, limits)):
                return distinct
        likely = all(_likely(step.cut, before) for step in branch) if before else len(branch) > 1
        whole = bool(branch) and likely and _leaves_noise(branch[-1], limits)
        kept: list[Step] = []
        for step in branch if whole or not before else ():
            large = step.cut.explained > _LARGE * _explained(kept)
            # Held-out rows share the periods' shocks, which a rule must not take for its own.
            backed = step.cut.likely or not step.cut.rule
            if not ((whole or large) and backed and holds_up([*before, *kept, step])):
                break
            kept.append(step)
        if kept:
            return kept
    return [accept(found.distinct, limits)] if found.distinct and not before else []


def _rivals(found: Candidates, only_one: bool) -> list[Cut]:
    """The cuts to grow a branch from: the best of each kind, while they gain a fair share."""
    chosen = found.choice()
    if chosen is None or only_one:
        return list(filter(None, [chosen]))
    best = {cut.along: cut for cut in [*found.by_gain()][::-1] if not cut.distinct}
    cuts = [cut for cut in best.values() if cut.gain >= LEAST_SHARE * chosen.gain]
    return sorted(cuts, key=lambda cut: -cut.lasting_gain)


def _branch(before: list[Step], first: Cut, limits: Limits) -> Iterator[Step]:
    """Cuts of one kind by least squares, from this one on, until they are small."""
    steps, cut, one_kind = list(before), first, replace(limits, kinds=(limits.kind(first.along),))
    while len(steps) - len(before) < DEEPEST:
        large = cut.explained > min(_SMALL * _explained(steps), _LARGE * cut.before.ssr)
        if not ((large and cut.lasting_gain > 0) or cut.distinct):
            return
        steps.append(accept(cut, limits, thorough=cut is first and cut.distinct))
        yield steps[-1]
        following = Candidates(steps[-1].state, one_kind, thorough=False).choice()
        if following is None:
            return
        cut = following


def _likely(cut: Cut, before: list[Step]) -> bool:
    """A split that would cost distinct blocks their verdict must be likely, and not small."""
    notable = cut.explained > LEAST_SHARE * _explained(before)
    return cut.distinct or (notable and cut.likely)


def _leaves_noise(last: Step, limits: Limits) -> bool:
    """Whether any further cut gains next to nothing beside the last."""
    alone = (replace(limits, kinds=(kind,), final=False) for kind in limits.kinds)
    cuts = (Candidates(last.state, one, thorough=False, testing=False).largest for one in alone)
    return all(
        cut is None or cut.lasting_gain <= _SMALL * max(last.cut.lasting_gain, 0) for cut in cuts
    )


def _explained(steps: list[Step]) -> float:
    return steps[0].cut.before.ssr - steps[-1].state.ssr if steps else 0.0
