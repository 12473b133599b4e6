import numpy as np
import pytest

import bigcore.formula.api as bcf
from bigcore.simulation import score, ssp_dynamic, ssp_endogenous, ssp_static


def remainder(data):
    """The entity effect and the error, as an entities x periods array."""
    terms = [name.removeprefix("beta_") for name in data.filter(like="beta_")]
    values = data["y"] - sum(data[term] * data[f"beta_{term}"] for term in terms)
    return values.to_numpy().reshape(data["entity"].nunique(), -1)


@pytest.mark.parametrize(
    ("design", "coefficients"),
    [
        (ssp_static, [(0.4, 1.6), (1, 1), (1.6, 0.4)]),
        (ssp_dynamic, [(0.4, 1.6, 1.6), (0.6, 1, 1), (0.8, 0.4, 0.4)]),
        (ssp_endogenous, [(0.2, 1.8), (1, 1), (1.8, 0.2)]),
    ],
)
def test_groups_and_errors(design, coefficients):
    data = design(1000, 20, seed=0)
    sizes = data.groupby(list(data.filter(like="beta_")))["entity"].nunique()
    assert sizes.to_dict() == dict(zip(coefficients, [300, 300, 400], strict=True))
    assert remainder(data).var(axis=1, ddof=1).mean() == pytest.approx(1, abs=0.04)
    assert data.equals(design(1000, 20, seed=0))


def test_static_regressors_load_on_the_effect():
    data = ssp_static(4000, 5, seed=1)
    found = np.cov([remainder(data).ravel(), data["x1"], data["x2"]])
    np.testing.assert_allclose(
        found, [[2, 0.2, 0.2], [0.2, 1.04, 0.04], [0.2, 0.04, 1.04]], atol=0.07
    )


def test_the_dynamic_design_starts_stationary():
    data = ssp_dynamic(6000, 3, seed=2)
    assert data.groupby("entity")["y"].shift().dropna().equals(data["y_lag"][data["time"] > 1])
    first = data.query("time == 1 and block == 3")["y_lag"]
    assert first.var() == pytest.approx(1 + (1 + 2 * 0.4**2) / (1 - 0.8**2), rel=0.1)


def test_only_x1_is_endogenous():
    data = ssp_endogenous(100, 400, seed=3)
    error = remainder(data) - remainder(data).mean(axis=1, keepdims=True)
    found = np.cov([error.ravel(), *data[["x1", "x2", "z1", "z2"]].to_numpy().T])
    np.testing.assert_allclose(found[0, 1:], [0.15, 0, 0, 0], atol=0.02)
    np.testing.assert_allclose(found[1, 3:], 0.5, atol=0.02)


def test_a_fit_with_entity_effects_is_scored():
    data = ssp_static(50, 40, seed=4)
    model = bcf.bigcore(data=data, entity="entity", time="time", **data.attrs["model"])
    scores = score(model.fit_blocks("block"), data)
    assert scores["eri"] == 1 and scores["rmse"] < 0.08
