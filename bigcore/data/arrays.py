"""The way in without a formula: arrays as named numeric columns."""

from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats, Ints
from bigcore.data import frames, limits, text
from bigcore.data.assemble import Regression, assemble
from bigcore.data.messages import count, show
from bigcore.data.panel import Panel, Source
from bigcore.data.precision import precision, stored_errors
from bigcore.data.rows import Candidates
from bigcore.data.spec import Spec
from bigcore.exceptions import PanelDataError


def panel_from_arrays(endog: Any, exog: Any, *, common: Any = None, **options: Any) -> Panel:
    """As in statsmodels, no constant is added to ``exog``. ``options`` are the fields of `Spec`."""
    spec = Spec(**options)
    frame, endog_name, varying, shared = _join(endog, exog, common)
    values = {name: numbers(frame[name], name == endog_name) for name in frame.columns}
    sample = np.arange(len(frame))
    candidates = Candidates.of(frame, sample, spec)
    used = candidates.complete({name: np.isnan(v) for name, v in values.items()})
    for name, column in values.items():
        candidates.check_finite(column[:, None], name, used)
    rows = np.flatnonzero(used)
    limits.check_numbers(len(rows), len(varying) + len(shared), limits.FITTED)
    ones = [name for name in varying + shared if (values[name][rows] == 1).all()]
    # The effects absorb the intercept, and common adds no second one.
    spare = ones if candidates.absorbs else [name for name in ones[1:] if name in shared]
    terms, common_terms = (tuple(n for n in part if n not in spare) for part in (varying, shared))
    groups = (endog_name,), terms, common_terms
    y, x, z = (stack([values[name] for name in group], rows) for group in groups)
    tables = y[:, 0], x, z
    stored = ([precision(frame[name]) for name in group] for group in groups)
    model = Regression(
        y=tables[0],
        x=x,
        z=z,
        endog_name=endog_name,
        terms=terms,
        common_terms=common_terms,
        errors=list(map(stored_errors, tables, stored)),
    )
    by_position = spec.entity is None and spec.time is None
    source = Source(frame, sample, (*varying, *shared), id_levels=by_position)
    return assemble(model, candidates, rows, source)


def _join(endog: Any, exog: Any, common: Any) -> tuple[pd.DataFrame, str, list[str], list[str]]:
    """One frame, then the names in it of the response, the varying and the common terms."""
    given = {"endog": endog, "exog": exog} | ({} if common is None else {"common": common})
    parts = {what: as_table(values, what) for what, values in given.items()}
    if parts["endog"].shape[1] != 1:
        raise PanelDataError(
            f"The response must be one column, but endog has {parts['endog'].shape[1]}. Give one "
            "row per entity and period, and fit one response at a time."
        )
    labelled = [what for what in given if isinstance(given[what], pd.Series | pd.DataFrame)]
    index = parts[labelled[0] if labelled else "endog"].index
    columns: dict[str, Any] = {}
    names: dict[str, list[str]] = {"common": []}
    for what, table in parts.items():
        if len(table) != len(parts["endog"]):
            raise PanelDataError(
                f"{what} has {count(len(table), 'row')}, but endog has {len(parts['endog']):,}. "
                "Give each one row per entity and period."
            )
        if what != "endog":
            kind = "varying" if what == "exog" else "common"
            limits.check_terms(dict.fromkeys(map(str, range(table.shape[1])), 1), kind)
            limits.check_memory(len(table), table.shape[1], copies=2)
        if what in labelled and not table.index.equals(index):
            table = table.iloc[frames.match_rows(table.index, index, what)]
        names[what] = _names(table, what, columns)
        for j, name in enumerate(names[what]):
            if name in columns:
                raise PanelDataError(
                    f"Two columns of endog, exog and common are named {show(name)}. "
                    "Drop or rename one."
                )
            columns[name] = table.iloc[:, j].array
    frame = pd.DataFrame(columns, index=index, copy=True)
    return frame, names["endog"][0], names["exog"], names["common"]


def as_table(values: Any, what: str) -> pd.DataFrame:
    values = frames.to_pandas(values)
    if isinstance(values, pd.Series):
        return values.to_frame()
    if isinstance(values, pd.DataFrame | dict):
        return frames.as_frame(values)
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise PanelDataError(f"The rows of {what} differ in length. Give it a table.") from error
    if array.dtype.names:
        return frames.as_frame(array)
    if array.ndim not in (1, 2):
        got = f"shape {array.shape}" if array.ndim else f"a single {type(values).__name__}"
        raise PanelDataError(
            f"{what} must be an array with one row per entity and period, but got {got}. "
            "For a formula, use BIGCORE.from_formula."
        )
    info = getattr(values, "design_info", None)
    return pd.DataFrame(array, columns=None if info is None else info.column_names, copy=False)


def _names(table: pd.DataFrame, what: str, taken: dict[str, Any]) -> list[str]:
    """The table's own names, or statsmodels' defaults: y, const, x1, x2 and, for common, z1."""
    if not table.columns.equals(pd.RangeIndex(table.shape[1])):
        return [str(name) for name in table.columns]
    if what == "endog":
        return ["y"]
    names: list[str] = []
    for _, values in table.items():
        ones = values.dtype.kind in "iuf" and len(values) > 1 and (values.dropna() == 1).all()
        if ones and "const" not in (*names, *taken):
            names.append("const")
        else:
            names.append(f"{'x' if what == 'exog' else 'z'}{len(names) + ('const' not in names)}")
    return names


def numbers(values: pd.Series, is_response: bool = False) -> Floats:
    column = frames.plain(values)
    if column.dtype.kind not in "iufb":
        role = "The response" if is_response else "The regressor"
        fix = "Convert it to numbers, or use a formula, which makes dummies of categories."
        raise text.not_numeric(column, values.name, role, fix)
    return column.to_numpy(np.float64, na_value=np.nan)


def stack(columns: list[Floats], rows: Ints) -> Floats:
    out = np.empty((len(rows), len(columns)))
    for j, values in enumerate(columns):
        out[:, j] = values[rows]
    return out
