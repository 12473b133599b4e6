import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bigcore.simulation import dgp1, dgp2, from_partition


def errors_of(data):
    return data["y"] - data["beta_Intercept"] - data["beta_x"] * data["x"]


def test_dgp1_has_the_papers_blocks():
    data = dgp1(40, 40, seed=0)
    entity, time = data["entity"], data["time"]
    second = entity.between(11, 20) & time.between(20, 29)
    second |= entity.between(21, 30) & time.between(10, 34)
    assert (data["block"] == 1 + second).all()
    assert (data["beta_Intercept"] == np.where(second, 2, -2)).all()
    assert (data["beta_x"] == np.where(second, 5, 3)).all()


@pytest.mark.parametrize("size", [(20, 20), (20, 40), (60, 40), (60, 60), (200, 20)])
def test_dgp1_keeps_its_proportions(size):
    assert (dgp1(*size, seed=0)["block"] == 2).mean() == pytest.approx(350 / 1600, abs=0.01)


def test_dgp2_has_three_random_groups():
    data = dgp2(40, 6, seed=0)
    groups = data.groupby(["beta_Intercept", "beta_x"])["entity"].nunique()
    assert groups.to_dict() == {(-2, 3): 12, (2, 6): 12, (6, -1): 16}
    assert not data["block"].equals(dgp2(40, 6, seed=1)["block"])
    pd.testing.assert_frame_equal(data, dgp2(40, 6, seed=0))


@pytest.mark.parametrize("dgp", [dgp1, dgp2])
@pytest.mark.parametrize("law", [{"sigma2": 0.5}, {}, {"tau": 1}, {"tau": 2}])
def test_the_papers_error_laws(dgp, law):
    data = dgp(200, 100, seed=1, **law)
    variance = law.get("sigma2", 1)
    if "tau" in law:
        variance = law["tau"] ** 2 * (0.05 + 0.05 * data["x"] ** 2)
    shocks = errors_of(data) / np.sqrt(variance)
    noise = data["x"] - 1 - 0.5 * data["beta_Intercept"]
    assert stats.kstest(shocks, "norm").pvalue > 0.001
    assert stats.kstest(noise, "norm").pvalue > 0.001
    assert abs(np.corrcoef(shocks, noise)[0, 1]) < 0.03


@pytest.mark.parametrize(
    ("errors", "law"), [("t3", stats.t(3, scale=3**-0.5)), ("skewed", stats.expon(loc=-1))]
)
def test_other_error_laws(errors, law):
    assert stats.kstest(errors_of(dgp1(200, 50, errors=errors, seed=2)), law.cdf).pvalue > 0.001


def test_ar1_errors_are_stationary():
    errors = errors_of(dgp2(20000, 4, rho=0.7, sigma2=2, seed=3)).to_numpy().reshape(-1, 4)
    lags = abs(np.arange(4) - np.arange(4)[:, None])
    np.testing.assert_allclose(np.cov(errors.T), 2 * 0.7**lags, atol=0.08)


def test_a_drawn_partition_keeps_its_labels_and_gaps():
    blocks = pd.DataFrame([["b", "a"], [None, "b"]], index=["FR", "DE"], columns=[1990, 1995])
    data = from_partition(blocks, [[1, 2, 3], [4, 5, 6]], sigma2=0, seed=0)
    cells = [["FR", 1990, "b"], ["FR", 1995, "a"], ["DE", 1995, "b"]]
    assert data[["entity", "time", "block"]].to_numpy().tolist() == cells
    assert data["beta_x2"].tolist() == [6, 3, 6]
    np.testing.assert_allclose(data["y"], data.eval("beta_Intercept + beta_x1*x1 + beta_x2*x2"))


def test_correlated_regressors_and_no_regressors():
    data = from_partition(np.ones((200, 100)), [[0, 1, 1]], correlation=0.6, seed=0)
    np.testing.assert_allclose(data[["x1", "x2"]].cov(), [[1, 0.6], [0.6, 1]], atol=0.04)
    assert from_partition([[1, 2]], [[3], [7]], sigma2=0)["y"].tolist() == [3, 7]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dgp1(2, 40), "n_entities must be a whole number of at least 4"),
        (lambda: dgp1(sigma2=1, tau=1), "not both"),
        (lambda: dgp1(errors="ar1"), "rho="),
        (lambda: dgp2(rho=1), "rho must be"),
        (lambda: dgp2(sigma2=-1), "sigma2 must be"),
        (lambda: from_partition([1, 2], [[0], [1]]), "entities x periods"),
        (lambda: from_partition([[1, 2]], [[0, 1]]), "each of the 2 labels"),
        (lambda: from_partition([[1, 2]], [0, 1]), "each of the 2 labels"),
        (lambda: from_partition([[1, 2]], [[0], [1]], tau=1), "Add a slope"),
    ],
)
def test_bad_designs_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
