"""Frames as people have them give the same panel as the clean frame."""

import decimal
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest

from bigcore.data.arrays import panel_from_arrays

FORMULA = "y ~ x + np.log(w) + I(k ** 2) + C(g) + flag"


def arrow_backed(data):
    pytest.importorskip("pyarrow")
    return data.convert_dtypes(dtype_backend="pyarrow")


def arrow_dictionary(data):
    pa = pytest.importorskip("pyarrow")
    table = pa.Table.from_pandas(data.astype({"g": "category", "firm": "category"}))
    return table.to_pandas(types_mapper=pd.ArrowDtype)


FRAMES = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "repeated index": lambda d: d.set_axis([7] * len(d)),
    "text index": lambda d: d.set_index("g", drop=False),
    "two-level index": lambda d: d.set_index(["year", "firm"]),
    "ids in both places": lambda d: d.set_index(["firm", "year"], drop=False),
    "regressor in the index": lambda d: d.set_index("x"),
    "polars": lambda d: pytest.importorskip("polars").from_pandas(d),
    "lazy polars": lambda d: pytest.importorskip("polars").from_pandas(d).lazy(),
    "arrow": lambda d: pytest.importorskip("pyarrow").Table.from_pandas(d),
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(index=False),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow-backed": arrow_backed,
    "arrow dictionary": arrow_dictionary,
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(x=d.x.map(decimal.Decimal)),
    "int8": lambda d: d.astype({"k": "int8", "firm": "uint8"}),
    "sparse": lambda d: d.astype({"x": pd.SparseDtype(float)}),
    "unused levels": lambda d: d.assign(g=pd.Categorical(d.g, ["0", "a", "b", "z", "c"])),
    "text ids": lambda d: d.assign(firm="f" + d.firm.astype(str)),
    "float ids": lambda d: d.astype({"firm": float, "year": "float32"}),
    "category ids": lambda d: d.assign(firm=pd.Categorical(d.firm, range(20, 0, -1))),
    "tuple ids": lambda d: d.assign(firm=[divmod(i, 5) for i in d.firm]),
    "repeated column": lambda d: pd.concat([d, d[["x"]]], axis=1),
    "empty footer": lambda d: d.reindex(range(len(d) + 2)),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_same_as_the_clean_frame(kind, data, build, assert_same):
    panel = build(FRAMES[kind](data), FORMULA)
    assert_same(panel, build(data, FORMULA))
    assert panel.notes == ()


@pytest.mark.parametrize(
    "formula",
    [
        FORMULA,
        "np.log(w) ~ 0 + x * g",
        "y ~ C(k // 30, Sum) + x:flag",
        "y ~ C(g, Treatment('b')) + standardize(w)",
        "y ~ C(g, levels=['c', 'a', 'b']) + bs(w, df=4)",
        "y ~ cr(w, df=3, constraints='center') + C(pd.cut(x, [-9, 0, 9]))",
        "y ~ 1",
    ],
)
def test_design_is_patsys(formula, data, build):
    y, x = patsy.dmatrices(formula, data)
    panel = build(data, formula)
    assert list(panel.terms) == x.design_info.column_names
    assert [panel.endog_name] == y.design_info.column_names
    np.testing.assert_allclose(panel.arrays.x, x, atol=1e-12)
    np.testing.assert_allclose(panel.arrays.y, np.ravel(y))


@pytest.mark.parametrize("convert", [lambda d: d, pd.DataFrame.convert_dtypes, arrow_backed])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ center(x) + g + flag",
        "y ~ bs(x, df=4) + standardize(np.log(k))",
        "y ~ I(x > 0) + np.where(k > 50, 1, 0) + I(g == 'a') + np.where(flag, w, 0)",
    ],
)
def test_gaps_are_dropped_before_anything_is_learned(formula, convert, data, build, assert_same):
    data.loc[0, "x"] = 50.0
    gappy = data.astype({"flag": object, "k": float})
    for row, name in enumerate(["y", "x", "k", "g", "flag"]):
        if name in formula.replace("log", ""):
            gappy.loc[row, name] = np.nan
    clean = data.loc[gappy.dropna().index]
    panel = build(convert(gappy), formula)
    assert_same(panel, build(clean, formula))
    assert (panel.n_input, panel.n_dropped) == (len(data), len(data) - len(clean))
    assert panel.index.equals(clean.index)


def test_levels_keep_their_names_and_only_those_used(data, build):
    data["size"] = pd.array(data.k // 40, dtype="Int64")
    data.loc[0, "size"] = pd.NA
    data.loc[data.g == "a", "y"] = np.nan
    data.loc[1, "g"] = ""
    terms = build(data, "y ~ C(size) + g").terms
    assert terms == ("Intercept", "C(size)[T.1]", "C(size)[T.2]", "g[T.c]")


def test_a_term_that_fills_gaps_keeps_its_rows(data, build):
    data.loc[:4, "x"] = np.nan
    assert build(data, "y ~ x.fillna(0) + x.isna()").n_dropped == 0


def test_large_integers_do_not_wrap(data, build):
    data["gdp"] = data.k * 10**11
    np.testing.assert_allclose(build(data, "y ~ 0 + I(gdp**2)").arrays.x[:, 0], data.k**2 * 1e22)


def test_own_function_sees_the_frames_index_and_dropped_rows(data, build):
    data.loc[3, "y"] = np.nan
    mixed = data.sample(frac=1, random_state=2)

    def lag(values):
        return values.loc[mixed.sort_values("year").index].groupby(mixed.firm).shift()

    by_hand = build(data.assign(lagged=data.groupby("firm").x.shift()), "y ~ I(lagged)")
    panel = build(mixed, "y ~ lag(x)")
    np.testing.assert_array_equal(panel.arrays.x[np.argsort(panel.index)], by_hand.arrays.x)


def test_columns_named_like_patsys_functions(data, build):
    data = data.rename(columns={"x": "C", "w": "I", "k": "a name"})
    panel = build(data, "y ~ C + np.log(I) + C(g) + Q('a name')")
    expected = np.c_[data.C, np.log(data.I), data["a name"]]
    np.testing.assert_array_equal(panel.arrays.x[:, 3:], expected)


def test_boolean_response(data, build):
    np.testing.assert_array_equal(build(data, "flag ~ x").arrays.y, data.flag)


def test_ids_from_the_index_several_columns_or_values(data, build, assert_same):
    clean = build(data)
    indexed = data.set_index(["firm", "year"])
    assert_same(build(indexed, entity=None, time=None), clean)
    assert_same(build(indexed.rename_axis([None, None]), entity=None, time=None), clean)
    assert_same(build(indexed.swaplevel(), entity=None), clean)
    assert_same(build(data, entity=data.firm[::-1], time=data.year.to_numpy()), clean)
    split = data.assign(a=data.firm // 5, b=data.firm % 5, c=data.year // 4, d=data.year % 4)
    panel = build(split, entity=["a", "b"], time=["c", "d"])
    assert_same(panel, clean)
    assert (panel.entities[0], panel.entity_name) == ((0, 1), "a, b")


def test_late_entry_lone_rows_and_empty_periods(data, build):
    data = data[(data.year != 2004) & ((data.firm > 1) | (data.year == 2011))]
    data = data.assign(y=data.y.mask((data.year == 2006) | (data.firm == 7)))
    panel = build(data)
    assert (panel.arrays.n_entities, panel.arrays.n_periods) == (11, 9)
    np.testing.assert_array_equal(panel.entities[panel.arrays.entity], data.dropna().firm)
    np.testing.assert_array_equal(panel.periods[panel.arrays.time], data.dropna().year)


def test_subset(data, build, assert_same):
    data = data.sample(frac=1, random_state=3)
    keep = data.year > 2004
    clean = build(data[keep], "y ~ center(x)")
    for subset in (keep, keep.sort_index(), keep.to_numpy(), list(keep), data.index[keep]):
        panel = build(data, "y ~ center(x)", subset=subset)
        assert_same(panel, clean)
        np.testing.assert_array_equal(panel.rows, np.flatnonzero(keep))
        assert panel.n_dropped == 0


@pytest.mark.parametrize(
    ("formula", "options", "terms", "common"),
    [
        ("y ~ x", {"common": "w + g"}, "Intercept x", "g[T.b] g[T.c] w"),
        ("y ~ 0 + x", {"common": "w"}, "x", "w"),
        ("y ~ 0 + x", {"common": "1"}, "x", "Intercept"),
        ("y ~ 0 + x", {"common": "g"}, "x", "g[a] g[b] g[c]"),
        ("y ~ 0 + g", {"common": "flag"}, "g[a] g[b] g[c]", "flag[T.True]"),
        ("y ~ x", {"common": "1 + w"}, "Intercept x", "w"),
        ("y ~ x + g", {"entity_effects": True}, "g[T.b] g[T.c] x", ""),
        ("y ~ 0 + g", {"time_effects": True, "common": "1"}, "g[T.b] g[T.c]", ""),
    ],
)
def test_one_intercept(formula, options, terms, common, data, build):
    panel = build(data, formula, **options)
    assert (" ".join(panel.terms), " ".join(panel.common_terms)) == (terms, common)
    assert panel.arrays.z.shape == (len(data), len(common.split()))


def test_the_frame_is_neither_changed_nor_shared(data, build):
    def clipped(values):
        values[values < 0] = 0
        return values

    before = data.copy(deep=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        panel = build(data, "y ~ clipped(x) + x + np.log(w - 2)")
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["x", "y"]] = 0.0
    np.testing.assert_array_equal(panel.column("x"), before.x[panel.index])
    np.testing.assert_array_equal(panel.arrays.x[:, 2], before.x[panel.index])


def test_arrays_match_the_formula(data, build, assert_same):
    data.loc[5, "x"] = np.nan
    exog = data[["x"]].assign(Intercept=1)[["Intercept", "x"]]
    ids = {"entity": data.firm, "time": data.year}
    panel = panel_from_arrays(data.y, exog[::-1], common=data.w, **ids)
    assert_same(panel, build(data, common="w"))
    panel = panel_from_arrays(data.y, exog, entity_effects=True, **ids)
    assert_same(panel, build(data, entity_effects=True))
    indexed = data.set_index(["firm", "year"])
    assert_same(panel_from_arrays(indexed.y, indexed.x), build(data, "y ~ 0 + x"))


def test_plain_arrays_get_statsmodels_names(data):
    ones = np.ones(len(data))
    panel = panel_from_arrays(
        list(data.y),
        np.c_[data.x, ones, data.w],
        common=np.c_[ones, data.k],
        entity=list(data.firm),
        time=data.year.to_numpy(),
    )
    assert (panel.endog_name, panel.terms) == ("y", ("x1", "const", "x2"))
    np.testing.assert_array_equal(panel.arrays.z, data[["k"]])
