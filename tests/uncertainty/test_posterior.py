"""`posterior()` as a user meets it: with every option, against plain intervals and the truth."""

import pickle

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation import dgp1, from_partition
from bigcore.uncertainty.posterior import run, tally

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
QUICK = {"n_draws": 200, "n_chains": 2}


def model(data, formula="y ~ x", **options):
    return bcf.bigcore(formula, data, entity="entity", time="time", **options)


def two_groups(seed, **options):
    blocks = np.repeat((np.arange(60) >= 36)[:, None], 10, axis=1)
    return from_partition(blocks, [[0, 1], [0, 1.9]], seed=seed, **options)


@pytest.fixture(scope="module")
def faint():
    res = model(two_groups(0).sample(frac=1, random_state=0)).fit(n_blocks=2)
    return res, res.posterior(**QUICK)


@pytest.fixture(scope="module")
def sharp():
    data = dgp1(32, 24, sigma2=0.5, seed=0)
    rng = np.random.default_rng(7)
    data["z"], data["w"] = rng.normal(size=len(data)), rng.uniform(0.2, 5, len(data))
    data["industry"] = data["entity"] % 3
    data["y"] += 2 * data["z"]
    return data


def test_frames_line_up_with_the_fit(faint):
    res, post = faint
    chances = post.probabilities
    assert chances.index.equals(res.labels.index) and list(chances.columns) == [1, 2]
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert (chances.idxmax(axis=1) == res.labels).mean() > 0.9
    assert 0.02 < (post.certainty < 0.9).to_numpy().mean() < 0.5
    limits = post.conf_int()
    assert limits.index.equals(res.params.index) and list(limits.columns) == [0, 1]
    assert (post.conf_int(0.5)[0] > limits[0]).all()
    np.testing.assert_allclose(post.draws.quantile([0.025, 0.975]).T, limits, atol=0.06)
    assert post.break_dates.empty and post.draws.shape == (200, 4)


def test_doubt_widens_the_intervals(faint):
    res, post = faint
    assert 1.05 < (post.bse / res.bse).filter(like=":x").mean() < 1.6


def test_the_seed_alone_decides(faint):
    res, post = faint
    with joblib.parallel_config(backend="threading"):
        again = res.posterior(**QUICK, n_jobs=2)
    pd.testing.assert_frame_equal(again.draws, post.draws, check_exact=True)
    pd.testing.assert_frame_equal(again.probabilities, post.probabilities, check_exact=True)
    assert not res.posterior(**QUICK, seed=1).draws.equals(post.draws)


def test_saved_results_give_the_same_posterior(faint, tmp_path):
    res, post = faint
    res.save(tmp_path / "fit.bigcore")
    loaded = bigcore.load(tmp_path / "fit.bigcore").posterior(**QUICK)
    pd.testing.assert_frame_equal(loaded.conf_int(), post.conf_int())
    assert repr(pickle.loads(pickle.dumps(post))) == repr(post)


def test_units_do_not_matter():
    data = two_groups(1)
    one = model(data).fit(n_blocks=2).posterior(**QUICK)
    other = model(data.assign(y=-1e6 * data["y"], x=data["x"] / 100)).fit(n_blocks=2)
    np.testing.assert_allclose(
        other.posterior(**QUICK).params, one.params * [-1e6, -1e8, -1e6, -1e8], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("options", "fit"),
    [
        ({}, {}),
        ({}, {"criterion": "ssr", "n_blocks": 2}),
        ({"entity_effects": True}, {}),
        ({"time_effects": True}, {}),
        ({"entity_effects": True, "time_effects": True}, {"cov_type": "cluster"}),
        ({"absorb": "industry:time"}, {}),
        ({"entity_trends": True}, {}),
    ],
)
@pytest.mark.parametrize("gaps", [False, True])
def test_sharp_blocks_give_the_intervals_of_the_true_partition(sharp, options, fit, gaps):
    data = sharp.sample(frac=0.8, random_state=0) if gaps else sharp
    post = model(data, common="z", **options).fit(**fit).posterior(**QUICK)
    res = model(data, common="z", **options).fit_blocks("block", block_levels=bool(options) or None)
    assert (post.probabilities.idxmax(axis=1) == data["block"]).mean() > 0.995
    assert ((post.params - res.params).abs() < res.bse).all()
    np.testing.assert_allclose(post.bse, res.bse, rtol=0.2)
    levels, plain = post.block_levels, res.block_levels
    assert levels.index.equals(plain.index)
    assert ((levels["estimate"] - plain["estimate"]).abs() < plain["std_error"]).all()
    np.testing.assert_allclose(levels["std_error"], plain["std_error"], rtol=0.2)


def test_weights_give_the_intervals_of_weighted_least_squares(sharp):
    mean = sharp["beta_Intercept"] + sharp["beta_x"] * sharp["x"]
    data = sharp.assign(y=mean + (sharp["y"] - 2 * sharp["z"] - mean) / np.sqrt(sharp["w"]))
    res = model(data, weights="w").fit()
    post = res.posterior(**QUICK)
    np.testing.assert_allclose(post.bse, res.bse, rtol=0.12)
    assert ((post.params - res.params).abs() < 0.5 * res.bse).all()


@pytest.mark.parametrize("errors", ["entity levels", "persistent errors", "period shocks"])
def test_one_block_has_the_true_variance_of_least_squares(errors):
    rho = 0.7 * (errors == "persistent errors")
    data = from_partition(np.ones((40, 30)), [[1, 0]], rho=rho, seed=0)
    entity, time = (data[name].to_numpy() - 1 for name in ("entity", "time"))
    cov = (entity[:, None] == entity) * rho ** np.abs(time[:, None] - time)
    if not rho:
        codes = entity if errors == "entity levels" else time
        shifts = np.random.default_rng(1).normal(size=codes.max() + 1)
        data["y"] += shifts[codes] / shifts.std()
        cov += codes[:, None] == codes
    res = model(data).fit(n_blocks=1)
    post, solver = res.posterior(**QUICK), np.linalg.pinv(res.model.exog)
    np.testing.assert_allclose(post.params, res.params)
    np.testing.assert_allclose(post.bse, np.sqrt(np.diag(solver @ cov @ solver.T)), rtol=0.15)
    assert (post.probabilities[1] == 1).all() and "number of blocks, here 1." in repr(post)
    assert errors in repr(post)


def test_skewed_errors_leave_the_intercept_a_mean():
    data = from_partition(np.ones((50, 20)), [[1, 1]], errors="skewed", seed=0)
    post = model(data).fit(n_blocks=1).posterior(**QUICK)
    plain = smf.ols("y ~ x", data).fit()
    assert "heavy tails" in repr(post)
    np.testing.assert_allclose(post.conf_int(), plain.conf_int(), atol=0.015)


@pytest.mark.parametrize("structure", ["blocks", "cohorts", "breaks"])
def test_break_dates_are_in_the_users_labels(structure):
    quarters = pd.period_range("2001Q1", periods=24, freq="Q")
    blocks = pd.DataFrame(np.tile(np.arange(24) >= 14, (20, 1)), columns=quarters)
    data = from_partition(blocks, [[0, 1], [0, 1.4]], seed=2)
    res = model(data).fit(structure=structure, n_blocks=2)
    post = res.posterior(**QUICK)
    row = post.break_dates.iloc[0]
    assert (
        row["conf_low"] <= quarters[14] <= row["conf_high"] and row["conf_low"] < row["conf_high"]
    )
    assert row["time"] == res.describe_blocks().breaks["time"][0] and row["probability"] > 0.8
    assert post.break_probabilities.columns.equals(res.blocks.columns)
    assert f"[{row['conf_low']}, {row['conf_high']}]" in str(post.summary())
    if structure != "blocks":
        assert (post.certainty.nunique() == 1).all()


def test_a_draw_with_its_blocks_renumbered_is_read_as_the_fit():
    labels = np.repeat([0, 1, 2], [10, 6, 4])
    drawn = np.array([2, 0, 1])[labels]
    drawn[0] = 0
    numbers, read = tally.match(tally.Reference(labels, None, None, None), drawn, np.arange(21))
    assert numbers.tolist() == [1, 2, 0] and read.tolist() == [1, *labels[1:]]


def test_entities_that_never_switch_do_not_blur_levels_under_entity_effects():
    blocks = np.ones((30, 20))
    blocks[:8, 12:] = 2
    data = from_partition(blocks, [[0], [3]], seed=0)
    res = model(data, "y ~ 1", entity_effects=True).fit()
    post = res.posterior(**QUICK)
    assert post.certainty.mean().mean() > 0.98 and "never changes block" in " ".join(post.notes)
    columns = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(post.block_levels[columns], res.block_levels[columns], atol=0.15)


def test_the_outcomes_past_is_not_counted_twice():
    data = from_partition(np.repeat(np.arange(30)[:, None] % 2, 12, axis=1), [[0], [4]], seed=0)
    post = model(data, "y ~ lag(y)").fit().posterior(**QUICK)
    assert post.n_blocks == 2 and "regressors' means" not in repr(post)


@pytest.mark.parametrize(
    ("options", "fit"),
    [
        ({"factors": "cce"}, {}),
        ({"entity_effects": True}, {"block_levels": False}),
        ({}, {"method": "paper", "lambdas": [0.5, 0.8, 1.1], "gammas": [0.5, 0.8, 1.1]}),
    ],
)
def test_other_kinds_of_fit_reach_the_true_partition(options, fit):
    data = from_partition(np.arange(240).reshape(16, 15) >= 150, [[0, 1], [0, 4]], seed=0)
    data = data.assign(x=data["x"] + 3, y=data["y"] + 3 * data["beta_x"])
    post = model(data, **options).fit(n_blocks=2, **fit).posterior(**QUICK)
    res = model(data, **options).fit_blocks("block", block_levels="factors" in options or None)
    assert ((post.params - res.params).abs() < res.bse).all()
    np.testing.assert_allclose(post.bse, res.bse, rtol=0.25)


def test_groups_stay_whole():
    post = model(two_groups(0)).fit(structure="groups", n_blocks=2).posterior(**QUICK)
    assert (post.certainty.nunique(axis=1) == 1).all() and post.certainty.min().min() < 0.9


def test_regressors_inform_the_labels_only_where_they_differ_by_block():
    blocks = dgp1(24, 20, seed=0)["block"].to_numpy().reshape(24, 20)
    for loading, used in ((1.0, True), (0.0, False)):
        data = from_partition(blocks, [[-1, 1], [1, 2]], loading=loading, seed=0)
        assert ("regressors' means" in repr(model(data).fit().posterior(**QUICK))) == used


def test_a_trending_regressor_is_no_evidence_of_a_date():
    data = from_partition(np.tile(np.arange(24) >= 6, (20, 1)), [[0, 1], [0, 1]], seed=0)
    data["y"] += 0.7 * data["block"] + 0.2 * data["time"]
    data["x"] += 0.2 * data["time"]
    post = model(data).fit(structure="breaks", n_blocks=2).posterior(**QUICK)
    assert "regressors' means" not in repr(post)


def test_an_unidentified_coefficient_stays_missing(sharp):
    data = sharp.assign(d=(sharp["block"] == 1) * (sharp["z"] > 0) * 1.0)
    with pytest.warns(bigcore.IdentificationWarning):
        res = model(data, "y ~ x + d", common="z").fit()
    limits = res.posterior(**QUICK).conf_int()
    assert limits[0].isna().equals(res.params.isna()) and res.params.isna().sum() == 1


def test_approximate_blocks_are_called_so_and_chains_that_disagree_warn():
    data = bigcore.datasets.load_solow()
    formula = "log_gdp ~ log_hc + log_ck + log_ngd"
    res = bcf.bigcore(formula, data, entity="isocode", time="period").fit(approximate=True)
    with pytest.warns(bigcore.ConvergenceWarning, match="Raise n_draws"):
        post = res.posterior(40)
    above = " ".join(str(post.summary()).split()).partition("Dependent variable")[0]
    assert not post.converged and "not distinct" in above and "Not converged" in above


def test_chains_that_would_not_fit_in_memory_are_refused(faint, monkeypatch):
    monkeypatch.setattr(run, "spare_bytes", lambda: 2e6)
    with pytest.raises(bigcore.PanelDataError, match=r"for 40 chains on 600 rows.*fewer chains"):
        faint[0].posterior(400, n_chains=40)
    assert faint[0].posterior(20, n_chains=2).n_draws == 20


def test_what_has_no_posterior_is_refused(sharp):
    with pytest.raises(ValueError, match=r"partition was given.*n_blocks=2"):
        model(sharp).fit_blocks("block").posterior()
    instrumented = model(sharp.assign(v=sharp["x"] + sharp["z"]), "y ~ [x ~ v]").fit()
    corrected = model(two_groups(0), entity_effects=True).fit(bias_correction="jackknife")
    for res in (instrumented, corrected):
        with pytest.raises(ValueError, match=r"Use bootstrap\(\)"):
            res.posterior()
    with pytest.raises(ValueError, match="exact"):
        model(sharp.assign(y=2 * sharp["x"])).fit().posterior()


@pytest.mark.parametrize(
    "bad", [{"n_draws": 5}, {"n_chains": 0}, {"seed": -1}, {"n_jobs": 0}, {"n_draws": 1e3}]
)
def test_bad_options_are_named(faint, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        faint[0].posterior(**bad)


def test_the_summary_exports_and_the_map_draws(faint):
    post = faint[1]
    summary = post.summary(alpha=0.1, digits=2)
    low, high = post.conf_int(0.1).loc["block2:x"]
    for text in (summary.as_text(), summary.as_html()):
        assert f"[{low:.2f}, {high:.2f}]" in text and "R-hat" in text
    assert "toprule" in summary.as_latex() and "Expected size" in summary.as_csv()
    figure, ax = plt.subplots()
    assert post.plot(ax=ax) is figure
    assert len(np.unique(ax.images[0].get_array().reshape(-1, 4), axis=0)) > 5
    plt.close(figure)
