from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest

import bigcore
import bigcore.formula.api as bcf
from bigcore.core.options import SearchOptions
from bigcore.inference.record import Search
from bigcore.search.evidence import Account, Evidence
from bigcore.search.selection import Selection
from bigcore.simulation import dgp1, from_partition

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
def judged(model, data):
    """A searched result that holds the given evidence, so that each verdict can be worded."""

    def build(verdict, margin, features=(), *, n_blocks=2, asked=None, three=None, **rest):
        options = SearchOptions(n_blocks=asked, **rest.pop("options", {}))
        parts = {"background": 0.0, "coefficients": 0.0, "partition": 0.0}
        accounts = (
            Account("1 block, noise only", 1, 400.0, features=(), **parts),
            Account("1 block, with background", 1, 100.0 + margin, features=features, **parts),
            Account("2 blocks, noise only", 2, 100.0, features=(), **parts),
        )
        if three is not None:  # by how much three blocks beat the rival
            accounts += (Account("3 blocks", 3, 100.0 + margin - three, features=(), **parts),)
        found = {"outliers": np.array([], int), "outlier_sizes": np.array([]), "persistence": 0.0}
        evidence = Evidence(
            verdict=verdict,
            accounts=accounts,
            reported=n_blocks,
            blocks=2,
            rival=1,
            continuous=bool(features),
            doubtful=np.array([0.01, 0.042][:n_blocks]),
            **(found | rest),
        )
        labels = model.fit_blocks("block").labels.to_numpy() - 1
        selection = Selection(labels * (n_blocks - 1), margin, (), None, evidence)
        search = Search(options, selection)
        return bigcore.BIGCOREResults(
            model, replace(model.fit_blocks("block")._record, source=search)
        )

    return build
