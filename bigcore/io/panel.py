"""A panel as plain data: dicts with text keys, lists, scalars and non-object arrays."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore.core.absorbed import Absorbed
from bigcore.core.sample import Sample
from bigcore.data.panel import Panel, Source
from bigcore.exceptions import PanelDataError
from bigcore.io import codec
from bigcore.io.codec import State

# Columns outside the model are kept for clustering, unless they would dwarf the file.
_MAX_SPARE_VALUES = 10_000_000
_ARRAYS = ("y", "x", "z", "entity", "time")
_SCALARS = ("endog_name", "entity_name", "time_name", "n_input", "n_dropped", "formula", "common")


def panel_to_state(panel: Panel) -> State:
    return {
        **{name: getattr(panel.arrays, name) for name in _ARRAYS},
        **{name: getattr(panel, name) for name in _SCALARS},
        "entity_effects": panel.arrays.absorbed.entity,
        "time_effects": panel.arrays.absorbed.time,
        "terms": list(panel.terms),
        "common_terms": list(panel.common_terms),
        "entities": codec.dump_index(panel.entities),
        "periods": codec.dump_index(panel.periods),
        "rows": panel.rows,
        "notes": [[note.text, note.warning] for note in panel.notes],
        "source": _dump_source(panel.source),
    }


def panel_from_state(state: State) -> Panel:
    entities, periods = codec.load_index(state["entities"]), codec.load_index(state["periods"])
    y, x, z, entity, time = (np.asarray(state[name]) for name in _ARRAYS)
    effects = (bool(state["entity_effects"]), bool(state["time_effects"]))
    source = _load_source(state["source"])
    rows = np.asarray(state["rows"])
    return Panel(
        arrays=Sample(y, x, z, entity, time, len(entities), len(periods), Absorbed(*effects)),
        terms=tuple(state["terms"]),
        common_terms=tuple(state["common_terms"]),
        entities=entities,
        periods=periods,
        index=source.frame.index[rows],
        rows=rows,
        notes=tuple(Note(*note) for note in state["notes"]),
        source=source,
        **{name: state[name] for name in _SCALARS},
    )


def _dump_source(source: Source) -> State:
    frame = source.frame
    columns = []
    for name, values in frame.items():
        if name in source.columns or frame.size <= _MAX_SPARE_VALUES:
            # The model's own columns have been checked, so only a spare one can fail.
            with suppress(codec.NotPlainError, PanelDataError):
                columns.append([codec.dump_value(name, or_text=True), codec.dump_column(values)])
    variables, unsaved = [], list(source.unsaved)
    for name, value in source.variables.items():
        try:
            variables.append([name, codec.dump_value(value)])
        except codec.NotPlainError:
            unsaved.append(name)
    return {
        "index": codec.dump_index(frame.index),
        "frame": columns,
        "sample": None if len(source.sample) == len(frame) else source.sample,
        "columns": [codec.dump_value(name, or_text=True) for name in source.columns],
        "variables": variables,
        "unsaved": unsaved,
        "id_levels": source.id_levels,
    }


def _load_source(state: State) -> Source:
    index = codec.load_index(state["index"])
    columns = {j: codec.load_column(column) for j, (_, column) in enumerate(state["frame"])}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(index))).set_axis(index)
    names = [codec.load_value(name) for name, _ in state["frame"]]
    return Source(
        frame=frame.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1),
        sample=np.arange(len(index)) if state["sample"] is None else np.asarray(state["sample"]),
        columns=tuple(map(codec.load_value, state["columns"])),
        variables={name: codec.load_value(value) for name, value in state["variables"]},
        unsaved=tuple(state["unsaved"]),
        id_levels=state["id_levels"],
    )
