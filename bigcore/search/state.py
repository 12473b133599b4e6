"""A partition under its two fits, and a cut that would add a block to it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.sample import Sample
from bigcore.latent import shared
from bigcore.latent.codes import Partition, encode
from bigcore.latent.law import Factor, Law, Noise
from bigcore.latent.learn import first_law, settle, tolerance_for
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.search.tree import LEVEL, Rule

# Fewer entities than this can neither teach an error model nor serve as clusters.
FEW_ENTITIES = 10
# Alternating steps seldom change a label after this many rounds.
ROUNDS = 8
# Least squares is the mixed model with errors so small that the priors have no say.
_NO_PRIOR = 1e-3
# An error model that only guides proposals may stop this much sooner than one that is compared.
_ROUGH = 6
# Noise persists this much at most. Beyond that, a wandering series is a finding in itself.
_STATIONARY = 0.8
# A term with this share of its variance common to all entities may carry a factor.
COMMON = 0.2
# The prior standard deviation of a loading that is all but free.
_FREE = 10.0


@dataclass(frozen=True, eq=False)
class State:
    """``ols`` is the user's own least squares. ``gls`` allows for all else that moves y."""

    rows: Rows
    partition: Partition

    @property
    def labels(self) -> Ints:
        return self.partition.labels

    @property
    def n_blocks(self) -> int:
        return self.partition.n_blocks

    @cached_property
    def ols(self) -> MixedFit:
        return score(self.rows, self.partition, self.independent(_NO_PRIOR))

    @cached_property
    def ssr(self) -> float:
        return float(self.ols.smoothed.errors**2 @ self.rows.weights)

    @property
    def variance(self) -> float:
        """Of the residuals, and no less than the response's rounding."""
        return self.ssr / max(self.rows.free - self.ols.coef.size, 1) + self.rows.rounding

    @cached_property
    def persistence(self) -> float:
        """The residuals' lag-one correlation within entities."""
        return _lag_one(self.rows.gaps, self.ols.smoothed.errors * np.sqrt(self.rows.weights))

    @cached_property
    def gls(self) -> MixedFit:
        """With random coefficients, period shocks, AR(2) errors, unequal variances and tails."""
        rows, tolerance = self.rows, _ROUGH * tolerance_for(self.rows)
        law = first_law(rows, self.partition, self.variance)
        fit = settle(score(rows, self.partition, law), tolerance)
        law = shared.add_shocks(fit, fit.law, slopes=False)
        if law is fit.law:
            return fit
        shocked = settle(score(rows, self.partition, law), tolerance)
        return min(fit, shocked, key=lambda one: one.score)

    @cached_property
    def whitened(self) -> MixedFit:
        """The errors of ``gls``, with nothing that could take up a gap.

        Entities have free loadings on the terms' period means instead, which stand in for any
        factor or trend that moves the terms too (Pesaran, 2006).
        """
        means, shares = self.rows.common_terms
        factors = tuple(
            Factor(series, 0.0) for series in means.T[(shares > COMMON) & (shares < 0.99)]
        )
        skip = self.rows.spread[0].shape[1]
        loadings = _FREE * np.eye(skip + len(factors))[:, skip:] if factors else None
        law = replace(with_normal_tails(self.gls), loadings=loadings, factors=factors)
        return score(self.rows, self.partition, law)

    def forget(self) -> None:
        """Free the fits of a state that is only a step on a long way."""
        for name in ("ols", "gls", "whitened"):
            vars(self).pop(name, None)

    def independent(self, variance: float) -> Law:
        relative = None if self.rows.log_weights is None else self.rows.weights
        return Law(noise=Noise(variance, relative=relative))

    def with_labels(self, labels: Ints) -> "State":
        return replace(self, partition=encode(self.rows, labels))

    def cut(self, inside: Bools) -> "State":
        """With these rows in a block of their own."""
        return self.with_labels(np.where(inside, self.n_blocks, self.labels))


class Own(NamedTuple):
    """The estimates that a cut was tested on."""

    units: Ints = np.empty(0, np.int64)  # entities for a cut along them, and else periods
    values: Floats = np.empty(0)
    noise: Floats = np.empty(0)
    inside: Bools = np.empty(0, bool)


@dataclass(frozen=True, eq=False, repr=False)
class Cut:
    """A split of the block whose rows are ``region``."""

    along: str
    before: State
    after: State
    region: Bools
    inside: Bools  # the rows of one side
    penalty: float  # minus the log prior probability of its labels
    log_p: float = math.nan
    shown: Own = Own()  # noqa: RUF009
    flexible: bool = False  # whether it could copy a cut of another kind, and add a little
    rule: Rule | None = None  # if there is one, it holds in the rows inside

    @property
    def distinct(self) -> bool:
        return self.log_p < math.log(LEVEL)

    @property
    def likely(self) -> bool:
        """Whether its test leans towards it, if not enough."""
        return self.log_p < math.log(10 * LEVEL)

    @property
    def explained(self) -> float:
        return self.before.ssr - self.after.ssr

    @cached_property
    def gain(self) -> float:
        """The sum of squares that it explains, beyond what so free a cut would explain of noise."""
        return self._gain(1.0)

    @cached_property
    def lasting_gain(self) -> float:
        """The same, for noise that persists as the cut's own scores do."""
        rows, errors = self.after.rows, self.after.ols.smoothed.errors
        scores = rows.weights * errors * (self.before.ols.smoothed.errors - errors)
        return self._gain(long_run(rows, _lag_one(rows.gaps, scores)))

    def _gain(self, inflation: float) -> float:
        noise = 2 * self.penalty * self.after.variance * inflation
        # In single precision, so that rounding cannot choose between equal cuts.
        return float(np.float32(self.explained - noise))


class Step(NamedTuple):
    cut: Cut
    state: State  # after the cut, and after the relabelling that it led to


def with_normal_tails(fit: MixedFit) -> Law:
    """The law without heavy tails or noisy periods, which would discount the jumps to explain."""
    noise, relative = fit.law.noise, fit.law.noise.relative
    if noise.periods.values is not None and relative is not None:
        relative = relative / noise.periods.values[fit.rows.time]
    # Under heavy tails the variance is that of a typical cell, and too small for the rest.
    wider = (
        1.0
        if noise.cells.values is None
        else np.clip(np.mean(fit.squares / noise.cells.values), 1.0, 9.0)
    )
    return replace(
        fit.law,
        noise=Noise(noise.variance * wider, noise.slopes, noise.entities, relative=relative),
    )


def long_run(rows: Rows, rho: float) -> float:
    """How many times such persistence raises the variance of a mean over part of a history."""
    rho = min(max(rho, 0.0), _STATIONARY)
    return min((1 + rho) / (1 - rho), max(rows.nobs / rows.n_entities / 2, 1.0))


def persistence_of(sample: Sample, resid: Floats) -> float:
    """`State.persistence`, for weighted residuals in the sample's order."""
    cells = sample.entity * (sample.n_periods + 1) + sample.time
    order = np.argsort(cells)
    return _lag_one(np.diff(cells[order], prepend=-2), resid[order])


def _lag_one(gaps: Ints, values: Floats) -> float:
    linked = gaps == 1
    now, before = values[linked], values[np.roll(linked, -1)]
    return float(now @ before / (math.sqrt((now @ now) * (before @ before)) + 1e-300))


def sums_by(codes: Ints, values: Floats, size: int) -> Floats:
    """The sums of an (n, ...) array's rows by code."""
    columns = values.reshape(len(codes), -1).T
    sums = np.array([np.bincount(codes, column, size) for column in columns], dtype=float)
    return sums.T.reshape(size, *values.shape[1:])
