"""Labels and columns as plain data that any pandas version can read back."""

import datetime
import decimal
import importlib
import re
import uuid
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from bigcore.data import frames
from bigcore.formula.imported import Imported

State = dict[str, Any]

# A saved formula may use only these. They are imported when it is run, never on loading.
_LIBRARIES = ("numpy", "pandas", "scipy", "math", "patsy", "statsmodels")
_SURROGATE = re.compile("[\ud800-\udfff]")
_FROM_TEXT: dict[str, Any] = {
    "float": float,
    "int": lambda text: int(text, 16),
    "datetime": datetime.datetime.fromisoformat,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
    "bytes": bytes.fromhex,
    "timedelta": pd.Timedelta,  # format 1
}
# Saved by name and text. A subclass comes back as its base.
_AS_TEXT: dict[str, tuple[type, Any]] = {
    "datetime": (datetime.datetime, datetime.datetime.isoformat),
    "date": (datetime.date, datetime.date.isoformat),
    "time": (datetime.time, datetime.time.isoformat),
    "decimal": (decimal.Decimal, decimal.Decimal.__str__),
    "uuid": (uuid.UUID, uuid.UUID.__str__),
    "bytes": (bytes, bytes.hex),
}


class NotPlainError(TypeError):
    """The object has no plain form."""


def dump_value(value: Any, *, or_text: bool = False) -> Any:
    """A JSON value, or a dict with a ``type``. ``or_text`` turns anything else into its text."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, int):
        # JSON readers refuse very long decimals.
        return int(value) if value.bit_length() <= 1024 else {"type": "int", "text": hex(value)}
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else {"type": "float", "text": repr(float(value))}
    for kind in (tuple, list, set):
        if isinstance(value, kind):
            return {"type": kind.__name__, "items": [dump_value(v, or_text=or_text) for v in value]}
    if isinstance(value, dict):
        return {"type": "dict", "items": [dump_value(v, or_text=or_text) for v in value.items()]}
    if isinstance(value, datetime.datetime | pd.Timedelta | pd.Period | pd.Interval):
        column = pd.Series([value])
        if column.dtype != object:
            return {"type": "scalar", "values": dump_column(column)}
    if isinstance(value, datetime.timedelta):
        return {"type": "duration", "parts": [value.days, value.seconds, value.microseconds]}
    for name, (base, to_text) in _AS_TEXT.items():
        if isinstance(value, base):
            return {"type": name, "text": to_text(value)}
    if or_text:
        return str(value)
    return _dump_object(value)


def _dump_object(value: Any) -> State:
    if isinstance(value, np.ndarray):
        flat = dump_column(pd.Series(value.ravel()))
        return {"type": "array", "values": flat, "shape": list(value.shape)}
    if isinstance(value, pd.Series):
        return {"type": "series", "values": dump_column(value), "index": dump_index(value.index)}
    if isinstance(value, Imported):
        return {"type": "import", "module": value.module, "name": value.name}
    if isinstance(value, ModuleType) and value.__name__.partition(".")[0] in _LIBRARIES:
        return {"type": "import", "module": value.__name__, "name": None}
    name = getattr(value, "__name__", None)
    for module in ("numpy", "math", "pandas", "patsy.builtins"):
        if isinstance(name, str) and vars(importlib.import_module(module)).get(name) is value:
            return {"type": "import", "module": module, "name": name}
    raise NotPlainError(type(value).__name__)


def load_value(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    kind = state["type"]
    if kind in _FROM_TEXT:
        return _FROM_TEXT[kind](state["text"])
    if kind == "import":
        if state["module"].partition(".")[0] not in _LIBRARIES or "__" in state["module"]:
            raise ValueError(f"unexpected module {state['module']!r}")
        return Imported(state["module"], state["name"])
    if kind == "duration":
        return datetime.timedelta(*state["parts"])
    if kind == "scalar":
        return load_column(state["values"]).iloc[0]
    if kind == "array":
        return load_column(state["values"]).to_numpy().reshape(state["shape"])
    if kind == "series":
        return load_column(state["values"]).set_axis(load_index(state["index"]))
    container = {"tuple": tuple, "list": list, "set": set, "dict": dict}[kind]
    return container(map(load_value, state["items"]))


def dump_column(values: pd.Series) -> State:
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype | pd.SparseDtype):
        return dump_column(frames.plain(values))
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "type": "category",
            "codes": values.cat.codes.to_numpy(),
            "categories": dump_index(dtype.categories),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.PeriodDtype):
        return {"type": "period", "ordinals": values.array.asi8, "freq": values.array.freqstr}
    if isinstance(dtype, pd.IntervalDtype):
        ends = [dump_column(pd.Series(end)) for end in (values.array.left, values.array.right)]
        return {"type": "interval", "ends": ends, "closed": values.array.closed}
    if dtype.kind in "mM":
        zone = getattr(dtype, "tz", None)
        instants = (values if zone is None else values.dt.tz_convert(None)).to_numpy()
        ticks, unit = instants.view(np.int64), str(instants.dtype)
        return {"type": "ticks", "ticks": ticks, "unit": unit, "zone": _zone_name(zone)}
    if isinstance(dtype, np.dtype) and dtype.kind in "iufbc":
        return {"type": "numbers", "values": values.to_numpy()}
    if dtype.kind in "iufb":
        filled = values.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return {"type": "nullable", "values": filled, "missing": values.isna().to_numpy()}
    try:
        codes, labels = pd.factorize(values)
    except TypeError as error:
        raise NotPlainError(str(error)) from error
    distinct = [dump_value(label, or_text=True) for label in labels.tolist()]
    return {"type": "labels", "codes": codes, "labels": distinct}


def _zone_name(zone: Any) -> str | None:
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None and "zoneinfo/" in getattr(zone, "_filename", ""):  # dateutil
        name = zone._filename.rpartition("zoneinfo/")[2]
    if name is None and (offset := zone.utcoffset(None)):
        name = str(datetime.timezone(offset))
    return str(name or "UTC")


def load_column(state: State) -> pd.Series:
    kind = state["type"]
    if kind == "numbers":
        return pd.Series(state["values"])
    if kind == "nullable":
        return pd.Series(pd.array(np.array(state["values"]))).mask(state["missing"])
    if kind == "category":
        categories = load_index(state["categories"])
        return pd.Series(pd.Categorical.from_codes(state["codes"], categories, state["ordered"]))
    if kind == "period":
        return pd.Series(pd.PeriodIndex.from_ordinals(state["ordinals"], freq=state["freq"]))
    if kind == "interval":
        left, right = map(load_column, state["ends"])
        return pd.Series(pd.IntervalIndex.from_arrays(left, right, closed=state["closed"]))
    if kind == "ticks":
        values = pd.Series(np.asarray(state["ticks"], dtype=np.int64).view(state["unit"]))
        zone = state["zone"]
        return values if zone is None else values.dt.tz_localize("UTC").dt.tz_convert(zone)
    if kind != "labels":
        raise ValueError(f"unknown column type {kind!r}")
    labels = [load_value(label) for label in state["labels"]]
    # Text takes the default type of the pandas that reads it, which may not hold a surrogate.
    is_text = all(isinstance(label, str) and not _SURROGATE.search(label) for label in labels)
    distinct = pd.Series([*labels, np.nan], dtype=None if is_text and labels else object)
    return distinct.iloc[state["codes"]].reset_index(drop=True)


def dump_index(index: pd.Index) -> State:
    names = [dump_value(name, or_text=True) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"range": [int(index.start), int(index.stop), int(index.step)], "names": names}
    levels = [dump_column(frames.level(index, j)) for j in range(index.nlevels)]
    return {"levels": levels, "names": names, "multi": isinstance(index, pd.MultiIndex)}


def load_index(state: State) -> pd.Index:
    names = [load_value(name) for name in state["names"]]
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=names[0])
    levels = [load_column(level) for level in state["levels"]]
    if state["multi"]:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], dtype=levels[0].dtype, tupleize_cols=False).rename(names[0])
