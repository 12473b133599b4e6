"""Terms that overlap: redundant columns of an interaction, and functions of an endogenous term."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bigcore.formula.api as bcf
from bigcore.exceptions import PanelDataError, PanelDataWarning

TWO_WAY = {"entity_effects": True, "time_effects": True}


@pytest.fixture
def data(data):
    return data.assign(region=data.firm % 3, trait=np.sin(data.firm), t=data.year - 2001)[2:]


def fit(data, formula="y ~ x", **options):
    model = bcf.bigcore(formula, data, entity="firm", time="year", **options)
    return model.fit_blocks([1] * len(data))


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
@pytest.mark.parametrize(
    ("common", "options", "dummies"),
    [
        ("C(region):year", TWO_WAY, "C(year) + C(region):t"),
        ("trait:C(year)", TWO_WAY, "C(year) + trait:C(year)"),
        ("C(region):C(year)", TWO_WAY, "C(region):C(year)"),
        ("C(region):t + C(region):I(t**2)", TWO_WAY, "C(year) + C(region):(t + I(t**2))"),
        ("C(year):trait + w", {"absorb": "firm"}, "w + C(year):trait"),
        ("C(region):t", TWO_WAY | {"weights": "w"}, "C(year) + C(region):t"),
    ],
)
def test_redundant_columns_are_dropped_and_named(common, options, dummies, data):
    res = fit(data, common=common, **options)
    weights = data.w if "weights" in options else 1.0
    expected = smf.wls(f"y ~ x + C(firm) + {dummies}", data, weights=weights).fit()
    assert_allclose([res.params.iloc[0], res.bse.iloc[0]], [expected.params.x, expected.bse.x])
    assert res.df_resid == expected.df_resid
    new = data.assign(x=0.5)
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(new), expected.predict(new), atol=1e-8)
    note = next(note.text for note in res._panel.notes if "redundant" in note.text)
    assert note.split("'")[1] not in res.params.index


def test_dropping_a_varying_column_is_a_warning(data):
    with pytest.warns(PanelDataWarning, match=r"dropped: 'C\(region\)\[2\]:t'.*every block"):
        fit(data, "y ~ x + C(region):t", **TWO_WAY)


def test_instruments_follow_the_columns_that_are_kept(data):
    by_hand = data.assign(a=(data.region == 0) * data.t, b=(data.region == 1) * data.t)
    found = fit(data, "y ~ x", common="C(region):t + [w ~ k]", **TWO_WAY)
    expected = fit(by_hand, "y ~ x", common="a + b + [w ~ k]", **TWO_WAY)
    assert_allclose(found.params["w"], expected.params["w"])


@pytest.mark.parametrize("common", ["C(region):trait", "trait:t + I(2 * trait):t", "C(region)"])
def test_a_term_that_adds_nothing_is_still_refused(common, data):
    with pytest.raises(PanelDataError, match=r"absorbed|collinear"):
        fit(data, common=common, **TWO_WAY)


@pytest.mark.parametrize(
    ("formula", "common", "named"),
    [
        ("y ~ I(w**2) + [w ~ k]", None, "I(w ** 2)"),
        ("y ~ x + w:x + [w ~ k]", None, "w:x"),
        ("y ~ [w ~ k]", "np.log(Q('w'))", "np.log(Q('w'))"),
        ("y ~ w + [np.log(w) ~ k]", None, "w"),
        ("y ~ x + w + [w:x ~ k:x]", None, "w"),
        ("y ~ diff(w) + [w ~ k]", None, "diff(w)"),
        ("y ~ [w ~ I(w > 2)]", None, "I(w > 2)"),
        ("y ~ lag(w) + [w ~ lag(w, 2)]", None, None),
        ("y ~ x + I(x**2) + [w + w:x ~ k + k:x]", None, None),
        ("y ~ x + [I(w * x) ~ k]", None, None),
    ],
)
def test_functions_of_an_endogenous_variable_are_reported(formula, common, named, data, build):
    warned = [note.text for note in build(data, formula, common=common).notes if note.warning]
    assert [text.split(" was taken as exogenous")[0] for text in warned] == [repr(named)] * bool(
        named
    )


def test_too_few_periods_for_the_factors_names_them(data, build):
    with pytest.raises(PanelDataError, match=r"Too few rows.*factors='cce'"):
        build(data[data.year > 2008], "y ~ x + w", factors="cce")
