"""Random small panels with gaps: a consistent panel, or one of our errors."""

import numpy as np
import pandas as pd
import pytest

from bigcore.exceptions import PanelDataError
from bigcore.formula.new_rows import new_rows

TERMS = ["x", "center(w)", "np.log(w)", "g", "x:g", "flag", "k", "I(k > 1)", "C(k)", "year"]


def draw(rng):
    n_entities, n_periods = rng.integers(1, 9, size=2)
    firm, year = np.divmod(np.arange(n_entities * n_periods), n_periods)
    n = len(firm)
    data = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.normal(size=n) * 10.0 ** rng.integers(-9, 9),
            "w": rng.normal(2, 1, size=n),
            "k": rng.integers(0, 3, size=n),
            "g": rng.choice(["a", "b"], size=n),
            "flag": rng.random(n) < 0.5,
        }
    )
    data = data.mask(rng.random(data.shape) < rng.choice([0, 0.05, 0.3]))
    data = data.assign(firm=[f"f{i}" for i in firm], year=year)
    data = data.sample(frac=rng.uniform(0.6, 1), random_state=rng)
    terms = list(rng.choice(TERMS, size=rng.integers(1, 4), replace=False))
    options = {
        "common": terms.pop() if rng.random() < 0.3 else None,
        "entity_effects": rng.random() < 0.3,
        "time_effects": rng.random() < 0.3,
    }
    formula = "y ~ " + " + ".join([rng.choice(["0", "1", "1"]), *terms])
    return data.convert_dtypes() if rng.random() < 0.5 else data, formula, options


@pytest.mark.parametrize("seed", range(4))
def test_consistent_or_refused(seed, build, assert_same):
    rng = np.random.default_rng(seed)
    built = 0
    for _ in range(40):
        data, formula, options = draw(rng)
        try:
            panel = build(data, formula, **options)
        except PanelDataError:
            with pytest.raises(PanelDataError):
                build(data[::-1], formula, **options)
            continue
        built += 1
        arrays, used = panel.arrays, data.iloc[panel.rows]
        assert arrays.nobs + panel.n_dropped == len(data)
        assert list(arrays.y) == list(used.y)
        assert list(panel.entities[arrays.entity]) == list(used.firm)
        assert list(panel.periods[arrays.time]) == list(used.year)
        assert len(set(arrays.entity)) == arrays.n_entities
        assert len(set(arrays.time)) == arrays.n_periods
        design = np.c_[arrays.x, arrays.z]
        dummies = np.c_[
            np.eye(arrays.n_entities)[arrays.entity] * arrays.absorbed.entity,
            np.eye(arrays.n_periods)[arrays.time] * arrays.absorbed.time,
        ]
        rank = np.linalg.matrix_rank(np.c_[design / np.abs(design).max(axis=0), dummies])
        assert rank == design.shape[1] + np.linalg.matrix_rank(dummies) < arrays.nobs
        assert_same(build(used[::-1], formula, **options), panel)
        rows = new_rows(panel, data)
        np.testing.assert_allclose(np.c_[rows.x, rows.z][panel.rows], design, atol=1e-12)
    assert built >= 10
