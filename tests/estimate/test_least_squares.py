import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg

import bigcore
from tests.inference.panels import VARIANTS, block_design, dense_ols, make_panel, model

STATISTICS = ["nobs", "df_model", "df_resid", "ssr", "scale", "rsquared", "rsquared_adj"]
STATISTICS += ["llf", "aic", "bic"]


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_equals_statsmodels_on_the_block_design(variant):
    data = make_panel()
    res = model(data, **variant).fit_blocks("block")
    ols = dense_ols(data, **variant).fit(use_t=False)
    names = res.params.index
    assert list(names) == list(ols.params.index[: len(names)])
    for name in ("params", "bse", "tvalues", "pvalues"):
        assert_allclose(getattr(res, name), getattr(ols, name)[names], rtol=1e-8)
    assert_allclose(res.conf_int(0.1), ols.conf_int(0.1).loc[names], rtol=1e-8)
    assert_allclose(res.resid, ols.resid, atol=1e-9)
    assert_allclose(res.fittedvalues, ols.fittedvalues, atol=1e-9)
    for name in STATISTICS:
        assert getattr(res, name) == pytest.approx(getattr(ols, name), rel=1e-10), name


def test_fit_statistics_without_an_intercept():
    data = make_panel()
    res = model(data, "y ~ 0 + x").fit_blocks("block")
    ols = sm.OLS(data["y"].to_numpy(), block_design(data, ["x"])).fit()
    for name in STATISTICS:
        assert getattr(res, name) == pytest.approx(getattr(ols, name), rel=1e-10), name


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("name", ["entity", "time", "both"])
def test_equals_linearmodels(name, gaps):
    PanelOLS = pytest.importorskip("linearmodels").PanelOLS
    data = make_panel(gaps=gaps)
    options = {**VARIANTS[name], "common": "z"}
    res = model(data, **options).fit_blocks("block")
    index = pd.MultiIndex.from_frame(data[["firm", "year"]])
    exog = block_design(data, ["x", "w"]).assign(z=data["z"].to_numpy()).set_axis(index)
    options.pop("common")
    theirs = PanelOLS(data["y"].set_axis(index), exog, **options).fit()
    assert_allclose(res.params, theirs.params, rtol=1e-8)
    assert_allclose(res.bse, theirs.std_errors, rtol=1e-8)


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_units_do_not_matter(variant):
    data = make_panel()
    base = model(data, **variant).fit_blocks("block", cov_type="HC3")
    scaled = data.assign(x=data["x"] * 1e13, w=data["w"] * 1e-9, z=data["z"] * 1e7)
    res = model(scaled, **variant).fit_blocks("block", cov_type="HC3")
    assert_allclose(res.tvalues, base.tvalues, rtol=1e-9)
    assert res.test_equal_blocks().statistic == pytest.approx(base.test_equal_blocks().statistic)


@pytest.mark.parametrize("effects", [False, True])
def test_a_large_offset_costs_few_digits(effects):
    data = make_panel()
    data["group"] = data["firm"] % 2
    base = model(data, entity_effects=effects).fit_blocks("group", cov_type="cluster")
    shifted = model(data.assign(x=data["x"] + 1e6), entity_effects=effects)
    res = shifted.fit_blocks("group", cov_type="cluster")
    slopes = ["block1:x", "block1:w", "block2:x", "block2:w"]
    assert_allclose(res.params[slopes], base.params[slopes], rtol=1e-7)
    assert_allclose(res.bse[slopes], base.bse[slopes], rtol=1e-7)
    assert res.wald_test(np.eye(len(res.params))[:3]).pvalue < 1e-6


def test_a_dummy_that_is_zero_in_one_block_is_nan_and_the_rest_stands():
    data = make_panel()
    data["w"] = (data["w"] > 1) * (data["block"] != 3) * 1.0
    with pytest.warns(bigcore.IdentificationWarning, match="block3:w"):
        res = model(data).fit_blocks("block", cov_type="HC1")
    exog = block_design(data, ["Intercept", "x", "w"]).drop(columns="block3:w")
    ols = sm.OLS(data["y"].to_numpy(), exog).fit(cov_type="HC1")
    assert_allclose(res.params.dropna(), ols.params, rtol=1e-9)
    assert_allclose(res.bse.dropna(), ols.bse, rtol=1e-9)
    assert res.cov_params()["block3:w"].isna().all()
    assert res.df_resid == ols.df_resid
    assert any("block3:w" in note for note in res.notes)
    with pytest.raises(ValueError, match="do not identify block3:w"):
        res.test_equal_blocks()


def test_only_the_sum_of_an_intercept_and_a_constant_dummy_is_identified():
    data = make_panel()
    data["w"] = ((data["w"] > 1) | (data["block"] == 3)) * 1.0
    with pytest.warns(bigcore.IdentificationWarning):
        res = model(data).fit_blocks("block")
    assert list(res.params.index[res.params.isna()]) == ["block3:Intercept", "block3:w"]
    exog = block_design(data, ["Intercept", "x", "w"]).drop(columns="block3:w")
    ols = sm.OLS(data["y"].to_numpy(), exog).fit()
    total = res.t_test("block3:Intercept + block3:w")
    assert_allclose(total.effect, ols.params["block3:Intercept"])
    assert_allclose(total.sd, ols.bse["block3:Intercept"])
    with pytest.raises(ValueError, match="do not identify"):
        res.t_test("block3:Intercept - block3:w")


def test_effects_can_absorb_a_term_in_one_block_only():
    data = make_panel()
    data["block"] = np.where(data["firm"] < 10, 2, 1)
    data["w"] = np.where(data["block"] == 2, np.sqrt(data["firm"]), data["w"])
    with pytest.warns(bigcore.IdentificationWarning, match="block2:w"):
        res = model(data, entity_effects=True).fit_blocks("block", cov_type="HC2")
    full = dense_ols(data, entity_effects=True)
    ols = sm.OLS(full.endog, full.data.orig_exog.drop(columns="block2:w")).fit(cov_type="HC2")
    assert_allclose(res.params.dropna(), ols.params[:3], rtol=1e-9)
    assert_allclose(res.bse.dropna(), ols.bse[:3], rtol=1e-9)


def test_a_common_term_that_the_blocks_absorb():
    data = make_panel()
    data["z"] = (data["block"] == 2) * 3.0
    with pytest.warns(bigcore.IdentificationWarning):
        res = model(data, common="z").fit_blocks("block")
    assert list(res.params.index[res.params.isna()]) == ["block2:Intercept", "z"]
    assert_allclose(res.bse.dropna(), model(data).fit_blocks("block").bse.drop("block2:Intercept"))


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_identification_agrees_with_a_dense_null_space(variant):
    lost = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        data = make_panel(8, 6, gaps=0.25, seed=seed)
        data["w"] = np.where(data["firm"] < 4, data["firm"] % 2, data["w"] > 1) * 1.0
        source = [data["firm"] // 2, data["year"], rng.integers(0, 9, len(data))][seed % 3]
        res = model(data, **variant).fit_blocks(source)
        dense = dense_ols(data.assign(block=res.labels.to_numpy()), **variant)
        null = linalg.null_space(dense.exog, rcond=1e-11)
        known = np.abs(null[: len(res.params)]).sum(axis=1) < 1e-8
        solution = linalg.pinv(dense.exog, rtol=1e-11) @ dense.endog
        assert_allclose(res.params, np.where(known, solution[: len(known)], np.nan), rtol=1e-7)
        assert res.df_resid == len(data) - dense.exog.shape[1] + null.shape[1]
        assert_allclose(res.predict(data), dense.exog @ solution, atol=1e-8)
        lost += (~known).sum()
    assert lost > 0


def test_hundreds_of_tiny_blocks():
    data = make_panel(gaps=0)
    labels = np.maximum(np.arange(len(data)) // 2 - 150, 0)
    with pytest.warns(bigcore.IdentificationWarning, match="more"):
        res = model(data).fit_blocks(labels)
    ols = sm.OLS.from_formula("y ~ x + w", data[labels == 0]).fit()
    assert res.n_blocks == 210
    assert_allclose(res.block_params.loc[1], ols.params)
    assert_allclose(res.block_bse.loc[1], ols.bse)
    assert res.block_params.loc[2:].isna().all(axis=None)


def test_a_saturated_model_has_no_standard_errors():
    data = make_panel(4, 4, gaps=0)
    with pytest.warns(bigcore.IdentificationWarning, match="as many parameters"):
        res = model(data, "y ~ 1").fit_blocks(np.arange(16), cov_type="HC1")
    assert_allclose(np.sort(res.params), np.sort(data["y"]))
    assert res.bse.isna().all()
    with pytest.raises(ValueError, match="as many parameters"):
        res.t_test("block1:Intercept")


def test_too_many_coefficients_are_refused():
    data = make_panel(100, 30, gaps=0)
    with pytest.raises(ValueError, match="fewer blocks"):
        model(data).fit_blocks(np.arange(len(data)))


def test_no_dense_design_or_dummy_matrix_is_built():
    data = make_panel(10_000, 20, gaps=0)
    fitted = model(data, entity_effects=True, time_effects=True)
    labels = (data["firm"] + data["year"]).to_numpy() % 50
    tracemalloc.start()
    fitted.fit_blocks(labels, cov_type="cluster")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * len(data) * 100 * 8
