"""Random small panels with gaps and random options: a consistent result, or a just refusal."""

import warnings

import numpy as np
import pandas as pd
import pytest
from patsy import dmatrix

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
        "structure": str(rng.choice(["blocks"] * 3 + ["groups", "cohorts", "breaks"])),
        "n_blocks": int(rng.integers(1, 4)) if rng.random() < 0.25 else None,
        "min_block_size": int(rng.integers(1, 12)) if rng.random() < 0.25 else None,
    }
    kind = rng.random()
    if kind < 0.25:  # the rest are the untuned default
        method, penalty = ("paper" if kind < 0.15 else "refined"), rng.choice(["mcp", "lasso"])
        options |= {"method": method, "penalty": str(penalty), "maxiter": 200}
    elif kind < 0.4 and options["n_blocks"] is None:
        options["by_term"] = True
    return data, setup, options


def can_be_fitted(data, setup):
    """Ids repeat, each term adds to the effects and the other terms, and an error is left."""
    if not len(data) or any(1 < len(data) == data[axis].nunique() for axis in ("entity", "time")):
        return False
    right = setup["formula"].split("~")[1] + " + z" * bool(setup["common"])
    terms = dmatrix(right, data, return_type="dataframe")
    absorbed = [axis for axis in ("entity", "time") if setup[f"{axis}_effects"]]
    effects = np.hstack(
        [np.empty((len(data), 0)), *(pd.get_dummies(data[a]) * 1.0 for a in absorbed)]
    )
    terms = terms.drop(columns="Intercept", errors="ignore") if absorbed else terms
    terms = (terms / np.linalg.norm(terms, axis=0).clip(min=1e-300)).to_numpy()
    rank = np.linalg.matrix_rank(np.hstack([effects, terms]))
    own = np.linalg.matrix_rank(effects) if absorbed else 0
    return rank == own + terms.shape[1] and rank < len(data)


def check(seed):
    data, setup, options = random_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", bigcore.BigcoreWarning)
        try:
            fitted = model(data, **setup)
        except bigcore.PanelDataError:
            assert not can_be_fitted(data, setup)
            return
        try:
            res = fitted.fit(**options)
        except ValueError as error:
            given = [name for name, value in options.items() if value is not None]
            assert any(f"{name}=" in str(error) for name in given if name != "structure"), error
            return
        assert res.block_sizes.sum() == len(data)
        assert res.block_sizes.is_monotonic_decreasing
        assert res.n_blocks == (options["n_blocks"] or res.n_blocks)
        assert options["structure"] == "blocks" or has_structure(res.blocks, options["structure"])
        levels = (setup["entity_effects"] or setup["time_effects"]) and res.method != "paper"
        one = fitted.fit_blocks(np.ones(len(data)), block_levels=levels).ssr
        assert res.ssr <= one + 1e-9
        assert "Observations" in str(res.summary())
        if res.verdict is not None:
            used = res.splits[res.splits["used"]]
            assert (res.verdict == "distinct") == (len(used) > 0 and used["distinct"].all())
            assert res.splits["pvalue"].between(0, 1).all()
        if options.get("by_term"):
            return
        assert res.block_sizes.min() >= (options["min_block_size"] or 1)
        known = fitted.fit_blocks(res.labels, block_levels=levels)
        assert res.ssr == pytest.approx(known.ssr, abs=1e-9)
        if res.verdict is not None:
            assert len(used) == res.n_blocks - 1
            assert used["explained"].sum() == pytest.approx(1 - res.ssr / one, abs=0.01)
        if "penalty" in options:
            assert not np.isnan([res.lambda_, res.gamma_, res.modified_bic]).any()
            assert np.isfinite(res.penalized.resid).all()


@pytest.mark.parametrize("batch", range(4))
def test_every_call_is_consistent_or_refused(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        check(seed)
