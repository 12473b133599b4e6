"""Time is ordered by meaning, or the doubt is stated."""

import datetime

import numpy as np
import pandas as pd
import pytest

from bigcore.exceptions import PanelDataError

MONTHS = pd.date_range("2000-09-01", periods=7, freq="MS")
DAYS = pd.date_range("2001-01-10", periods=5, freq="11D")


@pytest.fixture
def with_periods(build):
    def with_periods(labels):
        order = np.random.default_rng(0).permutation(3 * len(labels))
        firm, position = np.divmod(order, len(labels))
        year = pd.Series(labels).iloc[position].reset_index(drop=True)
        data = pd.DataFrame({"firm": firm, "year": year, "y": np.sin(order), "x": np.cos(order)})
        return build(data), position

    return with_periods


@pytest.mark.parametrize(
    "labels",
    [
        [-1, 2, 10],
        [2001.25, 2001.5, 2002.0],
        MONTHS,
        MONTHS.tz_localize("Europe/Paris"),
        MONTHS.to_period("M"),
        list(MONTHS.date),
        pd.to_timedelta([1, 2, 30], unit="D"),
        pd.Categorical(["pre", "during", "post"], ["pre", "during", "post", "x"], ordered=True),
        pd.Categorical(["2", "10", "11"]),
        pd.cut([1, 7, 30], [0, 5, 10, 50]),
        ["-10", "-2", "2", "10"],
        [1, "2", 10],
        ["2001.9", "2001.10", "2002.1"],
        ["wave 2", "wave 10"],
        ["wave-2", "wave-10"],
        ["t-10", "t-2", "t", "t+1"],
        ["1990 [YR1990]", "2000 [YR2000]"],
        ["1995-99", "2000-04"],
        ["2001Q4", "2002Q1"],
        ["Q4 2001", "Q1 2002"],
        ["4Q99", "1Q00"],
        ["2001m2", "2001m10", "2002m1"],
        ["2/2001", "10/2001", "1/2002"],
        ["Feb 2001", "Apr 2001", "Sept. 2001", "January 2002"],
        ["Feb", "Apr", "Aug"],
        ["Nov-99", "Dec-99", "Jan-00"],
        ["May 1st, 2001", "May 22nd, 2001", "June 3rd, 2001"],
        ["1/13/2001 9:00 AM", "1/13/2001 12:00 PM", "1/13/2001 1:00 PM"],
        ["2001-01-01T12:00+05:00", "2001-01-01T09:00+00:00"],
        *(list(DAYS.strftime(f)) for f in ("%d/%m/%Y", "%m/%d/%Y", "%Y-%m-%d", "%d%b%Y", "%Y%m%d")),
        list(MONTHS.strftime("%d.%m.%Y")),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_order(labels, with_periods):
    panel, position = with_periods(labels)
    np.testing.assert_array_equal(panel.arrays.time, position)
    assert list(panel.periods) == list(labels)
    assert panel.notes == ()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2001", "02/01/2001"], "ambiguous: '02/01/2001'.*day first.*month first.*format="),
        (["Feb-01", "Jan-02"], "ambiguous.*month and year.*month and day"),
        (["FY98", "FY99", "FY00"], "ambiguous.*two-digit years"),
        (["pre", "post"], "cannot be told.*'post', 'pre'.*ordered=True"),
        (["2001", "2002", "Total"], "cannot be told.*'Total'"),
        (["day -3", "day -2"], "cannot be told"),
        (["13/01/2001", "01/14/2001"], "cannot be told"),
        (["2001", "2001 ", "2002"], "one period in two ways"),
        ([2001, "2001", 2002], "one period in two ways"),
        ([2001, datetime.date(2002, 1, 1)], "cannot be compared.*2002-01-01"),
        ([1.0, np.inf], "infinite period"),
    ],
)
def test_doubtful_order_is_refused(labels, message, with_periods):
    with pytest.raises(PanelDataError, match=message) as caught:
        with_periods(labels)
    assert "'year'" in str(caught.value)


def test_ordered_categories_win_with_a_warning(with_periods):
    panel, _ = with_periods(pd.Categorical(["1", "10", "2"], ordered=True))
    assert list(panel.periods) == ["1", "10", "2"]
    assert "put '10' before '2'" in panel.notes[0].text
