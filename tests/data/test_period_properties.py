"""Periods written as text are put in their true order, or refused."""

import datetime

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from bigcore.data.calendar import Calendar
from bigcore.data.periods import time_order
from bigcore.exceptions import PanelDataError

QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)
DATES = st.lists(
    st.dates(datetime.date(1950, 1, 1), datetime.date(2040, 1, 1)), min_size=2, max_size=8
)
CLEAR = ["%Y-%m-%d", "%Y%m%d", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%b %Y", "%Ym%m", "%Y-%m", "%Y"]
UNCLEAR = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%b-%y", "%m/%Y"]
MONTHLY = {
    "{y}m{m}": 1,
    "{m}/{y}": 1,
    "{y}-{m:02}": 1,
    "{y}{m:02}": 1,
    "{y}-{m:02}-28": 1,
    "{m:02}/01/{y}": 1,
    "01/{m:02}/{y}": 1,
    "{m}/1/{y}": 3,
    "{y}Q{q}": 3,
    "Q{q} {y}": 3,
}


@QUICK
@given(DATES, st.sampled_from(CLEAR + UNCLEAR))
def test_dates_are_never_put_in_a_wrong_order(dates, form):
    written = {date.strftime(form): date for date in dates}
    labels = pd.Index(list(written))
    try:
        order = time_order(labels)[0]
    except PanelDataError:
        assert form in UNCLEAR
    else:
        assert list(labels[order]) == sorted(written, key=written.get)


@QUICK
@given(st.lists(st.text("0123456789 -/.:+QmtJan٣²", min_size=1), min_size=2, unique=True))
def test_any_text_gets_one_order_or_our_error(texts):
    def ordered(texts):
        labels = pd.Index(texts)
        try:
            return list(labels[time_order(labels)[0]])
        except PanelDataError:
            return None

    found = ordered(texts)
    assert found == ordered(texts[::-1])
    assert found is None or sorted(found) == sorted(texts)


@QUICK
@given(st.integers(1950, 2030), st.sets(st.integers(13, 40)), st.sampled_from(list(MONTHLY)))
def test_places_count_the_periods_that_are_absent(year, later, form):
    steps = [*range(13), *sorted(later)]
    months = [step * MONTHLY[form] for step in steps]
    texts = [form.format(y=year + k // 12, m=k % 12 + 1, q=k % 12 // 3 + 1) for k in months]
    assert Calendar.of(pd.Index(texts, name="when")).places.tolist() == steps
