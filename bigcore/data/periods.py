"""The readings of period labels of any type, and the time order that they agree on."""

from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.typing import Ints
from bigcore.data import ids, period_codes, period_parts, period_text
from bigcore.data.messages import listing, show
from bigcore.data.period_parts import Part
from bigcore.data.reading import Doubt, Reading, most_regular
from bigcore.exceptions import PanelDataError

_UNSPACED = Doubt("the labels give an order only, so each was taken as one step from the last")


def name_of(labels: pd.Index) -> str:
    return ", ".join(map(str, labels.names))


def distinct(dates: list[ids.IdColumn]) -> tuple[Ints, pd.Index]:
    """Each row's code, and the labels by code, in no particular order."""
    return ids.encode(dates, lambda labels, _: np.arange(len(labels)))


def time_order(labels: pd.Index) -> tuple[Ints, list[Reading]]:
    """The positions of distinct ``labels`` from the earliest, and the readings that agree."""
    if len(labels) == 1:
        return np.arange(1), []
    name = show(name_of(labels))
    found = [reading for reading in readings(labels) if reading.name]
    if len({np.argsort(reading.values, kind="stable").tobytes() for reading in found}) > 1:
        found = most_regular(found)
    first, *others = found
    order = np.argsort(first.values, kind="stable")
    values = first.values[order]
    for at in np.flatnonzero(values[1:] == values[:-1])[:1]:
        raise PanelDataError(
            f"{name} writes one period in two ways, {show(labels[order[at]])} and "
            f"{show(labels[order[at + 1]])}. Use one spelling and one type: "
            ".astype(str).str.strip() removes stray spaces."
        )
    for other in others:
        theirs = np.argsort(other.values, kind="stable")
        for at in np.flatnonzero(order != theirs)[:1]:
            raise PanelDataError(
                f"The time order of {name} is ambiguous: {show(labels[order[at]])} comes before "
                f"{show(labels[theirs[at]])} when read as {first.name}, and after it when read as "
                f"{other.name}. Convert the periods with pd.to_datetime(..., format=...), such as "
                "format='%d/%m/%Y', or make them an ordered pd.Categorical."
            )
    return order, [reading.at(order) for reading in found]


def readings(labels: pd.Index) -> list[Reading]:
    """At least one reading of distinct labels, or an error."""
    name = name_of(labels)
    if isinstance(labels, pd.MultiIndex):
        return _of_columns(labels)
    if isinstance(labels, pd.CategoricalIndex):
        if labels.ordered:
            return _of_categories(labels)
        labels = labels.astype(labels.categories.dtype)
    if isinstance(labels, pd.PeriodIndex):
        return [Reading("periods", labels.asi8, "period")]
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise PanelDataError(f"{show(name)} has an infinite period. Correct or drop those rows.")
    if labels.dtype.kind in "iufb":
        values = np.array(labels.tolist())
        return period_codes.readings(values.astype(int) if values.dtype == bool else values, name)
    if labels.dtype.kind == "O" and any(isinstance(label, str) for label in labels):
        return _of_text(labels, name)
    ranks = _ranks(labels, name)
    if isinstance(labels, pd.IntervalIndex) and labels.left.is_unique:
        return readings(labels.left.rename(name))
    if labels.inferred_type in ("datetime64", "datetime", "date"):
        return _of_dates(labels)
    if labels.inferred_type in ("timedelta64", "timedelta"):
        return [Reading("durations", np.array(pd.to_timedelta(labels).total_seconds()), "second")]
    if labels.inferred_type == "time":
        return _of_text(labels, name)
    if isinstance(labels[0], tuple) and len({len(label) for label in labels}) == 1:
        with suppress(PanelDataError):
            return _of_columns(pd.MultiIndex.from_tuples(labels))
    return [Reading("labels", ranks, "label", (_UNSPACED,))]


def named_readings(labels: pd.Index) -> list[Reading]:
    """Those that can start a calendar. Empty if the labels cannot be read."""
    try:
        return [reading for reading in readings(labels) if reading.name]
    except PanelDataError:
        return []


def _ranks(labels: pd.Index, name: str) -> Ints:
    try:
        return np.argsort(labels.argsort())
    except (TypeError, ValueError) as error:
        kinds = {(type(v), getattr(v, "tzinfo", None) is None): v for v in labels}
        raise PanelDataError(
            f"The periods in {show(name)} cannot be compared with each other: "
            f"{listing(kinds.values() if len(kinds) > 1 else labels, 3)}. "
            "Convert the column to one type, as with pd.to_datetime."
        ) from error


def _of_dates(labels: pd.Index) -> list[Reading]:
    if isinstance(labels, pd.DatetimeIndex):
        return Reading.of_dates("dates", labels)
    # Objects may each have an offset of their own, or lie beyond the range of nanoseconds.
    stamps = [pd.Timestamp(label) for label in labels]
    instants, local = (
        pd.DatetimeIndex(np.array([t.asm8 for t in side]))
        for side in (stamps, [t.tz_localize(None) for t in stamps])
    )
    return Reading.of_dates("dates", instants, local)


def _texts(labels: pd.Index) -> list[str]:
    return [show(label) if isinstance(label, Real) else str(label) for label in labels]


def _of_text(labels: pd.Index, name: str) -> list[Reading]:
    texts = _texts(labels)
    if found := period_text.readings(texts, name):
        return found
    # One label of each form, so that the odd one out is shown.
    forms = {"".join(c for c in text if not c.isdigit()): text for text in reversed(texts)}
    raise PanelDataError(
        f"The time order of {show(name)} cannot be told from labels such as "
        f"{listing(sorted(forms.values()) if len(forms) > 1 else texts, 4)}. Write every period "
        "in one form, use numbers or dates, or state the order with "
        f"pd.Categorical(data[{show(name)}], categories=[...], ordered=True)."
    )


def _of_categories(labels: pd.CategoricalIndex) -> list[Reading]:
    """The stated order holds. The labels may add the spacing, or contradict it."""
    stated, order = Reading("categories", labels.codes.astype(int), "label"), labels.argsort()
    if not (found := named_readings(labels.as_unordered())):
        return [stated]
    if agreeing := [reading for reading in found if reading.at(order).rises()]:
        return [replace(r, doubts=tuple(d for d in r.doubts if not d.of_order)) for r in agreeing]
    values = found[0].values[order]
    at = int(np.argmax(values[1:] <= values[:-1]))
    early, late = labels[order[at]], labels[order[at + 1]]
    # Month names may well follow a fiscal year, and a doubted order is no evidence.
    doubted = any(doubt.of_order for doubt in found[0].doubts)
    if doubted or not any(c.isdigit() for c in str(early)):
        return [stated]
    text = f"the ordered categories put {show(early)} before {show(late)}, and that order was used"
    return [Reading("categories", stated.values, "label", (Doubt(text, True),))]


def _of_columns(labels: pd.MultiIndex) -> list[Reading]:
    parts: list[Part] = []
    for column in ids.levels_of(labels):
        own = column.labels.rename(column.name or "")
        dated = own.inferred_type in ("datetime64", "datetime", "date", "period")
        if dated and len(own) == len(labels):  # the other columns add nothing
            return [reading.at(column.codes) for reading in readings(own)]
        for part in _parts(own):
            parts.append(replace(part, values=part.values[column.codes]))
    return period_parts.readings(parts, "year first")


def _parts(labels: pd.Index) -> list[Part]:
    """One of several time columns as whole numbers."""
    name = str(labels.name)
    if len(labels) == 1 and labels.dtype.kind not in "iuf":
        return [Part(np.zeros(1, dtype=int))] if labels.dtype.kind == "O" else _date_parts(labels)
    order, found = time_order(labels)
    ranks = np.argsort(order)
    stated = isinstance(labels, pd.CategoricalIndex) and labels.ordered
    plain: Any = labels.astype(labels.categories.dtype) if stated else labels
    if stated and found[0].unit == "label":
        part = Part.named(labels.codes.astype(int) + 1, name)
        return [Part(part.values, part.unit, name, len(labels.categories))]
    if plain.dtype.kind in "iuf" and (plain == np.round(plain)).all():
        return [Part.named(np.array(plain, dtype=np.int64), name)]
    if found[0].dates is not None:
        return _date_parts(found[0].dates[ranks])
    if plain.dtype.kind == "O" and len(meanings := period_text.parts_of(_texts(plain))) == 1:
        parts = meanings.popitem()[1]
        if len(parts) == 1 and not parts[0].unit:
            return [Part.named(parts[0].values, name)]
        return parts
    return [Part(ranks, name=name)]


def _date_parts(dates: pd.Index) -> list[Part]:
    if not isinstance(dates, pd.DatetimeIndex):
        return [Part(np.zeros(len(dates), dtype=int))]
    units = period_parts.DATE[: 3 if dates.is_normalized else 6]
    return [Part(np.array(getattr(dates, unit), dtype=np.int64), unit) for unit in units]
