"""Predictions for new rows: which block each is in, and whether the fit determines it."""

from typing import Any

import numpy as np
from scipy import sparse

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data.messages import count
from bigcore.data.panel import Panel
from bigcore.estimate.design import LEAK, BlockDesign
from bigcore.estimate.least_squares import Estimate
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import NewRows

_UNSEEN, _MISSING = -1, -2


def fitted_rows(panel: Panel) -> NewRows:
    own = panel.arrays
    return NewRows(own.x, own.z, own.entity, own.time, own.time, True, panel.index, [])


def predict(
    estimate: Estimate, rows: NewRows, block: int | None, carry_forward: bool
) -> tuple[Floats, list[Note]]:
    """``block`` is coded from 0. A row with a missing input is NaN, and never an error."""
    design, panel = estimate.design, estimate.design.panel
    if block is None and design.n_blocks == 1 and not rows.has_ids:
        block = 0
    if not rows.has_ids and (block is None or design.effects.rank):
        reason = "its fixed effects" if design.effects.rank else "its block, or else pass block="
        raise PanelDataError(
            f"The data need the entity and time columns to give each row {reason}."
        )
    live = ~np.isnan(rows.x.sum(axis=1) + rows.z.sum(axis=1))
    if block is None or panel.absorbed.entity:
        live &= rows.entity != _MISSING
    if block is None or panel.absorbed.time:
        live &= rows.time != _MISSING
    for present, codes, kind in (
        (panel.absorbed.entity, rows.entity, "entity"),
        (panel.absorbed.time, rows.time, "period"),
    ):
        if present:
            fix = f"A new {kind} has no estimated effect: drop such rows, or fit without effects."
            _refuse(rows, live & (codes == _UNSEEN), f"with a new {kind}", fix)
    if block is None:
        labels = _blocks(design, rows, live, carry_forward)
    else:
        labels = np.full(len(live), block)
    values = sum(_terms(design, rows, labels, estimate.coef, panel.y))
    lost = live & _undetermined(design, rows, labels)
    notes = []
    if lost.any():
        text = (
            f"{lost.sum():,} predictions are NaN, first at {rows.labels(int(lost.argmax()))}, "
            "because they depend on coefficients or effects that the fitted data do not identify."
        )
        notes.append(Note(text, "IdentificationWarning"))
    return np.where(live & ~lost, values, np.nan), notes


def _blocks(design: BlockDesign, rows: NewRows, live: Bools, carry_forward: bool) -> Ints:
    """The block of each row's own cell, or else of its entity's latest earlier cell."""
    panel = design.panel
    cells = panel.entity.astype(np.int64) * panel.n_periods + panel.time
    order = np.argsort(cells)
    time = rows.previous_time if carry_forward else rows.time
    wanted = rows.entity.astype(np.int64) * panel.n_periods + time
    source = order[np.maximum(np.searchsorted(cells[order], wanted, side="right") - 1, 0)]
    found = (time >= 0) & (panel.entity[source] == rows.entity)
    found &= panel.time[source] <= time if carry_forward else panel.time[source] == time
    fix = "Name their block with block=."
    _refuse(rows, live & (rows.entity == _UNSEEN), "with an entity that the fit did not see", fix)
    if carry_forward:
        _refuse(rows, live & ~found, "before the entity's first fitted period", fix)
    fix = "Name their block with block=, or use each entity's latest with carry_forward=True."
    _refuse(rows, live & ~found, "in a period that the fit did not see for the entity", fix)
    return design.labels[source]


def _terms(
    design: BlockDesign, rows: NewRows, labels: Ints, coef: Floats, y: Floats | float
) -> list[Any]:
    """The parts of each prediction: the regression, then each effect."""
    panel = design.panel
    parts = [design.apply(coef, rows.x, rows.z, labels)]
    by_entity, by_time = design.effects.solve(
        y - design.apply(coef, panel.x, panel.z, design.labels)
    )
    if panel.absorbed.entity:
        parts.append(by_entity[np.maximum(rows.entity, 0)])
    if panel.absorbed.time:
        parts.append(by_time[np.maximum(rows.time, 0)])
    return parts


def _undetermined(design: BlockDesign, rows: NewRows, labels: Ints) -> Bools:
    panel = design.panel
    lost = np.zeros(len(labels), dtype=bool)
    if not design.identified.all():
        # A prediction is determined if a generic move among the equally good fits leaves it alone.
        move = design.null @ np.random.default_rng(0).uniform(1, 2, design.null.shape[1])
        move = np.where(design.identified, 0.0, move / design.units)
        parts = _terms(design, rows, labels, move, 0.0)
        size = design.apply(np.abs(move), np.abs(rows.x), np.abs(rows.z), labels)
        # Effects carry rounding from the fitted rows, where the move is of order 1 / sqrt(n).
        floor = 1 / np.sqrt(panel.nobs) if design.effects.rank else 0.0
        lost |= np.abs(sum(parts)) > LEAK * (size + floor)
    total = panel.n_entities + panel.n_periods
    if panel.absorbed.entity and panel.absorbed.time and design.effects.rank < total - 1:
        from scipy.sparse.csgraph import connected_components

        # Effects cannot be compared between sets of entities that share no period.
        edges = (panel.entity, panel.time + panel.n_entities)
        graph = sparse.csr_matrix((np.ones(panel.nobs), edges), shape=(total, total))
        component = connected_components(graph, directed=False)[1]
        lost |= component[np.maximum(rows.entity, 0)] != component[rows.time + panel.n_entities]
    return lost


def _refuse(rows: NewRows, bad: Bools, what: str, fix: str) -> None:
    if bad.any():
        refused = count(int(bad.sum()), "row")
        raise PanelDataError(
            f"Cannot predict {refused} {what}, first at {rows.labels(int(bad.argmax()))}. {fix}"
        )
