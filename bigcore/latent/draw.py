"""Responses drawn from the fitted mixed model, for the parametric bootstrap."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample
from bigcore.estimate.least_squares import Estimate
from bigcore.latent import whitening
from bigcore.latent.design import limits
from bigcore.latent.law import Shock
from bigcore.latent.likelihood import MixedFit


class Errors(NamedTuple):
    """The law of u."""

    band: Floats  # (3, n): the lower band of the filter that turns u into unit innovations
    nu: float  # the innovations' degrees of freedom
    # Fitted tails may have no variance, and least squares would then be swamped by cells far
    # wilder than any observed. So none is drawn beyond the most extreme one.
    reach: float

    def draw(self, rng: np.random.Generator) -> Floats:
        n = self.band.shape[1]
        if np.isfinite(self.nu):
            innovations = np.clip(rng.standard_t(self.nu, n), -self.reach, self.reach)
        else:
            innovations = rng.standard_normal(n)
        return np.asarray(lapack.dtbtrs(self.band, innovations[:, None], uplo="L")[0][:, 0])


@dataclass(frozen=True)
class Responses:
    """Panels whose response is a centre plus entity differences, shocks and errors.

    The regressors, the gaps and the errors' scales stay as they are. All but ``centre`` is in the
    order and the units of the score's rows.
    """

    centre: Sample
    order: Ints
    unit: float
    errors: Errors
    own: Floats  # (n, r): the columns on which each entity draws N(0, 1) coefficients
    shocks: tuple[tuple[Shock, Floats | float], ...]  # each with the column that it multiplies
    notes: tuple[str, ...]

    def draw(self, rng: np.random.Generator) -> Sample:
        entity, time = self.centre.entity[self.order], self.centre.time[self.order]
        runs = np.cumsum(np.diff(entity, prepend=entity[0]) != 0)  # free of the entities' names
        coef = rng.standard_normal((self.centre.n_entities, self.own.shape[1]))
        values = self.errors.draw(rng) + np.einsum("ij,ij->i", self.own, coef[runs])
        for shock, column in self.shocks:
            values += column * _series(shock, self.centre.n_periods, rng)[time]
        y = self.centre.y.copy()
        y[self.order] += self.unit * values
        return replace(self.centre, y=y)


def around(estimate: Estimate, fit: MixedFit) -> Responses:
    """New entities, shocks and errors from the fit's law, about the estimate's fitted values."""
    rows, law, panel = fit.rows, fit.law, estimate.design.panel
    unit, y = rows.sign * rows.scale, panel.y - estimate.resid
    shocks = tuple((s, 1.0 if s.term is None else rows.slopes[:, s.term]) for s in law.shocks)
    return Responses(
        replace(panel, y=y), rows.order, unit, _errors(fit), _own(fit), shocks, limits(rows, law)
    )


def alike(panel: Sample, fit: MixedFit) -> Responses:
    """The same entities and shocks with new errors. Each entity varies as far as it is unknown."""
    rows, skip = fit.rows, fit.rows.fixed.shape[1]
    unit, own = rows.sign * rows.scale, _own(fit)
    if fit.law.rank:
        inverse = np.linalg.inv(fit.lower[:, skip:, skip:])
        own = np.einsum("ikj,ij->ik", inverse[rows.entity], own)
    centre = replace(panel, y=panel.y - unit * rows.unsorted(fit.smoothed.errors))
    return Responses(centre, rows.order, unit, _errors(fit), own, (), limits(rows, fit.law))


def _own(fit: MixedFit) -> Floats:
    return fit.law.own_terms(fit.rows)[:, fit.rows.fixed.shape[1] :]


def _errors(fit: MixedFit) -> Errors:
    rows, noise = fit.rows, fit.law.noise
    root = np.sqrt(noise.precision(rows.nobs, tails=False))
    ar = whitening.filter_of(rows, fit.law.pacf, root, fit.through.own)[0].ar
    band = np.asfortranarray([np.roll(ar[:, lag], -lag) for lag in range(3)])
    reach = np.abs(whitening.filtered(ar, fit.smoothed.errors)).max()
    return Errors(band, noise.nu, float(reach))


def _series(shock: Shock, n_periods: int, rng: np.random.Generator) -> Floats:
    out = np.sqrt(shock.variance) * rng.standard_normal(n_periods)
    out[0] /= np.sqrt(1 - shock.rho**2)
    for t in range(1, n_periods):
        out[t] += shock.rho * out[t - 1]
    return out
