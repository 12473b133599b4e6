"""Coefficients that differ by entity: what they need of a model, their notes and predictions."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.runtime import single_blas_thread
from bigcore._util.typing import Floats
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from bigcore.data.messages import count, listing, show
from bigcore.data.panel import Panel
from bigcore.estimate.by_entity import (
    EntityEstimates,
    Regressions,
    confined,
    own_columns,
    own_part,
    with_entity_levels,
)
from bigcore.exceptions import PanelDataError
from bigcore.inference.covariance import CovarianceOptions
from bigcore.inference.dependence import serial_test
from bigcore.inference.fit import Fit
from bigcore.inference.notes import FEW_CLUSTERS
from bigcore.inference.placement import Placed
from bigcore.inference.record import Record
from bigcore.latent import by_entity as latent


def mean_group(panel: Panel, weighting: Any) -> Record:
    if weighting is not None and not (isinstance(weighting, str) and weighting.lower() == "swamy"):
        raise ValueError(f"weighting must be 'swamy' or None; got {weighting!r}.")
    check(panel, "fit_mean_group")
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
    if (single := confined(panel.arrays.z, panel.arrays.entity)).any():
        blind = len(panel.terms) + np.flatnonzero(single)
        found.cov[blind] = found.cov[:, blind] = np.nan
        names = listing(list(compress(panel.common_terms, single)))
        notes.append(
            Note(f"No standard error for {names}: one entity decides it.", "FewClustersWarning")
        )
    if weighting and not found.net:
        text = (
            "The entities' estimates vary less than their own noise implies, in some direction. "
            "So Swamy's spread is their covariance with nothing subtracted, which is too wide."
        )
        notes.append(Note(text))
    return _record(panel, found, notes)


def random_coefficients(panel: Panel, reml: bool, cov_type: Any = "nonrobust") -> Record:
    if not (isinstance(cov_type, str) and cov_type.lower() in ("nonrobust", "cluster")):
        raise ValueError(
            "Random coefficients tie an entity's rows together, so cov_type must be 'nonrobust' "
            f"or 'cluster', which clusters by entity; got {cov_type!r}."
        )
    robust = cov_type.lower() == "cluster"
    check(panel, "fit_random_coefficients")
    if robust and (single := confined(panel.arrays.z, panel.arrays.entity)).any():
        raise PanelDataError(
            f"{show(panel.common_terms[single.argmax()])} is zero outside one entity, so "
            "clustering cannot measure its error. Absorb it, or leave out cov_type=."
        )
    with single_blas_thread():
        found = latent.random_coefficients(panel.arrays, reml, panel.terms, robust)
        notes = _serial_notes(panel.arrays, found, robust)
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
    record = _record(panel, found, notes)
    clusters = CovarianceOptions("cluster", False, (panel.arrays.entity,), (panel.entity_name,))
    return replace(record, covariance=clusters) if robust else record


def _serial_notes(sample: Sample, found: EntityEstimates, robust: bool) -> list[Note]:
    """The test removes each entity's own regression, so a true spread cannot set it off."""
    effects = Effects(sample)
    resid = effects.remove(sample.y - found.explained(sample.x, sample.z, sample.entity))
    columns = np.hstack([own_columns(sample), sample.x])
    own = Effects(own_part(with_entity_levels(sample)), effects.factors, columns)
    outcome, correlation = serial_test(sample, own.remove(resid), own)
    if not (outcome.pvalue < 0.01 and abs(correlation) > 0.1):
        return []
    text = (
        f"Warning: the errors are serially correlated ({correlation:.2f} from one period to the "
        "next), and this model takes them as independent. So its spread can be far off, or all "
        "noise: report that of model.heterogeneity()."
    )
    return [Note(text if robust else f"{text} For the means, pass cov_type='cluster'.")]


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
    rows, live = placed.rows, placed.live
    values = found.explained(rows.x, rows.z, rows.entity) + placed.shift
    if rows.has_ids:
        live = live & (rows.entity != -2)
    notes = []
    if effects.rank:
        left = sample.y - found.explained(sample.x, sample.z, sample.entity)
        if not found.used.all():  # the mean slopes' misfit must not pass into shared effects
            own = Regressions(sample)
            left -= (own.net(left) - own.solve(left)[1]) * ~found.used[sample.entity]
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


def check(panel: Panel, method: str) -> None:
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
    if not panel.terms and (sample.absorbed.entity or method != "fit_random_coefficients"):
        raise PanelDataError(
            f"{method}() needs a term whose coefficient can differ by entity, and the effects "
            "absorb the intercept. Add a regressor, or leave out the effects."
        )
    if sample.n_entities < 2:
        raise PanelDataError(
            f"{method}() needs at least two entities, and {show(panel.entity_name)} has one value."
        )
    if sample.absorbed.cce and sample.n_entities < 3:
        raise PanelDataError(
            f"{method}() needs at least three entities under factors='cce'. Two mirror each other "
            "about their mean, and so get the same estimates. Leave out factors=."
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
