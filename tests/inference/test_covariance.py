import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bigcore
from tests.inference.panels import VARIANTS, dense_ols, make_panel, model

DATA = make_panel()
FIRM, REGION = DATA["firm"].to_numpy(), DATA["region"].to_numpy()
YEAR = DATA["year"].to_numpy() - 2000
# Our keywords, then statsmodels'.
CASES = [
    *((kind, {}, {}) for kind in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
    ("cluster", {}, {"groups": FIRM}),
    ("cluster", {"groups": "time"}, {"groups": YEAR}),
    ("cluster", {"groups": "both"}, {"groups": np.column_stack([FIRM, YEAR])}),
    ("cluster", {"groups": ["entity", "region"]}, {"groups": np.column_stack([FIRM, REGION])}),
    ("cluster", {"groups": REGION, "use_correction": False}, {}),
    ("hac-groupsum", {}, {"time": YEAR, "maxlags": 2}),
    ("hac-groupsum", {"maxlags": 4, "use_correction": "hac"}, {"time": YEAR}),
    ("hac-groupsum", {"maxlags": 1, "kernel": "uniform", "use_correction": False}, {"time": YEAR}),
    ("hac-groupsum", {"maxlags": 1, "time": YEAR}, {}),
]


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
@pytest.mark.parametrize(("cov_type", "ours", "theirs"), CASES)
def test_equals_statsmodels(cov_type, ours, theirs, variant):
    res = model(DATA, **variant).fit_blocks("block", cov_type=cov_type, cov_kwds=ours)
    ols = dense_ols(DATA, **variant).fit(cov_type=cov_type, cov_kwds=ours | theirs)
    names = res.params.index
    expected = ols.cov_params().loc[names, names]
    assert_allclose(res.cov_params(), expected, rtol=1e-8, atol=1e-12)
    assert_allclose(res.bse, np.sqrt(np.diag(expected)), rtol=1e-8)


@pytest.mark.parametrize("df_correction", [True, False])
def test_t_inference_with_clusters_equals_statsmodels(df_correction):
    kwds = {"groups": FIRM, "df_correction": df_correction}
    res = model(DATA).fit_blocks("block", cov_type="cluster", cov_kwds=kwds, use_t=True)
    ols = dense_ols(DATA).fit(cov_type="cluster", cov_kwds=kwds, use_t=True)
    assert_allclose(res.pvalues, ols.pvalues, rtol=1e-8)
    assert_allclose(res.conf_int(), ols.conf_int(), rtol=1e-8)


def test_driscoll_kraay_ignores_row_order_and_how_periods_are_coded():
    options = {"cov_type": "hac-groupsum", "use_t": True}
    res = model(DATA).fit_blocks("block", **options)
    other = DATA.sort_values(["firm", "year"]).assign(year=lambda d: 5 * d["year"])
    assert res.df_resid_inference == 23
    assert_allclose(model(other).fit_blocks("block", **options).pvalues, res.pvalues, rtol=1e-8)


def test_cluster_variables_are_realigned_after_dropped_rows():
    data = DATA.assign(x=np.where(np.arange(len(DATA)) % 7 == 0, np.nan, DATA["x"]))
    expected = (
        model(data.dropna()).fit_blocks("block").get_robustcov_results("cluster", groups="region")
    )
    res = model(data).fit_blocks("block")
    for groups in ("region", REGION, data["region"], list(REGION), data[["region"]]):
        assert_allclose(res.get_robustcov_results("cluster", groups=groups).bse, expected.bse)
    assert res.cov_type == "nonrobust"
    assert expected.cov_description == "clustered by region (15 clusters)"


def test_a_block_with_few_clusters_warns_and_one_cluster_gives_nan():
    labels = np.where(FIRM == 0, 3, np.where(FIRM < 5, 2, 1))
    with pytest.warns(bigcore.FewClustersWarning) as caught:
        res = model(DATA).fit_blocks(labels, cov_type="cluster")
    assert "block 2 has 4, block 3 has 1" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert res.block_bse.isna().all(axis=1).tolist() == [False, False, True]
    with pytest.raises(ValueError, match="no usable variance"):
        res.t_test("block1:x = block3:x")


def test_more_restrictions_than_clusters_support_are_refused():
    with pytest.warns(bigcore.FewClustersWarning):
        res = model(DATA).fit_blocks(FIRM < 3, cov_type="cluster")
    with pytest.raises(ValueError, match="supports only 2 of these 3"):
        res.wald_test("block2:Intercept, block2:x, block2:w")


def test_a_block_that_is_fitted_exactly_has_no_robust_standard_errors():
    fitted, labels = model(DATA, common="z"), np.arange(len(DATA)) < 3
    assert fitted.fit_blocks(labels).bse.notna().all()
    with pytest.warns(bigcore.IdentificationWarning, match="No standard error for block2"):
        res = fitted.fit_blocks(labels, cov_type="HC1")
    assert res.bse.isna().tolist() == [False] * 3 + [True] * 3 + [False]


def test_an_entity_with_one_row_does_not_spoil_hc3():
    lone = pd.concat([DATA, DATA.iloc[:1].assign(firm=99)])
    with_lone, without = (
        model(data, entity_effects=True).fit_blocks("block", cov_type="HC3")
        for data in (lone, DATA)
    )
    assert_allclose(with_lone.bse, without.bse)


@pytest.mark.parametrize(
    ("cov_type", "kwds", "message"),
    [
        ("clustered", None, "Did you mean 'cluster'"),
        (None, None, "must be one of"),
        ("HC1", {"groups": "firm"}, "no keyword 'groups'"),
        ("cluster", {"group": "firm"}, "groups, use_correction"),
        ("cluster", "firm", "must be a dict"),
        ("cluster", {"groups": "regoin"}, "region"),
        ("cluster", {"groups": ["firm", "year", "region"]}, "one or two"),
        ("cluster", {"groups": FIRM[:-5]}, "rows"),
        ("cluster", {"groups": FIRM * 0}, "at least two"),
        ("cluster", {"groups": np.where(FIRM == 3, np.nan, FIRM)}, "missing"),
        ("cluster", {"use_correction": "no"}, "True or False"),
        ("hac-groupsum", {"maxlags": 24}, "from 0 to 23"),
        ("hac-groupsum", {"kernel": "parzen"}, "bartlett"),
        ("hac-groupsum", {"time": (YEAR // 2).astype(str)}, "is text"),
    ],
)
def test_bad_keywords_are_errors(cov_type, kwds, message):
    with pytest.raises(ValueError, match=message):
        model(DATA).fit_blocks("block", cov_type=cov_type, cov_kwds=kwds)
