import csv
import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.table import SimpleTable

import bigcore
import bigcore.formula.api as bcf


def rows(table):
    return {tuple(row[:2]): row[2:] for row in csv.reader(io.StringIO(table.as_csv()))}


def numbers(table, *key):
    return np.array(rows(table)[key], float)


def test_three_packages_share_their_rows(data, model):
    linearmodels = pytest.importorskip("linearmodels")
    pooled = sm.OLS(data["y"], sm.add_constant(data[["x"]])).fit()
    panel = data.set_index(["entity", "time"])
    within = linearmodels.PanelOLS.from_formula("y ~ 1 + x + EntityEffects", panel).fit()
    iv = linearmodels.IV2SLS.from_formula("y ~ 1 + x", data).fit()
    blocks = model.fit_blocks("block")
    table = bigcore.compare({"OLS": pooled, "FE": within, "IV": iv, "Blocks": blocks}, alpha=0.1)
    slopes = [*(res.params["x"] for res in (pooled, within, iv)), *blocks.block_params["x"]]
    errors = [pooled.bse["x"], within.std_errors["x"], iv.std_errors["x"], *blocks.block_bse["x"]]
    np.testing.assert_allclose(numbers(table, "x", "coef"), slopes)
    np.testing.assert_allclose(numbers(table, "x", "std err"), errors)
    lower = [pooled.conf_int(0.1).iloc[1, 0], within.conf_int(0.9).iloc[1, 0]]
    np.testing.assert_allclose(numbers(table, "x", "lower")[:2], lower)
    assert numbers(table, "Intercept", "coef")[0] == pooled.params["const"]
    assert rows(table)["", "Fixed effects"] == ["", "entity", "", "", ""]
    for text in (table.as_text(), table.as_html(), table.as_latex()):
        assert all(f"{slope:.3f}" in text for slope in slopes)
        assert "searching" not in text


def test_r_squared_means_the_same_in_every_column(data):
    linearmodels = pytest.importorskip("linearmodels")
    panel = data.set_index(["entity", "time"])
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time", entity_effects=True)
    fits = [
        smf.ols("y ~ x + C(entity)", data).fit(),
        linearmodels.PanelOLS.from_formula("y ~ x + EntityEffects", panel).fit(),
        linearmodels.PanelOLS.from_formula("y ~ 1 + x + EntityEffects", panel).fit(),
        model.fit_blocks([1] * len(data)),
    ]
    table = bigcore.compare(fits, terms={"x": "Slope"})
    np.testing.assert_allclose(numbers(table, "", "R-squared"), fits[0].rsquared)
    np.testing.assert_allclose(numbers(table, "Slope", "coef"), fits[0].params["x"])
    assert "C(entity)" not in str(table)


def test_searched_blocks_carry_the_caveat_and_the_verdict(data, approximate, paper):
    fits = {"Half": smf.ols("y ~ x", data[::2]).fit(), "A": approximate, "B": paper}
    table = bigcore.compare(fits)
    for text in (" ".join(str(table).split()), table.as_html(), table.as_latex()):
        assert "A, B: the blocks were found by searching" in text
        assert "A: the data do not show distinct blocks" in text
        assert "different numbers of observations" in text


def test_array_fits_and_other_responses(data, model):
    arrays = sm.OLS(data["x"].to_numpy(), np.ones(len(data))).fit()
    logit = smf.logit("up ~ x", data.assign(up=(data["y"] > 0) * 1)).fit(disp=False)
    table = bigcore.compare([arrays, logit, model.fit_blocks("block")])
    assert rows(table)["", "Dependent variable"][0] == "y, up"
    assert numbers(table, "Intercept", "coef")[0] == pytest.approx(data["x"].mean())


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda res: bigcore.compare(res), TypeError, "dict of fits"),
        (lambda res: bigcore.compare({}), ValueError, "at least one"),
        (lambda res: bigcore.compare({"a": res.model}), TypeError, r"Call its fit\(\)"),
        (lambda res: bigcore.compare([res], terms=["w"]), ValueError, "No model has the term 'w'"),
        (lambda res: res.summary(alpha=95), ValueError, "alpha must lie"),
        (lambda res: res.summary(xname=["a"]), ValueError, "each of the 2 terms"),
        (lambda res: res.summary(xname={"w": "a"}), ValueError, "not a term"),
    ],
)
def test_bad_arguments_are_explained(model, call, error, message):
    with pytest.raises(error, match=message):
        call(model.fit_blocks("block"))


def test_tables_and_summary2_match_statsmodels(data, model):
    res = model.fit_blocks([1] * len(data), use_t=True)
    ols = smf.ols("y ~ x", data).fit()
    options = {"xname": ["a", "b"], "yname": "Output", "alpha": 0.1}
    ours, theirs = res.summary(**options).tables, ols.summary(**options).tables
    assert len(ours) == 3 and all(isinstance(table, SimpleTable) for table in ours)
    assert ours[1].data == theirs[1].data
    assert "Output" in str(ours[0]) and "R-squared" in str(ours[2])
    frames = (fit.summary2(**options).tables[1] for fit in (res, ols))
    pd.testing.assert_frame_equal(
        next(frames).reset_index(drop=True), next(frames).reset_index(drop=True)
    )


def test_renamed_terms_and_intervals(model):
    res = model.fit_blocks("block")
    low, high = res.conf_int(0.1).loc["block2:x"]
    for xname in [{"x": "Price"}, ["One", "Price"], ["One", "Price"] * 2]:
        summary = res.summary(xname=xname, alpha=0.1)
        assert "\nPrice " in str(summary) and f"[{low:.3f}, {high:.3f}]" in str(summary)
    assert res.summary(xname={"x": "Price"}).tables[1].data[4][0] == "block2:Price"


@pytest.mark.filterwarnings("ignore::bigcore.FewClustersWarning")
def test_each_column_names_its_effects_and_clusters(data, model):
    linearmodels = pytest.importorskip("linearmodels")
    panel, ids = data.set_index(["entity", "time"]), data[["entity", "time"]].astype("category")
    absorbing = linearmodels.AbsorbingLS(data["y"], data[["x"]], absorb=ids)
    fits = [
        model.fit_blocks([1] * len(data), cov_type="cluster", cov_kwds={"groups": "both"}),
        smf.ols("y ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": data["time"]}),
        linearmodels.PanelOLS(panel["y"], panel["x"]).fit(
            cov_type="clustered", cluster_entity=True
        ),
        absorbing.fit(cov_type="clustered", clusters=data["entity"] % 4),
    ]
    table = rows(bigcore.compare(fits))
    assert table["", "Fixed effects"] == ["", "", "", "entity, time"]
    ways = ["entity and time", "time", "entity", "4 groups"]
    assert table["", "Standard errors"] == [f"cluster: {way}" for way in ways]


def test_a_posterior_stands_beside_its_fit(model):
    res = model.fit()
    post = res.posterior()
    table = bigcore.compare({"Fit": res, "Posterior": post}, alpha=0.1)
    for line, own in [
        ("coef", post.params),
        ("std err", post.bse),
        ("lower", post.conf_int(0.1)[0]),
    ]:
        np.testing.assert_allclose(numbers(table, "x", line)[res.n_blocks :], own.filter(like=":x"))
    assert not any(rows(table)["x", "p-value"][res.n_blocks :])
    assert "Posterior: posterior means" in str(table)


def test_a_pyfixest_fit_is_read(data):
    fit = pytest.importorskip("pyfixest").feols(
        "y ~ x | entity + time", data, vcov={"CRV1": "time"}
    )
    table = bigcore.compare([fit], alpha=0.1)
    np.testing.assert_allclose(numbers(table, "x", "std err"), fit.se())
    np.testing.assert_allclose(numbers(table, "x", "lower"), fit.confint(alpha=0.1).iloc[:, 0])
    assert rows(table)["", "Fixed effects"] == ["entity, time"]
    assert rows(table)["", "Standard errors"] == ["cluster: time"]
