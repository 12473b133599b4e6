"""Least squares entity by entity, and the mean of those estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Effects
from bigcore.core.local import LocalBasis
from bigcore.core.sample import Sample
from bigcore.exceptions import PanelDataError


@dataclass(frozen=True, eq=False)
class EntityEstimates:
    """The mean of coefficients that differ by entity, and each entity's own.

    Those have the P columns of x, after a level if that is random. They are NaN for an entity
    that was left out.
    """

    method: str  # "mean group", "swamy", "reml" or "ml"
    params: Floats  # (P + Q,): the means, then the common coefficients
    cov: Floats
    entity_params: Floats
    entity_bse: Floats
    spread: Floats  # the covariance of the entities' coefficients, or of their estimates
    scale: float
    # Swamy's spread is net of the estimates' noise, unless that leaves a negative variance.
    net: bool = False
    # Random coefficients only.
    conditional: Floats | None = None  # each entity's covariance, given the means
    llf: float = np.nan
    converged: bool = True
    n_flat: int = 0  # the directions in which the spread is zero

    @property
    def used(self) -> Bools:
        return np.asarray(~np.isnan(self.entity_params).any(axis=1))


def with_entity_levels(sample: Sample) -> Sample:
    """Where effects absorb the intercept, each entity's own regression still has one."""
    absorbed = sample.absorbed
    return replace(sample, absorbed=replace(absorbed, entity=bool(absorbed)))


def own_part(sample: Sample) -> Sample:
    """The sample with only what each entity absorbs by itself: a level, a trend, loadings."""
    absorbed = sample.absorbed
    interactive = absorbed.interactive and replace(absorbed.interactive, loadings=None)
    own = replace(absorbed, time=False, groups=(), group_names=(), interactive=interactive)
    return replace(sample, absorbed=own)


class Regressions:
    """Each entity's regression on x, after all effects are removed from both sides.

    Attributes
    ----------
    short, flat
        The entities with no row to spare, and, (N, P), the terms that an entity cannot identify.
    used
        The entities with neither fault.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample = with_entity_levels(sample)
        self._effects = own = Effects(sample)
        self._local = LocalBasis(sample.entity, own.remove(sample.x), sample.weights, sample.x)
        self.flat: Bools = ~self._local.kept
        if sample.absorbed.time or sample.absorbed.groups or sample.absorbed.interactive:
            # Removing shared effects lends an entity variation that it does not have.
            own = Effects(own_part(sample), own.factors)
            alone = LocalBasis(sample.entity, own.remove(sample.x), sample.weights, sample.x)
            self.flat |= ~alone.kept
        self.df: Ints = np.bincount(sample.entity) - own.entity_ranks - sample.x.shape[1]
        self.short: Bools = self.df < 1
        self.used: Bools = ~self.short & ~self.flat.any(axis=1)
        self._inverse = np.linalg.inv(self._local.triangle[self.used])

    def solve(self, values: Floats) -> tuple[Floats, Floats]:
        """The used entities' coefficients, and residuals that are zero for the others."""
        coordinates, resid = self._local.split(self._effects.remove(values))
        coef = np.einsum("njk,nk->nj", self._inverse, coordinates[self.used])
        return coef, resid * self.used[self.sample.entity]

    def mean_group(self, swamy: bool, common_names: Sequence[str]) -> EntityEstimates:
        """Pesaran and Smith's (1995) mean, or Swamy's (1970) weighted one."""
        sample, size = self.sample, int(self.used.sum())
        weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
        coef, resid = self.solve(sample.y)
        # An entity's estimates fall by `shifts` times the common coefficients.
        shifts, left = np.empty((*coef.shape, sample.z.shape[1])), np.empty(sample.z.shape)
        for j, column in enumerate(sample.z.T):
            shifts[..., j], left[:, j] = self.solve(column)
        influence = _influence(left, sample.z, weights, common_names)
        common = resid @ influence
        coef, resid = coef - shifts @ common, resid - left @ common
        sums = [np.bincount(sample.entity, resid * v)[self.used] for v in influence.T]
        errors = np.reshape(sums, (-1, size)).T * np.sqrt(size / (size - 1))
        squares = np.bincount(sample.entity, weights * resid**2)[self.used]
        noise = self._inverse @ self._inverse.transpose(0, 2, 1)
        noise *= (squares / self.df[self.used])[:, None, None]

        spread: Floats = np.atleast_2d(np.cov(coef.T))
        mean, net = coef.mean(axis=0), False
        if swamy:
            mean, cov, shares, spread, net = _swamy(coef, noise, spread)
            moved = np.hstack([-errors @ (shares @ shifts).sum(axis=0).T, errors])
            cov = np.pad(cov, (0, len(common))) + moved.T @ moved
        else:
            own = (coef - mean) / np.sqrt(size * (size - 1)) - errors @ shifts.mean(axis=0).T
            moved = np.hstack([own, errors])
            cov = moved.T @ moved
        variance = np.einsum("njj->nj", noise) + (shifts @ (errors.T @ errors) * shifts).sum(axis=2)
        tables = np.full((2, *self.flat.shape), np.nan)
        tables[:, self.used] = coef, np.sqrt(variance)
        method = "swamy" if swamy else "mean group"
        scale = float(squares.sum() / self.df[self.used].sum())
        params = np.append(mean, common)
        return EntityEstimates(method, params, cov, tables[0], tables[1], spread, scale, net)


def _influence(left: Floats, z: Floats, weights: Floats, names: Sequence[str]) -> Floats:
    """Each row's weight in the common coefficients, from what the entities' terms leave of z."""
    if not left.shape[1]:
        return left
    root = np.sqrt(weights)[:, None]
    sizes = np.linalg.norm(root * z, axis=0)
    basis, triangle = np.linalg.qr(root * left / sizes)
    lost = np.abs(np.diag(triangle)) < 1e-9
    if lost.any():
        raise PanelDataError(
            f"The common term {names[int(lost.argmax())]!r} cannot be estimated: within each "
            "entity, it is explained in full by the terms that get their own coefficients there, "
            "such as the intercept. Drop it, or use fit_random_coefficients()."
        )
    return np.asarray(root * basis @ np.linalg.inv(triangle).T / sizes)


def _swamy(
    coef: Floats, noise: Floats, spread: Floats
) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """The mean, its covariance, each entity's share in it, the spread, and whether that is net."""
    units = np.sqrt(np.diag(spread + noise.mean(axis=0))) + 1e-150
    units = np.outer(units, units)
    net = bool(np.linalg.eigvalsh((spread - noise.mean(axis=0)) / units)[0] > 0)
    spread = spread - net * noise.mean(axis=0)
    total = (spread + noise) / units
    if np.linalg.eigvalsh(total).min() < 1e-14:
        raise PanelDataError(
            "weighting='swamy' divides by the variance of each entity's estimates, and one is "
            "zero, as when an entity is fitted exactly. Leave out weighting=."
        )
    precision = np.linalg.inv(total)
    cov = np.linalg.inv(precision.sum(axis=0)) * units
    shares = cov @ (precision / units)
    return np.einsum("njk,nk->j", shares, coef), cov, shares, spread, net
