import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bigcore
from tests.inference.panels import dense_ols, make_panel, model

DATA = make_panel()
R = np.random.default_rng(1).normal(size=(3, 10))
HYPOTHESES = [
    R,
    R[0],
    R.tolist(),
    (R, [1.0, 0.0, -2.0]),
    "block1:w = block2:w",
    "block1:w = block2:w = block3:w, 2 * z = 1",
    ["block3:x = 6", "z"],
]


@pytest.fixture(scope="module")
def res():
    return model(DATA, common="z").fit_blocks("block")


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
@pytest.mark.parametrize("hypothesis", HYPOTHESES)
def test_equals_statsmodels(hypothesis, cov_type, use_t):
    kwds = {"groups": DATA["firm"].to_numpy()} if cov_type == "cluster" else {}
    options = {"cov_type": cov_type, "cov_kwds": kwds, "use_t": use_t}
    res = model(DATA, common="z").fit_blocks("block", **options)
    ols = dense_ols(DATA, common="z").fit(**options)
    pairs = [
        (res.t_test(hypothesis), ols.t_test(hypothesis)),
        (res.wald_test(hypothesis), ols.wald_test(hypothesis, scalar=True)),
        (res.f_test(hypothesis), ols.f_test(hypothesis)),
    ]
    for ours, theirs in pairs:
        assert_allclose(ours.statistic, np.squeeze(theirs.statistic), rtol=1e-8)
        assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-7)
        assert ours.distribution == theirs.distribution
    ours, theirs = pairs[0]
    assert_allclose(ours.summary_frame(), theirs.summary_frame(), rtol=1e-7)
    assert list(ours.summary_frame()) == list(theirs.summary_frame())


def test_labelled_restrictions_are_matched_by_name(res):
    expected = res.t_test("block2:x - z").statistic
    assert res.t_test(pd.Series({"z": -1, "block2:x": 1})).statistic == expected
    assert res.t_test(pd.DataFrame({"z": [-1], "block2:x": [1]})).statistic == expected
    assert res.t_test({"z": 0.5}).statistic == res.t_test("z = 0.5").statistic


def test_names_with_operators_can_be_used():
    res = model(DATA, "y ~ I(x - 1) + x:w + C(region > 7)").fit_blocks("block")
    for name in res.params.index:
        assert res.t_test(f"{name} = 0").statistic == pytest.approx(res.tvalues[name])


def test_small_pvalues_do_not_round_to_zero(res):
    test = res.wald_test("block1:x = 0")
    assert 0 < test.pvalue < 1e-30
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1), rel=1e-9)


def test_equal_blocks_is_the_chow_test():
    res = model(DATA).fit_blocks("block", use_t=True)
    pooled = dense_ols(DATA.assign(block=1)).fit()
    f, pvalue, df = dense_ols(DATA).fit().compare_f_test(pooled)
    test = res.test_equal_blocks()
    assert_allclose([test.statistic, test.pvalue, test.df_num], [f, pvalue, df], rtol=1e-8)
    assert "H0: block1:Intercept - block2:Intercept = 0" in repr(test)
    assert "F(6, 603)" in repr(test)
    one = res.test_equal_blocks(3, 2, terms="w")
    assert one.statistic == pytest.approx(res.f_test("block2:w = block3:w").statistic)


def test_redundant_restrictions_lose_degrees_of_freedom(res):
    with pytest.warns(bigcore.RedundantRestrictionWarning, match="2 of the 3"):
        test = res.wald_test(
            "block1:w = block2:w + 1, block2:w = block3:w, block1:w = block3:w + 1"
        )
    expected = res.wald_test("block1:w = block2:w + 1, block2:w = block3:w")
    assert (test.statistic, test.df_num) == (expected.statistic, 2)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("block1:xx = 0", "named 'block1:xx'. The nearest are 'block1:x'"),
        ("block1:x = blok2:x", "named 'blok2:x'. The nearest are 'block2:x'"),
        ("block1:x2 = 0", "named 'block1:x2'"),
        ("x = 0", "'block1:x', 'block2:x', 'block3:x'"),
        ("block1:x * z = 0", "Cannot read"),
        ("", "empty string"),
        ("z = 0, z = 1e-12", "contradicts"),
        (np.ones(3), "10 coefficients"),
        (np.zeros(10), "no coefficient"),
        ((R, [1, 2]), "3 rows"),
        (R * np.nan, "finite"),
        (None, "matrix"),
    ],
)
def test_bad_restrictions_are_errors(res, hypothesis, message):
    with pytest.raises(ValueError, match=message):
        res.wald_test(hypothesis)


@pytest.mark.parametrize(
    ("blocks", "terms", "message"),
    [((0, 1), None, "from 1 to 3"), ((2, 2), None, "different"), ((), "z", "block-varying")],
)
def test_bad_blocks_are_errors(res, blocks, terms, message):
    with pytest.raises(ValueError, match=message):
        res.test_equal_blocks(*blocks, terms=terms)


@pytest.mark.parametrize("use_t", [False, True])
def test_the_region_holds_the_values_that_the_wald_test_accepts(use_t):
    res = model(DATA, common="z").fit_blocks("block", cov_type="HC1", use_t=use_t)
    region = res.conf_region(R, alpha=0.1)
    assert_allclose(region.covariance, R @ res.cov_params() @ R.T)
    points = np.random.default_rng(0).multivariate_normal(region.center, 2 * region.covariance, 60)
    accepted = [res.wald_test((R, point)).pvalue >= 0.1 for point in points]
    assert region.contains(points).tolist() == accepted
    assert 10 < sum(accepted) < 50


def test_a_region_in_one_dimension_is_the_interval(res):
    low, high = res.conf_int().loc["z"]
    region = res.conf_region("z")
    inside = [region.contains(v) for v in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)]
    assert inside == [False, True, True, False]


def test_bad_regions_are_errors(res):
    with pytest.raises(ValueError, match="independent"):
        res.conf_region("z, 2 * z")
    with pytest.raises(ValueError, match="alpha"):
        res.conf_region("z", alpha=95)
    with pytest.raises(ValueError, match="needs 2 numbers"):
        res.conf_region("z, block1:x").contains([1.0])
