"""Signs that the periods were misread or do not suit lags, each with a fix that suits the data."""

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.data.calendar import Calendar
from bigcore.data.messages import caution, listing, show
from bigcore.data.period_parts import are_years
from bigcore.data.reading import Doubt
from bigcore.data.timeline import Timeline

_SERIAL_DATES = (
    " If they are Excel's day numbers, use pd.to_datetime(..., unit='D', origin='1899-12-30')."
)
_CERTAIN = ("datetime64", "datetime", "date", "categorical")
_LONGER = 1.25  # steps: a longer gap is a hole


def on_reading(calendar: Calendar, entity: Ints, time: Ints, spacing: bool) -> list[Note]:
    """What the reading assumed of the order and, if the model uses it, of the ``spacing``."""
    doubts = [doubt for doubt in calendar.doubts if spacing or doubt.of_order]
    if not any(doubt.of_order for doubt in doubts):
        doubts += _listed_otherwise(calendar, entity[time >= 0], time[time >= 0])
    if not doubts:
        return []
    fix = "Pass dates, pd.Period values or a running number of the periods as time="
    if all(doubt.of_order for doubt in doubts):
        fix += ", or state the order with pd.Categorical(..., categories=[...], ordered=True)"
    return [
        caution(
            f"The periods in {show(calendar.name)} may be misread: "
            f"{'; '.join(doubt.text for doubt in doubts)}. They were put in the order "
            f"{listing(calendar.labels, 5)}. {fix}."
        )
    ]


def _listed_otherwise(calendar: Calendar, entity: Ints, time: Ints) -> list[Doubt]:
    """Nearly every entity's rows step back at the same place, where the labels leave room for it.

    A year may begin in July, and numbers with gaps may be codes. Dates and years are beyond doubt.
    """
    labels, places = calendar.labels, calendar.places
    if calendar.unit not in ("month", "week", "number") or labels.inferred_type in _CERTAIN:
        return []
    order = np.argsort(entity, kind="stable")
    same = np.diff(entity[order]) == 0
    first, second = time[order][:-1][same], time[order][1:][same]
    back = second < first
    if calendar.unit == "month":
        back &= np.isclose(places[second] - places[first], 1 - 12 / calendar.step)
        back &= calendar.step <= 3
    elif calendar.unit == "week":
        back &= np.isin((places[first] - places[second]) * calendar.step, (50, 51, 52))
    elif round(places[-1]) + 1 < 2 * len(places) or (
        labels.dtype.kind in "iuf" and are_years(labels)
    ):
        return []
    if not back.any() or (second > first).mean() < 0.6:
        return []
    moves, counts = np.unique(first[back] * len(labels) + second[back], return_counts=True)
    if counts.max() < max(0.9 * len(np.unique(entity)), 3):
        return []
    late, early = (show(labels[code]) for code in divmod(moves[counts.argmax()], len(labels)))
    return [Doubt(f"the rows list {late} just before {early}", True)]


def on_spacing(timeline: Timeline) -> list[Note]:
    """A holiday is a gap like any other. Changing intervals or a regular gap need a decision."""
    calendar = timeline.calendar
    steps = np.diff(calendar.places)
    if not len(steps):
        return []
    at = int(np.abs(steps - 1).argmax())
    if not calendar.regular or (np.abs(steps - 1) > _LONGER - 1).mean() > 0.25:
        sign = "The periods are unevenly spaced"
    elif _recurs(calendar.places):
        sign, at = "The same gap comes round again and again", int(np.argmax(steps > _LONGER))
    else:
        return []
    serial = calendar.unit == "number" and 28 <= calendar.step <= 31
    return [
        caution(
            f"{sign}: {show(calendar.labels[at])} is followed by {show(calendar.labels[at + 1])}, "
            f"but a lag goes back {calendar.spacing}. {numbering(timeline)}"
            + serial
            * _SERIAL_DATES
        )
    ]


def _recurs(places: Floats) -> bool:
    """Whether gaps come at a fixed interval, as when every winter or every night is absent."""
    after = np.flatnonzero(np.diff(places) > _LONGER) + 1
    if len(after) == 2:
        runs = np.diff([0, *after, len(places)])
        alike = np.ptp(np.diff(places)[after - 1]) < 0.5
        return bool(alike and runs[1] == max(runs[0], runs[2]))
    counts = np.unique(np.diff(places[after]).round(), return_counts=True)[1]
    return bool(counts.max(initial=0) >= max(2, len(after) / 2))


def own_dates(timeline: Timeline) -> str:
    """What to say if entities keep dates of their own, so that few are seen a step apart."""
    earlier, later = timeline.neighbours()
    places = timeline.places
    apart = timeline.time[later] - timeline.time[earlier]
    if not len(later) or np.median(apart) <= 1:
        return ""
    at = int(np.argsort(places[later] - places[earlier])[len(later) // 2])
    before = timeline.calendar.labels[timeline.time[earlier[at]]]
    return (
        f"The entities have periods of their own: the row before {timeline.cell(later[at])} is at "
        f"{show(before)}, but a lag goes back {timeline.calendar.spacing}. {numbering(timeline)}"
    )


def numbering(timeline: Timeline) -> str:
    """How to make a time column in which each entity's rows are one step apart."""
    labels = timeline.calendar.labels
    column = f"data[{show(labels.names[0])}]"
    earlier, later = (timeline.time[rows] for rows in timeline.neighbours())
    sortable = labels.nlevels == 1 and labels.is_monotonic_increasing
    if not len(later) or np.median(later - earlier) <= 1:
        numbers = ", ".join(f"{label!r}: {k}" for k, label in enumerate(labels[:2].tolist(), 1))
        how = ".rank(method='dense')" if sortable else f".map({{{numbers}, ...}})"
        return (
            "To step from each period to the next whatever the interval, number the periods, as "
            f"with {how}, and pass that column as time=."
        )
    for frequency in "YQMWD" if isinstance(labels, pd.DatetimeIndex) else ():
        shared = labels.tz_localize(None).to_period(frequency).asi8
        apart = shared[later] - shared[earlier]
        if apart.min() > 0 and np.median(apart) == 1:
            return f"Pass periods that they share as time=: {column}.dt.to_period({frequency!r})."
    entity = list(timeline.entities.names)
    rows = f"data.sort_values({show(labels.names[0])})" if sortable else "data"
    return (
        "Pass periods that they share as time=, such as the year or the wave. If no entity skips "
        f"one{'' if sortable else ' and the rows are in time order'}, count them with "
        f"{rows}.groupby({entity!r}).cumcount()."
    )
