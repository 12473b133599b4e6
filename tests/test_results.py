import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from tests.inference.panels import block_design, dgp1, make_panel, model

DATA = make_panel()


@pytest.fixture
def res():
    return model(DATA, common="z").fit_blocks("block")


def test_rows_keep_the_order_and_index_of_the_input():
    data = DATA.assign(x=np.where(np.arange(len(DATA)) % 9 == 0, np.nan, DATA["x"]))
    res, used = model(data).fit_blocks("block"), data.dropna()
    for rows in (res.labels, res.resid, res.fittedvalues, res.cell_params):
        assert rows.index.equals(used.index)
    assert res.labels.tolist() == used["block"].tolist()
    by_cell = (res.cell_params.to_numpy() * used.assign(one=1)[["one", "x", "w"]]).sum(axis=1)
    assert_allclose(by_cell, res.fittedvalues)
    assert (res.nobs, res.n_dropped) == (len(used), len(data) - len(used))


def test_the_block_map_has_the_users_labels_and_gaps(res):
    expected = DATA.pivot(index="firm", columns="year", values="block")
    pd.testing.assert_frame_equal(res.blocks, expected)
    assert res.block_sizes.to_dict() == DATA["block"].value_counts().to_dict()
    assert res.model.fit_blocks(res.blocks).params.equals(res.params)
    assert (model(dgp1(0), "y ~ x").fit_blocks("block").blocks.dtypes == np.int64).all()


def test_every_view_of_the_coefficients_agrees(res):
    assert res.block_params.loc[2, "w"] == res.params["block2:w"]
    assert res.block_bse.loc[3, "x"] == res.bse["block3:x"]
    assert res.common_params.to_dict() == {"z": res.params["z"]}
    tidy = res.tidy(alpha=0.1)
    assert tidy["block"].isna().tolist() == [False] * 9 + [True]
    row = tidy.query("block == 2 and term == 'x'").iloc[0, 2:]
    views = (
        res.params,
        res.bse,
        res.tvalues,
        res.pvalues,
        res.conf_int(0.1)[0],
        res.conf_int(0.1)[1],
    )
    assert row.tolist() == [view["block2:x"] for view in views]


def test_changing_what_is_returned_does_not_change_the_result(res):
    for name in ("params", "bse", "resid", "labels", "block_params", "block_sizes", "blocks"):
        before, view = getattr(res, name).copy(), getattr(res, name)
        view.iloc[:] = 0
        assert getattr(res, name).equals(before)


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
@pytest.mark.parametrize("effects", [False, True])
def test_the_penalized_estimator_uses_its_own_residuals(effects):
    data = dgp1(0, 12, 12)
    res = model(data, "y ~ x", entity_effects=effects).fit(cov_type="HC0")
    penalized = res.penalized
    assert (penalized.estimator, penalized.cov_type) == ("penalized", "HC0")
    assert penalized.penalized is penalized
    assert penalized.lambda_ in res.path["lambda"].to_numpy()

    exog = block_design(data.assign(block=penalized.labels), res.block_params.columns)
    resid = data["y"] - exog @ penalized.params
    if effects:
        resid -= resid.groupby(data["firm"]).transform("mean")
        exog -= exog.groupby(data["firm"]).transform("mean")
    assert_allclose(penalized.resid, resid, atol=1e-9)
    influence = np.linalg.pinv(exog.to_numpy()) * resid.to_numpy()
    assert_allclose(penalized.cov_params(), influence @ influence.T, atol=1e-10)


def test_comparing_estimated_blocks_carries_a_caveat():
    fitted = model(dgp1(0), "y ~ x")
    assert "test_homogeneity" in repr(fitted.fit().test_equal_blocks())
    assert "test_homogeneity" not in repr(fitted.fit().wald_test("block1:x = 3"))
    assert "test_homogeneity" not in repr(fitted.fit_blocks("block").test_equal_blocks())


def test_a_constant_response_has_no_r_squared():
    res = model(dgp1(0).assign(y=0.1), "y ~ x").fit_blocks(np.ones(400))
    assert_allclose(res.params, [0.1, 0], atol=1e-14)
    assert np.isnan(res.rsquared)
    assert "The fit is exact" in res.notes[0]


def test_summary_col_sets_fits_side_by_side(res):
    pooled = res.model.fit_blocks(np.ones(len(DATA)))
    table = summary_col([smf.ols("y ~ x + z", DATA).fit(), res, pooled]).tables[0]
    assert table.loc["block3:x"].tolist() == ["", f"{res.params['block3:x']:.4f}", ""]
    assert table.loc["z"].iloc[2] == f"{pooled.params['z']:.4f}"


def test_reports_are_reachable_from_the_result(res):
    assert "<table" in res._repr_html_()
    assert "My title" in str(res.summary(title="My title"))
    assert repr(res) == "<BIGCOREResults: y, 3 blocks, 612 observations, oracle estimator>"
