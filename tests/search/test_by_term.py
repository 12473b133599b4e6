"""Blocks by term: what the search finds, and least squares with the ties against statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bigcore
from bigcore.simulation import adjusted_rand_index, dgp1
from tests.search.panels import model

ENTITY, TIME = np.divmod(np.arange(40 * 24), 24)
MAPS = {"a": ENTITY % 2, "b": 1 * (TIME >= 10), "c": 0 * TIME}


def crossed(seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(len(TIME), 5)), columns=[*MAPS, "y", "v"])
    data["y"] += sum((1 + 2 * own) * data[term] for term, own in MAPS.items())
    return data.assign(entity=ENTITY, time=TIME, w=rng.uniform(0.5, 2, len(TIME)))


@pytest.fixture(scope="module")
def res():
    return model(crossed(), "y ~ a + b + c", entity_effects=True).fit(by_term=True)


def test_each_term_gets_its_own_map(res):
    assert res.verdict == "distinct"
    assert list(res.term_labels) == [*MAPS, "level"]
    for term in "ab":
        assert adjusted_rand_index(res.term_labels[term], MAPS[term]) == 1
    assert (res.term_labels[["c", "level"]] == 1).all(axis=None)
    assert res.block_params.shape == (4, 3)
    assert res.block_params.nunique().tolist() == [2, 2, 1]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "cluster"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_ties_are_imposed_as_in_statsmodels(cov_type, weights):
    data = crossed()
    res = model(data, "y ~ a + b + c", weights=weights).fit(by_term=True, cov_type=cov_type)
    own = data.join(res.term_labels.add_prefix("of_"))
    kwds = {"groups": data["entity"]} if cov_type == "cluster" else None
    formula, w = "y ~ C(of_a):a + C(of_b):b + c", data["w"] if weights else 1.0
    expected = smf.wls(formula, own, weights=w).fit(cov_type=cov_type, cov_kwds=kwds)
    assert res.df_resid == expected.df_resid
    assert_allclose(res.resid, expected.resid, atol=1e-9)
    for term in "ab":
        names = [f"C(of_{term})[{k}]:{term}" for k in own[f"of_{term}"]]
        assert_allclose(res.cell_params[term], expected.params[names])
        assert_allclose(res.block_bse[term][res.labels], expected.bse[names])


def test_tests_count_the_free_coefficients(res):
    assert res.test_equal_blocks().df_num == 2
    with pytest.warns(bigcore.RedundantRestrictionWarning):
        joint = res.wald_test("block1:c = 1, block2:c = 1")
    assert joint.statistic == pytest.approx(res.t_test("block3:c = 1").tvalue.item() ** 2)
    for test in (res.t_test, res.wald_test, res.conf_region):
        with pytest.raises(ValueError, match="one coefficient"):
            test("block1:c - block2:c")


def test_order_and_units_of_the_terms_do_not_matter(res):
    data = crossed().assign(a=lambda d: -1e4 * d["a"], c=lambda d: d["c"] / 1e3)
    other = model(data, "y ~ c + b + a", entity_effects=True).fit(by_term=True)
    assert other.term_labels[list(res.term_labels)].equals(res.term_labels)


def test_terms_that_change_together_keep_one_map():
    data = dgp1(30, 30, seed=0)
    labels = model(data).fit(by_term=True).term_labels
    assert labels["x"].equals(labels["Intercept"].rename("x"))
    assert adjusted_rand_index(labels["x"], data["block"]) > 0.99


def test_the_columns_of_one_categorical_move_together():
    data = crossed().assign(kind=lambda d: pd.cut(d["v"], [-9, -0.5, 0.5, 9], labels=[*"xyz"]))
    data["y"] += 5 * (data["kind"] == "z") * (ENTITY < 14)
    labels = model(data, "y ~ kind + a + b + c", entity_effects=True).fit(by_term=True).term_labels
    assert labels["kind[T.y]"].equals(labels["kind[T.z]"].rename("kind[T.y]"))
    assert adjusted_rand_index(labels["kind[T.z]"], ENTITY < 14) > 0.85


def test_the_summary_says_when_a_twin_could_carry_the_blocks(res):
    data = crossed().assign(twin=lambda d: d["a"] + 0.02 * d["v"])
    unclear = model(data, "y ~ a + twin + b + c", entity_effects=True).fit(by_term=True)
    assert "unclear which one differs" in " ".join(str(unclear.summary()).split())
    assert "unclear" not in str(res.summary())


def test_reports_follow_the_terms(res):
    text = " ".join(str(res.summary()).split())
    assert "distinct blocks in a (2 blocks) and b (2 blocks)" in text
    assert "block 2 is periods up to 9" in text and "Common to all cells c" in text
    assert "own blocks" in res.summary().as_latex()
    assert len(res.tidy()) == 12 and len(res.describe_blocks().breaks) == 2
    (legend,) = [ax.get_legend() for ax in res.plot_blocks(term="b").axes]
    assert [t.get_text()[:10] for t in legend.get_texts()] == ["b: block 1", "b: block 2"]


def test_it_is_saved_predicted_and_resampled(res, tmp_path):
    res.save(tmp_path / "fit.bigcore")
    for copy in (bigcore.load(tmp_path / "fit.bigcore"), pickle.loads(pickle.dumps(res))):
        assert copy.term_labels.equals(res.term_labels)
        assert_allclose(copy.predict(crossed()), res.fittedvalues)
    assert_allclose(res.bootstrap(3).draws.mean(), res.params, atol=0.15)
    with pytest.raises(ValueError, match=r"Use bootstrap\(\)"):
        res.posterior()


@pytest.mark.parametrize(
    ("formula", "setup", "options"),
    [
        ("y ~ a + b + c", {"time_effects": True}, {}),
        ("y ~ a + b", {"common": "c", "entity_trends": True}, {}),
        ("y ~ a + b + [c ~ I(c + v)]", {"entity_effects": True}, {}),
        ("y ~ a + b + c", {"entity_effects": True}, {"bias_correction": "jackknife"}),
        ("y ~ a + b + c", {"entity_effects": True}, {"block_levels": False, "min_block_size": 50}),
    ],
)
def test_it_works_with_the_other_options(formula, setup, options):
    data = crossed().sample(frac=0.9, random_state=0)
    res = model(data, formula, **setup).fit(by_term=True, **options)
    for term in "ab":
        assert_allclose(res.cell_params[term], 1 + 2 * MAPS[term][data.index], atol=0.3)


@pytest.mark.parametrize(
    ("setup", "options", "name"),
    [
        ({}, {"method": "paper"}, "method='paper'"),
        ({}, {"n_blocks": 2}, "n_blocks="),
        ({}, {"lambdas": 0.5}, "lambdas="),
        ({"factors": "cce"}, {}, "factors="),
        ({"factors": 1}, {}, "factors="),
    ],
)
def test_the_rest_are_refused_with_the_reason(setup, options, name):
    with pytest.raises(ValueError, match=f"by_term=True does not work with {name}: "):
        model(crossed(), "y ~ a", **setup).fit(by_term=True, **options)
