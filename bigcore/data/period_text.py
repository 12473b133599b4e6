"""Periods written as text: the numbers in them, and what the words say of each."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bigcore.data import period_codes, period_parts
from bigcore.data.period_parts import Part, are_years, full_years, laid_out, turns_century
from bigcore.data.reading import Reading

# Spelled out because the calendar module follows the locale.
MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name[:size]: number
    for number, name in enumerate(MONTH_NAMES, start=1)
    for size in (3, 4, len(name))
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_CLOCK = re.compile(r"(?:^|[ t,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?$")
_ZONED = re.compile(r"(\d{4}-\d\d-\d\d[ t]\d\d:\d\d[\d:.]*) ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)")
_EVENT_TIME = re.compile(r"([a-z]+) ?([+-] ?\d+|0)?")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_BACKWARDS = {"bc", "bce", "ago", "lag", "pre", "before", "minus"}
# What the numbers (#) and months (@) of a label with no full year may be. p is any part of a year.
_LAYOUTS = {
    "###": {"day first": "dmy", "month first": "mdy", "year first": "ymd"},
    "#@#": {"day first": "dmy", "year first": "ymd"},
    "@##": {"month first": "mdy"},
    "##": {"year first": "yp", "year last": "py", "day first": "dm", "month first": "md"},
    "@#": {"month and year": "my", "month and day": "md"},
    "#@": {"year and month": "ym", "day and month": "dm"},
}


def readings(labels: Sequence[str], name: str) -> list[Reading]:
    """Each reading that fits every label. ``name`` is the column's."""
    texts = _folded(labels)
    if all(_NUMBER.fullmatch(text) for text in texts):
        return _numbers(texts, name)
    zoned = [match for text in texts if (match := _ZONED.fullmatch(text))]
    if len(zoned) == len(texts):
        return _zoned(zoned)
    if event_time := _event_time(texts):
        return event_time
    found = []
    for layout, parts in parts_of(texts).items():
        if len(parts) == 1 and parts[0].name != "@":
            return _counter(parts[0], name)
        counted = period_parts.readings(parts, layout)
        # A day that its month does not have rules the layout out.
        dated = {"month", "day"} <= {part.unit for part in parts}
        dated |= layout == "year last" and len(parts) > 2
        found += [r for r in counted if not dated or r.unit != "number"]
    return found


def _folded(labels: Sequence[str]) -> list[str]:
    return [" ".join(label.casefold().replace("\u2212", "-").split()) for label in labels]


def _numbers(texts: list[str], name: str) -> list[Reading]:
    split = [text.partition(".") for text in texts]
    if all(len(year) == 4 and rest.isdecimal() and len(rest) < 3 for year, _, rest in split):
        years, months = np.array([(int(year), int(rest)) for year, _, rest in split]).T
        # 2001.9 comes before 2001.10 when the decimals count months.
        if months.min() >= 1 and 10 <= months.max() <= 12:
            return period_parts.readings([Part(years, "year"), Part(months, "month")])
    if all(text.isdecimal() and len(text) < 19 for text in texts):
        values = np.array([int(text) for text in texts])
        return _counter(Part(values, padded={*map(len, texts)} == {2}), name)
    values = np.array([float(text) for text in texts])
    return period_codes.readings(values, name) if np.isfinite(values).all() else []


def _counter(part: Part, name: str) -> list[Reading]:
    found = period_codes.readings(part.values, part.name or name)
    if part.padded and turns_century(part.values):
        found.append(Reading("two-digit years", full_years(part.values)))
    return found


def _zoned(matches: list[re.Match[str]]) -> list[Reading]:
    """The instants give the order, and the local clock gives the day."""
    local = [match[1].upper() for match in matches]
    zones = ["Z" if match[2].isalpha() else match[2] for match in matches]
    written = [text + zone for text, zone in zip(local, zones, strict=True)]
    instants = pd.to_datetime(written, format="ISO8601", utc=True, errors="coerce")
    if instants.hasnans:
        return []
    return Reading.of_dates("dates", instants, pd.to_datetime(local, format="ISO8601"))


def _event_time(texts: list[str]) -> list[Reading]:
    """t-2, t-1, t, t+1."""
    matches = [match for text in texts if (match := _EVENT_TIME.fullmatch(text))]
    stems = {match[1] for match in matches}
    if len(matches) < len(texts) or len(stems) > 1:
        return []
    offsets = [int((match[2] or "0").replace(" ", "")) for match in matches]
    # In wave-1, wave-2 the dash is only a separator.
    if max(offsets) < 0 and stems != {"t"}:
        return []
    if any("-0" in text for text in texts) or min(offsets) < -999:
        return []
    return [Reading("event time", np.array(offsets))]


def parts_of(labels: Sequence[str]) -> dict[str, list[Part]]:
    """The parts of labels that all have one form, for each meaning that the form may have."""
    texts, clocks = zip(*map(_split_clock, _folded(labels)), strict=True)
    if any(re.search(r"(^| )-\d|\d{16}", text) for text in texts):
        return {}  # a minus sign, which the tokens below would lose, or too many digits
    shapes, rows = set(), []
    for text in texts:
        tokens = re.findall(r"\d+|[^\W\d_]+", _ORDINAL.sub("", text))
        shapes.add(tuple("#" if t.isdecimal() else "@" if t in _MONTHS else t for t in tokens))
        rows.append([str(_MONTHS.get(t, t)) for t in tokens if t.isdecimal() or t in _MONTHS])
    shape = shapes.pop()
    if shapes or _BACKWARDS & set(shape):
        return {}
    times = zip(np.array(clocks).T, period_parts.DATE[3:], strict=True)
    clock = [Part(values, unit) for values, unit in times] if np.any(clocks) else []
    if not rows[0]:
        return {"times": clock} if clock else {}
    fields = list(zip(*rows, strict=True))
    return {layout: parts + clock for layout, parts in _meanings(shape, fields).items()}


def _split_clock(text: str) -> tuple[str, tuple[int, int, float]]:
    match = _CLOCK.search(text)
    if match is None:
        return text, (0, 0, 0)
    hour = int(match[1]) if match[4] is None else int(match[1]) % 12 + 12 * (match[4] == "p")
    return text[: match.start()], (hour, int(match[2]), float(match[3] or 0))


def _meanings(shape: tuple[str, ...], fields: list[tuple[str, ...]]) -> dict[str, list[Part]]:
    slots = [at for at, token in enumerate(shape) if token in ("#", "@")]
    widths = [{*map(len, field)} for field in fields]
    bare = [
        Part(np.array([int(digits) for digits in field]), padded=width == {2})
        for field, width in zip(fields, widths, strict=True)
    ]
    for j, at in enumerate(slots):
        if shape[at] == "@":
            bare[j] = replace(bare[j], unit="month", name="@")
    # A word goes with the number after it, as in Q1 FY18, or before it, as in 1Q18.
    leads, ends = slots[0] > 0, slots[-1] < len(shape) - 1
    sides = {"the unit first": -1} if leads or not ends else {}
    sides |= {} if leads else {"the unit last": 1}
    worded = {
        name: [_worded(part, shape, at, side) for part, at in zip(bare, slots, strict=True)]
        for name, side in sides.items()
    }
    if len(bare) == 1:
        return dict([worded.popitem()])
    worded = {name: parts for name, parts in worded.items() if len(sides) == 1 or _sound(parts)}
    if any(part.unit and part.name != "@" for parts in worded.values() for part in parts):
        return {name: _with_short_year(parts) for name, parts in worded.items()}
    if {4} in widths:
        at = widths.index({4})
        bare[at] = replace(bare[at], unit="year")
        is_date = len(bare) < 4 or at == 0
        return {"year first" if at == 0 else "year last": bare} if is_date else {}
    form = "".join(shape[at] for at in slots)
    if len(slots) < len(shape) and "@" not in form:
        return worded if leads else {}  # wave 2 round 10
    layouts = _LAYOUTS.get(form, {}).items()
    return {name: parts for name, layout in layouts if (parts := laid_out(bare, layout))}


def _worded(part: Part, shape: tuple[str, ...], at: int, side: int) -> Part:
    word = shape[at + side] if 0 <= at + side < len(shape) else "#"
    return part if part.unit or word in ("#", "@") else Part.named(part.values, word, part.padded)


def _sound(parts: list[Part]) -> bool:
    """Whether no word has gone to a number that cannot be of its unit."""
    return all(part.fits_a_year for part in parts if part.unit in period_parts.PER_YEAR) and all(
        part.unit == "year" for part in parts if part.name and are_years(part.values)
    )


def _with_short_year(parts: list[Part]) -> list[Part]:
    """In Q1 01, two digits beside a quarter are the year."""
    bare = [part for part in parts if not part.name]
    units = {part.unit for part in parts if part.name}
    if len(bare) == 1 and bare[0].padded and units in ({"half"}, {"quarter"}, {"month"}, {"week"}):
        return [part if part.name else replace(part, unit="year") for part in parts]
    return parts
