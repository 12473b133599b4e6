"""Lags go by period. The reference is a merge on entity and period."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bigcore
import bigcore.formula.api as bcf
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import new_rows


def back(data, name, k=1):
    moved = data[["firm", "year", name]].assign(year=data["year"] + k)
    return data[["firm", "year"]].merge(moved, how="left")[name].set_axis(data.index)


@pytest.fixture
def gappy(data):
    data = data.assign(x=data["x"].mask(data.index % 17 == 3))
    return data.sample(frac=0.85, random_state=0)


def centered(values):
    return values - values.mean()


TERMS = {
    "lag(x)": lambda d: back(d, "x"),
    "lag(x, 2)": lambda d: back(d, "x", 2),
    "lead(x, k=2)": lambda d: back(d, "x", -2),
    "diff(x)": lambda d: d.x - back(d, "x"),
    "diff(k, 3)": lambda d: d.k - back(d, "k", 3),
    "diff(flag)": lambda d: d.flag * 1.0 - back(d, "flag").astype(float),
    "diff(lag(y))": lambda d: back(d, "y") - back(d, "y", 2),
    "lag(np.log(w))": lambda d: np.log(back(d, "w")),
    "np.log(lag(Q('w')))": lambda d: np.log(back(d, "w")),
    "I(lag(x) > 0)": lambda d: (back(d, "x") > 0).astype(float).where(back(d, "x").notna()),
    "lag(x > 0)": lambda d: (back(d, "x") > 0).astype(float).where(back(d, "x").notna()),
    "lag(x).fillna(0)": lambda d: back(d, "x").fillna(0),
    "center(lag(x))": lambda d: centered(back(d, "x")),
    "lag(center(x))": lambda d: back(d.assign(x=centered(d.x)), "x"),
    "lag(x):w": lambda d: back(d, "x") * d.w,
}


@pytest.mark.parametrize("term", TERMS)
def test_values_match_a_merge(term, gappy, build):
    panel, expected = build(gappy, f"y ~ {term}"), TERMS[term](gappy)
    assert list(panel.index) == list(expected.dropna().index)
    assert_allclose(panel.arrays.x[:, 1], expected.dropna())
    assert not any(note.warning for note in panel.notes)
    assert_allclose(new_rows(panel, gappy).x[:, 1], expected)
    assert_allclose(new_rows(panel, gappy[:7]).x[:, 1], expected[:7])


@pytest.mark.parametrize(
    ("term", "made"), [("lag(g)", "g"), ("lag(C(g))", "g"), ("C(lag(k % 3))", "C(r)")]
)
def test_categories_keep_their_levels(term, made, gappy, build):
    gappy["r"] = gappy.k % 3
    by_hand = gappy.assign(g=back(gappy, "g"), r=back(gappy, "r").astype("Int64"))
    panel, expected = build(gappy, f"y ~ {term}"), build(by_hand, f"y ~ {made}")
    assert [name.replace(term, made) for name in panel.terms] == list(expected.terms)
    assert_allclose(panel.arrays.x, expected.arrays.x)
    assert_allclose(new_rows(panel, gappy.loc[panel.index[:5]]).x, panel.arrays.x[:5])


@pytest.mark.parametrize(
    ("period", "step"),
    [
        (lambda t: 1960 + 5 * t, "5 in 'when'"),
        (lambda t: pd.Timestamp(1960 + 5 * t, 12, 31), "5 years"),
        (lambda t: pd.Timestamp(2001, 1, 31) + pd.offsets.MonthEnd(t), "1 month"),
        (lambda t: pd.Timestamp(2001, 1, 1) + pd.offsets.BDay(t), "1 weekday"),
        (lambda t: pd.Timestamp(2001, 1, 1) + pd.Timedelta(weeks=t), "7 days"),
        (lambda t: pd.Period("2001Q3") + t, "1 in 'when'"),
        (lambda t: f"{2001 + t // 4}Q{t % 4 + 1}", "3 months"),
        (lambda t: 200100 + (t + 6) // 12 * 100 + (t + 6) % 12 + 1, "1 month"),
        (lambda t: round(2001 + t / 12, 3), "0.0833 in 'when'"),
        (lambda t: f"{1960 + 5 * t}-{64 + 5 * t}"[:7] if t < 8 else f"{1960 + 5 * t}-0{t}", "5 in"),
        (lambda t: f"wave {t}", "1 in 'when'"),
    ],
)
def test_a_period_that_nobody_has_is_still_a_gap(period, step, data, build):
    data = data[data.year != 2004]
    data = data.assign(when=[period(year - 2001) for year in data.year])
    panel = build(data, "y ~ lag(x)", time="when")
    assert_allclose(panel.arrays.x[:, 1], back(data, "x").dropna())
    (note,) = panel.notes
    assert f"steps of {step}" in note.text
    assert "cost 24 rows, 12 of them at gaps" in note.text


def test_year_and_quarter_in_two_columns(data, build):
    data = data.assign(yr=2001 + (data.year - 2001) // 4, quarter=(data.year - 2001) % 4 + 1)
    panel = build(data, "y ~ lag(x)", time=["yr", "quarter"])
    assert_allclose(panel.arrays.x[:, 1], back(data, "x").dropna())


def test_uneven_waves_are_reported(data, build):
    waves = data[data.year.isin([2001, 2002, 2003, 2005, 2007, 2009])]
    assert "unevenly spaced: 2003 is followed by 2005" in build(waves, "y ~ lag(x)").notes[1].text


def test_lags_are_no_fault_under_missing_raise(data, build):
    assert build(data, "diff(y) ~ lag(x)", missing="raise").n_dropped == 12
    with pytest.raises(PanelDataError, match=r"Missing values in 1 row.*\(1, 2005\)"):
        build(data.assign(x=data.x.mask(data.index == 3)), "y ~ lag(x)", missing="raise")


def test_a_row_without_weight_still_serves_as_a_lag(data, build):
    panel = build(data, "y ~ lag(x)", weights=(data.year != 2005) * 1.0)
    assert_allclose(panel.arrays.x[:, 1], back(data, "x")[data.year != 2005].dropna())


@pytest.mark.parametrize("term", ["lag(x)", "diff(lag(y))", "lag(x > 0)", "lead(x, k=2)"])
def test_lags_read_outside_the_subset(term, gappy, build):
    chosen = gappy.year.between(2004, 2008) & (gappy.k > 30)
    panel, expected = build(gappy, f"y ~ {term}", subset=chosen), TERMS[term](gappy)[chosen]
    assert_allclose(panel.arrays.x[:, 1], expected.dropna())
    assert panel.n_dropped == expected.isna().sum()
    assert "rows outside subset=" in panel.notes[0].text
    assert_allclose(new_rows(panel, gappy[chosen]).x[:, 1], expected)


def test_lags_never_read_another_panel_in_the_frame(data, build):
    women = data.drop(index=3).assign(sex="f")
    both = pd.concat([data.assign(sex="m", x=99.0), women], ignore_index=True)
    panel = build(both, "y ~ lag(x)", subset=both.sex == "f")
    assert_allclose(panel.arrays.x[:, 1], back(women, "x").dropna())
    assert "no row outside subset=" in panel.notes[0].text


def test_the_callers_own_names_win(data, build):
    def lag(values):
        return 2 * values

    steps = 2  # noqa: F841
    panel = build(data.assign(diff=data.w), "y ~ 0 + lag(x) + diff + lead(k, steps)")
    expected = pd.concat([2 * data.x, data.w, back(data, "k", -2)], axis=1).dropna()
    assert_allclose(panel.arrays.x, expected)


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda d: d, "y ~ lag(x, 1.5)", "whole number of periods"),
        (lambda d: d, "y ~ lag(x, [1, 2])", r"lag\(x, 1\) \+ lag\(x, 2\)"),
        (lambda d: d, "y ~ lag(x, firm)", "know the entity and time already"),
        (lambda d: d, "y ~ lag()", "take a variable"),
        (lambda d: d, "y ~ lag(1)", "one value per row"),
        (lambda d: d, "y ~ lag(x, 11)", "No rows are left.*steps of 1 in 'year'"),
        (lambda d: d, "y ~ diff(g)", "cannot be computed.*'g' is text"),
        (lambda d: d, "y ~ L2.x", r"Write lag\(x, 2\)"),
        (lambda d: d, "y ~ L(x)", "Write lag instead"),
        (lambda d: pd.concat([d, d[3:4].assign(y=np.nan)]), "y ~ lag(x)", r"\(1, 2004\) appears"),
        (lambda d: d.assign(firm=d.firm.mask(d.index == 3)), "diff(y) ~ diff(x)", "'firm' is miss"),
    ],
)
def test_errors(change, formula, message, data, build):
    with pytest.raises(PanelDataError, match=message):
        build(change(data), formula)


def test_instruments_may_be_lags(gappy, build):
    panel = build(gappy, "diff(y) ~ [diff(lag(y)) ~ lag(y, 2)]")
    assert_allclose(panel.arrays.instruments.excluded[:, 0], back(gappy, "y", 2)[panel.index])
    assert_allclose(panel.arrays.y, (gappy.y - back(gappy, "y"))[panel.index])
    assert panel.lagged_outcomes == ()


@pytest.mark.parametrize(
    ("formula", "lagged"),
    [
        ("y ~ lag(y, 2) + lag(x)", ("lag(y, 2)",)),
        ("np.log(w) ~ x + lag(w):x", ("lag(w):x",)),
        ("lead(y) ~ y + x", ("y",)),
        ("y ~ before + x", ("before",)),
        ("I(y / w) ~ lag(w) + lead(y)", ()),
    ],
)
def test_lagged_outcomes_are_recognized(formula, lagged, gappy, build):
    assert build(gappy.assign(before=back(gappy, "y")), formula).lagged_outcomes == lagged


@pytest.mark.parametrize("keep", ["fitted", "pickled", "saved", "used_only"])
def test_forecasts_read_the_fitted_past(keep, data, tmp_path):
    past, future = data[data.year < 2010], data[data.year >= 2010]
    options = {"entity": "firm", "time": "year", "subset": past.year > 2001}
    res = bcf.bigcore("y ~ lag(y) + diff(x)", past, **options).fit_blocks("flag")
    if keep == "pickled":
        res = pickle.loads(pickle.dumps(res))
    elif keep != "fitted":
        res.save(tmp_path / "fit", used_only=keep == "used_only")
        res = bigcore.load(tmp_path / "fit")
    level, rho, slope = res.block_params.loc[1]
    expected = level + rho * back(data, "y") + slope * (data.x - back(data, "x"))
    assert_allclose(res.predict(future, block=1), expected[future.index])
    # Without the outcome, only the next period has a lag.
    blind = res.predict(data.drop(columns="y"), block=1)
    assert_allclose(blind, expected.where(data.year < 2011))
    # A new entity has only its own rows.
    strangers = res.predict(future.assign(firm=future.firm + 100), block=1)
    assert_allclose(strangers, expected[future.index].where(future.year == 2011))


def test_new_rows_that_cannot_be_lagged(data, build):
    panel = build(data, "y ~ lag(x) + w")
    with pytest.raises(PanelDataError, match=r"need the entity and time columns.*lag\(x\)"):
        new_rows(panel, data[["x", "w"]])
    with pytest.raises(PanelDataError, match="appears more than once"):
        new_rows(panel, pd.concat([data, data]))
    # Scenarios for one cell are fine, since none of them is read.
    assert_allclose(new_rows(panel, data.iloc[[4, 4]].assign(w=[1, 2])).x[:, 1], data.x[3])
    with pytest.raises(PanelDataError, match="depends on the other rows"):
        new_rows(build(data, "y ~ lag(x - x.mean())"), data[:5])


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y"])
def test_months_written_either_way_round_cross_the_new_year(form, data, build):
    months = pd.date_range("2001-07-01", periods=11, freq="MS").strftime(form)
    data["when"] = months[data.year - 2001]
    past = data[data.year < 2011]
    panel = build(past, "y ~ lag(x)", time="when", entity_trends=True)
    assert_allclose(panel.arrays.x[:, 0], back(past, "x").dropna())
    assert list(panel.arrays.absorbed.trend) == list(range(9))
    later = new_rows(panel, data[data.year == 2011])
    assert_allclose(later.x[:, 0], data.x[data.year == 2010])
    assert set(later.trend) == {9}


def test_excels_day_numbers_are_named(data, build):
    days = (pd.date_range("2001-01-01", periods=11, freq="MS") - pd.Timestamp("1899-12-30")).days
    panel = build(data.assign(year=days[data.year - 2001]), "y ~ lag(x)")
    assert "origin='1899-12-30'" in panel.notes[1].text


def test_a_misspelt_id_is_reported_though_its_row_has_no_lag(data, build):
    data["firm"] = [f"f{firm}{' ' * (row == 13)}" for row, firm in enumerate(data.firm)]
    assert "'f2' and 'f2 '" in build(data, "y ~ lag(x)").notes[0].text
