"""Each solver for the effects against dummies, and the memory that a large panel takes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from bigcore.core import reduced
from bigcore.core.absorbed import Absorbed
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample
from tests.estimate.dense import dummies
from tests.inference.panels import model


def rolling(rng, third):
    """Entities that are each seen for a few periods, in two eras that no entity links."""
    entity = np.repeat(np.arange(120), 6)
    time = entity // 2 + 20 * (entity >= 60) + np.tile(np.arange(6), 120)
    time = np.unique(time, return_inverse=True)[1]
    groups = (rng.permutation(np.arange(720) % 9),) if third else ()
    absorbed = Absorbed(True, True, groups=groups, group_names=("g",) * third)
    y, none, weights = rng.normal(size=720), np.empty((720, 0)), rng.lognormal(size=720)
    return Sample(y, none, none, entity, time, 120, time.max() + 1, absorbed, weights)


@pytest.mark.parametrize(
    ("solver", "limits", "third"),
    [
        ("Dense", {}, False),
        ("Dense", {}, True),
        ("Dense", {"_SLICE": 7, "_PIVOTED": 20}, True),
        ("Banded", {"_SMALL": 0}, False),
        ("Iterative", {"_SMALL": 0, "_PRODUCTS": 0, "_DIRECT": 0}, False),
        ("Iterative", {"_SMALL": 0, "_DIRECT": 0}, True),
    ],
)
def test_every_solver_gives_the_projection_on_dummies(solver, limits, third, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(reduced, name, value)
    sample = rolling(np.random.default_rng(0), third)
    effects, root = Effects(sample), np.sqrt(sample.weights)
    sets = (sample.entity, sample.time, *sample.absorbed.groups)
    basis = linalg.orth(np.hstack([dummies(codes) for codes in sets]) * root[:, None])
    assert type(effects._reduced).__name__ == solver
    assert effects.rank == basis.shape[1]
    expected = sample.y - basis @ (basis.T @ (root * sample.y)) / root
    assert_allclose(effects.remove(sample.y), expected, atol=1e-9)
    assert_allclose(effects.leverage(), (basis**2).sum(axis=1), atol=1e-9)


def test_a_million_rows_with_2000_absorbed_levels_need_no_dummies():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(1_000_000), 20)
    sector, x, second = firm % 100, rng.normal(size=len(firm)), (firm % 3 == 0) & (year >= 10)
    shock = rng.normal(size=(100, 20))[sector, year] + rng.normal(size=50_000)[firm]
    x += shock
    y = np.where(second, 2, 1) * x + 3 * shock + rng.normal(size=len(firm))
    data = pd.DataFrame({"firm": firm, "year": year, "sector": sector, "x": x, "y": y})
    tracemalloc.start()
    try:
        fitted = model(data, "y ~ x", entity_effects=True, absorb="sector:year")
        res = fitted.fit_blocks(second, cov_type="cluster")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 600e6  # the 2,000 dummies alone would take 16 GB
    assert res.df_resid == 1_000_000 - 2 - (50_000 + 2000 - 100)
    assert_allclose(res.params, [1, 2], atol=0.01)
