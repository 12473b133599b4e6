"""What the notebooks' prose claims of their outputs.

``run.py`` calls each function after the cell whose id is its name, with that notebook's variables
as its arguments. When one fails, mend the code or the prose, and not just the check.
"""

import numpy as np

import bigcore
from bigcore import simulation as sim

# 01-quick-start


def stores_fit(res):
    assert (res.verdict, res.n_blocks) == ("distinct", 2)
    assert np.allclose(res.block_params["log_price"], [-1, -2.5], atol=0.15)


def stores_labels(res, exposed):
    assert ((res.labels == 2) == exposed).all()


def stores_splits(res):
    assert res.splits["used"].tolist() == res.splits["distinct"].tolist() == [True, False]


def stores_wald(test):
    assert test.pvalue > 0.05


def stores_by_term(by_term, maps, elastic, later):
    assert by_term.verdict == "distinct" and maps.nunique().tolist() == [1, 2, 2]
    assert bigcore.simulation.adjusted_rand_index(elastic, maps["log_price"]) > 0.99
    assert bigcore.simulation.adjusted_rand_index(later, maps["log_ads"]) > 0.99


def stores_pooled(pooled):
    assert -2.3 < pooled.params["block1:log_price"] < -1.15


def stores_calm(free, forced):
    assert free.n_blocks == 1 and free.verdict == forced.verdict == "none"
    assert not forced.splits["distinct"].any()


def stores_dates(post):
    assert post.break_dates["time"].astype(str).tolist() == ["2021Q3", "2023Q1"]


def searched_noise(rejected):
    assert rejected.iloc[0] < 0.15 and rejected.iloc[1] > 0.3 and rejected.iloc[2] <= 0.05
    assert rejected.iloc[3] <= 0.1


# 02-currencies


def pegs_fit(res, pegs):
    assert (res.verdict, res.n_blocks) == ("distinct", 4)
    assert np.allclose(res.block_params.loc[[1, 2, 4], "eur"], [1, 0, 0.7], atol=0.03)
    named = res.labels.map({1: "euro", 2: "dollar", 3: "basket", 4: "basket"})
    assert (named == pegs["regime"]).mean() > 0.995


def pegs_dates(found, announced, dates):
    assert found["currency"].tolist() == announced["currency"].tolist()
    assert (dates["found"] - dates["took effect"]).dt.days.between(1, 7).all()


def pegs_splits(res):
    assert np.allclose(res.splits.query("used")["pvalue"], 0.001)


def pegs_errors(robust, res):
    ratio = robust.block_bse["eur"] / res.block_bse["eur"]
    assert res.block_scale[3] > 10 * res.block_scale[4] and ratio[3] > 2 and ratio[4] < 0.5


def pegs_baskets(weights, apart, res):
    assert weights["eur"].diff().abs().max() > 0.2 and apart.test_equal_blocks().pvalue < 0.001
    assert not res.splits.query("along == 'entities'")["distinct"].any()


def pegs_groups(groups, litas):
    assert groups.verdict == "approximate" and litas.between(0.3, 0.9).all()


def floating_currencies(floats, everyone, res):
    assert floats.verdict == "approximate" and everyone.n_blocks < res.n_blocks
    assert everyone.blocks.loc["Canadian dollar"].equals(everyone.blocks.loc["Hong Kong dollar"])


# 03-solow


def solow_fit(res):
    assert (res.verdict, res.n_blocks) == ("approximate", 2)


def solow_incomes(data, res):
    income = data["log_gdp"].groupby(res.labels).median()
    assert income[1] > income[2] + 1


def solow_split(res):
    assert 0.45 < res.splits.loc[1, "explained"] < 0.55 and res.splits.loc[1, "pvalue"] > 0.5


def gap_or_continuum(fits):
    assert all(fit.test_equal_blocks().pvalue < 1e-6 for fit in fits.values())
    assert [fit.verdict for fit in fits.values()] == ["distinct", "approximate"]


def break_or_drift(fits):
    assert [fit.verdict for fit in fits.values()] == ["distinct", "approximate"]


def solow_diagnostics(tests):
    assert tests.loc["slope_homogeneity", "pvalue"] > 0.1
    assert (tests["pvalue"].drop("slope_homogeneity") < 0.001).all()


def solow_effects(fits):
    assert fits["Held out"].kept > 0.5 and fits["Held out"].pvalue < 0.05
    assert fits["Held out"].block_params["log_hc"].min() > 1.3
    assert (
        fits["Pooled"].params["block1:log_ck"] < 0.15 and fits["Pooled"].params["block1:log_hc"] > 2
    )
    assert fits["Fixed effects"].params["block1:log_ck"] > 0.3
    assert fits["Fixed effects"].params["block1:log_hc"] < 0
    assert fits["Mean group"].params["log_ck"] > 0.25 and fits["Mean group"].pvalues["log_hc"] > 0.1


def solow_published(table, data, paper):
    column = table["penalized", 2].drop("Residual s.e.")
    predicted = data.assign(Intercept=1.0)[column.index] @ column
    assert paper.n_blocks == 1 and predicted.min() > 48 and data["log_gdp"].max() < 11.1
    assert abs(table.loc["Residual s.e.", ("post", 1)] - paper.scale**0.5) < 0.001


def solow_within(within, agreement):
    assert within.verdict != "distinct" and agreement < 0.5


def solow_planted(found, planted):
    slopes = found.block_params["log_ck"]
    assert (found.verdict, found.n_blocks) == ("distinct", 2)
    assert ((found.labels == slopes.idxmax()) == planted).mean() > 0.99
    assert abs(slopes.max() - slopes.min() - 0.5) < 0.1


def short_panel(verdicts):
    assert verdicts[0] != "distinct" and verdicts[-1] == "distinct"


# 04-from-a-panel-to-a-table


def growth_pooled(data, slopes, pooled):
    assert data.groupby("country").size().tolist() == [8] * 93
    assert 0.4 < slopes["capital"] < 0.55 and pooled.pvalues["block1:human"] > 0.1


def growth_own_slopes(mean_group):
    assert np.ptp(mean_group.entity_params["capital"]) > 2


def growth_tests(tests):
    pvalues = tests["pvalue"]
    assert pvalues["slope_homogeneity_iid"] < 0.05 < 0.1 < pvalues["slope_homogeneity"]
    assert pvalues["serial_correlation"] < 0.001


def growth_spread(spread, own, terms):
    assert (spread["sd_lower"] == 0).all() and 0.35 < spread.loc["capital", "sd_upper"] < 0.45
    assert (spread["sd"] ** 2 < 0.5 * own[terms].var()).all()


def growth_traits(model, explained, traits, mean_group):
    assert model.fit(approximate=True).n_blocks == 1
    assert (
        explained.params.loc["gdp63", "capital"] < 0
        and explained.pvalues.loc["gdp63", "capital"] < 0.05
    )
    assert explained.rsquared["capital"] < 0.1 and traits["gdp63"].corr(traits["hc63"]) > 0.7
    assert (mean_group.explain("gdp63 + hc63").pvalues.loc[["gdp63", "hc63"]] > 0.1).all(axis=None)


def growth_rule(rule, data):
    assert (rule.verdict, rule.n_blocks) == ("approximate", 2)
    assert rule.thresholds["variable"].tolist() == ["hc63"]
    assert data["hc63"].groupby(rule.labels).mean().idxmax() == 2


def growth_threshold(rule, traits):
    border = rule.thresholds.iloc[0]
    assert traits["hc63"].between(border["lower"], border["upper"]).mean() > 0.2


def growth_held_out(held, same_slopes):
    assert held.kept > 0.5 and held.pvalue < 0.05 and same_slopes.pvalue > 0.1
    assert (
        1 < held.block_levels.loc[2, "estimate"] < 2 and held.block_levels.loc[2, "pvalue"] < 0.01
    )
    assert 0.25 < held.detectable["capital"] < 0.35


def growth_prediction(scores, rmse, smooth):
    gains = (1 - scores["ratio"]) / scores["ratio_se"]
    assert rmse.idxmax() == "entity_ols" and rmse["entity_ols"] > 1.2 * rmse["pooled"]
    assert rmse.min() > 0.95 * rmse["pooled"] and gains[["blocks", "random_coefficients"]].max() < 2
    assert (
        rmse["pooled, with hc63"] < 1.005 * rmse["blocks"] and smooth.pvalues["block1:hc63"] < 0.01
    )


def growth_table(mean_group, slopes):
    assert mean_group.params["capital"] < slopes["capital"] - 0.1


# 05-instruments-and-dynamics


def false_block(ols, data):
    assert (ols.verdict, ols.n_blocks) == ("distinct", 2)
    assert sim.share_classified(data["reacts"], ols.labels) > 0.9


def instrumented(iv, rescued):
    assert iv.n_blocks == 1 and abs(iv.params["block1:p"] + 1) < 0.06
    assert np.ptp(rescued.block_params["p"]) < 0.15


def hidden_break(fits):
    assert fits["OLS"].n_blocks == 1 and fits["IV"].verdict == "distinct"
    assert fits["IV"].describe_blocks().breaks["time"].between(19, 21).tolist() == [True]
    assert not fits["IV"].first_stage["weak"].any()


def nickell_bias(means, draws):
    assert means.loc[7, "Fixed effects"] < 0.5
    assert (means[["Jackknife", "Anderson-Hsiao"]] - 0.6).abs().max(axis=None) < 0.06
    assert draws.loc[41, "Anderson-Hsiao"].std() > draws.loc[41, "Jackknife"].std()


def dynamic_groups(corrected, persistence):
    assert (corrected.verdict, corrected.n_blocks) == ("distinct", 3)
    bias = persistence.sub(persistence["Truth"], axis=0).mean()
    assert bias["Fixed effects"] < 0 and abs(bias["Jackknife"]) < abs(bias["Fixed effects"])


def weak_instruments(weak, iv):
    assert weak.first_stage["weak"].all() and weak.bse.iloc[0] > 5 * iv.bse.iloc[0]


def bad_instrument(both, alone):
    assert both.test_overidentification().pvalue < 0.01 and not alone.first_stage["weak"].any()


def long_run(effects):
    assert effects["at once"].max() / effects["at once"].min() > 3
    assert effects["estimate"].max() / effects["estimate"].min() < 1.8


def bad_reporters(reported, sloppy):
    assert (
        reported.verdict == "distinct"
        and sim.share_classified(sloppy.ravel(), reported.labels) > 0.9
    )
    assert np.allclose(sorted(reported.block_params["x"]), [0.5, 1], atol=0.1)


def curve_in_pieces(line, curve):
    assert line.verdict == "approximate" and curve.n_blocks == 1


# 06-the-papers-method


def fusion_paths(small, paths):
    errors = {
        n: np.abs(p - small["beta_Intercept"].to_numpy()).max(axis=1).min()
        for n, p in paths.items()
    }
    assert max(errors["scad"], errors["mcp"]) < 0.3 <= errors["lasso"]


def bic_choice(paper):
    assert paper.n_blocks == 2


def against_default(rmse):
    assert rmse['method="paper"'] > 1.3 * rmse["Default"]


def against_published(means, both):
    gain = 1 - means.loc["post"] / means.loc["penalized"]
    tau2 = both.query("errors == 'tau=2'").groupby("estimator").mean(numeric_only=True)
    assert both.query("estimator == 'penalized'")["eri"].mean() > 0.98
    assert gain["rmse"] < 0.05 < gain["rmse_published"]
    assert (tau2["rmse"] < tau2["rmse_published"]).all()
    assert tau2.loc["penalized", "per"] < tau2.loc["penalized", "per_published"]


def against_oracle(ratio):
    medians = ratio.groupby("fit")["ratio"].median()
    assert medians["default"] < min(1.1, medians["scad"], medians["mcp"])


def faint_blocks(found):
    assert found.iloc[:2].max() < 0.5 and found.iloc[-1] > 0.8


def other_units(fused, default, fits):
    assert fused.n_blocks == 1 and default.labels.equals(fits["Default"].labels)


def forgiving_measure(eri, ari):
    assert eri > 0.95 and ari == 0


def known_blocks(known, searched):
    assert known > 0.8 and searched < 0.4
