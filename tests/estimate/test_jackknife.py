"""The half-panel jackknife against its definition, and on the bias that it is for."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import bigcore
from bigcore.simulation import ssp_dynamic
from tests.estimate.dense import build, nuisance, panel, regressors
from tests.inference.panels import model

DATA = panel(n=30, t=40, gaps=0.1)
JACKKNIFE = {"bias_correction": "jackknife"}


def early_rows(data):
    spells = data.groupby(["firm", "block"])["year"]
    return spells.rank() <= spells.transform("size") // 2


def dynamic(seed, n=400, t=24):
    """The first half of the firms become less persistent halfway through."""
    rng = np.random.default_rng(seed)
    late = (np.arange(n)[:, None] < n // 2) & (np.arange(-50, t) >= t // 2)
    y = rng.normal(size=late.shape)
    for s in range(1, t + 50):
        y[:, s] += np.where(late[:, s], 0.2, 0.6) * y[:, s - 1]
    firm, year = np.divmod(np.arange(n * t), t)
    columns = {"y": y[:, 50:], "before": y[:, 49:-1], "block": late[:, 50:]}
    return pd.DataFrame({"firm": firm, "year": year} | {k: v.ravel() for k, v in columns.items()})


@pytest.mark.parametrize("levels", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("effects", ["none", "entity", "both", "three", "trends", "cce"])
def test_equals_three_dense_regressions(effects, weighted, levels):
    terms = regressors(DATA, effects)
    exog = np.hstack([terms, nuisance(DATA, effects, weighted, False, levels)])
    root = np.sqrt(DATA["pop"].to_numpy() if weighted else np.ones(len(DATA)))
    x, y, early = exog * root[:, None], DATA["y"].to_numpy() * root, early_rows(DATA).to_numpy()
    whole, first, second = (
        np.linalg.lstsq(x[rows], y[rows], rcond=1e-10)[0][: terms.shape[1]]
        for rows in (slice(None), early, ~early)
    )
    res = build(DATA, effects, weighted).fit_blocks("block", block_levels=levels, **JACKKNIFE)
    assert_allclose(res.params, 2 * whole - (first + second) / 2, rtol=1e-8)


def test_two_stages_are_run_on_each_half():
    early = early_rows(DATA)
    whole, first, second = (
        build(data, "both", True, iv=True).fit_blocks("block").params
        for data in (DATA, DATA[early], DATA[~early])
    )
    res = build(DATA, "both", True, iv=True).fit_blocks("block", **JACKKNIFE)
    assert_allclose(res.params, 2 * whole - (first + second) / 2, rtol=1e-9)


def test_the_covariance_is_the_full_designs_at_the_corrected_residuals():
    res = build(DATA, "entity").fit_blocks("block", cov_type="HC0", **JACKKNIFE)
    effects, terms = nuisance(DATA, "entity"), regressors(DATA, "entity")
    resid = sm.OLS(DATA["y"] - terms @ res.params, effects).fit().resid.to_numpy()
    influence = np.linalg.pinv(np.hstack([terms, effects]))[: len(res.params)] * resid
    assert_allclose(res.resid, resid, atol=1e-9)
    assert_allclose(res.cov_params(), influence @ influence.T, atol=1e-11)


def test_it_removes_most_of_nickells_bias_in_groups():
    data = ssp_dynamic(3000, 20, seed=0)
    fitted = bigcore.BIGCORE.from_formula(
        data=data, entity="entity", time="time", **data.attrs["model"]
    )
    plain, corrected = (
        (fitted.fit_blocks("block", **options).cell_params["y_lag"] - data["beta_y_lag"]).mean()
        for options in ({}, JACKKNIFE)
    )
    assert plain < -0.04 and abs(corrected) < 0.015


@pytest.mark.parametrize("levels", [False, True])
def test_it_removes_most_of_the_bias_in_a_block_that_covers_part_of_the_periods(levels):
    fitted = model(dynamic(0, n=8000, t=48), "y ~ before", entity_effects=True)
    plain, corrected = (
        fitted.fit_blocks("block", block_levels=levels, **options).params - [0.6, 0.2]
        for options in ({}, JACKKNIFE)
    )
    assert (plain < -0.02).all() and (corrected.abs() < plain.abs() / 2).all()


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_level_is_fitted_beside_the_corrected_slopes_though_no_half_shows_it(gaps):
    data = dynamic(0, n=60).sample(frac=1 - gaps, random_state=0).reset_index(drop=True)
    data["y"] += 2 * data["block"]
    fitted = model(data, "y ~ before", entity_effects=True, time_effects=True)
    res = fitted.fit_blocks("block", block_levels=True, **JACKKNIFE)
    data["left"] = data["y"] - res.cell_params["before"] * (data["before"] - data["before"].mean())
    expected = sm.OLS.from_formula("left ~ block + C(firm) + C(year)", data).fit()
    assert_allclose(res.block_levels["estimate"], expected.params["block[T.True]"], rtol=1e-8)
    assert_allclose(res.resid, expected.resid, atol=1e-8)


def test_a_trending_term_is_noisier_than_its_standard_error_and_the_fit_says_so():
    rng, data = np.random.default_rng(0), dynamic(0, n=10).assign(block=1)

    def fit():
        fitted = model(
            data.assign(y=rng.normal(size=240)), "y ~ year + before", entity_effects=True
        )
        return fitted.fit_blocks("block", **JACKKNIFE)

    res, spread = fit(), np.std([fit().params for _ in range(100)], axis=0)
    assert_allclose(spread / res.bse, [2, 1], rtol=0.2)
    (note,) = res.notes
    assert "block1:year (2.0 times)" in note and "before" not in note


def test_a_half_that_does_not_identify_a_block_is_refused():
    fitted = model(DATA, entity_effects=True)
    with pytest.raises(bigcore.PanelDataError, match="block 2, where no entity has two periods"):
        fitted.fit_blocks(DATA["year"] == 2005, **JACKKNIFE)
    late = DATA.assign(w=DATA["w"] * ((DATA["year"] > 2030) | (DATA["firm"] >= 10)))
    with pytest.raises(bigcore.PanelDataError, match="first half does not identify block 2"):
        model(late, entity_effects=True).fit_blocks(DATA["firm"] < 10, **JACKKNIFE)
    with pytest.raises(bigcore.PanelDataError, match="first half does not identify every term"):
        policy = DATA.assign(z=1.0 * (DATA["year"] > 2030))
        model(policy, common="z", entity_effects=True).fit_blocks(DATA["firm"] < 10, **JACKKNIFE)
