"""The default method: the blocks that the score prefers, and the verdict on them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import overlap, size_ranks
from bigcore.core.sample import Sample
from bigcore.latent.codes import encode
from bigcore.latent.likelihood import MixedFit
from bigcore.latent.rows import Rows
from bigcore.search import large
from bigcore.search.borders import settle_borders
from bigcore.search.contest import Contest
from bigcore.search.diagnose import doubtful_shares
from bigcore.search.evidence import CLOSE
from bigcore.search.means import settle_factors
from bigcore.search.memberships import settle_memberships
from bigcore.search.rules import MOST_BLOCKS, Rules, rules_for
from bigcore.search.selection import Selection
from bigcore.search.verdict import Decision, decide, evidence_of

# A partition that moves fewer of the cells than this is no rival to the chosen one.
_NOTABLE_SHARE = 0.1
# Blocks with a smaller expected share of misplaced cells need no help from the terms.
_NO_DOUBT = 1e-4


def search_refined(
    panel: Sample, rows: Rows, options: SearchOptions, starts: Sequence[Ints] = ()
) -> Selection:
    """Weigh blocks against every account without. ``starts`` are further labels to try."""
    contest, spread, notes = _contest(panel, rows, options, starts)
    count = options.n_blocks
    if count is not None and not any(count in side.best for side in contest.ladders):
        counts = sorted({found for side in contest.ladders for found in side.best})
        raise ValueError(
            f"n_blocks={count} cannot be met with blocks of at least {contest.rules.least} "
            f"observations and structure={options.structure!r}. The search reached these "
            f"counts: {', '.join(map(str, counts))}. Ask for one, or lower min_block_size."
        )
    decision = decide(contest, count, options.approximate is not False)
    notes += _notes(contest, decision, options)
    found = fit = settle_factors(panel, options.levels, spread or decision.reported, contest.rules)
    doubtful = doubtful_shares(fit)
    if doubtful.max() > _NO_DOUBT * (1 + fit.rows.nobs / 1e4):
        asked = count is not None and decision.verdict == "approximate"
        surplus = asked and fit.n_blocks > decide(contest).reported.n_blocks
        fit = settle_memberships(settle_borders(fit, contest.rules), contest.rules, surplus)
        doubtful = doubtful if fit is found else doubtful_shares(fit)
    return _selection(decision, fit, doubtful, notes)


def judge(panel: Sample, rows: Rows, options: SearchOptions, labels: Ints) -> Selection:
    """The verdict on labels that another criterion chose."""
    contest = _contest(panel, rows, replace(options, n_blocks=None), (), whole=True)[0]
    partition = encode(rows, labels[rows.order])
    own = decide(contest).blocks  # still shown, though the labels may take its place
    contest.impose(partition)
    decision = decide(contest, partition.n_blocks)
    if own is not None and own.partition.key != partition.key:
        decision = decision._replace(shown=(*decision.shown, own))
    return _selection(decision, decision.reported, doubtful_shares(decision.reported), [])


def best_account(panel: Sample, rows: Rows, options: SearchOptions) -> Decision:
    """The default decision, with the laws that it rests on."""
    return decide(_contest(panel, rows, options, (), whole=True)[0], options.n_blocks)


def _contest(
    panel: Sample, rows: Rows, options: SearchOptions, starts: Sequence[Ints], whole: bool = False
) -> tuple[Contest, MixedFit | None, list[Note]]:
    """Unless it must be on the ``whole`` panel, the contest may be a subsample's: see `Spread`."""
    rules, count = rules_for(panel, options, None), options.n_blocks
    relaxed = rules_for(panel, options, count)

    def run(part: Rows, share: float) -> Contest:
        contest = Contest(part, _scaled(rules, share, part)).run()
        for labels in starts:
            contest.try_labels(labels[part.order])
        contest.try_narrower_structures()
        contest.prefer_plain_readings()
        # Asking for the count that the search would choose changes nothing.
        if count is not None and count not in (1, decide(contest).reported.n_blocks):
            contest.reach(count, _scaled(relaxed, share, part))
        return contest

    if rows.nobs <= large.MOST_ROWS:
        return run(rows, 1.0), None, []
    piece = large.draw(rows, np.random.default_rng(options.seed))
    small = run(piece.rows, piece.rows.nobs / rows.nobs)
    contest, fit, note = large.spread(small, piece, rules, count, whole)
    if count is not None and not any(count in side.best for side in contest.ladders):
        contest.reach(count, relaxed)
    return contest, fit, [note]


def _scaled(rules: Rules, share: float, rows: Rows) -> Rules:
    """The rules for a subsample with this share of the rows."""
    least = max(int(share * rules.least), min(rules.least, 4 * rows.x.shape[1]))
    return replace(rules, least=least)


def _selection(decision: Decision, fit: MixedFit, doubtful: Floats, notes: list[Note]) -> Selection:
    """``fit`` is the reported one, but perhaps for a few cells."""
    ranks = size_ranks(fit.partition.labels, fit.rows.sign * fit.rows.y)
    labels = fit.rows.unsorted(ranks[fit.partition.labels])
    evidence = evidence_of(decision, fit, doubtful[np.argsort(ranks)])
    return Selection(labels, max(decision.margin, -1e6), tuple(notes), evidence=evidence)


def _notes(contest: Contest, decision: Decision, options: SearchOptions) -> list[Note]:
    notes, chosen = [], decision.reported
    if options.n_blocks is None and chosen.n_blocks >= MOST_BLOCKS:
        text = f"The search stops at {MOST_BLOCKS} blocks, and got there: the coefficients may"
        notes.append(Note(f"{text} vary smoothly, not in blocks.", "GridEdgeWarning"))
    if decision.verdict == "approximate" and options.n_blocks is options.approximate is None:
        text = (
            f"The data do not show distinct blocks. The {chosen.n_blocks} returned only "
            "approximate differences of degree: see res.evidence. Pass approximate=True to "
            "accept them without this warning, or approximate=False for one block."
        )
        notes.append(Note(text, "ApproximateBlocksWarning"))
    if decision.verdict == "distinct":
        notes += _unsettled(contest, decision, options.n_blocks)
    return notes


def _unsettled(contest: Contest, decision: Decision, n_blocks: int | None) -> list[Note]:
    """A note on the most different partition that scores about as well as the chosen one."""
    chosen = decision.reported
    side = contest.rich if chosen.law.background else contest.plain
    level = side.best.get(chosen.n_blocks, chosen).score
    rivals = []
    for score, partition in side.runners_up.values():
        wanted = partition.n_blocks > 1 and n_blocks in (None, partition.n_blocks)
        if wanted and score < level + CLOSE and not contest.restated(partition):
            from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

            shared = overlap(chosen.partition.labels, partition.labels)
            stay = shared[linear_sum_assignment(shared, maximize=True)].sum()
            rivals.append((1 - stay / chosen.rows.nobs, partition.n_blocks))
    moved, count = max(rivals, default=(0.0, 0))
    if moved < _NOTABLE_SHARE:
        return []
    text = (
        f"The data do not settle the blocks: a partition with {count} blocks that moves "
        f"{moved:.0%} of the cells scores almost as well."
    )
    return [Note(text)]
