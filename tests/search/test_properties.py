"""Random small panels with gaps and random options: a consistent result, or one of our errors."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bigcore
from tests.search.panels import model
from tests.search.test_constraints import has_structure


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, t = rng.choice([1, 2, 3, 5, 9, 14], 2)
    entity, time = np.divmod(np.arange(n * t), t)
    x, w, z, noise = rng.normal(size=(4, n * t))
    w = (w > 1).astype(float) if rng.random() < 0.3 else w * 10.0 ** rng.integers(-3, 4)
    y = (
        np.where((entity % 2 == 0) & (time >= t // 2), 4 + 2 * x, x)
        + rng.choice([0, 0.1, 1]) * noise
    )
    data = pd.DataFrame({"entity": entity, "time": time, "y": y, "x": x, "w": w, "z": z})
    data = data[rng.random(n * t) < rng.choice([0.4, 0.8, 1])]
    setup = {
        "formula": str(rng.choice(["y ~ 1", "y ~ x", "y ~ x + w", "y ~ 0 + x", "np.round(y) ~ x"])),
        "common": "z" if rng.random() < 0.3 else None,
        "entity_effects": bool(rng.random() < 0.3),
        "time_effects": bool(rng.random() < 0.3),
    }
    options = {
        "method": "paper" if rng.random() < 0.3 else "refined",
        "penalty": str(rng.choice(["scad", "mcp", "lasso"])),
        "structure": str(rng.choice(["blocks"] * 3 + ["groups", "cohorts", "breaks"])),
        "n_blocks": int(rng.integers(1, 4)) if rng.random() < 0.25 else None,
        "min_block_size": int(rng.integers(1, 12)) if rng.random() < 0.25 else None,
        "maxiter": 200,
    }
    return data, setup, options


def check(seed):
    data, setup, options = random_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", bigcore.BigcoreWarning)
        try:
            fitted = model(data, **setup)
            res = fitted.fit(**options)
        except bigcore.PanelDataError:
            return
        except ValueError as error:
            assert any(s in str(error) for s in ("n_blocks", "min_block_size", "no slope")), error
            return
        assert res.block_sizes.sum() == len(data)
        assert res.block_sizes.is_monotonic_decreasing
        assert res.block_sizes.min() >= (options["min_block_size"] or 1)
        assert res.n_blocks == (options["n_blocks"] or res.n_blocks)
        assert options["structure"] == "blocks" or has_structure(res.blocks, options["structure"])
        assert not np.isnan([res.lambda_, res.gamma_, res.modified_bic]).any()
        effects = setup["entity_effects"] or setup["time_effects"]
        known = fitted.fit_blocks(res.labels, block_levels=effects and options["method"] != "paper")
        assert res.ssr == pytest.approx(known.ssr, abs=1e-9)
        assert res.ssr <= fitted.fit_blocks(np.ones(len(data))).ssr + 1e-9
        assert np.isfinite(res.penalized.resid).all()
        assert "Observations" in str(res.summary())


@pytest.mark.parametrize("batch", range(4))
def test_every_call_is_consistent_or_refused(batch):
    for seed in range(30 * batch, 30 * batch + 30):
        check(seed)
