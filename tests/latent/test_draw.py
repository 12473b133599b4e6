"""Draws from the background law, against its covariance written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import least_squares
from bigcore.latent import draw
from bigcore.latent.codes import one_block
from bigcore.latent.law import Law, Mixture, Noise, Shock
from bigcore.latent.likelihood import score
from bigcore.latent.rows import prepare
from tests.inference.panels import make_panel, model

LOADINGS = np.array([[0.8, 0.0], [0.3, 0.4], [-0.5, 0.2]])  # on the level, the trend and x


def fitted(law, n=5, t=8, gaps=0.0):
    panel = model(make_panel(n, t, gaps), "y ~ x")._panel.arrays
    rows = prepare(panel, True)
    pooled = least_squares(BlockDesign(panel, np.zeros(panel.nobs, dtype=int)))
    return pooled, score(rows, one_block(rows), law)


def drawn(source, base, rows, count=6000):
    """Draws less ``base``, in the score's order and units."""
    rng = np.random.default_rng(0)
    values = np.array([source.draw(rng).y - base for _ in range(count)])
    return values[:, rows.order] / (rows.sign * rows.scale)


def assert_covariance(values, expected):
    spread = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(np.cov(values.T) / spread, expected / spread, atol=0.07)


@pytest.mark.parametrize(("pacf", "gaps"), [((0.6, -0.4), 0.0), ((0.7, 0.0), 0.25)])
def test_new_panels_have_the_laws_covariance(pacf, gaps):
    shocks = Shock(None, 0.3, 0.5), Shock(0, 0.2, 0.8)
    pooled, fit = fitted(Law(pacf, Noise(0.4), LOADINGS, shocks=shocks), gaps=gaps)
    rows = fit.rows
    lags = np.abs(np.subtract.outer(rows.time, rows.time))
    own = rows.spread[0] @ LOADINGS
    acov = arma_acovf([1, -pacf[0] * (1 - pacf[1]), -pacf[1]], [1], 8, sigma2=0.4)
    expected = np.equal.outer(rows.entity, rows.entity) * (own @ own.T + acov[lags])
    expected += 0.3 / 0.75 * 0.5**lags
    expected += 0.2 / 0.36 * 0.8**lags * np.outer(rows.slopes[:, 0], rows.slopes[:, 0])

    values = drawn(draw.around(pooled, fit), pooled.design.panel.y - pooled.resid, rows)
    assert_covariance(values, expected)
    assert np.abs(values.mean(axis=0) / values.std(axis=0)).max() < 0.05


def test_the_same_entities_vary_as_their_posterior_does():
    pooled, fit = fitted(Law(noise=Noise(0.4), loadings=LOADINGS))
    rows, panel = fit.rows, pooled.design.panel
    own, noise = rows.spread[0] @ LOADINGS, 0.4 * np.eye(rows.nobs)
    prior = np.equal.outer(rows.entity, rows.entity) * (own @ own.T)
    gain = prior @ np.linalg.inv(prior + noise)

    values = drawn(draw.alike(panel, fit), panel.y, rows)
    assert_covariance(values, prior - gain @ prior + noise)
    assert_allclose(values.mean(axis=0), gain @ fit.resid - fit.resid, atol=0.04)


def test_errors_keep_their_scales_and_tails_but_are_no_wilder_than_those_seen():
    relative = np.linspace(0.2, 5, 1200)
    noise = Noise(0.1, cells=Mixture(1.5, np.ones(1200)), relative=relative)
    pooled, fit = fitted(Law(noise=noise), 40, 30)
    values = drawn(draw.around(pooled, fit), pooled.design.panel.y - pooled.resid, fit.rows, 50)
    values, seen = (errors * np.sqrt(relative / 0.1) for errors in (values, fit.resid))
    shares = [0.01, 0.1, 0.3, 0.7, 0.9, 0.99]
    assert_allclose(np.quantile(values, shares), stats.t(3).ppf(shares), rtol=0.06)
    assert np.abs(values).max() == pytest.approx(np.abs(seen).max())
