import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bigcore
from bigcore.core.options import SearchOptions
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import least_squares
from bigcore.search.tree import LEAST_PVALUE
from bigcore.simulation.backgrounds import BACKGROUNDS, background
from bigcore.uncertainty import resampling
from bigcore.uncertainty.bootstrap import match_blocks
from tests.inference.panels import dgp1, model


@pytest.fixture(scope="module")
def res():
    return model(dgp1(0), "y ~ x").fit()


@pytest.fixture(scope="module")
def tested(res):
    return res.test_homogeneity(19)


@pytest.fixture(scope="module")
def serial(res):
    with joblib.parallel_config(backend="sequential"):
        return res.test_homogeneity(4, seed=3), res.bootstrap(4, seed=3)


def assert_same_draws(res, serial, **options):
    test, boot = serial
    again = res.test_homogeneity(4, seed=3, **options)
    assert_array_equal(again.null_statistics, test.null_statistics)
    again = res.bootstrap(4, seed=3, **options)
    assert again.draws.equals(boot.draws)
    assert again.stability.equals(boot.stability)


def test_blocks_are_detected(tested):
    assert tested.pvalue == 1 / 20
    assert tested.converged
    assert "H0: one block" in repr(tested)
    # The draws must not inherit the blocks.
    assert np.median(tested.null_statistics) < 0 < tested.statistic


def test_a_test_that_differs_from_the_verdict_says_why(res, tested):
    assert not tested.notes
    assert "3 draws are too few" in res.test_homogeneity(3).summary()
    noise = model(dgp1(0).assign(y=np.random.default_rng(5).normal(size=res.nobs)), "y ~ x").fit()
    with pytest.MonkeyPatch.context() as patch:  # every draw's statistic is smaller
        patch.setattr(resampling, "run_draws", lambda *_: [(-1e9, True)] * 19)
        (note,) = noise.test_homogeneity(19).notes
    assert 'rejects at 5% though the verdict is "none"' in note and "flat and skewed" in note


def test_every_result_says_what_a_long_panel_keeps_out_of_the_model(res):
    long = model(dgp1(0, 8, 320), "y ~ x").fit()
    for result in (long.bootstrap(2), long.test_homogeneity(2), long.posterior(n_draws=400)):
        assert "goes without period shocks to the slopes" in " ".join(result.notes)
        assert "320 periods" in str(result.summary())
    assert not res.bootstrap(2).notes


def persistent(seed, n=12, t=10):
    """One block, with entity effects, gaps, and errors whose lag-one correlation is 0.6."""
    rng = np.random.default_rng(100 + seed)
    data = dgp1(seed, n, t).assign(z=rng.normal(size=n * t))
    errors = rng.normal(size=(n, t))
    for period in range(1, t):
        errors[:, period] += 0.6 * errors[:, period - 1]
    data["y"] = data["x"] + data["z"] + data["firm"] + errors.ravel()
    return model(data.sample(frac=0.9, random_state=seed), "y ~ x", common="z", entity_effects=True)


def test_null_pvalues_are_spread_out_with_persistent_errors_gaps_and_effects():
    pvalues = np.array(
        [
            persistent(s).fit(approximate=False).test_homogeneity(5, seed=s).pvalue
            for s in range(1000, 1030)
        ]
    )
    # Under the null the observed statistic takes each of the six ranks equally often.
    counts = np.bincount(np.rint(6 * pvalues).astype(int), minlength=7)[1:]
    assert counts.sum() == 30
    assert stats.chisquare(counts).pvalue > 0.005
    assert abs(pvalues.mean() - 7 / 12) < 0.15


def test_the_null_draws_keep_the_persistence_of_the_errors(monkeypatch):
    seen, search = [], resampling.search
    res = persistent(0, 30, 30).fit(approximate=False)
    monkeypatch.setattr(resampling, "search", lambda p, o: seen.append(p) or search(p, o))
    res.test_homogeneity(3)

    def correlation(panel):
        grid = np.full((30, 30), np.nan)
        pooled = least_squares(BlockDesign(panel, np.zeros(panel.nobs, dtype=int)))
        grid[panel.entity, panel.time] = pooled.resid
        return np.nanmean(grid[:, 1:] * grid[:, :-1]) / np.nanmean(grid**2)

    observed = correlation(res._panel.arrays)
    assert observed > 0.4
    assert_allclose([correlation(panel) for panel in seen[-3:]], observed, atol=0.15)


def test_a_forced_or_known_partition_does_not_change_the_test():
    fitted = model(dgp1(1, strength=0), "y ~ x")
    free = fitted.fit().test_homogeneity(5)
    for res in (
        fitted.fit(n_blocks=2),
        fitted.fit(n_blocks=2, criterion="ssr"),
        fitted.fit_blocks("block"),
    ):
        test = res.test_homogeneity(5)
        assert test.statistic == free.statistic
        assert_array_equal(test.null_statistics, free.null_statistics)


def test_clear_blocks_are_stable():
    data = dgp1(0).iloc[1:]
    res = model(data, "y ~ x").fit()
    boot = res.bootstrap(39)
    assert boot.n_blocks_distribution[2] > 0.9
    assert boot.stability.isna().equals(res.blocks.isna())
    assert np.nanmean(boot.stability) > 0.98
    typical = (boot.draws - res.params).abs().median() / stats.norm.ppf(0.75)
    assert_allclose(typical, res.bse, rtol=0.5)
    limits, plain = boot.conf_int(), res.conf_int()
    assert (limits[0] <= plain[0]).all() and (limits[1] >= plain[1]).all()
    assert (limits[1] - limits[0] < 3 * (plain[1] - plain[0])).all()
    assert "block2:x" in repr(boot)


def test_forced_blocks_are_unstable():
    boot = model(dgp1(2, strength=0), "y ~ x").fit(n_blocks=2).bootstrap(19)
    assert boot.stability.min(axis=None) < 0.8


def test_the_penalized_estimator_is_what_its_bootstrap_repeats(res):
    post, penalized = res.bootstrap(3), res.penalized.bootstrap(3)
    assert penalized.params.equals(res.penalized.params)
    assert not penalized.draws.equals(post.draws)


def test_blocks_are_matched_by_overlap():
    original = np.array([0, 0, 0, 0, 1, 1, 1, 2])
    nearest, stays = match_blocks(original, np.array([1, 1, 1, 0, 0, 0, 0, 1]))
    assert nearest.tolist() == [1, 0, 1]
    assert stays.tolist() == [True, True, True, False, True, True, True, False]


def test_a_block_of_one_entity_has_an_interval_unless_signs_are_flipped():
    data = dgp1(0, 12, 30, strength=0).assign(q=lambda d: d["x"] + 0.1 * np.sin(d.index))
    data.loc[data["firm"] == 0, "y"] += 10 * data["x"]
    assert model(data, "y ~ x").fit(n_blocks=2).bootstrap(3).conf_int().notna().all(axis=None)
    with pytest.warns(bigcore.FewClustersWarning, match="block 2"):
        boot = model(data, "y ~ [x ~ q]").fit(n_blocks=2).bootstrap(3)
    assert boot.conf_int().isna().all(axis=1).tolist() == [False, False, True, True]
    assert "signs are flipped" in repr(boot)


def test_a_few_long_series_can_be_tested():
    data = dgp1(0, 2, 40, strength=0)
    data["y"] += 5 * (data["year"] >= 20)
    test = model(data, "y ~ x").fit().test_homogeneity(9)
    assert test.pvalue == 0.1
    assert len(set(test.null_statistics)) == 9


def test_the_signs_of_a_few_long_series_are_flipped_in_runs():
    def flips(data):
        return resampling.sign_flips(model(data, "y ~ x").fit_blocks(data["firm"])._fit.estimate)

    data = dgp1(0, 2, 49, strength=0)
    assert_array_equal(flips(data).units, np.arange(98) // 7)
    with pytest.raises(ValueError, match="too small to resample"):
        flips(data.query("year < 6"))


def test_an_exact_fit_is_not_rejected():
    res = model(dgp1(0).assign(y=lambda d: 2 * d["x"]), "y ~ x").fit()
    assert res.test_homogeneity(2).pvalue == 1
    assert_allclose(res.bootstrap(2).bse, 0, atol=1e-12)


def shocked(design, blocks):
    rng = np.random.default_rng(0)
    data = background(design, rng, blocks=blocks, shape=(30, 16))
    options = BACKGROUNDS[design]._asdict()
    return model(data.rename(columns={"entity": "firm", "time": "year"}), "y ~ x", **options)


@pytest.mark.parametrize(
    ("design", "blocks"), [("period shocks", "groups"), ("entity slopes", "break")]
)
def test_the_statistic_is_the_first_splits_and_supports_distinct_blocks(design, blocks):
    res = shocked(design, blocks).fit()
    test = res.test_homogeneity(9)
    first = res.splits["pvalue"].iloc[0]
    assert max(np.exp(-test.statistic), LEAST_PVALUE) == pytest.approx(first)
    assert (res.verdict, test.pvalue) == ("distinct", 0.1)


def test_the_null_draws_share_shocks_as_the_data_do():
    panel = shocked("period shocks", "none")._panel.arrays
    draws, rng = resampling.without_blocks(panel, SearchOptions()), np.random.default_rng(0)

    def shared(sample):
        return np.var(np.bincount(sample.time, sample.y - sample.x[:, 1]) / 30)

    drawn = np.mean([shared(draws.draw(rng)) for _ in range(100)])
    assert drawn == pytest.approx(shared(panel), rel=0.3)


def test_blocks_that_cut_a_continuum_are_not_drawn_as_real():
    res = shocked("entity levels", "none").fit(approximate=True)
    boot = res.bootstrap(9)
    assert res.verdict == "approximate" and "not shown to be distinct" in repr(boot)
    # The entities keep their levels, so those far from a border mostly stay.
    stays = boot.stability.mean(axis=1)
    assert stays.min() < 0.6 and stays.max() > 0.85


def test_draws_that_do_not_converge_are_reported():
    with pytest.warns(bigcore.BigcoreWarning):
        res = model(dgp1(0, 10, 8), "y ~ x").fit(method="paper", lambdas=3, gammas=3, maxiter=1)
    with pytest.warns(bigcore.ConvergenceWarning, match="2 of 2 draws"):
        assert not res.test_homogeneity(2).converged


def test_seeds_belong_to_draws(res, tested, serial):
    assert_array_equal(res.test_homogeneity(3).null_statistics, tested.null_statistics[:3])
    assert not np.isin(serial[0].null_statistics, tested.null_statistics).any()
    assert not np.isin(res.bootstrap(3, seed=1).draws, serial[1].draws).any()


def test_row_order_does_not_change_the_draws(serial):
    shuffled = model(dgp1(0).sample(frac=1, random_state=0), "y ~ x").fit()
    assert_allclose(shuffled.bootstrap(4, seed=3).draws, serial[1].draws)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading"])
def test_workers_give_the_serial_result(res, serial, backend):
    with joblib.parallel_config(backend=backend):
        assert_same_draws(res, serial, n_jobs=2)


def test_dask_gives_the_serial_result(res, serial):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # The scheduler serves a status page even with no dashboard: give it a free local port.
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert_same_draws(res, serial)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


@pytest.mark.parametrize("options", [{"n_draws": 0}, {"seed": -1}, {"seed": None}, {"n_jobs": 0}])
def test_bad_options_are_errors(res, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        res.test_homogeneity(**options)


def test_a_known_partition_has_no_search_to_repeat():
    with pytest.raises(ValueError, match="partition was given"):
        model(dgp1(0), "y ~ x").fit_blocks("block").bootstrap()
