"""The random effects and error model: the score chooses their parts, and chains draw values."""

import math
from dataclasses import replace

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.latent import whitening
from bigcore.latent.design import ar_band
from bigcore.latent.law import MOST_PERSISTENCE, Law, Noise
from bigcore.latent.rows import Rows
from bigcore.uncertainty.posterior.equation import Equation

# The fitted spread of entities or shocks counts as this many observations in its own prior.
_PRIOR_COUNT = 2.0


def redraw_law(equation: Equation, fitted: Law, labels: Ints, rng: np.random.Generator) -> Law:
    """One Gibbs pass over the law's values, given the equation's coefficients and the labels."""
    rows, law, own = equation.rows, equation.law, equation.through.own
    errors, loadings = equation.errors[np.arange(rows.nobs), labels], law.loadings
    if own.shape[1]:
        sums = np.add.reduceat(equation.pull * errors[:, None], rows.starts[:-1])
        sums += rng.standard_normal(sums.shape)
        coef = np.linalg.solve(equation.lower.transpose(0, 2, 1), sums[..., None])[..., 0]
        errors = errors - np.einsum("ra,ra->r", own, coef[rows.entity])
        if loadings is not None and fitted.loadings is not None:
            held = coef[:, rows.fixed.shape[1] :] @ loadings.T
            loadings = _loadings(fitted.loadings, held, rng)
    pacf, ar = _persistence(rows, law, errors, equation.through.ar, rng)
    squares = whitening.filtered(ar, errors) ** 2 + rows.rounding * np.einsum("ij,ij->i", ar, ar)
    shocks = []
    for shock, span in zip(fitted.shocks, equation.shocks, strict=True):
        series = equation.effects[span]
        main, below = ar_band(shock, len(series))
        total = main @ series**2 + 2 * below[:-1] @ (series[1:] * series[:-1]) + _PRIOR_COUNT
        ratio = total / rng.chisquare(len(series) + _PRIOR_COUNT)
        shocks.append(shock._replace(variance=shock.variance * float(ratio)))
    noise = _noise(rows, law.noise, squares, rng)
    return replace(law, pacf=pacf, noise=noise, loadings=loadings, shocks=tuple(shocks))


def _loadings(fitted: Floats, held: Floats, rng: np.random.Generator) -> Floats:
    """An inverse Wishart draw of the entities' covariance, within the fitted directions."""
    scores = np.linalg.lstsq(fitted, held.T, rcond=None)[0]
    rank, count = scores.shape
    root = np.linalg.cholesky(scores @ scores.T + _PRIOR_COUNT * np.eye(rank))
    bartlett = np.tril(rng.standard_normal((rank, rank)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(count + _PRIOR_COUNT + rank - 1 - np.arange(rank))))
    return fitted @ root @ np.linalg.inv(bartlett).T


def _persistence(
    rows: Rows, law: Law, errors: Floats, ar: Floats, rng: np.random.Generator
) -> tuple[tuple[float, float], Floats]:
    """Metropolis steps with flat priors, the variance integrated out. Also the new filter."""
    if not any(law.pacf):
        return law.pacf, ar
    root, none = np.sqrt(law.noise.precision(rows.nobs)), np.empty((rows.nobs, 0))

    def price(pacf: tuple[float, float]) -> tuple[float, Floats]:
        through, log_det = whitening.filter_of(rows, pacf, root, none)
        innovations = whitening.filtered(through.ar, errors)
        total = innovations @ innovations + rows.rounding * np.vdot(through.ar, through.ar)
        jacobian = sum(math.log1p(-value * value) for value in pacf)
        return 0.5 * (rows.nobs * math.log(total) + log_det) - jacobian, through.ar

    pacf, here = law.pacf, price(law.pacf)[0]
    for lag in np.flatnonzero(pacf):
        step = 2.5 / math.sqrt(rows.nobs) * math.exp(rng.uniform(0, 1.5))
        value = math.tanh(math.atanh(pacf[lag]) + step * rng.standard_normal())
        if abs(value) <= MOST_PERSISTENCE:
            trial = (pacf[0], value) if lag else (value, pacf[1])
            there, others = price(trial)
            if rng.standard_exponential() > there - here:
                pacf, here, ar = trial, there, others
    return pacf, ar


def _noise(rows: Rows, noise: Noise, squares: Floats, rng: np.random.Generator) -> Noise:
    """The variance and the gamma multipliers, given the squares of the standardized innovations."""
    level = float(squares.sum() / rng.chisquare(rows.nobs))
    squares, relative = squares / level, noise.relative
    lines = []
    for mixture, codes, counts in zip(
        (noise.entities, noise.periods), (rows.entity, rows.time), rows.counts, strict=True
    ):
        if mixture.values is not None:
            sums = np.bincount(codes, squares, len(counts)) / mixture.values
            values = rng.standard_gamma(mixture.shape + counts / 2) / (mixture.shape + sums / 2)
            change = (values / mixture.values)[codes]
            squares = squares * change
            relative = change if relative is None else relative * change
            mixture = mixture._replace(values=values)
        lines.append(mixture)
    cells = noise.cells
    if cells.values is not None:
        rates = cells.shape + squares / cells.values / 2
        cells = cells._replace(values=rng.standard_gamma(cells.shape + 0.5, rows.nobs) / rates)
    return noise._replace(
        variance=noise.variance * level,
        entities=lines[0],
        periods=lines[1],
        cells=cells,
        relative=relative,
    )
