"""The user's table as a private pandas frame, and its columns in a few plain types."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bigcore._util.typing import Ints
from bigcore.data.messages import count, listing, show, unknown_column
from bigcore.exceptions import PanelDataError

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NUMBERS = ("floating", "mixed-integer-float", "decimal", "empty")


def to_pandas(data: Any) -> Any:
    """A polars or Arrow object as its pandas counterpart. Anything else is returned as it is."""
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index):
        return data
    is_polars = type(data).__module__.startswith("polars")
    if is_polars and hasattr(data, "collect"):
        data = data.collect()
    if not hasattr(data, "to_pandas"):
        return data
    try:
        return data.to_pandas()
    except ImportError:
        if not is_polars:
            raise
        # polars converts through pyarrow, which it does not require.
        if hasattr(data, "columns"):
            return pd.DataFrame(data.to_dict(as_series=False))
        return pd.Series(data.to_list(), name=data.name)


def as_frame(data: Any) -> pd.DataFrame:
    """A snapshot of ``data``: edits to either leave the other as it was."""
    data = to_pandas(data)
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            data = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except (ValueError, TypeError) as error:
            raise PanelDataError(
                f"The data do not form a table ({error}). Give columns of equal length."
            ) from error
    if not isinstance(data, pd.DataFrame):
        raise PanelDataError(
            f"data must be a pandas, polars or Arrow table, not {type(data).__name__}. "
            "Read a file first, as with pd.read_csv(path) or pd.read_stata(path)."
        )
    if isinstance(data.columns, pd.MultiIndex):
        raise PanelDataError(
            f"The columns have {data.columns.nlevels} levels of names, as wide data do. Reshape "
            "to one row per entity and period with data.stack(), or give each column one name."
        )
    return pd.DataFrame(data).copy(deep=not _COPY_ON_WRITE)


def names_of(frame: pd.DataFrame) -> list[Hashable]:
    """The columns, then the named index levels."""
    levels = [name for name in frame.index.names if name is not None]
    return [*frame.columns, *(name for name in levels if name not in frame.columns)]


def lookup(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """A column or an index level, indexed by position."""
    if name not in names_of(frame):
        raise unknown_column(name, names_of(frame), role)
    if name not in frame.columns:
        return level(frame.index, list(frame.index.names).index(name))
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        if not all(found.iloc[:, 0].equals(found.iloc[:, j]) for j in range(found.shape[1])):
            raise PanelDataError(
                f"{found.shape[1]} different columns are named {show(name)}. "
                "Rename or drop all but one."
            )
        found = found.iloc[:, 0]
    return found.reset_index(drop=True)


def level(index: pd.Index, position: int) -> pd.Series:
    # get_level_values would take the position as a name first.
    values = index.set_names([None] * index.nlevels).get_level_values(position)
    return pd.Series(values, dtype=values.dtype, name=index.names[position])


def take(values: pd.Series, rows: Ints) -> pd.Series:
    """The values at increasing positions, indexed by position."""
    return values if len(rows) == len(values) else values.iloc[rows].reset_index(drop=True)


def plain(values: pd.Series) -> pd.Series:
    """``values`` as float64, int64, bool, categories, dates or objects, indexed by position.

    Integers and booleans with gaps take pandas' nullable types, so that they keep their names as
    category levels. Blank text, which is how Stata writes a missing string, becomes NaN.
    """
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "iufb":
        values = values.array.__arrow_array__().to_pandas().rename(values.name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        blank = [c for c in values.cat.categories if isinstance(c, str) and not c.strip()]
        return values.cat.remove_categories(blank) if blank else values
    kind = values.dtype.kind
    if kind == "f":
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        return pd.Series(numbers, name=values.name, copy=False)
    if kind in "iu":
        if kind == "u" and values.notna().any() and values.max() > np.iinfo(np.int64).max:
            return values
        return values.astype("Int64" if values.hasnans else np.int64)
    if kind == "b":
        return values.astype("boolean" if values.hasnans else bool)
    if values.dtype == object or kind in "US" or isinstance(values.dtype, pd.StringDtype):
        return _plain_objects(values)
    return values


def _plain_objects(values: pd.Series) -> pd.Series:
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        _check_not_stata_missing(values, values.name)
        raise PanelDataError(
            f"{show(values.name)} holds lists or other containers ({error}). "
            "Give each row a single value."
        ) from error
    labels = np.append(distinct.to_numpy(dtype=object), np.nan)
    labels[[isinstance(label, str) and not label.strip() for label in labels]] = np.nan
    objects = pd.Series(labels[codes], dtype=object, name=values.name)
    found = types.infer_dtype(labels, skipna=True)
    if found.startswith("mixed"):
        _check_not_stata_missing(labels, values.name)
    if found in _NUMBERS or pd.isna(labels).all():
        return objects.astype(np.float64)
    if found == "boolean":
        return plain(objects.astype("boolean"))
    if found in ("integer", "integer-na") and all(abs(v) < 2**63 for v in labels[pd.notna(labels)]):
        return plain(objects.astype("Int64"))
    return objects


def _check_not_stata_missing(values: Iterable[Any], name: Any) -> None:
    for value in values:
        if type(value).__name__ == "StataMissingValue":
            raise PanelDataError(
                f"{show(name)} holds Stata's missing values as objects, such as {str(value)!r}. "
                "Read the file with convert_missing=False, the default, which makes them NaN."
            )


def subset_rows(frame: pd.DataFrame, subset: Any) -> Ints:
    """Positions chosen by a boolean mask or, as in statsmodels, by index labels."""
    if subset is None:
        return np.arange(len(frame))
    if isinstance(subset, str) and subset in names_of(frame):
        name, subset = subset, plain(read_rows(frame, subset, "subset")).array
        if subset.dtype.kind != "b":
            raise PanelDataError(
                f"{show(name)}, given as subset=, must hold True and False. Pass a condition, "
                f"such as data[{show(name)}] == 1."
            )
    subset = to_pandas(subset)
    if not types.is_list_like(subset) or isinstance(subset, pd.DataFrame):
        raise PanelDataError(
            "subset must be a boolean mask, such as data['year'] > 1990, the name of one, or a "
            f"list of index labels, not {type(subset).__name__}."
        )
    is_vector = isinstance(subset, pd.Series | np.ndarray) and subset.ndim == 1
    chosen = pd.Series(subset if is_vector else list(subset))
    if plain(chosen).dtype.kind == "b":
        mask = plain(per_row(subset, frame.index, "subset"))
        rows = np.flatnonzero(mask.fillna(False).to_numpy(dtype=bool))
    else:
        labels = pd.Index(chosen.tolist())
        if len(labels) == len(frame) > 2 and labels.isin([0, 1]).all():
            raise PanelDataError(
                "subset holds zeros and ones, which would be read as index labels. "
                "Make it a mask with subset == 1."
            )
        absent = labels[~labels.isin(frame.index)]
        if len(absent):
            raise PanelDataError(
                f"subset names {count(len(absent), 'label')} not in the data's index: "
                f"{listing(absent, 3)}. Pass index labels or a boolean mask."
            )
        rows = np.flatnonzero(frame.index.isin(labels)) if len(labels) else np.arange(0)
    if len(frame) and not len(rows):
        raise PanelDataError(f"subset selects no rows of the {len(frame):,}. Check its condition.")
    return rows


def as_series(values: Any, what: str) -> pd.Series:
    """One-dimensional values of any kind as a Series."""
    values = to_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = np.ma.ravel(values) if np.ma.isMaskedArray(values) else np.ravel(values)
    unordered = isinstance(values, set | frozenset | Mapping)
    if not types.is_list_like(values) or unordered or getattr(values, "ndim", 1) != 1:
        shape = f" of shape {values.shape}" if hasattr(values, "shape") else ""
        raise PanelDataError(
            f"{what} must hold one value per row, but got {type(values).__name__}{shape}."
        )
    return pd.Series(values, copy=True)


def columns_of(values: Any) -> list[Any]:
    """The columns of a frame or a matrix. Anything else is one column."""
    if isinstance(values, pd.DataFrame):
        return [column for _, column in values.items()]
    return list(values.T) if getattr(values, "ndim", 1) == 2 else [values]


def read_rows(frame: pd.DataFrame, values: Any, what: str) -> pd.Series:
    """An argument with a value for each row of ``frame``: a column's name, or as for `per_row`."""
    if types.is_list_like(to_pandas(values)):
        return per_row(values, frame.index, what)
    return lookup(frame, values, f"given as {what}=")


def per_row(values: Any, index: pd.Index, what: str) -> pd.Series:
    """One value for each row of ``index``: a Series by its labels, anything else by position."""
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    series = as_series(values, what)
    if labelled:
        return series.iloc[match_rows(series.index, index, what)].reset_index(drop=True)
    if len(series) != len(index):
        raise PanelDataError(
            f"{what} has {count(len(series), 'value')}, but the data have "
            f"{count(len(index), 'row')}. Give one value per row."
        )
    return series


def match_rows(given: pd.Index, wanted: pd.Index, what: str) -> Ints:
    """Where each wanted row is in a pandas object, as pandas would align the two."""
    if given.equals(wanted):
        return np.arange(len(wanted))
    unlabelled = given.equals(pd.RangeIndex(len(wanted)))
    if unlabelled and not (wanted.is_unique and wanted.dtype.kind in "iu"):
        return np.arange(len(wanted))
    if not given.is_unique:
        problem = f"repeats the label {show(given[given.duplicated()][0])}"
    elif given.nlevels != wanted.nlevels:
        problem = f"has {count(given.nlevels, 'level')}, not {wanted.nlevels}"
    else:
        found = given.get_indexer(wanted)
        if (found >= 0).all():
            return found
        problem = f"lacks the label {show(wanted[found < 0][0])}"
    raise PanelDataError(
        f"The rows of {what} cannot be matched to the data: its index {problem}. "
        "Give it the data's index, or pass .to_numpy() if its rows are already in that order."
    )


def in_row_order(found: Any, index: pd.Index, what: str) -> Any:
    """Undo a reordering, as by ``sort_values`` or ``groupby().apply``, that the index records."""
    given = found.index
    if given.nlevels > index.nlevels:
        given = given.droplevel(list(range(given.nlevels - index.nlevels)))
    if given.equals(index):
        return found
    if given.equals(pd.RangeIndex(len(index))):
        if index.dtype.kind not in "iu" or not index.sort_values().equals(given):
            return found
        # Rows numbered afresh and rows sorted by label look the same.
        raise PanelDataError(
            f"{what} returns a Series whose index is not in the data's order, so its rows "
            "cannot be matched. Return an array, or keep the index of the input."
        )
    return found.iloc[match_rows(given, index, what)]
