"""structure=, n_blocks= and min_block_size=."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bigcore
from bigcore.simulation import dgp1, dgp2
from tests.search.panels import drawn, eri, model

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.GridEdgeWarning")
both_methods = pytest.mark.parametrize("method", ["refined", "paper"])


def has_structure(blocks, structure):
    if structure == "groups":
        return (blocks.nunique(axis=1) == 1).all()
    by_period = blocks.max()
    adjacent = (by_period != by_period.shift(fill_value=0)).sum() == by_period.nunique()
    return (blocks.nunique() == 1).all() and (adjacent or structure == "cohorts")


@both_methods
@pytest.mark.parametrize("structure", ["groups", "cohorts", "breaks"])
def test_the_structure_holds_even_where_the_data_disagree(method, structure):
    data = dgp1(16, 16, seed=1).sample(frac=0.9, random_state=0)
    res = model(data).fit(method=method, structure=structure)
    assert has_structure(res.blocks, structure)
    assert has_structure(res.penalized.blocks, structure)


@both_methods
def test_a_regime_that_returns_is_one_cohort_but_two_spells(method):
    fitted = model(drawn(lambda i, t: (t >= 5) & (t < 11)))
    assert fitted.fit(method=method, structure="cohorts").n_blocks == 2
    assert fitted.fit(method=method, structure="breaks").n_blocks == 3


@both_methods
def test_groups_are_recovered(method):
    data = dgp2(20, 12, seed=2)
    assert eri(model(data).fit(method=method, structure="groups"), data) == 1


def test_breaks_agree_with_trying_every_pair_of_dates():
    data = drawn(lambda i, t: np.digitize(t, [3, 8]), 25, 12, [[0, 1], [1, 1.5], [0, 2]])
    fitted = model(data)
    fits = [fitted.fit_blocks(np.digitize(data.time, d)) for d in combinations(range(2, 13), 2)]
    res = fitted.fit(structure="breaks", n_blocks=3)
    assert res.ssr == pytest.approx(min(fit.ssr for fit in fits))


@pytest.mark.parametrize("structure", ["blocks", "groups", "cohorts", "breaks"])
@pytest.mark.parametrize("n_blocks", [1, 2, 5])
def test_the_count_asked_for_is_the_count_returned(structure, n_blocks):
    res = model(dgp2(15, 12, seed=3)).fit(structure=structure, n_blocks=n_blocks)
    assert res.n_blocks == res.penalized.n_blocks == n_blocks
    assert structure == "blocks" or has_structure(res.blocks, structure)


def test_asking_for_the_defaults_own_count_changes_nothing():
    data = bigcore.datasets.load_solow().rename(columns={"isocode": "entity", "period": "time"})
    fitted = model(data, "log_gdp ~ log_hc + log_ck + log_ngd")
    res = fitted.fit(approximate=True)
    pd.testing.assert_frame_equal(fitted.fit(n_blocks=res.n_blocks).blocks, res.blocks)
    assert fitted.fit(n_blocks=2).n_blocks == 2


@both_methods
def test_no_block_is_smaller_than_asked(method):
    fitted = model(dgp2(20, 10, seed=4))
    assert fitted.fit(method=method, min_block_size=70).block_sizes.min() >= 70


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_blocks": 9, "structure": "groups"}, "8 entities.*at most 8"),
        ({"n_blocks": 7, "structure": "breaks"}, "6 periods.*at most 6"),
        ({"n_blocks": 3, "min_block_size": 20}, "at most 2"),
        ({"min_block_size": 49}, "at most the number of observations, 48"),
        ({"n_blocks": 5, "min_block_size": 9, "structure": "breaks"}, "reached these counts: 1, 2"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_a_request_that_cannot_be_met_says_what_can(options, message):
    with pytest.raises(ValueError, match=message):
        model(dgp1(8, 6, seed=5)).fit(**options)
