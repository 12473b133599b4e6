"""The default method, from a sample's rows to its blocks and the evidence for them."""

from dataclasses import replace

import numpy as np

from bigcore._util.typing import Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import same_blocks
from bigcore.core.sample import Sample
from bigcore.latent.codes import count_switches, encode, one_block
from bigcore.latent.rows import Rows, prepare
from bigcore.search import large, prune, rules
from bigcore.search.candidates import Candidates
from bigcore.search.count import with_count
from bigcore.search.findings import Findings, selection_of
from bigcore.search.grow import DEEPEST, MOST_BLOCKS, Growth, grow
from bigcore.search.held_out import Check
from bigcore.search.kinds import limits_for
from bigcore.search.limits import Limits
from bigcore.search.selection import Selection
from bigcore.search.state import State


def search_default(panel: Sample, rows: Rows, options: SearchOptions) -> Selection:
    found = find(rows, options, limits_for(panel, options))
    if panel.absorbed.cce:
        found = against_net_means(panel, options, found)
    return selection_of(found, options)


def judge(panel: Sample, rows: Rows, options: SearchOptions, labels: Ints) -> Selection:
    """The splits and the verdict for blocks that another criterion chose."""
    limits = limits_for(panel, options, options.n_blocks)
    state = State(rows, encode(rows, labels[rows.order]))
    steps = prune.as_steps(state, limits, DEEPEST)
    growth = Growth(
        steps[0].cut.before if steps else state, steps, Candidates(state, limits, False)
    )
    return selection_of(_findings(growth, Check(limits, options.seed)), options)


def find(rows: Rows, options: SearchOptions, limits: Limits) -> Findings:
    """Grow the tree on the least part of the panel whose answer holds for all of it."""
    asked = limits_for(limits.sample, options, options.n_blocks).least
    odd = np.zeros(rows.n_entities, bool)
    # Rules alone carry over to other rows exactly, but not beside latent blocks.
    for first in () if options.latent else (True, False):
        if (piece := large.piece_of(rows, options.seed, first, odd)) is None:
            break
        origin = piece.rows.order
        part = replace(piece.rows, order=np.arange(len(origin)))
        within = limits.on(limits.sample.at(origin))
        found = _grown(part, options, within, replace(limits, least=asked).on(within.sample).least)
        growth = found.growth
        labels = None
        if limits.ruled:
            steps, labels = rules.on_all_rows(growth.steps, rows, limits)
            found = found._replace(growth=growth._replace(steps=steps))
        fit = large.extended(growth.state, piece, rows, growth.distinct, labels)
        if fit is None or fit.n_blocks < growth.state.n_blocks or fit.partition.sizes.min() < asked:
            continue
        if first and not (options.n_blocks or limits.ruled or growth.continuous):
            odd = large.misfits(fit, piece)
        if not (first and odd.any()):
            return found._replace(fit=fit, origin=origin, notes=(large.note(part, rows),))
    return _grown(rows, options, limits, asked)


def _grown(rows: Rows, options: SearchOptions, limits: Limits, least: int) -> Findings:
    """``least`` is the size of the blocks that may be added to meet a given count."""
    count, start, check = (
        options.n_blocks,
        State(rows, one_block(rows)),
        Check(limits, options.seed),
    )
    approximate = options.approximate is not False or count is not None
    growth = grow(start, limits, check, approximate, min(count or MOST_BLOCKS, MOST_BLOCKS))
    if count not in (None, growth.state.n_blocks):
        limits = replace(limits, least=least)
        steps = with_count(start, growth.steps, count, limits)
        growth = growth._replace(steps=steps)
        if growth.state.n_blocks < count:
            reached = ", ".join(map(str, range(1, growth.state.n_blocks + 1)))
            raise ValueError(
                f"n_blocks={count} cannot be met with blocks of at least {least} observations and "
                f"structure={limits.structure!r}. The search reached these counts: {reached}. Ask "
                f"for one, or lower min_block_size{' or trim' * limits.ruled}."
            )
        growth = growth._replace(left=Candidates(growth.state, limits, thorough=False))
    return _findings(growth, check)


def _findings(growth: Growth, check: Check) -> Findings:
    kept = None
    if growth.steps and not growth.distinct:
        held = check.whole(growth.steps)
        kept, growth = held.kept, growth._replace(continuous=growth.continuous or held.borne_out)
    return Findings(growth, growth.state.gls, kept)


def against_net_means(panel: Sample, options: SearchOptions, found: Findings) -> Findings:
    """The search again under common correlated effects, with the mean response net of the blocks.

    Where entities change block the mean changes with them, and each entity's loading on it takes up
    much of what shows that it changed. So a cut that fell short is given this second hearing too.
    """
    for _ in range(2):
        growth, fit = found.growth, found.fit
        if not count_switches(fit.rows, fit.partition.labels):
            if growth.distinct or found.origin is not None:
                break
            states = (cut.after for cut in growth.left.by_gain())
            timed = next((s for s in states if count_switches(s.rows, s.labels)), None)
            if timed is None:
                break
            fit = timed.ols
        old, labels = fit.rows, fit.partition.labels
        of_blocks = old.sign * old.scale * np.einsum("ij,ij->i", old.x, fit.coef[labels])
        rows = prepare(panel, options.levels, old.unsorted(of_blocks))
        again = find(rows, options, limits_for(panel, options)) if rows.scale else None
        if again is None or not again.growth.distinct:
            break
        settled = same_blocks(old.unsorted(labels), rows.unsorted(again.fit.partition.labels))
        found = again
        if settled:
            break
    return found
