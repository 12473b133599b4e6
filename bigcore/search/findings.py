"""From what a search found to plain data: the labels, the splits, the verdict and the notes."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import overlap, size_ranks
from bigcore.latent.likelihood import MixedFit
from bigcore.search import diagnose
from bigcore.search.evidence import ENTITIES, Account, Evidence, Shown, Split, along_of
from bigcore.search.grow import Growth
from bigcore.search.retest import sides_of
from bigcore.search.rules import MOST_BLOCKS
from bigcore.search.selection import Selection
from bigcore.search.state import Cut, State


class Findings(NamedTuple):
    growth: Growth
    fit: MixedFit  # the final blocks, on all rows
    differ: bool  # whether there is more to the panel than one block and noise
    persistence: float  # the residuals' lag-one correlation
    notes: list[Note]

    @property
    def sampled(self) -> bool:
        """Whether the growth saw only a subsample."""
        return self.growth.state.rows is not self.fit.rows


def selection_of(found: Findings, options: SearchOptions) -> Selection:
    growth, fit = found.growth, found.fit
    state = growth.state
    labels = labels_of(fit)
    verdict = (
        "distinct"
        if growth.distinct
        else "approximate"
        if growth.steps and found.differ
        else "none"
    )

    left = growth.left.largest
    other = state if growth.steps else left.after if left else None
    accounts = [_account(one) for one in (growth.start, other) if one is not None]
    judged = state.gls if found.sampled else fit
    doubtful = diagnose.doubtful_shares(judged) if growth.distinct else np.zeros(fit.n_blocks)
    matching = overlap(labels[judged.rows.order], judged.partition.labels).argmax(axis=1)
    splits = splits_of(growth, labels)
    evidence = Evidence(
        verdict=verdict,
        accounts=tuple(accounts),
        reported=int(bool(growth.steps)),
        blocks=1 if other else None,
        rival=0,
        continuous=(found.differ and not growth.distinct)
        or (growth.distinct and growth.left.thorough and growth.left.beyond_noise),
        persistence=found.persistence,
        doubtful=doubtful[matching],
        **_outliers(fit),
        splits=splits,
    )
    notes = (*notes_for(verdict, fit.n_blocks, options), *found.notes)
    return Selection(labels, -min(growth.log_p, 1e6), notes, evidence=evidence)


def with_ties(
    joint: Selection,
    state: State,
    labels: Ints,
    ties: Ints,
    splits: list[Split],
    options: SearchOptions,
) -> Selection:
    """The selection of a search on all terms, with the blocks by term in place of its own."""
    assert joint.evidence is not None
    used = [split for split in splits if split.used]
    verdict = "none" if not used else "distinct" if all(s.distinct for s in used) else "approximate"
    accounts = (joint.evidence.accounts[0], _account(state)) if used else joint.evidence.accounts
    evidence = replace(
        joint.evidence,
        verdict=verdict,
        accounts=accounts,
        reported=int(bool(used)),
        blocks=1 if len(accounts) > 1 else None,
        persistence=state.persistence,
        doubtful=np.zeros(state.n_blocks),
        splits=tuple(splits),
        **_outliers(state.gls),
    )
    kept = [note for note in joint.notes if note.warning is None]
    notes = (*notes_for(verdict, max(int(ties.max(initial=0)) + 1, 1), options), *kept)
    statistic = max([joint.statistic, *(-split.log_p for split in used[:1])])
    return Selection(labels, statistic, notes, evidence=evidence, ties=ties)


def labels_of(fit: MixedFit) -> Ints:
    """In the sample's order, and numbered by falling size."""
    rows, labels = fit.rows, fit.partition.labels
    return rows.unsorted(size_ranks(labels, rows.sign * rows.y)[labels])  # type: ignore[no-any-return]


def _outliers(fit: MixedFit) -> dict[str, Any]:
    extreme, sizes = diagnose.outliers(fit)
    order = np.argsort(fit.rows.order[extreme])
    return {
        "outliers": fit.rows.order[extreme][order],
        "outlier_sizes": fit.rows.sign * sizes[order],
    }


def splits_of(growth: Growth, labels: Ints) -> tuple[Split, ...]:
    """Those used, on the final ``labels`` in the sample's order. Then the best that are left."""
    order, total = growth.state.rows.order, growth.start.ssr
    splits: list[Split] = []
    shares: list[float] = []
    cuts: list[Cut] = []
    for cut, state in growth.steps:
        share = (cut.before.ssr - state.ssr) / total
        if state.n_blocks > cut.before.n_blocks or not cuts:
            cuts.append(cut)
            shares.append(share)
        else:  # its block merged with another, so it only moved a border
            shares[-1] += share
    for cut, share, sides in zip(cuts, shares, _tree(cuts, labels[order]), strict=True):
        side = (1 * sides[0] - sides[1]).astype(np.int8)[labels]
        splits.append(_split(cut, side, share, True, growth.state))
    found = growth.left
    left = [found.largest and found.with_p_value(found.largest), found.best_distinct]
    if left[0] and left[1] and left[1].explained > 0.9 * left[0].explained:
        left = left[1:]
    for cut in filter(None, left):
        side = np.zeros(len(labels), np.int8)
        side[order] = 2 * cut.inside - cut.region * 1
        splits.append(_split(cut, side, cut.explained / total, False, growth.state))
    return tuple(splits)


def _tree(cuts: list[Cut], labels: Ints) -> list[tuple[Bools, Bools]]:
    """The final blocks on each side of each cut. Relabelling may have moved many rows since."""
    found = [sides_of(cut, labels) for cut in cuts]
    for at, (cut, (inner, outer)) in enumerate(zip(cuts, found, strict=True)):
        if not (inner.any() and outer.any()):
            first = np.bincount(labels, cut.inside) / np.bincount(labels)
            second = np.bincount(labels, cut.region & ~cut.inside) / np.bincount(labels)
            inner = np.arange(len(first)) == first.argmax()
            found[at] = inner, np.arange(len(first)) == np.where(inner, -1, second).argmax()
    return found


def _split(cut: Cut, side: Ints, share: float, used: bool, state: State) -> Split:
    rows, (units, values, noise, inside) = state.rows, cut.shown
    side, inside = (-side, ~inside) if side.sum() > 0 else (side, inside)
    if inside.any() and not inside.all():
        weights = 1 / (noise + np.median(noise) + 1e-300)
        low, high = (np.average(values[s], weights=weights[s]) for s in (~inside, inside))
        gap = high - low
        values, noise = (values - low) / (gap or 1.0), noise / (gap or 1.0) ** 2
    # Each unit is named by one of its rows, since the search has its own codes for entities.
    codes = rows.entity if cut.along == ENTITIES else rows.time
    some = np.zeros(int(codes.max()) + 1, np.int64)
    some[codes] = rows.order
    # Relabelling may since have let some entities leave a side.
    along = along_of(rows, side[rows.order] != 0, side[rows.order] > 0) if used else cut.along
    shown = Shown(cut.along == ENTITIES, some[units], values, np.sqrt(noise), inside * 1)
    return Split(along, side, share, cut.log_p, used, shown)


def _account(state: State) -> Account:
    fit, rows = state.gls, state.rows
    parts = fit.parts._replace(misfit=fit.parts.misfit + rows.nobs * math.log(rows.scale))
    name = "1 block" if state.n_blocks == 1 else f"{state.n_blocks} blocks"
    return Account(name, state.n_blocks, *parts, features=fit.law.describe(rows))


def notes_for(verdict: str, n_blocks: int, options: SearchOptions) -> list[Note]:
    notes = []
    if options.n_blocks is None and n_blocks >= MOST_BLOCKS:
        text = f"The search stops at {MOST_BLOCKS} blocks, and got there: the coefficients may"
        notes.append(Note(f"{text} vary smoothly, not in blocks.", "GridEdgeWarning"))
    if verdict == "approximate" and options.n_blocks is options.approximate is None:
        text = (
            f"The data do not show distinct blocks. The {n_blocks} returned only approximate "
            "differences of degree: see res.splits. Pass approximate=True to accept them without "
            "this warning, or approximate=False for distinct blocks only."
        )
        notes.append(Note(text, "ApproximateBlocksWarning"))
    return notes
