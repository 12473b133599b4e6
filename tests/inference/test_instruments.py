"""First stages and the overidentification test, against linearmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bigcore
from tests.estimate.dense import build, dummies, panel
from tests.inference.panels import block_design, model

linearmodels = pytest.importorskip("linearmodels")
DATA = panel(n=40, t=20)


def dense(data, weighted=False):
    return (
        data["y"],
        block_design(data, ["Intercept", "x"]).assign(z=data["z"]),
        block_design(data, ["w"]),
        block_design(data, ["q1", "q2"]),
    ), {"weights": data["pop"] if weighted else None}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_each_blocks_first_stage_is_its_own_regression(cov_type, weighted):
    fitted = model(DATA, "y ~ x + [w ~ q1 + q2]", weights="pop" if weighted else None)
    table = fitted.fit_blocks("block", cov_type=cov_type).first_stage
    for block, rows in DATA.groupby("block"):
        exog, weights = sm.add_constant(rows[["x", "q1", "q2"]]), rows["pop"] if weighted else 1.0
        stage = sm.WLS(rows["w"], exog, weights).fit(cov_type=cov_type)
        without = sm.WLS(rows["w"], exog[["const", "x"]], weights).fit()
        found = table.loc[block, "w"]
        assert found["f_stat"] == pytest.approx(stage.f_test("q1, q2").fvalue, rel=1e-8)
        assert found["partial_rsquared"] == pytest.approx(1 - stage.ssr / without.ssr, rel=1e-8)
        assert (found["df"], found["weak"]) == (2, False)


def test_a_clustered_first_stage_under_effects():
    res = build(DATA, "entity", iv=True).fit_blocks("block", cov_type="cluster")
    exog = block_design(DATA, ["q1", "q2", "x"]).assign(z=DATA["z"])
    exog = np.hstack([exog, dummies(DATA["firm"])])
    stage = sm.OLS(DATA["w"], exog).fit(cov_type="cluster", cov_kwds={"groups": DATA["firm"]})
    expected = [stage.f_test(np.eye(2, exog.shape[1], 3 * b)).fvalue for b in range(3)]
    assert_allclose(res.first_stage["f_stat"], expected, rtol=1e-8)


def test_the_weak_block_alone_is_named():
    noise = np.random.default_rng(5).normal(size=len(DATA))
    data = DATA.assign(q1=DATA["q1"].where(DATA["block"] != 2, noise))
    with pytest.warns(
        bigcore.WeakInstrumentsWarning, match=r"weak for w in block 2 \(F = .{3}\)\."
    ):
        res = model(data, "y ~ x + [w ~ q1]").fit_blocks("block")
    assert res.first_stage["weak"].tolist() == [False, True, False]


def test_two_terms_that_lean_on_one_instrument_are_weak():
    rng = np.random.default_rng(0)
    data = DATA.assign(v=DATA["q1"] + rng.normal(size=len(DATA)), u=rng.normal(size=len(DATA)))
    with pytest.warns(bigcore.WeakInstrumentsWarning):
        res = model(data, "y ~ [w + v ~ q1 + u]").fit_blocks(np.zeros(len(data)))
    assert res.first_stage["weak"].all()
    assert sm.OLS(data["v"], sm.add_constant(data[["q1", "u"]])).fit().fvalue > 100


@pytest.mark.parametrize("weighted", [False, True])
def test_overidentification_equals_linearmodels(weighted):
    columns, weights = dense(DATA, weighted)
    res = build(DATA, "none", weighted, iv=True).fit_blocks("block")
    test = res.test_overidentification()
    assert test.df_num == 3 and "Sargan" in repr(test)
    # linearmodels' Sargan statistic ignores weights, so it gets the scaled rows.
    root = np.sqrt(DATA["pop"]) if weighted else 1.0
    sargan = linearmodels.IV2SLS(*(part.mul(root, axis=0) for part in columns)).fit().sargan
    assert (test.statistic, test.pvalue) == pytest.approx((sargan.stat, sargan.pval), rel=1e-8)
    for kind, options in [
        ("HC1", {"weight_type": "robust"}),
        ("cluster", {"weight_type": "clustered", "clusters": DATA["firm"].to_numpy()}),
    ]:
        hansen = linearmodels.IVGMM(*columns, **weights, **options).fit().j_stat
        test = res.get_robustcov_results(kind).test_overidentification()
        assert (test.statistic, test.pvalue) == pytest.approx((hansen.stat, hansen.pval), rel=1e-8)


def test_an_invalid_instrument_in_one_block_is_rejected():
    data = DATA.assign(y=DATA["y"] + 3 * DATA["q2"] * (DATA["block"] == 3))
    valid, invalid = (build(d, "both", iv=True).fit_blocks("block") for d in (DATA, data))
    assert invalid.test_overidentification().pvalue < 1e-4 < valid.test_overidentification().pvalue


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(ValueError, match="exactly identified"):
        model(DATA, "y ~ x + [w ~ q1]").fit_blocks("block").test_overidentification()
    plain = model(DATA).fit_blocks("block")
    assert plain.first_stage is None
    with pytest.raises(ValueError, match="no instruments"):
        plain.test_overidentification()


def test_a_common_endogenous_term_has_a_first_stage_by_block():
    res = model(DATA, "y ~ x", common="z + [w ~ q1 + q2]").fit_blocks("block", cov_type="HC1")
    (y, exog, _, instruments), _ = dense(DATA)
    theirs = linearmodels.IV2SLS(y, exog, DATA[["w"]], instruments).fit(debiased=True)
    assert_allclose(res.params, theirs.params[res.params.index], rtol=1e-8)
    assert_allclose(res.bse, theirs.std_errors[res.params.index], rtol=1e-8)


def test_anderson_hsiao_by_formula():
    data = bigcore.simulation.ssp_dynamic(300, 20, seed=0).sample(frac=0.95, random_state=0)
    formula = "diff(y) ~ 0 + diff(x2) + diff(x3) + [diff(lag(y)) ~ lag(y, 2)]"
    fitted = bigcore.BIGCORE.from_formula(formula, data, entity="entity", time="time")
    res = fitted.fit_blocks("block", cov_type="cluster")
    wide = data.pivot(index="time", columns="entity")
    parts = {name: wide[name].diff() for name in ("y", "x2", "x3")}
    parts |= {"dy": wide["y"].diff().shift(), "y2": wide["y"].shift(2), "block": wide["block"]}
    long = pd.DataFrame({name: part.unstack() for name, part in parts.items()}).dropna()
    own = long[long["block"] == 3]
    theirs = linearmodels.IV2SLS(own["y"], own[["x2", "x3"]], own["dy"], own["y2"]).fit()
    assert res.nobs == len(long)
    assert_allclose(res.block_params.loc[1], theirs.params, rtol=1e-8)
    estimate, error = res.block_params.iloc[0, 2], res.block_bse.iloc[0, 2]
    assert abs(estimate - 0.8) < 3 * error < 0.4
