"""Panels with the traits of real ones, and what the result says of their splits."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation import adjusted_rand_index, dgp2
from tests.search.panels import model

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.ApproximateBlocksWarning")
ENTITY, TIME = np.indices((45, 36))
SPELL = (ENTITY < 15) & (TIME >= 12) & (TIME < 26)
ONE_WAY, TWO_WAY = {"entity_effects": True}, {"entity_effects": True, "time_effects": True}


def fitted(y, formula="y ~ x", options=None, **columns):
    entity, time = np.indices(y.shape)
    columns = {"entity": entity, "time": time, "y": y, **columns}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return model(data, formula, **(options or {})).fit()


def normal(seed, count=2, shape=ENTITY.shape):
    return np.random.default_rng(seed).normal(size=(count, *shape))


def assert_distinct(res, truth):
    assert (res.verdict, res.n_blocks) == ("distinct", 2)
    assert adjusted_rand_index(res.labels, truth.ravel()) > 0.9


def words(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize("scale", [0.1, 3.0])
def test_a_block_may_have_its_own_variance(scale):
    x, e = normal(0)
    res = fitted((1 + 3 * SPELL) * x + np.where(SPELL, scale, 1) * e, x=x)
    assert_distinct(res, SPELL)
    np.testing.assert_allclose(res.block_scale, [1, scale], rtol=0.12)


def test_a_change_of_variance_alone_is_no_block():
    for seed in range(4):
        x, e = normal(seed)
        assert fitted(x + np.where(SPELL, 5, 1) * e, x=x).verdict != "distinct"


@pytest.mark.parametrize("cells", [TIME >= 20, SPELL], ids=["common", "of some"])
def test_a_break_may_differ_in_size(cells):
    x, e, size = normal(1, 3)
    res = fitted(x + cells * 7 * np.exp(0.3 * size[:, :1]) + e, options=ONE_WAY, x=x)
    assert_distinct(res, cells)


def test_a_break_that_takes_some_periods_is_one_break():
    x, e = normal(2)
    ramp = (ENTITY < 15) * np.clip((TIME - 15.5) / 4, 0, 1)
    assert_distinct(fitted(x + 7 * ramp + e, options=TWO_WAY, x=x), ramp > 0.5)


def test_a_staggered_adoption_has_the_fewest_switches():
    for seed in range(4):
        treated = (ENTITY < 20) & (TIME >= 8 + ENTITY)
        y = 12 * treated + lfilter([1], [1, -0.9], normal(seed)[0]) + TIME
        res = fitted(y, "y ~ 1", TWO_WAY)
        assert_distinct(res, treated)
        assert (np.diff(res.blocks) != 0).sum() == 20


@pytest.mark.parametrize("periods", [149, 151, 400])
def test_period_shocks_are_no_blocks_at_any_length(periods):
    x, e, shocks = normal(periods, 3, (12, periods))
    assert fitted(shocks[0] + (1 + shocks[1]) * x + e, x=x).verdict != "distinct"


def test_wandering_slopes_and_regional_cycles_are_no_blocks():
    for seed in range(4):
        x, e, steps = normal(seed, 3)
        cycles = lfilter([1], [1, -0.7], steps[:3])[ENTITY[:, 0] % 3]
        for y in ((1 + 0.15 * steps.cumsum(axis=1)) * x + e, x + cycles + e):
            assert fitted(y, options=TWO_WAY, x=x).verdict != "distinct"


def test_a_real_split_does_not_make_its_neighbour_real():
    x, e, own = normal(3, 3)
    res = fitted((8 * (ENTITY < 20) + 0.7 * own[:, :1]) * x + e, options=ONE_WAY, x=x)
    assert_distinct(res, ENTITY < 20)
    assert res.splits[["used", "distinct"]].to_numpy().tolist() == [[True, True], [False, False]]


def test_a_distinct_trifle_does_not_hide_the_largest_division():
    e, own = normal(4)
    res = fitted(4 * own[:, :1] + 2 * (TIME >= 18) + 0.5 * e, "y ~ 1")
    assert res.verdict == "approximate" and res.splits["along"].iloc[0] == "entities"
    left = res.splits[res.splits["distinct"]]
    assert len(left) == 1 and left["along"].item() == "periods"
    assert "periods" in words(res)


def test_weekends_are_found_under_a_season_and_named():
    days = pd.date_range("2021-01-01", periods=210)
    weekend = np.tile(days.day_of_week > 4, 8)
    season = np.tile(np.sin(np.arange(210) / 30), 8)
    data = pd.DataFrame({"entity": np.repeat(range(8), 210), "time": np.tile(days, 8)})
    data["y"] = season - 2 * weekend + 0.5 * normal(5, 1, (len(data),))[0]
    res = model(data, "y ~ 1", **ONE_WAY).fit()
    assert_distinct(res, weekend)
    assert "60 of 210 periods (Saturday and Sunday)" in res.splits["description"].iloc[0]


def test_the_splits_shares_are_those_of_nested_least_squares():
    fitting = model(dgp2(30, 15, seed=0))
    res = fitting.fit()
    ssr = [fitting.fit(n_blocks=count).ssr for count in (1, 2, 3)]
    assert list(res.splits) == ["along", "description", "explained", "pvalue", "distinct", "used"]
    assert res.splits["used"].tolist() == [True, True, False]
    np.testing.assert_allclose(res.splits["explained"][:2], -np.diff(ssr) / ssr[0], atol=1e-4)
    assert fitting.fit_blocks("block").splits is None


def test_two_entities_are_too_few_for_a_verdict():
    x, e = normal(6, 2, (2, 60))
    res = fitted(x * [[1], [5]] + e, x=x)
    assert res.verdict == "approximate" and "too few entities to test" in words(res)


def test_the_currencies_change_anchor_on_the_announced_dates():
    data = bigcore.datasets.load_currencies().query("regime != 'float'")
    res = bcf.bigcore("ret ~ eur + jpy + gbp", data, entity="code", time="date").fit()
    euro = res.blocks.eq(res.blocks.loc["DKK"]).idxmax(axis=1)
    announced = pd.to_datetime(pd.Series({"LTL": "2002-02-02", "LVL": "2005-01-01"}))
    assert res.verdict == "distinct"
    assert (euro[announced.index] - announced).abs().max() <= pd.Timedelta(weeks=2)


@pytest.mark.parametrize("given", [False, True])
def test_the_plot_shows_the_entities_own_estimates(given):
    x, e = normal(7)
    res = fitted((1 + 3 * (ENTITY < 15)) * x + e, "y ~ 0 + x", x=x)
    ax = plt.subplots()[1] if given else None
    figure = res.plot_splits(ax=ax)
    first = ax.child_axes[0] if given else figure.axes[0]
    drawn = np.concatenate([bars.lines[0].get_ydata() for bars in first.containers])
    own = (x * res.model.endog.reshape(x.shape)).sum(axis=1) / (x * x).sum(axis=1)
    assert np.corrcoef(np.sort(drawn), np.sort(own))[0, 1] > 0.9999
    assert "distinct" in first.get_title()
    plt.close(figure)


def test_a_faint_change_in_half_the_entities_is_no_common_break():
    truth = np.ones((30, 12), dtype=int)
    truth[15:, 6:] = 2
    for seed in range(8):
        data = bigcore.simulation.from_partition(truth, [[0, 1], [0, 2]], seed=seed)
        assert adjusted_rand_index(model(data).fit().labels, data["block"]) > 0.7


def test_skewed_slopes_are_not_distinct_through_a_brief_switch():
    verdicts = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(60, 40))
        y = 1.0 * rng.poisson(np.exp(x / 2 + rng.normal(size=(60, 1))))
        res = fitted(y, options=ONE_WAY, x=x)
        verdicts.append(res.verdict == "distinct" and res.splits.loc[1, "along"] == "both")
    assert not any(verdicts)


def test_the_tail_of_skewed_errors_is_no_block():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(90, 9))
        assert fitted(x + rng.exponential(size=x.shape), x=x).verdict != "distinct"


def test_classical_errors_get_a_note_where_blocks_differ_in_variance():
    x, e = normal(0)
    res = fitted((1 + 3 * SPELL) * x + np.where(SPELL, 3.0, 1) * e, x=x)
    assert "Use cov_type='HC1'" in words(res)
    assert "times as large" not in words(res.get_robustcov_results("HC1"))


def test_a_few_wild_cells_make_no_block_on_either_side_of_a_cut():
    for seed in range(4):
        x, e = normal(seed, 2, (150, 8))
        e[:7, 0] -= 10  # under entity effects, the other periods of these seven seem to rise
        assert fitted(x + e, options=TWO_WAY, x=x).n_blocks == 1


def test_no_block_is_fitted_exactly_by_the_means_that_it_adds():
    for seed in range(3):
        x, e, common = normal(seed, 3, (30, 24))
        e[:12, 9:11] += 8
        res = fitted(x + x * common[0] / 4 + e, options={"factors": "cce"}, x=x + common[1])
        assert res.block_scale.min() > 1e-3


@pytest.mark.parametrize("options", [ONE_WAY, TWO_WAY], ids=["entity", "both"])
def test_a_faint_staggered_adoption_is_not_taken_for_one_date(options):
    for seed in range(3):
        treated = (ENTITY < 22) & (TIME >= 8 + ENTITY)
        res = fitted(2.8 * treated + normal(seed)[0], "y ~ 1", options)
        assert adjusted_rand_index(res.labels, treated.ravel()) > 0.8


def test_when_most_entities_are_treated_the_others_stay_behind():
    treated = (ENTITY < 38) & (TIME >= 14)
    for seed in range(4):
        x, e = normal(seed)
        assert_distinct(fitted(x + 6 * treated + e, options=ONE_WAY, x=x), treated)


def test_very_uneven_weights_make_no_blocks():
    for seed in range(6):
        x, e, w = normal(seed, 3, (30, 20))
        assert fitted(x + e, options=ONE_WAY | {"weights": "w"}, x=x, w=np.exp(2 * w)).n_blocks == 1


def test_no_pvalue_is_smaller_than_was_checked():
    x, e = normal(0)
    assert fitted((1 + 9 * SPELL) * x + e, x=x).splits["pvalue"].min() == pytest.approx(0.001)


def test_weekends_are_not_lost_to_a_larger_smooth_season():
    days = np.tile(np.arange(140), (8, 1))
    y = 1.5 * np.sin(days / 25) - 2 * (days % 7 > 4) + normal(0, 1, days.shape)[0] / 2
    assert_distinct(fitted(y, "y ~ 1", ONE_WAY), days % 7 > 4)
