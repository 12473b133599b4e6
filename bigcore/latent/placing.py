"""Bayes's rule for which pattern of blocks a unit follows. A unit is an entity or a period."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment

from bigcore._util.typing import Floats, Ints
from bigcore.core.effects import Cells
from bigcore.estimate.least_squares import Estimate
from bigcore.latent.predictive import Predictive, Residuals

_MOST_RANDOM = 8
_PRIOR_ROWS = 5  # a block's error variance leans on the pooled one by so many rows
# The rows times patterns that are judged at once, and that a sample of the fitted units may have.
_WORK = 60_000
# A sample with fewer units cannot stand in for the fit.
_FEWEST_UNITS = 100
# Shares of the fitted rows in doubt: too few to matter, and too many to pass over in silence.
_SLIGHT, _DOUBTFUL = 0.01, 0.05
# A block that keeps less than this share of its rows in the draws is no longer the fitted one.
_LEAST_KEPT = 0.7
_WARMUP, _SWEEPS = 5, 40
_POWERS = np.geomspace(1, 0.02, 40).tolist()


class Rows(NamedTuple):
    y: Floats  # net of the effects and the common terms
    terms: Floats  # (n, K): what differs by block, any level first
    random: Floats  # what a unit's coefficients stray on
    own: Floats  # what a unit has free coefficients on
    weights: Floats
    places: Ints  # each row's column in a pattern
    units: Ints

    def at(self, rows: Ints) -> "Rows":
        *parts, units = (part[rows] for part in self)
        return Rows._make([*parts, np.unique(units, return_inverse=True)[1]])


class Rule(NamedTuple):
    law: Predictive
    counts: Floats  # of the units that follow each pattern
    coef: Floats  # (L, K)


class Placer:
    """``patterns`` has a row of blocks for each kind of unit, and ``counts`` their numbers."""

    def __init__(self, estimate: Estimate, by_entity: bool, patterns: Ints, counts: Ints) -> None:
        self._estimate, self._by_entity, self._patterns = estimate, by_entity, patterns
        design, sample = estimate.design, estimate.design.panel
        self._n_random = sample.x.shape[1] if sample.x.shape[1] <= _MOST_RANDOM else 0
        self._level = int(bool(sample.absorbed) or not self._n_random)
        weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
        squares = np.bincount(design.labels, estimate.wresid**2) * sample.nobs / estimate.df_resid
        variances = (squares + _PRIOR_ROWS * estimate.scale) / (design.sizes + _PRIOR_ROWS)
        self._variances = np.maximum(variances, 1e-24 * np.mean(weights * sample.y**2) + 1e-200)
        shape = design.n_blocks, sample.x.shape[1], design.root.shape[1]
        roots = design.root[: design.n_varying].reshape(shape)[:, : self._n_random]
        roots = np.pad(roots, ((0, 0), (self._level, 0), (0, 0)))
        shares = np.array([np.bincount(row, minlength=design.n_blocks) for row in patterns])
        shares = shares * self._variances / patterns.shape[1]
        self._doubts = np.tensordot(shares, roots @ roots.transpose(0, 2, 1), 1)
        units = sample.entity if by_entity else sample.time
        self._fitted = self.rows(sample.y, sample.x, sample.z, weights, design.effects.cells, units)
        coef = design.by_block(estimate.coef)
        if design.levels:
            coef = np.column_stack([np.append(0.0, estimate.coef[design.n_params :]), coef])
        law = Predictive.of(self._residuals(self._fitted, design.labels, coef))
        self._rule = Rule(law, counts * 1.0, coef)
        self._power = 1.0

    def rows(
        self, y: Floats, x: Floats, z: Floats, weights: Floats, cells: Cells, units: Ints
    ) -> Rows:
        """In ``cells`` a new unit stands in for a fitted one, whose effects count among its own."""
        design, coef = self._estimate.design, self._estimate.coef
        sample, effects, ones = design.panel, design.effects, np.ones((len(y), 1))
        if effects.rank:
            left = sample.y - design.apply(coef, sample.x, sample.z, design.labels)
            y = y - effects.dummies_at(cells) @ effects.coefficients(left)
        y = y - z @ coef[design.n_varying : design.n_params]
        absorbed = sample.absorbed
        own: list[Any] = [ones[:, : int(absorbed.entity if self._by_entity else absorbed.time)]]
        if self._by_entity:
            own += [] if cells.trend is None else [cells.trend]
            own += [] if effects.factors is None else [effects.factors[cells.time]]
        elif absorbed.interactive and absorbed.interactive.loadings is not None:
            own.append(absorbed.interactive.loadings[cells.entity])
        terms = x if design.centre is None else np.hstack([ones, x - design.centre])
        random = np.hstack([ones[:, : self._level], x[:, : self._n_random]])
        places = cells.time if self._by_entity else cells.entity
        return Rows(y, terms, random, np.column_stack(own), weights, places, units)

    def place(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each row's probability of each block, and each unit's p-value under its best pattern."""
        odds, pvalues = self._odds(rows, self._rule)
        table = np.zeros((len(rows.y), len(self._variances)))
        for pattern, chance in zip(self._patterns, special.softmax(odds, axis=0), strict=True):
            table[np.arange(len(table)), pattern[rows.places]] += chance[rows.units]
        return _tempered(table, self._power), pvalues

    def allow_for_search(self) -> bool:
        """Stop taking the fitted units' blocks as known. Returns whether that was enough.

        The search gave each doubtful unit to the nearer block, which makes the blocks look further
        apart than they are. So their patterns are drawn afresh, and the rule is tempered to the
        power at which it best predicts those draws.
        """
        rng, units = np.random.default_rng(0), self._fitted.units
        count = int(units.max()) + 1
        size = max(_WORK * count // (len(units) * len(self._patterns)), 3)
        chosen = np.flatnonzero(rng.permutation(count)[units] < size)
        rows = self._fitted.at(chosen)
        table = self.place(rows)[0]
        doubt = float(1 - table.max(axis=1).mean())
        if doubt < _SLIGHT or size < min(count, _FEWEST_UNITS):
            return doubt < _DOUBTFUL
        labels, n_blocks = self._estimate.design.labels[chosen], len(self._variances)
        drawn = np.zeros(table.shape)
        for new in islice(self._redrawn(rows, labels, rng), _WARMUP, _SWEEPS):
            shared = np.bincount(new * n_blocks + labels, None, n_blocks**2).reshape(n_blocks, -1)
            drawn[np.arange(len(new)), linear_sum_assignment(shared, maximize=True)[1][new]] += 1
        self._power = max(_POWERS, key=lambda p: np.vdot(drawn, np.log(_tempered(table, p) + 1e-9)))
        kept = np.bincount(labels, drawn[np.arange(len(labels)), labels] / (_SWEEPS - _WARMUP))
        return bool((kept >= _LEAST_KEPT * np.bincount(labels)).all())

    def _redrawn(self, rows: Rows, labels: Ints, rng: np.random.Generator) -> Iterator[Ints]:
        """Gibbs draws of the units' patterns, their shares and the blocks' coefficients.

        Persistent errors spread the entities' coefficients, and sorting hides that spread. So
        with such errors the law is fitted again to each draw.
        """
        rule, blocks = self._rule, np.eye(len(self._variances))
        residuals = self._residuals(rows, labels, rule.coef)
        persistent = self._by_entity and residuals.persistent(rows.places)
        shares = rule.counts / rule.counts.mean()
        # In this basis the coefficients' prior is worth one row. It centres on the fit's.
        scaled = rows.terms * np.sqrt(rows.weights / len(labels))[:, None]
        basis = np.linalg.pinv(np.linalg.qr(scaled, mode="r"))
        terms, prior = rows.terms @ basis, np.diag(np.repeat(1 / self._variances, basis.shape[1]))
        while True:
            odds = self._odds(rows, rule)[0]
            kinds = (odds + rng.gumbel(size=odds.shape)).argmax(axis=0)
            labels = self._patterns[kinds[rows.units], rows.places]
            residuals = self._residuals(rows, labels, rule.coef)
            law = Predictive.of(residuals) if persistent else rule.law
            design = (blocks[labels][:, :, None] * terms[:, None]).reshape(len(labels), -1)
            errors = rows.y - np.einsum("ij,ij->i", rows.terms, self._rule.coef[labels])
            gram = residuals.gram(np.column_stack([design, errors]), law.spread) / law.scale
            root = np.linalg.inv(np.linalg.cholesky(gram[:-1, :-1] + prior))
            shift = root.T @ (root @ gram[:-1, -1] + rng.standard_normal(len(root)))
            counts = rng.gamma(np.bincount(kinds, minlength=len(shares)) + shares) + 1e-300
            rule = Rule(law, counts, self._rule.coef + shift.reshape(len(blocks), -1) @ basis.T)
            yield labels

    def _odds(self, rows: Rows, rule: Rule) -> tuple[Floats, Floats]:
        """Log odds, pattern x unit, and each unit's highest p-value."""
        n, count = len(rows.units), int(rows.units.max()) + 1
        judged, step = [], max(_WORK // n, 1)
        for first in range(0, len(self._patterns), step):
            # Each unit is copied once for each pattern.
            patterns = self._patterns[first : first + step]
            copy, row = np.divmod(np.arange(len(patterns) * n), n)
            copies = Rows._make(part[row] for part in rows)
            copies = copies._replace(units=copy * count + copies.units)
            residuals = self._residuals(copies, patterns[copy, copies.places], rule.coef)
            doubts = self._doubts[first : first + step].repeat(count, axis=0)
            judged.append(rule.law.judge(residuals, doubts))
        densities, pvalues = np.hstack(judged).reshape(2, -1, count)
        return densities + np.log(rule.counts)[:, None], pvalues.max(axis=0)

    def _residuals(self, rows: Rows, labels: Ints, coef: Floats) -> Residuals:
        resid = rows.y - np.einsum("ij,ij->i", rows.terms, coef[labels])
        precision = rows.weights / self._variances[labels]
        return Residuals(rows.units, rows.own, rows.random, resid, precision)


def _tempered(table: Floats, power: float) -> Floats:
    return np.asarray(table**power / (table**power).sum(axis=1, keepdims=True))
