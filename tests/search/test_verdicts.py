"""Blocks are distinct where they are real, and not where entities differ by degrees."""

import warnings

import numpy as np
import pytest

import bigcore
from bigcore.simulation import dgp1
from bigcore.simulation.backgrounds import BACKGROUNDS, background
from tests.search.panels import drawn, eri, model

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.ApproximateBlocksWarning")


def fitted(design, seed=0, fit=None, **options):
    data = background(design, np.random.default_rng(seed), **options)
    return data, model(data, **BACKGROUNDS[design]._asdict()).fit(**(fit or {}))


@pytest.mark.parametrize("design", BACKGROUNDS)
@pytest.mark.parametrize("variant", ["plain", "20% missing"])
def test_differences_of_degree_are_not_distinct_blocks(design, variant):
    assert fitted(design, variant=variant)[1].verdict in ("approximate", "none")


@pytest.mark.parametrize("design", [name for name in BACKGROUNDS if name != "curved"])
@pytest.mark.parametrize("blocks", ["groups", "break"])
def test_blocks_on_top_of_them_are(design, blocks):
    data, res = fitted(design, blocks=blocks)
    assert (res.verdict, res.n_blocks) == ("distinct", 2)
    assert eri(res, data) > 0.95


def test_blocks_that_approximate_come_with_a_warning_or_not_at_all():
    with pytest.warns(bigcore.ApproximateBlocksWarning):
        _, default = fitted("entity levels")
    with warnings.catch_warnings():
        warnings.simplefilter("error", bigcore.ApproximateBlocksWarning)
        accepted, refused, asked = (
            fitted("entity levels", fit=options)[1]
            for options in ({"approximate": True}, {"approximate": False}, {"n_blocks": 2})
        )
    assert default.n_blocks > 1
    assert accepted.labels.equals(default.labels)
    assert (refused.verdict, refused.n_blocks) == ("none", 1)
    assert (asked.verdict, asked.n_blocks) == ("approximate", 2)


def test_two_factors_are_not_blocks():
    rng = np.random.default_rng(0)
    data = drawn(lambda i, t: 0, 60, 25, [[1, 1]])
    data["y"] += (rng.normal(size=(60, 2)) @ rng.normal(size=(2, 25))).ravel()
    assert model(data, entity_effects=True, time_effects=True).fit().verdict != "distinct"


@pytest.mark.parametrize("sigma2", [0.001, 0.1])
def test_sharp_blocks_are_not_taken_for_persistent_errors(sigma2):
    for seed in range(6):
        data = dgp1(20, 20, sigma2=sigma2, seed=seed)
        assert eri(model(data).fit(), data) > 0.995


@pytest.mark.parametrize("spell", ["episode", "staggered"])
def test_level_shifts_are_found_among_random_walks(spell):
    rng = np.random.default_rng(0)
    data = background("random walks", rng, shape=(45, 30))
    start = 12 if spell == "episode" else rng.integers(5, 25, 45)[data.entity]
    end = 17 if spell == "episode" else 30
    data["block"] = (data.entity < 15) & (data.time >= start) & (data.time < end)
    data["y"] += 25 * data["block"]
    res = model(data, "y ~ 1", common="x", entity_effects=True, time_effects=True).fit()
    assert res.verdict == "distinct"
    assert eri(res, data) > 0.99


def test_under_effects_a_regressors_origin_does_not_matter():
    data = background("entity slopes", np.random.default_rng(1), blocks="break", shape=(40, 20))
    first, second = (
        model(data.assign(x=data.x + shift), entity_effects=True, time_effects=True).fit()
        for shift in (0, -4.6)
    )
    assert first.n_blocks == 2
    assert first.labels.equals(second.labels)
    np.testing.assert_allclose(first.params, second.params)


@pytest.mark.parametrize("blocks", [1, 2])
@pytest.mark.parametrize(("count", "size"), [(1, 25), (12, 8)])
def test_wild_cells_are_outliers_and_not_a_block(blocks, count, size):
    data = drawn(lambda i, t: (i < 12) * (blocks - 1), 40, 30, [[-2, 3], [2, 5]][:blocks])
    wild = data.sample(count, random_state=0).index
    data.loc[wild, "y"] += size
    res = model(data).fit()
    assert res.n_blocks == blocks
    assert set(res.outliers.index) == set(wild)


@pytest.mark.parametrize("design", ["entity slopes", "period shocks"])
@pytest.mark.parametrize("n_blocks", [None, 3])
def test_any_blocks_score_no_worse_than_a_narrower_structure(design, n_blocks):
    def best(structure):
        options = {"structure": structure, "n_blocks": n_blocks}
        table = fitted(design, blocks="groups", shape=(40, 15), fit=options)[1].evidence
        return table["score"][(table["n_blocks"] == n_blocks) | (n_blocks is None)].min()

    assert best("blocks") < min(map(best, ["groups", "cohorts", "breaks"])) + 0.5


def test_the_terms_help_to_place_cells_only_where_they_differ_by_block():
    truth = dgp1(40, 40, seed=0)["block"].to_numpy().reshape(40, 40) - 1
    faint = np.array([[-2, 3], [2, 5]]) / 4
    found = [
        np.mean([eri(model(data).fit(), data) for data in panels])
        for panels in (
            [drawn(lambda i, t: truth, 40, 40, faint, seed, loading=loading) for seed in range(3)]
            for loading in (2.0, 0.0)
        )
    ]
    assert found[0] > 0.995 > found[1] > 0.85


@pytest.mark.parametrize("n_blocks", [12, 40])
def test_many_blocks_can_be_asked_for(n_blocks):
    assert model(dgp1(40, 40, seed=0)).fit(n_blocks=n_blocks).n_blocks == n_blocks


def test_more_blocks_than_stand_ins_are_found_when_they_are_real():
    grid = [[3 * (k % 3), 3 * (k // 3)] for k in range(9)]
    data = drawn(lambda i, t: i // 8, 72, 15, grid, loading=0)
    res = model(data).fit()
    assert (res.verdict, res.n_blocks) == ("distinct", 9)


def test_groups_win_even_where_their_spread_is_also_cut_into_blocks():
    for seed in range(12):
        res = fitted("entity slopes", seed, blocks="groups")[1]
        assert (res.verdict, res.n_blocks) == ("distinct", 2)
