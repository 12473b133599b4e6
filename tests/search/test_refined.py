"""The default method finds what is there, and nothing else."""

import numpy as np
import pytest

from bigcore.simulation import dgp1, dgp2
from tests.search.panels import drawn, eri, model

DESIGNS = {
    "blocks": lambda: dgp1(20, 20, tau=2, seed=1),
    "groups": lambda: dgp2(20, 20, seed=1),
    "common break": lambda: drawn(lambda i, t: t >= 8, coefficients=[[0, 1], [1, 2]]),
    "alternating": lambda: drawn(lambda i, t: (i >= 15) & (t % 2 == 0)),
    "intercept only": lambda: drawn(lambda i, t: (i < 12) & (t >= 6), coefficients=[[0], [3]]),
    "regrouping": lambda: drawn(lambda i, t: (i >> (t // 4)) % 2, sigma2=0.25),
    "persistent errors": lambda: dgp1(30, 20, rho=0.7, seed=1),
    "gaps": lambda: dgp1(30, 30, seed=1).sample(frac=0.8, random_state=0),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_it_recovers_the_partition(design):
    data = DESIGNS[design]()
    res = model(data, "y ~ x" if "x" in data else "y ~ 1").fit()
    assert res.n_blocks == data["block"].nunique()
    assert eri(res, data) > 0.995


def test_each_entity_may_have_its_own_break():
    data = drawn(lambda i, t: t >= 2 + (7 * i) % 12)
    assert eri(model(data).fit(), data) > 0.96


def test_labels_at_random_are_still_told_apart():
    labels = np.random.default_rng(0).integers(2, size=(30, 16))
    data = drawn(lambda i, t: labels, sigma2=0.25)
    assert eri(model(data).fit(), data) > 0.9


@pytest.mark.parametrize("effects", [(True, False), (False, True), (True, True)])
def test_effects_and_common_terms_are_estimated_with_the_blocks(effects):
    data, rng = dgp1(28, 24, seed=2), np.random.default_rng(2)
    shift = effects[0] * rng.normal(0, 3, 29)[data.entity] + effects[1] * np.sin(data.time)
    data["x"] += 0.3 * shift
    data["z"] = data["block"] + rng.normal(size=len(data))
    data["y"] = shift + data.beta_x * data.x + 0.5 * data.z + rng.normal(size=len(data))
    res = model(data, common="z", entity_effects=effects[0], time_effects=effects[1]).fit()
    assert eri(res, data) > 0.99
    assert res.params["z"] == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    "law", [{}, {"errors": "t3"}, {"errors": "skewed"}, {"tau": 2}, {"rho": 0.7}], ids=str
)
@pytest.mark.parametrize("effects", [False, True])
def test_noise_alone_makes_no_block(law, effects):
    for seed in range(3):
        data = drawn(lambda i, t: 0, 40, 9, [[0, 1]], seed, **law)
        assert model(data, entity_effects=effects).fit().n_blocks == 1


@pytest.mark.parametrize("coarsen", [lambda y: y > 1, np.round, lambda y: y.clip(lower=0)])
def test_a_coarse_response_is_not_sorted_into_blocks(coarsen):
    data = drawn(lambda i, t: 0, 60, 4, [[0, 0.5]])
    assert model(data.assign(y=coarsen(data.y).astype(float))).fit().n_blocks == 1


def test_blocks_without_noise_are_found_exactly():
    data = dgp1(12, 12, seed=3)
    data["y"] = data.beta_Intercept + data.beta_x * data.x
    res = model(data).fit()
    np.testing.assert_allclose(res.block_params, [[-2, 3], [2, 5]], atol=1e-9)


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize("slope", [0.0, 2.5])
def test_an_exact_fit_is_one_block(method, slope):
    data = dgp1(8, 8, seed=4)
    res = model(data.assign(y=7 + slope * data.x)).fit(method=method)
    assert res.n_blocks == 1
    assert np.isfinite([res.lambda_, res.gamma_, res.modified_bic]).all()
    np.testing.assert_allclose(res.penalized.params, [7, slope], atol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_order_names_units_and_origins_leave_the_partition_alone(seed):
    # The blocks are faint, so that many cells are close calls.
    rng = np.random.default_rng(seed)
    data = drawn(
        lambda i, t: (i < 9) & (t > 3),
        24,
        10,
        [[0, 1, 0], [1, 1.7, 0.5]],
        seed,
        rho=0.5 * (seed % 2),
        correlation=0.5,
    ).sample(frac=0.95, random_state=seed)
    changed = data.sample(frac=1, random_state=seed + 1)
    changed["entity"] = rng.permutation(25)[changed["entity"]]
    for name in ("y", "x1", "x2"):
        scale = rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6)
        changed[name] = (changed[name] + rng.uniform(-1e3, 1e3)) * scale
    before, after = (model(d, "y ~ x1 + x2").fit(n_blocks=2 + seed % 2) for d in (data, changed))
    assert after.labels.sort_index().equals(before.labels.sort_index())


def test_the_penalized_fit_is_in_the_users_units():
    data = dgp1(20, 20, sigma2=0.01, seed=5).assign(x=lambda d: 100 * d.x + 50)
    res = model(data).fit()
    assert res.modified_bic == pytest.approx(res.path["criterion"].min(), abs=1e-6)
    np.testing.assert_allclose(res.penalized.block_params["x"], [0.03, 0.05], rtol=0.05)


def test_persistent_residuals_are_noted():
    notes = [" ".join(model(dgp2(20, 20, rho=rho, seed=6)).fit().notes) for rho in (0, 0.7)]
    assert ["Cluster by entity" in text for text in notes] == [False, True]
