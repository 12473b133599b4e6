"""Blocks by term: the default search with a mask on the design.

A term is searched alone, with every other as a common term within its own blocks. Terms that change
together show best together, so the search also runs once on all, and the coefficients that do not
then differ are tied. The answer with the lower information criterion stands.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bigcore._util.typing import Ints
from bigcore.core.options import SearchOptions
from bigcore.core.partition import same_blocks
from bigcore.core.sample import Sample
from bigcore.estimate.ties import overlay
from bigcore.latent.codes import encode
from bigcore.latent.rows import Rows, exogenous, prepare
from bigcore.search import findings, folds
from bigcore.search.default import find
from bigcore.search.findings import Findings
from bigcore.search.folds import Fold
from bigcore.search.kinds import limits_for
from bigcore.search.limits import LEAST_SHARE, Limits
from bigcore.search.selection import Selection
from bigcore.search.state import State
from bigcore.search.ties import Columns, tied
from bigcore.search.tree import Split, along_of


class Answer(NamedTuple):
    maps: Ints  # (n, G): each row's block for each group of terms
    splits: list[Split]
    penalty: float  # minus the log prior probability of the maps


class Alone(NamedTuple):
    """The search of one group of terms, given the others' blocks."""

    labels: Ints
    splits: list[Split]
    penalty: float
    promising: bool  # whether it is worth searching again as the others' blocks change


def search_by_term(panel: Sample, rows: Rows, options: SearchOptions) -> Selection:
    assert options.term_groups is not None
    columns = Columns(exogenous(panel), options.term_groups, options.levels)
    limits = replace(limits_for(panel, options), searches=min(columns.n_groups, 2))
    found = find(rows, options, limits)
    joint = findings.selection_of(found, options)
    answers = [_together(columns, found, joint)]
    left = [split for split in answers[0].splits if not split.used]
    if columns.n_groups > 1:
        apart = _apart(columns, options, columns.ssr(np.zeros_like(answers[0].maps)))
        used = [split for split in apart.splits if split.used]
        if used and found.growth.distinct:
            answers.append(apart)
        elif _explained(apart) > LEAST_SHARE * _explained(answers[0]):
            answers = [apart]
        else:
            left += [replace(split, used=False) for split in used[:1]]
    best = min(answers, key=lambda one: round(columns.criterion(one.maps) + one.penalty, 6))
    splits = [split for split in best.splits if split.used]
    splits += left if len(answers) == 1 and left else [s for s in best.splits if not s.used]
    labels, ties = overlay(best.maps[:, columns.groups])
    return findings.with_ties(
        joint, State(rows, encode(rows, labels[rows.order])), labels, ties, splits, options
    )


def _explained(answer: Answer | Alone) -> float:
    return sum(split.explained for split in answer.splits if split.used)


def _together(columns: Columns, found: Findings, joint: Selection) -> Answer:
    assert joint.evidence is not None and joint.evidence.splits is not None
    maps = tied(columns, joint.labels)[joint.labels]
    splits = []
    for split in joint.evidence.splits:
        sides = [[set(np.unique(one[split.side == s])) for one in maps.T] for s in (1, -1)]
        changed = np.array([first != second for first, second in zip(*sides, strict=True)])
        if changed.any() or not split.used:
            splits.append(replace(split, terms=columns.terms_of(changed & split.used)))
    return Answer(maps, splits, found.fit.partition.cost if maps.any() else 0.0)


def _apart(columns: Columns, options: SearchOptions, total: float) -> Answer:
    """Give blocks to the group that gains most, and search again those that it may have changed."""
    maps = np.zeros((columns.sample.nobs, columns.n_groups), np.int64)
    latest: dict[int, Alone] = {}
    held: dict[int, Alone] = {}
    due = list(range(columns.n_groups))
    for _ in range(2 * columns.n_groups):
        latest |= {g: _alone(columns, maps, g, options, total) for g in due}
        changed = [g for g in due if not same_blocks(latest[g].labels, maps[:, g])]
        held |= {g: latest[g] for g in due if g not in changed}
        if not changed:
            break
        best = max(changed, key=lambda g: round(_explained(latest[g]), 9))
        maps[:, best], held[best] = latest[best].labels, latest[best]
        due = [g for g, one in latest.items() if one.promising and g != best]
    kept = sorted(held.values(), key=lambda one: -round(_explained(one), 9))
    used = [split for one in kept for split in one.splits if split.used]
    left = [split for one in kept for split in one.splits if not split.used]
    # Terms with the same blocks name them once.
    penalties = {one.labels.tobytes(): one.penalty for one in kept if one.labels.any()}
    return Answer(
        maps, used + sorted(left, key=lambda s: round(s.log_p, 6))[:1], sum(penalties.values())
    )


def _alone(columns: Columns, maps: Ints, group: int, options: SearchOptions, total: float) -> Alone:
    sample, level = columns.masked(maps, group)
    rows = prepare(sample, level)
    if rows.scale == 0:
        return Alone(np.zeros(sample.nobs, np.int64), [], 0.0, False)
    limits = limits_for(columns.sample, options)
    limits = replace(limits, sample=sample, levels=level, searches=2 * columns.n_groups)
    found = find(rows, options, limits)
    growth, labels = found.growth, findings.labels_of(found.fit)
    share = growth.start.ssr / growth.start.rows.nobs * rows.nobs * rows.scale**2 / total
    terms = columns.terms_of(np.arange(columns.n_groups) == group)
    splits = [
        replace(s, explained=s.explained * share, terms=terms)
        for s in findings.splits_of(found, labels)
    ]
    promising = bool(growth.steps) or bool(growth.left.largest and growth.left.largest.gain > 0)
    return Alone(labels, splits, found.fit.partition.cost, promising)


def labelled(
    sample: Sample, fold: Fold, limits: Limits, groups: tuple[int, ...], labels: Ints, ties: Ints
) -> Ints:
    """Every row's block by a fold's search for each of the fit's maps, given the others."""
    searched = sample.at(fold.searched)
    columns = Columns(exogenous(searched), groups, limits.levels)
    own = ties[:, np.unique(columns.groups, return_index=True)[1]]
    maps, everywhere = np.zeros((sample.nobs, columns.n_groups), np.int64), labels >= 0
    varying = [g for g in range(columns.n_groups) if own[:, g].any()]
    together = all(same_blocks(own[:, g], own[:, varying[0]]) for g in varying)
    for g in varying[:1] if together else 2 * varying:
        given = own[labels, g]
        shapes = [along_of(sample, everywhere, given == block) for block in range(given.max() + 1)]
        part, level = columns.masked(maps[fold.searched], g)
        part, level = (searched, limits.levels) if together else (part, level)
        alongs = [folds.shape_of(shapes)] * (len(shapes) - 1)
        found = folds.labelled(sample, fold, replace(limits, levels=level), alongs, 1, part)[0]
        maps[:, g] = folds.matched(found, given, fold.searched)
    used = varying[:1] if together else varying
    same = (maps[:, None, used] == own[:, used]).all(axis=2)
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)
