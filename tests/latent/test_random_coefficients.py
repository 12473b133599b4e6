"""The marginal likelihood against dense normal densities, MixedLM and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from statsmodels.regression.mixed_linear_model import MixedLM

from bigcore.latent import random_coefficients as rc


def log_likelihoods(products, means, root, scale):
    """Each entity's marginal log-likelihood under each row of ``means``: (N, G) for (G, P)."""
    logdet, gain = rc.shrinkage(products.zz, root)
    whitened = products.ww - products.zw.transpose(0, 2, 1) @ gain @ products.zw
    contrasts = np.column_stack([-means, np.ones(len(means))])
    squares = np.einsum("gj,njg->ng", contrasts, whitened @ contrasts.T)
    constant = products.counts * np.log(2 * np.pi * scale) + logdet
    return np.asarray(-(constant[:, None] + squares / scale) / 2)


def draw(seed, spreads, n=30, t=8):
    rng = np.random.default_rng(seed)
    entity = np.repeat(np.arange(n), rng.integers(1, 2 * t, n))
    x = np.column_stack([np.ones(len(entity)), rng.normal(2, 1, (len(entity), len(spreads)))])
    z = x[:, : len(spreads)]
    own = rng.normal(size=(n, len(spreads))) * spreads
    y = x.sum(axis=1) + (z * own[entity]).sum(axis=1) + rng.normal(size=len(entity))
    return y, x, z, entity


def test_each_entitys_likelihood_is_a_normal_density():
    y, x, z, entity = draw(0, [1, 0.5], n=6)
    root, means = np.array([[1.0, 0], [-0.4, 0]]), np.array([[1.0, 1, 1], [0, 2, 1]])
    found = log_likelihoods(rc.CrossProducts.of(y, x, z, entity), means, root, 1.7)
    for i, g in np.ndindex(*found.shape):
        rows = entity == i
        cov = 1.7 * (np.eye(rows.sum()) + z[rows] @ root @ root.T @ z[rows].T)
        assert_allclose(found[i, g], multivariate_normal(x[rows] @ means[g], cov).logpdf(y[rows]))


@pytest.mark.parametrize("reml", [True, False])
def test_the_fit_is_mixedlms(reml):
    y, x, z, entity = draw(1, [2, 1])
    products = rc.CrossProducts.of(y, x, z, entity)
    ours, theirs = rc.fit(products, reml), MixedLM(y, x, entity, z).fit(reml=reml, gtol=1e-7)
    assert ours.converged
    assert_allclose(ours.llf, theirs.llf, rtol=1e-9)
    assert_allclose(ours.mean, theirs.fe_params, rtol=1e-5)
    assert_allclose(ours.cov, theirs.cov_re, rtol=1e-4)
    predicted = np.array(list(theirs.random_effects.values()))
    assert_allclose(rc.deviations(products, ours), predicted, atol=1e-4)


@pytest.mark.parametrize("spread", [0.0, 0.1, 1.0, 1e3])
@pytest.mark.parametrize("seed", range(3))
def test_a_balanced_random_intercept_has_the_anova_estimate(seed, spread):
    rng = np.random.default_rng(seed)
    table = spread * rng.normal(size=(20, 1)) + rng.normal(size=(20, 5))
    ones = np.ones((100, 1))
    found = rc.fit(rc.CrossProducts.of(table.ravel(), ones, ones, np.arange(100) // 5))
    between = table.mean(axis=1).var(ddof=1) - table.var(axis=1, ddof=1).mean() / 5
    assert found.converged
    assert found.rank == (between > 0)
    assert_allclose(found.cov[0, 0], max(between, 0), rtol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_zero_variances_converge_from_any_start_and_in_any_units(seed):
    y, x, z, entity = draw(seed, [[0, 0, 0], [0, 1, 0], [3, 0, 0.1]][seed % 3])
    products = rc.CrossProducts.of(y, x, z, entity)
    found, from_zero = rc.fit(products), rc.fit(products, start=np.zeros((3, 3)))
    rescaled = rc.fit(rc.CrossProducts.of(y, x, z * [1e6, 1, 1e-5], entity))
    assert found.converged and from_zero.converged and rescaled.converged
    assert_allclose([from_zero.llf, rescaled.llf], found.llf, atol=1e-6)
    for nudge in np.random.default_rng(seed).normal(0, 0.02, (10, 3, 3)):
        assert rc.profile(products, found.root + nudge, True)[0].llf < found.llf


def test_without_random_columns_it_is_least_squares():
    y, x, z, entity = draw(0, [1])
    for random in (z[:, :0], 0 * z):
        found = rc.fit(rc.CrossProducts.of(y, x, random, entity))
        assert found.converged and found.rank == 0
        assert_allclose(found.mean, np.linalg.lstsq(x, y, rcond=None)[0])
