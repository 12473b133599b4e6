"""The search's kernels against closed forms and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from bigcore.fusion.grid import Grid
from bigcore.search import codes
from bigcore.search.blockfit import gls_step
from bigcore.search.noise import NoiseModel, _innovations
from bigcore.search.shape import fit_shape


def ar_covariance(periods, rho):
    return rho ** np.abs(np.subtract.outer(periods, periods))


@pytest.mark.parametrize("effects", [False, True])
def test_innovations_give_the_exact_gaussian_likelihood_with_gaps(effects):
    observed = np.array([[0, 1, 1, 0, 0, 1, 1, 0, 1.0]])
    resid = np.random.default_rng(0).normal(size=(1, 9)) * observed
    periods = np.flatnonzero(observed)
    contrasts = np.diff(np.eye(5), axis=0) if effects else np.eye(5)
    law = stats.multivariate_normal(cov=contrasts @ ar_covariance(periods, 0.6) @ contrasts.T)
    values, log_det = _innovations(resid, observed, effects, 0.6)
    expected = law.logpdf(contrasts @ resid[0, periods])
    assert stats.norm.logpdf(values).sum() - log_det == pytest.approx(expected)


@pytest.mark.parametrize("effects", [False, True])
def test_the_gls_step_is_dense_gls(effects):
    rng = np.random.default_rng(1)
    observed = (rng.random((5, 9)) < 0.8).astype(float)
    x, y = rng.normal(size=(2, 5, 9)) * observed, rng.normal(size=(5, 9)) * observed
    labels, (rows, cols) = rng.integers(2, size=(5, 9)), np.nonzero(observed)
    design = [(x[p] * (labels == k))[rows, cols] for k in (0, 1) for p in (0, 1)]
    design = np.transpose(design + [rows == i for i in range(5 * effects)])
    weight = np.linalg.inv(ar_covariance(cols, 0.7) * (rows[:, None] == rows))
    expected = np.linalg.solve(design.T @ weight @ design, design.T @ weight @ y[rows, cols])
    step = gls_step(Grid(y, x, x[:0], observed, effects), labels, 2, y, observed, 0.7)
    np.testing.assert_allclose(step.ravel(), expected[:4], atol=1e-6)


@pytest.mark.parametrize("effects", [False, True])
def test_rho_is_unbiased_on_a_short_panel(effects):
    shocks = np.random.default_rng(2).normal(size=(2000, 6))
    resid = shocks @ np.linalg.cholesky(ar_covariance(np.arange(6), 0.6)).T
    resid -= effects * resid.mean(axis=1, keepdims=True)
    ones = np.ones((1, 2000, 6))
    noise = NoiseModel(Grid(resid, ones, ones[:0], ones[0], effects), 1e-12).fit(resid)
    assert noise.rho == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("df", [3, 6, 200])
def test_the_error_law_costs_what_scipys_fit_does(df):
    values = stats.t.rvs(df, size=4000, random_state=3)
    cost, nu, _ = fit_shape(values, np.zeros(4000))
    assert nu == df
    assert cost == pytest.approx(stats.t.nnlf(stats.t.fit(values, f0=df), values), abs=0.1)


@pytest.mark.parametrize("rising", [False, True])
def test_viterbi_finds_the_cheapest_sequence(rising):
    every = np.array(list(product(range(3), repeat=6)))
    every = every[(np.diff(every) >= 0).all(axis=1)] if rising else every
    for seed in range(20):
        cost, found = np.random.default_rng(seed).exponential(size=(6, 3)), np.zeros(6, np.int64)
        totals = cost[np.arange(6), every].sum(axis=1) + 0.4 * (np.diff(every) != 0).sum(axis=1)
        codes._viterbi(cost, 0.4, rising, found)
        assert found.tolist() == every[totals.argmin()].tolist()


def test_the_chain_code_is_a_probability_distribution():
    observed = np.ones((2, 4))
    every = (np.reshape(labels, (2, 4)) for labels in product(range(2), repeat=8))
    lengths = [codes.chain_code(codes.transitions(labels, observed, 2)) for labels in every]
    assert np.exp(-np.array(lengths)).sum() == pytest.approx(1)
