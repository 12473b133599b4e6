"""Each entity's or period's own estimate of a block's coefficients.

A unit's scores are X'V⁻¹r and its information is X'V⁻¹X, for the residuals r of a fit and their
covariance V. Its own estimate, less the block's, is the one divided by the other.
"""

from typing import NamedTuple

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.latent import whitening
from bigcore.latent.likelihood import MixedFit
from bigcore.latent.rows import Rows
from bigcore.search.state import State, sums_by

# A direction with less than this share of its information left by the effects is absorbed.
_ABSORBED = 1e-4
# An entity gets this share of the average information, for the terms that it barely varies.
_RIDGE = 0.003
# A unit's error variance is shrunk as if this many of its rows had the common one.
_PRIOR_ROWS = 4


class Sums(NamedTuple):
    """By entity."""

    scores: Floats  # (N, K)
    information: Floats  # (N, K, K)
    noise: Floats  # (N, K, K): the scores' covariance, given the entity's true coefficients


class Estimates(NamedTuple):
    """Of one combination of the coefficients, for the entities that have one."""

    entities: Ints
    values: Floats
    noise: Floats


class Series(NamedTuple):
    """Estimates by period, for the periods that have one."""

    time: Ints
    values: Floats
    noise: Floats  # their sampling variances

    def where(self, kept: Bools) -> "Series":
        return Series(self.time[kept], self.values[kept], self.noise[kept])


def weighted_errors(fit: MixedFit) -> Floats:
    """V⁻¹r."""
    return whitening.transposed(fit.through.ar, fit.smoothed.innovations)


def entity_sums(fit: MixedFit, columns: Floats) -> Sums:
    starts, through = fit.rows.starts[:-1], fit.through
    scores = np.add.reduceat(columns * weighted_errors(fit)[:, None], starts)
    white = [whitening.smooth(through, fit.lower, np.ascontiguousarray(c)) for c in columns.T]
    innovations = np.column_stack([one.innovations for one in white])
    own = np.stack([one.own for one in white], axis=-1)
    noise = np.add.reduceat(innovations[:, :, None] * innovations[:, None], starts)
    return Sums(scores, noise + own.transpose(0, 2, 1) @ own, noise)


def own_noise(state: State, region: Bools, sums: Sums) -> Floats:
    """`Sums.noise` for least squares, at the variance that each entity's own regression leaves."""
    rows, fit, (scores, information, noise) = state.rows, state.ols, sums
    ridge = 1e-7 * information.mean(axis=0).diagonal().max() * np.eye(scores.shape[1])
    own = np.linalg.solve(information + ridge, scores[..., None])[..., 0]
    left = np.add.reduceat(fit.smoothed.innovations**2 * region, rows.starts[:-1])
    left = np.maximum(left - (own * scores).sum(axis=1), 0.0)
    free = (np.add.reduceat(region * 1, rows.starts[:-1]) - scores.shape[1]).clip(min=0)
    pooled = (left.sum() + state.variance / fit.law.noise.variance) / (free.sum() + 1)
    variances = (left + _PRIOR_ROWS * pooled) / (free + _PRIOR_ROWS)
    return np.asarray(noise * variances[:, None, None])


def period_sums(state: State, columns: Floats) -> tuple[Floats, Floats]:
    """Each period's least-squares scores and information."""
    rows, errors = state.rows, state.ols.smoothed.errors
    weighted = columns * rows.weights[:, None]
    scores = sums_by(rows.time, weighted * errors[:, None], rows.n_periods)
    information = sums_by(rows.time, weighted[:, :, None] * columns[:, None], rows.n_periods)
    if rows.time_effects:
        sums = sums_by(rows.time, weighted, rows.n_periods)
        totals = np.bincount(rows.time, rows.weights, rows.n_periods)[:, None, None]
        information -= sums[:, :, None] * sums[:, None] / (totals + 1e-300)
    return scores, information


def free_basis(information: Floats, whole: Floats) -> Floats:
    """(P, K): the directions that the effects leave, each with a total information of 1.

    ``whole`` is the terms' information before the effects are removed.
    """
    root = np.sqrt(whole.diagonal()) + 1e-150
    values, vectors = np.linalg.eigh(information.sum(axis=0) / root / root[:, None])
    return vectors[:, values > _ABSORBED] / np.sqrt(values[values > _ABSORBED]) / root[:, None]


def directions(rows: Rows, scores: Floats, basis: Floats) -> Floats:
    """(P, D): that in which units' scores vary most for their information, then each term's own."""
    if basis.shape[1] < 2:
        return basis * np.sign(basis.sum(axis=0))
    white = scores @ basis
    leading = basis @ np.linalg.eigh(white.T @ white)[1][:, -1:]
    return np.hstack([leading * np.sign(leading.sum()), rows.axes[:, _free_terms(rows, basis)]])


def by_entity(rows: Rows, sums: Sums, basis: Floats) -> list[Estimates]:
    """The entities' own regressions, in the leading direction and then term by term."""
    if not basis.size:
        return []
    scores, (information, noise) = sums.scores @ basis, (basis.T @ m @ basis for m in sums[1:])
    combinations = np.linalg.eigh(scores.T @ scores)[1][:, -1:]
    if basis.shape[1] > 1:
        terms = np.linalg.solve(rows.axes, basis)[_free_terms(rows, basis)]
        combinations = np.hstack([combinations, combinations, terms.T])
    held = information + _RIDGE * information.sum(axis=0) / np.count_nonzero(noise.any(axis=(1, 2)))
    weights = np.linalg.solve(held + 1e-300 * np.eye(basis.shape[1]), combinations[None])
    # Correlated terms make whole regressions noisy, so the leading direction is also fitted alone.
    leading = combinations[:, 0]
    weights[:, :, 0] = leading / (held @ leading @ leading + 1e-300)[:, None]
    values, variances = np.einsum("ij,ijd->di", scores, weights), (noise @ weights * weights).sum(1)
    # An estimate that rests mostly on the ridge is none.
    kept = (information @ weights * combinations).sum(axis=1) / (combinations**2).sum(axis=0)
    found = []
    for value, variance, share in zip(values, variances.T, kept.T, strict=True):
        known = np.flatnonzero(share > 0.5)
        if len(known) > 1:
            found.append(_precise(Estimates(known, value[known], variance[known])))
    return [own for own in found if len(own.values) > 1]


def jittered(own: Estimates) -> Estimates:
    """A coarse response puts estimates on a lattice, whose gaps mean nothing. Noise fills them."""
    typical = own.noise.mean()
    jitter = np.sqrt(typical) * np.random.default_rng(0).standard_normal(len(own.values))
    return Estimates(own.entities, own.values + jitter, own.noise + typical)


def by_period(state: State, chosen: Bools, column: Floats, errors: Floats) -> Series:
    """The coefficient of one column in these rows, with White's variance for each period."""
    rows = state.rows
    time, w, e = rows.time[chosen], column[chosen], errors[chosen]
    weights = rows.weights[chosen]
    information = np.bincount(time, weights * w * w, rows.n_periods)
    values = np.bincount(time, weights * w * e, rows.n_periods) / (information + 1e-300)
    counts = np.bincount(time, minlength=rows.n_periods)
    squares = np.bincount(time, (weights * w * (e - w * values[time])) ** 2, rows.n_periods)
    squares, free = squares * counts / (information + 1e-300), np.maximum(counts - 1, 0)
    pooled = (squares.sum() + _PRIOR_ROWS * state.variance) / (free.sum() + _PRIOR_ROWS)
    variances = (squares + _PRIOR_ROWS * pooled) / (free + _PRIOR_ROWS)
    known = information > 1e-9 * information.max()
    return Series(np.flatnonzero(known), values[known], variances[known] / information[known])


def _free_terms(rows: Rows, basis: Floats) -> Bools:
    """The terms whose own directions lie mostly among those that the effects leave."""
    return np.asarray(((np.linalg.qr(basis)[0].T @ rows.axes) ** 2).sum(axis=0) > 0.5)


def _precise(own: Estimates) -> Estimates:
    """Without estimates so noisy that they could fill a gap, or lie far out, by chance."""
    ordered, tenth = np.sort(own.values), len(own.values) // 10
    typical = np.sort(own.noise)[len(ordered) // 2]
    kept = own.noise <= max(6 * typical, (ordered[-1 - tenth] - ordered[tenth]) ** 2 / 16)
    return Estimates(*(part[kept] for part in own))
