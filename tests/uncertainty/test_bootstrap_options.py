"""The bootstrap under each option, with a search that always finds the true blocks.

Its spread must then be that of the estimates over new panels or, where signs are flipped, that of
the clustered covariance, which other programs have checked.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bigcore
from bigcore.core.options import SearchOptions
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import least_squares
from bigcore.inference.covariance import CovarianceOptions
from bigcore.inference.record import Record, Search
from bigcore.search.selection import Selection
from bigcore.uncertainty import resampling
from tests.estimate.dense import build, panel
from tests.inference.panels import model

DATA = panel(n=60, t=24, gaps=0.05)
TRUTH = Selection(DATA["block"].to_numpy() - 1, 1.0, ())


@pytest.fixture(autouse=True)
def true_blocks(monkeypatch):
    monkeypatch.setattr(resampling, "search", lambda panel, options: TRUTH)


def searched(fitted, correction=None):
    record = Record(Search(SearchOptions(), TRUTH), CovarianceOptions(), True, correction)
    return bigcore.BIGCOREResults(fitted, record)


CASES = [("none", True), ("both", False), ("three", True), ("trends", False), ("cce", False)]


@pytest.mark.parametrize(("effects", "weighted"), CASES)
def test_the_spread_is_that_of_new_panels(effects, weighted):
    boot = searched(build(DATA, effects, weighted)).bootstrap(60)
    known = build(DATA, effects, weighted).fit_blocks("block", block_levels=True)
    sample, rng, truth = known._panel.arrays, np.random.default_rng(0), []
    x, w, z = (DATA[name].to_numpy() for name in "xwz")
    for _ in range(100):
        shared = rng.normal(size=60)[sample.entity] + rng.normal(size=24)[sample.time]
        y = DATA["block"].to_numpy() * (1 + 2 * x) - w + 0.5 * z + 0.3 * shared
        y += rng.normal(size=len(y)) * (1 + w**2 / 4)
        truth.append(least_squares(BlockDesign(replace(sample, y=y), TRUTH.labels, True)).params)
    ratios = boot.bse / np.std(truth, axis=0)
    assert_allclose(ratios, 1, atol=0.5)
    assert ratios.mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("effects", "weighted"), CASES)
def test_with_instruments_the_spread_is_that_of_clustered_errors(effects, weighted):
    res = searched(build(DATA, effects, weighted, iv=True))
    boot = res.bootstrap(99)
    clustered = res.get_robustcov_results("cluster", count_nested=False)
    assert_allclose(boot.bse, clustered.bse, rtol=0.3)
    assert np.mean(boot.bse / clustered.bse) == pytest.approx(1, abs=0.12)
    assert boot.block_levels.index.equals(res.block_levels.index)
    assert_allclose(boot.block_levels["std_error"], clustered.block_levels["std_error"], rtol=0.35)


def test_draws_keep_a_term_endogenous():
    noise = np.random.default_rng(3).normal(size=len(DATA))
    data = DATA.assign(w=DATA["w"] + noise, y=DATA["y"] + 2 * noise)
    estimate = searched(build(data, "entity", iv=True))._fit.estimate
    flips = resampling.sign_flips(estimate)

    def gap(sample):
        """Least squares less two stages, for w in each block."""
        one, two = (
            least_squares(BlockDesign(s, TRUTH.labels, True)).params[1:6:2]
            for s in (replace(sample, instruments=None), sample)
        )
        return one - two

    observed = gap(estimate.design.panel)
    assert (observed > 1).all()
    drawn = np.mean([gap(flips.draw(np.random.default_rng(i))) for i in range(30)], axis=0)
    assert_allclose(drawn, observed, rtol=0.1)


def test_each_draw_is_jackknifed(monkeypatch):
    res = searched(build(DATA, "entity"), "jackknife")
    seen = []
    monkeypatch.setattr(resampling, "search", lambda panel, options: seen.append(panel) or TRUTH)
    boot = res.bootstrap(2)
    again = build(DATA.assign(y=seen[1].y), "entity")
    expected = again.fit_blocks("block", block_levels=True, bias_correction="jackknife")
    assert_allclose(boot.draws.loc[1], expected.params, rtol=1e-9)


def test_draws_that_the_jackknife_refuses_are_counted(monkeypatch):
    one_period = Selection((DATA["year"] == 2003).to_numpy(int), 1.0, ())
    found = iter([TRUTH, one_period, TRUTH, one_period, one_period])
    monkeypatch.setattr(resampling, "search", lambda panel, options: next(found))
    res = searched(build(DATA, "entity"), "jackknife")
    with pytest.warns(bigcore.BigcoreWarning, match="1 of 3 draws had a block too short"):
        assert res.bootstrap(3).n_draws == 2
    with pytest.raises(ValueError, match="2 of 2 draws"):
        res.bootstrap(2)


def test_a_model_of_levels_alone_gets_intervals_for_them():
    res = searched(model(DATA, "y ~ 1", entity_effects=True, time_effects=True))
    boot = res.bootstrap(9)
    assert boot.conf_int().empty and "level of block 3" in repr(boot)
    assert (boot.block_levels["conf_low"] <= res.block_levels["conf_low"]).all()


def test_levels_follow_blocks_that_a_draw_numbers_otherwise(monkeypatch):
    res = searched(build(DATA, "both"))
    expected = res.bootstrap(4).block_levels
    renumbered = Selection((TRUTH.labels + 1) % 3, 1.0, ())
    monkeypatch.setattr(resampling, "search", lambda panel, options: renumbered)
    assert_allclose(res.bootstrap(4).block_levels, expected, rtol=1e-8)
