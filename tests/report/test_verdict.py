"""What the opening of a summary says, and the plots that carry it."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bigcore
import bigcore.formula.api as bcf
from bigcore.inference.record import Search
from bigcore.simulation import dgp1, dgp2, from_partition


def words(res, **options):
    return " ".join(str(res.summary(**options)).split())


def model_of(data):
    return bcf.bigcore("y ~ x", data, entity="entity", time="time")


@pytest.fixture(scope="module")
def distinct():
    return model_of(dgp1(20, 20, seed=0)).fit()


@pytest.fixture(scope="module")
def solow():
    formula, data = "log_gdp ~ log_hc + log_ck + log_ngd", bigcore.datasets.load_solow()
    return bcf.bigcore(formula, data, entity="isocode", time="period").fit(approximate=True)


def test_every_format_says_what_who_when_and_how_sure(distinct):
    ours = distinct.summary()
    assert str(ours).splitlines()[2] == "Verdict: the data show 2 distinct blocks."
    for text in [words(distinct), ours.as_html(), ours.as_latex(), ours.as_csv()]:
        assert "the data show 2 distinct blocks" in text
        assert "entity 6, 7, 8, 9 and 10 from 10 to 14" in text and "0.001, distinct" in text
    assert "***" in str(ours) and "Not used" not in str(ours)


def test_approximate_blocks_have_no_stars_and_say_what_to_try(solow):
    text = words(solow)
    assert len(str(solow.summary()).splitlines()) <= 45
    assert "do not show distinct blocks; entities differ by degrees" in text
    assert "*" not in text and "Not used:" in text
    for call in ["fit_mean_group()", "fit_random_coefficients()", "entity_effects=True"]:
        assert call in text


def test_persistent_errors_get_clustered_ones_beside_them(solow):
    assert "square brackets" not in words(solow)  # whose errors are those of confirm()
    res = model_of(dgp2(60, 20, rho=0.7, seed=0)).fit()
    shown = [float(number) for number in re.findall(r"\[(\d\.\d+)\]", str(res.summary()))]
    expected = res.get_robustcov_results("cluster").block_bse.T.to_numpy().ravel()
    np.testing.assert_allclose(shown, expected, atol=6e-4)
    resid = res.resid.to_numpy().reshape(60, 20)
    correlation = np.corrcoef(resid[:, 1:].ravel(), resid[:, :-1].ravel())[0, 1]
    assert f"lag-one correlation {correlation:.2f}" in words(res)
    assert res.cov_type == "nonrobust"
    assert "square brackets" not in words(res.get_robustcov_results("cluster"))


def test_a_given_count_does_not_deny_or_invent_blocks():
    groups = model_of(dgp2(30, 15, seed=0))
    assert "distinct blocks, but one block was asked for" in words(groups.fit(n_blocks=1))
    assert "2 distinct blocks, and more than were asked for" in words(groups.fit(n_blocks=2))
    assert "only 2 of their 3 splits are distinct" in words(groups.fit(n_blocks=4))
    noise = model_of(from_partition(np.ones((30, 15)), [[0, 1]], seed=0))
    assert "were asked for, and may be fitting noise" in words(noise.fit(n_blocks=2))
    assert "one block is reported." in words(noise.fit())


def test_one_block_does_not_claim_that_all_are_alike(approximate):
    assert "reported, but entities differ" in words(approximate.model.fit(approximate=False))


def test_a_narrow_search_denies_only_what_it_sought():
    text = words(model_of(dgp2(20, 10, seed=0)).fit(structure="breaks"))
    assert "do not show distinct breaks" in text and "without structure=" in text


def test_the_default_summary_neither_runs_nor_cites_the_path(distinct, monkeypatch):
    monkeypatch.setattr(Search, "with_fusion", lambda *_: pytest.fail("the path was run"))
    text = words(distinct) + distinct._repr_html_() + str(distinct.summary2())
    assert not [word for word in ("BIC", "lambda", "SCAD", "enalized") if word in text]


def test_the_evidence_describes_the_blocks_reported(distinct, solow, paper):
    for res in (distinct, solow):
        table = res.evidence
        assert table["n_blocks"][table["reported"]].item() == res.n_blocks
        agrees = (table["score"].idxmin() != "1 block") == (res.verdict == "distinct")
        assert agrees != ("remark" in table)
        (ax,) = res.plot_evidence().axes
        gaps = np.sort(table["score"] - table["score"].min())
        np.testing.assert_allclose([bar.get_width() for bar in ax.containers[0]], gaps)
    for plot in (paper.plot_evidence, paper.plot_splits):
        with pytest.raises(ValueError, match="no evidence to plot"):
            plot()


def test_plots_and_listings_carry_the_caution(distinct, approximate):
    for res in (distinct, approximate):
        texts = [str(res.describe_blocks()), res.describe_blocks()._repr_html_()]
        for figure in (res.plot_blocks(), res.plot_coefficients(), res.plot_over_time()):
            texts.append(" ".join(text.get_text() for text in figure.findobj(plt.Text)))
        assert {"not shown to be distinct" in text for text in texts} == {res is approximate}
    plt.close("all")
