"""explain_blocks against statsmodels' logit, and classify against Bayes's rule."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import softmax

import bigcore
from bigcore.latent.predictive import Predictive
from tests.inference.panels import model


def grouped(n=90, t=10, gap=2.0, seed=0):
    """Three groups of falling size, whose slopes are ``gap`` apart."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n * t), t)
    group = np.array([0, 1, 0, 2, 1, 0])[firm % 6]
    x, z, e = rng.normal(1, 1, (3, n * t))
    columns = {"firm": firm, "year": year, "x": x, "z": z, "block": group + 1}
    data = pd.DataFrame(columns).assign(y=gap * group * x + e, pop=rng.uniform(1, 2, n * t))
    return data.assign(size=group + 2 * rng.normal(size=n)[firm], sector=firm // 6 % 2)


DATA = grouped()
RES = model(DATA, "y ~ x").fit_blocks("block")


def test_the_logit_is_statsmodels_with_clusters():
    data = DATA.assign(size=DATA["size"].mask(DATA.index % 17 == 0)).sample(frac=1, random_state=0)
    before, known = data.copy(), data.dropna()
    ours = model(data, "y ~ x").fit_blocks("block").explain_blocks("size + np.exp(z)")
    theirs = smf.mnlogit("block ~ size + np.exp(z)", known).fit(
        disp=False, cov_type="cluster", cov_kwds={"groups": known["firm"].to_numpy()}
    )
    assert_allclose(ours.params, theirs.params, rtol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    assert_allclose(ours.prsquared, theirs.prsquared)
    assert_allclose(ours.means.loc["size"], known.groupby("block")["size"].mean())
    assert ours.nobs == len(known) and not ours.separation
    assert f"{theirs.params.iloc[1, 1]:.3f}" in ours.summary(alpha=0.1).as_latex()
    pd.testing.assert_frame_equal(data, before)


def test_columns_can_come_from_another_frame():
    res = bigcore.BIGCORE(DATA["y"], DATA[["x"]], entity=DATA["firm"], time=DATA["year"])
    found = res.fit_blocks(DATA["block"]).explain_blocks("size", DATA[["size"]].iloc[::-1])
    assert_allclose(found.params, RES.explain_blocks("size").params)


def test_perfect_separation_is_put_in_words():
    found = RES.explain_blocks("I(block + z / 100) + x")
    assert found.params.isna().all(axis=None) and len(found.separation) == 3
    assert "separates blocks 1 and 2 perfectly" in " ".join(repr(found).split())
    joint = RES.explain_blocks("I(block + 9 * z) + z")
    assert joint.separation[0] == "Together, the terms separate blocks 1 and 2 perfectly."


def test_partial_separation_leaves_the_other_odds_standing():
    data = DATA.assign(rare=(DATA["block"] == 2) & (DATA["firm"] < 12))
    found = model(data, "y ~ x").fit_blocks("block").explain_blocks("size + rare")
    assert (
        "rare[T.True] separates some rows of blocks 1 and 2: it is always 0" in found.separation[0]
    )
    rest = smf.mnlogit("block ~ size", data[~data["rare"]]).fit(disp=False)
    assert_allclose(found.params.loc[["Intercept", "size"]], rest.params, rtol=1e-5)
    assert found.params.loc["rare[T.True]"].isna().all() and (found.bse.loc["size"] > 0).all()


def test_blocks_of_whole_periods_are_clustered_by_period():
    data = grouped(6, 40)
    found = model(data, "y ~ x").fit_blocks(data["year"] % 3 == 0).explain_blocks("year")
    assert "clustered by year (40 clusters)" in repr(found)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sise", "Did you mean 'size'"),
        ("block ~ size", "terms alone"),
        ("x + I(2 * x)", "collinear"),
    ],
)
def test_bad_terms_are_explained(formula, message):
    with pytest.raises(ValueError, match=message):
        RES.explain_blocks(formula)


def test_probabilities_are_bayes_rule_on_faint_groups():
    data = grouped(1260, gap=0.3)
    old, new = data[data["firm"] < 1200], data[data["firm"] >= 1200]
    found = model(old, "y ~ x").fit_blocks("block").classify(new)
    errors = new[["y"]].to_numpy() - 1 - new[["x"]].to_numpy() * [0, 0.3, 0.6]
    rule = softmax(np.log([3, 2, 1]) - (errors**2).reshape(60, 10, 3).sum(axis=1) / 2, axis=1)
    assert np.abs(found.to_numpy()[::10] - rule).mean() < 0.02
    assert list(found.columns) == [1, 2, 3] and found.index.equals(new.index)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "pop", "common": "z"},
        {"entity_effects": True, "time_effects": True},
        {"entity_trends": True, "absorb": "sector:year"},
        {"factors": "cce"},
        {"factors": 1, "time_effects": True},
    ],
)
def test_new_entities_are_placed_whatever_their_effects(options):
    data = grouped(60, 24).sample(frac=0.9, random_state=0)
    if "weights" not in options:
        data["y"] += 50 * np.sin(data["firm"]) + 9 * np.cos(data["year"])
    res = model(data[data["firm"] < 48], "y ~ x", **options).fit_blocks("block")
    new = data[data["firm"] >= 48]
    found = res.classify(new)
    assert (found.idxmax(axis=1) == new["block"]).all() and not found.attrs["unplaced"]
    assert_allclose(found.sum(axis=1), 1)


@pytest.mark.parametrize("options", [{}, {"entity_effects": True, "time_effects": True}])
def test_new_periods_and_entities_follow_a_recurring_spell(options):
    data = grouped(36, 30, gap=0)
    data["block"] = 1 + ((data["firm"] % 3 == 0) & (data["year"] % 4 == 0))
    data["y"] += 3 * (data["block"] - 1) * data["x"]
    late, fresh = data["year"] >= 24, data["firm"] >= 30
    res = model(data[~late & ~fresh], "y ~ x", **options).fit_blocks("block")
    new = data[late ^ fresh]
    assert (res.classify(new).idxmax(axis=1) == new["block"]).all()
    with pytest.raises(bigcore.PanelDataError, match="new entity in a new period"):
        res.classify(data[late & fresh])


def test_an_entity_that_fits_no_block_is_named():
    new = grouped(6, seed=1).eval("firm = firm + 100")
    new["y"] += np.where(new["firm"] == 100, -3 * new["x"], 0)
    new.loc[15, "y"] = np.nan
    with pytest.warns(bigcore.BigcoreWarning, match="No block fits 1 entity: 100"):
        found = RES.classify(new)
    assert found.attrs["unplaced"] == [100]
    assert list(found.index[found[1].isna()]) == [15]


def test_a_transformed_response_is_read_as_in_the_fit(tmp_path):
    data = DATA.assign(level=np.exp(DATA["y"]), total=DATA.groupby("firm")["y"].cumsum())
    old, new = data[data["firm"] < 60], data[data["firm"] >= 60]
    for response, rows in [("np.log(level)", "year >= 0"), ("diff(total)", "year > 0")]:
        model(old, f"{response} ~ x").fit_blocks("block").save(tmp_path / "fit", used_only=True)
        plain = model(old.query(rows), "y ~ x").fit_blocks("block").classify(new.query(rows))
        assert_allclose(bigcore.load(tmp_path / "fit").classify(new).dropna(), plain, atol=1e-8)


def test_what_classify_lacks_is_named():
    for new, message in [
        (DATA.drop(columns="y"), "no column 'y'"),
        (DATA.drop(columns="firm"), "need 'firm' and 'year'"),
        (DATA[:0], "no rows"),
        (pd.concat([DATA, DATA[:1]]), "appear twice"),
    ]:
        with pytest.raises(bigcore.PanelDataError, match=message):
            RES.classify(new)
    with pytest.raises(bigcore.PanelDataError, match="no column 'pop'"):
        model(DATA, "y ~ x", weights="pop").fit_blocks("block").classify(DATA.drop(columns="pop"))
    with pytest.raises(ValueError, match="instruments"):
        model(DATA.eval("q = x + z"), "y ~ [x ~ q]").fit_blocks("block").classify(DATA)


def test_searched_faint_groups_warn_that_placements_are_too_sure():
    data = grouped(40, 6, gap=0.4)
    searched = model(data, "y ~ x").fit(n_blocks=3, structure="groups", criterion="ssr")
    with pytest.warns(bigcore.BigcoreWarning, match="too sure"):
        searched.classify(data)


@pytest.mark.filterwarnings("ignore:These probabilities may be too sure")
def test_placements_among_searched_faint_groups_are_as_sure_as_they_are_right():
    stated, right = [], []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        firm, year = np.divmod(np.arange(6000), 6)
        x, e = rng.normal(size=(2, 6000))
        data = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": 0.7 * (firm % 2) * x + e})
        old, new = data[firm < 200], data[firm >= 200]
        res = model(old, "y ~ 0 + x").fit(n_blocks=2, structure="groups", criterion="ssr")
        steep = res.classify(new)[res.params.argmax() + 1]
        stated.append(np.maximum(steep, 1 - steep).mean())
        right.append(((steep > 0.5) == new["firm"] % 2).mean())
    assert np.mean(stated) == pytest.approx(np.mean(right), abs=0.03)


def test_the_work_for_a_new_entity_does_not_grow_with_the_fitted_ones(monkeypatch):
    seen, judge = [], Predictive.judge
    monkeypatch.setattr(
        Predictive,
        "judge",
        lambda law, new, doubt: seen.append(len(doubt)) or judge(law, new, doubt),
    )
    data = grouped(301, 40, gap=0)
    data["block"] = 1 + (data["year"] >= 5 + data["firm"] % 30)
    data["y"] += 8 * data["block"]
    res, new = model(data[data["firm"] < 300], "y ~ x").fit(), data[data["firm"] == 300]
    assert (res.classify(new).idxmax(axis=1) == res.labels[:40].to_numpy()).all()
    assert sum(seen) < 30 * 60  # patterns times entities


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
@pytest.mark.parametrize("options", [{"weights": "pop"}, {"entity_effects": True, "common": "z"}])
def test_tempered_probabilities_are_free_of_units(options):
    def placed(data):
        fitted = model(data[data["firm"] < 30], "y ~ x", **options)
        return fitted.fit(n_blocks=2, structure="groups").classify(data[data["firm"] >= 30])

    data = grouped(36, 8, gap=0.4)
    assert_allclose(placed(data.eval("y = 1e6 * y").eval("x = x / 100")), placed(data), atol=1e-5)
