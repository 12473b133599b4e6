import matplotlib
import numpy as np
import pandas as pd
import pytest

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation import dgp1, from_partition
from bigcore.simulation.backgrounds import background

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data():
    return dgp1(12, 8, sigma2=0.25, seed=0)


@pytest.fixture(scope="session")
def model(data):
    return bcf.bigcore("y ~ x", data, entity="entity", time="time")


@pytest.fixture(scope="session")
def paper(model):
    return model.fit(method="paper", lambdas=[0.1, 0.5, 1, 4], gammas=[0.1, 0.7, 4])


@pytest.fixture(scope="session")
def known():
    """Fits data drawn on a given entity x period table of labels, with that table as known."""

    def fit(blocks, names=("Intercept", "x"), response="y", **options):
        count = pd.DataFrame(blocks).stack().nunique()
        coefficients = np.arange(count * len(names)).reshape(count, -1)
        data = from_partition(blocks, coefficients, loading=0, seed=0)
        exog = pd.concat([data["y"] * 0 + 1, data.filter(regex="^x")], axis=1)
        model = bigcore.BIGCORE(
            data["y"].rename(response),
            exog.set_axis(list(names), axis=1),
            entity=data["entity"],
            time=data["time"],
            **options,
        )
        return model.fit_blocks(data["block"])

    return fit


@pytest.fixture(scope="session")
def approximate():
    """Entities' levels differ by degrees, and their errors persist."""
    data = background("entity levels", np.random.default_rng(0), shape=(40, 12))
    return bcf.bigcore("y ~ x", data, entity="entity", time="time").fit(approximate=True)
