"""Coefficients that differ by entity: what they need of a model, their notes and predictions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.runtime import single_blas_thread
from bigcore._util.typing import Floats
from bigcore.data.messages import count, listing, show
from bigcore.data.panel import Panel
from bigcore.estimate.by_entity import EntityEstimates, Regressions, with_entity_levels
from bigcore.exceptions import PanelDataError
from bigcore.inference.covariance import CovarianceOptions
from bigcore.inference.fit import Fit
from bigcore.inference.notes import FEW_CLUSTERS
from bigcore.inference.placement import Placed
from bigcore.inference.record import Record
from bigcore.latent import by_entity as latent


def mean_group(panel: Panel, weighting: Any) -> Record:
    if weighting is not None and not (isinstance(weighting, str) and weighting.lower() == "swamy"):
        raise ValueError(f"weighting must be 'swamy' or None; got {weighting!r}.")
    _check(panel, "fit_mean_group")
    with single_blas_thread():
        own = Regressions(panel.arrays)
        notes = _left_out(panel, own)
        if own.used.sum() < 2:
            raise PanelDataError(
                "fit_mean_group() needs two entities with estimates of their own. "
                f"{' '.join(note.text for note in notes)} Move terms to common=, absorb less, or "
                "use fit_random_coefficients()."
            )
        found = own.mean_group(weighting is not None, panel.common_terms)
    if weighting and not found.net:
        text = (
            "The entities' estimates vary less than their own noise implies, in some direction. "
            "So Swamy's spread is their covariance with nothing subtracted, which is too wide."
        )
        notes.append(Note(text))
    return _record(panel, found, notes)


def random_coefficients(panel: Panel, reml: bool) -> Record:
    _check(panel, "fit_random_coefficients")
    with single_blas_thread():
        found = latent.random_coefficients(panel.arrays, reml, panel.terms)
    notes = []
    if not found.converged:
        text = (
            "The likelihood's maximum was not reached, so the spread and the standard errors are "
            "unreliable. The entities may be fitted almost exactly. Move some terms to common=, or "
            "use fit_mean_group()."
        )
        notes.append(Note(text, "ConvergenceWarning"))
    elif found.n_flat == len(found.spread):
        text = "The spread is estimated at zero: the entities differ by no more than noise."
        notes.append(Note(text))
    elif found.n_flat:
        text = (
            f"The spread is estimated at zero in {found.n_flat} of its {len(found.spread)} "
            "directions, so some coefficient is constant or perfectly correlated with others. "
            "This is the maximum, and the estimates stand. Such a term could go in common=."
        )
        notes.append(Note(text))
    return _record(panel, found, notes)


def coefficient_ranges(panel: Panel) -> pd.DataFrame:
    """The range of the entities' own estimates: min, q10, median, q90 and max, by varying term.

    ``n_entities`` counts those that have any. The frame is empty if fewer than two do, and with
    instruments. It takes one pass of least squares, and never refuses.
    """
    sample = panel.arrays
    levels = {"min": 0, "q10": 0.1, "median": 0.5, "q90": 0.9, "max": 1}
    empty = pd.DataFrame(columns=[*levels, "n_entities"], dtype=float)
    if sample.instruments is not None or not 0 < len(panel.terms) < sample.n_periods:
        return empty
    own = Regressions(sample)
    if own.used.sum() < 2:
        return empty
    try:
        table = own.mean_group(False, panel.common_terms).entity_params[own.used]
    except PanelDataError:  # a common term is lost among the entities' own
        return empty
    quantiles = np.quantile(table, list(levels.values()), axis=0).T
    return pd.DataFrame(quantiles, list(panel.terms), list(levels)).assign(n_entities=len(table))


def pooled_fit(panel: Panel, record: Record) -> Fit:
    """One block, with the effects that the entities' estimates have. It places new rows."""
    assert record.by_entity is not None
    if record.by_entity.conditional is None:
        panel = replace(panel, arrays=with_entity_levels(panel.arrays))
    return Fit.of(panel, record)


def predict(pooled: Fit, placed: Placed) -> tuple[Floats, list[Note]]:
    """Each entity's own regression, plus the effects that fit best beside those."""
    found, sample, effects = pooled.record.by_entity, pooled.panel.arrays, pooled.design.effects
    assert found is not None
    rows, width = placed.rows, sample.x.shape[1]
    level = found.entity_params.shape[1] - width
    mean = np.append(np.zeros(level), found.params[:width])
    # The last row serves any entity that has no coefficients of its own.
    table = np.vstack([np.where(found.used[:, None], found.entity_params, mean), mean])

    def explained(x: Floats, z: Floats, entity: Any) -> Floats:
        coef = table[np.maximum(entity, -1)]
        own = np.einsum("ij,ij->i", x, coef[:, level:]) + coef[:, :level].sum(axis=1)
        return np.asarray(own + z @ found.params[width:])

    values, live = explained(rows.x, rows.z, rows.entity) + placed.shift, placed.live
    if rows.has_ids:
        live = live & (rows.entity != -2)
    notes = []
    if effects.rank:
        left = sample.y - explained(sample.x, sample.z, sample.entity)
        values += effects.dummies_at(placed.cells) @ effects.coefficients(left)
        lost = live & ~effects.determined(placed.cells)
        live = live & ~lost
        if lost.any():
            text = (
                f"{lost.sum():,} predictions are NaN, first at {rows.labels(int(lost.argmax()))}, "
                "because they depend on effects that the fitted data do not identify."
            )
            notes.append(Note(text, "IdentificationWarning"))
    others = live & ~np.append(found.used, False)[np.maximum(rows.entity, -1)]
    if others.any():
        text = (
            f"The mean coefficients were used for {count(int(others.sum()), 'row')} of entities "
            f"that are new, unnamed or left out, first at {rows.labels(int(others.argmax()))}."
        )
        notes.append(Note(text, "BigcoreWarning"))
    return np.where(live, values, np.nan), notes


def _check(panel: Panel, method: str) -> None:
    sample = panel.arrays
    if sample.instruments is not None:
        raise ValueError(
            f"{method}() does not take instruments: it rests on each entity's least squares, which "
            "an endogenous term biases. Use fit(structure='groups'), which does take them."
        )
    if sample.absorbed.interactive:
        raise ValueError(
            f"{method}() does not estimate interactive fixed effects, whose least squares needs "
            "coefficients that entities share. Use factors='cce', which lets every entity differ."
        )
    if not panel.terms and (sample.absorbed.entity or method == "fit_mean_group"):
        raise PanelDataError(
            f"{method}() needs a term whose coefficient can differ by entity, and the effects "
            "absorb the intercept. Add a regressor, or leave out the effects."
        )
    if sample.n_entities < 2:
        raise PanelDataError(
            f"{method}() needs at least two entities, and {show(panel.entity_name)} has one value."
        )


def _left_out(panel: Panel, own: Regressions) -> list[Note]:
    faults = {"too few rows for their own coefficients and an error variance": own.short}
    first = np.where(own.short | own.used, -1, own.flat.argmax(axis=1))
    for j, term in enumerate(panel.terms):
        faults[f"no variation in {show(term)} apart from the other terms and effects"] = first == j
    return [
        Note(
            f"Left out, with {cause}: {count(int(which.sum()), 'entity', 'entities')} "
            f"({listing(panel.entities[which])}).",
            "IdentificationWarning",
        )
        for cause, which in faults.items()
        if which.any()
    ]


def _record(panel: Panel, found: EntityEstimates, notes: list[Note]) -> Record:
    sample, size = panel.arrays, int(found.used.sum())
    if size < FEW_CLUSTERS:
        text = (
            f"The standard errors rest on the spread of only {size} entities, so normal tests and "
            "intervals are too optimistic."
        )
        notes.append(Note(text, "FewClustersWarning"))
    if panel.lagged_outcomes:
        text = (
            f"{panel.lagged_outcomes[0]} is made from the outcome's past, so the mean coefficients "
            f"have a bias of order 1/T, here with about {sample.nobs / sample.n_entities:.0f} "
            "periods per entity. More entities do not reduce it."
        )
        notes.append(Note(text))
    labels = np.zeros(sample.nobs, dtype=np.intp)
    return Record(labels, CovarianceOptions(), by_entity=found, notes=tuple(notes))
