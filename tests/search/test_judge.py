"""The tests of a split, on estimates drawn from known laws."""

import math

import numpy as np
import pytest
from scipy import signal, stats

from bigcore.search.estimates import Series
from bigcore.search.judge import gaps, steps


def gap_pvalue(values, noise=0.01):
    test = gaps.GapTest(values, np.full(len(values), noise))
    return math.exp(test.widest(np.ones(len(values) - 1, bool))[1])


def step_pvalue(values, inside):
    series = Series(np.arange(len(values)), values, np.full(len(values), 1e-4))
    return math.exp(steps.step_test(series, inside))


def test_separation_is_the_distance_over_the_spreads():
    values = np.sort(np.random.default_rng(0).normal(size=12))
    sides = [(values[:k], values[k:]) for k in range(1, 12)]
    expected = [(b.mean() - a.mean()) / (a.std() + b.std()) for a, b in sides]
    np.testing.assert_allclose(np.exp(gaps.separation(values)), expected, rtol=1e-5)


def test_the_spacings_closed_form_is_the_simulated_chance():
    values = np.array([0, 1, 2, 3, 4, 8, 9, 10, 11, 12.0])  # the gap equals the room beside it
    gap, *rooms = np.random.default_rng(0).gamma([[1], [4], [4]], size=(3, 400_000))
    chance = np.mean(gap > np.max(rooms, axis=0))
    assert math.exp(gaps.spacing_log_p(values)[4]) == pytest.approx(chance, rel=0.05)


def test_the_test_of_a_spread_is_cochrans():
    values, noise = np.array([1.0, 2, 4]), np.array([1.0, 1, 2])
    assert gaps.spread_log_p(values, noise) == pytest.approx(stats.chi2(2).logsf(3.0))


@pytest.mark.parametrize("law", ["uniform", "lognormal", "standard_normal", "standard_exponential"])
@pytest.mark.parametrize("n", [12, 60])
def test_one_spread_seldom_shows_a_gap(law, n):
    rng = np.random.default_rng(n)
    draws = getattr(rng, law)(size=(150, n)) + rng.normal(0, 0.1, (150, n))
    assert np.mean([gap_pvalue(values) < 0.05 for values in draws]) <= 0.07


@pytest.mark.parametrize("groups", [2, 3, 6])
def test_any_number_of_tight_groups_shows_one(groups):
    values = np.repeat(np.arange(groups), 8) + np.random.default_rng(0).normal(0, 0.04, 8 * groups)
    assert gap_pvalue(values, 0.04**2) < 0.005


@pytest.mark.parametrize("poles", [[1], [1, -0.7], [1, -1], [1, -1.7, 0.7]], ids=str)
def test_the_best_break_of_a_persistent_series_is_seldom_a_step(poles):
    series = signal.lfilter([1], poles, np.random.default_rng(0).normal(size=(150, 60)))[:, 20:]
    at, found = np.arange(40), []
    for values in series:
        sums = np.cumsum(values - values.mean())[:-1]
        found.append(step_pvalue(values, at > np.argmax(sums**2 / (at[1:] * (40 - at[1:])))))
    assert np.mean(np.array(found) < 0.05) <= 0.07


def test_steps_ramps_and_weekends_are_steps_but_a_smooth_season_is_not():
    at, noise = np.arange(84), np.random.default_rng(0).normal(size=84)
    assert step_pvalue(8 * (at >= 30) + noise, at >= 30) < 1e-4
    assert step_pvalue(12 * np.clip((at - 27.5) / 4, 0, 1) + noise, at >= 30) < 1e-4
    assert step_pvalue(4 * (at % 7 > 4) + noise + at / 10, at % 7 > 4) < 1e-4
    season = np.sin(2 * np.pi * (at + 0.5) / 12)
    assert step_pvalue(8 * season + noise, season > 0) > 0.05
