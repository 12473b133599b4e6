"""Rows to predict, coded as the fit's rows were."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.typing import Floats, Ints
from bigcore.data import arrays, frames, ids, month_ends
from bigcore.data.messages import count, listing, show
from bigcore.data.panel import Panel
from bigcore.exceptions import PanelDataError
from bigcore.formula.rebuild import rebuild


@dataclass(frozen=True)
class NewRows:
    """One entry per input row. Codes are -1 for an unseen label and -2 for a missing one."""

    x: Floats  # a row of NaN where any input is missing
    z: Floats
    entity: Ints
    time: Ints
    previous_time: Ints  # the latest fitted period at or before the row's, or -1
    has_ids: bool  # whether both the entity and the period were found; codes are -2 if not
    index: pd.Index
    id_columns: list[ids.IdColumn]
    groups: tuple[Ints, ...] = ()  # the level of each absorbed term
    # The place on the axis of `Absorbed.trend`, if there is one. NaN for a period with no place.
    trend: Floats | None = None
    frame: pd.DataFrame | None = None  # None for the fitted rows

    def labels(self, row: int) -> str:
        """The row in the user's words, for error messages."""
        if not self.id_columns:
            return f"index {show(self.index[row])}"
        return ids.cell(self.id_columns, row)


def new_rows(panel: Panel, data: Any, eval_env: patsy.EvalEnvironment | None = None) -> NewRows:
    """Code ``data`` with the fit's transforms and levels. The response need not be there.

    ``eval_env`` supplies the caller's functions to a panel that was loaded from a file.
    """
    frame = _as_frame(panel, data)
    units = _id_columns(panel, frame, panel.entities, 0)
    dates = month_ends.like(panel.periods, _id_columns(panel, frame, panel.periods, 1))
    if panel.formula is None:
        x, z = (_columns(frame, part) for part in (panel.terms, panel.common_terms))
    else:
        x, z = rebuild(panel, eval_env).matrices(frame, units, dates)
    gaps = np.isnan(x).any(axis=1) | np.isnan(z).any(axis=1)
    x[gaps], z[gaps] = np.nan, np.nan
    absent = np.full(len(frame), -2)
    entity = ids.find(panel.entities, units) if units else absent
    time = ids.find(panel.periods, dates) if dates else absent
    trend = None
    if panel.arrays.absorbed.trend is not None:
        trend = panel.calendar.place(dates) if dates else np.full(len(frame), np.nan)
    rows = NewRows(
        x=x,
        z=z,
        entity=entity,
        time=time,
        previous_time=panel.calendar.latest(dates, time),
        has_ids=bool(units and dates),
        index=frame.index,
        id_columns=units + dates,
        groups=tuple(_group(frame, levels, units + dates) for levels in panel.group_levels),
        trend=trend,
        frame=frame,
    )
    for name, values in zip(panel.terms + panel.common_terms, [*x.T, *z.T], strict=True):
        infinite = np.flatnonzero(np.isinf(values))
        if len(infinite):
            raise PanelDataError(
                f"{show(name)} is infinite in {count(len(infinite), 'new row')}, first at "
                f"{rows.labels(infinite[0])}. Drop those rows, or set them to NaN."
            )
    return rows


def offered_ids(panel: Panel) -> list[ids.IdColumn]:
    """The ids of the rows that the model was given, dropped ones included."""
    frame, rows = panel.source.frame, panel.source.sample
    found = _id_columns(panel, frame, panel.entities, 0) + _id_columns(
        panel, frame, panel.periods, 1
    )
    return [column.at(rows) for column in found]


def input_entities(panel: Panel) -> set[Hashable]:
    """The entity labels in the model's input, inside ``subset`` or not."""
    columns = _id_columns(panel, panel.source.frame, panel.entities, 0)
    return set(columns[0].labels.tolist()) if len(columns) == 1 else set()


def _as_frame(panel: Panel, data: Any) -> pd.DataFrame:
    data = frames.to_pandas(data)
    names = list(panel.source.columns)
    if isinstance(data, pd.Series) and not (panel.formula is None and len(names) == 1):
        data = data.to_frame() if data.name in names else data.to_dict()
    if isinstance(data, dict) and not any(map(pd.api.types.is_list_like, data.values())):
        data = {name: [value] for name, value in data.items()}
    if panel.formula is not None:
        return frames.as_frame(data)
    table = arrays.as_table(data, "data")
    if not table.columns.equals(pd.RangeIndex(table.shape[1])):
        return table.rename(columns=str)
    if np.ndim(data) == 1 and len(names) > 1:
        table = table.T
    for layout in (names, [*panel.terms, *panel.common_terms]):
        if table.shape[1] == len(layout):
            return table.set_axis(layout, axis=1)
    raise PanelDataError(
        f"The new rows have {count(table.shape[1], 'column')}, but the model has {len(names)}: "
        f"{listing(names)}. Give them in that order, or as a frame with those names."
    )


def _columns(frame: pd.DataFrame, names: tuple[str, ...]) -> Floats:
    columns = [arrays.numbers(frames.lookup(frame, name, "a term of the model")) for name in names]
    return arrays.stack(columns, np.arange(len(frame)))


def _id_columns(
    panel: Panel, frame: pd.DataFrame, labels: pd.Index, position: int
) -> list[ids.IdColumn]:
    known = frames.names_of(frame)
    names: list[Hashable] = list(labels.names)
    if all(name in known for name in names):
        return [ids.IdColumn.of(frames.lookup(frame, name, "an id")) for name in names]
    index = frame.index
    fitted = {*panel.entities.names, *panel.periods.names}
    if index.nlevels != 2 or len(names) != 1 or index.names[position] in fitted:
        return []
    # A level with another name is some other variable, unless the fit went by position too.
    if index.names[position] is None or panel.source.id_levels or panel.formula is None:
        return [ids.IdColumn.of(frames.level(index, position).rename(names[0]))]
    return []


def _group(frame: pd.DataFrame, levels: pd.Index, known: list[ids.IdColumn]) -> Ints:
    found = {column.name: column for column in known}
    columns = [
        found.get(name) or ids.IdColumn.of(frames.lookup(frame, name, "named in absorb="))
        for name in levels.names
    ]
    return ids.find(levels, columns)
