"""The default method, from a sample's rows to its blocks and the evidence for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import overlap
from bigcore.core.sample import Sample
from bigcore.latent.codes import count_switches, encode, one_block
from bigcore.latent.likelihood import score
from bigcore.latent.rows import Rows, prepare
from bigcore.search import large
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
    approximate = options.approximate is not False or count is not None
    growth = grow(State(part, one_block(part)), rules.scaled(part.nobs / rows.nobs), approximate)
    differ = growth.state.n_blocks > 1 or growth.left.beyond_noise
    asked = replace(rules_for(panel, options, count), searches=rules.searches)
    if count is not None:
        growth = with_count(growth, count, asked.scaled(part.nobs / rows.nobs))
    fit = growth.state.gls
    if piece is None:
        return Findings(growth, fit, differ, None, [])

    law = large.carried(fit.law, piece, rows)
    basis = fit if growth.distinct else growth.state.ols
    state, strays = large.extended(
        basis,
        piece,
        rows,
        law if growth.distinct else State(rows, one_block(rows)).independent(growth.state.variance),
    )
    if strays and count is None and (growth.distinct or not differ):
        more = grow(state, rules, approximate=False)
        if more.steps:
            return _given(more.state, rules)
    if (rules if count is None else asked).least > state.partition.sizes.min():
        return _given(state, rules)
    return Findings(
        growth, score(rows, state.partition, law), differ, piece.kept, [large.note(piece)]
    )


def _given(state: State, rules: Rules) -> Findings:
    cuts = as_cuts(state, rules, MANY_BLOCKS)
    start = cuts[0].before if cuts else state
    steps = [Step(cut, cut.after) for cut in cuts]
    differ = any(cut.distinct for cut in cuts) or Candidates(start, rules).beyond_noise
    return Findings(
        Growth(start, steps, Candidates(state, rules, False)), state.gls, differ, None, []
    )


def _better(found: Findings, start: State, panel: Sample, options: SearchOptions) -> Findings:
    """The start's blocks instead, if all are distinct and their marginal likelihood is higher."""
    rules, rows = rules_for(panel, options, options.n_blocks), start.rows
    fits = 1 < start.n_blocks <= MANY_BLOCKS and options.n_blocks in (None, start.n_blocks)
    if not (fits and found.kept is None and rules.holds(rows, start.partition)):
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
            if growth.distinct or not timed or found.kept is not None:
                break
            fit = max(timed, key=lambda cut: cut.merit).after.ols
        old, labels = fit.rows, fit.partition.labels
        of_blocks = old.sign * old.scale * np.einsum("ij,ij->i", old.x, fit.coef[labels])
        rows = prepare(panel, options.levels, old.unsorted(of_blocks))
        again = find(panel, rows, options, rules_for(panel, options, None)) if rows.scale else None
        if again is None or not again.growth.distinct:
            break
        shared = overlap(old.unsorted(labels), rows.unsorted(again.fit.partition.labels))
        found = again
        if np.count_nonzero(shared) == len(shared) == shared.shape[1]:
            break
    return found
