"""Held-out estimates: against statsmodels, against leaks, and by simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bigcore
from bigcore.search import folds
from bigcore.simulation import adjusted_rand_index, dgp1
from tests.search.panels import PAPER_GRID, model

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
ENTITY, TIME = np.divmod(np.arange(36 * 24), 24)
SHAPES = {"entities": ENTITY % 3 == 0, "periods": TIME >= 15, "both": (ENTITY < 14) & (TIME >= 10)}


def panel(inside=False, gap=2.0, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(len(TIME), 3)), columns=["x", "z", "y"])
    data["y"] += (1 + gap * inside) * data["x"]
    return data.assign(entity=ENTITY, time=TIME, w=rng.uniform(0.5, 2, len(TIME)), g=ENTITY % 4)


def test_the_estimates_are_least_squares_with_a_jackknife_over_entities():
    data = panel(SHAPES["entities"], 0.8)
    held = model(data, weights="w", entity_effects=True).fit(n_blocks=2).confirm()
    data = data.assign(block=held.labels, unit=4 * ENTITY + TIME // 6)  # each fold has its effects

    def slopes(rows):
        cell = rows[["x", "y"]].mul(rows["w"], axis=0).groupby(rows["unit"]).transform("sum")
        net = rows[["x", "y"]] - cell.div(rows.groupby("unit")["w"].transform("sum"), axis=0)
        net = net.assign(one=net["x"] * (rows["block"] == 1), two=net["x"] * (rows["block"] == 2))
        return smf.wls("y ~ 0 + one + two", net, weights=rows["w"]).fit().params.to_numpy()

    assert_allclose(held.params, slopes(data))
    moves = np.array([slopes(data[i != ENTITY]) for i in range(36)]) - slopes(data)
    assert_allclose(held.cov_params(), moves.T @ moves * 35 / 36, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("persistence", [0.0, 0.8])
def test_no_fold_sees_the_rows_that_it_labels(shape, persistence):
    sample = model(panel().sample(frac=0.9, random_state=0))._panel.arrays
    found = folds.folds_of(sample, shape, 0, persistence, lags=1)
    assert sorted(np.concatenate([fold.held for fold in found])) == list(range(sample.nobs))
    for searched, held in found:
        cells = 100 * sample.entity + sample.time
        assert not np.isin(cells[searched], [cells[held], cells[held] + 1]).any()


@pytest.mark.parametrize("shape", SHAPES)
def test_a_rows_own_response_does_not_sway_its_label(shape):
    data = panel(SHAPES[shape], 3.0)
    swapped = data.assign(y=data["y"] + 3 * data["x"] * (data.index == 24 * 20 + 2))
    first, second = (model(d).fit(n_blocks=2).confirm().labels for d in (data, swapped))
    assert first[24 * 20 + 2] == second[24 * 20 + 2] == 1


@pytest.mark.parametrize("structure", ["groups", "breaks"])
def test_sorted_noise_is_not_confirmed(structure):
    found = []
    for seed in range(40):
        res = model(panel(seed=seed), entity_effects=True).fit(structure=structure, n_blocks=2)
        held = res.confirm()
        low, high = np.ravel(held.t_test("block1:x - block2:x").conf_int())
        found.append([held.pvalue < 0.05, low < 0 < high, held.kept])
    rejects, covers, kept = np.mean(found, axis=0)
    assert rejects <= 0.1 and covers >= 0.9 and abs(kept) < 0.2


def test_a_detectable_gap_is_confirmed_about_four_times_in_five():
    def held(gap, seed):
        fitting = model(panel(ENTITY % 2, gap, seed), entity_effects=True)
        return fitting.fit(structure="groups", n_blocks=2).confirm()

    gap = np.mean([held(0, seed).detectable["x"] for seed in range(6)])
    assert 0.62 < np.mean([held(gap, seed).pvalue < 0.05 for seed in range(40)]) < 0.96


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("setup", "options"),
    [
        ({"weights": "w", "common": "z", "entity_effects": True, "time_effects": True}, {}),
        ({"absorb": "g:time", "entity_trends": True}, {}),
        ({"formula": "y ~ x + lag(y)", "entity_effects": True}, {}),
        ({"formula": "y ~ [x ~ I(x + z / 3)]"}, {}),
        ({"factors": "cce"}, {}),
        ({"factors": 1}, {}),
        ({"formula": "y ~ x + z"}, {"by_term": True}),
    ],
    ids=str,
)
def test_real_blocks_are_kept_under_every_option(shape, setup, options):
    data = panel(SHAPES[shape], 3.0).sample(frac=0.95, random_state=0)
    res = model(data, **setup).fit(**options)
    held = res.confirm()
    assert held.pvalue < 0.01 and 0.8 < held.kept < 1.2
    assert_allclose(held.block_params["x"], [1, 4], atol=0.5)
    assert adjusted_rand_index(held.labels, SHAPES[shape][held.labels.index]) > 0.75


def test_it_follows_the_least_sum_of_squares_too():
    res = model(panel(SHAPES["entities"])).fit(criterion="ssr", structure="groups", n_blocks=2)
    held = res.confirm()
    assert held.labels.equals(res.labels) and (held.stability == 1).all()


def test_terms_with_blocks_of_their_own_stay_tied():
    data = panel(SHAPES["entities"]).eval("y = y + 2 * z * (time >= 15)")
    held = model(data, "y ~ x + z", entity_effects=True).fit(by_term=True).confirm()
    assert held.block_params.round(8).nunique().tolist() == [2, 2] and held.kept > 0.9


def test_the_papers_estimator_gets_a_table():
    held = (
        model(dgp1(20, 20, seed=0))
        .fit(method="paper", lambdas=PAPER_GRID[4::3], gammas=PAPER_GRID[4::3])
        .confirm()
    )
    assert_allclose(held.block_params, [[-2, 3], [2, 5]], atol=0.6)
    assert "***" in str(held.summary())


def test_one_block_still_says_what_could_have_been_detected():
    res = model(panel(), entity_effects=True).fit()
    held = res.confirm()
    assert held.params.equals(res.params)
    assert np.isnan(held.pvalue) and 0.3 < held.detectable["x"] < 0.6
    assert "no difference to confirm" in str(held.summary())
    bare = model(panel(), "y ~ 1", entity_effects=True).fit(structure="breaks").confirm()
    assert bare.params.empty and bare.detectable["level"] > 0


def test_what_cannot_be_confirmed_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="These were given"):
        model(panel()).fit_blocks("g").confirm()
    short = panel(SHAPES["entities"], 5.0).query("time < 2")
    with pytest.raises(bigcore.PanelDataError, match=r"too small to split.*more periods"):
        model(short, entity_effects=True).fit(structure="groups", n_blocks=2).confirm()


def test_the_summaries_agree_and_only_held_out_errors_get_stars():
    data = panel(np.linspace(0, 1, 36)[ENTITY], 2.0)
    res = model(data, entity_effects=True).fit(approximate=True)
    held, text = res.confirm(), " ".join(str(res.summary()).split())
    assert res.verdict == "approximate" and "*" not in text
    assert f"{held.kept:.0%} of the differences hold up" in text and ".confirm()" in text
    assert "does not make the blocks distinct" in " ".join(str(held.summary()).split())
    assert "held out" in bigcore.compare([res, held]).as_latex()


def test_it_is_saved_and_pickled(tmp_path):
    held = model(panel(SHAPES["both"]), entity_effects=True).fit().confirm(seed=3)
    held.save(tmp_path / "held.bigcore")
    for copy in (bigcore.load(tmp_path / "held.bigcore"), pickle.loads(pickle.dumps(held))):
        assert copy.labels.equals(held.labels) and copy.tidy().equals(held.tidy())
        assert str(copy.summary()) == str(held.summary())
