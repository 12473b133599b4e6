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


def test_reports_on_a_sparse_panel_never_fill_the_grid():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(12_000), 3)
    year += rng.integers(4_000, size=4_000)[firm]
    data = pd.DataFrame({"firm": firm, "year": year, "y": rng.normal(size=12_000)})
    with pytest.warns(bigcore.PanelDataWarning, match="are observed"):
        res = bcf.bigcore("y ~ 1", data, entity="firm", time="year").fit_blocks(year > 2_000)
    res.describe_blocks()  # imports
    tracemalloc.start()
    try:
        spells = res.describe_blocks().to_frame()
        assert tracemalloc.get_traced_memory()[1] < 4_000 * 4_000 / 2
    finally:
        tracemalloc.stop()
    assert spells["n_periods"].sum() == len(data)


@pytest.mark.parametrize("arrays", [False, True])
def test_a_design_that_memory_cannot_hold_is_refused_before_it_is_built(arrays, monkeypatch):
    monkeypatch.setattr("bigcore.data.limits.spare_bytes", lambda: 1e8)
    firm, year = np.divmod(np.arange(50_000), 5)
    data = pd.DataFrame({"firm": firm, "year": year, "y": np.sin(firm), "g": firm % 900})
    tracemalloc.start()
    try:
        with pytest.raises(bigcore.PanelDataError, match=r"GB of memory.*0.1 GB left.*absorb="):
            if arrays:
                common = np.broadcast_to(1.0, (50_000, 900))
                bigcore.BIGCORE(data.y, data.g, entity=firm, time=year, common=common)
            bcf.bigcore("y ~ 1", data, entity="firm", time="year", common="C(g)")
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
