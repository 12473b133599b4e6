"""Recurring periods are named from the calendar that was read."""

import numpy as np
import pandas as pd
import pytest

from bigcore.data.calendar import Calendar
from bigcore.report.seasons import recurring

QUARTERS = pd.period_range("2000Q1", periods=48, freq="Q")
MONTHS = pd.period_range("2000-01", periods=48, freq="M")
DAYS = pd.date_range("2021-03-01", periods=49, tz="Europe/Berlin")
FISCAL = pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["fyear", "fmonth"])


@pytest.mark.parametrize(
    ("labels", "cycle", "words"),
    [
        (QUARTERS, 4, "the fourth quarter"),
        (QUARTERS.strftime("%Y-%q"), 4, "the fourth quarter"),
        (QUARTERS.year * 10 + QUARTERS.quarter, 4, "the fourth quarter"),
        (QUARTERS.strftime("%Y-0%q"), 4, ""),
        (MONTHS, 12, "April"),
        (MONTHS.strftime("%b-%y"), 12, "April"),
        (MONTHS.strftime("01/%m/%Y"), 12, "April"),
        (FISCAL, 12, ""),
        (DAYS.astype(str), 7, "Thursday"),
        (DAYS, 7, "Thursday"),
        (pd.RangeIndex(48), 4, ""),
    ],
)
def test_the_fourth_period_of_each_cycle(labels, cycle, words):
    among = np.arange(len(labels))
    assert recurring(Calendar.of(labels), among, among % cycle == 3) == words
