"""Mean groups against per-entity OLS, and random coefficients against MixedLM and dense GLS."""

import pickle
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.regression.linear_model import OLSResults

import bigcore
from tests.inference.panels import model


def spread_panel(n=20, t=14, spread=1.0, keep=0.9, seed=0):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n * t), t)
    x, z, e = rng.normal(1, 1, (3, n * t))
    level, slope = (1 + spread * rng.normal(size=(2, n)))[:, firm]
    columns = {"firm": firm, "year": year, "x": x, "z": z, "y": level + slope * x + z + e}
    data = pd.DataFrame(columns).assign(pop=rng.uniform(1, 3, n * t), sector=firm % 2)
    return data.sample(frac=keep, random_state=seed)


DATA = spread_panel()
OPTIONS = {
    "weights": {"weights": "pop"},
    "entity": {"entity_effects": True},
    "time": {"time_effects": True},
    "absorb": {"absorb": "sector:year"},
    "trends": {"entity_trends": True},
    "cce": {"factors": "cce"},
    "common": {"common": "z"},
}


def own_fits(data, formula="y ~ x"):
    fits = [smf.wls(formula, rows, weights=rows["pop"]).fit() for _, rows in data.groupby("firm")]
    return pd.DataFrame([fit.params for fit in fits]), fits


@pytest.mark.parametrize(
    ("options", "extra"),
    [
        ({}, ""),
        ({"entity_effects": True}, ""),
        ({"entity_trends": True}, " + year"),
        ({"factors": "cce"}, " + mean_y + mean_x"),
    ],
)
def test_the_mean_group_averages_each_entitys_regression(options, extra):
    total = DATA.groupby("year")["pop"].transform("sum")
    means = {
        f"mean_{v}": (DATA[v] * DATA["pop"]).groupby(DATA["year"]).transform("sum") for v in "xy"
    }
    params, fits = own_fits(
        DATA.assign(**{k: v / total for k, v in means.items()}), "y ~ x" + extra
    )
    res = model(DATA, "y ~ x", weights="pop", **options).fit_mean_group()
    params = params[res.params.index]
    assert_allclose(res.entity_params, params)
    assert_allclose(res.entity_bse, [fit.bse[params.columns] for fit in fits])
    assert_allclose(res.params, params.mean())
    assert_allclose(res.cov_params(), params.cov() / 20)
    assert_allclose(res.resid, pd.concat([fit.resid for fit in fits])[DATA.index], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "effects"),
    [
        ({"time_effects": True}, "C(year)"),
        ({"absorb": "sector:year", "entity_trends": True}, "C(sector):C(year) + C(firm):year"),
        ({"absorb": "firm:half", "time_effects": True}, "C(firm):C(half) + C(year)"),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out", "ignore:The mean coefficients were used")
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_shared_effects_are_those_of_the_joint_regression(options, effects):
    # Firm 7 has no slope, yet its rows inform the shared effects.
    data = DATA.assign(x=DATA["x"].where(DATA["firm"] != 7, 0), half=DATA["year"] % 2)
    data["y"] = data["y"].where(data["firm"] != 7, data["z"] + np.sin(data["year"] ** 2))
    joint = smf.wls(f"y ~ C(firm):x + C(firm) + {effects} + z", data, weights=data["pop"]).fit()
    res = model(data, "y ~ x", common="z", weights="pop", **options).fit_mean_group()
    names = [f"C(firm)[{firm}]:x" for firm in res.entity_params.index]
    assert_allclose(res.entity_params["x"], joint.params[names])
    assert_allclose(res.params, [joint.params[names].mean(), joint.params["z"]])
    assert_allclose(res.resid, joint.resid, atol=1e-8)
    assert res.scale == pytest.approx(joint.scale, rel=0.05)
    assert (res.entity_bse["x"] / joint.bse[names].to_numpy()).mean() == pytest.approx(1, abs=0.06)


def test_an_entitys_errors_allow_for_its_nested_effects():
    data = DATA.assign(season=DATA["year"] % 3)
    res = model(data, "y ~ x", weights="pop", absorb="firm:season").fit_mean_group()
    fits = own_fits(data, "y ~ x + C(season)")[1]
    assert_allclose(res.entity_bse["x"], [fit.bse["x"] for fit in fits])


def test_errors_allow_for_shared_effects():
    # x is mostly a common series, so the time effects' error moves every entity's slope alike.
    def fit(seed):
        data = spread_panel(30, 10, spread=0, keep=1, seed=seed).eval("x = x + year")
        res = model(data.eval("y = y - z"), "y ~ x", time_effects=True).fit_mean_group()
        return res.params["x"], res.bse["x"]

    estimates, errors = np.array([fit(seed) for seed in range(40)]).T
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.25)


def test_slopes_that_trade_off_against_time_effects_are_refused():
    data = DATA.eval("x = (1 + firm) * sin(year)")
    with pytest.raises(bigcore.PanelDataError, match="no variation in 'x'"):
        model(data, "y ~ x", time_effects=True).fit_mean_group()


@pytest.mark.parametrize("time_effects", [False, True])
def test_clustered_errors_are_the_gls_sandwich(time_effects):
    fitted = model(DATA, "y ~ x", common="z", weights="pop", time_effects=time_effects)
    res = fitted.fit_random_coefficients(cov_type="cluster")
    fixed = smf.ols("y ~ x + z" + " + C(year)" * time_effects, DATA)
    random = np.column_stack([np.ones(len(DATA)), DATA["x"]])
    same = np.equal.outer(*[DATA["firm"].to_numpy()] * 2)
    cov = same * (random @ res.cov_re.to_numpy() @ random.T) + np.diag(res.scale / DATA["pop"])
    whitened = np.linalg.solve(cov, fixed.exog)
    rows = whitened @ np.linalg.inv(fixed.exog.T @ whitened)
    resid = fixed.endog - fixed.exog @ (rows.T @ fixed.endog)
    sums = pd.get_dummies(DATA["firm"]).to_numpy().T @ (rows * resid[:, None])
    assert_allclose(res.bse[-2:] ** 2, (sums**2).sum(axis=0)[-2:] * 20 / 19)
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.cov_type == "cluster" and "clustered by firm" in str(loaded.summary())


def test_random_coefficients_speak_of_serial_correlation():
    data = spread_panel(keep=1).sort_index()
    drift = data.assign(y=data["y"] + data.groupby("firm")["z"].cumsum() - data["year"])
    calm, persistent = (model(d, "y ~ x + z").fit_random_coefficients() for d in (data, drift))
    assert "serially" not in str(calm.summary()) and "serially" in str(persistent.summary())


@pytest.mark.parametrize("method", ["fit_mean_group", "fit_random_coefficients"])
def test_tests_and_regions_are_statsmodels(method):
    res = getattr(model(DATA, "y ~ x", common="z"), method)()
    point, cov = res.params.to_numpy(), res.cov_params().to_numpy()
    theirs = OLSResults(smf.ols("y ~ x + z", DATA), point, cov, use_t=False)
    theirs.scale = 1.0
    assert_allclose(res.t_test("x + z = 2").pvalue, theirs.t_test("x + z = 2").pvalue)
    wald = theirs.wald_test("x = 1, z = 1", scalar=True).statistic
    assert_allclose(res.wald_test("x = 1, z = 1").statistic, wald)
    region = res.conf_region("x, z")
    assert region.contains([1, 1]) == (wald < region.critical_value)
    gradient = np.array([0, 1, -res.params["x"] / res.params["z"]]) / res.params["z"]
    found = res.delta_method(lambda b: b["x"] / b["z"])
    assert_allclose(found["std_error"] ** 2, gradient @ res.cov_params() @ gradient)


@pytest.mark.parametrize("spread", [0, 1])
def test_swamys_mean_is_gls_on_the_entities_estimates(spread):
    data = spread_panel(spread=spread, seed=3)
    params, fits = own_fits(data)
    noise = np.array([fit.cov_params() for fit in fits])
    delta = params.cov().to_numpy() - spread * noise.mean(axis=0)
    precision = np.linalg.inv(delta + noise)
    cov = np.linalg.inv(precision.sum(axis=0))
    res = model(data, "y ~ x", weights="pop").fit_mean_group("swamy")
    assert_allclose(res.params, cov @ np.einsum("njk,nk->j", precision, params))
    assert_allclose(res.cov_params(), cov)
    assert any("nothing subtracted" in note for note in res.notes) == (spread == 0)


def test_common_terms_are_those_of_the_joint_regression():
    joint = smf.ols("y ~ 0 + C(firm) + C(firm):x + z", DATA).fit(
        cov_type="cluster", cov_kwds={"groups": DATA["firm"], "use_correction": False}
    )
    res = model(DATA, "y ~ x", common="z").fit_mean_group()
    assert_allclose(res.entity_params["x"], joint.params.filter(like=":x"))
    assert_allclose(res.params["z"], joint.params["z"])
    assert_allclose(res.bse["z"], joint.bse["z"] * np.sqrt(20 / 19))


@pytest.mark.parametrize("weighting", [None, "swamy"])
def test_errors_allow_for_the_common_coefficient(weighting):
    # z follows x, so the mean slope carries the common coefficient's error.
    def fit(seed):
        data = spread_panel(40, 8, spread=0.3, keep=1, seed=seed).eval("z = z + 5 * x")
        res = model(data, "y ~ x", common="z").fit_mean_group(weighting)
        return res.params["x"], res.bse["x"]

    estimates, errors = np.array([fit(seed) for seed in range(60)]).T
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.25)


@pytest.mark.parametrize("options", [{}, {"time_effects": True}])
def test_entities_without_estimates_are_left_out_and_named(options):
    data = DATA[(DATA["firm"] != 3) | (DATA["year"] < 2)]
    data = data.assign(x=data["x"].where(data["firm"] != 7, 0.1))
    with pytest.warns(bigcore.IdentificationWarning) as caught:
        res = model(data, "y ~ x", **options).fit_mean_group()
    short, flat = (str(warning.message) for warning in caught)
    assert "too few rows" in short and "(3)" in short and "'x'" in flat and "(7)" in flat
    assert list(res.left_out) == [3, 7] and res.n_entities == len(res.entity_params) == 18
    assert res.nobs == (~data["firm"].isin([3, 7])).sum()
    assert_allclose(res.params, res.entity_params.mean())


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("time_effects", [False, True])
def test_random_coefficients_are_mixedlms(reml, time_effects):
    ours = model(DATA, "y ~ x", common="z", time_effects=time_effects).fit_random_coefficients(reml)
    formula = "y ~ x + z" + " + C(year)" * time_effects
    theirs = smf.mixedlm(formula, DATA, groups="firm", re_formula="x").fit(reml=reml, gtol=1e-7)
    assert ours.converged
    assert_allclose([ours.llf, ours.scale], [theirs.llf, theirs.scale], rtol=1e-6)
    assert_allclose(ours.params, theirs.fe_params[ours.params.index], rtol=1e-5)
    assert_allclose(ours.cov_re, theirs.cov_re, rtol=1e-3)
    assert_allclose(ours.fittedvalues, theirs.fittedvalues, atol=1e-4)
    assert_allclose(ours.random_effects[4], theirs.random_effects[4], atol=1e-4)
    assert_allclose(ours.random_effects_cov[4], theirs.random_effects_cov[4], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "fixed"),
    [
        ({"entity_effects": True}, "C(firm)"),
        ({"entity_trends": True, "time_effects": True}, "C(firm) * year + C(year)"),
        ({"entity_effects": True, "absorb": "sector:year"}, "C(firm) + C(sector):C(year)"),
    ],
)
def test_random_slopes_beside_effects_solve_hendersons_equations(options, fixed):
    res = model(DATA, "y ~ x", weights="pop", **options).fit_random_coefficients()
    left, sizes, _ = np.linalg.svd(smf.ols(f"y ~ {fixed}", DATA).exog, full_matrices=False)
    root = np.sqrt(DATA[["pop"]].to_numpy())
    x, y = root * np.column_stack([DATA["x"], left[:, sizes > 1e-8]]), root[:, 0] * DATA["y"]
    both = np.hstack([x, x[:, :1] * pd.get_dummies(DATA["firm"]).to_numpy()])

    def solve(ratio):
        gram = both.T @ both + np.diag([0] * x.shape[1] + [1 / ratio] * 20)
        coef = np.linalg.solve(gram, both.T @ y)
        scale = y @ (y - both @ coef) / (len(y) - x.shape[1])
        deviance = (
            np.linalg.slogdet(gram)[1] + 20 * np.log(ratio) + (len(y) - x.shape[1]) * np.log(scale)
        )
        return deviance, coef, scale * np.linalg.inv(gram)

    ratio = res.cov_re.iloc[0, 0] / res.scale
    deviance, coef, cov = solve(ratio)
    assert deviance < min(solve(0.999 * ratio)[0], solve(1.001 * ratio)[0])
    assert_allclose([res.params["x"], res.bse["x"] ** 2], [coef[0], cov[0, 0]])
    assert_allclose(res.entity_params["x"], coef[0] + coef[-20:])
    assert_allclose(res.entity_bse["x"] ** 2, cov[0, 0] + 2 * cov[0, -20:] + np.diag(cov)[-20:])
    assert_allclose(res.fittedvalues, both @ coef / root[:, 0], atol=1e-8)


def test_a_zero_spread_converges_to_least_squares_and_says_so():
    # Errors are orthogonal to each entity's terms, so the entities' estimates are all the same.
    data = DATA.assign(y=DATA["x"] + pd.concat([f.resid for f in own_fits(DATA.assign(pop=1))[1]]))
    res, pooled = model(data, "y ~ x").fit_random_coefficients(), smf.ols("y ~ x", data).fit()
    assert res.converged and "estimated at zero" in res.notes[0]
    assert (res.cov_re == 0).all(axis=None)
    assert_allclose(res.entity_bse, np.tile(pooled.bse, (20, 1)))
    assert "zero" in str(res.summary())


@pytest.mark.parametrize("method", ["fit_mean_group", "fit_random_coefficients"])
def test_units_and_origins_do_not_matter(method):
    moved = DATA.assign(y=1e7 + 1e3 * DATA["y"], x=50 + 1e-4 * DATA["x"]).iloc[::-1]
    first, second = (getattr(model(data, "y ~ x + z"), method)() for data in (DATA, moved))
    assert_allclose(second.entity_params["x"], 1e7 * first.entity_params["x"], rtol=1e-5)
    assert_allclose(second.bse["x"], 1e7 * first.bse["x"], rtol=1e-5)


@pytest.fixture(scope="module")
def slopes():
    return own_fits(spread_panel(t=30), "y ~ x + z")[0]["x"]


@pytest.mark.parametrize("pair", list(combinations(OPTIONS, 2)), ids="+".join)
def test_every_pair_of_options_fits_predicts_and_saves(pair, slopes, tmp_path):
    data = spread_panel(t=30).eval("y = y - z" if "common" not in pair else "y = y")
    fitted = model(data, "y ~ x", **(OPTIONS[pair[0]] | OPTIONS[pair[1]]))
    for res in (fitted.fit_mean_group("swamy"), fitted.fit_random_coefficients()):
        assert np.corrcoef(res.entity_params["x"], slopes)[0, 1] > 0.95
        res.save(tmp_path / "fit.bigcore", used_only=True)
        loaded = bigcore.load(tmp_path / "fit.bigcore")
        assert type(loaded) is type(res)
        assert loaded.summary().as_text().encode("cp1252") == str(res.summary()).encode()
        assert_allclose(loaded.predict(data), res.fittedvalues)


def test_new_entities_get_the_mean_or_are_refused():
    new = pd.DataFrame({"firm": [2, 99, 2], "year": 50, "x": [1.0, 2.0, np.nan]})
    res = pickle.loads(pickle.dumps(model(DATA, "y ~ x").fit_random_coefficients()))
    with pytest.warns(bigcore.BigcoreWarning, match="mean coefficients were used for 1 row"):
        found = res.predict(new)
    assert_allclose(found, [res.entity_params.loc[2].sum(), res.params @ [1, 2], np.nan])
    with pytest.raises(bigcore.PanelDataError, match="new entity"):
        model(DATA, "y ~ x", entity_effects=True).fit_mean_group().predict(new)


def test_tables_and_plots_show_the_estimates():
    fitted = model(DATA, "y ~ x", common="z")
    fits = {"MG": fitted.fit_mean_group(), "RC": fitted.fit_random_coefficients()}
    table = bigcore.compare(fits | {"Blocks": fitted.fit_blocks("sector")})
    for res in fits.values():
        texts = [table, table.as_latex(), res._repr_html_(), res.summary().tables[1]]
        assert all(f"{res.bse['x']:.3f}" in str(text) for text in texts)
        assert f"{res.params['z']:.4f}" in str(summary_col([res]))
        (ax,) = res.plot(terms="x").axes
        assert_allclose(ax.lines[0].get_xdata(), np.sort(res.entity_params["x"]))
    plt.close("all")


@pytest.mark.parametrize("method", ["fit_mean_group", "fit_random_coefficients"])
@pytest.mark.parametrize(
    ("data", "formula", "options", "message"),
    [
        (DATA, "y ~ [x ~ z]", {}, "instruments"),
        (DATA, "y ~ x", {"factors": 1}, "factors='cce'"),
        (DATA, "y ~ 1", {"entity_effects": True}, "absorb the intercept"),
        (DATA, "y ~ x + sector", {}, "'sector'"),
        (DATA.query("firm == 0"), "y ~ x", {}, "two entities"),
        (DATA.query("firm < 2"), "y ~ x", {"factors": "cce"}, "three entities"),
        (DATA.query("year < 2"), "y ~ x", {}, "rows"),
    ],
)
def test_refusals_give_the_reason(method, data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(model(data, formula, **options), method)()


def test_bad_arguments_are_refused():
    with pytest.raises(bigcore.PanelDataError, match="common term 'sector'"):
        model(DATA, "y ~ x", common="sector").fit_mean_group()
    with pytest.raises(ValueError, match="weighting must be"):
        model(DATA, "y ~ x").fit_mean_group("plain")
    with pytest.raises(ValueError, match="reml must be"):
        model(DATA, "y ~ x").fit_random_coefficients("ml")


@pytest.mark.parametrize("method", ["fit_mean_group", "fit_random_coefficients"])
def test_explain_regresses_each_entitys_own_estimates_on_its_traits(method):
    traits = pd.DataFrame({"age": np.sqrt(np.arange(20))}).rename_axis("firm")
    found = getattr(model(DATA, "y ~ x"), method)().explain("age + C(sector) + pop", traits)
    table = traits.join(DATA.groupby("firm")[["sector", "pop"]].mean())
    table["slope"] = own_fits(DATA.assign(pop=1))[0]["x"]
    theirs = smf.ols("slope ~ age + C(sector) + pop", table).fit(cov_type="HC3", use_t=True)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(getattr(found, name)["x"], getattr(theirs, name))
    assert found.rsquared["x"] == pytest.approx(theirs.rsquared)
    assert "means over time stand for 'pop'" in repr(found)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("C(firm)", None, "Use fewer terms"),
        ("sector | firm", None, "Change or drop that term"),
        ("age", pd.DataFrame({"age": [1, 2]}), "set_axis"),
        ("I(pop - pop.groupby(firm).transform('mean'))", None, "Across entities"),
    ],
)
def test_explain_advises_only_what_it_takes(formula, data, message):
    with pytest.raises(ValueError, match=message) as caught:
        model(DATA, "y ~ x").fit_mean_group().explain(formula, data)
    assert "entity_effects" not in str(caught.value) and "to_numpy" not in str(caught.value)


def test_a_term_that_one_entity_decides_has_no_clustered_error():
    fitted = model(DATA.eval("strike = 1 * (firm == 3) * (year > 8)"), "y ~ x", common="strike")
    with pytest.warns(bigcore.FewClustersWarning, match="'strike'"):
        res = fitted.fit_mean_group()
    assert list(res.bse.dropna().index) == ["Intercept", "x"] and "strike" in str(res.summary())
    with pytest.raises(bigcore.PanelDataError, match="'strike'"):
        fitted.fit_random_coefficients(cov_type="cluster")
