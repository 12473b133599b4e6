"""The sampler against dense formulas, summed over every labelling of a tiny panel."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import linalg, special, stats

from bigcore.core.absorbed import Absorbed
from bigcore.core.sample import Sample
from bigcore.latent.law import BLOCK_SD, FIXED_SD, MEAN_SD, Law, Noise, Shock
from bigcore.latent.rows import prepare
from bigcore.uncertainty.posterior import effects, prior, summaries
from bigcore.uncertainty.posterior.chain import Sampler
from bigcore.uncertainty.posterior.equation import Equation

LEAST, SWEEPS = 2, 4000


def tiny(n_entities, n_periods, absorbed, gap=None):
    rng = np.random.default_rng(3)
    kept = np.array([cell for cell in range(n_entities * n_periods) if cell != gap])
    entity, time = np.divmod(kept, n_periods)
    x = rng.normal(size=(len(kept), 1))
    y = x[:, 0] * (entity + time > 2) * 2 + 0.5 * rng.normal(size=len(kept))
    x = x if absorbed else np.column_stack([np.ones(len(kept)), x])
    sample = Sample(y, x, np.empty((len(y), 0)), entity, time, n_entities, n_periods, absorbed)
    return prepare(sample, True)


def log_likelihood(rows, law, labels, n_blocks):
    """y is normal, with everything but the labels in its covariance."""
    same, lags = rows.entity[:, None] == rows.entity, np.abs(rows.time[:, None] - rows.time)
    first, second = law.pacf
    acf = [1.0, first]
    while len(acf) < rows.n_periods:
        acf.append(first * (1 - second) * acf[-1] + second * acf[-2])
    errors = law.noise.variance / (1 - first**2) / (1 - second**2) * np.array(acf)[lags]
    own = FIXED_SD * rows.fixed
    if law.loadings is not None:
        own = np.hstack([own, rows.spread[0] @ law.loadings])
    cov = same * (errors + own @ own.T) + rows.time_effects * MEAN_SD**2 * (lags == 0)
    for shock in law.shocks:
        cov += shock.variance / (1 - shock.rho**2) * shock.rho**lags
    cov += rows.x @ rows.x.T * (MEAN_SD**2 + BLOCK_SD**2 * (labels[:, None] == labels))
    root = linalg.cholesky(cov, lower=True)
    white = linalg.solve_triangular(root, rows.y, lower=True)
    return -0.5 * white @ white - np.log(np.diag(root)).sum()


def path_chance(path, n_blocks):
    n, k = len(path) - 1, np.count_nonzero(np.diff(path))
    chances = [0.9 / (j + 1) / (j + 2) + 0.1 / (n - j + 1) / (n - j + 2) for j in range(n + 1)]
    return chances[k] / sum(chances) / math.comb(n, k) / n_blocks / (n_blocks - 1) ** k


def dirichlet(counts, weight=0.5):
    """The chance of one sequence with these counts."""
    counts = np.asarray(counts)
    ways = special.poch(weight, counts).prod()
    return ways / special.poch(weight * len(counts), counts.sum())


def grid_chance(grid, n_blocks, form):
    """The prior probability of an entity x period table, up to a constant."""
    switches = np.count_nonzero(np.diff(grid), axis=1)
    if form == "groups":
        return 0 if switches.any() else dirichlet(np.bincount(grid[:, 0], minlength=n_blocks))
    if form in ("cohorts", "breaks"):
        if (grid != grid[0]).any() or (form == "breaks" and switches[0] != n_blocks - 1):
            return 0
        return path_chance(grid[0], n_blocks)
    if form == "chains":
        counts = np.zeros((n_blocks + 1, n_blocks))
        for path in grid:
            np.add.at(counts, ([n_blocks, *path[:-1]], path), 1)
        return math.prod(dirichlet(row) for row in counts)
    total = 0.0
    for k in range(1, len(grid) + 1):
        for classes in itertools.product(range(k), repeat=len(grid)):
            paths = set(zip(classes, map(tuple, grid), strict=True))
            if len(paths) == len(set(classes)):
                chance = math.prod(path_chance(path, n_blocks) for _, path in paths)
                total += chance * dirichlet(np.bincount(classes, minlength=k)) / k / (k + 1)
    return total


def canonical(labels):
    first = {}
    return tuple(first.setdefault(label, len(first)) for label in labels.tolist())


def enumerated(rows, law, offset, n_blocks, form):
    chances = Counter()
    shape = (rows.n_entities, rows.n_periods)
    free = {"groups": (shape[0], 1), "cohorts": (1, shape[1]), "breaks": (1, shape[1])}
    free = free.get(form, shape)
    for values in itertools.product(range(n_blocks), repeat=math.prod(free)):
        grid = np.broadcast_to(np.reshape(values, free), shape)
        labels = grid[rows.entity, rows.time]
        if np.bincount(labels, minlength=n_blocks).min() >= LEAST:
            fit = log_likelihood(rows, law, labels, n_blocks)
            fit -= offset[np.arange(rows.nobs), labels].sum()
            chances[canonical(labels)] += grid_chance(grid, n_blocks, form) * math.exp(fit)
    return {key: value / chances.total() for key, value in chances.items() if value}


def sampled(rows, law, offset, form, labels, sweeps):
    structure = "blocks" if form == "chains" else form
    rules, state = prior.start(rows, np.array(labels), structure, LEAST)
    if form == "chains":
        paths, entities = state.paths[state.classes], np.arange(rows.n_entities)
        state = state._replace(classes=entities, members=np.ones_like(entities), paths=paths)
        rules = rules._replace(markov=True, regroup=False, switches=np.zeros(rows.n_periods))
    assert rules.markov == (form == "chains")
    chain, counts = (
        Sampler(rows, law, offset, rules, state, np.random.default_rng(0), None),
        Counter(),
    )
    for _ in range(sweeps):
        chain.sweep()
        counts[canonical(chain.state.labels)] += 1 / sweeps
    return counts


NOISE = Noise(0.8)
CASES = {
    "noise": ((3, 3, Absorbed()), Law(noise=NOISE), 2, "blocks"),
    "effects and a gap": ((3, 3, Absorbed(True, True), 4), Law((0.5, 0), NOISE), 2, "blocks"),
    "three blocks": ((2, 4, Absorbed()), Law((0.4, 0.3), Noise(3.0)), 3, "blocks"),
    "chains": ((2, 4, Absorbed(True)), Law((0.4, 0.3), NOISE), 2, "chains"),
    "groups": ((6, 2, Absorbed()), Law(noise=NOISE, loadings=np.eye(3) / 3), 2, "groups"),
    "cohorts": (
        (2, 6, Absorbed()),
        Law((0, 0), NOISE, shocks=(Shock(None, 0.3, 0.5),)),
        2,
        "cohorts",
    ),
    "breaks": ((2, 7, Absorbed(True, True)), Law((0.6, 0), NOISE), 3, "breaks"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_chain_visits_each_partition_as_often_as_it_should(case):
    shape, law, n_blocks, form = CASES[case]
    rows = tiny(*shape)
    offset = np.zeros((rows.nobs, n_blocks))
    if case in ("noise", "cohorts"):  # with a price for the regressor
        offset[:, 1] = 0.5 * rows.x[:, 1]
    exact = enumerated(rows, law, offset, n_blocks, form)
    start = max(exact, key=exact.get)
    assert exact[start] < 0.7
    found = sampled(rows, law, offset, form, start, SWEEPS)
    assert set(found) <= set(exact)
    distance = sum(abs(found[key] - chance) for key, chance in exact.items()) / 2
    # The distance that a tenth as many independent draws would leave.
    allowed = sum(math.sqrt(10 * p * (1 - p) / SWEEPS) for p in exact.values()) * 0.4
    assert distance < allowed + 0.01


@pytest.mark.parametrize("most_dense", [0, 1000], ids=["banded", "dense"])
@pytest.mark.parametrize("absorbed", [Absorbed(True, True), Absorbed(False, True), Absorbed(True)])
def test_either_factor_gives_the_marginal_likelihood_and_the_effects_draws(
    absorbed, most_dense, monkeypatch
):
    monkeypatch.setattr(effects, "MOST_DENSE", most_dense)
    rows = tiny(3, 12, absorbed, 4)
    law = Law((0.5, 0), NOISE, shocks=(Shock(None, 0.3, 0.5),))
    equation, labels = Equation(rows, law, 2), [rows.entity % 2, (rows.time > 4) * 1]
    assert isinstance(equation._root, effects.DenseRoot) == bool(most_dense)
    found = [equation.solve(one).log_marginal for one in labels]
    expected = [log_likelihood(rows, law, one, 2) for one in labels]
    assert found[0] - found[1] == pytest.approx(expected[0] - expected[1], abs=1e-4)
    identity = np.eye(equation.n_effects)
    coloured = np.array([equation._root.colour(unit) for unit in identity])
    np.testing.assert_allclose(coloured, equation._root.whiten(identity), atol=1e-7)


def test_the_laws_values_follow_their_posterior():
    """The errors' persistence and variance, against a grid with flat and 1 / variance priors."""
    rows = tiny(5, 8, Absorbed(True))
    labels = np.zeros(rows.nobs, np.int64)
    rhos, variances = np.linspace(-0.98, 0.98, 50), np.geomspace(0.2, 6, 40)
    fits = [
        [log_likelihood(rows, Law((rho, 0), Noise(v)), labels, 1) for v in variances]
        for rho in rhos
    ]
    chances = special.softmax(fits)
    rules, state = prior.start(rows, labels, "blocks", LEAST)
    offset = np.zeros((rows.nobs, 1))
    chain = Sampler(rows, Law((0.3, 0), NOISE), offset, rules, state, np.random.default_rng(0), 1)
    drawn = []
    for _ in range(SWEEPS):
        chain.sweep()
        drawn.append((chain.equation.law.pacf[0], chain.equation.law.noise.variance))
    exact = chances.sum(axis=1) @ rhos, chances.sum(axis=0) @ variances
    np.testing.assert_allclose(np.mean(drawn, axis=0), exact, atol=0.04)


def test_mixture_quantiles_invert_the_distribution_function():
    means, variances = np.array([[0.0], [3.0], [3.5]]), np.array([[1.0], [0.25], [4.0]])
    for level in (0.025, 0.5, 0.975):
        found = summaries.mixture_quantile(means, variances, level)
        assert stats.norm.cdf(found, means, np.sqrt(variances)).mean() == pytest.approx(level)


def test_the_checks_know_an_autoregression_and_a_stray_chain():
    draws = np.random.default_rng(0).normal(size=(4, 5000, 3))
    for t in range(1, 5000):
        draws[:, t, 0] += 0.8 * draws[:, t - 1, 0]
    draws[0, :, 1] += 2
    draws[:, :, 2] = 7
    rhat, ess = summaries.convergence(draws)
    assert ess[0] == pytest.approx(20_000 * 0.2 / 1.8, rel=0.15)
    assert rhat[0] < 1.01 and rhat[1] > 1.2 and rhat[2] == 1
