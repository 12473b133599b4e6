"""The diagnostics against regressions on dummies and their textbook sums."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bigcore.inference import dependence
from tests.inference.panels import make_panel, model

DATA = make_panel(12, 20).reset_index(drop=True).assign(one=1, pop=lambda d: 1 + d["w"] ** 2)


@pytest.mark.parametrize(
    ("formula", "options", "blocks", "pooled", "free"),
    [
        ("y ~ x", {}, "one", "x", "C(firm) * x"),
        ("y ~ 0 + x", {"common": "z"}, "one", "0 + x + z", "0 + C(firm):x + z"),
        ("y ~ x", {}, "block", "C(block) * x", "C(spell) * x"),
        (
            "y ~ x",
            {"entity_trends": True, "time_effects": True, "common": "z"},
            "block",
            "C(block):x + C(firm) * year + C(year) + z",
            "C(spell):x + C(firm) * year + C(year) + z",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_poolability_is_the_f_test_against_dummies(formula, options, blocks, pooled, free):
    data = DATA.eval("spell = 10 * firm + block").eval("year = year - 2000")
    small, large = (smf.wls(f"y ~ {f}", data, weights=data["pop"]).fit() for f in (pooled, free))
    found = model(data, formula, weights="pop", **options).fit_blocks(blocks).diagnostics()
    expected = large.compare_f_test(small)
    assert_allclose(
        found.loc["poolability", ["statistic", "pvalue"]].astype(float), expected[:2], rtol=1e-6
    )


@pytest.mark.parametrize("entity_effects", [False, True])
def test_delta_is_pesaran_and_yamagatas(entity_effects):
    within = DATA[["y", "x", "w"]] - DATA.groupby("firm")[["y", "x", "w"]].transform("mean")
    parts = [(g[["x", "w"]].to_numpy(), g["y"].to_numpy()) for _, g in within.groupby(DATA["firm"])]
    pooled = np.linalg.lstsq(within[["x", "w"]], within["y"], rcond=None)[0]
    grams = [x.T @ x * (len(y) - 1) / ((y - x @ pooled) ** 2).sum() for x, y in parts]
    own = [np.linalg.lstsq(x, y, rcond=None)[0] for x, y in parts]
    centre = np.linalg.solve(sum(grams), sum(g @ b for g, b in zip(grams, own, strict=True)))
    swamy = sum((b - centre) @ g @ (b - centre) for g, b in zip(grams, own, strict=True))
    t = len(DATA) / 12
    found = model(DATA, entity_effects=entity_effects).fit_blocks("one").diagnostics()
    expected = np.sqrt(12) * (swamy / 12 - 2) / np.sqrt(4 * (t - 4) / t)
    assert_allclose(found.at["slope_homogeneity_iid", "statistic"], expected)


@pytest.mark.parametrize("size", [12, 5])
def test_cd_and_lm_sum_over_pairs_in_their_shared_periods(size, monkeypatch):
    monkeypatch.setattr(dependence, "_ALL_PAIRS", size)
    monkeypatch.setattr(dependence, "_BATCH", size)
    res = model(DATA, entity_effects=True).fit_blocks("block")
    wide = DATA.assign(e=res.resid).pivot(index="year", columns="firm", values="e")
    pairs = [wide[[i, j]].dropna() for i, j in combinations(wide, 2) if i // size == j // size]
    terms = np.array([np.sqrt(len(pair)) * pair.corr().iloc[0, 1] for pair in pairs])
    found = res.diagnostics()
    expected = [terms.sum() / np.sqrt(len(pairs)), terms @ terms]
    assert_allclose(found.loc[["cd", "lm"], "statistic"], expected)
    assert ("batches" in found.at["cd", "note"]) == (size == 5)


def noise_panel(seed, slopes=0.0, shocks=0.0, rho=0.0):
    rng = np.random.default_rng(seed)
    firm, year = np.indices((40, 8))
    x, e = rng.normal(size=(2, 40, 8))
    y = (1 + slopes * rng.normal(size=(40, 1))) * x + shocks * rng.normal(size=8)
    columns = {
        "firm": firm,
        "year": year,
        "x": x,
        "y": y + lfilter([1], [1, -rho], e),
        "one": 0 * x,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def pvalues(data, **options):
    return model(data, "y ~ x", **options).fit_blocks("one").diagnostics()["pvalue"]


def test_pvalues_are_even_under_the_nulls_in_a_short_panel():
    found = pd.DataFrame([pvalues(noise_panel(s), entity_effects=True) for s in range(80)])
    assert_allclose(found.mean(), 0.5, atol=0.12)
    assert ((found < 0.05).mean() < 0.13).all()


@pytest.mark.parametrize(
    ("fault", "tests"),
    [
        ({"slopes": 1}, ["slope_homogeneity_iid", "poolability"]),
        ({"shocks": 2}, ["cd", "lm"]),
        ({"rho": 0.7}, ["serial_correlation"]),
    ],
)
def test_each_fault_is_found(fault, tests):
    assert (pvalues(noise_panel(0, **fault), entity_effects=True)[tests] < 0.001).all()


@pytest.mark.parametrize("options", [{"time_effects": True}, {"common": "C(year)"}, {"factors": 1}])
def test_cd_has_no_pvalue_where_shared_effects_centre_it(options):
    found = model(DATA, **options).fit_blocks("block").diagnostics()
    assert list(found.index[found["pvalue"].isna()]) == ["cd"]
    assert "read lm" in " ".join(repr(found).split())


@pytest.mark.parametrize(
    "spellings",
    [
        [{"entity_effects": True}, {"absorb": "company"}, {"common": "C(firm)"}],
        [{"absorb": "firm:season"}, {"common": "C(firm):C(season)"}],
        [{"entity_trends": True}, {"common": "C(firm) + C(firm):year"}],
        [{"time_effects": True}, {"absorb": "date"}, {"common": "C(year)"}],
        [{"absorb": "season"}, {"common": "C(season)"}],
    ],
)
def test_a_model_gets_the_same_tests_however_it_is_written(spellings):
    data = noise_panel(0).query("firm < 12").eval("company = firm\ndate = year\nseason = year % 2")
    first, *others = (pvalues(data, **options) for options in spellings)
    for found in others:
        assert_allclose(found, first, rtol=1e-6)


def test_lm_allows_for_uneven_variances_under_time_effects():
    panels = (noise_panel(s).eval("y = x + (y - x) * 1.1 ** firm") for s in range(20))
    found = [pvalues(data, entity_effects=True, time_effects=True)["lm"] for data in panels]
    assert (np.array(found) < 0.05).sum() <= 3


def test_tests_that_do_not_hold_have_no_pvalue():
    under_cce = model(DATA, factors="cce").fit_blocks("one")
    assert under_cce.diagnostics()["pvalue"][["cd", "lm"]].isna().all()
    row = model(DATA, "y ~ lag(y)").fit_blocks("one").diagnostics().loc["serial_correlation"]
    assert np.isnan(row["pvalue"]) and "lag(y)" in row["note"]
    with pytest.raises(ValueError, match="do not hold under factors"):
        under_cce.compare_f_test(model(DATA).fit_blocks("one"))


def test_a_test_that_cannot_be_made_says_why():
    cases = {
        "endogenous": model(DATA.eval("q = x + z"), "y ~ [x ~ q]"),
        "exact": model(DATA.eval("y = 2 * x"), "y ~ x"),
        "Too few": model(DATA.query("year < 2002"), "y ~ x"),
    }
    for reason, fitted in cases.items():
        row = fitted.fit_blocks("one").diagnostics().loc["poolability"]
        assert np.isnan(row["pvalue"]) and reason in row["note"]


def test_one_block_beside_a_rejection_is_explained():
    res = model(noise_panel(0, slopes=1), "y ~ x").fit(n_blocks=1)
    text = " ".join(repr(res.diagnostics()).split())
    assert "The search gave one block, yet a test rejects" in text
    assert "assumes independent errors with one variance" in text
    assert text.encode("cp1252") and "differ by degrees" in res.diagnostics()._repr_html_()
