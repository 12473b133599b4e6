"""Mistakes that would otherwise give a wrong number without a word, or a misleading error."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import bigcore.formula.api as bcf
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import new_rows


def warnings_of(panel):
    return [note.text for note in panel.notes if note.warning == "PanelDataWarning"]


def through_stata(data, labels=None, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize(
    "term",
    [
        "x.groupby(firm).shift()",
        "x.groupby(firm).diff()",
        "x.groupby(firm).transform('shift')",
        "made",
    ],
)
def test_a_shift_by_row_warns_only_where_it_is_wrong(term, data, build):
    def said(data):
        data = data.assign(made=data.groupby("firm")["x"].shift())
        return warnings_of(build(data, f"y ~ {term}"))

    assert said(data) == []
    (text,) = said(data.drop(index=2))
    assert "in 1 row" in text
    assert "2002 serves as the lag at (firm, year) = (1, 2004)" in text
    assert "lag(x)" in text
    assert "in 120 rows" in said(data[::-1])[0]


def test_a_true_lag_made_beforehand_passes(data, build):
    data = data.assign(made=data.groupby("firm")["x"].shift()).drop(index=[2, 40])
    assert warnings_of(build(data, "y ~ made")) == []
    assert warnings_of(build(data.assign(made=data.made.mask(data.index == 3)), "y ~ made")) == []


@pytest.mark.parametrize(
    ("formula", "common", "text"),
    [
        ("y ~ k + k**2", None, "write I(k**2)"),
        ("y ~ x + np.log(k) ** 3", None, "write I(np.log(k)**3)"),
        ("y ~ x", "k*k", "write I(k**2)"),
        ("y ~ [x ~ k + k**2]", None, "write I(k**2)"),
        ("y ~ k/w", None, "write I(k / w)"),
        ("y ~ k - w", None, "'w' is not there to remove"),
    ],
)
def test_arithmetic_that_patsy_reads_otherwise(formula, common, text, data, build):
    (said,) = warnings_of(build(data, formula, common=common))
    assert text in said


@pytest.mark.parametrize("terms", ["(x + k)**2", "g/x", "x*k - k:x", "x - 1", "x + I(x**2)"])
def test_formula_operators_in_their_own_sense_pass(terms, data, build):
    assert warnings_of(build(data, f"y ~ {terms}")) == []


@pytest.mark.parametrize("ages", [8, 40])
def test_stata_value_labels(ages, data, build):
    data = data.assign(age=20 + data.index % ages)
    labelled = through_stata(data, {"age": {20: "20 or under"}})
    (text,) = warnings_of(build(labelled, "y ~ age"))
    assert "'20 or under'" in text
    assert "convert_categoricals=False" in text
    assert warnings_of(build(labelled, "y ~ C(age)")) == []
    for formula, weights in (("age ~ x", None), ("y ~ np.log(age)", None), ("y ~ x", "age")):
        with pytest.raises(PanelDataError, match=r"'20 or under'.*convert_categoricals=False"):
            build(labelled, formula, weights=weights)
    plain = through_stata(data, {"age": {20: "20 or under"}}, convert_categoricals=False)
    assert_allclose(build(plain, "y ~ age").arrays.x[:, 1], data.age)


@pytest.mark.parametrize("name", ["y", "x", "w", "firm"])
def test_stata_missing_values(name, data, build):
    data[name] = data[name].mask(data.index == 3)
    with pytest.raises(PanelDataError, match=f"'{name}' holds Stata's.*convert_missing=False"):
        build(through_stata(data, convert_missing=True), "y ~ x", weights="w")


@pytest.mark.parametrize(("written", "read"), [(";", ","), (";", ";"), (",", ","), ("\t", ",")])
def test_excels_separator_line(written, read, data, build):
    text = f"sep={written}\n" + data.to_csv(sep=written, index=False)
    with pytest.raises(PanelDataError, match=r"first line.*sep=.*skiprows=1"):
        build(pd.read_csv(io.StringIO(text), sep=read))
    assert build(pd.read_csv(io.StringIO(text), sep=written, skiprows=1)).arrays.nobs == 132


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("mark", ["\0", "\u200b", "\ufeff", "\xad", "\u200e", "\x7f", "\ufe0f"])
def test_invisible_characters(mark, dtype, data, build):
    if len(pd.unique(np.array(["f", f"f{mark}"], dtype=object))) == 1:
        pytest.skip("pandas 2 ends a text at its first NUL when it hashes it")
    names = [f"f{firm}{mark * (row == 13)}" for row, firm in enumerate(data.firm)]
    if dtype == "category":
        labels = pd.Index(sorted(set(names)), dtype=object)
        firms = pd.Categorical.from_codes([list(labels).index(name) for name in names], labels)
    else:
        firms = pd.Series(names, dtype=dtype)
    panel = build(data.assign(firm=firms))
    (text,) = warnings_of(panel)
    assert panel.arrays.n_entities == 13
    assert f".str.replace({mark!a}, '')" in text
    assert list(new_rows(panel, data.assign(firm=firms)).entity) == list(panel.arrays.entity)


@pytest.mark.parametrize("term", ["I(center(x) * center(w))", "te(cr(x, df=3), cr(w, df=3))"])
def test_one_transform_twice_in_a_term(term, data, build):
    data.loc[3, "y"] = data.loc[7, "x"] = np.nan
    panel = build(data, f"y ~ 0 + {term}")
    assert_allclose(panel.arrays.x, patsy.dmatrix(f"0 + {term}", data.dropna()), atol=1e-12)
    assert_allclose(new_rows(panel, data.dropna()[:9]).x, panel.arrays.x[:9], atol=1e-12)


@pytest.mark.parametrize(
    "term", ["bs(x, df=5000)", "cr(x, 10**9)", "te(bs(x, df=50), bs(w, df=50))"]
)
def test_a_huge_spline_is_refused_before_it_is_computed(term, data, build, monkeypatch):
    monkeypatch.setattr(patsy.mgcv_cubic_splines, "_get_te_dmatrix", None)
    with pytest.raises(PanelDataError, match=r"at least [\d,]+ columns.*limit is 100 varying"):
        build(data, f"y ~ {term}")


def test_threads_predict_what_one_thread_does(data):
    model = bcf.bigcore("y ~ center(x) + lag(w) + g", data, entity="firm", time="year")
    res = model.fit_blocks("flag")
    frames = [data[j:].assign(x=data.x.mask(data.index % 7 == j)) for j in (0, 1, 2, 3)]
    frames += [frame.assign(x=frame.x.shift(-1)) for frame in frames]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda frame: res.predict(frame, block=1), frames * 10))
            fits = list(pool.map(model.fit_blocks, ["flag"] * 8))
    finally:
        sys.setswitchinterval(interval)
    expected = [res.predict(frame, block=1) for frame in frames]
    assert all(a.equals(b) for a, b in zip(found, expected * 10, strict=True))
    assert all(fit.params.equals(res.params) for fit in fits)


@pytest.mark.parametrize(
    ("written", "fix"),
    [("(1.5)", "negative"), ("1.5-", "negative"), ("\u22121.5", "negative"), ("１．５", "NFKC")],
)
def test_the_advice_on_text_numbers_keeps_their_value(written, fix, data, build):
    with pytest.raises(PanelDataError, match=fix):
        build(data.assign(x=data.x.astype(str).mask(data.index == 3, written)))


@pytest.mark.parametrize(
    ("make", "n_rows", "text"),
    [
        (lambda x: x.diff(), 1, "2002 serves as the lag at (firm, year) = (1, 2004)"),
        (lambda x: x.shift(2), 2, "2001 serves as the lag at (firm, year) = (1, 2004)"),
        (lambda x: x.shift(-1), 1, "2004 serves as the lead at (firm, year) = (1, 2002)"),
    ],
)
def test_other_columns_made_by_row(make, n_rows, text, data, build):
    def said(data, formula="made ~ w"):
        return warnings_of(build(data.assign(made=make(data.groupby("firm")["x"])), formula))

    assert said(data) == []
    (found,) = said(data.drop(index=2))
    assert f"in {n_rows} row" in found and text in found
    # The faulty column does no harm while it is not in the model.
    assert said(data.drop(index=2), "y ~ x") == []


@pytest.mark.parametrize("method", ["shift", "diff"])
def test_a_column_made_without_groupby(method, data, build):
    data = data.assign(made=getattr(data.x, method)())
    (text,) = warnings_of(build(data, "y ~ made"))
    assert "in 11 rows it reads another entity's value, first at (firm, year) = (2, 2001)" in text
    assert warnings_of(build(data, "y ~ x")) == []
    assert warnings_of(build(data.assign(made=data.made.mask(data.year == 2001)), "y ~ made")) == []


@pytest.mark.parametrize("term", ["x.transform(lambda v: v.shift())", "I([v / 2 for v in k])"])
def test_a_lambdas_argument_is_not_reported_as_a_column(term, data, build):
    with pytest.raises(PanelDataError, match="cannot hold a lambda or a comprehension"):
        build(data, f"y ~ {term}")


@pytest.mark.parametrize(
    ("terms", "fix"),
    [
        ("i.year", r"C\(year\)"),
        ("c.k#c.k", r"I\(a\*\*2\)"),
        ("100*x", r"in I\(\)"),
        ("k**0.5", r"in I\(\)"),
    ],
)
def test_habits_that_patsy_refuses_get_their_translation(terms, fix, data, build):
    with pytest.raises(PanelDataError, match=fix):
        build(data, f"y ~ {terms}")


STATES = ["Alabama", "Virginia", "West Virginia", "Ohio", *(f"firm10{j}" for j in range(8))]


@pytest.mark.parametrize(
    "stray",
    ["Alabma", "<b>Alabama</b>", "**Alabama**", "Ala\nbama", "\x1b[1mAlabama", "Alabama (p)"],
)
def test_a_damaged_id(stray, data, build):
    data["firm"] = np.repeat(STATES, 11)
    data.loc[3, "firm"] = stray
    for formula in ("y ~ x", "y ~ lag(x)"):
        (text,) = warnings_of(build(data, formula))
        assert f"{stray!r} appears once in 'firm', at year = 2004, where 'Alabama' has no" in text


def test_entities_that_really_are_seen_once_pass(data, build):
    data["firm"] = np.repeat(STATES, 11)
    once = data.firm.isin(["West Virginia", "firm101"]) & (data.year != 2004)
    lacking = data.firm.isin(["Ohio", "firm102"]) & (data.year == 2004)
    assert warnings_of(build(data[~once & ~lacking])) == []


@pytest.mark.parametrize("code", ["#REF!", "#DIV/0!", "..", np.inf])
def test_an_error_code_as_an_id(code, data, build):
    firms = data.firm.astype(type(code)).mask(data.index == 3, code)
    (text,) = warnings_of(build(data.assign(firm=firms)))
    assert str(code) in text and "taken as an id" in text


def test_a_spreadsheets_layout_is_named(data, build):
    total = pd.concat([data, data[["y", "x"]].sum().to_frame().T], ignore_index=True)
    with pytest.raises(PanelDataError, match="last row: is it a total"):
        build(total)
    with pytest.raises(PanelDataError, match=r"columns=str\.strip"):
        build(data.rename(columns=" {}".format))
