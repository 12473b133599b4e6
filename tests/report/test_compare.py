import csv
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.table import SimpleTable

import bigcore
import bigcore.formula.api as bcf
from bigcore.report import columns, content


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
    assert rows(table)["", "Fixed effects"] == ["", "entity", "", "none", "none"]
    assert rows(table)["", "Entities"] == ["", "12", "", "12", "12"]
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
    assert table["", "Fixed effects"] == ["none", "", "", "entity, time"]
    ways = ["entity and time", "time", "entity", "4 groups"]
    assert table["", "Standard errors"] == [f"cluster: {way}" for way in ways]


def test_one_table_holds_every_kind_of_result(data):
    data = data.assign(y=data["y"] + 3 * (data["block"] == 2))
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time", entity_effects=True)
    res = model.fit()
    with warnings.catch_warnings(action="ignore", category=bigcore.BigcoreWarning):
        boot, post = res.bootstrap(4), res.posterior(20, n_chains=2)
        means = [model.fit_mean_group(), model.fit_random_coefficients()]
    assert res.n_blocks == 2
    table = bigcore.compare(
        {"Fit": res, "Boot": boot, "Post": post} | dict(enumerate(means)), alpha=0.1
    )
    heads = [f"{name}: Block {k}" for name in ("Fit", "Boot", "Post") for k in (1, 2)]
    assert rows(table)["term", "statistic"] == [*heads, "0", "1"]
    for line, read in [
        ("coef", lambda fit: fit.params),
        ("std err", lambda fit: fit.bse),
        ("lower", lambda fit: fit.conf_int(0.1)[0]),
    ]:
        expected = np.concatenate([read(fit) for fit in (res, boot, post, *means)])
        np.testing.assert_allclose(numbers(table, "x", line), expected)
    errors = [fit.block_levels["std_error"].item() for fit in (res, boot, post)]
    levels = rows(table)["Level, against block 1", "std err"]
    np.testing.assert_allclose(np.array(levels[1:6:2], float), errors)
    assert not any(rows(table)["x", "p-value"][2:6])
    for row, value in {"Observations": "96", "Entities": "12", "Fixed effects": "entity"}.items():
        assert rows(table)["", row] == [value] * 8
    assert rows(table)["", "Standard errors"][:6:2] == ["nonrobust", "bootstrap", "posterior"]
    assert "Post: posterior means" in str(table) and "Boot: standard errors from 4" in str(table)


def test_a_result_can_give_its_own_column(model):
    res = model.fit_blocks("block")

    class Halved:
        def _column(self, alpha):
            tables = content.coefficients(res, alpha) / 2, res.block_levels
            return columns.on_blocks(res, alpha, tables, {"Kept": 0.5}, ["halved."], sizes=[5, 4])

    table = bigcore.compare({"Half": Halved()})
    np.testing.assert_allclose(numbers(table, "x", "coef"), res.block_params["x"] / 2)
    assert rows(table)["", "Block size"] == ["5", "4"] and "Half: halved." in str(table)
    assert rows(table)["", "Kept"] == ["0.5", "0.5"]


def test_only_blocks_that_we_stand_behind_have_stars(model, approximate, paper):
    def starred(table):
        return {
            bool(re.search(r"\d(\\?\*|\$\\rlap|</span>[^>]*>\*)", text)) for text in formats(table)
        }

    def formats(table):
        return table.as_text(), table.as_html(), table.as_latex(), table.as_markdown()

    for res, due in [
        (model.fit(), True),
        (model.fit_blocks("block"), True),
        (model.fit(n_blocks=1), True),
        (approximate, False),
        (paper, False),
        (paper.penalized, False),
    ]:
        assert starred(res.summary()) == starred(bigcore.compare([res])) == {due}
        assert ("no stars" in str(bigcore.compare([res]))) != due


def test_terms_that_are_written_alike_keep_a_row_each(data):
    exog = data[["x", "time"]].set_axis(["a\tb", "a b"], axis=1)
    fit = sm.OLS(data["y"], exog).fit()
    found = [row for key, row in rows(bigcore.compare([fit])).items() if key[1] == "coef"]
    np.testing.assert_allclose(np.array(found, float).ravel(), fit.params)
