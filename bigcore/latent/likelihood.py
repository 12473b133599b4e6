"""The score of a partition: minus the log of its marginal likelihood times its prior.

Given the law, y is normal. The entities' coefficients, the shocks, the effects and the blocks'
coefficients are all integrated out, so each pays for itself according to what the data say of it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bigcore._util.typing import Floats
from bigcore.latent import whitening
from bigcore.latent.codes import Partition
from bigcore.latent.design import Layout, lay_out
from bigcore.latent.iterative import Exact, IterativeSolver, sparse_effects
from bigcore.latent.law import FIXED_SD, Law
from bigcore.latent.rows import Rows
from bigcore.latent.whitening import Filter, Smoothed

# Added to the diagonal, as a share of it, where effects are collinear.
JITTER = 1e-11


class Parts(NamedTuple):
    """Minus the log-likelihood and three penalties, named as the columns of ``res.evidence``."""

    misfit: float
    background: float
    coefficients: float
    partition: float


@dataclass(frozen=True, eq=False)
class MixedFit:
    """A partition and a law, with the posterior mean of all that is integrated out."""

    rows: Rows
    partition: Partition
    law: Law
    parts: Parts
    theta: Floats  # (C,): the coefficients of the layout's columns
    factor: Floats  # (C, C): the lower Cholesky factor of their posterior precision
    places: tuple[tuple[slice, ...], slice, slice]  # the layout's shocks, common terms and blocks
    rest: Floats | None  # the effects and shocks that are too many to solve for exactly
    resid: Floats  # (n,): y less all that entities share
    through: Filter
    lower: Floats
    smoothed: Smoothed

    @property
    def score(self) -> float:
        return sum(self.parts)

    @property
    def n_blocks(self) -> int:
        return self.partition.n_blocks

    @property
    def coef(self) -> Floats:
        """(L, P)."""
        return self.theta[self.places[2]].reshape(self.n_blocks, -1)

    @property
    def squares(self) -> Floats:
        """The squared innovations, scaled up for what the random effects took of each."""
        return self.smoothed.innovations**2 / (1 - self.smoothed.leverage).clip(min=0.05)

    @cached_property
    def covariance(self) -> Floats:
        """The posterior covariance of ``theta``."""
        inverse = lapack.dtrtri(self.factor, lower=1)[0]
        return inverse.T @ inverse


def score(rows: Rows, partition: Partition, law: Law) -> MixedFit:
    """The one score that every comparison of partitions and laws uses. The lowest wins."""
    precision = law.noise.precision(rows.nobs)
    through, log_det = whitening.filter_of(rows, law.pacf, np.sqrt(precision), law.own_terms(rows))
    layout = lay_out(rows, partition, law)
    gram, lower, own_log_det = normal_equations(through, layout)
    factor = cholesky(gram[:-1, :-1])
    theta = lapack.dpotrs(factor, gram[:-1, -1], lower=1)[0]
    log_det += own_log_det - float(np.log(precision).sum())

    resid, rest, penalty = rows.y, None, 0.0
    many = sparse_effects(rows, law.shocks if not layout.shocks else ())
    if many is not None:
        exact = Exact(layout.columns, layout.prior, factor)
        theta, rest = IterativeSolver(through, lower, exact, many).solve(rows, theta)
        resid, penalty = resid - many.matrix @ rest, float(many.prior @ rest**2)
        log_det += many.log_det(through)
    resid = resid - layout.columns.times(theta)
    smoothed = whitening.smooth(through, lower, resid)

    pull = theta * (layout.prior @ theta)
    penalties = np.log(factor.diagonal()) + 0.5 * (pull - layout.log_prior)
    squares = smoothed.innovations @ smoothed.innovations + np.vdot(smoothed.own, smoothed.own)
    squares += penalty + rows.rounding * np.vdot(through.ar, through.ar)
    noise = law.noise
    loss = 0.5 * (squares + log_det + rows.nobs * math.log(2 * math.pi))
    loss += noise.entities.cost + noise.periods.cost + noise.cells.cost
    loss += penalties[: layout.blocks.start].sum()
    # The same in every model, and meaningless: the width of the fixed effects' prior.
    loss -= math.log(FIXED_SD) * rows.fixed.shape[1] * rows.n_entities
    parts = Parts(
        float(loss), float(law.penalty(rows)), float(penalties[layout.blocks].sum()), partition.cost
    )
    places = (layout.shocks, layout.common, layout.blocks)
    return MixedFit(
        rows, partition, law, parts, theta, factor, places, rest, resid, through, lower, smoothed
    )


def normal_equations(through: Filter, layout: Layout) -> tuple[Floats, Floats, float]:
    """[X, y]'V⁻¹[X, y] plus the prior precision; the entities' factors; their log-determinant."""
    width = len(layout.prior) + 1
    sums, log_det = whitening.sums_of(through, layout.columns, width)
    gram = sums.gram
    gram.flat[:: width + 1] *= 1 + JITTER
    if through.own.shape[1]:
        cross = sums.cross.reshape(-1, width)
        gram -= cross.T @ cross
    gram[:-1, :-1] += layout.prior
    return gram, sums.lower, log_det


def cholesky(matrix: Floats) -> Floats:
    """The lower factor. Rounding may leave a matrix just short of positive definite."""
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=1)
    share = JITTER
    while failed and share < 1e6:
        share *= 100
        lifted = matrix + np.diag(share * (1 + np.abs(np.diag(matrix))))
        factor, failed = lapack.dpotrf(lifted, lower=1, clean=1)
    return factor
