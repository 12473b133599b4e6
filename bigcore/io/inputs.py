"""Which parts of the user's input go into a file."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigcore.data import frames
from bigcore.data.panel import Panel, Source
from bigcore.formula import lookups
from bigcore.formula.formulas import Names
from bigcore.formula.new_rows import input_entities
from bigcore.io import codec
from bigcore.io.codec import State

# Columns outside the model are kept for clustering, unless they would dwarf the file.
_MAX_SPARE_VALUES = 10_000_000


def savable(source: Source) -> Source:
    """``source`` without the spare columns and the caller's objects that would not load again."""
    frame = source.frame
    spare = frame.size <= _MAX_SPARE_VALUES
    kept = [
        name in source.columns or (spare and _loads(values, codec.dump_column, codec.load_column))
        for name, values in frame.items()
    ]
    variables = {
        name: value
        for name, value in source.variables.items()
        if _loads(value, codec.dump_value, codec.load_value)
    }
    unsaved = (*source.unsaved, *(name for name in source.variables if name not in variables))
    return replace(source, frame=frame.iloc[:, kept], variables=variables, unsaved=unsaved)


def _loads(value: Any, dump: Callable[[Any], Any], load: Callable[[Any], Any]) -> bool:
    try:
        load(dump(value))
    except MemoryError:
        raise
    except Exception:  # a column may hold objects of any class, which may raise anything
        return False
    return True


def dump_frame(frame: pd.DataFrame) -> State:
    columns = [[codec.dump_value(n, or_text=True), codec.dump_column(v)] for n, v in frame.items()]
    return {"index": codec.dump_index(frame.index), "columns": columns}


def load_frame(state: State) -> pd.DataFrame:
    index = codec.load_index(state["index"])
    columns = {j: codec.load_column(column) for j, (_, column) in enumerate(state["columns"])}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(index))).set_axis(index)
    names = [codec.load_value(name) for name, _ in state["columns"]]
    return frame.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1)


def trimmed(panel: Panel, clusters: Iterable[Hashable]) -> Panel:
    """The panel with no row, column, category or lookup entry that the fit did not use."""
    source = panel.source
    rows, timeline = panel.rows, source.timeline
    if timeline is not None:
        timeline = timeline.around(np.searchsorted(source.sample, rows)).without_unused_labels()
        rows = np.sort(timeline.rows)
        timeline = replace(
            timeline,
            rows=np.searchsorted(rows, timeline.rows),
            entities=_used_categories(timeline.entities),
            calendar=replace(timeline.calendar, labels=_used_categories(timeline.calendar.labels)),
        )
    used = np.searchsorted(rows, panel.rows)
    wanted = {*source.columns, panel.endog_name, panel.weights_name, *clusters}
    if panel.formula is not None:  # classify() computes the response of new rows
        wanted |= set(Names.of(panel.endog_name).values)
    for labels in (panel.entities, panel.periods, *panel.group_levels):
        wanted |= set(labels.names)
    frame = source.frame.iloc[rows, [name in wanted for name in source.frame.columns]].copy()
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            frame.isetitem(j, frame.iloc[:, j].array.remove_unused_categories())
    frame.index = _used_categories(frame.index)
    excluded = input_entities(panel) - set(panel.entities.tolist())
    panel = replace(
        panel,
        entities=_used_categories(panel.entities),
        periods=_used_categories(panel.periods),
        group_levels=tuple(map(_used_categories, panel.group_levels)),
        rows=used,
        source=replace(source, frame=frame, sample=used, timeline=timeline, trimmed=True),
    )
    variables = lookups.used_variables(panel, excluded)
    return replace(panel, source=replace(panel.source, variables=variables))


def _used_categories(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        parts = [_used_categories(pd.Index(frames.level(index, j))) for j in range(index.nlevels)]
        return pd.MultiIndex.from_arrays(parts, names=index.names)
    return index.remove_unused_categories() if isinstance(index, pd.CategoricalIndex) else index
