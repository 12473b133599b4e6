"""The default search finds the blocks under each option, in panels that need that option."""

import numpy as np
import pandas as pd
import pytest

from tests.inference.panels import model

N, T = 40, 30
FIRM, YEAR = np.divmod(np.arange(N * T), T)
SHAPES = {
    "none": np.zeros(N * T, dtype=bool),
    "group": FIRM < 15,
    "break": YEAR >= 18,
    "episode": (FIRM < 15) & (YEAR >= 8) & (YEAR < 22),
}


def weights(rng, x, e):
    pop = np.exp(rng.uniform(-4, 2, N * T))
    return {"x": x, "rest": e / np.sqrt(pop), "pop": pop}, {"weights": "pop"}


def absorb(rng, x, e):
    shock = rng.normal(size=(4, T))[FIRM % 4, YEAR]
    columns = {"x": x + shock, "rest": 5 * shock + e, "sector": FIRM % 4}
    return columns, {"absorb": "sector:year", "entity_effects": True}


def trends(rng, x, e):
    drift = rng.normal(size=N)[FIRM] * (YEAR / 10 - 1)
    return {"x": x + drift, "rest": 5 * drift + e}, {"entity_trends": True}


def factors(rng, x, e):
    factor, (a, b) = rng.normal(size=T)[YEAR], rng.normal(1, 1, (2, N))[:, FIRM]
    return {"x": x + a * factor, "rest": 2 * b * factor + e}, {"factors": "cce"}


def instruments(rng, x, e):
    """The endogeneity changes sign between odd and even firms, which least squares would split."""
    v = np.where(FIRM % 2, 1, -1) * 1.6 * e + 0.3 * rng.normal(size=N * T)
    return {"x": x + v, "q": x, "rest": e}, {"formula": "y ~ [x ~ q]", "entity_effects": True}


def far_origin(rng, x, e):
    shock = rng.normal(size=N)[FIRM] + rng.normal(size=T)[YEAR]
    columns = {"x": x, "rest": 3 * shock + e}
    return columns, {"formula": "y ~ I(x + 100)", "entity_effects": True, "time_effects": True}


def fit(columns, gaps, formula="y ~ x", **options):
    data = pd.DataFrame({"firm": FIRM, "year": YEAR, **columns})
    return model(data.sample(frac=1 - gaps, random_state=0), formula, **options).fit()


def assert_found(res, second):
    assert (res.verdict, res.n_blocks) == (("distinct", 2) if second.any() else ("none", 1))
    assert np.mean((res.labels == 2) == second[res.labels.index]) >= 0.98


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("case", [weights, absorb, trends, factors, instruments, far_origin])
def test_blocks_are_recovered(case, shape):
    rng, second = np.random.default_rng(0), SHAPES[shape]
    columns, options = case(rng, rng.normal(size=N * T), 0.5 * rng.normal(size=N * T))
    y = (1 + 2 * second) * columns["x"] + columns["rest"]
    res = fit(columns | {"y": y}, 0.0 if case is factors else 0.1, **options)
    assert_found(res, second)
    assert np.abs(res.params.filter(like="x") - [1, 3][: res.n_blocks]).max() < 0.15


def test_a_staggered_shift_is_found_with_no_regressor():
    rng, second = np.random.default_rng(0), (FIRM < 15) & (YEAR >= 8 + FIRM)
    effects = rng.normal(size=N)[FIRM] + rng.normal(size=T)[YEAR]
    y = 5 * second + 3 * effects + rng.normal(size=N * T)
    res = fit({"y": y}, 0.1, "y ~ 1", entity_effects=True, time_effects=True)
    assert_found(res, second)
    assert res.block_levels["estimate"].item() == pytest.approx(5, abs=0.4)


def test_groups_that_differ_in_persistence_are_found():
    rng, second = np.random.default_rng(0), SHAPES["group"]
    x, y = rng.normal(size=(2, N, T + 50))
    for period in range(1, T + 50):
        y[:, period] += np.where(np.arange(N) < 15, 0.8, 0.1) * y[:, period - 1] + 2 * x[:, period]
    columns = {"y": y[:, 50:].ravel(), "x": x[:, 50:].ravel()}
    assert_found(fit(columns, 0.0, "y ~ lag(y) + x", entity_effects=True), second)
