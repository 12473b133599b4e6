"""Periods in several parts, such as a year and a quarter, as one count.

The parts may come from columns, from the words and numbers of a text, or from the digits of a
code. Their units decide which is the larger and how often the smaller comes round. Where no unit
is known, the reading says what it assumed.
"""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Ints
from bigcore.data.reading import Doubt, Reading

# From the largest unit to the smallest. Short words must stand alone.
_WORDS = {
    "year": r"year|yyyy|jahr|ann[eé]e|年|\b([fcas]?yr?|yy|a[nñ]n?o)\b",
    "half": r"half|semest|halbjahr|\b(h|s|sem)\b",
    "quarter": r"quart|qtr|季|\b(f?q|yq|qq|yyyyqq?)\b",
    "month": r"month|monat|月|\b(m|mm?o?|mon|mth|mes|mois|ym|yyyymm)\b",
    "week": r"week|woche|semai?n[ae]|\b(w|wk|ww|kw|yyyyww)\b",
    "day": r"day|日|\b(d|dd|doy|dow|tag|jour|d[ií]a)\b",
    "hour": r"hour|\b(hr|hh)\b",
    "minute": r"minute|\bmin\b",
    "second": r"second|\bsec\b",
}
UNITS = tuple(_WORDS)
_FISCAL = re.compile(r"fisc|financ|academ|school|s[ea]+i?son|crop|\b(f|[fas]y|fyear|fyr|fmonth)\b")
DATE = ("year", "month", "day", "hour", "minute", "second")
PER_YEAR = {"half": 2, "quarter": 4, "month": 12, "week": 53, "day": 366}
WRAPS = Doubt("the smallest labels were put first, but may follow the largest", True)
_LETTERS = {"y": "year", "m": "month", "d": "day", "p": None}
_PIVOT = 45
_LENGTHS = {
    ("half", "quarter"): 2,
    ("quarter", "month"): 3,
    ("week", "day"): 7,
    ("day", "hour"): 24,
    ("hour", "minute"): 60,
    ("minute", "second"): 60,
}


@dataclass(frozen=True)
class Part:
    """One number from each label."""

    values: Ints
    unit: str | None = None
    name: str = ""  # the user's word for it
    length: int | None = None  # how many it counts to, if ordered categories say so
    padded: bool = False  # written with two digits, as a month would be

    @classmethod
    def named(cls, values: Ints, name: str, padded: bool = False) -> "Part":
        """With the smallest unit that ``name`` speaks of."""
        words = _words(name)
        unit = next((u for u in reversed(UNITS) if re.search(_WORDS[u], words)), None)
        # One letter may also stand for an hour, a season or a wave.
        if words in ("h", "s") and values.max() > 2:
            unit = "hour" if words == "h" else None
        if words == "w" and values.max() <= 12:
            unit = None
        return cls(values, unit, name, padded=padded)

    @property
    def varies(self) -> bool:
        return bool(self.values.min() < self.values.max())

    @property
    def fits_a_year(self) -> bool:
        return self.values.min() >= 0 and self.values.max() <= PER_YEAR.get(self.unit or "", -1)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", name.casefold()))


def are_years(values: Any) -> bool:
    return bool(values.min() >= 1600 and values.max() <= 2200)


def full_years(values: Ints) -> Ints:
    """Two digits count from 1945 to 2044, unless that cuts through a run of years."""
    return np.where(
        values < 100, values + np.where(values >= _century(values)[0], 1900, 2000), values
    )


def _century(values: Ints) -> tuple[int, bool]:
    """Where two-digit years begin, and whether they would lie as close from another start."""
    seen = np.unique((values - _PIVOT) % 100)
    gaps, cut = np.diff(seen, prepend=seen[0]), seen[0] + 100 - seen[-1]
    if cut <= 10 and gaps.max() > 2 * cut:
        return int(seen[gaps.argmax()] + _PIVOT) % 100, False
    return _PIVOT, bool(gaps.max() >= cut)


def _century_doubts(parts: list[Part]) -> tuple[Doubt, ...]:
    short = (p for p in parts if p.unit == "year" and (p.padded or _crosses_century(p.values)))
    unclear = any(_century(part.values)[1] for part in short)
    return (Doubt("two-digit years were taken to lie from 1945 to 2044", True),) * unclear


def _crosses_century(values: Ints) -> bool:
    """Whether years of two digits are more likely to pass 99 than to be a count."""
    seen = np.unique(values)
    wide = np.diff(seen).max(initial=0) > 2 * (seen[0] + 100 - seen[-1])
    return turns_century(seen) or bool(seen[0] >= 0 and seen[-1] < 100 and wide)


def turns_century(values: Ints) -> bool:
    """98, 99, 00, 01: the values sit closer together across a turn of the century."""
    seen = np.unique(values)
    return bool(0 <= seen[0] < 10 and seen[-1] < 100 and np.diff(seen).max(initial=0) > 50)


def wrap_doubts(values: Any, cycle: int) -> tuple[Doubt, ...]:
    """Nov, Dec, Jan, Feb: the labels sit closer together across the end of the cycle."""
    seen = np.unique(values)
    if np.diff(seen).max(initial=0) <= max(seen[0] + cycle - seen[-1], cycle / 6):
        return ()
    return (WRAPS,)


def readings(parts: list[Part], name: str = "numbers") -> list[Reading]:
    """The ways to count periods that have these parts, in the order written."""
    parts = _without_repeats(_with_year(parts))
    century = _century_doubts(parts)
    if found := _as_dates(parts, name):
        return [replace(reading, doubts=reading.doubts + century) for reading in found]
    parts = [part for part in parts if part.varies or part.unit == "year"] or parts[:1]
    parts, doubts = _largest_first(parts)
    top = parts[0]
    if len(parts) > 1 and _crosses_century(top.values):
        if top.unit == "year":
            top = replace(top, values=full_years(top.values))
        else:
            doubts.append(Doubt("the first part may be a year that passes from 99 to 00", True))
    count, above = top.values, top
    doubts += century
    unit = "month" if top.unit == "month" and top.fits_a_year else "number"
    if len(parts) == 1 and top.fits_a_year:
        doubts += wrap_doubts(count, PER_YEAR[top.unit or ""])
    for part in parts[1:]:
        if above.unit == "year":
            count, part, unit = _within_year(count, part, doubts)
            doubts += _year_start_doubts(above, part)
        else:
            count, unit = _within(count, above, part, doubts), "number"
        above = part
    if unit == "day" and are_years(top.values) and not doubts:
        return Reading.of_dates(name, pd.DatetimeIndex(count.astype("datetime64[D]")))
    if unit == "month" and above.unit in ("half", "quarter"):
        count = count * (12 // PER_YEAR[above.unit])
    # The months of a fiscal year may be numbered from its start.
    counted = above.unit == "month" and above.name != "@" and any(map(_is_fiscal, parts))
    seasonal = unit == "month" and above.values.min() > 0 and not counted
    season = (above.unit or "", above.values - 1) if seasonal else None
    return [Reading(name, count, unit, tuple(doubts), season=season)]


def laid_out(bare: list[Part], layout: str) -> list[Part]:
    """The parts with these units, or nothing if the layout cannot be right."""
    parts = []
    for part, letter in zip(bare, layout, strict=True):
        low, high = {"y": (0, 99), "m": (1, 12), "d": (1, 31), "p": (0, 99)}[letter]
        if layout == "py" and letter == "p":  # weeks, if they outnumber what would be their years
            low, high = 1, 53 if len({*part.values}) > len({*bare[1].values}) else 12
        if part.values.min() < low or part.values.max() > high or (letter == "y") > part.padded:
            return []
        values = full_years(part.values) if letter == "y" else part.values
        parts.append(replace(part, values=values, unit=_LETTERS[letter]))
    return parts


def _with_year(parts: list[Part]) -> list[Part]:
    if any(part.unit == "year" and are_years(part.values) for part in parts):
        return parts
    at = next((j for j, part in enumerate(parts) if are_years(part.values)), None)
    return [replace(part, unit="year") if j == at else part for j, part in enumerate(parts)]


def _without_repeats(parts: list[Part]) -> list[Part]:
    """Without the end of a span, as in 1960-64, or a quarter that the month gives."""
    kept = parts[:1]
    for part in parts[1:]:
        last = kept[-1]
        apart = np.unique((part.values - last.values) % 100)
        ends = last.unit == "year" and part.unit in (None, "year") and last.varies
        once = len(np.unique(last.values)) == len(last.values) > 2 and part.values.max() > 12
        if ends and (once or (len(apart) == 1 and apart[0] <= 25)):
            kept[-1] = replace(last, name="fiscal year") if apart[0] else last
        else:
            kept.append(part)
    for month in (part.values for part in kept if part.unit == "month"):
        sizes = {"half": 6, "quarter": 3}
        kept = [
            part
            for part in kept
            if part.unit not in sizes or (part.values != (month - 1) // sizes[part.unit] + 1).any()
        ]
    return kept


def _as_dates(parts: list[Part], name: str) -> list[Reading]:
    """Parts with no unit take those that a date lacks, in each order that is in use."""
    units = [part.unit for part in parts]
    if not {*units} <= {*DATE, None} or any(part.length for part in parts):
        return []
    if units.count("year") != 1:
        if units.count("month") != 1 or units.count("day") != 1 or None in units:
            return []
        # With no year, the weekdays are unknown.
        for year in (2001, 2000):
            dated = _as_dates([Part(np.full(len(parts[0].values), year), "year"), *parts], name)
            if dated:
                doubts = wrap_doubts(dated[0].ticks("day")[0], 365)
                return [Reading(name, *dated[0].ticks("second" if parts[2:] else "day"), doubts)]
        return []
    free = [unit for unit in DATE if unit not in units][: units.count(None)]
    layouts = {name: free}
    if free[:2] == ["month", "day"] and units[0] != "year":
        layouts = {"day first": ["day", "month", *free[2:]], "month first": free}
    found = []
    for layout, spare in layouts.items():
        left = iter(spare)
        table = {part.unit or next(left, None): part.values for part in parts}
        if len(table) < len(parts) or None in table or not {"month", "day"} <= set(table):
            return []
        if table["year"].min() < 1000 and table["year"].max() >= 100:
            return []
        table["year"] = full_years(table["year"])
        most = {"month": 12, "day": 31, "hour": 24, "minute": 59, "second": 60}
        if all(table[unit].max() <= most[unit] for unit in most if unit in table):
            dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(table), errors="coerce"))
            found += [] if dates.hasnans else Reading.of_dates(layout, dates)
    return found


def _largest_first(parts: list[Part]) -> tuple[list[Part], list[Doubt]]:
    known = sorted((p for p in parts if p.unit), key=lambda part: UNITS.index(part.unit or ""))
    unknown = [part for part in parts if not part.unit]
    if not unknown or len(parts) == 1:
        return known + unknown, []
    if len(parts) == 2 and known:
        if known[0].unit == "year":
            return known + unknown, []
        # Beside a quarter or a month, a number is the year if it leads or does not count from 1.
        is_year = unknown[0] is parts[0] or unknown[0].values.min() > 1
        if is_year and known[0].fits_a_year and known[0].unit in ("half", "quarter", "month"):
            return [replace(unknown[0], unit="year"), *known], []
    parts = sorted(parts, key=lambda part: part.unit != "year")
    keys = [part.values for part in parts if part.unit != "year"]
    if (np.lexsort(keys) == np.lexsort(keys[::-1])).all():
        return parts, []
    first, *_, last = (part for part in parts if part.unit != "year")
    larger = repr(first.name) if first.name else "the first part"
    smaller = repr(last.name) if last.name else "the last"
    return parts, [Doubt(f"{larger} was taken as a longer unit of time than {smaller}", True)]


def _within(count: Ints, above: Part, part: Part, doubts: list[Doubt]) -> Ints:
    seen = int(np.ptp(part.values)) + 1
    length = part.length or _LENGTHS.get((above.unit or "", part.unit or ""), 0)
    if length < seen:
        length = seen
        what = repr(part.name) if part.name else "the smaller part"
        text = f"{what} was taken to start again after {part.values.max()}"
        doubts.append(Doubt(text, of_order=bool(part.values.min() > 1)))
    return count * length + part.values


def _within_year(years: Ints, part: Part, doubts: list[Doubt]) -> tuple[Ints, Part, str]:
    """The count, the part with its unit, and the unit of the calendar."""
    crosses = bool(years.min() < years.max())
    if part.unit is None and not part.length:
        part = _with_unit(part, doubts if crosses else [], crosses)
    if part.length or not part.fits_a_year:
        return _within(years, Part(years), part, doubts if crosses else []), part, "number"
    if part.unit == "week":
        return _weeks(years, part.values, doubts), part, "week"
    if part.unit == "day":
        starts = (full_years(years) - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        return starts.astype(np.int64) + part.values - 1, part, "day"
    length = PER_YEAR[part.unit or ""]
    if np.ptp(part.values) >= length:  # from 0 to 12
        return _within(years, Part(years), part, doubts), replace(part, unit=None), "number"
    return years * length + part.values, part, "month"


def _with_unit(part: Part, doubts: list[Doubt], crosses: bool) -> Part:
    """The unit whose year the values fill, if there is one."""
    seen = np.unique(part.values)
    seen = seen + (seen[0] == 0)
    step = int(np.gcd.reduce(np.diff(seen)))
    if not crosses and seen[-1] <= 12:
        return replace(part, unit="month" if part.padded or seen[-1] > 4 else "quarter")
    for unit, length in PER_YEAR.items():
        if length - (length > 12) < seen[-1] + step and seen[-1] <= length:
            if part.padded and length < 12:
                last = part.values.max()
                doubts.append(
                    Doubt(f"a year was taken to end at {last:02}, so these are not months")
                )
            return replace(part, unit=unit)
    if seen[0] > 1 and seen[-1] <= 12:
        doubts.append(Doubt("the parts of a year were taken as months"))
        return replace(part, unit="month")
    return part


def _weeks(years: Ints, weeks: Ints, doubts: list[Doubt]) -> Ints:
    """Only some years have a 53rd week, and in Stata's calendar none does."""
    long = set(years[weeks == 53].tolist())
    spanned = range(years.min(), years.max()) if are_years(years) else ()
    by_iso = {year for year in spanned if datetime.date(year, 12, 28).isocalendar().week == 53}
    if weeks.min() == 0:
        doubts.append(Doubt("week 0 was taken as a whole week"))
    elif unseen := by_iso - long:
        doubts.append(Doubt(f"{min(unseen)} was taken to have 52 weeks, though ISO gives it 53"))
    per_year = 52 + int(weeks.min() == 0)
    return years * per_year + np.searchsorted(sorted(long), years) + weeks


def _is_fiscal(part: Part) -> bool:
    return bool(_FISCAL.search(_words(part.name)))


def _year_start_doubts(year: Part, part: Part) -> list[Doubt]:
    """Signs that the year does not change where its months or weeks start again."""
    if part.unit not in ("month", "week") or part.length or not part.fits_a_year:
        return []
    years, values, weekly = year.values, part.values, part.unit == "week"
    length = max(values.max(), 52) if weekly else 12
    taken = f"each year was taken to start with {'week 1' if weekly else 'January, or month 1'}"
    if _is_fiscal(year) and not _is_fiscal(part) and (not weekly or values.max() >= 52):
        return [Doubt(f"{taken}, but a fiscal year or a season may not", True)]
    if not (weekly or year.name):  # 2020-04 and Apr 2020 are dates
        return []

    def gaps(start: int) -> int:
        counts = np.unique((years + (values < start)) * length + values)
        return int((np.diff(counts) > length / 6).sum())  # a short one is a holiday

    if (start := min(range(length + 1), key=gaps)) > 0:
        return [Doubt(f"{taken}, but a start at {part.unit} {start} leaves fewer gaps", True)]
    if weekly and are_years(years) and _mixes_week_years(years, values):
        return [Doubt("ISO weeks seem to stand beside calendar years, not ISO years", True)]
    return []


def _mixes_week_years(years: Ints, weeks: Ints) -> bool:
    """Whether some weekday's dates fit better than Thursday's, whose year is the ISO year."""
    days = np.arange(f"{years.min()}", f"{years.max() + 1}", dtype="datetime64[D]").tolist()
    dated = np.array([(day.year, *day.isocalendar()[1:]) for day in days])
    given, runs = years * 100 + weeks, []
    for weekday in range(1, 8):
        codes = dated[dated[:, 2] == weekday, :2] @ [100, 1]
        seen = np.isin(codes, given)
        # A code that comes twice in a year is not a run by itself.
        once = ~pd.Index(codes).duplicated(keep=False)
        found = len(np.unique(np.cumsum(~seen)[seen & once]))
        runs.append(found if np.isin(given, codes).all() else np.inf)
    return min(runs) < runs[3]
