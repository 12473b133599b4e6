"""Each error names the column, the cause, an example and the fix."""

import numpy as np
import pandas as pd
import pytest

from bigcore.data import limits
from bigcore.data.arrays import panel_from_arrays
from bigcore.exceptions import PanelDataError


def put(data, name, value, row=13):
    """``data`` with one entry replaced. Row 13 is firm 2 in 2003."""
    data = data.astype({name: object})
    data.loc[row, name] = value
    return data


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: pd.concat([d, d[13:16]]),
            r"3 \(firm, year\) pairs appear more than once, first \(2, 2003\).*drop or average",
        ),
        (lambda d: put(d, "firm", None), "'firm' is missing or blank in 1 row, first at index 13"),
        (lambda d: put(d.astype({"firm": str}), "firm", " "), "'firm' is missing or blank"),
        (lambda d: put(d, "year", pd.NA), "'year' is missing.*drop those rows"),
        (lambda d: d.rename(columns={"year": "Year "}), "no column 'year'.*mean 'Year '"),
        (lambda d: d.rename(columns={"x": "X"}), "no column 'x'.*formula.*Did you mean 'X'"),
        (lambda d: d.pivot(index="firm", columns="year", values="y"), "wide.*2001.*melt"),
        (lambda d: d.pivot(index="firm", columns="year"), "2 levels.*wide"),
        (lambda d: pd.DataFrame({"firm;year;y;x": ["1;2;3;4"]}), "sep=';'"),
        (lambda d: put(d, "x", -np.inf), r"'x' is infinite in 1 row.* = \(2, 2003\).*subset="),
        (lambda d: put(d, "y", 1e300), "'y' has values of size 1.0e.300"),
        (lambda d: d.assign(y=d.g), "response 'y' must be numeric.*'b', 'a'"),
        (lambda d: put(d, "y", ".."), "'y' holds numbers stored as text, such as '..'"),
        (lambda d: put(d, "x", "n/a"), "'x' holds numbers stored as text.*'n/a'.*coerce"),
        (lambda d: d.assign(x=d.k.astype(str) + ",5"), r"'x'.*text, such as '\d+,5'.*decimal="),
        (lambda d: d.assign(x=d.k.map("{},200".format)), "'x'.*text.*thousands="),
        (lambda d: d.assign(x=d.k.astype(str)), r"'x'.*text.*pd.to_numeric.*C\(\)"),
        (lambda d: d.assign(x=d.x.astype(str).astype("category")), "'x'.*stored as text"),
        (lambda d: d.assign(x=pd.to_datetime(d.year.astype(str))), "'x' holds dates.*2001-01-01"),
        (lambda d: d.assign(x=[[1]] * len(d)), "'x' holds lists"),
        (lambda d: d.assign(x=d.x * 1j), "'x' holds complex"),
        (lambda d: d.assign(x=3), "'x' is constant.*'Intercept'"),
        (lambda d: d.assign(x=0), "'x' is zero in every row"),
        (lambda d: d.assign(x="a"), "'x' is constant: it equals 'a'"),
        (lambda d: d.assign(x=np.nan), r"No rows are left.*\(x: 132\)"),
        (lambda d: d[:0], "no rows"),
        (lambda d: d[:2], "Too few rows: 2 can be used.*2 terms needs at least 3"),
        (lambda d: d.assign(year=range(len(d))), "'year' has a different value.*row number"),
        (lambda d: d.assign(firm=range(len(d))), "'firm' has a different value.*row number"),
        (lambda d: d.rename(columns={"w": "x"}), "2 different columns are named 'x'"),
        (lambda d: "panel.csv", "not str.*pd.read_csv"),
    ],
)
def test_bad_frames(change, message, data, build):
    with pytest.raises(PanelDataError, match=message):
        build(change(data))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ np.log(year - 2001)", {}, r"infinite in 12 rows.*\(1, 2001\).*log of zero"),
        ("y ~ center(np.log(year - 2001))", {}, "infinite in 12 rows"),
        ("y + w ~ x", {}, "response must be one column.*'y', 'w'"),
        ("np.c_[y, w] ~ x", {}, "response must be one column.*gives 2"),
        ("x + w", {}, "no response"),
        ("y ~ x + y", {}, "both the response and a regressor"),
        ("y ~ x +", {}, "cannot be read"),
        ("y ~ x + (w", {}, "cannot be read"),
        ("y ~ log(w)", {}, "Write np.log"),
        ("y ~ I(k^2)", {}, "not a power"),
        ("y ~ x | firm", {}, "entity_effects=True"),
        ("y ~ x + EntityEffects", {}, "pass entity_effects=True"),
        ("y ~ np.log(flags)", {}, "no column 'flags'.*mean 'flag'"),
        ("y ~ scale", {}, "no column 'scale'"),
        ("y ~ np.log(g)", {}, "cannot be computed.*'g' is text"),
        ("y ~ x.mean()", {}, "one value per row"),
        ("y ~ data.x", {}, "your table 'data'"),
        ("y ~ C(g, Treatment('z'))", {}, "cannot be coded.*'a', 'b', 'c'"),
        ("y ~ C(g, levels=['a', 'b'])", {}, "value 'c'"),
        ("y ~ x + w + k + I(x - 1e6 * w)", {}, "collinear with 'x', 'w':"),
        ("y ~ x", {"common": "I(2 * x + 1)"}, "collinear with 'Intercept', 'x'"),
        ("y ~ x", {"common": "x"}, "'x' is in both"),
        ("y ~ x", {"common": "y ~ w"}, "terms only"),
        ("y ~ 0", {"common": "w"}, "No term is left"),
        ("y ~ x + firm", {"entity_effects": True}, "'firm' is absorbed by the entity effects"),
        ("y ~ x", {"common": "year", "time_effects": True}, "'year' is absorbed by the time"),
        (
            "y ~ x + I(year - firm)",
            {"entity_effects": True, "time_effects": True},
            "absorbed by the entity and time effects",
        ),
        ("y ~ x + I(x + firm)", {"entity_effects": True}, "collinear with 'x' and the effects"),
        ("y ~ C(x)", {}, r"132 varying terms, and the limit is 100. 'C\(x\)' alone makes 131"),
        ("y ~ x", {"common": "C(w):C(x)"}, "common terms, and the limit is 1,000"),
        ("y ~ x", {"time": "firm"}, "'firm' is given twice"),
        ("y ~ x", {"time": None}, "which column holds the time"),
        ("y ~ x", {"subset": [False] * 132}, "subset selects no rows"),
        ("y ~ x", {"subset": [True, False]}, "subset has 2 values.*132 rows"),
        ("y ~ x", {"subset": [0, 1] * 66}, "zeros and ones"),
        ("y ~ x", {"subset": [5, 500]}, "not in the data's index: 500"),
        ("y ~ x", {"subset": "year > 2003"}, "boolean mask"),
    ],
)
def test_bad_models(formula, options, message, data, build):
    with pytest.raises(PanelDataError, match=message):
        build(data, formula, **options)


def test_names_that_need_quoting(data, build):
    for name in ("log gdp", "log.gdp", "gdp-pc", "lambda"):
        with pytest.raises(PanelDataError, match=rf"Q\('{name}'\)"):
            build(data.rename(columns={"x": name}), f"y ~ {name}")


def test_text_numbers_inside_a_transform(data, build):
    data["w"] = put(data, "w", "..").w.astype(str)
    for term in ("np.log(w)", "I(w * 2)", "center(w)"):
        with pytest.raises(PanelDataError, match="'w' holds numbers stored as text"):
            build(data, f"y ~ {term}")


def test_missing_option(data, build):
    with pytest.raises(PanelDataError, match=r"1 row \(x: 1\).*\(2, 2003\).*missing='drop'"):
        build(put(data, "x", None), missing="raise")
    with pytest.raises(ValueError, match="'drop' or 'raise', not 'none'"):
        build(data, missing="none")


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_rank_does_not_depend_on_units(scale, data, build):
    data = data.assign(gdp=data.w * 1e13 * scale, rate=data.x / 1e4, stamp=data.k + 1e9)
    assert build(data, "y ~ gdp + rate + stamp + year + I(year**2)").notes == ()
    with pytest.raises(PanelDataError, match="collinear with 'gdp'"):
        build(data, "y ~ gdp + rate + I(gdp / 3)")


def test_collinear_up_to_single_precision(data, build):
    data = data.assign(total=data.x + data.w).astype(dict.fromkeys(["x", "w", "total"], "float32"))
    with pytest.raises(PanelDataError, match="'total' is collinear with 'x', 'w'"):
        build(data, "y ~ x + w + total")


def test_size_limits(data, build, monkeypatch):
    rows = np.arange(20_000)
    stamps = pd.DataFrame({"firm": rows % 9_999, "year": rows // 2, "y": 1.0, "x": rows})
    assert "99,990,000 cells, of which only 20,000" in build(stamps).notes[0].text
    monkeypatch.setattr(limits, "MAX_NUMBERS", 300)
    with pytest.raises(PanelDataError, match="132 rows by 3 terms make 396 numbers"):
        build(data, common="w")


@pytest.mark.parametrize(
    ("change", "formula", "text"),
    [
        (lambda d: put(d.astype({"firm": str}), "firm", "2 "), "y ~ x", "'2' and '2 '"),
        (lambda d: put(d, "firm", "2"), "y ~ x", "2 and '2'"),
        (lambda d: put(d, "g", " a"), "y ~ g", "' a' and 'a'"),
        (lambda d: put(d, "g", "A"), "y ~ g", "'A' and 'a'"),
        (lambda d: put(d.replace({"g": {"a": "\xe9"}}), "g", "e\u0301"), "y ~ g", "1 pair"),
        (lambda d: put(d, "w", -1), "y ~ np.log(w)", "'np.log(w)' is undefined in 1 row"),
        (lambda d: d, "y ~ x.shift()", "from one entity into the next"),
        (lambda d: d, "y ~ x + w + np.round(x + w, 6)", "almost collinear with 'x', 'w'"),
    ],
)
def test_warnings(change, formula, text, data, build):
    (note,) = build(change(data), formula).notes
    assert text in note.text
    assert note.warning == "PanelDataWarning"


def test_a_callers_vector_is_used_but_reported(data, build):
    flags = data.w[::-1]
    panel = build(data, "y ~ flags")
    np.testing.assert_array_equal(panel.arrays.x[:, 1], flags.sort_index())
    assert "Did you mean the column 'flag'" in panel.notes[0].text
    assert "flags" not in data


def test_swapped_index_levels_are_reported(data, build):
    panel = build(data.set_index(["year", "firm"]), entity=None, time=None)
    assert "swaplevel" in panel.notes[0].text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda d: (d[["y", "w"]], d.x), "one column, but endog has 2"),
        (lambda d: (d.y, d.x[1:].to_numpy()), "exog has 131 rows, but endog has 132"),
        (lambda d: (d.y, d.x.set_axis(d.index + 1)), "exog cannot be matched.*lacks the label 0"),
        (lambda d: (d.y, d[["x", "g"]]), "regressor 'g' must be numeric"),
        (lambda d: (d.y, d[["x", "x"]]), "Two columns.*'x'"),
        (lambda d: (d.y, np.eye(132)), "132 varying terms"),
        (lambda d: ("y ~ x", d), "from_formula"),
        (lambda d: (d.y, d.x / 0), "'x' is infinite"),
    ],
)
def test_bad_arrays(arguments, message, data):
    with pytest.raises(PanelDataError, match=message):
        panel_from_arrays(*arguments(data), entity=data.firm, time=data.year)
