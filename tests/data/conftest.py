import numpy as np
import pandas as pd
import patsy
import pytest

from bigcore.formula.build import panel_from_formula


@pytest.fixture
def data():
    """12 firms by 11 years, so that text labels sort differently from their numbers."""
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(132), 11)
    return pd.DataFrame(
        {
            "firm": firm + 1,
            "year": year + 2001,
            "y": rng.normal(size=132),
            "x": rng.normal(size=132),
            "w": rng.uniform(1, 5, size=132),
            "k": rng.integers(20, 100, size=132),
            "g": rng.choice(["a", "b", "c"], size=132),
            "flag": rng.random(132) < 0.5,
        }
    )


@pytest.fixture
def build():
    def build(data, formula="y ~ x", **options):
        options = {"entity": "firm", "time": "year"} | options
        env = patsy.EvalEnvironment.capture(1)
        return panel_from_formula(formula, data, eval_env=env, **options)

    return build


@pytest.fixture
def assert_same():
    """Two panels hold the same numbers in the same cells, whatever their row order."""

    def assert_same(got, expected):
        assert (got.terms, got.common_terms) == (expected.terms, expected.common_terms)
        a, b = got.arrays, expected.arrays
        i, j = np.lexsort((a.time, a.entity)), np.lexsort((b.time, b.entity))
        for name in ("y", "x", "z", "entity", "time"):
            np.testing.assert_allclose(getattr(a, name)[i], getattr(b, name)[j], atol=1e-12)

    return assert_same
