"""Four models' errors on held-out periods, with every one refitted in each fold."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.checks import whole_number
from bigcore._util.notes import Note
from bigcore._util.parallel import parallel_map
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.factors import cross_section_means
from bigcore.core.local import LocalBasis
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.data.panel import Panel
from bigcore.data.timeline import Shifts
from bigcore.estimate.by_entity import Regressions
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.interactive import absorbing, with_factors
from bigcore.exceptions import PanelDataError
from bigcore.inference import by_entity, factor_fits
from bigcore.latent.by_entity import random_coefficients
from bigcore.search.selection import Selection
from bigcore.search.tree import place

MODELS = "pooled", "blocks", "random_coefficients", "entity_ols"
_FAINT = 1e-6  # a held-out row's weight, so that it settles only the effects that no other row does
_OWN_LAGS = 1, 2, 3, 4, -1  # looked for among columns that the user lagged


def cross_validate(
    panel: Panel, options: SearchOptions, n_folds: Any, n_jobs: int | None, progress: bool | None
) -> tuple[pd.DataFrame, list[Note]]:
    sample, reasons = panel.arrays, {}
    if sample.absorbed.interactive:
        factor_fits.check(sample, None, options)
    for name, method in zip(MODELS[2:], ("fit_random_coefficients", "fit_mean_group"), strict=True):
        try:
            by_entity.check(panel, method)
        except ValueError as error:
            reasons[name] = str(error)
    folds = _folds(panel, whole_number("n_folds", n_folds, 2), options.seed)
    names = [name for name in MODELS if name not in reasons]
    task = partial(_one_fold, sample, options, names, panel.terms)
    found = parallel_map(task, folds, n_jobs=n_jobs, progress=progress, description="Folds")
    rows = np.concatenate([held for _, held in folds])
    squares = (
        pd.concat([pd.DataFrame(errors, columns=MODELS, dtype=float) for errors, _, _ in found])
        ** 2
    )
    if sample.weights is not None:
        squares = squares.mul(sample.weights[rows] / sample.weights[rows].mean(), axis=0)
    clusters = sample.entity if sample.n_entities > 1 else sample.time
    sums = squares.groupby(clusters[rows]).sum().where(squares.notna().all(), axis=1).to_numpy()
    totals = sums.sum(axis=0)
    if not totals[0] > 1e-24 * (sample.y @ sample.y):
        raise PanelDataError(
            "One block fits the held-out rows exactly, or their own effects do, so there are no "
            "errors to compare. Absorb fewer effects."
        )
    ratio, moves = np.sqrt(totals / totals[0]), sums / totals - sums[:, :1] / totals[0]
    se = ratio / 2 * np.sqrt(len(moves)) * moves.std(axis=0, ddof=1)  # by the delta method
    columns = {"rmse": np.sqrt(totals / len(rows)), "ratio": ratio, "ratio_se": se.round(9)}
    kind = "runs of periods" if sample.n_periods > 1 else "sets of entities"
    counts = ", ".join(str(count) for _, _, count in found)
    texts = [f"{len(rows):,} rows were held out, in {len(folds)} {kind}. Blocks by fold: {counts}."]
    for _, failed, _ in found:
        reasons |= failed
    texts += [f"{name} is NaN. {reason}" for name, reason in reasons.items()]
    if sample.instruments is not None:
        texts.append("This ranks forecasts, which a bias towards least squares can improve.")
    return pd.DataFrame(columns, pd.Index(MODELS, name="model")), list(map(Note, texts))


def held_out_blocks(sample: Sample, fitted: Ints, selection: Selection) -> Ints:
    """Every row's block, by any rules or else by its entity's nearest fitted period. -1 if none."""
    if not selection.labels.any():
        return np.zeros(sample.nobs, dtype=np.intp)
    if sample.variables and selection.evidence:
        splits = [split for split in selection.evidence.splits or () if split.used]
        return place(splits, selection.labels, sample, fitted)
    # Entities lie so far apart on this line that another's period is never the nearest.
    line = sample.entity.astype(np.int64) * 2 * sample.n_periods + sample.time
    order = np.argsort(line[fitted])
    known = line[fitted][order]
    nearest = order[np.searchsorted((known[1:] + known[:-1]) / 2, line)]
    return np.where(sample.entity[fitted][nearest] == sample.entity, selection.labels[nearest], -1)


def _folds(panel: Panel, n_folds: int, seed: int) -> list[tuple[Ints, Ints]]:
    """The rows to fit and the rows to predict."""
    sample, folds = panel.arrays, []
    across = sample.n_periods == 1
    units = np.random.default_rng(seed).permutation(sample.nobs) if across else sample.time
    parts = units * min(n_folds, units.max() + 1) // (units.max() + 1)
    places, steps = panel.period_places, _reach(panel)
    for part in range(parts.max() + 1):
        held = parts == part
        inside, spoilt = places[sample.time[held]], np.zeros(len(places), dtype=bool)
        for step in steps:
            spoilt |= (inside.min() - 0.25 < places - step) & (places - step < inside.max() + 0.25)
        fitted = ~held & ~spoilt[sample.time]
        held &= across | np.isin(sample.entity, sample.entity[fitted])
        if held.any():
            folds.append((np.flatnonzero(fitted), np.flatnonzero(held)))
    if not folds or sample.nobs < 2:
        raise PanelDataError(
            "cross_validate() predicts an entity's rows from its other periods, and none has any "
            "that its lags leave free. Use more periods, or shorter lags."
        )
    return folds


def _reach(panel: Panel) -> set[int]:
    """How many steps back a row reads: by the formula's lags, or in a copy of the response."""
    sample, timeline = panel.arrays, panel.source.timeline
    steps = set(timeline.reach if timeline else ())
    shifts = Shifts(sample.entity, panel.period_places[sample.time], str, 0)
    for step in _OWN_LAGS:
        rows = np.flatnonzero((source := shifts.source(step)) >= 0)
        same = (
            np.isclose(t[rows], sample.y[source[rows], None], 1e-6, 0) for t in sample.tables[1:]
        )
        if len(rows) and any((table.mean(axis=0) > 0.99).any() for table in same):
            steps.add(step)
    return steps


def _one_fold(
    whole: Sample,
    options: SearchOptions,
    models: list[str],
    names: tuple[str, ...],
    rows: tuple[Ints, Ints],
) -> tuple[dict[str, Floats], dict[str, str], int]:
    """Each model's errors, the reasons why some have none, and the number of blocks."""
    fold = _Fold(whole.at(np.concatenate(rows)), len(rows[0]))
    names = tuple(compress(names, fold.kept))
    if options.term_groups is not None:
        groups = np.unique(list(compress(options.term_groups, fold.kept)), return_inverse=True)[1]
        options = replace(options, term_groups=tuple(groups.tolist()))
    train, selection = fold.search(options)
    fits: dict[str, Callable[[], Floats]] = {
        "pooled": lambda: fold.errors(fold.pooled, fold.base),
        "blocks": partial(fold.blocks, train, selection, options.levels),
        "random_coefficients": partial(fold.random_coefficients, names),
        "entity_ols": fold.entity_ols,
    }
    errors, reasons = {}, {}
    for name in models:
        try:
            errors[name] = fits[name]()
        except PanelDataError as error:
            reasons[name] = f"In a fold: {error}"
    return errors, reasons, int(selection.labels.max()) + 1


class _Fold:
    """The first ``size`` rows are fitted, and the rest held out. Only `errors` sees those."""

    def __init__(self, sample: Sample, size: int) -> None:
        self._fitted, self._held = np.arange(size), slice(size, None)
        self.kept = _identified(absorbing(sample.at(self._fitted), None))
        self._sample = sample.keeping(self.kept)
        self._train = self.base = train = self._sample.at(self._fitted)
        one = np.zeros(size, dtype=np.intp)
        if train.absorbed.interactive:
            self.base = with_factors(train, one, False)
        design, terms = BlockDesign(self.base, one), np.hstack(self._sample.tables[1:3])
        self.pooled: Floats = terms @ design.solve(train.y)[0]
        # A term that only the fold shows, such as its period's dummy, is treated like an effect.
        lost = np.hstack([sample.x, sample.z])[:, ~self.kept].T
        self._free = [(v - terms @ design.solve(v[:size])[0]) / np.linalg.norm(v) for v in lost]

    def search(self, options: SearchOptions) -> tuple[Sample, Selection]:
        from bigcore.search.search import find_blocks  # numba is slow to import

        find = partial(find_blocks, options=options, n_jobs=1, progress=False)
        if self._train.absorbed.interactive:
            return factor_fits.search(self._train, find, options.levels)
        return self._train, find(self._train)

    def blocks(self, train: Sample, selection: Selection, levels: bool) -> Floats:
        sample, labels = self._sample, held_out_blocks(self._sample, self._fitted, selection)
        if labels.min() < 0:
            raise PanelDataError("A held-out entity has no other period to take its block from.")
        design = BlockDesign(train, selection.labels, levels, ties=selection.ties)
        # As a change from one block, so that a coefficient that a block leaves open stays near it.
        change = design.solve(train.y - self.pooled[self._fitted])[0]
        means = cross_section_means(sample, labels, levels) if sample.absorbed.cce else None
        return self.errors(
            self.pooled + design.apply(change, sample.x, sample.z, labels), train, means
        )

    def random_coefficients(self, names: tuple[str, ...]) -> Floats:
        found, sample = random_coefficients(self._train, True, names), self._sample
        return self.errors(found.explained(sample.x, sample.z, sample.entity), self._train)

    def entity_ols(self) -> Floats:
        own, sample = Regressions(self._train), self._sample
        if own.used.sum() < max(2, len(own.used) / 2):
            raise PanelDataError("Most entities have too few rows, or no variation in a term.")
        common = sample.z @ own.common()
        coef = own.solve(own.sample.y - common[self._fitted])[0]
        coef[~own.used] = coef[own.used].mean(axis=0)
        return self.errors(common + (sample.x * coef[sample.entity]).sum(axis=1), own.sample)

    def errors(self, explained: Floats, train: Sample, means: Floats | None = None) -> Floats:
        """The held-out responses less ``explained``, and less the effects that ``train`` has."""
        sample, held, found = self._sample, self._held, train.absorbed.interactive
        if found is not None and found.factors is not None:
            factors = np.zeros((sample.n_periods, found.factors.shape[1]))
            factors[sample.time[self._fitted]] = found.factors[train.time]
            found = replace(found, factors=factors)
        if sample.absorbed.cce and means is None:
            means = cross_section_means(sample)
        weights = np.ones(sample.nobs) if sample.weights is None else sample.weights.copy()
        root = np.sqrt(weights[held] / weights.mean())
        weights[held] *= _FAINT
        absorbed = replace(sample.absorbed, entity=train.absorbed.entity, interactive=found)
        effects = Effects(replace(sample, absorbed=absorbed, weights=weights), means)
        left = root * effects.remove(sample.y - explained)[held]
        if self._free:
            free = np.column_stack([root * effects.remove(v)[held] for v in self._free])
            basis = np.linalg.svd(free, full_matrices=False)
            left -= basis.U @ (basis.U.T @ left * (basis.S > 1e-5))
        return np.asarray(left / root)


def _identified(train: Sample) -> Bools:
    """The columns of [x, z] that keep the fitted rows at full rank."""
    effects, terms = Effects(train), np.hstack([train.x, train.z])
    design = BlockDesign(replace(train, instruments=None), 0 * train.time, effects=effects)
    kept = design.identified
    if not kept.all():
        errors = np.hstack([train.rounding.of(train.x), train.rounding.of(train.z)])
        kept = LocalBasis(0 * train.time, effects.remove(terms), train.weights, terms, errors).kept[
            0
        ]
    if design.rank >= train.nobs or (train.x.size and not kept[: train.x.shape[1]].any()):
        raise PanelDataError(
            "With a fold held out, the other rows are too few to fit, or no term varies in them "
            "apart from the effects. Pass a larger n_folds, or absorb less."
        )
    return kept
