"""Held-out errors against regressions on dummies, fold by fold."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from bigcore.search import search
from tests.inference.panels import model
from tests.inference.test_heterogeneity import panel
from tests.test_entity_results import OPTIONS

DATA = panel(shape=(12, 15)).sample(frac=0.95, random_state=0)


def by_hand(formula, data, centre=False):
    errors = []
    for _, held in data.groupby(data["year"] // 5):
        rest = data.drop(held.index)
        fit = smf.wls(formula + " + C(year)" * centre, rest, weights=rest["pop"]).fit()
        error = held["y"] - fit.predict(held.assign(year=rest["year"].min()))
        sums = held.assign(e=error * held["pop"]).groupby("year")[["e", "pop"]].transform("sum")
        errors.append(held["pop"] * (error - centre * sums["e"] / sums["pop"]) ** 2)
    return sum(e.groupby(data["firm"]).sum() for e in errors) / data["pop"].sum()


@pytest.mark.parametrize("time_effects", [False, True])
def test_errors_are_those_of_refitted_regressions(time_effects):
    options = {"weights": "pop", "entity_effects": True, "time_effects": time_effects}
    found = model(DATA, "y ~ x", **options).cross_validate(3, n_blocks=1)
    pooled, own = (by_hand(f, DATA, time_effects) for f in ("y ~ x + C(firm)", "y ~ x * C(firm)"))
    expected = np.sqrt([pooled.sum(), pooled.sum(), own.sum()])
    assert_allclose(found["rmse"].drop("random_coefficients"), expected, rtol=1e-5)
    ratios = np.sqrt((own.sum() - own) / (pooled.sum() - pooled))
    assert found.at["entity_ols", "ratio_se"] == pytest.approx(
        ratios.std(ddof=0) * 11**0.5, rel=0.2
    )


def test_period_dummies_are_time_effects():
    first, second = (
        model(DATA, "y ~ x", entity_effects=True, **options).cross_validate(3, n_blocks=1)
        for options in ({"time_effects": True}, {"common": "C(year)"})
    )
    assert_allclose(first, second, atol=1e-4)


def test_a_trait_adds_nothing_to_the_entities_own_regressions():
    fits = (model(DATA, "y ~ x", common=common) for common in (None, "sector"))
    first, second = (fit.cross_validate(3, n_blocks=1).at["entity_ols", "rmse"] for fit in fits)
    assert first == pytest.approx(second)


def test_blocks_win_where_there_are_blocks():
    data = panel(sd=0, shape=(20, 15)).eval("y = y + 3 * x * (firm < 8) * (year > 6)")
    found = model(data, "y ~ x", entity_effects=True).cross_validate()
    assert found["ratio"].idxmin() == "blocks" and found.at["blocks", "ratio"] < 0.9


@pytest.mark.parametrize("formula", ["y ~ x + lag(y, 2)", "y ~ x + before", "y ~ [x ~ z + before]"])
def test_no_fit_sees_a_held_out_response(formula, monkeypatch):
    data = panel(shape=(12, 15))
    data = data.assign(before=data.groupby("firm")["y"].shift(), z=data["z"] + data["x"])
    seen, find = [], search.find_blocks
    monkeypatch.setattr(search, "find_blocks", lambda s, **k: seen.append(s) or find(s, **k))
    fitted = model(data, formula)
    fitted.cross_validate(3, n_blocks=1)
    assert len(seen) == 3
    time = fitted._panel.arrays.time
    for k, sample in enumerate(seen):
        held = fitted.endog[time * 3 // (time.max() + 1) == k]
        assert not any(np.isin(table, held).any() for table in sample.tables)


@pytest.mark.parametrize(
    "options",
    [OPTIONS[a] | OPTIONS[b] for a, b in combinations(OPTIONS, 2)]
    + [{"factors": 1}, {"factors": 1, "time_effects": True, "weights": "pop"}],
    ids=lambda options: "+".join(options),
)
def test_every_pair_of_options_finds_two_groups(options):
    data = panel(sd=0, shape=(12, 24), noise=0.2).eval("y = y + 4 * x * (firm < 5)")
    found = model(data, "y ~ x", **options).cross_validate(2, structure="groups", n_blocks=2)
    assert found.at["blocks", "ratio"] < 0.75 and not (found["ratio"][2:] > 0.75).any()
    assert found["rmse"].isna().sum() == 2 * (options.get("factors") == 1)


def test_a_cross_section_holds_out_entities():
    data = panel(sd=0, shape=(60, 1))
    found = model(data, "y ~ x").cross_validate(60, n_blocks=1)
    press = smf.ols("y ~ x", data).fit().get_influence().ess_press
    assert_allclose(found["rmse"], [*[np.sqrt(press / 60)] * 2, np.nan, np.nan])
    assert "entity_ols is NaN" in repr(found)


def test_bad_requests_are_refused():
    with pytest.raises(TypeError, match="cov_type="):
        model(DATA, "y ~ x").cross_validate(cov_type="HC1")
    with pytest.raises(ValueError, match="n_folds"):
        model(DATA, "y ~ x").cross_validate(1)
    with pytest.raises(ValueError, match="too few to fit"):
        model(DATA.query("year < 2"), "y ~ x", entity_effects=True).cross_validate()
