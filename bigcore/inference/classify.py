"""New entities or periods, checked and handed to Bayes's rule."""

from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import Note
from bigcore._util.runtime import single_blas_thread
from bigcore._util.typing import Bools, Ints
from bigcore.core.effects import Cells
from bigcore.data import ids
from bigcore.data.messages import count, listing
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import NewRows, new_rows
from bigcore.inference import frames, new_responses
from bigcore.inference.fit import Fit
from bigcore.latent.placing import Placer, Rows

# A unit fits no block below the first p-value, or the second over the number of units.
_MISFIT, _ANY_MISFIT = 1e-3, 0.005
_DOUBTFUL = 0.05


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
    if not len(new.index):
        raise PanelDataError(
            "The data have no rows to classify. Check the filters applied to them."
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
        rows = Rows(y[at], new.x[at], new.z[at], weights[at], cells, units)
        if by_entity:
            patterns, prior = paths, np.bincount(groups)
            if (patterns != patterns[:, :1]).any():
                fix = "Its blocks change over time, so pass only the periods that were fitted."
                _refuse(new, chosen & (new.time < 0), "with a new entity in a new period", fix)
        else:
            patterns, prior = np.unique(paths.T, axis=0, return_counts=True)
            patterns = patterns[:, groups]
        with single_blas_thread():
            placer = Placer(fit.estimate, by_entity, patterns, prior)
            table[at], pvalues = placer.place(rows)
            doubt = placer.doubt() if fit.record.search else 0.0
        if doubt > _DOUBTFUL:
            text = (
                f"These probabilities are too sure. About {doubt:.0%} of the fitted rows are in "
                "doubt themselves, and the search gave each to the nearer block, which makes the "
                "blocks look further apart than they are."
            )
            notes.append(Note(text, "BigcoreWarning"))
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
