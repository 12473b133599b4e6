"""Columns stored in 32 bits give what the same columns give in 64."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bigcore
import bigcore.formula.api as bcf
from bigcore.core.effects import Effects
from bigcore.core.local import LocalBasis

pytestmark = pytest.mark.filterwarnings("ignore::bigcore.exceptions.BigcoreWarning")
IDS = {"entity": "id", "time": "t"}


def panel():
    rng = np.random.default_rng(0)
    entity, time = np.indices((12, 10)).reshape(2, -1)
    x, z, v, e = rng.normal(size=(4, 120))
    first, age = entity < 6, rng.uniform(20, 70, 12)[entity] + time / 10
    tied = np.where(first, 3.1 * x + 0.7, z)
    return pd.DataFrame(
        {
            **{"id": entity, "t": time, "block": 2 - first, "y": x + v + e, "x": x, "v": v},
            "w": tied,
            "growth": np.exp(tied / 1000),
            "level": 500 + tied,
            "stock": 500 + tied.reshape(12, 10).cumsum(axis=1).ravel(),
            "age": np.where(first, age, age + z),
            "aged": age + z - z.reshape(12, 10).mean(axis=0)[time],
            "trend": time / 10,
            "centred": x - x.reshape(12, 10).mean(axis=0)[time],
            "weight": 1e6 * np.exp(z),
        }
    )


def single(data):
    return data.astype(dict.fromkeys(data.select_dtypes("float"), "float32"))


def fit(formula, data, **options):
    return bcf.bigcore(formula, data, **IDS, **options).fit_blocks("block")


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ v + x + w", {}),
        ("y ~ v + x + w", {"weights": "weight", "time_effects": True}),
        ("y ~ v + x + np.log(growth)", {}),
        ("y ~ v + x + center(level)", {}),
        ("y ~ v + x + diff(stock)", {}),
        ("y ~ v + lag(x) + lag(w)", {}),
        ("y ~ v + x:v + w:v", {}),
        ("y ~ v + age + trend", {"entity_effects": True}),
        ("y ~ v + age", {"entity_trends": True}),
        ("y ~ v + centred", {"factors": "cce"}),
        ("y ~ v + aged", {"factors": "cce", "entity_trends": True}),
        ("y ~ x + [v ~ w]", {}),
    ],
)
def test_the_same_coefficients_are_identified(formula, options):
    right, found = (fit(formula, data, **options) for data in (panel(), single(panel())))
    assert found.df_resid == right.df_resid
    np.testing.assert_allclose(found.params, right.params, rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(found.bse, right.bse, rtol=2e-3)


def test_precision_survives_widening_arrays_and_saving(tmp_path):
    data, right = single(panel()), fit("y ~ v + x + w", panel())
    wide = data.astype(dict.fromkeys("vxw", float))
    arrays = bigcore.BIGCORE(
        data.y, data.assign(one=1)[["one", *"vxw"]], entity=data.id, time=data.t
    )
    res = fit("y ~ v + x + np.log(np.exp(w))", data)
    res.save(tmp_path / "fit", used_only=True)
    again = bigcore.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))
    for found in (fit("y ~ v + x + w", wide), arrays.fit_blocks(data.block), *again):
        np.testing.assert_allclose(found.params, right.params, rtol=1e-4)
    np.testing.assert_allclose(res.predict(data), right.fittedvalues, atol=1e-5)


def test_a_transform_that_leaves_only_rounding_is_refused():
    data = single(panel().assign(age=lambda d: 50.3 + d.id + d.t / 10))
    with pytest.raises(bigcore.PanelDataError, match=r"'diff\(age\)' is constant"):
        fit("y ~ x + diff(age)", data)


@pytest.mark.parametrize("term", ["np.floor(level)", "I(1.0 * (trend == 0.5))", "I(t + 2e6)"])
def test_jumps_and_whole_numbers_are_exact(term):
    data = panel().assign(level=lambda d: np.round(2 * d.level) / 2, t=lambda d: 1.0 * d.t)
    right, found = (fit(f"y ~ x + {term}", d).params for d in (data, single(data)))
    np.testing.assert_allclose(found, right, rtol=1e-4)


def test_a_difference_taken_in_32_bits_keeps_the_rounding_of_its_level():
    data = panel().assign(x=lambda d: d.x + 100)
    right, found = (
        fit("y ~ x + v", d.assign(x=d.x - d.groupby("t").x.transform("mean")), factors="cce")
        for d in (data, single(data))
    )
    assert found.df_resid == right.df_resid


def test_quarters_of_years_are_exact():
    data = panel().assign(year=lambda d: 2000 + d.t / 4)
    right, found = (fit("y ~ year + I(year**2)", d).fittedvalues for d in (data, single(data)))
    np.testing.assert_allclose(found, right, atol=1e-5)


def test_each_entity_has_its_own_rank():
    sample = fit("y ~ age + trend", single(panel())).model._panel.arrays
    errors = sample.rounding.of(sample.x)
    ranks = np.repeat([2, 3], 6)
    assert (LocalBasis(sample.entity, sample.x, None, errors=errors).kept.sum(1) == ranks).all()
    assert (Effects(sample, slopes=sample.x).entity_ranks == ranks).all()
