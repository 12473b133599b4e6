"""Bayes's rule for which pattern of blocks a unit follows. A unit is an entity or a period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Cells
from bigcore.estimate.least_squares import Estimate
from bigcore.latent.predictive import Predictive, Residuals

_MOST_RANDOM = 8
_PRIOR_ROWS = 5  # a block's error variance leans on the pooled one by so many rows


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
        squares = np.bincount(design.labels, estimate.wresid**2) * sample.nobs / estimate.df_resid
        variances = (squares + _PRIOR_ROWS * estimate.scale) / (design.sizes + _PRIOR_ROWS)
        self._variances = np.maximum(variances, 1e-24 * np.mean(weights * sample.y**2) + 1e-200)
        self._law = Predictive.of(self._residuals(self._fitted, estimate.resid, design.labels))

    def place(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each row's probability of each block, and each unit's p-value under its best pattern."""
        chances, pvalues = self._chances(rows)
        table = np.zeros((len(rows.y), self._estimate.design.n_blocks))
        for pattern, chance in zip(self._patterns, chances, strict=True):
            table[np.arange(len(table)), pattern[self._places(rows)]] += chance[rows.units]
        return table, pvalues.max(axis=0)

    def doubt(self) -> float:
        """The share of the fitted rows that this rule would expect to misplace."""
        return float(1 - self.place(self._fitted)[0].max(axis=1).mean())

    def _chances(self, rows: Rows) -> tuple[Floats, Floats]:
        """Probabilities and p-values, pattern x unit."""
        estimate = self._estimate
        design, sample, y = estimate.design, estimate.design.panel, rows.y
        if design.effects.rank:
            left = sample.y - design.apply(estimate.coef, sample.x, sample.z, design.labels)
            y = y - design.effects.dummies_at(rows.cells) @ design.effects.coefficients(left)
        shape = design.n_blocks, sample.x.shape[1], design.root.shape[1]
        roots = design.root[: design.n_varying].reshape(shape)[:, : self._terms]
        judged = []
        doubts = self._variances[:, None, None] * roots @ roots.transpose(0, 2, 1)
        for pattern in self._patterns:
            labels = pattern[self._places(rows)]
            resid = y - design.apply(estimate.coef, rows.x, rows.z, labels)
            shares = np.bincount(pattern, minlength=design.n_blocks) / len(pattern)
            doubt = np.pad(np.tensordot(shares, doubts, 1), (self._level, 0))
            judged.append(self._law.judge(self._residuals(rows, resid, labels), doubt))
        densities, pvalues = np.stack(judged, axis=1)
        return special.softmax(densities + np.log(self._counts)[:, None], axis=0), pvalues

    def _places(self, rows: Rows) -> Ints:
        return rows.cells.time if self._by_entity else rows.cells.entity

    def _residuals(self, rows: Rows, resid: Floats, labels: Ints) -> Residuals:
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
        precision = rows.weights / self._variances[labels]
        return Residuals(rows.units, np.column_stack(own), random, resid, precision)
