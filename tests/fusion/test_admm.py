"""The compiled solver against a dense, literal transcription of the paper's section 3."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from bigcore.fusion import admm
from bigcore.fusion.admm import Chain, Problem
from bigcore.fusion.grid import Grid
from bigcore.fusion.penalties import Penalty

SCAD, MCP, LASSO = Penalty("scad", 3.7), Penalty("mcp", 3.0), Penalty("lasso", 0.0)


def random_grid(n, t, p, seed=0, gaps=0.0, q=0, effects=(False, False)):
    rng = np.random.default_rng(seed)
    observed = (rng.random((n, t)) >= gaps).astype(float)
    observed[0], observed[:, 0] = 1, 1
    x, z = rng.normal(size=(p, n, t)), rng.normal(size=(q, n, t))
    if not any(effects):
        x[0] = 1
    second = np.outer(np.arange(n) >= n // 2, np.arange(t) >= t // 3)
    y = x.sum(axis=0) * (1 + 2 * second) + z.sum(axis=0) + 0.5 * rng.normal(size=(n, t))
    return Grid(y * observed, x * observed, z * observed, observed, *effects)


def differences(size):
    rows = [np.eye(size)[i] - np.eye(size)[j] for i, j in combinations(range(size), 2)]
    return np.reshape(rows, (-1, size))


def threshold(xi, level, penalty):
    def soft(t):
        return max(0.0, 1 - t / norm) * xi if norm > 0 else xi

    norm, a = np.linalg.norm(xi), penalty.a
    if penalty.name == "lasso":
        return soft(level)
    if norm > a * level:
        return xi
    if penalty.name == "mcp":
        return soft(level) / (1 - 1 / a)
    return soft(level) if norm <= 2 * level else soft(a * level / (a - 1)) / (1 - 1 / (a - 1))


class Literal:
    def __init__(self, grid, penalties):
        p, n, t = self.shape = grid.x.shape
        self.penalties = penalties
        self.graph = [np.kron(differences(n), np.eye(t)), np.kron(np.eye(n), differences(t))]
        self.d = [np.kron(g, np.eye(p)) for g in self.graph]
        x = linalg.block_diag(*grid.x.reshape(p, -1).T)
        others = [grid.z.reshape(len(grid.z), n * t).T]
        others += [np.kron(np.eye(n), np.ones((t, 1)))] * grid.row_effects
        others += [np.kron(np.ones((n, 1)), np.eye(t))] * grid.col_effects
        w = np.hstack(others) * grid.observed.reshape(-1, 1)
        annihilator = np.eye(n * t) - w @ np.linalg.pinv(w)
        self.xx, self.xy = x.T @ annihilator @ x, x.T @ annihilator @ grid.y.ravel()
        self.laplacian = sum(d.T @ d for d in self.d)
        self.b = np.linalg.solve(self.xx + 0.001 * self.laplacian, self.xy)
        self.duals = [np.zeros(len(d)) for d in self.d]

    def thresholded(self, side, level):
        xi = (self.d[side] @ self.b + self.duals[side]).reshape(-1, self.shape[0])
        return np.reshape([threshold(v, level, self.penalties[side]) for v in xi], xi.shape)

    def step(self, *levels):
        right = self.xy.copy()
        for side, level in enumerate(levels):
            rho = self.thresholded(side, level).ravel()
            self.duals[side] += self.d[side] @ self.b - rho
            right += self.d[side].T @ (rho - self.duals[side])
        self.b = np.linalg.solve(self.xx + self.laplacian, right)

    def components(self, *levels):
        fused = np.vstack(
            [self.graph[s][~self.thresholded(s, v).any(axis=1)] for s, v in enumerate(levels)]
        )
        return connected_components(fused.T @ fused != 0)[1]

    @property
    def beta(self):
        return self.b.reshape(*self.shape[1:], -1).transpose(2, 0, 1)


def assert_same_iterates(grid, penalties, levels=((0.2, 0.35), (0.6, 0.35)), steps=15):
    ours, literal = Chain(Problem(grid, penalties)), Literal(grid, penalties)
    np.testing.assert_allclose(ours.beta, literal.beta, atol=1e-9, rtol=0)
    for lam, gamma in levels:
        for _ in range(steps):
            assert ours.run(lam, gamma, tol=0.0, maxiter=1) == (1, False)
            literal.step(lam, gamma)
            np.testing.assert_allclose(ours.beta, literal.beta, atol=1e-9, rtol=0)
        found, expected = ours.components(lam, gamma).ravel(), literal.components(lam, gamma)
        assert ((found[:, None] == found) == (expected[:, None] == expected)).all()


@pytest.mark.parametrize("shape", [(7, 4), (4, 7)])
@pytest.mark.parametrize("penalties", [(SCAD, SCAD), (MCP, MCP), (LASSO, LASSO), (MCP, LASSO)])
def test_each_iterate_matches_the_literal_solver(shape, penalties):
    assert_same_iterates(random_grid(*shape, 2), penalties)


@pytest.mark.parametrize("shape", [(1, 9, 2), (9, 1, 2), (5, 5, 1)])
def test_odd_shapes(shape):
    assert_same_iterates(random_grid(*shape), (SCAD, MCP))


def test_a_grid_of_several_tiles():
    assert_same_iterates(random_grid(23, 13, 1), (SCAD, SCAD), steps=3)


@pytest.mark.parametrize("shape", [(6, 5, 5), *((19, 3, n_terms) for n_terms in range(1, 7))])
def test_any_number_of_terms(shape, monkeypatch):
    if shape[2] > 2:  # only the sweep has the number compiled in, so the loop around it need not be
        monkeypatch.setattr(admm, "_iterate", getattr(admm._iterate, "py_func", admm._iterate))
    assert_same_iterates(random_grid(*shape), (SCAD, MCP), steps=15 if shape[0] == 6 else 5)


@pytest.mark.parametrize("shape", [(7, 5), (5, 7)])
@pytest.mark.parametrize("effects", [(False, False), (True, False), (False, True), (True, True)])
def test_gaps_common_terms_and_effects_are_solved_jointly(shape, effects):
    assert_same_iterates(random_grid(*shape, 2, gaps=0.15, q=2, effects=effects), (SCAD, SCAD))


def test_a_zero_level_leaves_that_direction_free():
    assert_same_iterates(random_grid(6, 4, 2), (SCAD, LASSO), levels=[(0.4, 0.0), (0.0, 0.4)])


def test_mcp_with_a_huge_concavity_is_the_lasso():
    grid, flat = random_grid(6, 5, 2), Penalty("mcp", 1e12)
    chains = [Chain(Problem(grid, (penalty, penalty))) for penalty in (flat, LASSO)]
    for chain in chains:
        chain.run(0.1, 0.2, tol=0.0, maxiter=40)
    np.testing.assert_allclose(chains[0].beta, chains[1].beta, atol=1e-9)
