"""Memory follows the rows, not the entity x period grid."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bigcore
import bigcore.formula.api as bcf


def peak(n_periods, formula, options, path):
    """The most bytes in use from frame to file and back, for 4,000 entities seen five times."""
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(20_000), 5)
    year += rng.integers(n_periods - 4, size=4_000)[firm]
    y, x, v = rng.normal(size=(3, 20_000))
    data = pd.DataFrame({"firm": firm, "year": year, "y": y, "x": x + v, "v": v, "w": v**2 + 1})
    tracemalloc.start()
    try:
        model = bcf.bigcore(formula, data, entity="firm", time="year", **options)
        model.fit_blocks(firm % 2).save(path, used_only=True)
        bigcore.load(path).predict(data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ center(x) + lag(y)", {}),
        ("y ~ [x ~ v]", {"entity_effects": True, "time_effects": True, "weights": "w"}),
    ],
)
def test_empty_cells_cost_no_memory(formula, options, tmp_path):
    peak(5, formula, options, tmp_path / "fit")  # imports
    full, sparse = (peak(n, formula, options, tmp_path / "fit") for n in (5, 2_000))
    assert sparse < 2 * full
