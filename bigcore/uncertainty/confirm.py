"""The blocks' estimates on held-out labels: the folds stacked in one regression.

Each fold has fixed effects of its own, since the others' errors chose its labels. The target is
the mean coefficient of the rows so labelled, which exists whether or not the blocks are distinct.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bigcore._util.compile import announce_compilation, plain_interrupts
from bigcore._util.notes import Note
from bigcore._util.parallel import parallel_map
from bigcore._util.typing import Floats, Ints
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.data.messages import count
from bigcore.estimate.basis import dense
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.interactive import absorbing, with_factors
from bigcore.estimate.jackknife import jackknife
from bigcore.estimate.least_squares import Estimate, least_squares
from bigcore.exceptions import PanelDataError
from bigcore.inference.fit import Fit
from bigcore.inference.record import HeldOut
from bigcore.search import by_term, folds, held_out
from bigcore.search.folds import Fold
from bigcore.search.kinds import limits_for
from bigcore.search.state import persistence_of, sums_by
from bigcore.search.tree import BOTH, ENTITIES, LEVEL, PERIODS, along_of
from bigcore.uncertainty.power import detectable

# Past this p-value the labels hardly depend on the errors, and the folds are uncorrelated.
_SETTLED = 1e-3


def confirm(fit: Fit, seed: int, progress: bool | None) -> HeldOut:
    search, design, sample = fit.record.search, fit.design, fit.panel.arrays
    if search is None:
        raise ValueError(
            "confirm() is for blocks that were searched for. These were given, so the errors of "
            "the fit itself already hold."
        )
    options = replace(search.options, block_levels=fit.record.levels, n_blocks=design.n_blocks)
    chosen = len(limits_for(sample, options).kinds) > 1
    alongs = _kinds_of_split(fit)
    if chosen and fit.evidence and fit.evidence.verdict == "none" and {PERIODS, BOTH} & set(alongs):
        alongs = [folds.ANY] * len(alongs)  # their shape is mere noise, which every row helped pick
    shape = folds.shape_of(alongs) if alongs else _shape_asked_for(options)
    timeline = fit.panel.source.timeline
    lags = max((1, *timeline.reach)) if fit.panel.lagged_outcomes and timeline else 0
    parts = folds.folds_of(sample, shape, seed, persistence_of(sample, fit.estimate.wresid), lags)
    with announce_compilation(progress), plain_interrupts():
        task = partial(_labelled, fit, options, alongs)
        found = parallel_map(task, parts, n_jobs=1, progress=progress, description="Confirming")
    labels, numbers = np.full((2, sample.nobs), -1)
    sample = folds.with_given_means(sample, design.labels, design.levels)
    tally = held_out.Tally(sample, design.levels, design.ties)
    for number, (fold, own) in enumerate(zip(parts, found, strict=True)):
        labels[fold.held], numbers[fold.held] = own[fold.held], number
        tally.add(fold, own, 0 * own)
    clusters = held_out.clusters_of(sample, design.labels, shape, _wider_clusters(fit))
    kept, pvalue = tally.result(clusters, chosen)
    used = np.flatnonzero(labels >= 0)
    if len(np.unique(labels[used])) < design.n_blocks or (alongs and math.isnan(pvalue)):
        raise _too_small(fit, shape)
    stacked = _stacked(sample, numbers, used)
    held = BlockDesign(stacked, labels[used], design.levels, centre=design.centre, ties=design.ties)
    estimate, codes = least_squares(held), np.unique(clusters.codes[used], return_inverse=True)[1]
    if estimate.df_resid <= 0:
        raise _too_small(fit, shape)
    gaps = detectable(estimate, sample, used, codes, shape, parts, LEVEL / (1 + chosen))
    stability = np.mean([own == design.labels for own in found], axis=0)
    notes = _remarks(fit, clusters, labels) if alongs else []
    if not alongs:  # nothing was labelled, so the folds need no effects of their own
        estimate, labels = fit.estimate, design.labels
        codes = np.unique(clusters.codes, return_inverse=True)[1]
    elif fit.record.bias_correction or (
        lags and sample.absorbed.entity and shape in (ENTITIES, BOTH)
    ):
        estimate = _corrected(estimate, notes)
    cov, df = _jackknife_covariance(estimate, codes)
    return HeldOut(
        shape=shape,
        labels=labels,
        stability=stability,
        coef=np.where(estimate.design.identified, estimate.coef, np.nan),
        cov=cov * (clusters.inflation if pvalue > _SETTLED else 1.0),
        df=df,
        kept=kept,
        pvalue=pvalue,
        detectable=gaps,
        notes=tuple(notes),
    )


def _kinds_of_split(fit: Fit) -> list[str]:
    """Those of the fit's tree. Blocks that came with none are all cut along their shape."""
    design, splits = fit.design, fit.evidence.splits if fit.evidence else None
    if splits is not None:
        return [split.along for split in splits if split.used]
    everywhere = np.ones(len(design.labels), bool)
    alongs = [
        along_of(design.panel, everywhere, design.labels == b) for b in range(design.n_blocks)
    ]
    return [folds.shape_of(alongs)] * (design.n_blocks - 1)


def _shape_asked_for(options: SearchOptions) -> str:
    return ENTITIES if options.structure in ("blocks", "groups") else PERIODS


def _labelled(fit: Fit, options: SearchOptions, alongs: list[str], fold: Fold) -> Ints:
    """Every row's block by this fold's search, numbered as the fit's are in the searched rows."""
    sample, design = fit.panel.arrays, fit.design
    if not alongs:
        return design.labels
    searched, limits = sample.at(fold.searched), limits_for(sample, options, design.n_blocks)
    if fit.evidence is None or fit.evidence.verdict == "none":
        # Noise is best cut into a sliver, which would leave no held-out rows to estimate it.
        limits = replace(limits, least=max(limits.least, sample.nobs // (5 * design.n_blocks)))
    if searched.absorbed.interactive:  # the fit's own factors have seen every row
        width = design.effects.factors.shape[1] if design.effects.factors is not None else 0
        bare = absorbing(searched, replace(searched.absorbed.interactive, count=width))
        given = with_factors(bare, np.zeros(bare.nobs, np.intp), design.levels).absorbed.interactive
        searched = absorbing(searched, given and replace(given, loadings=None))
    if design.ties is None:
        found = folds.labelled(sample, fold, limits, alongs, searched=searched)[0]
        return folds.matched(found, design.labels, fold.searched)
    assert options.term_groups is not None
    return by_term.labelled(sample, fold, limits, options.term_groups, design.labels, design.ties)


def _wider_clusters(fit: Fit) -> Ints | None:
    """The fit's own clusters, where each is a set of whole entities."""
    options, entity = fit.record.covariance, fit.panel.arrays.entity
    for codes in options.groups if options.cov_type == "cluster" else ():
        home = np.empty(entity.max() + 1, np.intp)
        home[entity] = codes
        if (home[entity] == codes).all():
            return codes
    return None


def _stacked(sample: Sample, numbers: Ints, used: Ints) -> Sample:
    """These rows, with each fold's entities, periods and levels coded apart."""
    count, absorbed = int(numbers.max()) + 1, sample.absorbed
    entities, periods = (
        np.arange(n * count) // count for n in (sample.n_entities, sample.n_periods)
    )
    apart = replace(
        absorbed.at(np.arange(0), entities, periods),
        groups=tuple(codes * count + numbers for codes in absorbed.groups),
    )
    entity, time = (codes * count + numbers for codes in (sample.entity, sample.time))
    return replace(sample, entity=entity, time=time, absorbed=apart).at(used)


def _corrected(estimate: Estimate, notes: list[Note]) -> Estimate:
    """Effects bias a lagged outcome's coefficient more in a fold than in the whole panel."""
    try:
        estimate = jackknife(estimate)
        notes.append(Note("The half-panel jackknife corrects these estimates within each fold."))
    except PanelDataError:
        text = (
            "The folds are too short for the half-panel jackknife, so these estimates have the "
            "bias of a short dynamic panel (Nickell, 1981). Compare the blocks, but do not report "
            "the level of a lagged outcome's coefficient."
        )
        notes.append(Note(text, "IdentificationWarning"))
    return estimate


def _jackknife_covariance(estimate: Estimate, clusters: Ints) -> tuple[Floats, int]:
    """From leaving out each cluster in turn, and the degrees of freedom of the smallest block."""
    design, size = estimate.design, int(clusters.max()) + 1
    if not design.root.shape[1]:  # the effects are the whole model
        return np.full((len(design.root),) * 2, np.nan), max(size - 1, 1)
    rows = np.vstack([dense(chunk) for chunk in design.scores(np.ones(len(clusters)))])
    grams = np.stack([sums_by(clusters, rows * one[:, None], size) for one in rows.T], axis=1)
    scores = sums_by(clusters, rows * estimate.wresid[:, None], size)
    moves = np.linalg.solve((1 + 1e-9) * np.eye(rows.shape[1]) - grams, scores[..., None])
    moves = moves[..., 0] @ design.root.T
    if estimate.inflation is not None:
        moves[:, : design.n_params] *= estimate.inflation.clip(min=1)
    # A coefficient that one cluster determines has no error that leaving it out could show.
    shares = np.einsum("ij,gjk,ik->gi", design.root, grams, design.root).max(axis=0)
    moves[:, ~design.identified | (shares > 0.999 * (design.root**2).sum(axis=1))] = np.nan
    pairs = np.unique(clusters * design.n_blocks + design.labels)
    fewest = np.bincount(pairs % design.n_blocks).min()
    return moves.T @ moves * (size - 1) / size, max(int(fewest) - 1, 1)


def _remarks(fit: Fit, clusters: held_out.Clusters, labels: Ints) -> list[Note]:
    design, texts = fit.design, []
    if clusters.cut:
        texts.append(
            f"Some block has fewer than {held_out.FEW_ENTITIES} entities or clusters, so the "
            "errors take stretches of each history as independent. They are too small if errors "
            "persist for longer. A panel this small may also be unable to confirm real blocks."
        )
    stays = np.bincount(design.labels, labels == design.labels) / design.sizes
    if stays.min() < 0.6:
        texts.append(
            f"Only {stays.min():.0%} of the rows of the fit's block {stays.argmin() + 1} have that "
            "label here, so these estimates are for other rows than the fit's. See .stability."
        )
    return list(map(Note, texts))


def _too_small(fit: Fit, shape: str) -> PanelDataError:
    sample = fit.panel.arrays
    more = {ENTITIES: "periods", PERIODS: "entities"}.get(shape, "rows in each block")
    return PanelDataError(
        f"The panel is too small to split: with {sample.n_entities:,} entities and "
        f"{count(sample.n_periods, 'period')}, searches on parts of it leave too few other "
        "rows to estimate every block. confirm() needs "
        f"more {more}, or fewer blocks, terms or effects."
    )
