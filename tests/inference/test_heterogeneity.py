"""The spread of slopes against the slopes that were drawn, and the size of its test."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bigcore
from tests.inference.panels import model
from tests.test_entity_results import OPTIONS


def panel(seed=0, sd=0.5, shape=(40, 30), rho=0.0, noise=1.0, uneven=False):
    rng = np.random.default_rng(seed)
    x, z, e = lfilter([1], [1, -rho], rng.normal(size=(3, shape[0], shape[1] + 20)))[..., 20:]
    firm, year = np.indices(shape)
    slope = rng.normal(1, sd, shape[0])[firm]
    y = slope * x + rng.normal(size=shape[0])[firm] + noise * e * (np.abs(x) if uneven else 1)
    columns = {"firm": firm, "year": year, "y": y, "x": x, "z": z, "slope": slope}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return data.assign(pop=rng.uniform(1, 3, len(data)), sector=data["firm"] % 2)


def spread(data, formula="y ~ x", **options):
    return model(data, formula, **({"entity_effects": True} | options)).heterogeneity()


def test_without_noise_it_is_the_sample_deviation_with_its_chi_square_interval():
    data = panel(shape=(30, 20), noise=0).eval("x = (-1) ** year").eval("y = slope * x")
    sd = data.groupby("firm")["slope"].first().std()
    found = spread(data).loc["x"]
    assert found["sd"] == pytest.approx(sd)
    assert found["sd_lower"] <= 1.0001 * sd * np.sqrt(29 / 45.722)
    assert found["sd_upper"] >= 0.9999 * sd * np.sqrt(29 / 16.047)


@pytest.mark.parametrize("errors", [{"rho": 0.8}, {"uneven": True}, {"rho": 0.8, "shape": (80, 7)}])
def test_equal_slopes_are_seldom_rejected(errors):
    pvalues = np.array([spread(panel(s, 0, **errors)).at["x", "pvalue"] for s in range(40)])
    assert (pvalues < 0.05).sum() <= 5 and pvalues.mean() == pytest.approx(0.5, abs=0.14)


def test_the_interval_covers_under_serial_correlation():
    found = pd.DataFrame([spread(panel(s, rho=0.8)).loc["x"] for s in range(30)])
    assert ((found["sd_lower"] < 0.5) & (found["sd_upper"] > 0.5)).sum() >= 26
    assert found["sd"].mean() == pytest.approx(0.5, abs=0.04) and (found["pvalue"] < 0.05).all()


@pytest.mark.parametrize("pair", list(combinations(OPTIONS, 2)), ids="+".join)
def test_every_pair_of_options_recovers_the_spread(pair):
    data = panel(noise=0.1).sample(frac=0.9, random_state=0)
    found = model(data, "y ~ x", **(OPTIONS[pair[0]] | OPTIONS[pair[1]])).heterogeneity()
    assert found.at["x", "sd"] == pytest.approx(data["slope"].std(), rel=0.12)


def test_units_and_order_do_not_matter_and_diagnostics_agree():
    data = panel(sd=0.2)
    moved = data.assign(y=1e5 + 1e3 * data["y"], x=50 + 1e-3 * data["x"]).iloc[::-1]
    first, second = spread(data, "y ~ x + z"), spread(moved, "y ~ x + z")
    assert_allclose(second.loc["x"], first.loc["x"] * [1e6, 1e6, 1e6, 1], rtol=1e-6)
    tests = model(data, "y ~ x").fit_blocks([1] * len(data)).diagnostics()
    assert_allclose(tests.at["slope_homogeneity", "pvalue"], spread(data).at["x", "pvalue"])


def test_what_cannot_be_measured_is_nan_with_the_reason():
    data = panel()
    data["age"] = (0.1 * data["year"] + 30 * data["slope"]).astype("float32")
    data["trend"] = (0.1 * data["year"]).astype("float32")
    with pytest.warns(bigcore.IdentificationWarning, match="'age', 'trend', 'sector'"):
        found = model(data, "y ~ x + age + trend + sector").heterogeneity()
    assert list(found.dropna().index) == ["x"] and "persistent error" in repr(found)


@pytest.mark.parametrize(
    ("shape", "formula", "options", "message"),
    [
        ((40, 30), "y ~ [x ~ z]", {}, "instruments"),
        ((40, 30), "y ~ x", {"factors": 1}, "factors='cce'"),
        ((40, 30), "y ~ 1", {"entity_effects": False}, "no slope"),
        ((40, 30), "y ~ lag(y)", {}, "lagged outcome's bias"),
        ((40, 3), "y ~ x", {}, "five periods"),
        ((40, 1), "y ~ x", {"entity_effects": False}, "five periods"),
        ((2, 30), "y ~ x", {}, "three entities"),
    ],
)
def test_refusals_give_the_reason(shape, formula, options, message):
    with pytest.raises(ValueError, match=message):
        spread(panel(shape=shape), formula, **options)
