"""The default method, from a sample's rows to its blocks and the evidence for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import same_blocks
from bigcore.core.sample import Sample
from bigcore.latent.codes import count_switches, encode, one_block
from bigcore.latent.likelihood import score
from bigcore.latent.rows import Rows, prepare
from bigcore.search import large, long, relabel
from bigcore.search.candidates import Candidates
from bigcore.search.count import MANY_BLOCKS, with_count
from bigcore.search.evidence import ENTITIES
from bigcore.search.findings import Findings, selection_of
from bigcore.search.grow import Growth, Step, grow
from bigcore.search.retest import as_cuts
from bigcore.search.rules import Rules, rules_for
from bigcore.search.selection import Selection
from bigcore.search.state import State

_ROUNDS = 2
# With fewer rows a period than this, a subsample's period effects are too noisy to place entities.
_ROWS_A_PERIOD = 20


def search_default(
    panel: Sample, rows: Rows, options: SearchOptions, starts: Sequence[Ints] = ()
) -> Selection:
    """``starts`` are partitions from a fusion path that the user tuned."""
    found = find(panel, rows, options, rules_for(panel, options, None))
    for labels in starts:
        found = _better(found, State(rows, encode(rows, labels[rows.order])), panel, options)
    if panel.absorbed.cce:
        found = _against_net_means(panel, options, found)
    return selection_of(found, options)


def judge(panel: Sample, rows: Rows, options: SearchOptions, labels: Ints) -> Selection:
    """The splits and the verdict for blocks that another criterion chose."""
    state = State(rows, encode(rows, labels[rows.order]))
    return selection_of(_given(state, rules_for(panel, options, options.n_blocks)), options)


def find(panel: Sample, rows: Rows, options: SearchOptions, rules: Rules) -> Findings:
    """Grow the partition, on a subsample if the panel is large."""
    count, piece = options.n_blocks, large.subsample(rows, options.seed)
    part = piece.rows if piece else rows
    asked = replace(rules_for(panel, options, count), searches=rules.searches)

    def grown(seen: Rows) -> tuple[Growth, bool]:
        approximate, share = options.approximate is not False, seen.nobs / rows.nobs
        start = State(seen, one_block(seen))
        growth = grow(start, rules.scaled(share), approximate or count is not None)
        differ = growth.state.n_blocks > 1 or growth.left.beyond_noise
        return growth if count is None else with_count(growth, count, asked.scaled(share)), differ

    thin, state = long.thinned(part), None
    if thin:
        growth, differ = grown(thin.rows)
        if growth.distinct or not (differ or growth.steps):
            state = long.dated(growth.state, thin, part)
    if state and asked.scaled(part.nobs / rows.nobs).allow(part, state.partition):
        fit = long.fit_of(state, growth.state.gls)
    else:
        growth, differ = grown(part)
        state, fit = growth.state, growth.state.gls
    notes = [] if growth.state.rows is rows else [large.note(growth.state.rows, rows)]
    if piece is None:
        return Findings(growth, fit, differ, state.persistence, notes)

    law = large.carried(fit, rows)
    basis = fit if growth.distinct else state.ols
    whole, strays = large.extended(
        basis,
        piece,
        rows,
        law if growth.distinct else State(rows, one_block(rows)).independent(state.variance),
    )
    if rows.time_effects and part.nobs < _ROWS_A_PERIOD * part.n_periods and growth.distinct:
        return _given(_placed_again(whole, rules.structure, count), rules)
    if strays and count is None and (growth.distinct or not differ):
        more = grow(whole, rules, approximate=False)
        if more.steps:
            return _given(more.state, rules)
    if asked.least > whole.partition.sizes.min():
        return _given(whole, rules)
    return Findings(growth, score(rows, whole.partition, law), differ, state.persistence, notes)


def _placed_again(whole: State, structure: str, count: int | None) -> State:
    """The subsample's blocks, refitted on all rows and without a border that proves idle."""
    state = relabel.by_least_squares(whole, None, structure)
    if count is None and state.n_blocks > 2:
        state = relabel.by_least_squares(relabel.merged(state, state.ssr), None, structure)
    return state


def _given(state: State, rules: Rules) -> Findings:
    cuts = as_cuts(state, rules, MANY_BLOCKS)
    start = cuts[0].before if cuts else state
    steps = [Step(cut, cut.after) for cut in cuts]
    differ = any(cut.distinct for cut in cuts) or Candidates(start, rules).beyond_noise
    return Findings(
        Growth(start, steps, Candidates(state, rules, False)),
        state.gls,
        differ,
        state.persistence,
        [],
    )


def _better(found: Findings, start: State, panel: Sample, options: SearchOptions) -> Findings:
    """The start's blocks instead, if all are distinct and their marginal likelihood is higher."""
    rules, rows = rules_for(panel, options, options.n_blocks), start.rows
    fits = 1 < start.n_blocks <= MANY_BLOCKS and options.n_blocks in (None, start.n_blocks)
    if not (fits and not found.sampled and rules.holds(rows, start.partition)):
        return found
    if not rules.allow(rows, start.partition) or start.gls.score > found.fit.score - 1:
        return found
    trial = _given(start, rules)
    return trial if trial.growth.distinct else found


def _against_net_means(panel: Sample, options: SearchOptions, found: Findings) -> Findings:
    """The search again under common correlated effects, with the mean response net of the blocks.

    Where entities change block the mean changes with them, and each entity's loading on it takes up
    much of what shows that it changed. So a cut that fell short is given this second hearing too.
    """
    for _ in range(_ROUNDS):
        growth, fit = found.growth, found.fit
        if not count_switches(fit.rows, fit.partition.labels):
            timed = [cut for cut in growth.left.cuts if cut.along != ENTITIES]
            if growth.distinct or not timed or found.sampled:
                break
            fit = max(timed, key=lambda cut: cut.merit).after.ols
        old, labels = fit.rows, fit.partition.labels
        of_blocks = old.sign * old.scale * np.einsum("ij,ij->i", old.x, fit.coef[labels])
        rows = prepare(panel, options.levels, old.unsorted(of_blocks))
        again = find(panel, rows, options, rules_for(panel, options, None)) if rows.scale else None
        if again is None or not again.growth.distinct:
            break
        settled = same_blocks(old.unsorted(labels), rows.unsorted(again.fit.partition.labels))
        found = again
        if settled:
            break
    return found
