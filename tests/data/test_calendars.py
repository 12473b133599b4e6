"""Known calendars in many spellings: each gives the clean result, or a message."""

import datetime
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import bigcore.formula.api as bcf
from bigcore.data.calendar import Calendar
from bigcore.data.ids import IdColumn
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import new_rows

HALVES = pd.date_range("1996-01-01", periods=14, freq="6MS")
QUARTERS = pd.date_range("1997-07-01", periods=22, freq="QS")
MONTHS = pd.date_range("2018-05-01", periods=40, freq="MS")
WEEKS = pd.date_range("2019-10-07", periods=80, freq="7D")
DAYS = pd.date_range("2019-12-10", periods=90)
WEEKDAYS = pd.bdate_range("2021-03-01", periods=40, tz="Europe/Berlin")
HOURS = pd.date_range("2020-02-28", periods=60, freq="h")
YEARS = pd.date_range("1994-01-01", periods=12, freq="YS")
WARTIME = pd.date_range("1935-12-31", periods=20, freq="12ME")


def spelled(dates, form, kind=str):
    """``form`` takes strftime's codes, and {q}, {h}, {m}, {n} (a running year) and {next}."""
    texts = []
    for t in dates:
        fields = {"q": t.quarter, "h": (t.month + 5) // 6, "m": t.month}
        fields |= {"n": t.year - dates[0].year + 1, "next": f"{(t.year + 1) % 100:02}"}
        texts.append(t.strftime(form).format(**fields))
    return pd.DataFrame({"p": [kind(text) for text in texts]})


def columns(dates, **forms):
    def typed(text):
        return int(text) if text.isdigit() else text

    return pd.DataFrame({name: spelled(dates, form, typed).p for name, form in forms.items()})


def each(dates, kind, *forms):
    return {f"{form} {kind.__name__} {len(dates)}": spelled(dates, form, kind) for form in forms}


def given(values):
    return pd.DataFrame({"p": values})


CLEAR = {
    **each(YEARS, str, "%Y", "FY%Y", "%Y/{next}", "%Y-12-31"),
    **each(YEARS, int, "%Y{next}", "%Y1231"),
    **each(HALVES, str, "%YH{h}", "H{h} FY%y", "S{h} %Y"),
    **each(HALVES, int, "%Y{h}", "%Y%m"),
    **each(QUARTERS, str, "Q{q} FY%y", "FY%yQ{q}", "{q}Q%y", "Q{q}'%y", "Q{q} Y{n}", "T{q} %Y"),
    **each(QUARTERS, str, "Q{q} %Y/{next}", "%Y-{q}", "quarter {q} of year {n}", "{q}. Quartal %Y"),
    **each(QUARTERS, int, "%Y{q}", "{q}%Y", "%Y%m"),
    **each(QUARTERS, float, "%Y.{q}", "{q}.%Y"),
    **each(MONTHS, str, "%m.%Y", "%m%Y", "%Y.{m}", "M%m Y%y", "%b %Y", "%Y年{m}月", "%d%b%Y"),
    **each(MONTHS, str, "%b-%y", "%y-%b"),
    **each(WARTIME, str, "%m/%d/%y", "%d%b%y", "FY%y Q{q}"),
    **each(MONTHS, int, "%Y%m", "%Y{m}", "%m%Y", "%Y%m%d"),
    **each(MONTHS, float, "%m.%Y", "%Y.%m"),
    **each(MONTHS, np.float32, "%m.%Y", "%Y.%m"),
    **each(WEEKS, str, "%G-W%V", "W%V %G", "week %V, %G", "%V/%G"),
    **each(WEEKS, int, "%G%V", "%V%G"),
    **each(WEEKS, float, "%G.%V"),
    **each(DAYS, str, "%Y-%j", "%d.%m.%Y", "%m/%d/%Y"),
    **each(DAYS, int, "%Y%j", "%d%m%Y", "%m%d%Y"),
    **each(WEEKDAYS, str, "%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M:%S %z"),
    **each(HOURS, str, "%Y-%m-%d %H:%M", "%d %b %Y %I:%M %p"),
    **each(HOURS, int, "%Y%m%d%H"),
    **each(HOURS[:20], str, "%H:%M"),
    "text with offsets": given(WEEKDAYS.astype(str)),
    "midnight seen from UTC": given(WEEKDAYS.tz_convert("UTC")),
    "objects with offsets": given(
        [datetime.datetime.fromisoformat(text) for text in WEEKDAYS.astype(str)]
    ),
    "tuples": given(list(zip(MONTHS.month, MONTHS.year, strict=True))),
    "month, year": columns(MONTHS, month="%m", year="%Y"),
    "unnamed month, year": columns(MONTHS, a="%m", b="%Y"),
    "month name, short year": columns(MONTHS, a="%B", yr="%y"),
    "running year, quarter": columns(QUARTERS, year="{n}", quarter="{q}"),
    "quarter, short year": columns(QUARTERS, qtr="Q{q}", fyear="%y"),
    "year, quarter, month": columns(MONTHS, year="%Y", quarter="{q}", month="%m"),
    "week, year": columns(WEEKS, week="%V", year="%G"),
    "day, month, year": columns(DAYS, day="%d", month="%m", year="%Y"),
    "unnamed date": columns(DAYS, a="%m", b="%d", c="%Y"),
    "hour, date": pd.DataFrame({"hour": HOURS.hour, "date": HOURS.normalize()}),
    "hour, date as text": columns(HOURS, hour="%H", date="%Y-%m-%d"),
    "year, date": pd.DataFrame({"year": MONTHS.year, "date": MONTHS}),
    "ordered season, year": pd.DataFrame(
        {
            "season": pd.Categorical.from_codes(QUARTERS.quarter - 1, [*"zyxw"], ordered=True),
            "year": QUARTERS.year,
        }
    ),
}
FISCAL = pd.date_range("2017-07-01", periods=36, freq="MS")
SEASONS = [(s, w) for s in (2016, 2017, 2018) for w in [*range(40, 53), *range(1, 40)]]
UNCLEAR = {
    "weeks of a season": pd.DataFrame(SEASONS, columns=["season", "week"]),
    "weeks of a season, cut short": given([100 * s + w for s, w in SEASONS[:-9]]),
    "weeks of winters": pd.DataFrame([p for p in SEASONS if not 20 < p[1] < 40], columns=[*"ab"]),
    **{
        f"calendar year, ISO week from {start}": columns(
            pd.date_range(start, periods=size, freq="7D"), year="%Y", week="%V"
        )
        for start, size in [("2018-06-04", 120), ("2018-01-08", 190), ("2020-01-03", 130)]
    },
    "a whole century": spelled(pd.date_range("1902", periods=20, freq="5YS"), "1/31/%y"),
    **each(YEARS, int, "3112%y", "1231%y"),
    **each(MONTHS[6:12], int, "%m%y", "%m%d%y"),
    **each(WEEKS[:40], int, "%V%g"),
    **each(YEARS, int, "%y", "%y{next}"),
    **each(HALVES, int, "%Y0{h}"),
    **each(QUARTERS, int, "%Y0{q}", "%y{q}", "{n}{q}", "{n}0{q}", "{q}%y", "%y%m"),
    **each(QUARTERS, str, "%Y-0{q}", "round {q} wave {n}", "{q}/%y", "P{q} C{n}"),
    **each(MONTHS, int, "%y%m", "%m%y", "%d%m%Y", "%y%m%d", "%d%m%y"),
    **each(MONTHS, float, "%m.%y", "%y.%m"),
    **each(MONTHS[3:12], str, "%b"),
    **each(MONTHS[5:11], int, "%m"),
    **each(FISCAL[:12], str, "%B"),
    **each(WEEKS, int, "%g%V", "%Y%U"),
    **each(WEEKS, str, "%V %g"),
    **each(MONTHS[2:12], float, "%Y.{m}"),
    **each(WEEKS[:30], int, "%V"),
    **each(DAYS, int, "%y%m%d", "%d%m%y", "%m%d", "%j"),
    **each(DAYS, str, "%d %b", "%m/%d"),
    **each(HOURS, int, "%j%H"),
    "13 periods a year": given([100 * y + k for y in range(2001, 2005) for k in range(1, 14)]),
    "6 periods a year": given([f"{y}-{k}" for y in range(2001, 2005) for k in range(1, 7)]),
    "month of a fiscal year": given([f"{t:%b} FY{t.year + (t.month > 6)}" for t in FISCAL]),
    "fiscal year called year": pd.DataFrame(
        {"year": FISCAL.year + (FISCAL.month > 6), "month": FISCAL.month}
    ),
    "unnamed small unit first": columns(QUARTERS, a="{q}", b="{n}"),
}


def panel_on(table, absent=()):
    """``t`` is the true place in time, and ``before`` the true lag of x."""
    table = table.assign(t=np.arange(len(table))).drop(list(absent))
    data = pd.concat([table.assign(firm=firm) for firm in range(4)], ignore_index=True)
    rng = np.random.default_rng(0)
    data = data.assign(x=rng.normal(size=len(data)), y=rng.normal(size=len(data)))
    earlier = data[["firm", "t"]].assign(t=data.t + 1, before=data.x)
    return data.merge(earlier, how="left"), list(table.columns[:-1])


def is_right(panel, data, use):
    t = data.t[panel.index].to_numpy()
    if not np.array_equal(panel.arrays.time, np.unique(t, return_inverse=True)[1]):
        return False
    if use == "lags":
        return np.array_equal(panel.arrays.x[:, 1], data.before.dropna())
    return use == "order" or np.allclose(panel.arrays.absorbed.trend[panel.arrays.time], t)


def built(build, data, time, use):
    formula = "y ~ lag(x)" if use == "lags" else "y ~ x"
    return build(data, formula, time=time, entity_trends=use == "trends")


@pytest.mark.parametrize("spelling", CLEAR)
def test_clear_spellings_give_the_clean_result(spelling, build):
    data, time = panel_on(CLEAR[spelling], absent=[6])
    data = data.sample(frac=1, random_state=0)
    for use in ("lags", "trends"):
        panel = built(build, data, time, use)
        assert not [note.text for note in panel.notes if note.warning]
        assert is_right(panel, data, use)
        assert panel.calendar.sentence.endswith("with 1 period absent") == (use == "trends")


@pytest.mark.parametrize("spelling", UNCLEAR)
def test_other_spellings_are_never_wrong_in_silence(spelling, build):
    data, time = panel_on(UNCLEAR[spelling], absent=[4])
    for use in ("order", "lags", "trends"):
        try:
            panel = built(build, data, time, use)
        except PanelDataError as error:
            assert time[0] in str(error)
        else:
            assert is_right(panel, data, use) or any(note.warning for note in panel.notes), use


@pytest.mark.parametrize("spelling", list(CLEAR)[::3])
def test_later_periods_continue_the_calendar(spelling, build):
    data, time = panel_on(CLEAR[spelling])
    last = data.t.max()
    panel = built(build, data[data.t < last - 1], time, "trends")
    rows = new_rows(panel, data[data.t == last])
    assert_allclose(rows.trend, last)
    assert_array_equal(rows.previous_time, last - 2)


@pytest.mark.parametrize("seed", range(12))
def test_plain_counts_with_holes_stay_plain(seed, build):
    rng = np.random.default_rng(seed)
    start = [0, 1, 1950, 1995, 20001, 43000][seed % 6]
    data, time = panel_on(given(start + np.arange(40)), rng.choice(range(2, 38), 5, replace=False))
    panel = built(build, data, time, "trends")
    assert is_right(panel, data, "trends")
    assert panel.notes == ()


@pytest.mark.parametrize(
    ("labels", "places"),
    [
        ([200103, 200104, 200201, 200202, 200203], [0, 1, 10, 11, 12]),
        ([202052, 202053, 202101, 202102, 202103], [0, 1, 49, 50, 51]),
        (WEEKDAYS[3:8].astype(str), [0, 1, 4, 5, 6]),
    ],
)
def test_a_saved_trend_continues_on_the_axis_that_it_was_fitted_on(labels, places):
    calendar = replace(Calendar.of(pd.Index(labels[:-1])), places=np.array(places[:-1], float))
    assert_allclose(calendar.place([IdColumn.of(pd.Series(labels))]), places)


@pytest.mark.parametrize(
    "visits", [[0, 1, 3, 6, 12, 24], [3, 5, 10, 15, 20, 25], [1990, 1991, 1992, 2000, 2001, 2010]]
)
def test_a_schedule_of_visits_is_no_code(visits, build):
    panel = built(build, *panel_on(given(visits)), "trends")
    assert panel.notes == ()
    assert_allclose(panel.period_places * panel.calendar.step + visits[0], visits)


@pytest.mark.parametrize("form", [None, "%d/%m/%Y"])
@pytest.mark.parametrize("edges", [("ME", "BME"), ("MS", "BMS")])
def test_month_ends_and_last_working_days_are_the_same_months(edges, form):
    data, _ = panel_on(given(range(24)))
    days = [pd.date_range("2019-01-01", periods=25, freq=edge) for edge in edges]
    days = [list(d.strftime(form) if form else d) for d in days]
    data["date"] = [days[firm % 2][t] for firm, t in zip(data.firm, data.t, strict=True)]
    model = bcf.bigcore("y ~ lag(x)", data, entity="firm", time="date", absorb="date")
    res, expected = (
        model.fit_blocks([1] * len(data)),
        smf.ols("y ~ before + C(t)", data.dropna()).fit(),
    )
    assert_allclose(res.params, expected.params["before"])
    assert_allclose(res.predict(data[data.firm == 1]).dropna(), expected.fittedvalues[23:46])


def test_the_last_days_of_one_entitys_months_stay_apart(build):
    days = pd.date_range("2021-01-01", "2021-06-30")
    data, _ = panel_on(given(days[days.day > days.days_in_month - 2]))
    assert len(built(build, data.drop([0, 13, 26, 39]), "p", "order").periods) == 12


def test_a_missing_week_is_no_sign_of_a_season(build):
    table = pd.DataFrame({"year": 2017, "week": range(1, 53)})
    panel = built(build, *panel_on(table, absent=[30]), "trends")
    assert panel.notes == ()


def test_trends_on_coded_weeks_match_statsmodels():
    data, _ = panel_on(spelled(WEEKS, "%G%V", int))
    data["x"] += data.firm * data.t
    model = bcf.bigcore("y ~ x", data, entity="firm", time="p", entity_trends=True)
    expected = smf.ols("y ~ x + C(firm) * t", data).fit().params["x"]
    assert_allclose(model.fit_blocks([1] * len(data)).params, expected)


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS[MONTHS.month != 8],
        pd.period_range("2021-03-01", periods=40, freq="D")[np.arange(40) % 7 < 5],
        HOURS[HOURS.hour.isin(range(9, 17))],
    ],
    ids=["august", "weekends", "nights"],
)
def test_a_gap_that_recurs_is_reported_with_a_fix_that_works(labels, build):
    data, _ = panel_on(given(labels))
    assert "comes round" in built(build, data, "p", "lags").notes[-1].text
    data["p"] = data.p.rank(method="dense")
    assert is_right(built(build, data, "p", "lags"), data, "lags")


def test_text_is_not_to_be_numbered_by_the_alphabet(build):
    data, _ = panel_on(spelled(MONTHS[MONTHS.month != 8], "%b %Y"))
    assert ".map({'May 2018': 1, 'Jun 2018': 2" in built(build, data, "p", "lags").notes[-1].text


@pytest.mark.parametrize(
    "date",
    [
        lambda firm, t: pd.Timestamp(2005 + t, 12 - 3 * firm, 28),
        lambda firm, t: pd.Timestamp(2005 + t, 12 - 3 * (firm > 1) - 6 * (t == 3 > firm > 1), 28),
        lambda firm, t: pd.Timestamp(2005, 1, 5) + pd.DateOffset(months=3 * t, days=7 * firm + t),
        lambda firm, t: pd.Timestamp(2005, 12, 20) + pd.Timedelta(days=364 * t + 5 * firm),
        lambda firm, t: f"{2005 + t}-{12 - 3 * firm:02}-28",
    ],
)
def test_the_advice_for_entities_with_their_own_dates_works(date, build):
    data, _ = panel_on(given(range(10)))
    data["p"] = [date(firm, t) for firm, t in zip(data.firm, data.t, strict=True)]
    try:
        message = built(build, data, "p", "lags").notes[-1].text
    except PanelDataError as error:
        message = str(error)
    assert "periods of their own" in message
    advice = message[message.rindex(" data") :].strip(" .")
    data["p"] = eval(advice, {"data": data})
    assert is_right(built(build, data, "p", "lags"), data, "lags")


@pytest.mark.parametrize(
    ("table", "sentence"),
    [
        (given([1960, 1965, 1975]), "1960 to 1975 in steps of 5, with 1 period absent"),
        (given([1960, 1965, 1970, 1977]), "1960 to 1977, unevenly spaced, most often by 5"),
        (CLEAR["month, year"], "(5, 2018) to (8, 2021) in steps of 1 month"),
        (spelled(QUARTERS, "Q{q} FY%y"), "'Q3 FY97' to 'Q4 FY02' in steps of 3 months"),
        (given(HOURS), "2020-02-28 to 2020-03-01 11:00:00 in steps of 1 hour"),
    ],
)
def test_the_reading_is_stated_and_survives_saving(table, sentence):
    data, time = panel_on(table)
    model = bcf.bigcore("y ~ x", data, entity="firm", time=time)
    assert model._panel.calendar.sentence == sentence
    assert pickle.loads(pickle.dumps(model))._panel.calendar.sentence == sentence
