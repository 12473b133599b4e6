"""Weights, absorbed terms, trends, factors and instruments, from the input to the arrays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bigcore
import bigcore.formula.api as bcf
from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import new_rows


def test_weights_follow_their_rows(data, build):
    data["w"] = data.w.mask(data.index < 3, 0).mask(data.index == 20)
    expected = data.w[data.w > 0]
    for weights in ("w", data.w[::-1], data.w.to_numpy(), data.w.convert_dtypes()):
        panel = build(data, weights=weights)
        assert_array_equal(panel.arrays.weights, expected)
        assert (panel.n_dropped, panel.n_zero_weight) == (4, 3)
    assert panel.weights_name == "w"
    assert "3 rows were dropped for a zero weight in 'w'" in panel.notes[0].text
    late = data.year > 2004
    assert_array_equal(build(data, weights="w", subset=late).arrays.weights, expected[late])


def test_each_dropped_row_has_one_cause(data):
    data.loc[[0, 1], "w"] = 0
    data.loc[5, "y"] = np.nan
    model = bcf.bigcore("y ~ lag(x)", data, entity="firm", time="year", weights="w")
    panel = model._panel
    assert (panel.n_dropped, panel.n_zero_weight, panel.n_lost_to_lags) == (14, 2, 11)
    assert "11 rows with no lag" in " ".join(str(model.fit_blocks("flag").summary()).split())


def test_absorbed_terms_are_coded_by_combination(data, build):
    data.loc[4, "g"] = None
    panel = build(data, absorb="firm + C(g):year + flag")
    absorbed, used = panel.arrays.absorbed, data.dropna()
    assert absorbed.names == ("entity", "g:year", "flag")
    assert panel.terms == ("x",)
    levels = panel.group_levels[0][absorbed.groups[0]]
    assert list(levels) == list(zip(used.g, used.year, strict=True))
    codes = new_rows(panel, data[:6].assign(g=[*data.g[:5], "new"])).groups[0]
    assert list(codes) == [*absorbed.groups[0][:4], -2, -1]


def test_trends_run_on_the_calendar(data, build):
    panel = build(data[data.year != 2003], entity_trends=True)
    assert panel.arrays.absorbed.entity
    assert list(panel.arrays.absorbed.trend) == [0, 1, *range(3, 11)]
    assert list(new_rows(panel, data[:3].assign(year=[2003, 2004, 2015])).trend) == [2, 3, 14]


def test_instruments_leave_the_regressors_alone(data, build):
    data.loc[4, "k"] = np.nan
    panel = build(data, "y ~ x + [w ~ np.log(k) + g]")
    instruments, used = panel.arrays.instruments, data.dropna()
    assert dict(zip(panel.terms, instruments.endogenous, strict=True)) == {
        "Intercept": False,
        "x": False,
        "w": True,
    }
    assert instruments.names == ("g[T.b]", "g[T.c]", "np.log(k)")
    assert_allclose(instruments.excluded, np.c_[used.g == "b", used.g == "c", np.log(used.k)])
    assert_allclose(new_rows(panel, used[["x", "w"]]).x, panel.arrays.x)
    assert list(build(data, common="[w ~ k]").arrays.instruments.endogenous) == [False, False, True]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"weights": "x"}, r"weight 'x' is negative in \d+ rows, first at"),
        ("y ~ x", {"weights": [np.inf] * 132}, "is infinite in 132 rows"),
        ("y ~ x", {"weights": [0] * 132}, "No rows are left.*zero weight"),
        ("y ~ x", {"weights": "g"}, "weight 'g' must be numeric"),
        ("y ~ x", {"weights": "W"}, "given as weights=.*Did you mean 'w'"),
        ("y ~ x", {"weights": [1, 2]}, "weights has 2 values"),
        ("y ~ x", {"absorb": "g*year"}, "interaction with ':'"),
        ("y ~ x", {"absorb": "firm:year"}, "different level in each"),
        ("y ~ x", {"absorb": "g + yaer"}, "named in absorb=.*Did you mean 'year'"),
        ("y ~ x + g", {"absorb": "g"}, "absorbed by the fixed effects"),
        ("y ~ x + year", {"entity_trends": True}, "'year' is absorbed.*entity trends"),
        ("y ~ [x + w ~ k]", {}, "not identified.*2 endogenous terms"),
        ("y ~ x + [w ~ x]", {}, "both a regressor and an excluded instrument"),
        ("y ~ w + [w ~ k]", {}, "both inside and outside"),
        ("y ~ [w ~ y]", {}, "is the response"),
        ("y ~ [w ~ w + k]", {}, "is endogenous"),
        ("y ~ x:[w ~ k]", {}, "interaction inside the brackets"),
        ("y ~ [w ~ firm]", {"entity_effects": True}, "instruments cannot be used.*absorbed"),
    ],
)
def test_errors(formula, options, message, data, build):
    with pytest.raises(PanelDataError, match=message):
        build(data, formula, **options)


def test_arrays_take_the_same_keywords(data):
    data.loc[4, "x"] = np.nan
    shared = {"entity_trends": True, "factors": "cce"}
    formula = bcf.bigcore(
        "y ~ x", data, entity="firm", time="year", common="k", weights="w", absorb="g", **shared
    )
    arrays = bigcore.BIGCORE(
        data.y,
        data[["x"]],
        entity=data.firm,
        time=data.year,
        common=data[["k"]],
        weights=data.w,
        absorb=data.g,
        **shared,
    )
    used = data.dropna()
    for model in (formula, arrays):
        assert_array_equal(model.endog, used.y)
        assert_array_equal(model.exog, used[["x", "k"]])
        assert_array_equal(model.weights, used.w)
    first, second = (model.fit_blocks(data.flag) for model in (formula, arrays))
    pd.testing.assert_series_equal(first.params, second.params)
    assert first.absorbed == second.absorbed
    assert_allclose(second.predict(used), second.fittedvalues)


def test_levels_alone_make_a_model(data):
    model = bcf.bigcore("y ~ 1", data, entity="firm", time="year", entity_effects=True)
    dummies = pd.get_dummies(data.firm).assign(flag=data.flag).to_numpy(float)
    ssr = np.linalg.lstsq(dummies, data.y, rcond=None)[1][0]
    assert_allclose(model.fit_blocks("flag", block_levels=True).ssr, ssr)
    with pytest.raises(PanelDataError, match="differ only in level"):
        model.fit_blocks("flag")
    with pytest.raises(PanelDataError, match="differ only in level"):
        model.fit(method="paper")


def test_the_nickell_note_comes_only_where_it_applies(data):
    def noted(formula="y ~ lag(y)", correction=None, **options):
        model = bcf.bigcore(formula, data, entity="firm", time="year", **options)
        res = model.fit_blocks(data.firm < 7, bias_correction=correction)
        return [note for note in res.notes if "Nickell" in note]

    (note,) = noted(entity_effects=True)
    assert "lag(y)" in note
    assert "10 periods" in note
    assert not noted(time_effects=True)
    assert not noted("y ~ lag(x)", entity_effects=True)
    assert not noted(correction="jackknife", entity_effects=True)
