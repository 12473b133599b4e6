"""method="paper", through the public interface."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bigcore
from bigcore.simulation import dgp1, dgp2
from tests.search.panels import PAPER_GRID, drawn, eri, model

quiet_edges = pytest.mark.filterwarnings("ignore::bigcore.GridEdgeWarning")


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
@pytest.mark.parametrize("shape", [(6, 4), (4, 6)])
@pytest.mark.parametrize("levels", [(0.1, 0.2), (0.45, 0.3)])
def test_the_lasso_reaches_the_minimum_of_a_convex_solver(shape, levels):
    cp = pytest.importorskip("cvxpy")
    (n, t), (lam, gamma) = shape, levels
    data = drawn(lambda i, _: i >= 2, n, t)
    x, y = np.column_stack([np.ones(n * t), data["x"]]), data["y"].to_numpy()
    cell = np.arange(n * t).reshape(n, t)
    beta = cp.Variable((n * t, 2))
    objective = cp.sum_squares(y - cp.sum(cp.multiply(x, beta), axis=1)) / 2
    for lines, level in ((cell.T, lam), (cell, gamma)):
        first, second = np.array([pair for line in lines for pair in combinations(line, 2)]).T
        objective += level * cp.sum(cp.norm(beta[first] - beta[second], axis=1))
    least = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")

    options = {"lambdas": lam, "gammas": gamma, "tol": 1e-9, "maxiter": 200_000}
    res = model(data).fit(method="paper", penalty="lasso", **options)
    fusion = res._record.source.selection.fusion
    beta.value = fusion.coef[fusion.labels]
    assert res.converged
    assert objective.value == pytest.approx(least, rel=1e-6)


@quiet_edges
def test_one_block_is_pooled_ols_for_both_estimators():
    data = dgp1(12, 9, seed=1).sample(frac=0.9, random_state=0)
    res = model(data).fit(method="paper", lambdas=50, gammas=50)
    ols = smf.ols("y ~ x", data).fit()
    for fit in (res, res.penalized):
        np.testing.assert_allclose(fit.params, ols.params, atol=1e-10)
        np.testing.assert_allclose(fit.bse, ols.bse, atol=1e-10)


@quiet_edges
@pytest.mark.parametrize("effects", [False, True])
def test_the_criterion_is_the_papers_bic_of_the_penalized_fit(effects):
    data = dgp2(12, 14, sigma2=0.25, seed=2).assign(z=lambda d: np.sin(d.index))
    options = {"entity_effects": effects, "common": "z"}
    res = model(data, **options).fit(method="paper", lambdas=[0.3, 0.6, 1], gammas=[0.3, 0.6, 1])
    n, (n_blocks, n_terms) = res.nobs, res.block_params.shape
    price = np.log(n * n_terms) * np.log(n) / n * n_blocks * n_terms
    assert res.modified_bic == pytest.approx(np.log(res.penalized.ssr / n) + price, abs=1e-9)
    assert res.modified_bic == pytest.approx(res.path["criterion"].min(), abs=1e-6)
    assert res.n_blocks == 3


@pytest.mark.parametrize("penalty", ["scad", "mcp", ("scad", "mcp")])
@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
def test_it_recovers_the_first_design(penalty):
    data = dgp1(20, 20, sigma2=0.5, seed=3)
    grid = PAPER_GRID[::2]
    res = model(data).fit(method="paper", penalty=penalty, lambdas=grid, gammas=grid)
    assert res.n_blocks == 2
    assert eri(res, data) > 0.98


@quiet_edges
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_automatic_grid_follows_the_scale_of_y(scale):
    data = dgp1(16, 16, sigma2=0.25, seed=4)
    res, scaled = (model(data.assign(y=data.y * s)).fit(method="paper") for s in (1, scale))
    assert res.path["n_blocks"].min() == 1 < res.n_blocks
    assert scaled.labels.equals(res.labels)
    assert scaled.lambda_ == pytest.approx(scale * res.lambda_)


@quiet_edges
def test_threads_change_nothing():
    grid = {"lambdas": PAPER_GRID[::3], "gammas": PAPER_GRID[::3]}
    fitted = model(dgp1(22, 20, seed=5))
    one, two = (fitted.fit(method="paper", n_jobs=jobs, **grid) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.path, two.path, check_exact=True)
    pd.testing.assert_series_equal(one.penalized.params, two.penalized.params, check_exact=True)


def test_an_edge_and_a_stalled_solver_are_warned_of_and_noted():
    fitted = model(dgp1(12, 12, seed=6))
    with pytest.warns(bigcore.GridEdgeWarning, match="smallest lambda"):
        res = fitted.fit(method="paper", lambdas=[20, 30, 40], gammas=[20, 30, 40])
    assert "edge of the grid" in " ".join(res.notes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = fitted.fit(method="paper", lambdas=3, gammas=3, maxiter=3)
    assert bigcore.ConvergenceWarning in [w.category for w in caught]
    assert not res.converged
    assert "maxiter" in " ".join(res.notes)


def test_a_grid_too_fine_to_fuse_says_so():
    with pytest.warns(bigcore.BigcoreWarning) as caught:
        res = model(dgp1(8, 8, seed=7)).fit(method="paper", lambdas=1e-6, gammas=1e-6)
    assert {bigcore.GridEdgeWarning, bigcore.IdentificationWarning} <= {w.category for w in caught}
    assert res.n_blocks == 64
    assert res.bse.isna().all()
    assert "Raise lambdas=" in str(res.summary())


def test_a_count_that_is_not_on_the_path_lists_those_that_are():
    with pytest.raises(ValueError, match=r"n_blocks=3.*the counts on it are 1\."):
        model(dgp1(8, 8, seed=7)).fit(method="paper", lambdas=50, gammas=50, n_blocks=3)


def test_too_many_pairs_are_refused_with_a_pointer_to_the_default():
    with pytest.raises(bigcore.PanelDataError, match=r"GiB.*refined"):
        model(dgp1(20_000, 4, seed=0)).fit(method="paper")
