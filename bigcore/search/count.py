"""Meeting ``n_blocks=``: the search's own sequence of cuts, shortened or carried on."""

from dataclasses import replace

import numpy as np

from bigcore.latent.codes import count_switches
from bigcore.search import relabel
from bigcore.search.candidates import Candidates
from bigcore.search.evidence import along_of
from bigcore.search.grow import Growth, Step, accept
from bigcore.search.rules import Rules
from bigcore.search.state import Cut, State

# Past this many blocks only the one that fits worst is cut, with no relabelling.
MANY_BLOCKS = 8


def with_count(growth: Growth, n_blocks: int, rules: Rules) -> Growth:
    if growth.state.n_blocks == n_blocks and (growth.distinct or n_blocks < 3):
        return growth
    counts = [step.state.n_blocks for step in growth.steps]
    steps = growth.steps[: next((k for k, n in enumerate(counts) if n > n_blocks), len(counts))]
    state = steps[-1].state if steps else growth.start
    while state.n_blocks < n_blocks:
        few = state.n_blocks < MANY_BLOCKS
        cut = (
            Candidates(state, rules, False).choice()
            if few
            else _of_the_worst(state, rules, n_blocks)
        )
        cut = cut or _any_cut(state, rules)
        if cut is None:
            raise ValueError(
                f"n_blocks={n_blocks} cannot be met with blocks of at least {rules.least} "
                f"observations and structure={rules.structure!r}. The search reached these "
                f"counts: {', '.join(map(str, range(1, state.n_blocks + 1)))}. Ask for one, or "
                "lower min_block_size."
            )
        step = accept(cut, rules, thorough=False) if few else Step(cut, cut.after)
        steps = [*steps, step if step.state.n_blocks > state.n_blocks else Step(cut, cut.after)]
        if not few:
            state.forget()
        state = steps[-1].state
    if 2 < n_blocks <= MANY_BLOCKS and not all(step.cut.distinct for step in steps):
        state = _regrouped(state, rules)
        steps = [*steps[:-1], steps[-1]._replace(state=state)]
    return growth._replace(steps=steps, left=Candidates(state, rules, thorough=False))


def _regrouped(state: State, rules: Rules) -> State:
    """Groups that are not all distinct need not keep the borders that were tested."""
    if count_switches(state.rows, state.labels):
        return state
    trial = relabel.by_mixture(state, apart=False)
    kept = trial.n_blocks == state.n_blocks and rules.allow(state.rows, trial.partition)
    return trial if kept else state


def _of_the_worst(state: State, rules: Rules, n_blocks: int) -> Cut | None:
    """A cut of the block that fits worst. One near its edge would leave no room for more."""
    roomy = replace(rules, least=max(rules.least, state.rows.nobs // (4 * n_blocks)))
    squares = np.bincount(state.labels, state.ols.smoothed.errors**2 * state.rows.weights)
    worst = (
        np.where(state.partition.sizes >= 2 * roomy.least, squares, -1).astype(np.float32).argmax()
    )
    return Candidates(state, roomy, False, state.labels == worst).choice()


def _any_cut(state: State, rules: Rules) -> Cut | None:
    """Half of the largest block that can be halved, where no cut has any evidence."""
    rows = state.rows
    keys = {"groups": [rows.entity], "blocks": [rows.entity, rows.time, np.arange(rows.nobs)]}
    for block in np.argsort(-state.partition.sizes, kind="stable"):
        region = state.labels == block
        for key in keys.get(rules.structure, [rows.time]):
            below = np.bincount(key, region).cumsum()
            smaller = np.minimum(below, below[-1] - below)
            if smaller.max() >= rules.least:
                inside = region & (key > smaller.argmax())
                along = along_of(rows, region, inside)
                return Cut(along, state, state.cut(inside), region, inside, 0.0, 0.0)
    return None
