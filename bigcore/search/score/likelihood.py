"""The score of a partition under a law: minus the log of the joint probability, in nats.

Given the law, y is normal. The entities' coefficients, the shocks, the effects and the blocks'
coefficients are all integrated out, so each pays for itself according to what the data say of it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from bigcore._util.typing import Floats
from bigcore.search.score import whitening
from bigcore.search.score.codes import Partition, cost_under
from bigcore.search.score.law import FIXED_SD, Law, Shock
from bigcore.search.score.rows import MOST_LEVELS, Rows, dummies
from bigcore.search.score.whitening import Columns, Filter, Smoothed

# Prior standard deviations, in pooled residual standard deviations per standardized term: of a
# block's coefficient about the blocks' mean, and of that mean or a common coefficient.
BLOCK_SD, MEAN_SD = 2.0, 100.0
# Added to the diagonal, as a share of it, where effects are collinear.
_JITTER = 1e-11
_MOST_ITERATIONS = 60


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
class Fit:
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
    skewed: bool = False  # whether the misfit allows for skew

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


def score(rows: Rows, partition: Partition, law: Law) -> Fit:
    """The one score that every comparison of partitions and laws uses. The lowest wins."""
    precision = law.noise.precision(rows.nobs)
    through, log_det = whitening.filter_of(rows, law.pacf, np.sqrt(precision), law.own_terms(rows))
    layout = lay_out(rows, partition, law, law.smooth)
    gram, lower, own_log_det = normal_equations(through, layout)
    factor = cholesky(gram[:-1, :-1])
    theta = lapack.dpotrs(factor, gram[:-1, -1], lower=1)[0]
    log_det += own_log_det - float(np.log(precision).sum())

    resid, rest, penalty = rows.y, None, 0.0
    crowd = _crowd(rows, law)
    if crowd is not None:
        system = _Crowded(through, lower, layout, factor, crowd)
        start = rows.memory.get(len(crowd.prior))
        theta, rest = system.solve(rows.y, theta, start)
        rows.memory[len(rest)] = rest
        resid, penalty = resid - crowd.matrix @ rest, float(crowd.prior @ rest**2)
        log_det += system.log_det
    resid = resid - _times(layout.columns, theta)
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
        cost_under(rows, partition, law.pacf),
    )
    places = (layout.shocks, layout.smooth, layout.blocks)
    return Fit(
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
    gram.flat[:: width + 1] *= 1 + _JITTER
    if through.own.shape[1]:
        cross = sums.cross.reshape(-1, width)
        gram -= cross.T @ cross
    gram[:-1, :-1] += layout.prior
    return gram, sums.lower, log_det


def cholesky(matrix: Floats) -> Floats:
    """The lower factor. Rounding may leave a matrix just short of positive definite."""
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=1)
    share = _JITTER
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


def _times(columns: Columns, theta: Floats) -> Floats:
    """Xθ, leaving out the column of y."""
    return np.einsum("ij,ij->i", columns.value, np.append(theta, 0.0)[columns.place])


class _Crowd(NamedTuple):
    """Columns too many to solve for exactly, and their coefficients' prior precisions."""

    matrix: Any
    prior: Floats


def _crowd(rows: Rows, law: Law) -> _Crowd | None:
    rest = rows.solved[2]
    parts = [] if rest is None else [(rest, MEAN_SD**-2)]
    if law.shocks and not shocks_fit(rows, len(law.shocks)):
        parts.append((dummies(rows.time, rows.n_periods), 1 / law.shocks[0].variance))
    if not parts:
        return None
    matrix = parts[0][0] if len(parts) == 1 else sparse.hstack([m for m, _ in parts], format="csr")
    return _Crowd(matrix, np.concatenate([np.full(m.shape[1], prior) for m, prior in parts]))


class _Crowded:
    """The normal equations with a crowd of further columns, by conjugate gradients.

    The crowd's log-determinant is taken from the innovations' precisions alone. That is exact
    for period effects in a balanced panel with no entity terms, and close otherwise.
    """

    def __init__(
        self, through: Filter, lower: Floats, layout: Layout, factor: Floats, crowd: _Crowd
    ) -> None:
        self._through, self._lower, self._layout = through, lower, layout
        self._factor, self._crowd, self._transposed = factor, crowd, crowd.matrix.T
        squares, taps = self._transposed.power(2), through.taps
        self._diagonal = squares @ whitening.transposed(taps**2, np.ones(len(taps))) + crowd.prior
        self.log_det = float(np.log1p(squares @ taps[:, 0] ** 2 / crowd.prior).sum())

    def solve(self, y: Floats, theta: Floats, start: Floats | None) -> tuple[Floats, Floats]:
        split = len(theta)
        found = np.concatenate([theta, np.zeros(len(self._diagonal)) if start is None else start])
        left, direction, before = -self._apply(found, y), np.zeros(len(found)), 1.0
        if start is not None:  # the other coefficients must first fit in with it
            found[:split] += lapack.dpotrs(self._factor, left[:split], lower=1)[0]
            left = -self._apply(found, y)
        for _ in range(_MOST_ITERATIONS):
            exact = lapack.dpotrs(self._factor, left[:split], lower=1)[0]
            step = np.concatenate([exact, left[split:] / self._diagonal])
            size = left @ step
            if size < 0.01 + 1e-6 * len(y):  # about twice the nats that one more step could gain
                break
            direction, before = step + size / before * direction, size
            image = self._apply(direction, 0.0)
            length = size / (direction @ image)
            found, left = found + length * direction, left - length * image
        return found[:split], found[split:]

    def _apply(self, values: Floats, y: Floats | float) -> Floats:
        layout, crowd = self._layout, self._crowd
        theta, rest = np.split(values, [len(layout.prior)])
        fitted = _times(layout.columns, theta) + crowd.matrix @ rest - y
        innovations = whitening.smooth(self._through, self._lower, fitted).innovations
        weighted = whitening.transposed(self._through.taps, innovations)
        place, value = layout.columns
        sums = np.bincount(place.ravel(), (value * weighted[:, None]).ravel())[:-1]
        return np.concatenate(
            [sums + layout.prior @ theta, self._transposed @ weighted + crowd.prior * rest]
        )
