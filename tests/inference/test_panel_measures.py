"""Effects, fit, intervals, forecasts and nested tests, against linearmodels and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bigcore
from tests.estimate.dense import EFFECTS, build, dummies, nuisance, panel, regressors
from tests.inference.panels import block_design, dgp1, model

DATA = panel(n=20, t=30, gaps=0.1)


def wls(data, effects, weighted, levels=False):
    exog = np.hstack([regressors(data, effects), nuisance(data, effects, weighted, False, levels)])
    return sm.WLS(data["y"].to_numpy(), exog, weights=data["pop"].to_numpy() if weighted else 1.0)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("effects", ["entity", "both", "absorb"])
def test_effects_and_within_r_squared_equal_linearmodels(effects, weighted):
    PanelOLS = pytest.importorskip("linearmodels").PanelOLS
    index = pd.MultiIndex.from_frame(DATA[["firm", "year"]])
    data, options = DATA.set_axis(index), EFFECTS[effects]
    theirs = PanelOLS(
        data["y"],
        regressors(DATA, effects).set_axis(index),
        weights=data["pop"] if weighted else None,
        **({"other_effects": data[["region"]]} if effects == "absorb" else options),
    ).fit()
    res = build(DATA, effects, weighted).fit_blocks("block")
    assert list(res.estimated_effects) == list(theirs.estimated_effects)
    assert_allclose(res.estimated_effects, theirs.estimated_effects.loc[index], atol=1e-8)
    assert res.rsquared_within == pytest.approx(theirs.rsquared_within, rel=1e-8)


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("effects", EFFECTS)
def test_prediction_intervals_equal_statsmodels(effects, weighted, levels):
    res = build(DATA, effects, weighted).fit_blocks("block", block_levels=levels, use_t=True)
    theirs, new = wls(DATA, effects, weighted, levels), DATA.assign(x=DATA["x"] + 1, z=0.0)
    exog = np.hstack([regressors(new, effects), theirs.exog[:, len(res.params) :]])
    weights = {"weights": DATA["pop"].to_numpy()} if weighted else {}
    expected = theirs.fit().get_prediction(exog, **weights).summary_frame(alpha=0.1)
    found = res.get_prediction(new.drop(columns="y"), **weights).summary_frame(alpha=0.1)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-8, atol=1e-8)
    own = res.get_prediction().summary_frame()
    assert_allclose(own, theirs.fit().get_prediction().summary_frame(), atol=1e-7)


def test_intervals_follow_the_fits_covariance_and_need_the_new_rows_weights():
    res = build(DATA, "none", weighted=True).fit_blocks("block", cov_type="HC1")
    expected = wls(DATA, "none", True).fit(cov_type="HC1").get_prediction().summary_frame()
    assert_allclose(res.get_prediction().summary_frame(), expected, rtol=1e-8)
    with pytest.warns(bigcore.BigcoreWarning, match="pass weights="):
        found = res.get_prediction(exog=DATA).summary_frame()
    assert found.isna().all().tolist() == [False] * 4 + [True] * 2


def test_forecasts_take_the_time_effect_that_they_are_given():
    res = build(DATA, "both").fit_blocks("block", block_levels=True)
    last = DATA[DATA["year"] == 2029]
    later = pd.concat([last.assign(year=2030), last.assign(year=2031)])
    base = np.tile(res.fittedvalues[last.index], 2)
    with pytest.raises(bigcore.PanelDataError, match="time_effect='last'"):
        res.predict(later, carry_forward=True)
    path = {2030: 1.0, 2031: -2.0}
    for given, shift in [("last", 0), (0.5, 0.5), (path, later["year"].map(path))]:
        assert_allclose(res.predict(later, carry_forward=True, time_effect=given), base + shift)
    with pytest.raises(bigcore.PanelDataError, match=r"no time effect.*2031"):
        res.predict(later, carry_forward=True, time_effect={2030: 1.0})
    with pytest.raises(bigcore.PanelDataError, match="new period"):
        res.predict(last.assign(year=1990), block=1, time_effect="last")
    with pytest.raises(ValueError, match="no meaning here"):
        build(DATA, "trends").fit_blocks("block").predict(later, block=1, time_effect=0)


def test_period_effects_are_the_dummies_coefficients():
    years = pd.get_dummies(DATA["year"], dtype=float).iloc[:, :-1]
    exog = np.hstack([years, regressors(DATA, "both"), dummies(DATA["firm"])])
    expected = np.append(sm.OLS(DATA["y"].to_numpy(), exog).fit().params[:29], 0)
    assert_allclose(build(DATA, "both").fit_blocks("block").period_effects, expected, atol=1e-9)


def test_entity_trends_run_on_into_later_periods():
    firms = dummies(DATA["firm"])
    exog = np.hstack([block_design(DATA, ["x", "w"]), firms, firms * DATA[["year"]].to_numpy()])
    past = (DATA["year"] < 2026).to_numpy()
    expected = exog[~past] @ np.linalg.lstsq(exog[past], DATA["y"][past], rcond=None)[0]
    res = model(DATA[past], entity_trends=True).fit_blocks("block")
    assert_allclose(res.predict(DATA[~past], carry_forward=True), expected, atol=1e-7)


def test_a_row_with_no_response_is_predicted_where_its_block_is_clear():
    data = panel(n=20, t=30, gaps=0)
    inside, border = ((data["firm"] == 0) & (data["year"] == year) for year in (2005, 2015))
    data.loc[inside | border, "y"] = np.nan
    res = model(data, entity_effects=True).fit_blocks("block")
    predicted = res.predict(exog=data)
    assert predicted.isna().equals(border)
    assert_allclose(predicted[inside], res.predict(data[inside], block=3))
    assert_allclose(predicted[res.fittedvalues.index], res.fittedvalues)
    with pytest.raises(ValueError, match="only one"):
        res.predict(data, exog=data)


def test_the_delta_method_equals_its_closed_form():
    res = build(DATA, "entity").fit_blocks("block", cov_type="HC1")
    found = res.delta_method(lambda b: b["x"] / (1 - b["z"]))
    for block in (1, 2, 3):
        names = [f"block{block}:x", "z"]
        (x, z), cov = res.params[names], res.cov_params().loc[names, names]
        slope = np.array([1 / (1 - z), x / (1 - z) ** 2])
        expected = x / (1 - z), np.sqrt(slope @ cov @ slope)
        assert_allclose(found.loc[block, ["estimate", "std_error"]], expected, rtol=1e-8)
    gap = res.delta_method(lambda b: {"gap": b["block1:x"] - b["block2:x"]}, by_block=False)
    assert_allclose(gap.loc["gap", "std_error"], res.t_test("block1:x = block2:x").sd, rtol=1e-8)
    with pytest.raises(ValueError, match="by_block=False"):
        res.delta_method(lambda b: b["block1:x"])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("test", ["compare_f_test", "compare_lr_test"])
def test_nested_tests_equal_statsmodels(test, weighted):
    fitted, pooled = (
        build(DATA, "both", weighted),
        wls(DATA.assign(block=1), "both", weighted).fit(),
    )
    expected = getattr(wls(DATA, "both", weighted).fit(), test)(pooled)
    for restricted in (pooled, fitted.fit_blocks(np.zeros(len(DATA)))):
        assert_allclose(getattr(fitted.fit_blocks("block"), test)(restricted), expected, rtol=1e-7)


def test_fits_that_are_not_nested_are_refused():
    res, one = build(DATA, "both").fit_blocks("block"), np.zeros(len(DATA))
    for restricted, message in [
        (build(DATA, "both").fit_blocks(DATA["firm"] % 2), "not a special case"),
        (build(DATA, "both", weighted=True).fit_blocks(one), "not a special case"),
        (build(DATA[1:], "both").fit_blocks(one[1:]), "same rows"),
        (build(DATA, "both", iv=True).fit_blocks(one), "instruments"),
        (build(DATA, "three").fit_blocks("block"), "fewer parameters"),
        (3.0, "least-squares result"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.compare_f_test(restricted)


def test_a_comparison_with_searched_blocks_carries_the_caveat():
    fitted = model(dgp1(0), "y ~ x")
    with pytest.warns(bigcore.BigcoreWarning, match="test_homogeneity"):
        fitted.fit().compare_lr_test(fitted.fit_blocks(np.zeros(400)))


def test_the_model_gives_its_arrays():
    res = model(DATA, common="z").fit_blocks("block")
    assert_allclose(res.model.endog, DATA["y"])
    found = pd.DataFrame(res.model.exog, columns=res.model.exog_names)
    pd.testing.assert_frame_equal(found, regressors(DATA, "none"))
    assert_allclose(res.model.exog @ res.params, res.fittedvalues)
