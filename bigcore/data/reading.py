"""One way to read period labels, and how evenly it spaces them."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bigcore._util.typing import Floats, Ints

# In steps. Months written as 2001.083, 2001.167 are this far from even.
TOLERANCE = 0.02


class Doubt(NamedTuple):
    """What a reading had to assume. Unless it is ``of_order``, only lags and trends rest on it."""

    text: str
    of_order: bool = False


@dataclass(frozen=True)
class Reading:
    """Each label as a number that rises with time, and the ``unit`` that the numbers count."""

    name: str  # empty for one that only extends a calendar that was fitted on it
    values: Any
    unit: str = "number"
    doubts: tuple[Doubt, ...] = ()
    dates: pd.DatetimeIndex | None = None  # on the local clock, where ``values`` are instants
    season: tuple[str, Ints] | None = None  # a part of the year, and each label's, from 0

    @classmethod
    def of_dates(
        cls, name: str, instants: pd.DatetimeIndex, local: pd.DatetimeIndex | None = None
    ) -> list["Reading"]:
        """Midnight in another time zone falls late on the day before, which is a second reading."""
        local = instants.tz_localize(None) if local is None else local
        stamps = (instants if instants.tz is None else instants.tz_convert(None)).to_numpy()
        found = cls(name, stamps, "second", dates=local)
        next_days = local.ceil("D")
        if next_days.equals(local) or next_days.has_duplicates:
            return [found]
        return [found, replace(found, dates=next_days)]

    def at(self, order: Ints) -> "Reading":
        dates = None if self.dates is None else self.dates[order]
        season = self.season and (self.season[0], self.season[1][order])
        return replace(self, values=self.values[order], dates=dates, season=season)

    def rises(self) -> bool:
        return bool((self.values[1:] > self.values[:-1]).all())

    def ticks(self, unit: str | None = None) -> tuple[Floats, str]:
        """Distances from the first label. Dates in time order take ``unit``, or find their own."""
        since = self.values - self.values[0]
        if self.dates is None:
            return np.asarray(since, dtype=np.float64), self.unit
        days = self.dates.to_numpy().astype("datetime64[D]")
        months = days.astype("datetime64[M]").astype(np.int64)
        if unit not in ("month", "weekday", "day", "second"):
            unit = _unit_of(np.diff(days).astype(np.int64), months, self.dates.day_of_week.max())
        if unit == "month":
            since = months - months[0]
        elif unit == "weekday":
            since = np.busday_count(days.min(), days) - np.busday_count(days.min(), days[0])
        elif unit == "day":
            since = days - days[0]
        else:
            since = since / np.timedelta64(1, "s")
        return since.astype(np.float64), unit

    def holes(self) -> tuple[bool, int]:
        """Whether the gaps are irregular, and how many steps have no label."""
        rising = self.at(np.unique(self.values, return_index=True)[1])
        places, _, regular = spaced(rising.ticks()[0])
        return not regular, round(places[-1]) + 1 - len(places)


def most_regular(found: list[Reading]) -> list[Reading]:
    """Those that nearly fill a calendar, if the others leave most of theirs empty. Else all."""
    size, holes = len(found[0].values), [reading.holes() for reading in found]
    full = [hole <= (False, size // 5) for hole in holes]
    close = any((False, size // 5) < hole <= (False, size) for hole in holes)
    # A few labels can be evenly spaced by chance.
    return list(compress(found, full)) if any(full) and size >= 6 and not close else found


def _unit_of(gaps: Ints, months: Ints, last_weekday: int) -> str:
    """The unit of dates that lie ``gaps`` days apart."""
    in_weeks = len(gaps) > 1 and (gaps == gaps[0]).all() and gaps[0] < 360 and gaps[0] % 7 == 0
    if (gaps >= 25).all() and np.diff(months).all() and not in_weeks:
        return "month"
    if gaps.min() <= 0:
        return "second"
    return "weekday" if gaps.min() == 1 and last_weekday < 5 and gaps.max() > 2 else "day"


def spaced(ticks: Floats) -> tuple[Floats, float, bool]:
    """Ticks that rise from 0 as places, the step, and whether every gap is a multiple of it.

    A step is the smallest gap if the others are multiples of it, and otherwise the most common.
    """
    gaps = np.diff(ticks) if len(ticks) > 1 else np.ones(1)
    step = float(gaps[gaps < gaps.min() * (1 + TOLERANCE)].mean())
    whole = np.round(gaps / step)
    if (np.abs(gaps / step - whole) < TOLERANCE).all():
        places = np.append(0.0, np.cumsum(whole))[: len(ticks)]
        step = float(gaps.sum() / whole.sum())
        # Snapping must not bend a trend in periods that are only nearly even.
        return places if np.allclose(places, ticks / step, 0, 1e-9) else ticks / step, step, True
    _, first, counts = np.unique(gaps.round(9), return_index=True, return_counts=True)
    step = float(gaps[first[counts.argmax()]])
    return ticks / step, step, False
