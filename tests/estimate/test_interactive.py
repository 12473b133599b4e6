"""Interactive fixed effects against Bai's iteration, his variance, and dense least squares."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bigcore
from bigcore.core import reduced
from tests.inference.panels import model

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.FewClustersWarning")


def factor_panel(n=24, t=16, count=2, keep=1.0, gap=0.0, noise=1.0, seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(count, t))
    in_x, in_y = (rng.normal(1, 1, (n, count)) @ factors for _ in range(2))
    x, z, e = rng.normal(size=(3, n, t))
    firm, year = np.indices((n, t))
    x, block = x + in_x, firm < n // 3
    y = (1 + gap * block) * x + 0.5 * z + 2 * in_y + rng.normal(size=(n, 1)) + noise * e
    columns = {"firm": firm, "year": year, "x": x, "z": z, "y": y, "block": block}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data = data.assign(one=1, pop=rng.uniform(1, 3, n * t), sector=data["firm"] % 2)
    return data.sample(frac=keep, random_state=seed)


@pytest.mark.parametrize("time_effects", [False, True])
def test_a_balanced_panel_has_bais_estimate_and_variance(time_effects):
    data = factor_panel()
    y, x = (data.pivot(index="firm", columns="year", values=v).to_numpy() for v in "yx")
    for axis in (1, 0)[: 1 + time_effects]:
        y, x = y - y.mean(axis, keepdims=True), x - x.mean(axis, keepdims=True)
    slope = 1.0
    for _ in range(500):
        left, sizes, right = np.linalg.svd(y - slope * x)
        common = left[:, :2] * sizes[:2] @ right[:2]
        slope = (x * (y - common)).sum() / (x * x).sum()
    res = model(data, "y ~ x", factors=2, time_effects=time_effects).fit_blocks("one")
    assert res.converged
    assert_allclose(res.params, slope, rtol=1e-7)
    assert_allclose(res.loadings @ res.factors.T, common, atol=1e-5)
    assert_allclose(res.factors.T @ res.factors / 16, np.eye(2), atol=1e-10)
    assert res.df_resid == (24 - 2 - time_effects) * (16 - 3) - 1
    free = left[:, 2:].T @ x @ right[2:].T
    assert_allclose(res.bse**2, (sizes[2:] ** 2).sum() / res.df_resid / (free**2).sum(), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
@pytest.mark.parametrize("extra", [{}, {"entity_trends": True}, {"absorb": "sector:year"}])
def test_with_gaps_and_weights_it_is_the_linearized_regression(extra, cov_type):
    data = factor_panel(keep=0.85, gap=1)
    fitted = model(data, "y ~ x", factors=2, weights="pop", common="z", **extra)
    res = fitted.fit_blocks("block", cov_type=cov_type)
    firms, years = (pd.get_dummies(data[name], dtype=float).to_numpy() for name in ("firm", "year"))
    columns = [data["x"] * ~data["block"], data["x"] * data["block"], data["z"], firms]
    for k in (1, 2):
        columns += [firms * (years @ res.factors[k])[:, None]]
        columns += [years * (firms @ res.loadings[k])[:, None]]
    if "entity_trends" in extra:
        columns += [firms * data[["year"]].to_numpy()]
    if "absorb" in extra:
        columns += [years * data[["sector"]].to_numpy(), years]
    design = np.column_stack(columns)
    left, sizes, _ = np.linalg.svd(design[:, 3:], full_matrices=False)
    design = np.hstack([design[:, :3], left[:, sizes > 1e-8]])
    dense = sm.WLS(data["y"].to_numpy(), design, data["pop"].to_numpy()).fit(cov_type=cov_type)
    assert res.df_resid == dense.df_resid
    assert_allclose(res.params, dense.params[:3], rtol=1e-7)
    assert_allclose(res.bse, dense.bse[:3], rtol=1e-6)
    # At a minimum, the linearized regression gains nothing on the product itself.
    product = ((firms @ res.loadings) * (years @ res.factors)).sum(axis=1).to_numpy()
    plain = model(
        data.assign(y=data["y"] - product),
        "y ~ x",
        weights="pop",
        common="z",
        entity_effects=True,
        **extra,
    )
    assert_allclose(plain.fit_blocks("block").ssr, res.ssr, rtol=1e-8)
    if cov_type == "nonrobust":
        assert_allclose(res.get_prediction().se_mean, dense.get_prediction().se_mean, rtol=1e-6)


def test_the_iterative_solver_counts_the_same_parameters(monkeypatch):
    fitted = model(factor_panel(keep=0.9), "y ~ x", factors=2)
    direct = fitted.fit_blocks("one")
    for limit in ("_SMALL", "_DIRECT"):
        monkeypatch.setattr(reduced, limit, 0)
    iterative = fitted.fit_blocks("one")
    assert iterative.df_resid == direct.df_resid
    assert_allclose(iterative.bse, direct.bse, rtol=1e-6)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_auto_finds_the_count(count):
    data = factor_panel(40, 20, count, keep=0.9, seed=count)
    res = model(data, "y ~ x + z", factors="auto").fit_blocks("one")
    assert res.factors.shape == (20, count) and res.loadings.shape == (40, count)
    assert f"chose {count} factor" in str(res.summary())


@pytest.mark.parametrize(("shape", "count"), [((8, 20), 0), ((20, 10), 1)])
def test_auto_tells_factors_from_uneven_noise_in_small_panels(shape, count):
    firm, year = np.indices(shape).reshape(2, -1)
    right = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, noise = rng.normal(size=(2, len(firm)))
        factor = 3 * count * rng.normal(size=shape[0])[firm] * rng.normal(size=shape[1])[year]
        y = x + factor + noise * (1 + firm % 2)
        data = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": y})
        res = model(data, "y ~ x", factors="auto").fit_blocks([1] * len(data))
        right += res.factors.shape[1] == count
    assert right >= 7


def test_units_and_row_order_do_not_matter():
    data = factor_panel(keep=0.8)
    other = data.assign(y=1e9 + 1e6 * data["y"], x=1e-4 * data["x"]).iloc[::-1]
    first, second = (model(d, "y ~ x", factors=2).fit_blocks("one") for d in (data, other))
    assert_allclose(second.params, 1e10 * first.params, rtol=1e-6)
    assert_allclose(second.factors, first.factors, atol=1e-4)


def test_gaps_are_predicted_and_new_periods_refused(tmp_path):
    whole = factor_panel(noise=0.01)
    seen = whole.sample(frac=0.8, random_state=1)
    res = model(seen, "y ~ x + z", factors=2).fit_blocks("one", cov_type="cluster")
    res.save(tmp_path / "fit.bigcore")
    for again in (bigcore.load(tmp_path / "fit.bigcore"), pickle.loads(pickle.dumps(res))):
        assert str(again.summary()) == str(res.summary())
        assert_allclose(again.predict(whole, block=1), whole["y"], atol=0.1)
    assert_allclose(res.model.fit_blocks("one").params, res.params)
    for predict in (res.predict, res.get_prediction):
        with pytest.raises(bigcore.PanelDataError, match="factors are not known"):
            predict(whole.assign(year=99), block=1)


def test_an_entity_with_too_few_rows_has_no_loadings_and_no_sway():
    data = factor_panel()
    thin = pd.concat([data, data[data["firm"] == 0].head(2).assign(firm=99, y=50.0)])
    first, second = (model(d, "y ~ x", factors=2).fit_blocks("one") for d in (data, thin))
    assert second.loadings.loc[99].isna().all()
    assert_allclose([second.params, second.bse], [first.params, first.bse], rtol=1e-6)


def test_an_exact_fit_has_no_factors():
    res = model(factor_panel().eval("y = 2 * x"), "y ~ x", factors=1).fit_blocks("one")
    assert_allclose(res.params, 2)
    assert res.factors.empty


def test_the_search_finds_groups_under_factors():
    data = factor_panel(30, 24, keep=0.95, gap=2, noise=0.5)
    res = model(data, "y ~ x + z", factors="auto").fit()
    assert (res.labels == 1 + data["block"]).all()
    assert res.factors.shape[1] == 2
    assert res.penalized is None
    for method in (res.bootstrap, res.test_homogeneity, res.posterior):
        with pytest.raises(ValueError, match="hold the interactive fixed effects"):
            method()


def test_refusals_give_the_reason():
    data = factor_panel()
    fitted = model(data, "y ~ x", factors=2)
    for options in ({"method": "paper"}, {"lambdas": 1.0}, {"bias_correction": "jackknife"}):
        with pytest.raises(ValueError, match="factors=2"):
            fitted.fit(**options)
    with pytest.raises(ValueError, match="instruments"):
        model(data, "y ~ [x ~ z]", factors="auto")
    with pytest.raises(bigcore.PanelDataError, match="at most 14 factors"):
        model(data, "y ~ x", factors=15)
    for factors in (True, -1, 2.0, "pca", [1], np.ones(3)):
        with pytest.raises(ValueError, match="factors must be"):
            model(data, "y ~ x", factors=factors)
    assert model(data, "y ~ x", factors=0).fit_blocks("one").absorbed == ()
