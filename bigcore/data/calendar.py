"""The periods in time order, each with its place: what the search, lags, trends and plots use."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats, Ints
from bigcore.data import frames, ids, periods
from bigcore.data.messages import count, show
from bigcore.data.reading import TOLERANCE, Doubt, Reading, spaced
from bigcore.exceptions import PanelDataError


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
    # What the reading assumed. The model's notes report it, so it is not saved.
    doubts: list[Doubt] = field(default_factory=list, init=False)

    @classmethod
    def read(cls, dates: list[ids.IdColumn]) -> tuple[Ints, "Calendar"]:
        """Each row's period, coded in time order, and the calendar."""
        codes, labels = periods.distinct(dates)
        order, readings = periods.time_order(labels)
        return np.argsort(order)[codes], cls._best(_sorted(labels, order), readings)

    @classmethod
    def of(cls, labels: pd.Index) -> "Calendar":
        """For labels whose order is settled, as those of a saved model are."""
        return cls._best(labels, periods.named_readings(labels))

    @classmethod
    def _best(cls, labels: pd.Index, readings: list[Reading]) -> "Calendar":
        best = _fullest(readings, len(labels))
        ticks, unit = best.ticks()
        places, step, regular = spaced(ticks)
        calendar = cls(labels, places, unit, step, regular)
        calendar.doubts.extend(best.doubts)
        return calendar

    def at(self, kept: Ints) -> "Calendar":
        """Some of the periods, on the same axis."""
        return replace(self, labels=_sorted(self.labels, kept), places=self.places[kept])

    @property
    def name(self) -> str:
        return periods.name_of(self.labels)

    @cached_property
    def seasons(self) -> dict[str, Ints]:
        """Each period's weekday, month, quarter or half-year, from 0, as far as it is certain."""
        dates: Any = self.labels
        if not isinstance(dates, pd.PeriodIndex):
            best = _fullest(periods.named_readings(self.labels), len(self.labels))
            if best.dates is None:
                return dict([best.season] if best.season and not best.doubts else [])
            dates, daily = best.dates, self.unit != "month"
        elif dates.freqstr.startswith("Q"):
            return {"quarter": np.asarray(dates.quarter) - 1}
        else:
            daily = not dates.freqstr.startswith(("W", "M", "Y", "A"))
        weekdays = {"weekday": np.asarray(dates.day_of_week)} if daily else {}
        return weekdays | {"month": np.asarray(dates.month) - 1}

    @property
    def spacing(self) -> str:
        """A step, in words."""
        if self.unit == "label":
            return f"one label of {show(self.name)} to the next"
        if self.unit in ("number", "period"):
            return f"{self.step:.6g} in {show(self.name)}"
        step, unit = self.step, self.unit
        for small, size, large in (
            ("month", 12, "year"),
            ("second", 60, "minute"),
            ("minute", 60, "hour"),
        ):
            if unit == small and step % size == 0:
                step, unit = step / size, large
        return count(int(step), unit) if step.is_integer() else f"{step:.6g} {unit}s"

    @property
    def sentence(self) -> str:
        """How the periods were read: the first, the last, the step and the holes."""
        first, last = show(self.labels[0]), show(self.labels[-1])
        if len(self.labels) == 1:
            return f"{first} only"
        if self.unit == "label":
            return f"{first} to {last}, in the order of the labels"
        step = f"{self.step:.6g}" if self.unit in ("number", "period") else self.spacing
        if not self.regular:
            return f"{first} to {last}, unevenly spaced, most often by {step}"
        absent = round(self.places[-1] - self.places[0]) + 1 - len(self.labels)
        holes = f", with {count(absent, 'period')} absent" if absent else ""
        return f"{first} to {last} in steps of {step}{holes}"

    def place(self, dates: list[ids.IdColumn]) -> Floats:
        """Each row's place, in periods seen or not. NaN if it has none."""
        codes = ids.find(self.labels, dates)
        places = np.where(codes >= 0, self.places[np.maximum(codes, 0)], np.nan)
        unseen = np.flatnonzero(codes == -1)
        if not len(unseen):
            return places
        known, new, readings = self._with(dates, unseen)
        axes = [reading.ticks(self.unit) for reading in readings]
        steps = [(ticks, self.step) for ticks, unit in axes if unit == self.unit]
        # New labels may show what the fitted ones count, and a saved trend may be in other units.
        if len(known) > 1:
            axes += [reading.ticks("day") for reading in readings if reading.dates is not None]
            span = self.places[-1] - self.places[0]
            steps += [(ticks, (ticks[known[-1]] - ticks[known[0]]) / span) for ticks, _ in axes]
        for ticks, step in (pair for pair in steps if pair[1] > 0):
            found = self.places[0] + (ticks - ticks[known[0]]) / step
            if np.allclose(found[known], self.places, 0, TOLERANCE):
                places[unseen] = found[new]
                break
        return places

    def latest(self, dates: list[ids.IdColumn], codes: Ints) -> Ints:
        """The last period at or before each row's, or -1. ``codes`` are -1 for unseen periods."""
        latest = np.maximum(codes, -1)
        unseen = np.flatnonzero(codes == -1)
        if len(unseen):
            known, new, readings = self._with(dates, unseen)
            found = [
                np.searchsorted(reading.values[known], reading.values[new], side="right") - 1
                for reading in [r for r in readings if r.name] or readings
            ]
            if found:
                latest[unseen] = np.where(np.ptp(found, axis=0) == 0, found[0], -1)
        return latest

    def _with(self, dates: list[ids.IdColumn], rows: Ints) -> tuple[Ints, Ints, list[Reading]]:
        """Codes of its own periods and of some new rows, and the readings that keep its order."""
        merged = []
        for j, column in enumerate(dates):
            old = pd.Index(frames.level(self.labels, j))
            both = _append(old, column.labels[column.codes[rows]])
            merged.append(ids.IdColumn.of(pd.Series(both, name=column.name)))
        codes, labels = periods.distinct(merged)
        known, new = np.split(codes, [len(self.labels)])
        try:
            return known, new, [r for r in periods.readings(labels) if r.at(known).rises()]
        except PanelDataError:
            return known, new, []


def _fullest(readings: list[Reading], size: int) -> Reading:
    """Text such as 02/01/2001 may have two readings in one order. Fewer holes decide."""
    return min(
        [r for r in readings if r.rises()] or [Reading("labels", np.arange(size), "label")],
        key=lambda r: (r.holes(), bool(r.doubts), r.ticks()[1] != "month"),
    )


def _sorted(labels: pd.Index, order: Ints) -> pd.Index:
    found = labels[order]
    return found.remove_unused_levels() if isinstance(found, pd.MultiIndex) else found


def _append(old: pd.Index, new: pd.Index) -> pd.Index:
    labels = [*old.tolist(), *ids.comparable(new, old).tolist()]
    for side in (new, old):
        ordered = isinstance(side, pd.CategoricalIndex) and side.ordered
        if ordered and set(labels) <= set(side.categories):
            return pd.CategoricalIndex(labels, dtype=side.dtype)
    return pd.Index(labels, tupleize_cols=False)
