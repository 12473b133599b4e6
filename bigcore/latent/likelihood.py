"""The score of a partition under a law: minus the log of the joint probability, in nats.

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
from bigcore.latent.crowd import Crowded, Exact, crowd_of
from bigcore.latent.law import FIXED_SD, MEAN_SD, Law, Shock
from bigcore.latent.rows import MOST_LEVELS, Rows
from bigcore.latent.whitening import Columns, Filter, Smoothed

# The prior standard deviation of a block's coefficient about the blocks' mean, in pooled residual
# standard deviations per standardized term.
BLOCK_SD = 2.0
# Added to the diagonal, as a share of it, where effects are collinear.
JITTER = 1e-11


class Parts(NamedTuple):
    """The score's parts, in nats."""

    misfit: float
    background: float
    coefficients: float
    partition: float


class Layout(NamedTuple):
    """A design's columns: effects, shocks, common terms, smooth terms, blocks, and y last."""

    columns: Columns
    prior: Floats  # (C, C): the coefficients' prior precision
    log_prior: Floats  # (C,): its log-determinant, spread over the columns
    shocks: tuple[slice, ...]
    smooth: slice
    blocks: slice


@dataclass(frozen=True, eq=False)
class MixedFit:
    """A partition and a law, with the posterior mean of all that is integrated out."""

    rows: Rows
    partition: Partition
    law: Law
    parts: Parts
    theta: Floats  # (C,): the coefficients of the layout's columns
    factor: Floats  # (C, C): the lower Cholesky factor of their posterior precision
    places: tuple[tuple[slice, ...], slice, slice]  # the layout's shocks, smooth terms and blocks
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

    @cached_property
    def covariance(self) -> Floats:
        """The posterior covariance of ``theta``."""
        inverse = lapack.dtrtri(self.factor, lower=1)[0]
        return inverse.T @ inverse


def score(rows: Rows, partition: Partition, law: Law) -> MixedFit:
    """The one score that every comparison of partitions and laws uses. The lowest wins."""
    precision = law.noise.precision(rows.nobs)
    through, log_det = whitening.filter_of(rows, law.pacf, np.sqrt(precision), law.own_terms(rows))
    layout = lay_out(rows, partition, law, law.smooth)
    gram, lower, own_log_det = normal_equations(through, layout)
    factor = cholesky(gram[:-1, :-1])
    theta = lapack.dpotrs(factor, gram[:-1, -1], lower=1)[0]
    log_det += own_log_det - float(np.log(precision).sum())

    resid, rest, penalty = rows.y, None, 0.0
    crowd = crowd_of(rows, law.shocks if not layout.shocks else ())
    if crowd is not None:
        exact = Exact(layout.columns, layout.prior, factor)
        theta, rest = Crowded(through, lower, exact, crowd).solve(rows, theta)
        resid, penalty = resid - crowd.matrix @ rest, float(crowd.prior @ rest**2)
        log_det += crowd.log_det(through)
    resid = resid - layout.columns.times(theta)
    smoothed = whitening.smooth(through, lower, resid)

    pull = theta * (layout.prior @ theta)
    charges = np.log(np.diag(factor)) + 0.5 * (pull - layout.log_prior)
    squares = smoothed.innovations @ smoothed.innovations + np.vdot(smoothed.own, smoothed.own)
    squares += penalty + rows.blur * np.vdot(through.taps, through.taps)
    noise = law.noise
    misfit = 0.5 * (squares + log_det + rows.nobs * math.log(2 * math.pi))
    misfit += noise.entities.cost + noise.periods.cost + noise.cells.cost
    misfit += charges[: layout.smooth.start].sum()
    # The same in every account, and meaningless: the width of the fixed effects' prior.
    misfit -= math.log(FIXED_SD) * rows.fixed.shape[1] * rows.n_entities
    background = law.charge(rows) + charges[layout.smooth].sum()
    parts = Parts(
        float(misfit),
        float(background),
        float(charges[layout.blocks].sum()),
        partition.cost,
    )
    places = (layout.shocks, layout.smooth, layout.blocks)
    return MixedFit(
        rows, partition, law, parts, theta, factor, places, rest, resid, through, lower, smoothed
    )


def lay_out(rows: Rows, partition: Partition, law: Law, smooth: tuple[int, ...]) -> Layout:
    """The design of a partition, with these columns of `Rows.smooth`."""
    effects, common, _ = rows.solved
    shocks = law.shocks if shocks_fit(rows, len(law.shocks)) else ()
    n_blocks, n_terms, n_periods = partition.n_blocks, rows.x.shape[1], rows.n_periods
    count = len(effects) + len(shocks) + common.shape[1] + len(smooth) + n_terms + 1
    place, value = np.empty((rows.nobs, count), np.int64), np.empty((rows.nobs, count))
    j = width = 0
    for codes in effects:
        place[:, j], value[:, j] = codes + width, 1.0
        j, width = j + 1, width + int(codes.max()) + 1
    series = []
    for shock in shocks:
        place[:, j] = rows.time + width
        value[:, j] = 1.0 if shock.term is None else rows.slopes[:, shock.term]
        series.append(slice(width, width + n_periods))
        j, width = j + 1, width + n_periods
    for column in (*common.T, *(rows.smooth[:, k] for k in smooth)):
        place[:, j], value[:, j] = width, column
        j, width = j + 1, width + 1
    curves, blocks = slice(width - len(smooth), width), slice(width, width + n_blocks * n_terms)
    first = partition.labels * n_terms
    for p in range(n_terms):
        place[:, j + p], value[:, j + p] = first + (width + p), rows.x[:, p]
    place[:, -1], value[:, -1] = blocks.stop, rows.y

    diagonal = np.full(blocks.stop, MEAN_SD**-2)
    diagonal[curves.start :] = BLOCK_SD**-2
    prior, log_prior = np.diag(diagonal), np.log(diagonal)
    for shock, span in zip(shocks, series, strict=True):
        prior[span, span] = ar_precision(shock, n_periods)
        log_prior[span] = math.log(1 - shock.rho**2) / n_periods - math.log(shock.variance)
    # The blocks' coefficients share a mean: their covariance is BLOCK_SD² I + MEAN_SD² 11'.
    ratio = n_blocks * (MEAN_SD / BLOCK_SD) ** 2
    terms = np.arange(n_blocks * n_terms) % n_terms
    prior[blocks, blocks] -= (terms[:, None] == terms) * (
        ratio / (1 + ratio) / n_blocks / BLOCK_SD**2
    )
    log_prior[blocks] -= math.log1p(ratio) / n_blocks
    return Layout(Columns(place, value), prior, log_prior, tuple(series), curves, blocks)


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


def ar_precision(shock: Shock, n_periods: int) -> Floats:
    out = np.zeros((n_periods, n_periods))
    out.flat[:: n_periods + 1] = 1 + shock.rho**2
    out[0, 0] = out[-1, -1] = 1.0
    out.flat[1 :: n_periods + 1] = out.flat[n_periods :: n_periods + 1] = -shock.rho
    return out / shock.variance


def shocks_fit(rows: Rows, count: int) -> bool:
    """Whether this many series of shocks can be solved for exactly."""
    return rows.compact and count * rows.n_periods <= MOST_LEVELS
