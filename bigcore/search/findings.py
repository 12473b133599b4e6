"""From what a search found to plain data: the labels, the splits, the verdict and the notes."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import overlap, size_ranks
from bigcore.latent.likelihood import MixedFit
from bigcore.search import diagnose
from bigcore.search.candidates import ALIKE
from bigcore.search.evidence import Account, Evidence
from bigcore.search.grow import MOST_BLOCKS, Growth
from bigcore.search.prune import sides_of
from bigcore.search.selection import Selection
from bigcore.search.state import Cut, State, Step
from bigcore.search.tree import ENTITIES, LEAST_PVALUE, Shown, Split, along_of


class Findings(NamedTuple):
    growth: Growth
    fit: MixedFit  # the final blocks, on all rows
    kept: float | None  # the share of their differences that held-out rows show, if it was asked
    origin: Ints | None = None  # the rows that the growth saw, if it saw only a subsample
    notes: tuple[Note, ...] = ()


def selection_of(found: Findings, options: SearchOptions) -> Selection:
    growth, fit = found.growth, found.fit
    state, labels = growth.state, labels_of(fit)
    approximate = growth.steps and growth.continuous
    verdict = "distinct" if growth.distinct else "approximate" if approximate else "none"
    left = growth.left.largest
    other = state if growth.steps else left.after if left else None
    accounts = [_account(one) for one in (growth.start, other) if one is not None]
    latent = growth.distinct and not options.by
    doubtful = diagnose.doubtful_shares(state.gls) if latent else np.zeros(fit.n_blocks)
    thinned = state.rows.n_periods < fit.rows.n_periods
    evidence = Evidence(
        verdict=verdict,
        accounts=tuple(accounts),
        reported=int(bool(growth.steps)),
        blocks=1 if other else None,
        rival=0,
        continuous=growth.continuous,
        persistence=fit.law.pacf[0] if thinned else state.persistence,
        doubtful=doubtful[_as_grown(found, labels)],
        **_outliers(fit),
        splits=splits_of(found, labels),
        kept=found.kept,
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
        kept=None,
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


def tree_of(start: State, steps: list[Step]) -> tuple[list[Split], Ints]:
    """The splits that some steps make, and the labels, both in the sample's order."""
    state = steps[-1].state if steps else start
    labels, origin = state.rows.unsorted(state.labels), np.arange(state.rows.nobs)
    return _used(start, steps, labels, origin), labels


def splits_of(found: Findings, labels: Ints) -> tuple[Split, ...]:
    """Those used, on the final ``labels`` in the sample's order. Then the best that are left."""
    growth = found.growth
    origin = np.arange(len(labels)) if found.origin is None else found.origin
    splits = _used(growth.start, growth.steps, _as_grown(found, labels)[labels], origin)
    left = [growth.left.largest, growth.left.distinct]
    if left[0] and left[1] and left[1].explained > ALIKE * left[0].explained:
        left = left[1:]
    for cut in filter(None, left):
        side = np.zeros(len(labels), np.int8)
        side[origin[cut.after.rows.order]] = 2 * cut.inside - cut.region * 1
        if cut.rule:  # thresholds placed again on all rows may have moved a few out of its block
            side[labels != np.bincount(labels[side != 0]).argmax()] = 0
        splits.append(_split(cut, side, cut.explained / growth.start.ssr, False, origin))
    return tuple(splits)


def _as_grown(found: Findings, labels: Ints) -> Ints:
    """Each final block's code in the growth's last state."""
    state = found.growth.state
    seen = labels if found.origin is None else labels[found.origin]
    return np.asarray(overlap(seen[state.rows.order], state.labels).argmax(axis=1))


def _used(start: State, steps: list[Step], labels: Ints, origin: Ints) -> list[Split]:
    """What a step explains includes the borders that were moved before the next."""
    parts = sides_of(steps, steps[-1].state) if steps else []
    ssr = [start.ssr, *(step.cut.before.ssr for step, *_ in parts[1:])]
    ssr += [step.state.ssr for step in steps[-1:]]
    return [
        _split(step.cut, (1 * inner - outer).astype(np.int8)[labels], share, True, origin)
        for (step, inner, outer), share in zip(parts, -np.diff(ssr) / start.ssr, strict=True)
    ]


def _split(cut: Cut, side: Ints, share: float, used: bool, origin: Ints) -> Split:
    rows, (units, values, noise, inside) = cut.after.rows, cut.shown
    order = origin[rows.order]
    side, inside = (-side, ~inside) if side.sum() > 0 and not cut.rule else (side, inside)
    if inside.any() and not inside.all():
        weights = 1 / (noise + np.median(noise) + 1e-300)
        low, high = (np.average(values[s], weights=weights[s]) for s in (~inside, inside))
        gap = high - low
        values, noise = (values - low) / (gap or 1.0), noise / (gap or 1.0) ** 2
    # Each unit is named by one of its rows, since the search has its own codes for entities.
    codes = rows.entity if cut.along == ENTITIES else rows.time
    some = np.zeros(int(codes.max()) + 1, np.int64)
    some[codes] = order
    # Relabelling may since have let some entities leave a side.
    moved = used and not cut.rule
    along = along_of(rows, side[order] != 0, side[order] > 0) if moved else cut.along
    shown = Shown(cut.along == ENTITIES, some[units], values, np.sqrt(noise), inside * 1)
    log_p = float(np.maximum(cut.log_p, math.log(LEAST_PVALUE)))
    return Split(along, side, float(share), log_p, used, shown, rule=cut.rule)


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
            "differences of degree: see res.splits, and res.confirm() for their errors. Pass "
            "approximate=True to accept them without this warning, or approximate=False for "
            "distinct blocks only."
        )
        notes.append(Note(text, "ApproximateBlocksWarning"))
    return notes
