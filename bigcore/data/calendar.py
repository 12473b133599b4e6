"""How far apart periods are: the axis that lags step along and that trends run on."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats, Ints
from bigcore.data import frames, ids, periods
from bigcore.data.messages import count, show
from bigcore.data.period_text import readings
from bigcore.exceptions import PanelDataError

# In steps. Months written as 2001.083, 2001.167 are this far from even.
TOLERANCE = 0.02
_UNREADABLE = (ValueError, TypeError, OverflowError, PanelDataError)

# Labels as numbers, and what those count.
Reading = tuple[Any, str] | None


@dataclass(frozen=True, eq=False)
class Calendar:
    """Periods in time order, and the place of each, in steps from the first.

    A step is the smallest gap between periods if the others are multiples of it. Otherwise the
    calendar is not ``regular``, and a step is the most common gap.
    """

    labels: pd.Index
    places: Floats
    unit: str
    step: float  # in units
    regular: bool

    @classmethod
    def of(cls, labels: pd.Index) -> "Calendar":
        """Text such as 02/01/2001 may have two readings. The one with fewer holes is taken."""
        found = (cls._on(labels, *reading) for reading in _ticks(labels, None))
        return min(found, key=lambda c: (not c.regular, round(c.places[-1]), c.unit != "month"))

    @classmethod
    def _on(cls, labels: pd.Index, ticks: Floats, unit: str) -> "Calendar":
        ticks = ticks - ticks[0]
        gaps = np.diff(ticks) if len(ticks) > 1 else np.ones(1)
        step = float(gaps[gaps < gaps.min() * (1 + TOLERANCE)].mean())
        regular = bool((np.abs(gaps / step - np.round(gaps / step)) < TOLERANCE).all())
        if regular:
            places = np.append(0.0, np.cumsum(np.round(gaps / step)))[: len(ticks)]
            step = float(gaps.sum() / np.round(gaps / step).sum())
            # Snapping must not bend a trend in periods that are only nearly even.
            places = places if np.allclose(places, ticks / step, 0, 1e-9) else ticks / step
            return cls(labels, places, unit, step, True)
        sizes, counts = np.unique(gaps.round(9), return_counts=True)
        step = float(sizes[counts.argmax()])
        return cls(labels, ticks / step, unit, step, False)

    @property
    def spacing(self) -> str:
        """A step, in words."""
        name = show(", ".join(map(str, self.labels.names)))
        if self.unit == "label":
            return f"one label of {name} to the next"
        if self.unit in ("number", "period"):
            return f"{self.step:.6g} in {name}"
        step, unit = self.step, self.unit
        if unit == "month" and step % 12 == 0:
            step, unit = step / 12, "year"
        return count(int(step), unit) if step.is_integer() else f"{step:.6g} {unit}s"

    def place(self, dates: list[ids.IdColumn]) -> Floats:
        """Each row's place, in periods seen or not. NaN if it has none."""
        codes = ids.find(self.labels, dates)
        places = np.where(codes >= 0, self.places[np.maximum(codes, 0)], np.nan)
        unseen = np.flatnonzero(codes == -1)
        merged = periods.merge(self.labels, dates, unseen) if len(unseen) else None
        if merged is not None:
            known, new, labels = merged
            for ticks, unit in _ticks(labels, self.unit):
                found = self.places[0] + (ticks - ticks[known[0]]) / self.step
                if unit == self.unit and np.allclose(found[known], self.places, 0, TOLERANCE):
                    places[unseen] = found[new]
                    break
        return places


def _ticks(labels: pd.Index, unit: str | None) -> list[tuple[Floats, str]]:
    """Each reading of ordered labels as rising numbers, and what those count.

    Dates keep to a given ``unit``.
    """
    found: list[Reading] = []
    with suppress(*_UNREADABLE):
        found = _read(labels, unit)
    least = 0 if unit else 1e-300  # new dates may share a month with fitted ones
    rising: list[tuple[Floats, str]] = [
        (np.asarray(reading[0], dtype=np.float64), reading[1])
        for reading in found
        if reading is not None and (np.diff(reading[0]) >= least).all()
    ]
    if rising:
        return rising
    order = labels.codes if isinstance(labels, pd.CategoricalIndex) else np.arange(len(labels))
    return [(np.asarray(order, dtype=np.float64), "label")]


def _read(labels: pd.Index, unit: str | None) -> list[Reading]:
    if isinstance(labels, pd.MultiIndex):
        parts = [_field(pd.Index(frames.level(labels, j))) for j in range(labels.nlevels)]
        return [_from_fields(np.column_stack(parts), str(labels.names[-1]), unit)]
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    if isinstance(labels, pd.IntervalIndex):
        labels = labels.left
    if isinstance(labels, pd.PeriodIndex):
        return [(labels.asi8, "period")]
    if labels.inferred_type in ("datetime64", "datetime", "date"):
        return [_from_dates(pd.DatetimeIndex(labels), unit)]
    if labels.inferred_type in ("timedelta64", "timedelta"):
        return [(pd.TimedeltaIndex(labels).total_seconds(), "second")]
    if labels.dtype.kind in "iufb":
        return [_from_numbers(labels.to_numpy(), unit)]
    return _read_text([label if isinstance(label, str) else show(label) for label in labels], unit)


def _read_text(texts: list[str], unit: str | None) -> list[Reading]:
    named_month = re.search(r"jan|feb|ma[ry]|apr|ju[nl]", " ".join(texts).lower())
    hint = "month" if named_month else texts[0]
    found: list[Reading] = []
    for name, keys in readings(texts).items():
        if name == "dates":
            return [_from_dates(pd.to_datetime(texts, format="ISO8601", utc=True), unit)]
        if keys == sorted(keys):
            with suppress(*_UNREADABLE):
                found.append(_from_fields(np.array(keys), hint, unit))
    return found


def _field(labels: pd.Index) -> Floats:
    """One of several time columns, such as the quarter, as numbers."""
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(np.float64)
    for keys in readings([str(label) for label in labels]).values():
        return np.array(keys, dtype=np.float64)[:, 0]
    raise ValueError("no numbers")


def _from_numbers(values: Any, unit: str | None) -> tuple[Any, str]:
    """Plain numbers, unless they spell dates, as 20014, 200112, 2001.4 and 20011231 do."""
    if unit != "number" and len(values) > 1:
        for scale, digits, last in ((1, 10, 4), (1, 100, 12), (10, 10, 4), (100, 100, 12)):
            whole = np.round(values.astype(np.float64) * scale)
            year, part = np.divmod(whole, digits)
            spelled = np.allclose(whole, values * scale, 0, 0.05) and _are_years(year)
            if spelled and part.min() >= 1 and part.max() <= last and (unit or part.max() > 2):
                return year * 12 + part * (12 // last), "month"
        if values.dtype.kind != "b" and _are_years(values // 10_000):
            dates = pd.to_datetime(list(map(show, values)), format="%Y%m%d", errors="coerce")
            if not dates.hasnans:
                return _from_dates(dates, unit)
    return (values - values[0] if values.dtype.kind in "iu" else values), "number"


def _are_years(values: Any) -> bool:
    return bool(values.min() >= 1600 and values.max() <= 2200)


def _from_fields(fields: Any, hint: str, unit: str | None) -> Reading:
    """Rows such as (year, quarter) or (year, month, day, hour, minute, second)."""
    if fields.shape[1] == 6 or (fields.shape[1] == 3 and _are_years(fields[:, 0])):
        names = ("year", "month", "day", "hour", "minute", "second")[: fields.shape[1]]
        dates = pd.to_datetime(pd.DataFrame(fields, columns=names))
        return _from_dates(pd.DatetimeIndex(dates), unit)
    if fields.shape[1] > 3:
        if np.ptp(fields[:, -3:], axis=0).any():
            return None
        fields = fields[:, :-3]  # no time of day
    if fields.shape[1] == 1:
        return _from_numbers(fields[:, 0], unit)
    if fields.shape[1] != 2 or not _are_years(fields[:, 0]):
        return None
    year, part = fields.T
    hint = hint.casefold()
    if "w" in hint and part.max() <= 53 and not re.search("wave", hint):
        # Only some years have a 53rd week.
        long = np.unique(year[part == 53])
        return year * 52 + np.searchsorted(long, year) + part, "week"
    spans = np.allclose((part - year) % 100, (part[0] - year[0]) % 100) and part.max() > 12
    if spans or part.max() > 12:  # 1960-64, 1965-69
        return year, "number"
    monthly = "m" in hint.replace("sem", "").replace("trim", "") or part.max() > 4
    per_year = 12 if monthly else 4 if "q" in hint else max(part.max(), 1)
    return year * 12 + part * 12 / per_year, "month"


def _from_dates(dates: pd.DatetimeIndex, unit: str | None) -> tuple[Any, str]:
    local = dates.tz_localize(None)
    days: Ints = local.to_numpy().astype("datetime64[D]").astype(np.int64)
    months = np.asarray(local.year * 12 + local.month)
    gaps = np.diff(days)
    if unit is None:
        four_weekly = len(gaps) > 1 and (gaps == gaps[0]).all() and gaps[0] < 360
        if (gaps >= 25).all() and np.diff(months).all() and not (four_weekly and gaps[0] % 7 == 0):
            unit = "month"
        elif not gaps.all():
            unit = "second"
        else:
            weekend_skipped = gaps.min() == 1 and local.day_of_week.max() < 5 and gaps.max() > 2
            unit = "weekday" if weekend_skipped else "day"
    if unit == "month":
        return months, unit
    if unit == "weekday":
        return np.busday_count(np.datetime64(0, "D"), days.astype("datetime64[D]")), unit
    if unit == "day":
        return days, unit
    return np.asarray((dates - dates[0]).total_seconds()), "second"
