"""Tests against other packages' fits, and arguments that hold a value per row."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, AbsorbingLS, PanelOLS, RandomEffects
from numpy.testing import assert_allclose

import bigcore.formula.api as bcf
from bigcore.exceptions import PanelDataError


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(120), 6)
    x, z, noise = rng.normal(size=(3, 120))
    frame = pd.DataFrame({"firm": firm, "year": year, "x": x + z, "z": z, "b": firm < 8})
    # The response has ties, so that rows cannot be matched by it alone.
    frame = frame.assign(y=np.round(x + noise + firm % 3), w=rng.uniform(10, 50, 120))
    return frame.sample(frac=1, random_state=0)


def model(data, **options):
    return bcf.bigcore("y ~ x", data, entity="firm", time="year", **options)


def panel(data):
    return data.set_index(["firm", "year"]).sort_index()


RESTRICTED = {
    "WLS": lambda d: smf.wls("y ~ x + C(firm)", d.sort_index(), weights=d.w.sort_index() / 7),
    "PanelOLS": lambda d: PanelOLS(
        panel(d).y, panel(d)[["x"]], weights=panel(d).w, entity_effects=True
    ),
    "AbsorbingLS": lambda d: AbsorbingLS(
        d.y, d[["x"]], absorb=d[["firm"]].astype("category"), weights=d.w
    ),
    "IV2SLS": lambda d: IV2SLS.from_formula("y ~ 1 + x + C(firm)", d, weights=d.w),
}


@pytest.mark.parametrize("package", RESTRICTED)
def test_weighted_fits_of_other_packages(package, data):
    large = smf.wls("y ~ x:b + C(firm)", data, weights=data.w).fit()
    small = smf.wls("y ~ x + C(firm)", data, weights=data.w).fit()
    res = model(data, entity_effects=True, weights="w").fit_blocks("b")
    theirs = RESTRICTED[package](data).fit()
    assert_allclose(res.compare_f_test(theirs), large.compare_f_test(small), rtol=1e-6)
    assert_allclose(res.compare_lr_test(theirs), large.compare_lr_test(small), rtol=1e-6)


@pytest.mark.parametrize(
    "other",
    [
        lambda d: smf.ols("I(2 * y) ~ x", d),
        lambda d: smf.ols("y ~ z", d),
        lambda d: smf.wls("y ~ x", d, weights=d.w),
        lambda d: IV2SLS.from_formula("y ~ 1 + [x ~ z]", d),
        lambda d: RandomEffects.from_formula("y ~ 1 + x", panel(d)),
    ],
)
def test_fits_that_are_not_nested_are_refused(other, data):
    with pytest.raises(ValueError, match="not a special case"):
        model(data).fit_blocks("b").compare_f_test(other(data).fit())


@pytest.mark.parametrize("new", [True, False])
@pytest.mark.parametrize("given", [lambda d: "w", lambda d: d.w.sort_values(), lambda d: list(d.w)])
def test_prediction_weights_by_name_index_or_position(given, new, data):
    res = model(data, weights="w").fit_blocks([1] * 120, use_t=True)
    expected = smf.wls("y ~ x", data, weights=data.w).fit().get_prediction(data, weights=data.w)
    found = res.get_prediction(data if new else None, weights=given(data))
    assert_allclose(found.se_obs, expected.se_obs)


@pytest.mark.parametrize(
    ("weights", "message"),
    [("ww", "no column 'ww'.*weights="), (pd.Series([1.0], ["a"]), "cannot be matched")],
)
def test_prediction_weights_that_do_not_fit(weights, message, data):
    with pytest.raises(PanelDataError, match=message):
        model(data).fit_blocks("b").get_prediction(data, weights=weights)


def test_a_subset_may_be_named(data):
    assert_allclose(model(data, subset="b").endog, data.y[data.b])
    with pytest.raises(PanelDataError, match=r"'year', given as subset=, must hold True"):
        model(data, subset="year")
