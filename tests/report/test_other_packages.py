"""Each kind of fit is read as its own package defines it, or is refused by name."""

import csv
import io

import linearmodels as lm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import bigcore

# Those packages' own warnings.
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def d():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(120), 6)
    z, u, noise = rng.normal(size=(3, 120))
    y = 3 * (z + u + rng.normal(size=20)[firm] + noise)
    counts = {"n": rng.poisson(2, 120), "w": 1 + firm % 3, "up": (y > 0) * 1}
    return pd.DataFrame({"firm": firm, "year": year, "y": y, "x": z + u, "z": z, **counts})


def panel(d):
    return d.set_index(["firm", "year"])


def rows(fit, **options):
    lines = csv.reader(io.StringIO(bigcore.compare([fit], **options).as_csv()))
    return {(term, statistic) if term else statistic: value for term, statistic, value in lines}


POISSON = sm.families.Poisson()
KINDS = {
    "OLS": (lambda d: smf.ols("y ~ x", d).fit(), {"Estimator": None, "Weighted": None}),
    "GLS": (lambda d: smf.gls("y ~ x", d, sigma=d.w).fit(), {"Estimator": "GLS"}),
    "variance weights": (lambda d: smf.glm("y ~ x", d, var_weights=d.w).fit(), {"Weighted": "yes"}),
    "equal frequencies": (
        lambda d: smf.glm("y ~ x", d, freq_weights=np.full(120, 2)).fit(),
        {"Weighted": "yes"},
    ),
    "exposure": (
        lambda d: smf.glm("n ~ x", d, family=POISSON, exposure=d.w).fit(),
        {"Estimator": "GLM, Poisson, Log link", "Offset": "yes", "Weighted": None},
    ),
    "GEE": (
        lambda d: smf.gee("y ~ x", "firm", d, weights=d.w).fit(),
        {"Standard errors": "cluster: firm", "Weighted": "yes", "Groups": "20"},
    ),
    "naive GEE": (
        lambda d: smf.gee("n ~ x", "firm", d, family=POISSON).fit(cov_type="naive"),
        {"Standard errors": "naive", "Weighted": None},
    ),
    "RLM": (lambda d: smf.rlm("y ~ x", d).fit(), {"Estimator": "RLM, HuberT", "Weighted": None}),
    "quantile": (
        lambda d: smf.quantreg("y ~ x", d).fit(q=0.25),
        {"Estimator": "Quantile 0.25", "Standard errors": "kernel density", "R-squared": None},
    ),
    "2SLS": (lambda d: IV2SLS(d.y, d[["x"]], d[["z"]]).fit(), {"Instrumented": "yes"}),
    "unfinished": (
        lambda d: smf.logit("up ~ x", d).fit(maxiter=1, disp=False),
        {"Estimator": "Logit", "Note": "(1): it did not converge."},
    ),
    "MixedLM": (
        lambda d: smf.mixedlm("y ~ x", d, groups="firm").fit(reml=False),
        {"Estimator": "MixedLM, ML", "Groups": "20"},
    ),
    "between": (
        lambda d: lm.BetweenOLS.from_formula("y ~ 1 + x", panel(d)).fit(),
        {"Estimator": "BetweenOLS", "Observations": "20"},
    ),
    "other effects": (
        lambda d: lm.PanelOLS(
            panel(d).y.where(panel(d).w > 1), panel(d).x, other_effects=panel(d).w
        ).fit(),
        {"Fixed effects": "w", "Entities": "13"},
    ),
    "LIML": (
        lambda d: lm.IVLIML.from_formula("y ~ 1 + [x ~ z + n]", d, weights=d.w).fit(),
        {"Estimator": "IV-LIML", "Instrumented": "yes", "Weighted": "yes"},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_its_own_numbers_and_says_what_it_is(kind, d):
    make, expected = KINDS[kind]
    fit = make(d)
    found = rows(fit, alpha=0.1)
    theirs = hasattr(fit, "std_errors")
    errors, limits = (fit.std_errors, fit.conf_int(0.9)) if theirs else (fit.bse, fit.conf_int(0.1))
    assert_allclose(
        [float(found["x", name]) for name in ("coef", "std err", "p-value", "lower", "upper")],
        [fit.params["x"], errors["x"], fit.pvalues["x"], *limits.loc["x"]],
    )
    assert {name: found.get(name) for name in expected} == expected


def test_a_mixed_models_variances_are_in_the_responses_units(d):
    parts = {"re_formula": "~x", "vc_formula": {"half": "0 + C(year > 2)"}}
    fit = smf.mixedlm("y ~ x", d, groups="firm", **parts).fit()
    found = rows(fit)
    names = ["firm Var", "firm x x Cov", "x Var", "half Var"]
    own = fit.summary().tables[1]["Coef."]
    assert_allclose([float(found[name]) for name in names], own[names].astype(float), atol=6e-4)
    assert float(found["Residual Var"]) == fit.scale


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda d: smf.mnlogit("w ~ x", d).fit(disp=False), "MultinomialResults"),
        (lambda d: smf.ordinal_gee("w ~ 0 + x", "firm", d).fit(), "OrdinalGEEResults"),
        (lambda d: smf.ols("y ~ x", d).fit_regularized(alpha=1), "RegularizedResults"),
        (lambda d: lm.SUR.from_formula({"a": "y ~ x", "b": "n ~ x"}, d).fit(), "SystemResults"),
        (lambda d: smf.logit("up ~ x", d).fit(disp=False).get_margeff(), "DiscreteMargins"),
    ],
)
def test_other_kinds_are_refused_by_name(make, name, d):
    with pytest.raises((TypeError, ValueError), match=f"'Mine'.*{name}"):
        bigcore.compare({"Mine": make(d)})


def test_pyfixest(d):
    pf = pytest.importorskip("pyfixest")
    fit = pf.feols("y ~ x | firm + year", d, vcov={"CRV1": "year"}, weights="w")
    found = rows(fit, alpha=0.1)
    assert_allclose(float(found["x", "std err"]), fit.se())
    assert_allclose(float(found["x", "lower"]), fit.confint(alpha=0.1).iloc[:, 0])
    facts = [found.get(name) for name in ("Fixed effects", "Standard errors", "Weighted")]
    assert facts == ["firm, year", "cluster: year", "yes"]
    assert rows(pf.fepois("n ~ x", d))["Estimator"] == "fepois"
