"""Bayes's rule for the blocks of new entities or periods, from their own responses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special

from bigcore._util.notes import Note
from bigcore._util.runtime import single_blas_thread
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import Cells
from bigcore.data import ids
from bigcore.data.messages import count, listing
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import NewRows, new_rows
from bigcore.inference import frames, new_responses
from bigcore.inference.fit import Fit
from bigcore.latent.predictive import Predictive, Residuals

_MOST_RANDOM = 8
# A unit fits no block below the first p-value, or the second over the number of units.
_MISFIT, _ANY_MISFIT = 1e-3, 0.005
_PRIOR_ROWS = 5  # a block's error variance leans on the pooled one by so many rows


@dataclass(frozen=True)
class _Rows:
    y: Floats
    x: Floats
    z: Floats
    weights: Floats
    cells: Cells  # a new unit stands in the place of the first fitted one
    units: Ints


def classify(
    fit: Fit, groups: Ints, data: Any, weights: Any, env: patsy.EvalEnvironment
) -> tuple[pd.DataFrame, list[Note]]:
    """``groups`` joins the fitted entities that pass through the same blocks."""
    _check(fit)
    panel, sample = fit.panel, fit.panel.arrays
    new = new_rows(panel, data, env)
    if not new.has_ids:
        raise PanelDataError(
            f"classify() pools the rows of each entity or period, so the data need "
            f"{panel.entity_name!r} and {panel.time_name!r}."
        )
    y = new_responses.response(panel, data, env)
    weights = new_responses.weights(panel, data, weights)
    live = ~np.isnan(y + new.x.sum(axis=1) + new.z.sum(axis=1)) & (weights > 0)
    live &= np.all([codes != -2 for codes in (new.entity, new.time, *new.groups)], axis=0)
    _check_rows(fit, new, live)
    later = (new.entity >= 0) & (new.time == -1)
    table, unplaced, notes = np.full((len(y), fit.design.n_blocks), np.nan), [], []
    paths, split = _patterns(groups[sample.entity], sample.time, fit), panel.entities.nlevels
    for by_entity, chosen in ((True, live & ~later), (False, live & later)):
        at = np.flatnonzero(chosen)
        if not len(at):
            continue
        columns = new.id_columns[:split] if by_entity else new.id_columns[split:]
        keys = ids.combined_codes([column.codes[at] for column in columns])
        _, first, units = np.unique(keys, return_index=True, return_inverse=True)
        cells = Cells(
            np.zeros(len(at), dtype=np.intp) if by_entity else new.entity[at],
            np.maximum(new.time[at], 0),
            tuple(codes[at] for codes in new.groups),
            None if new.trend is None else new.trend[at],
        )
        rows = _Rows(y[at], new.x[at], new.z[at], weights[at], cells, units)
        if by_entity:
            patterns, prior = paths, np.bincount(groups)
            if (patterns != patterns[:, :1]).any():
                fix = "Its blocks change over time, so pass only the periods that were fitted."
                _refuse(new, chosen & (new.time < 0), "with a new entity in a new period", fix)
        else:
            patterns, prior = np.unique(paths.T, axis=0, return_counts=True)
            patterns = patterns[:, groups]
        with single_blas_thread():
            table[at], pvalues = _posterior(fit, rows, by_entity, patterns, prior)
        poor = at[first[pvalues < min(_MISFIT, _ANY_MISFIT / len(first))]]
        names = [ids.row_label(columns, row) for row in poor]
        if names:
            who = count(len(names), *(("entity", "entities") if by_entity else ("period",)))
            text = (
                f"No block fits {who}: {listing(names)}. The probabilities say only which block "
                "is the least unlike."
            )
            notes.append(Note(text, "BigcoreWarning"))
        unplaced += names
    found = pd.DataFrame(table, new.index, frames.block_index(fit))
    found.attrs["unplaced"] = unplaced
    return found, notes


def _check(fit: Fit) -> None:
    if fit.design.first_stage is not None:
        raise ValueError(
            "classify() needs a likelihood for the response given the terms, and a model with "
            "instruments has none. Add the new rows to the data, and fit again."
        )
    if np.isnan(fit.estimate.params).any() or fit.estimate.df_resid <= 0:
        raise ValueError(
            "classify() needs every block's coefficients and an error variance, and this fit "
            "leaves some undetermined. Use fewer blocks or terms."
        )


def _check_rows(fit: Fit, new: NewRows, live: Bools) -> None:
    absorbed, fresh = fit.panel.arrays.absorbed, live & (new.time == -1)
    keys = ids.combined_codes([np.maximum(column.codes, 0) for column in new.id_columns])
    repeated = pd.Series(np.where(live, keys, -1)).duplicated().to_numpy() & live
    _refuse(new, repeated, "whose entity and period appear twice", "Drop or average the repeats.")
    if absorbed.time or absorbed.has_factors:
        fix = "Neither has an estimated effect. Pass new entities only in fitted periods."
        _refuse(new, fresh & (new.entity == -1), "with a new entity in a new period", fix)
    if absorbed.cce:
        fix = "The cross-section means move with the blocks. Fit again with these rows."
        _refuse(new, fresh, "in a new period under factors='cce'", fix)
    for codes, name in zip(new.groups, absorbed.group_names, strict=True):
        fix = "A new level has no estimated effect: drop such rows, or do not absorb that term."
        _refuse(new, live & (codes == -1), f"with a new level of {name}", fix)
    if new.trend is not None:
        fix = "An entity's trend needs periods that are numbers or dates, as the fit's were."
        _refuse(new, live & np.isnan(new.trend), "whose period has no place in time", fix)


def _refuse(new: NewRows, bad: Bools, what: str, fix: str) -> None:
    if bad.any():
        rows, first = count(int(bad.sum()), "row"), new.labels(int(bad.argmax()))
        raise PanelDataError(f"Cannot classify {rows} {what}, first at {first}. {fix}")


def _patterns(group: Ints, time: Ints, fit: Fit) -> Ints:
    """Each group's block in each period. It keeps its block across a gap."""
    grid = np.full((int(group.max()) + 1, int(time.max()) + 1), np.nan)
    grid[group, time] = fit.design.labels
    return pd.DataFrame(grid.T).ffill().bfill().to_numpy(np.intp).T


def _posterior(
    fit: Fit, rows: _Rows, by_entity: bool, patterns: Ints, prior: Ints
) -> tuple[Floats, Floats]:
    """Each row's probability of each block, and each unit's p-value under its best pattern."""
    design, estimate, sample = fit.design, fit.estimate, fit.design.panel
    effects, width = design.effects, sample.x.shape[1]
    squares = np.bincount(design.labels, estimate.wresid**2) * sample.nobs / estimate.df_resid
    variances = (squares + _PRIOR_ROWS * estimate.scale) / (design.sizes + _PRIOR_ROWS)
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    variances = np.maximum(variances, 1e-24 * np.mean(weights * sample.y**2) + 1e-200)
    terms = width if width <= _MOST_RANDOM else 0
    level = int(bool(sample.absorbed) or not terms)

    def residuals(at: _Rows, resid: Floats, labels: Ints) -> Residuals:
        random = np.hstack([np.ones((len(resid), level)), at.x[:, :terms]])
        own = _own_columns(fit, at.cells, by_entity)
        return Residuals(at.units, own, random, resid, at.weights / variances[labels])

    units = sample.entity if by_entity else sample.time
    fitted = _Rows(sample.y, sample.x, sample.z, weights, effects.cells, units)
    law = Predictive.of(residuals(fitted, estimate.resid, design.labels))
    roots = design.root[: design.n_varying].reshape(design.n_blocks, width, design.root.shape[1])
    doubts = variances[:, None, None] * roots[:, :terms] @ roots[:, :terms].transpose(0, 2, 1)
    if effects.rank:
        left = sample.y - design.apply(estimate.coef, sample.x, sample.z, design.labels)
        rows = replace(rows, y=rows.y - effects.dummies_at(rows.cells) @ effects.coefficients(left))
    place = rows.cells.time if by_entity else rows.cells.entity
    judged = []
    for pattern in patterns:
        labels = pattern[place]
        resid = rows.y - design.apply(estimate.coef, rows.x, rows.z, labels)
        doubt = np.tensordot(
            np.bincount(pattern, minlength=design.n_blocks) / len(pattern), doubts, 1
        )
        judged.append(law.judge(residuals(rows, resid, labels), np.pad(doubt, (level, 0))))
    densities, pvalues = np.stack(judged, axis=1)
    chances = special.softmax(densities + np.log(prior)[:, None], axis=0)
    table = np.zeros((len(place), design.n_blocks))
    for pattern, chance in zip(patterns, chances, strict=True):
        table[np.arange(len(place)), pattern[place]] += chance[rows.units]
    return table, pvalues.max(axis=0)


def _own_columns(fit: Fit, cells: Cells, by_entity: bool) -> Floats:
    """What a unit absorbs by itself, and so what its stand-in's effects cannot disturb."""
    absorbed, factors = fit.design.panel.absorbed, fit.design.effects.factors
    columns: list[Any] = [
        np.ones((len(cells.time), int(absorbed.entity if by_entity else absorbed.time)))
    ]
    if by_entity:
        columns += [] if cells.trend is None else [cells.trend]
        columns += [] if factors is None else [factors[cells.time]]
    elif absorbed.interactive and absorbed.interactive.loadings is not None:
        columns.append(absorbed.interactive.loadings[cells.entity])
    return np.column_stack(columns)
