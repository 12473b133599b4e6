"""The user's coefficients on a drawn partition: the fit's own estimator, under a drawn law.

With independent normal errors this is the posterior. Otherwise the posterior would centre on
another estimator, which in real panels has another meaning: Student's tails aim at the mode of
skewed errors, and persistence at the slope in differences. So the centre stays least squares,
and the law gives the variance of least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bigcore._util.typing import Floats, Ints
from bigcore.estimate.least_squares import Estimate
from bigcore.latent import whitening
from bigcore.latent.design import ar_band
from bigcore.latent.likelihood import cholesky
from bigcore.latent.rows import Rows
from bigcore.uncertainty.posterior.equation import Equation

# A direction with less than this share of the information that the fit has is not identified.
_RANK = 1e-9
_SLIGHT = 0.02


class Projection(NamedTuple):
    """Least squares on some labels: the coefficients are ``back @ influence.T @ y``."""

    mean: Floats  # (K,): NaN where these labels do not identify a coefficient
    back: Floats  # (K, rank)
    influence: Floats  # (n, rank), in the score's order of rows


class Regression:
    """The fit's design, for any labels. Its levels come last, as in `BlockDesign`."""

    def __init__(self, estimate: Estimate, rows: Rows) -> None:
        design, sample = estimate.design, estimate.design.panel
        self._effects, self._order, self._units = design.effects, rows.order, design.units
        x = sample.x if design.centre is None else sample.x - design.centre
        self._x = np.column_stack([x, np.ones(sample.nobs)])
        self._root = np.ones(sample.nobs) if sample.weights is None else np.sqrt(sample.weights)
        # In this basis the fit's own design is orthonormal, so cross products lose no digits.
        self._basis = np.hstack([design.root, design.null.toarray() / design.units[:, None]])
        width = self._basis.shape[1]
        own = self._basis[: design.n_varying].reshape(design.n_blocks, -1, width)
        levels = np.zeros((design.n_blocks, 1, width))
        if design.levels:
            levels[1:, 0] = self._basis[design.n_params :]
        self._own = np.concatenate([own, levels], axis=1)
        self._common = sample.z @ self._basis[design.n_varying : design.n_params]
        self._y = self._root * self._effects.remove(sample.y)
        if design.effects.rank:
            self._summing = design.effects.dummies.multiply(self._root[:, None] ** 2).T.tocsr()
        self._known = np.where(design.identified, 0.0, np.nan)

    def project(self, labels: Ints) -> Projection:
        """``labels`` are in the score's order of rows, and numbered as in the fit."""
        unsorted, root = np.empty_like(labels), self._root[:, None]
        unsorted[self._order] = labels
        columns = self._common.copy()
        for block, own in enumerate(self._own):
            columns += (self._x * (unsorted == block)[:, None]) @ own
        if (effects := self._effects).rank:
            sums = self._summing @ columns
            sizes = np.sqrt(self._root**2 @ columns**2)
            columns -= effects.dummies @ effects.from_sums(sums, sizes)
        columns *= root
        values, vectors, _ = lapack.dsyevd(columns.T @ columns)
        kept = values > _RANK
        whitener = vectors[:, kept] / np.sqrt(values[kept])
        columns, back = columns @ whitener, self._basis @ whitener
        mean = back @ (self._y @ columns) + self._known
        if not kept.all():
            loose = self._units[:, None] * (self._basis @ vectors[:, ~kept])
            mean[(loose**2).sum(axis=1) > _RANK * (loose**2).sum()] = np.nan
        return Projection(mean, back, (root * columns).take(self._order, axis=0))


def spread(projection: Projection, equation: Equation, labels: Ints) -> Floats:
    """(K, rank): a root of the coefficients' covariance, were the errors drawn from the law."""
    rows, law, influence = equation.rows, equation.law, projection.influence
    starts, ar, own = equation.through
    # Solving A'parts = influence turns each error's influence into each innovation's.
    parts = lapack.dtbtrs(ar[:, ::-1].T, influence)[0]
    # Heavy tails may have no variance, and the law's includes the rounding, so take the sample's.
    if law.noise.cells.values is not None or rows.rounding > _SLIGHT * law.noise.variance:
        errors = equation.errors[np.arange(rows.nobs), labels]
        smoothed = whitening.smooth(equation.through, equation.lower, errors)
        parts *= (smoothed.innovations / np.sqrt(np.maximum(1 - smoothed.leverage, 0.1)))[:, None]
    meat = parts.T @ parts
    for column in own.T[rows.fixed.shape[1] :]:
        parts = np.add.reduceat(column[:, None] * influence, starts[:-1])
        meat += parts.T @ parts
    for shock in law.shocks:
        values = influence if shock.term is None else influence * rows.slopes[:, [shock.term]]
        sums = np.array([np.bincount(rows.time, column) for column in values.T], float)
        meat += sums @ lapack.dpbsv(ar_band(shock, rows.n_periods), sums.T, lower=1)[1]
    return rows.scale * projection.back @ cholesky(meat)
