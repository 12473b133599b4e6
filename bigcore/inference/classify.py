"""New entities or periods, checked and handed to Bayes's rule."""

from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.notes import Note
from bigcore._util.runtime import single_blas_thread
from bigcore._util.typing import Ints
from bigcore.core.effects import Cells
from bigcore.data import ids
from bigcore.data.messages import count, listing
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import new_rows
from bigcore.inference import frames, new_responses
from bigcore.inference.fit import Fit
from bigcore.inference.placement import Screen
from bigcore.latent.placing import Placer

# A unit fits no block below the first p-value, or the second over the number of units.
_MISFIT, _ANY_MISFIT = 1e-3, 0.005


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
    weights, screen = new_responses.weights(panel, new, weights), Screen(fit, new, "classify")
    screen.live &= ~np.isnan(y) & (weights > 0) & (new.entity != -2) & (new.time != -2)
    paths, split = _patterns(groups[sample.entity], sample.time, fit), panel.entities.nlevels
    _check_rows(screen, bool((paths != paths[:, :1]).any()))
    later = (new.entity >= 0) & (new.time == -1)
    table, unplaced, notes = np.full((len(y), fit.design.n_blocks), np.nan), [], []
    for by_entity in (True, False):
        at = np.flatnonzero(screen.live & (later != by_entity))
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
        if by_entity:
            patterns, prior = paths, np.bincount(groups)
        else:
            patterns, prior = np.unique(paths.T, axis=0, return_counts=True)
            patterns = patterns[:, groups]
        with single_blas_thread():
            placer = Placer(fit.estimate, by_entity, patterns, prior)
            trusted = fit.record.search is None or placer.allow_for_search()
            rows = placer.rows(y[at], new.x[at], new.z[at], weights[at], cells, units)
            table[at], pvalues = placer.place(rows)
        if not trusted:
            text = (
                "These probabilities may be too sure. Many of the fitted rows are in doubt "
                "themselves, so the fitted blocks may not be the real ones: see posterior()."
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


def _check_rows(screen: Screen, switching: bool) -> None:
    new, absorbed, live = screen.rows, screen.fit.panel.arrays.absorbed, screen.live
    keys = ids.combined_codes([np.maximum(column.codes, 0) for column in new.id_columns])
    twice = pd.Series(np.where(live, keys, -1)).duplicated().to_numpy() & live
    screen.forbid(twice, "whose entity and period appear twice", "Drop or average the repeats.")
    fresh = new.time == -1
    both, what = fresh & (new.entity == -1), "with a new entity in a new period"
    if absorbed.time or absorbed.has_factors:
        fix = "Neither has an estimated effect. Pass new entities only in fitted periods."
        screen.refuse(both, what, fix)
    if switching:
        fix = "Its blocks change over time, so pass only the periods that were fitted."
        screen.refuse(both, what, fix)
    if absorbed.cce:
        fix = "The cross-section means move with the blocks. Fit again with these rows."
        screen.refuse(fresh, "in a new period under factors='cce'", fix)
    screen.check_levels()


def _patterns(group: Ints, time: Ints, fit: Fit) -> Ints:
    """Each group's block in each period. It keeps its block across a gap."""
    grid = np.full((int(group.max()) + 1, int(time.max()) + 1), np.nan)
    grid[group, time] = fit.design.labels
    return pd.DataFrame(grid.T).ffill().bfill().to_numpy(np.intp).T
