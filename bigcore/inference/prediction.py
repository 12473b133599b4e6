"""Predictions for new rows, with their variances, where the fit determines them."""

from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats
from bigcore.estimate.design import LEAK, BlockDesign
from bigcore.inference.fit import Fit
from bigcore.inference.new_responses import given_weights
from bigcore.inference.placement import Placed

_CHUNK_CELLS = 1 << 20


def predict(fit: Fit, placed: Placed) -> tuple[Floats, list[Note]]:
    """A row that is not ``live`` is NaN, and so is one that the fit does not determine."""
    design = fit.design
    values = sum(_parts(design, placed, fit.estimate.coef, design.panel.y)) + placed.shift
    lost = placed.live & _undetermined(design, placed)
    notes = []
    if lost.any():
        text = (
            f"{lost.sum():,} predictions are NaN, first at {placed.rows.labels(int(lost.argmax()))}"
            ", because they depend on coefficients or effects that the fitted data do not identify."
        )
        notes.append(Note(text, "IdentificationWarning"))
    return np.where(placed.live & ~lost, values, np.nan), notes


def with_intervals(fit: Fit, placed: Placed, weights: Any) -> tuple[Any, list[Note]]:
    """statsmodels' ``PredictionResults``. ``weights`` set the variance of each new error."""
    from statsmodels.regression.linear_model import PredictionResults

    mean, notes = predict(fit, placed)
    if weights is None and fit.panel.arrays.weights is not None:
        text = (
            "The model is weighted, so the interval for an observation needs that row's weight. "
            "obs_ci_lower and obs_ci_upper are NaN: pass weights= to get them."
        )
        notes, weights = [*notes, Note(text, "BigcoreWarning")], np.nan
    weights = given_weights(fit.panel, placed.rows, 1.0 if weights is None else weights)
    # As in the fit, a row with no weight has no error variance.
    weights = np.where(weights == 0, np.nan, weights)
    spread = np.where(np.isnan(mean), np.nan, variance(fit, placed))
    df, noise = fit.df(), fit.estimate.scale / weights
    law = "norm" if df is None else "t"
    return PredictionResults(mean, spread, noise, df, law, placed.rows.index), notes


def period_table(fit: Fit) -> pd.Series:
    """Each period's effect less the last one's. NaN where the data cannot tell."""
    design, effects, panel = fit.design, fit.design.effects, fit.design.panel

    def gaps(coefficients: Floats) -> Floats:
        own = effects.of_periods(coefficients)
        return np.asarray(own - own[-1])

    def fitted(coef: Floats, y: Floats | float) -> Floats:
        return gaps(effects.coefficients(y - design.apply(coef, panel.x, panel.z, design.labels)))

    generic = np.random.default_rng(0).uniform(1, 2, effects.dummies.shape[1])
    known = np.isclose(gaps(effects.coefficients(effects.dummies @ generic)), gaps(generic))
    if not design.identified[: design.n_params].all():
        known &= np.abs(fitted(design.generic_move(), 0.0)) <= LEAK * _floor(design)
    values = np.where(known, fitted(fit.estimate.net_coef, panel.y), np.nan)
    return pd.Series(values, fit.panel.periods.copy(), name="time_effect")


def variance(fit: Fit, placed: Placed) -> Floats:
    """The variance of each predicted mean.

    The coefficients' share follows the fit's covariance. The effects' share is the classical
    one, as an effect often rests on a single cluster.
    """
    design, effects = fit.design, fit.design.effects
    rows = design.rows(placed.rows.x, placed.rows.z, placed.labels)
    dummies = effects.dummies_at(placed.cells) if effects.rank else rows
    out = fit.estimate.scale * effects.variance(placed.cells)
    step = max(_CHUNK_CELLS // max(len(design.units), 1), 1)
    for start in range(0, len(out), step):
        part = slice(start, start + step)
        loadings = design.loadings(rows[part], dummies[part])
        out[part] += np.einsum("ij,ij->i", loadings @ fit.cov.meat, loadings)
    unknown = abs(rows) @ fit.cov.degenerate.astype(float) > 0
    return np.where(unknown | ~(out >= 0), np.nan, out)


def _parts(design: BlockDesign, placed: Placed, coef: Floats, y: Floats | float) -> list[Any]:
    """The regression, then the effects that fit best beside it."""
    panel, effects = design.panel, design.effects
    parts = [design.apply(coef, placed.rows.x, placed.rows.z, placed.labels)]
    if effects.rank:
        left = y - design.apply(coef, panel.x, panel.z, design.labels)
        parts.append(effects.dummies_at(placed.cells) @ effects.coefficients(left))
    return parts


def _undetermined(design: BlockDesign, placed: Placed) -> Bools:
    rows = placed.rows
    lost = np.zeros(len(placed.labels), dtype=bool)
    if not design.identified.all():
        # A prediction is determined if a generic move among the equally good fits leaves it alone.
        move = design.generic_move()
        size = abs(design.rows(rows.x, rows.z, placed.labels)) @ np.abs(move)
        lost |= np.abs(sum(_parts(design, placed, move, 0.0))) > LEAK * (size + _floor(design))
    if design.effects.rank:
        lost |= ~design.effects.determined(placed.cells)
    return lost


def _floor(design: BlockDesign) -> float:
    """Effects carry rounding from the fitted rows, where the move has a weighted norm near 1."""
    panel = design.panel
    total = panel.nobs if panel.weights is None else panel.weights.sum()
    return float(1 / np.sqrt(total)) if design.effects.rank else 0.0
