"""Fitting the law to a partition: rounds of updates, each judged by the score."""

from dataclasses import replace

import numpy as np

from bigcore._util.typing import Ints
from bigcore.latent import differences, factors, shared, whitening
from bigcore.latent.codes import Partition, encode
from bigcore.latent.law import PARAMETER, Law, Noise
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.noise import learn_noise, mixture_at
from bigcore.latent.persistence import learn_persistence
from bigcore.latent.rows import Rows

_MOST_ROUNDS = 40
# The gain in log-likelihood that is worth another round, in a small panel.
TOLERANCE = 0.3
# A block's error variance is shrunk as if this many of its rows had the common one.
_PRIOR_ROWS = 3


def tolerance_for(rows: Rows) -> float:
    """The gain in log-likelihood that is worth another round."""
    return max(TOLERANCE, 0.007 * rows.nobs**0.5, 2e-5 * rows.nobs)


def update(fit: MixedFit, persistence: bool = True) -> Law:
    """One round of updates to the parts of the law that are switched on, or quick to try."""
    rows, law, smoothed, ar = fit.rows, fit.law, fit.smoothed, fit.through.ar
    if persistence:
        law = learn_persistence(rows, law, fit.resid, smoothed.errors)
    law = differences.learn_loadings(rows, law, fit.resid)
    if law.noise is not fit.law.noise or law.rank or fit.law.rank or any(law.pacf):
        root = np.sqrt(law.noise.precision(rows.nobs))
        through, _ = whitening.filter_of(rows, law.pacf, root, law.own_terms(rows))
        lower = whitening.factors(through)
        smoothed, ar = whitening.smooth(through, lower, fit.resid), through.ar
    squares = smoothed.innovations**2 + rows.rounding * np.einsum("ij,ij->i", ar, ar)
    # The posterior variance, restated at the errors' new size, which spares many rounds.
    fitted = len(fit.theta) + (0 if fit.rest is None else len(fit.rest))
    leverage = smoothed.leverage + min(fitted / rows.nobs, 0.5) * (1 - smoothed.leverage)
    squares += leverage * (squares.sum() / max(rows.nobs - leverage.sum(), 0.5))
    law = replace(law, noise=learn_noise(rows, law.noise, squares))
    return shared.learn_shocks(fit, law)


def reweighted(fit: MixedFit) -> Law:
    """The law with each cell's weight in the tails set by its present error."""
    noise, smoothed = fit.law.noise, fit.smoothed
    assert noise.cells.values is not None
    squares = (smoothed.innovations**2 + smoothed.leverage) / noise.cells.values
    cells = mixture_at(noise.cells.shape, np.array([0.5]), squares / 2)
    return replace(fit.law, noise=noise._replace(cells=cells))


def with_block_variances(fit: MixedFit, law: Law) -> Law:
    """The law with an error variance for each block, if that pays."""
    noise, labels, sizes = fit.law.noise, fit.partition.labels, fit.partition.sizes
    # Absolute errors, before the weights of tails and blocks, measure a scale under any tails.
    squares = fit.squares
    for values in (noise.cells.values, noise.blocks):
        squares = squares if values is None else squares / values
    scales = np.bincount(labels, np.sqrt(squares))
    scales = (scales / scales.sum() * len(labels) + _PRIOR_ROWS) / (sizes + _PRIOR_ROWS)
    pays = -sizes @ np.log(scales) > 2 * PARAMETER * len(sizes)
    return replace(law, noise=law.noise._replace(blocks=scales[labels] ** -2 if pays else None))


def settle(
    fit: MixedFit, tolerance: float, target: float = np.inf, rough: bool = False
) -> MixedFit:
    """Update the law until it gains less than ``tolerance``, or cannot reach the ``target`` score.

    A ``rough`` fit also stops when it gains little beside its lead on the target.
    """
    best = fit
    for _ in range(_MOST_ROUNDS):
        before = fit.score
        fit = score(fit.rows, fit.partition, update(fit))
        gain = before - fit.score
        best = fit if fit.score < best.score else best
        lead = target - best.score
        if gain < max(tolerance, -0.15 * lead, 0.1 * lead if rough else 0.0):
            break
    return best


def first_law(rows: Rows, partition: Partition, variance: float) -> Law:
    """Lasting differences come first, or persistence would take them up and be slow to let go."""
    fit = score(rows, partition, Law(noise=Noise(variance)))
    return shared.add_shocks(fit, update(fit, persistence=False), slopes=False)


def fit_law(rows: Rows, labels: Ints, law: Law | None = None, by_block: bool = False) -> MixedFit:
    """The best model for these labels, with all its parts. ``by_block`` allows block variances."""
    partition, tolerance = encode(rows, labels), tolerance_for(rows)
    if law is None:
        fit = score(rows, partition, Law())
        variance = fit.smoothed.errors @ fit.smoothed.errors / rows.free + rows.rounding
        law = first_law(rows, partition, float(variance))
    fit = settle(score(rows, partition, law), tolerance)
    law = with_block_variances(fit, fit.law) if by_block else fit.law
    if law.noise.blocks is not None:
        fit = settle(score(rows, partition, law), tolerance)
    # Factors come first: where one also moves x, shocks to the slopes would hide it.
    for add in (factors.add_factor, shared.add_shocks):
        while (law := add(fit, fit.law)) is not fit.law:
            trial = settle(score(rows, partition, law), tolerance)
            if trial.score > fit.score - tolerance:
                break
            fit = trial
    return fit
