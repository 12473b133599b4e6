"""What a result says of its own weak points."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bigcore
from bigcore.core.options import SearchOptions
from bigcore.inference.covariance import CovarianceOptions
from bigcore.inference.record import Record, Search
from bigcore.search.evidence import Account, Evidence
from bigcore.search.selection import Selection
from tests.estimate.dense import INSTRUMENTED, PLAIN, panel
from tests.inference.panels import model

DATA = panel(n=40).assign(state=lambda d: d["firm"] % 20).rename(index="row{}".format)
ACCOUNTS = (Account("1 block", 1, 90, 1, 2, 0, ()), Account("3 blocks", 3, 10, 1, 6, 9, ("tails",)))
QUIET = Evidence("distinct", ACCOUNTS, 1, 1, 0, False, 0.0, np.zeros(3), np.arange(0), np.zeros(0))


def searched(formula=PLAIN, **findings):
    """The result of a search that found the true blocks, with these findings."""
    selection = Selection(DATA["block"].to_numpy() - 1, 1.0, (), None, replace(QUIET, **findings))
    record = Record(Search(SearchOptions(), selection), CovarianceOptions())
    return bigcore.BIGCOREResults(model(DATA, formula), record)


def test_the_evidence_is_labelled():
    res = searched()
    assert (res.verdict, res.notes, len(res.outliers)) == ("distinct", (), 0)
    assert res.evidence["score"].to_dict() == {"1 block": 93, "3 blocks": 26}
    assert res.evidence["reported"].tolist() == [False, True]
    known = res.model.fit_blocks("block")
    assert known.verdict is None and known.evidence is None and known.outliers.empty


def test_outliers_carry_the_users_labels():
    res = searched(outliers=np.array([7, 2]), outlier_sizes=np.array([-9.0, 5.0]))
    rows = DATA.iloc[[2, 7]]
    assert res.outliers.index.equals(rows.index)
    assert_allclose(res.outliers[["entity", "period", "block"]], rows[["firm", "year", "block"]])
    assert_allclose(res.outliers[["residual", "size"]].T, [res.resid[rows.index], [5, -9]])
    assert res.notes[0].startswith("2 observations lie far")


@pytest.mark.parametrize(
    ("cov_type", "keywords", "advice"),
    [
        ("HC1", {}, "Cluster by entity"),
        ("cluster", {}, None),
        ("cluster", {"groups": "state"}, None),
        ("cluster", {"groups": "both"}, None),
        ("cluster", {"groups": "time"}, "add 'entity' to groups"),
        ("hac-groupsum", {}, None),
        ("hac-groupsum", {"maxlags": 0}, "Raise maxlags"),
    ],
)
def test_the_advice_on_persistence_fits_the_covariance(cov_type, keywords, advice):
    notes = searched(persistence=0.6).get_robustcov_results(cov_type, **keywords).notes
    assert [advice in note for note in notes] == [True] if advice else notes == ()


def test_doubtful_cells_point_to_intervals_that_allow_for_them():
    assert searched(doubtful=np.full(3, 0.019)).notes == ()
    doubtful = np.array([0.01, 0.01, 0.08])
    (note,) = searched(doubtful=doubtful).notes
    assert "8% of block 3" in note and "likely too short" in note and "posterior()" in note
    assert "posterior()" in str(searched(doubtful=doubtful).summary())
    assert "bootstrap()" in searched(INSTRUMENTED, doubtful=doubtful).notes[0]


def test_blocks_that_are_not_distinct_are_not_called_nearly_sure():
    assert searched(doubtful=np.full(3, 0.03), verdict="approximate").notes == ()


def test_a_real_search_reports_persistence_outliers_and_doubt():
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(4800), 12)
    x, errors = rng.normal(size=(2, 400, 12))
    for t in range(1, 12):
        errors[:, t] = 0.5 * errors[:, t - 1] + 0.87 * errors[:, t]
    wild, signs = np.arange(5, 4800, 101), np.resize([1, -1], 48)
    errors.flat[wild] += 10 * signs
    y = np.where(firm < 160, 2.1, 1) * x.ravel() + errors.ravel()
    res = model(pd.DataFrame({"firm": firm, "year": year, "x": x.ravel(), "y": y}), "y ~ x").fit()
    found = np.sign(res.outliers["size"])
    assert (found.reindex(wild) == signs).mean() > 0.9 and len(found) < 52
    said = " ".join(str(res.summary()).split())
    assert f"Outliers: {len(found)} observations" in said and "posterior()" in said
    resid = res.resid.to_numpy().reshape(400, 12)
    correlation = np.corrcoef(resid[:, 1:].ravel(), resid[:, :-1].ravel())[0, 1]
    assert re.search(f"lag-one correlation {correlation:.2f}.*[Cc]luster", said)
    assert "persist within" not in " ".join(res.get_robustcov_results("cluster").notes)


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_a_gap_between_levels_that_block_1_cannot_be_set_against(cov_type):
    data = DATA.assign(block=np.where(DATA["firm"] >= 16, 1, np.where(DATA["year"] < 2014, 2, 3)))
    fitted = model(data, "y ~ x", entity_effects=True)
    res = fitted.fit_blocks("block", block_levels=True, cov_type=cov_type)
    formula = "y ~ C(block):center(x) + I(1 * (block == 3)) + C(firm)"
    keywords = {"groups": data["firm"]} if cov_type == "cluster" else None
    theirs = smf.ols(formula, data).fit(cov_type=cov_type, cov_kwds=keywords)
    gap, error = (part["I(1 * (block == 3))"] for part in (theirs.params, theirs.bse))
    assert res.block_levels.empty
    assert res.notes[0].endswith(f"block 3 less block 2 is {gap:.4g} (s.e. {error:.3g}).")
    assert fitted.fit_blocks(data["firm"] % 3, block_levels=True).notes == ()


def test_singletons_count_in_no_cluster():
    data = panel(n=40, t=12, gaps=0).query("firm < 6 or year == 2003")
    with pytest.warns(bigcore.FewClustersWarning, match="block 1 has 6"):
        res, without = (
            model(rows, entity_effects=True).fit_blocks(rows["firm"] * 0, cov_type="cluster")
            for rows in (data, data.query("firm < 6"))
        )
    assert "(6 clusters)" in res.cov_description and res.df_resid_inference == 5
    assert res.notes[0].startswith("34 singleton observations")
    assert_allclose(res.bse, without.bse, rtol=1e-10)


def test_rows_that_become_singletons_are_found():
    # The first row is alone in its year, which leaves the second alone in its firm.
    extra = DATA.iloc[:2].assign(firm=99, year=[1990, 2005])
    res = model(pd.concat([DATA, extra]), entity_effects=True, time_effects=True).fit_blocks(
        "block"
    )
    assert res.notes[0].startswith("2 singleton observations")


@pytest.mark.parametrize("groups", ["entity", "both", "state"])
def test_a_block_within_one_cluster_has_no_errors_even_beside_common_terms(groups):
    fitted = model(DATA, common="z", entity_effects=True, time_effects=True)
    inside = (DATA["firm"] == 0) & (DATA["year"] >= 2010)
    with pytest.warns(bigcore.FewClustersWarning):
        res = fitted.fit_blocks(
            inside, block_levels=True, cov_type="cluster", cov_kwds={"groups": groups}
        )
    assert res.bse.isna().tolist() == [False, False, True, True, False]
    assert res.block_levels["std_error"].isna().tolist() == [True]
    assert res.delta_method(lambda b: b["x"] ** 2)["std_error"].isna().tolist() == [False, True]
    assert any("No standard error for block2:x" in note for note in res.notes)
