"""One factor of a formula, such as ``np.log(x)`` or ``C(region)``, evaluated on columns."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data import frames, limits, text
from bigcore.data.messages import count, show
from bigcore.exceptions import PanelDataError
from bigcore.formula import lags, scope
from bigcore.formula.formulas import Names, namespace
from bigcore.formula.scope import Rows
from bigcore.formula.stateful import GapTolerant

Columns = Mapping[Hashable, pd.Series]

_HANDLES_GAPS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num"}
_HANDLES_GAPS |= {"ffill", "bfill", "interpolate", "combine_first", "shift"}
_TESTS = {"where", "select", "isin", "between", "digitize", "eq", "ne", "gt", "ge", "lt", "le"}
_MANY_LEVELS = 20


@dataclass(frozen=True)
class Categories:
    """A categorical factor's value in each row, and what ``C()`` said about its coding."""

    values: pd.Series
    contrast: Any = None
    levels: tuple[Any, ...] | None = None
    declared: bool = False


Value = Floats | Categories  # numbers have shape (rows, columns)


def gaps_of(value: Value) -> Bools:
    if isinstance(value, Categories):
        return value.values.isna().to_numpy()
    return np.asarray(np.isnan(value).any(axis=1))


def value_at(value: Value, rows: Ints | slice) -> Value:
    if isinstance(value, Categories):
        return replace(value, values=value.values.iloc[rows].reset_index(drop=True))
    return value[rows]


class Factor:
    """Evaluates on every row, as Patsy does, so that a lag sees rows that are later dropped.

    Once it is fitted, it changes no more, and several threads may apply it.
    """

    def __init__(
        self, code: str, sources: list[Hashable], variables: dict[str, Any], kind: str = "common"
    ) -> None:
        self.code = code
        self.names = Names.of(code)
        self._namespace = namespace(variables, self.names)
        quoted = [
            variables.get(str(name)) for name in self.names.values if "Q" in self.names.called
        ]
        wanted = [*self.names.values, *(name for name in quoted if isinstance(name, str))]
        self.sources = [name for name in sources if name in wanted]
        reads = lags.reads(code, self._namespace)
        self.reads = {(name, k) for name, k in reads if name is None or name in self.sources}
        self.steps = {k for name, k in self.reads if name is None}  # of its lags and leads
        transforms = set()
        for name in set(self.names.called):
            factory = getattr(self._namespace.get(name), "__patsy_stateful_transform__", None)
            if factory is not None:
                self._namespace[name] = GapTolerant(factory, code, kind)
                transforms.add(name)
        self.stateful = bool(transforms)
        # lag(center(x)) needs center(x) in rows that are not themselves used.
        self._needs_all = bool(transforms & lags.called_inside(code, self._namespace))
        self._factor = patsy.EvalFactor(code)
        self._state: dict[str, Any] = {}

    def lacks_period(self, rows: Rows) -> Bools:
        """The rows whose entity was not seen in a period that a lag or lead reads."""
        absent = np.zeros(len(rows.index), dtype=bool)
        if rows.shifts is not None:
            for k in self.steps:
                absent |= rows.shifts.source(k) < 0
        return absent

    def lacks_input(self, columns: Columns, rows: Rows) -> Bools:
        """Those rows, and the rows that read a missing value."""
        gaps = self.lacks_period(rows)
        for name, k in self.reads:
            if name is not None:
                missing = columns[name].isna().to_numpy()
                gaps |= missing[rows.shifts.source(k)] if k and rows.shifts else missing
        return gaps

    def apply(self, columns: Columns, rows: Rows, learn: bool = False) -> Value:
        """Evaluate. Stateful transforms ``learn`` from the wanted rows, or use what they learnt."""
        index = rows.index
        if self._needs_all:
            rows = replace(rows, wanted=np.ones(len(index), dtype=bool))
        data = {name: columns[name] for name in self.sources}
        if self.names.bare:
            return self._typed(data[self.sources[0]])
        # Integers wrap around in x ** 2, so they stay integers only where floats will not do.
        widen = ["", "iub"] if self.code.startswith("C(") else ["iu", "", "iub"]
        errors = []
        for kinds in widen:
            view = {n: _floats(c) if c.dtype.kind in kinds else c.copy() for n, c in data.items()}
            for values in view.values():
                # The caller's function may group by index level, or align with its own frame.
                values.index = index
            try:
                with np.errstate(all="ignore"), scope.evaluating(rows):
                    found = self._run(view, learn)
            except Exception as error:  # the caller's own function may raise anything
                for cause in (error, error.__cause__):
                    if isinstance(cause, PanelDataError):
                        raise cause from None
                errors.append(error)
            else:
                return self._spread_gaps(self._classify(found, index), data, rows)
        raise self._failure(errors[0], data) from errors[0]

    def _run(self, data: Columns, learn: bool) -> Any:
        if clash := set(self.names.called) & set(data):
            raise NameError(f"{clash.pop()} is both a function and a column: rename the column")
        if learn:
            self._state = {}
            env = patsy.EvalEnvironment([self._namespace])
            for step in range(self._factor.memorize_passes_needed(self._state, env)):
                self._factor.memorize_chunk(self._state, step, data)
                self._factor.memorize_finish(self._state, step)
        return self._factor.eval(self._state, data)

    def _failure(self, error: Exception, data: Columns) -> PanelDataError:
        for name, values in data.items():
            if values.dtype.kind == "O" and not self.code.startswith("C("):
                text.check_not_labelled(values, name)
                text.check_not_text_numbers(text.distinct(values), name)
        cause = error.__cause__ or error
        kinds = ", ".join(f"{show(name)} is {_kind(values)}" for name, values in data.items())
        return PanelDataError(
            f"{show(self.code)} cannot be computed: {type(cause).__name__}: {cause}. "
            + (f"In the data, {kinds}." if kinds else "It uses no column of the data.")
        )

    def _classify(self, found: Any, index: pd.Index) -> Value:
        n_rows = len(index)
        contrast, levels, declared = None, None, isinstance(found, lags.BOX)
        if declared:
            contrast = found.contrast
            levels = None if found.levels is None else tuple(found.levels)
            found = found.data
        if isinstance(found, list | tuple):
            found = pd.Series(found) if np.ndim(found) == 1 else np.asarray(found)
        shape: tuple[int, ...] = getattr(found, "shape", ())
        if len(shape) not in (1, 2) or shape[0] != n_rows or 0 in shape[1:]:
            got = f"shape {shape}" if shape else f"a single {type(found).__name__}"
            raise PanelDataError(
                f"{show(self.code)} gives {got}, but the data have {count(n_rows, 'row')}. "
                "Each term must give one value per row."
            )
        if isinstance(found, pd.Series | pd.DataFrame):
            found = frames.in_row_order(found, index, show(self.code))
        if len(shape) == 2 and shape[1] > 1:
            try:
                return pd.DataFrame(found).to_numpy(np.float64, na_value=np.nan)
            except (TypeError, ValueError) as error:
                raise PanelDataError(
                    f"{show(self.code)} gives several columns that are not all numeric. "
                    "Write each as a term of its own."
                ) from error
        values = frames.plain(frames.as_series(found, show(self.code)).rename(self.code))
        if declared:
            return Categories(values, contrast, levels, declared)
        return self._typed(values)

    def _typed(self, values: pd.Series) -> Value:
        if values.dtype.kind == "c":
            raise PanelDataError(f"{show(self.code)} holds complex numbers. Use their real part.")
        if values.dtype.kind not in "iuf":
            return Categories(values)
        return _floats(values).to_numpy()[:, None]

    def _spread_gaps(self, value: Value, data: Columns, rows: Rows) -> Value:
        """``x > 0`` is False where x is missing, but the row is as incomplete as any other."""
        is_categorical = isinstance(value, Categories)
        tests = self.names.compares or bool(self.names.attributes & _TESTS)
        aware = _HANDLES_GAPS & {*self.names.attributes, *self.names.called}
        if aware or not data or not (tests or is_categorical):
            return value
        gaps = self.lacks_input(data, rows)
        if not gaps.any():
            return value
        if not isinstance(value, Categories):
            return np.where(gaps[:, None], np.nan, value)
        nullable = {"b": "boolean", "i": "Int64"}.get(value.values.dtype.kind, value.values.dtype)
        values = value.values.astype(nullable).mask(gaps)
        return Categories(values, value.contrast, value.levels, value.declared)

    def check_categories(self, value: Categories, columns: Columns) -> None:
        """Refuse what Patsy would turn into dummies although nobody asked for them."""
        if value.declared or value.values.dtype.kind == "b":
            return
        labels = text.distinct(value.values)
        name = self.sources[0] if self.names.bare else self.code
        if isinstance(value.values.dtype, pd.CategoricalDtype):
            # The type is a request for dummies, unless it came from reading measurements as text.
            if text.value_labels(value.values, name):
                if len(labels) > limits.MAX_TERMS["varying"]:
                    text.check_not_labelled(value.values, name)
            elif len(labels) > _MANY_LEVELS and not all(str(v).isdigit() for v in labels):
                text.check_not_text_numbers(labels, name)
            return
        text.check_not_dates(labels, name)
        if not self.names.bare and not self.names.attributes & {"astype", "str", "map"}:
            for source in self.sources:
                text.check_not_text_numbers(text.distinct(columns[source]), source)
        if self.names.bare:
            text.check_not_text_numbers(labels, name)


def _floats(values: pd.Series) -> pd.Series:
    return pd.Series(values.to_numpy(np.float64, na_value=np.nan), name=values.name, copy=True)


def _kind(values: pd.Series) -> str:
    return "text" if values.dtype == object else str(values.dtype)
