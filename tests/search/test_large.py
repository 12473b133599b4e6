"""Panels too large to search whole."""

import numpy as np
import pytest

from bigcore.simulation import adjusted_rand_index, dgp1, dgp2
from bigcore.simulation.backgrounds import background
from tests.search.panels import drawn, model

THREE = [[-2, 3], [2, 5], [6, -1]]


def share_right(res, data):
    return (res.labels == data["block"]).mean()


@pytest.mark.parametrize("shape", [(3000, 16), (16, 4000), (200, 180)])
def test_either_side_may_be_long(shape):
    data = dgp1(*shape, seed=1)
    res = model(data).fit()
    assert share_right(res, data) > 0.998
    assert "subsample" in " ".join(res.notes)


@pytest.mark.parametrize("effects", [False, True])
def test_switches_between_sampled_periods_get_their_own_dates(effects):
    data = drawn(lambda i, t: (i < 12) & (t >= 1003) | (i >= 17) & (t >= 2002), 20, 3000, THREE[:2])
    data["y"] += effects * np.random.default_rng(0).normal(0, 3, 3001)[data["time"]]
    res = model(data, entity_effects=effects, time_effects=effects).fit()
    assert "1,500 periods" in " ".join(res.notes)
    assert res.n_blocks == 2 and (res.labels.groupby(data["block"]).nunique() == 1).all()


def test_a_spell_between_sampled_periods_is_found():
    data = drawn(lambda i, t: (t > 1001) & (t < 1005), 20, 3000, THREE[:2])
    res = model(data).fit()
    assert res.n_blocks == 2 and (res.labels.groupby(data["block"]).nunique() == 1).all()


@pytest.mark.parametrize("long_side", [0, 1])
def test_a_block_too_rare_for_the_first_sample_is_found(long_side):
    def rule(*cell):
        return np.where(cell[long_side] < 4, 2, cell[long_side] % 4 == 0)

    shape = (6000, 10) if long_side == 0 else (10, 6000)
    data = drawn(rule, *shape, THREE)
    res = model(data).fit()
    assert res.n_blocks == 3
    assert (res.labels[data["block"] == 2] == 3).all()


def test_effects_and_common_terms_carry_over_from_the_sample():
    data, rng = dgp1(2000, 20, seed=2), np.random.default_rng(2)
    data["z"] = data["block"] + rng.normal(size=len(data))
    data["y"] += rng.normal(0, 3, 2001)[data.entity] + data.z - data.beta_Intercept
    res = model(data, common="z", entity_effects=True, time_effects=True).fit()
    assert share_right(res, data) > 0.99
    assert res.verdict == "distinct"


@pytest.mark.parametrize(
    "rule", [lambda i, t: t % 3 == 1, lambda i, t: (i == 3) & (t >= 1000) & (t < 1060)]
)
def test_neither_a_season_nor_one_entitys_spell_is_lost_to_sampling(rule):
    data = drawn(rule, 10, 6600, [[0, 1], [0, 3]], loading=0)
    assert adjusted_rand_index(model(data, entity_effects=True).fit().labels, data["block"]) > 0.85


def test_noise_alone_makes_no_block():
    assert model(drawn(lambda i, t: 0, 4000, 8, [[0, 1]], rho=0.7)).fit().n_blocks == 1


def test_a_spread_of_slopes_is_not_distinct_however_many_rows_show_it():
    data = background("entity slopes", np.random.default_rng(0), shape=(3200, 10))
    assert model(data, entity_effects=True).fit().verdict != "distinct"


def test_a_subsample_has_enough_rows_for_its_period_effects(monkeypatch):
    monkeypatch.setattr("bigcore.search.large.MOST_ROWS", 2_000)
    data = dgp2(2_000, 5, seed=0)
    data["time"] += np.random.default_rng(0).integers(300, size=2_001)[data["entity"]]
    res = model(data, entity_effects=True, time_effects=True).fit()
    assert res.n_blocks == 3
    assert adjusted_rand_index(res.labels, data["block"]) > 0.93
