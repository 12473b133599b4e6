"""A given number of blocks: the search's own sequence of cuts, shortened or carried on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bigcore.search import rules
from bigcore.search.candidates import Candidates
from bigcore.search.grow import DEEPEST, accept
from bigcore.search.limits import Limits
from bigcore.search.state import Cut, State, Step
from bigcore.search.tree import along_of


def with_count(start: State, steps: list[Step], n_blocks: int, limits: Limits) -> list[Step]:
    """They end with fewer blocks if no block can be cut."""
    counts = [step.state.n_blocks for step in steps]
    steps = steps[: next((k for k, n in enumerate(counts) if n > n_blocks), len(counts))]
    state = steps[-1].state if steps else start
    while state.n_blocks < n_blocks:
        few = state.n_blocks < DEEPEST or limits.ruled
        if few:
            found = Candidates(state, limits, False)
        else:  # only the block that fits worst is cut, and not so near its edge as to leave no room
            least = max(limits.least, state.rows.nobs // (4 * n_blocks))
            found = Candidates(state, replace(limits, least=least, final=False), False, most=1)
        cut = (found.choice()) or _any_cut(state, limits)
        if cut is None:
            break
        step = accept(cut, limits, thorough=False) if few else Step(cut, cut.after)
        steps = [*steps, step if step.state.n_blocks > state.n_blocks else Step(cut, cut.after)]
        steps = rules.settled(steps, limits)
        if not few:
            state.forget()
        state = steps[-1].state
    return steps


def by_least_squares(start: State, limits: Limits, alongs: Sequence[str]) -> list[Step]:
    """An untested cut of each of these kinds in turn, or of any where that has none."""
    steps: list[Step] = []
    for along in alongs:
        state = steps[-1].state if steps else start
        tries = [replace(limits, kinds=(kind,)) for kind in limits.kinds if kind.along == along]
        few = state.n_blocks < DEEPEST or limits.ruled
        search = partial(Candidates, testing=False)
        search = search if few else partial(search, most=1)  # as in `with_count`
        cuts = (search(state, one, False).largest for one in (*tries, limits))
        if (cut := next(filter(None, cuts), None) or _any_cut(state, limits)) is None:
            break
        steps.append(accept(cut, limits, thorough=False))
    return steps


def _any_cut(state: State, limits: Limits) -> Cut | None:
    """Half of the largest block that can be halved, where no cut has any evidence."""
    rows = state.rows
    for block in np.argsort(-state.partition.sizes, kind="stable"):
        region = state.labels == block
        for key in filter(len, (kind.order(rows) for kind in limits.kinds)):
            below = np.bincount(key, region).cumsum()
            smaller = np.minimum(below, below[-1] - below)
            if smaller.max() >= limits.least:
                inside = region & (key > smaller.argmax())
                along = along_of(rows, region, inside)
                return Cut(along, state, state.cut(inside), region, inside, 0.0, 0.0)
    return None
