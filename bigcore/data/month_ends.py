"""A month's last day and its last working day are one period. So are the first two."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bigcore._util.typing import Ints
from bigcore.data import ids, periods
from bigcore.exceptions import PanelDataError

_REACH = 3  # days: a weekend and a holiday


def merged(units: list[ids.IdColumn], dates: list[ids.IdColumn]) -> list[ids.IdColumn]:
    """The dates with one label for each month, unless some entity has two of them."""
    column, entity = dates[0], ids.combined_codes([unit.codes + 1 for unit in units])
    if len(dates) > 1 or np.bincount(entity).max() == len(column.labels):
        return dates
    chosen = _one_a_month(column.labels, 0)
    if chosen is None:
        return dates
    joined = ids.IdColumn(column.name, np.append(chosen, -1)[column.codes], column.labels)
    width = len(column.labels) + 1
    before, after = (len(pd.unique(entity * width + c.codes)) for c in (column, joined))
    return [joined.at(slice(None))] if before == after else dates


def like(fitted: pd.Index, dates: list[ids.IdColumn]) -> list[ids.IdColumn]:
    """New rows' dates, under the labels that a monthly model has for their months."""
    if len(dates) != 1 or (ids.find(fitted, dates) != -1).all():
        return dates
    column = dates[0]
    given = ids.comparable(column.labels, fitted).tolist()
    both = ids.IdColumn.of(pd.Series([*fitted.tolist(), *given]))
    chosen = _one_a_month(both.labels, len(fitted))
    if chosen is None or (chosen[: len(fitted)] != np.arange(len(fitted))).any():
        return dates
    codes = np.append(chosen[both.codes[len(fitted) :]], -1)[column.codes]
    return [ids.IdColumn(column.name, codes, both.labels).at(slice(None))]


def _one_a_month(labels: pd.Index, n_fixed: int) -> Ints | None:
    """The label that stands for each: one of the first ``n_fixed``, or the nearest the edge."""
    found = []
    with suppress(PanelDataError):
        found = periods.readings(labels) if len(labels) > 2 else []
    for days in (reading.dates for reading in found if reading.dates is not None):
        months = np.asarray(days.year * 12 + days.month)
        for distance in map(np.asarray, (days.days_in_month - days.day, days.day - 1)):
            if distance.max() <= _REACH and len(set(months)) < len(months):
                order = np.lexsort((distance, np.arange(len(labels)) >= n_fixed, months))
                return order[np.searchsorted(months[order], months)]
    return None
