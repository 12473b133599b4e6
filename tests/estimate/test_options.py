"""Every combination of options on known blocks, against other programs on dense columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bigcore
from tests.estimate.dense import EFFECTS, build, dummies, nuisance, panel, regressors
from tests.inference.panels import block_design, model

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.FewClustersWarning")
DATA = panel(n=20, t=30, gaps=0.1)
FIRM, YEAR = DATA["firm"].to_numpy(), DATA["year"].to_numpy() - 2000
# The dense programs' work grows with the cube of the entities.
SMALL = panel(n=12, t=30, gaps=0.1)
COVARIANCES = [
    *((kind, {}, {}) for kind in ("HC0", "HC1", "HC2", "HC3")),
    ("cluster", {"count_nested": True}, {"groups": SMALL["firm"].to_numpy()}),
    ("hac-groupsum", {"maxlags": 2}, {"maxlags": 2, "time": SMALL["year"].to_numpy() - 2000}),
]
every_option = pytest.mark.parametrize(
    ("effects", "weighted", "levels"),
    [(name, weighted, levels) for name in EFFECTS for weighted in (0, 1) for levels in (0, 1)],
)


@every_option
def test_least_squares_equals_statsmodels(effects, weighted, levels):
    res = build(SMALL, effects, weighted).fit_blocks("block", block_levels=bool(levels))
    exog = np.hstack(
        [regressors(SMALL, effects), nuisance(SMALL, effects, weighted, False, levels)]
    )
    wls = sm.WLS(SMALL["y"].to_numpy(), exog, weights=SMALL["pop"] if weighted else 1.0).fit()
    k = len(res.params)
    assert_allclose(res.params, wls.params[:k], rtol=1e-8)
    assert_allclose(res.bse, wls.bse[:k], rtol=1e-8)
    assert_allclose(res.resid, wls.resid, atol=1e-8)
    assert_allclose(res.predict(SMALL), wls.fittedvalues, atol=1e-8)
    for name in ("df_resid", "df_model", "ssr", "rsquared", "rsquared_adj", "llf", "aic"):
        assert getattr(res, name) == pytest.approx(getattr(wls, name), rel=1e-9), name
    for kind, ours, theirs in COVARIANCES:
        expected = wls.get_robustcov_results(kind, **theirs).cov_params()[:k, :k]
        found = res.get_robustcov_results(kind, **ours).cov_params()
        assert_allclose(found, expected, rtol=1e-7, atol=1e-11, err_msg=kind)


@every_option
def test_two_stages_equal_linearmodels(effects, weighted, levels):
    IV2SLS = pytest.importorskip("linearmodels").IV2SLS
    res = build(SMALL, effects, weighted, iv=True).fit_blocks("block", block_levels=bool(levels))
    terms = regressors(SMALL, effects)
    endog = terms.filter(like=":w")
    others = pd.DataFrame(nuisance(SMALL, effects, weighted, True, levels)).add_prefix("d")
    theirs = IV2SLS(
        SMALL["y"],
        terms.drop(columns=endog.columns).join(others),
        endog,
        block_design(SMALL, ["q1", "q2"]),
        weights=SMALL["pop"] if weighted else None,
    )
    names = res.params.index
    for kind, ours, options in [
        ("nonrobust", {}, {"cov_type": "unadjusted"}),
        ("HC1", {}, {"cov_type": "robust"}),
        (
            "cluster",
            {"count_nested": True},
            {"cov_type": "clustered", "clusters": SMALL["firm"].to_numpy()},
        ),
    ]:
        expected = theirs.fit(debiased=True, **options)
        assert_allclose(res.params, expected.params[names], rtol=1e-8)
        found = res.get_robustcov_results(kind, **ours).bse
        assert_allclose(found, expected.std_errors[names], rtol=1e-8, err_msg=kind)


def test_one_block_is_pesarans_pooled_estimator():
    data = panel(gaps=0).sort_values(["firm", "year"])
    values = data[["y", "x", "w"]].to_numpy().reshape(30, 24, 3)
    means = np.column_stack([np.ones(24), values.mean(axis=0)])
    annihilator = np.eye(24) - means @ np.linalg.inv(means.T @ means) @ means.T
    moments = sum(own.T @ annihilator @ own for own in values)
    res = model(data, factors="cce").fit_blocks(np.zeros(len(data)))
    assert_allclose(res.params, np.linalg.solve(moments[1:, 1:], moments[1:, 0]), rtol=1e-10)


def test_cross_section_means_follow_a_break_in_the_slopes():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(400 * 40), 40)
    first, second = rng.normal(size=(2, 40))[:, year]
    a, b, c = rng.normal([[1], [1], [0]], 1, (3, 400))[:, firm]
    # The mean of x misses the second factor, so the mean of y must track it through the break.
    x = a * first + (b - 1) * second + rng.normal(size=len(firm))
    y = np.where(year < 22, 1, 3) * x + c * first + 2 * b * second + rng.normal(size=len(firm))
    data = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": y})
    res = model(data, "y ~ x", factors="cce").fit_blocks(year >= 22)
    assert_allclose(res.params, [1, 3], atol=0.04)


@pytest.mark.parametrize("iv", [False, True])
@pytest.mark.parametrize("effects", ["both", "trends", "cce"])
def test_with_levels_nothing_depends_on_an_origin(effects, iv):
    moved = DATA.assign(x=DATA["x"] + 1000, w=DATA["w"] - 50, q1=DATA["q1"] + 7)
    base, res = (
        build(data, effects, True, iv).fit_blocks("block", block_levels=True, cov_type="HC1")
        for data in (DATA, moved)
    )
    assert_allclose(res.tidy().iloc[:, 2:4], base.tidy().iloc[:, 2:4], rtol=1e-7)
    assert_allclose(res.block_levels, base.block_levels, rtol=1e-6)


def test_levels_are_gaps_at_the_means_and_absorbed_ones_are_dropped():
    fitted = model(DATA, entity_effects=True)
    centred = DATA.assign(x=DATA["x"] - DATA["x"].mean(), w=DATA["w"] - DATA["w"].mean())
    parts = [dummies(DATA["block"] * 0)[:, :0], DATA[["block"]] == 2, DATA[["block"]] == 3]
    exog = np.hstack([*parts, block_design(centred, ["x", "w"]), dummies(FIRM)]).astype(float)
    ols = sm.OLS(DATA["y"].to_numpy(), exog).fit()
    levels = fitted.fit_blocks("block", block_levels=True).block_levels
    assert list(levels.index) == [2, 3]
    assert_allclose(levels["estimate"], ols.params[:2], rtol=1e-9)
    assert_allclose(levels["std_error"], ols.bse[:2], rtol=1e-9)
    groups = fitted.fit_blocks("sector", block_levels=True)
    assert groups.block_levels.empty and fitted.fit_blocks("block").block_levels.empty
    assert_allclose(groups.bse, fitted.fit_blocks("sector").bse, rtol=1e-9)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "cluster", "hac-groupsum"])
def test_a_model_with_no_terms_is_a_difference_in_differences(cov_type):
    fitted = model(DATA, "y ~ 1", entity_effects=True, time_effects=True)
    treated = (FIRM < 8) & (YEAR >= 10 + FIRM)
    res = fitted.fit_blocks(treated, block_levels=True, cov_type=cov_type)
    exog = np.column_stack([treated, nuisance(DATA, "both")])
    assert res.params.empty and res.tidy().empty and res.cov_params().empty
    assert res.block_params.shape == (2, 0)
    expected = sm.OLS(DATA["y"].to_numpy(), exog).fit()
    assert_allclose(res.block_levels["estimate"], expected.params[0])
    assert_allclose(res.predict(DATA), expected.fittedvalues, atol=1e-9)
    for blocks in (FIRM * 0, FIRM < 8):
        flat = fitted.fit_blocks(blocks, block_levels=True, cov_type=cov_type)
        assert flat.block_levels.empty
        assert flat.df_resid == res.df_resid + 1


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("options", "effects"),
    [
        ({"entity_effects": True, "time_effects": True}, "firm + year"),
        ({"entity_effects": True, "absorb": "region"}, "firm + region"),
        ({"entity_effects": True}, "firm"),
    ],
)
def test_nested_effects_and_singletons_equal_pyfixest(options, effects):
    pyfixest = pytest.importorskip("pyfixest")
    lone = DATA.iloc[:15].assign(firm=100 + np.arange(15))
    data = pd.concat([DATA, lone], ignore_index=True)
    keywords = {} if "absorb" in options else {"count_nested": False}
    res = model(data, weights="pop", **options).fit_blocks(
        "block", cov_type="cluster", cov_kwds=keywords, use_t=True
    )
    terms = block_design(data, ["x", "w"]).set_axis(list("abcdef"), axis=1)
    with pytest.warns(UserWarning, match="singleton"):
        theirs = pyfixest.feols(
            f"y ~ a + b + c + d + e + f | {effects}",
            data.join(terms),
            weights="pop",
            vcov={"CRV1": "firm"},
            fixef_tol=1e-12,
        )
    assert_allclose(res.params, theirs.coef(), rtol=1e-8)
    assert_allclose(res.bse, theirs.se(), rtol=1e-8)
    assert_allclose(res.conf_int(), theirs.confint(), rtol=1e-7)
    assert "20 clusters" in res.cov_description


def test_an_instrument_that_is_constant_in_a_block_leaves_that_block_unidentified():
    data = DATA.assign(q1=DATA["q1"] * (DATA["block"] != 3))
    with pytest.warns(bigcore.BigcoreWarning):
        res = model(data, "y ~ x + [w ~ q1]").fit_blocks("block")
    rest = model(data[data["block"] != 3], "y ~ x + [w ~ q1]").fit_blocks("block")
    assert res.block_params.loc[3].isna().all()
    assert_allclose(res.params.dropna(), rest.params)
