"""Words for periods that recur: weekdays, months, quarters or half-years."""

import numpy as np
import pandas as pd

from bigcore._util.typing import Bools, Ints
from bigcore.data.calendar import Calendar
from bigcore.data.period_text import MONTH_NAMES

_NAMES = {
    "weekday": ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"),
    "month": tuple(name.title() for name in MONTH_NAMES),
    "quarter": tuple(f"the {nth} quarter" for nth in ("first", "second", "third", "fourth")),
    "half": ("the first half-year", "the second half-year"),
}
_EXCEPTIONS = 0.2  # as a share of the chosen periods


def recurring(calendar: Calendar, among: Ints, chosen: Bools) -> str:
    """Such as "mostly Saturday and Sunday", for those ``chosen`` among some periods. Or ""."""
    for kind, keys in calendar.seasons.items():
        keys = keys[among]
        usual = pd.Series(chosen).groupby(keys).transform("mean").to_numpy() > 0.5
        odd = int((usual != chosen).sum())
        if usual.any() and odd <= _EXCEPTIONS * chosen.sum():
            *others, last = (_NAMES[kind][key] for key in np.unique(keys[usual]))
            return "mostly " * bool(odd) + (f"{', '.join(others)} and {last}" if others else last)
    return ""
