"""The fit's transforms and coding, learned again from the stored columns.

Patsy's objects cannot be saved, and a caller's function may have changed since the fit. So the
design is rebuilt, and is used only if it reproduces the fitted regressors.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data import frames, ids, text
from bigcore.data.messages import listing, show
from bigcore.data.panel import Panel
from bigcore.data.timeline import Timeline
from bigcore.exceptions import PanelDataError
from bigcore.formula import formulas, imported, lags
from bigcore.formula.design import Design
from bigcore.formula.factors import Categories, Columns, Factor, Value, gaps_of, value_at
from bigcore.formula.inputs import Inputs
from bigcore.formula.scope import Rows


@dataclass(frozen=True)
class Learned:
    """Factors that were fitted, for new rows."""

    factors: dict[str, Factor]
    columns: Columns  # the fit's inputs
    across_rows: list[str]  # factors whose value in one row depends on the other rows
    timeline: Timeline | None
    history: Columns  # the inputs at the timeline's rows

    @classmethod
    def of(
        cls, factors: dict[str, Factor], inputs: Inputs, used: Bools, timeline: Timeline | None
    ) -> "Learned":
        across = [
            code
            for code, f in factors.items()
            if _reads_other_rows(f, inputs.fit(f, used), *inputs.seen_by(f, used))
        ]
        return cls(factors, inputs.columns, across, timeline, inputs.history)

    def values(
        self, frame: pd.DataFrame, units: list[ids.IdColumn], dates: list[ids.IdColumn], role: str
    ) -> dict[str, Value]:
        present = {name for f in self.factors.values() for name, k in f.reads if k == 0}
        present |= {name for f in self.factors.values() if not f.steps for name in f.sources}
        columns = {
            name: _like(frames.lookup(frame, name, role), fitted)
            for name, fitted in self.columns.items()
            if name in present or name in frames.names_of(frame)
        }
        for code in self.across_rows:
            sources = self.factors[code].sources
            if not all(n in columns and _same(columns[n], self.columns[n]) for n in sources):
                raise PanelDataError(
                    f"{show(code)} depends on the other rows of the frame, so it would mean "
                    "something else on new rows. Compute it as a column before fitting, or use "
                    "lag(), center() or standardize(), which remember the fit."
                )
        every = Rows.every(frame.index)
        values = {c: f.apply(columns, every) for c, f in self.factors.items() if not f.steps}
        if len(values) < len(self.factors):
            values |= self._lagged(columns, frame.index, units, dates)
        return values

    def _lagged(
        self,
        columns: Columns,
        index: pd.Index,
        units: list[ids.IdColumn],
        dates: list[ids.IdColumn],
    ) -> dict[str, Value]:
        """The factors with lags. They read the new rows, and the fit's data where those end."""
        factors = {code: factor for code, factor in self.factors.items() if factor.steps}
        if self.timeline is None or not (units and dates):
            raise PanelDataError(
                f"The data need the entity and time columns, to compute {listing(factors)}."
            )
        shifts, replaced, past = self.timeline.extend(units, dates)
        stacked: dict[Hashable, pd.Series] = {}
        for name in {name for factor in factors.values() for name in factor.sources}:
            fitted = self.history[name]
            new = columns[name] if name in columns else lags.take(fitted, replaced)
            stacked[name] = frames.plain(pd.concat([new, fitted.iloc[past]]) if len(past) else new)
        wanted = np.arange(len(index) + len(past)) < len(index)
        rows = Rows(pd.RangeIndex(len(wanted)) if len(past) else index, wanted, shifts)
        head = np.arange(len(index))
        return {
            code: value_at(factor.apply(stacked, rows), head) for code, factor in factors.items()
        }


@dataclass(frozen=True)
class Rebuilt:
    design: Design
    learned: Learned
    widths: dict[str, int]  # of the numeric factors

    def matrices(
        self, frame: pd.DataFrame, units: list[ids.IdColumn], dates: list[ids.IdColumn]
    ) -> tuple[Floats, Floats]:
        """x and z for new rows, with NaN where an input is missing."""
        x = np.full((len(frame), len(self.design.terms)), np.nan)
        z = np.full((len(frame), len(self.design.common_terms)), np.nan)
        if not len(frame):
            return x, z
        values = self.learned.values(frame, units, dates, "needed by the formula")
        complete = np.ones(len(frame), dtype=bool)
        for value in values.values():
            complete &= ~gaps_of(value)
        rows = np.flatnonzero(complete)
        if len(rows):
            typed = {code: self._typed(code, value) for code, value in values.items()}
            x[rows], z[rows] = self.design.matrices(typed, rows)
        return x, z

    def _typed(self, code: str, value: Value) -> Value:
        """Integer codes in new rows may stand for what was a categorical column."""
        if code not in self.widths:
            return value if isinstance(value, Categories) else Categories(pd.Series(value[:, 0]))
        if isinstance(value, Categories):
            raise text.not_numeric(value.values, code, "As in the fit,", "Convert it to numbers.")
        if value.shape[1] != self.widths[code]:
            raise PanelDataError(
                f"{show(code)} gives {value.shape[1]} columns on the new rows, but gave "
                f"{self.widths[code]} in the fit. Compute them as columns before fitting."
            )
        return value


def rebuild(panel: Panel, env: patsy.EvalEnvironment | None) -> Rebuilt:
    source = panel.source
    if "design" in source.cache:
        return source.cache["design"]
    terms = formulas.parse(str(panel.formula), panel.common)
    names = [formulas.Names.of(code) for code in terms.factors]
    needed = {name for part in names for name in (*part.values, *part.called)}
    variables = {n: imported.resolved(v) for n, v in source.variables.items() if n in needed}
    for name in (name for name in source.unsaved if name in needed):
        if env is None or name not in env.namespace:
            raise PanelDataError(
                f"The formula uses your own {name!r}, which a saved result cannot hold. "
                "Define or import it as it was at the fit, then call predict again."
            )
        variables[name] = env.namespace[name]
    own = [name for name, value in variables.items() if not _is_fixed(value)]
    inputs = Inputs(source.frame, source.sample, source.columns, source.timeline)
    rows = np.searchsorted(source.sample, panel.rows)
    used = np.zeros(len(source.sample), dtype=bool)
    used[rows] = True
    factors = {code: Factor(code, list(source.columns), variables) for code in terms.factors}
    values = {code: inputs.fit(factor, used) for code, factor in factors.items()}
    if any(gaps_of(value)[rows].any() for value in values.values()):
        raise _changed(own, source.trimmed)
    arrays = panel.arrays
    design = Design(terms, values, rows, bool(arrays.absorbed))
    design.keep(panel.terms + panel.common_terms)
    pairs = zip(design.matrices(values, rows), (arrays.x, arrays.z), strict=True)
    if not all(_close(again, fitted) for again, fitted in pairs):
        raise _changed(own, source.trimmed)
    widths = {code: v.shape[1] for code, v in values.items() if not isinstance(v, Categories)}
    rebuilt = Rebuilt(design, Learned.of(factors, inputs, used, source.timeline), widths)
    if not own:
        source.cache["design"] = rebuilt
    return rebuilt


def _is_fixed(value: Any) -> bool:
    """Whether the object will act the same at every later call."""
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in ("numpy", "pandas", "scipy", "math")
    return isinstance(value, np.ufunc | str | int | float | list | tuple | dict | np.ndarray)


def _changed(own: list[str], trimmed: bool) -> PanelDataError:
    if trimmed:
        changed = f", or your {listing(own)} has changed" if own else ""
        return PanelDataError(
            "The formula no longer reproduces the fitted regressors. A term depends on rows or "
            f"categories that used_only=True left out of the file{changed}. Compute the term as "
            "a column before fitting, or save the whole result."
        )
    cause = f"Your {listing(own)} has changed since the fit, or" if own else "A term"
    return PanelDataError(
        f"The formula no longer reproduces the fitted regressors. {cause} gives another result "
        "at each call. Restore it or fit again."
    )


def _close(again: Floats, fitted: Floats) -> bool:
    if again.shape != fitted.shape:
        return False
    # Relative to each column's spread, so that a large mean hides no change.
    room = 1e-9 * np.ptp(fitted, axis=0) + 1e-13 * np.abs(fitted).max(axis=0)
    return bool((np.abs(again - fitted) <= room).all())


def _reads_other_rows(factor: Factor, value: Value, columns: Columns, whole: Rows) -> bool:
    """Whether parts of the data give other values than the whole did, as in ``x - x.mean()``."""
    if factor.names.bare:
        return False
    for part in _parts(factor, whole):
        shifts = whole.shifts.at(part) if factor.steps and whole.shifts else None
        rows = Rows(whole.index[part], whole.wanted[part], shifts)
        compared = np.flatnonzero(rows.wanted & ~factor.lacks_period(rows))
        if not len(compared):
            continue
        some = {name: frames.take(columns[name], part) for name in factor.sources}
        try:
            again = factor.apply(some, rows)
        except PanelDataError:
            return True
        if not _agrees(value_at(again, compared), value_at(value, part[compared])):
            return True
    return False


def _parts(factor: Factor, whole: Rows) -> list[Ints]:
    """Samples of the rows. Those for a factor with lags keep runs of periods together."""
    if factor.steps and whole.shifts:
        entity, places = whole.shifts.entity, whole.shifts.places
        masks = (entity % 2 == 0, places < np.nanmax(places), places > np.nanmin(places))
        return [np.flatnonzero(mask) for mask in masks]
    rows = np.flatnonzero(whole.wanted)
    return [rows[1::2][:5000], rows[: len(rows) // 3 + 1][:5000], rows[-2:]]


def _agrees(again: Value, whole: Value) -> bool:
    if isinstance(whole, Categories):
        return isinstance(again, Categories) and _same(again.values, whole.values)
    if isinstance(again, Categories):
        return False
    # A change in the number of columns, as from get_dummies, is caught on the new rows.
    return again.shape[1] != whole.shape[1] or _close(again, whole)


def _same(first: pd.Series, second: pd.Series) -> bool:
    if len(first) != len(second) or (first.isna().to_numpy() != second.isna().to_numpy()).any():
        return False
    return bool(first.dropna().tolist() == second.dropna().tolist())


def _like(values: pd.Series, fitted: pd.Series) -> pd.Series:
    """New values of a column, with its categories if it had them, so that ``.cat.codes`` holds."""
    values = frames.plain(values)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        if values.dropna().isin(fitted.cat.categories).all():
            return values.astype(object).astype(fitted.dtype)
    elif values.isna().all() and fitted.dtype.kind in "OM":
        return fitted.iloc[:0].reindex(values.index)
    return values
