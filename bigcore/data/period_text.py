"""The time order of periods written as text.

Each way to read the labels gives every label a sort key. A reading must fit all the labels, and
the order is accepted only when the readings that fit agree on it.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

Key = tuple[float, ...]
Readings = dict[str, list[Key]]

# Spelled out because the calendar module follows the locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:size]: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for size in (3, 4, len(name))
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_CLOCK = re.compile(r"[ t,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?$")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[ t]\d\d:\d\d.*(z|[+-]\d\d:?\d\d)")
_EVENT_TIME = re.compile(r"([a-z]+) ?([+-] ?\d+|0)?")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_SUBPERIODS = {"q", "qtr", "quarter", "h", "s", "m", "w", "t"}


def readings(labels: Sequence[str]) -> Readings:
    """Sort keys for each reading that fits every label, by the reading's name."""
    texts = [" ".join(label.casefold().replace("\u2212", "-").split()) for label in labels]
    if all(_NUMBER.fullmatch(text) for text in texts):
        return _numbers(texts)
    if all(_ISO_TIME.fullmatch(text) for text in texts):
        stamps = pd.to_datetime(
            [text.upper() for text in texts], format="ISO8601", utc=True, errors="coerce"
        )
        return {} if stamps.hasnans else {"dates": [(int(stamp),) for stamp in stamps.asi8]}
    if event_time := _event_time(texts):
        return event_time
    dates, clocks = zip(*map(_split_clock, texts), strict=True)
    return {
        name: [key + clock for key, clock in zip(keys, clocks, strict=True)]
        for name, keys in _calendar(dates).items()
    }


def _numbers(texts: list[str]) -> Readings:
    parts = [text.partition(".") for text in texts]
    if all(len(year) == 4 and rest.isdigit() for year, _, rest in parts):
        months = {int(rest) for _, _, rest in parts}
        # 2001.9 comes before 2001.10 when the decimals count months.
        if months <= set(range(1, 13)) and months & {10, 11, 12}:
            return {"year.month": [(int(year), int(rest)) for year, _, rest in parts]}
    if all(text.isdigit() for text in texts):
        return _counter(texts)
    return {"numbers": [(float(text),) for text in texts]}


def _counter(digits: Sequence[str]) -> Readings:
    values = [int(text) for text in digits]
    found: Readings = {"numbers": [(value,) for value in values]}
    if all(len(text) == 2 for text in digits):
        steps = [b - a for a, b in pairwise(sorted(values))]
        # 98, 99, 00, 01: the values sit closer together across a turn of the century.
        if steps and max(steps) > 50 and min(values) < 10:
            found["two-digit years"] = [(_year(text),) for text in digits]
    return found


def _event_time(texts: list[str]) -> Readings:
    """t-2, t-1, t, t+1."""
    matches = [match for text in texts if (match := _EVENT_TIME.fullmatch(text))]
    stems = {match[1] for match in matches}
    if len(matches) < len(texts) or len(stems) > 1:
        return {}
    offsets = [int((match[2] or "0").replace(" ", "")) for match in matches]
    # In wave-1, wave-2 the dash is only a separator.
    if max(offsets) < 0 and stems != {"t"}:
        return {}
    if any("-0" in text for text in texts) or min(offsets) < -999:
        return {}
    return {"event time": [(offset,) for offset in offsets]}


def _split_clock(text: str) -> tuple[str, Key]:
    match = _CLOCK.search(text)
    if match is None or not any(c.isdigit() for c in text[: match.start()]):
        return text, (0, 0, 0)
    hour = int(match[1]) if match[4] is None else int(match[1]) % 12 + 12 * (match[4] == "p")
    return text[: match.start()], (hour, int(match[2]), float(match[3] or 0))


def _calendar(texts: Sequence[str]) -> Readings:
    if any(re.search(r"(^| )-\d", text) for text in texts):
        return {}  # a minus sign, which the tokens below would lose
    shapes, rows = set(), []
    for text in texts:
        tokens = re.findall(r"\d+|[^\W\d_]+", _ORDINAL.sub("", text))
        shapes.add(tuple("#" if t.isdecimal() else "@" if t in _MONTHS else t for t in tokens))
        rows.append([str(_MONTHS.get(t, t)) for t in tokens if t.isdecimal() or t in _MONTHS])
    if len(shapes) != 1 or not rows[0]:
        return {}
    shape = shapes.pop()
    if {"bc", "bce", "ago", "lag", "pre", "before", "minus"} & set(shape):
        return {}
    slots = "".join(token for token in shape if token in ("#", "@"))
    fields = list(zip(*rows, strict=True))
    if slots == "#":
        return _counter(fields[0])
    years = [all(len(digits) == 4 for digits in field) for field in fields]
    if slots == "@" or (years[0] and (len(slots) != 3 or "@" not in slots)):
        return {"year first": [tuple(map(int, row)) for row in rows]}
    if len(slots) == 2 and years[1]:
        return {"year last": [(int(year), int(part)) for part, year in rows]}
    found = {}
    for name, layout in _layouts(shape, slots).items():
        keys = [_date(row, layout) for row in rows]
        if all(keys):
            found[name] = keys
    if not found and set(slots) == {"#"} and shape[0] != "#" and not any(years):
        # wave 2 round 10
        return {"numbers": [tuple(map(int, row)) for row in rows]}
    return found


def _layouts(shape: tuple[str, ...], slots: str) -> dict[str, str]:
    """The meanings that the fields may have: year, month, day, or another part of a year."""
    if len(shape) == 3 and slots == "##" and shape[1] in _SUBPERIODS and shape[0] == "#":
        return {"year first": "yp", "year last": "qy"}
    if len(shape) == 3 and slots == "##" and shape[0] in _SUBPERIODS:
        return {"year last": "py"}
    if len(slots) < len(shape) and "@" not in slots:
        return {}
    return {
        "###": {"day first": "dmy", "month first": "mdy", "year first": "ymd"},
        "#@#": {"day first": "dmy", "year first": "ymd"},
        "@##": {"month first": "mdy"},
        "##": {"year first": "yp", "year last": "my", "day first": "dm", "month first": "md"},
        "@#": {"month and year": "my", "month and day": "md"},
        "#@": {"year and month": "ym", "day and month": "dm"},
    }.get(slots, {})


def _date(row: list[str], layout: str) -> Key:
    """The key of one label, or nothing if the layout cannot be right."""
    parts = dict(zip(layout, row, strict=True))
    key = []
    if "y" in parts:
        if len(parts["y"]) not in (2, 4):
            return ()
        key.append(_year(parts["y"]))
    for field, largest in (("q", 4), ("p", 99), ("m", 12), ("d", 31)):
        if field in parts:
            if not (field != "p") <= int(parts[field]) <= largest:
                return ()
            key.append(int(parts[field]))
    return tuple(key)


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 45 else 2000)
