"""Blocks that observed variables define, against dense least squares at every value."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bigcore
import bigcore.formula.api as bcf
from bigcore import PanelDataError
from bigcore.search import large

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.ApproximateBlocksWarning")
TREE = "2 * (q > 0.2) + 2 * (q > 0.2) * (size > 0)"


def panel(slope="2 * (q > 0.2)", n=60, t=8, seed=0):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n * t), t)
    data = pd.DataFrame(rng.normal(size=(n * t, 5)), columns=["x", "q", "z", "idle", "e"])
    data = data.assign(firm=firm, year=2000 + year, size=rng.normal(size=n)[firm])
    data = data.assign(w=rng.uniform(0.5, 2, n * t), region=np.array(list("abcde"))[firm % 5])
    return data.assign(y=data["x"] * (1 + data.eval(slope)) + data["z"] + data["e"] / 2)


def model(data, formula="y ~ x", common="z", **options):
    return bcf.bigcore(formula, data, entity="firm", time="year", common=common, **options)


def dense_ssr(data, labels, effects=(), trends=False, weights=None):
    blocks = pd.get_dummies(labels).to_numpy(float)
    columns = [blocks, blocks * data[["x"]].to_numpy(), data[["z"]].to_numpy()]
    columns += [pd.get_dummies(data[name]).to_numpy(float) for name in effects]
    columns += [columns[3] * (data[["year"]].to_numpy() - 2000)] if trends else []
    root = np.sqrt(data[weights].to_numpy()) if weights else np.ones(len(data))
    x, y = np.hstack(columns) * root[:, None], data["y"].to_numpy() * root
    return np.sum((y - x @ np.linalg.lstsq(x, y, rcond=1e-10)[0]) ** 2)


@pytest.mark.parametrize("by", ["q", "size"])
@pytest.mark.parametrize(
    ("options", "dense"),
    [
        ({}, {}),
        ({"time_effects": True}, {"effects": ["year"]}),
        (
            {"entity_effects": True, "time_effects": True, "weights": "w"},
            {"effects": ["firm", "year"], "weights": "w"},
        ),
        (
            {"entity_trends": True, "absorb": "shift"},
            {"effects": ["firm", "shift"], "trends": True},
        ),
    ],
)
def test_the_likelihood_ratio_is_that_of_a_dense_scan(by, options, dense):
    data = panel(f"0.3 * ({by} > 0.2)", n=20).sample(frac=0.85, random_state=0)
    data["shift"] = np.arange(len(data)) % 3
    res = model(data, **options).fit(by=by, n_blocks=2, trim=0.1)
    values = [v for v in np.unique(data[by]) if 0.1 <= (data[by] <= v).mean() <= 0.9]
    ssr = np.array([dense_ssr(data, data[by] <= v, **dense) for v in values])
    assert res.thresholds["value"].item() == values[ssr.argmin()]
    assert_allclose(res.ssr, ssr.min())
    drawn, _, ratios = res._fit.splits[0].rule.profile
    assert drawn.tolist() == values
    assert_allclose(ratios / ratios.max(), (ssr - ssr.min()) / np.ptp(ssr), atol=1e-8)
    assert_allclose(ratios.max(), np.ptp(ssr) / res.scale, rtol=0.03)


def test_each_threshold_is_the_best_given_the_others():
    data = panel("0.5 * q", n=25, seed=1)
    res = model(data, entity_effects=True).fit(by="q", n_blocks=4)
    cuts = np.sort(res.thresholds["value"])
    for k, (low, high) in enumerate(zip([-9, *cuts], [*cuts[1:], 9], strict=False)):
        for value in data["q"][data["q"].between(low, high)]:
            labels = np.searchsorted([*cuts[:k], value, *cuts[k + 1 :]], data["q"])
            if np.bincount(labels, minlength=4).min() >= 10:
                assert dense_ssr(data, labels, ["firm"]) > res.ssr - 1e-8


@pytest.fixture(scope="module")
def tree():
    data = panel(TREE, n=100)
    return data, model(data).fit(by=["idle", "q", "region", "size"])


def test_a_tree_is_found_and_its_rules_can_be_queried(tree):
    data, res = tree
    assert (res.verdict, res.n_blocks) == ("distinct", 3)
    assert res.thresholds["variable"].tolist() == ["q", "size"]
    assert (res.thresholds["lower"] <= [0.2, 0]).all() & (res.thresholds["upper"] >= [0.2, 0]).all()
    assert set(res.splits["along"]) == {"variable"}
    for block, rule in res.rules.items():
        assert data.query(rule).index.equals(data.index[res.labels == block])
    assert "q <= 0." in res.summary().as_text() and "q &lt;= 0." in bigcore.compare([res]).as_html()
    assert res.plot_splits().axes[0].get_xlabel() == "q"


@pytest.mark.parametrize(
    ("slope", "verdict"), [("0", "none"), ("q", "approximate"), ("q ** 3 / 4", "approximate")]
)
def test_only_a_step_is_distinct(slope, verdict):
    res = model(panel(slope)).fit(by=["q", "size"])
    assert res.verdict == verdict
    assert ("x:q" in res.summary().as_text()) == (verdict == "approximate")
    assert len(panel(slope).query(res.rules[1])) == res.block_sizes[1]


def test_shocks_to_periods_do_not_pass_for_a_rule():
    counts = []
    for seed in range(12):
        data, rng = panel("0", n=20, t=30, seed=seed), np.random.default_rng(seed)
        shocks, oil = rng.normal(size=(2, 30))[:, data["year"] - 2000]
        counts.append(model(data.assign(y=data["y"] + shocks, oil=oil)).fit(by="oil").n_blocks)
    assert counts.count(1) >= 10


def test_categories_are_split_into_sets():
    data = panel("2 * (firm % 5 == 1) + 2 * (firm % 5 == 3)")
    res = model(data, entity_effects=True).fit(by=["region", "q"])
    assert res.rules.tolist() == ["region not in ['b', 'd']", "region in ['b', 'd']"]
    assert res.thresholds.empty
    with pytest.raises(PanelDataError, match="category of 'region' that the fit did not see"):
        res.predict(data.assign(region="f", year=2050))


def test_new_rows_are_placed_by_the_rules(tree):
    _, res = tree
    new = panel(TREE, seed=5)[["x", "z", "q", "size"]]
    for block, rule in res.rules.items():
        rows = new.query(rule)
        assert_allclose(res.predict(new)[rows.index], res.predict(rows, block=block))
    with pytest.warns(bigcore.BigcoreWarning, match="'size' is missing"):
        assert (
            res.predict(new.assign(size=np.nan)).isna().equals(new["q"] > res.thresholds.iat[0, 1])
        )


@pytest.mark.parametrize("used_only", [False, True])
def test_a_lag_drops_its_rows_and_survives_saving(tmp_path, used_only):
    data = panel().assign(next=lambda d: d.groupby("firm")["q"].shift(-1).fillna(0.0))
    res = model(data, entity_effects=True).fit(by="lag(next)", cov_type="cluster")
    same = model(data.query("year > 2000"), entity_effects=True).fit(by="q", cov_type="cluster")
    assert_allclose(res.bse, same.bse)
    assert (res.n_dropped, res.n_periods) == (60, 7)
    res.save(tmp_path / "fit", used_only=used_only)
    for again in (bigcore.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(again.thresholds, res.thresholds)
        assert_allclose(again.predict(data.query("year > 2000")), res.fittedvalues)
        assert again.predict(data.query("year == 2007").assign(year=2008)).notna().all()


def test_rows_with_no_value_are_left_out_with_a_warning():
    data = panel().assign(q=lambda d: d["q"].mask(d["firm"] == 3))
    with pytest.warns(bigcore.BigcoreWarning, match="8 rows with no value of 'q'"):
        assert model(data).fit(by="q").n_entities == 59
    with pytest.raises(PanelDataError, match="subset="):
        model(data, "y ~ center(x)").fit(by="q")


def test_a_cross_section():
    data = panel(n=300, t=1)
    res = model(data).fit(by=["q", "idle"], cov_type="HC1")
    assert (res.verdict, res.n_blocks) == ("distinct", 2)
    assert res.confirm().pvalue < 0.01
    assert model(data).cross_validate(by="q").loc["blocks", "ratio"] < 0.6


@pytest.mark.parametrize(
    ("slope", "alongs"),
    [
        ("2 * (size > 0)", {"variable"}),
        ("2 * (firm % 2)", {"entities"}),
        ("4 * (q > 0) + 3 * (q > 0) * (firm % 2)", {"variable", "entities"}),
        ("6 * (year > 2005) + 2 * (year > 2005) * (q > 0)", {"variable", "periods"}),
    ],
)
def test_rules_compete_with_latent_blocks(slope, alongs):
    data = panel(slope, t=14)
    res = model(data).fit(by=["q", "size", "firm", "year"])
    assert set(res.splits.query("used")["along"]) == alongs
    assert res.n_blocks == len(alongs) + 1
    assert_allclose(res.predict(data), res.fittedvalues)
    assert res.confirm().pvalue < 0.01


def test_a_large_panel_has_exact_thresholds(monkeypatch):
    ready = model(panel(TREE, n=400), entity_effects=True, time_effects=True)
    whole = ready.fit(by=["q", "size"])
    monkeypatch.setattr(large, "MOST_ROWS", 1000)
    res = ready.fit(by=["q", "size"])
    assert any("subsample" in note for note in res.notes)
    pd.testing.assert_frame_equal(res.thresholds, whole.thresholds)
    assert res.labels.equals(whole.labels)


@pytest.mark.parametrize(
    ("setup", "options"),
    [
        ({"factors": "cce"}, {}),
        ({"factors": 1}, {}),
        ({"formula": "y ~ [x ~ tool]"}, {"cov_type": "HC3"}),
        ({"entity_effects": True}, {"bias_correction": "jackknife", "cov_type": "hac-groupsum"}),
        ({"weights": "w"}, {"approximate": False, "min_block_size": 50}),
    ],
)
def test_other_options(setup, options):
    data = panel(t=14).assign(tool=lambda d: d["x"] + d["idle"] / 3)
    res = model(data, **setup).fit(by="q", **options)
    assert res.n_blocks == 2 and abs(res.thresholds["value"].item() - 0.2) < 0.05
    assert res.confirm().pvalue < 0.01


def test_methods_that_repeat_the_search():
    ready = model(panel(n=40))
    res = ready.fit(by="q")
    assert res.bootstrap(4).n_blocks.eq(2).all()
    assert res.test_homogeneity(4).pvalue == 0.2
    assert ready.cross_validate(2, by="q").loc["blocks", "ratio"] < 0.6
    assert res.penalized is None and res.model.fit(n_blocks=1).rules is None
    smooth = model(panel("q")).fit(by="q")
    for refused in (res.posterior, smooth.bootstrap, lambda: res.classify(panel())):
        with pytest.raises(ValueError, match="a fit with by="):
            refused()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "y"}, "made from the response"),
        ({"by": "I(y > 0)"}, "made from the response"),
        ({"by": "copy"}, "made from the response"),
        ({"by": "sise"}, "size"),
        ({"by": "I(0 * q)"}, "constant"),
        ({"by": "firm"}, "structure='groups'"),
        ({"by": [1.0]}, "name of a column"),
        ({"by": "q", "trim": 0.5}, "trim must"),
        ({"trim": 0.1}, "min_block_size"),
        ({"by": "q", "trim": 0.3, "n_blocks": 4}, "trim=0.3"),
        ({"by": "q", "method": "paper"}, "does not cover by="),
        ({"by": "q", "lambdas": 0.1}, "does not cover by="),
        ({"by": "q", "criterion": "ssr", "n_blocks": 2}, "criterion='ssr'"),
        ({"by": "q", "by_term": True}, "by_term"),
        ({"by": "q", "structure": "groups"}, "structure="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        model(panel(n=10).assign(copy=lambda d: -2 * d["y"])).fit(**options)


def test_an_endogenous_variable_warns():
    with pytest.warns(bigcore.IdentificationWarning, match="'x' in by= is endogenous"):
        model(panel("0").assign(tool=lambda d: d["x"] + d["idle"]), "y ~ [x ~ tool]").fit(by="x")
