import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bigcore
import bigcore.formula.api as bcf
from tests.inference.panels import dgp1, model

IDS = {"entity": "firm", "time": "year"}


def test_the_default_fit_is_the_oracle_when_blocks_are_clear():
    data = dgp1(0)
    fitted = model(data, "y ~ x")
    res, oracle = fitted.fit(cov_type="HC1"), fitted.fit_blocks("block", cov_type="HC1")
    assert res.labels.tolist() == data["block"].tolist()
    assert_allclose(res.cov_params(), oracle.cov_params())
    assert (res.method, res.estimator, oracle.method) == ("refined", "post", "known")
    assert (oracle.estimator, oracle.penalized, oracle.path) == ("oracle", None, None)


def test_one_block_is_pooled_ols_for_both_estimators():
    data = dgp1(0, 10, 10, strength=0)
    res = model(data, "y ~ x").fit(method="paper", lambdas=5, gammas=5)
    ols = smf.ols("y ~ x", data).fit()
    for estimator in (res, res.penalized):
        assert_allclose(estimator.params, ols.params, rtol=1e-8)
        assert_allclose(estimator.bse, ols.bse, rtol=1e-8)


def test_arrays_give_the_formula_result():
    data = dgp1(0).assign(one=1.0, z=np.cos(np.arange(400)))
    ids = {"entity": data["firm"].to_numpy(), "time": data["year"].to_numpy()}
    arrays = bigcore.BIGCORE(data["y"], data[["one", "x"]], common=data[["z"]], **ids)
    res = arrays.fit_blocks(data["block"])
    assert list(res.params.index) == ["block1:one", "block1:x", "block2:one", "block2:x", "z"]
    assert_allclose(res.params, model(data, "y ~ x", common="z").fit_blocks("block").params)
    assert arrays.formula is None


@pytest.mark.parametrize("build", [bcf.bigcore, bigcore.BIGCORE.from_formula])
def test_formulas_see_the_callers_names(build):
    def double(values):
        return 2 * values

    def wrapper():
        return build("y ~ double(x)", dgp1(0), eval_env=1, **IDS)

    expected = model(dgp1(0), "y ~ x").fit_blocks("block").block_params["x"] / 2
    for fitted in (build("y ~ double(x)", dgp1(0), **IDS), wrapper()):
        assert_allclose(fitted.fit_blocks("block").block_params["double(x)"], expected)
    with pytest.raises(bigcore.PanelDataError, match="double"):
        build("y ~ double(x)", dgp1(0), eval_env=-1, **IDS)


def test_the_users_frame_is_left_alone():
    data = dgp1(0).sample(frac=1, random_state=0)
    before = data.copy()
    res = model(data, "y ~ x").fit(cov_type="cluster")
    res.predict(data)
    pd.testing.assert_frame_equal(data, before)


def test_the_covariance_is_checked_before_the_search(monkeypatch):
    monkeypatch.setattr("bigcore.search.search.find_blocks", pytest.fail)
    with pytest.raises(ValueError, match="no keyword 'lags'"):
        model(dgp1(0), "y ~ x").fit(cov_type="hac-groupsum", cov_kwds={"lags": 2})
    with pytest.raises(TypeError, match="n_block"):
        model(dgp1(0), "y ~ x").fit(n_block=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "bic"}, "'evidence', 'ssr'"),
        ({"criterion": "ssr"}, "needs n_blocks="),
        ({"criterion": "ssr", "n_blocks": 2, "method": "paper"}, "does not take criterion='ssr'"),
        ({"approximate": False, "method": "paper"}, "gives no verdict"),
        ({"approximate": "no"}, "True, False or None"),
        ({"block_levels": "yes"}, "True, False or None"),
        ({"block_levels": True}, "has no effects"),
        ({"bias_correction": True}, "'jackknife' or None"),
    ],
)
def test_keywords_are_refused_before_the_search(options, message, monkeypatch):
    monkeypatch.setattr("bigcore.search.search.find_blocks", pytest.fail)
    with pytest.raises(ValueError, match=message):
        model(dgp1(0), "y ~ 0 + x").fit(**options)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ 0 + C(x > 1) + x"])
def test_without_effects_the_intercept_is_the_level(formula):
    fitted = model(dgp1(0), formula)
    asked = fitted.fit_blocks("block", block_levels=True)
    assert asked.params.equals(fitted.fit_blocks("block").params)


def test_the_search_warns_at_the_users_line():
    with pytest.warns(bigcore.BigcoreWarning) as caught:
        res = model(dgp1(0, 8, 8), "y ~ x").fit(method="paper", lambdas=3, gammas=3, maxiter=1)
    assert bigcore.ConvergenceWarning in {warning.category for warning in caught}
    assert {warning.filename for warning in caught} == {__file__}
    assert {str(warning.message) for warning in caught} <= set(res.notes)
    assert not res.converged


def test_the_namespace_is_the_public_interface():
    assert dir(bigcore) == sorted(bigcore.__all__)
    assert all(hasattr(bigcore, name) for name in bigcore.__all__)
    assert not hasattr(bigcore, "Panel")


def test_heavy_dependencies_load_only_when_needed():
    script = """
import sys
import bigcore, bigcore.formula.api as bcf
heavy = {"statsmodels", "matplotlib", "numba", "scipy.stats"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
data = bigcore.datasets.load_solow()
bcf.bigcore("log_gdp ~ log_hc", data, entity="isocode", time="period").fit().pvalues
assert heavy & set(sys.modules) == {"numba"}, heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
