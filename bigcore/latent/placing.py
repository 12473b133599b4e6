"""Bayes's rule for which pattern of blocks a unit follows. A unit is an entity or a period."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Cells
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, least_squares
from bigcore.latent.predictive import Predictive, Residuals

_MOST_RANDOM = 8
_PRIOR_ROWS = 5  # a block's error variance leans on the pooled one by so many rows
_DOUBTFUL = 0.005  # the share of fitted units that may be misplaced before that matters
_SWEEPS, _FEWEST_SWEEPS, _ROWS_SWEPT = 200, 12, 3e7


@dataclass(frozen=True)
class Rows:
    y: Floats
    x: Floats
    z: Floats
    weights: Floats
    cells: Cells  # a new unit stands in the place of the first fitted one
    units: Ints


class Placer:
    """``patterns`` has a row of blocks for each kind of unit, and ``counts`` their numbers."""

    def __init__(self, estimate: Estimate, by_entity: bool, patterns: Ints, counts: Ints) -> None:
        self._estimate, self._by_entity = estimate, by_entity
        self._patterns, self._counts = patterns, counts
        design, sample = estimate.design, estimate.design.panel
        weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
        units = sample.entity if by_entity else sample.time
        self._fitted = Rows(sample.y, sample.x, sample.z, weights, design.effects.cells, units)
        self._terms = sample.x.shape[1] if sample.x.shape[1] <= _MOST_RANDOM else 0
        self._level = int(bool(sample.absorbed) or not self._terms)
        variances = self._variances(estimate)[design.labels]
        self._law = Predictive.of(self._residuals(self._fitted, estimate.resid, variances))

    def place(self, rows: Rows, searched: bool) -> tuple[Floats, Floats]:
        """Each row's probability of each block, and each unit's p-value under its best pattern."""
        chances, pvalues = self._chances(self._estimate, rows, self._counts)
        if searched:
            fitted = self._chances(self._estimate, self._fitted, self._counts)[0]
            if 1 - fitted.max(axis=0).mean() > _DOUBTFUL:
                chances = self._averaged(rows, fitted)
        table = np.zeros((len(rows.y), self._estimate.design.n_blocks))
        for pattern, chance in zip(self._patterns, chances, strict=True):
            table[np.arange(len(table)), pattern[self._places(rows)]] += chance[rows.units]
        return table, pvalues.max(axis=0)

    def _averaged(self, rows: Rows, fitted: Floats) -> Floats:
        """Over Gibbs draws of the fitted units' patterns and of the coefficients.

        A search gives each doubtful unit to the nearer block, which pushes the blocks' estimates
        apart. Taken at their word, those would make every placement too sure.
        """
        rng, estimate, counts = np.random.default_rng(0), self._estimate, self._counts
        design, found = estimate.design, []
        work = len(self._patterns) * (len(rows.y) + design.panel.nobs)
        sweeps = int(np.clip(_ROWS_SWEPT / work, _FEWEST_SWEEPS, _SWEEPS))
        for sweep in range(sweeps):
            drawn = (fitted.cumsum(axis=0)[:-1] < rng.random(fitted.shape[1])).sum(axis=0)
            labels = self._patterns[drawn[self._fitted.units], self._places(self._fitted)]
            if len(np.unique(labels)) == design.n_blocks:
                trial = BlockDesign(design.panel, labels, design.levels, effects=design.effects)
                if trial.identified[: trial.n_params].all() and trial.rank < len(labels):
                    estimate = least_squares(trial)
                    counts = np.bincount(drawn, minlength=len(counts)) + self._counts.clip(max=1)
            root = np.sqrt(estimate.scale) * estimate.design.root
            moved = replace(estimate, coef=estimate.coef + root @ rng.normal(size=root.shape[1]))
            fitted = self._chances(moved, self._fitted, rng.gamma(counts), drawn=True)[0]
            if sweep >= sweeps // 4:
                found.append(self._chances(estimate, rows, counts)[0])
        return np.mean(found, axis=0)

    def _chances(
        self, estimate: Estimate, rows: Rows, counts: Any, drawn: bool = False
    ) -> tuple[Floats, Floats]:
        """Pattern x unit: probabilities and p-values. ``drawn`` coefficients have no more error."""
        design, sample, y = estimate.design, estimate.design.panel, rows.y
        if design.effects.rank:
            left = sample.y - design.apply(estimate.coef, sample.x, sample.z, design.labels)
            y = y - design.effects.dummies_at(rows.cells) @ design.effects.coefficients(left)
        shape = design.n_blocks, sample.x.shape[1], design.root.shape[1]
        roots = design.root[: design.n_varying].reshape(shape)[:, : self._terms] * (not drawn)
        variances, judged = self._variances(estimate), []
        doubts = variances[:, None, None] * roots @ roots.transpose(0, 2, 1)
        for pattern in self._patterns:
            labels = pattern[self._places(rows)]
            resid = y - design.apply(estimate.coef, rows.x, rows.z, labels)
            shares = np.bincount(pattern, minlength=design.n_blocks) / len(pattern)
            doubt = np.pad(np.tensordot(shares, doubts, 1), (self._level, 0))
            judged.append(self._law.judge(self._residuals(rows, resid, variances[labels]), doubt))
        densities, pvalues = np.stack(judged, axis=1)
        return special.softmax(densities + np.log(counts)[:, None], axis=0), pvalues

    def _places(self, rows: Rows) -> Ints:
        return rows.cells.time if self._by_entity else rows.cells.entity

    def _variances(self, estimate: Estimate) -> Floats:
        design, fitted = estimate.design, self._fitted
        squares = np.bincount(design.labels, estimate.wresid**2) * len(fitted.y) / estimate.df_resid
        variances = (squares + _PRIOR_ROWS * estimate.scale) / (design.sizes + _PRIOR_ROWS)
        return np.maximum(variances, 1e-24 * np.mean(fitted.weights * fitted.y**2) + 1e-200)

    def _residuals(self, rows: Rows, resid: Floats, variances: Floats) -> Residuals:
        """A unit's own effects are projected out, and its stand-in's with them."""
        design, cells = self._estimate.design, rows.cells
        absorbed, factors = design.panel.absorbed, design.effects.factors
        has_level = absorbed.entity if self._by_entity else absorbed.time
        own: list[Any] = [np.ones((len(resid), int(has_level)))]
        if self._by_entity:
            own += [] if cells.trend is None else [cells.trend]
            own += [] if factors is None else [factors[cells.time]]
        elif absorbed.interactive and absorbed.interactive.loadings is not None:
            own.append(absorbed.interactive.loadings[cells.entity])
        random = np.hstack([np.ones((len(resid), self._level)), rows.x[:, : self._terms]])
        return Residuals(rows.units, np.column_stack(own), random, resid, rows.weights / variances)
