import matplotlib.pyplot as plt
import numpy as np
import pytest

import bigcore
from bigcore.inference.record import Search
from bigcore.report.verdict import headline

SPREAD = ("entity levels", "entity slopes", "period shocks")


def words(res, **options):
    return " ".join(str(res.summary(**options)).split())


def test_the_summary_opens_with_the_verdict_and_the_rival(judged):
    res = judged("distinct", 9.0, ("period shocks",))
    assert str(res.summary()).splitlines()[2] == "Verdict: the data show 2 distinct blocks."
    text = words(res)
    assert "strongest rival is one block with period shocks" in text
    assert "beat it by 9.0 nats (odds of about 8,100 to 1)" in text
    assert "a lead of d nats is odds of exp(d) to 1" in text
    assert "Expected misplaced 1.0% 4.2%" in text and "Outliers: none" in text
    assert "close call" not in text and "mean little" not in text


@pytest.mark.parametrize(("verdict", "margin"), [("distinct", 2.0), ("approximate", -2.0)])
def test_a_close_call_is_called_one(judged, verdict, margin):
    text = words(judged(verdict, margin, SPREAD))
    assert "in a close call" in text and "about 7.4 to 1" in text


def test_approximate_blocks_come_with_what_to_try(judged):
    text = words(judged("approximate", -35.0, SPREAD, persistence=0.97))
    assert "Verdict: the data do not show distinct blocks" in text
    assert "It beats these blocks by 35 nats" in text
    assert "number of blocks and their borders mean little" in text
    for remedy in ["entity_effects=True", "time_effects=True", "diff()", "approximate=False"]:
        assert remedy in text
    assert "misplaced" not in text


def test_one_block_does_not_claim_that_all_are_alike(judged):
    assert "does not mean that all are alike" in words(judged("none", -9.0, SPREAD, n_blocks=1))
    assert "alike" not in words(judged("none", -9.0, n_blocks=1))


def test_a_given_count_is_weighed_against_the_others(judged):
    assert "You set n_blocks=2, and one block scores better" in words(
        judged("approximate", -9.0, asked=2)
    )


def test_one_block_on_request_does_not_deny_blocks_that_win(judged):
    text = words(judged("none", 40.0, SPREAD, n_blocks=1, asked=1))
    assert "Verdict: the data show distinct blocks, but one block was asked for." in text
    assert "2 blocks beat it by 40 nats" in text and "Leave out n_blocks=" in text
    assert "do not show" not in text and "entity_effects=True" not in text
    assert "do not show distinct blocks" in words(judged("none", -40.0, n_blocks=1, asked=1))


def test_a_count_that_loses_does_not_deny_another_that_wins(judged):
    res = judged("approximate", -9.0, SPREAD, asked=2, three=30.0)
    text = words(res)
    assert "Verdict: the data show distinct blocks, but not these 2," in text
    assert "It beats these blocks by 9.0 nats" in text and "They beat that rival by 30 nats" in text
    assert "do not show" not in text and "average coefficients" not in text
    assert "but not these 2" in " ".join(str(bigcore.compare({"Two": res})).split())


@pytest.mark.parametrize(
    ("verdict", "two", "three", "close"),
    [("approximate", -9, 1, True), ("approximate", -9, -1, True), ("distinct", 1, 30, False)],
)
def test_the_best_count_decides_whether_the_call_is_close(judged, verdict, two, three, close):
    assert ("close call" in headline(judged(verdict, two, asked=2, three=three))) == close


def test_every_format_has_the_verdict_and_counts_outliers(judged):
    res = judged("distinct", 50.0, outliers=np.array([3, 9]), outlier_sizes=np.array([5, -8.12]))
    ours = res.summary()
    for text in [words(res), ours.as_html(), ours.as_latex(), ours.as_csv(), str(res.summary2())]:
        assert "the data show 2 distinct blocks" in text
        assert "2 observations (up to 8.1 s.d.)" in text


def test_the_default_summary_neither_runs_nor_cites_the_path(judged, monkeypatch):
    monkeypatch.setattr(Search, "with_fusion", lambda *_: pytest.fail("the path was run"))
    res = judged("distinct", 50.0)
    text = words(res) + res._repr_html_() + str(res.summary2()) + str(res.summary().tables[0])
    assert not [word for word in ("BIC", "lambda", "SCAD", "enalized") if word in text]


def test_the_evidence_plot_draws_each_accounts_gap(judged, paper):
    res = judged("approximate", -35.0, SPREAD)
    (ax,) = res.plot_evidence().axes
    scores = res.evidence["score"].sort_values()
    np.testing.assert_allclose([bar.get_width() for bar in ax.containers[0]], scores - scores.min())
    names = ["1 block,\nbackground", "2 blocks,\nnoise only", "1 block,\nnoise only"]
    assert [t.get_text() for t in ax.get_yticklabels()] == names
    texts = [t.get_text() for t in ax.texts]
    assert texts == ["best", "35.0 (reported)", "335.0", ", ".join(SPREAD), "", ""]
    assert "exp(d)" in ax.get_xlabel()
    with pytest.raises(ValueError, match="no evidence to plot"):
        paper.plot_evidence()


def test_the_evidence_plot_stays_clear_of_the_subplot_beside_it(judged):
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4))
    judged("approximate", -35.0, SPREAD * 3).plot_evidence(ax=right)
    figure.canvas.draw()
    assert left.bbox.x1 < right.get_tightbbox().x0
    assert all(text.get_window_extent().x1 < right.bbox.x1 for text in right.texts[3:])


def test_a_narrow_search_denies_only_what_it_sought(judged):
    text = words(judged("none", -9.0, n_blocks=1, options={"structure": "breaks"}))
    assert "do not show distinct breaks" in text and "leave out structure=" in text
    assert "distinct blocks" not in text


def test_distinct_blocks_of_the_wrong_count_come_with_a_caveat(judged):
    assert "borders may be spurious" in words(judged("distinct", 9.0, asked=2, three=30.0))
    assert "spurious" not in words(judged("distinct", 9.0, asked=2, three=1.0))
    least = words(judged("distinct", 9.0, asked=2, three=30.0, options={"criterion": "ssr"}))
    assert "others score better than these 2" in least and "3 blocks" not in least


def test_a_few_periods_are_not_recommended_as_clusters(judged):
    assert 'with cov_type="cluster"' in words(judged("approximate", -9.0, SPREAD))
    text = words(judged("none", -9.0, ("period shocks",), n_blocks=1))
    assert "time_effects=True" in text and "ignore such differences" not in text


@pytest.mark.parametrize("verdict", ["distinct", "approximate", "none"])
def test_plots_and_listings_carry_the_caution(judged, verdict):
    res = judged(verdict, 9.0 if verdict == "distinct" else -9.0, asked=2)
    texts = [str(res.describe_blocks()), res.describe_blocks()._repr_html_()]
    for figure in (res.plot_blocks(), res.plot_coefficients(), res.plot_over_time()):
        texts.append(" ".join(text.get_text() for text in figure.findobj(plt.Text)))
    assert {"not shown to be distinct" in text for text in texts} == {verdict != "distinct"}


def test_an_empty_background_is_not_drawn_as_a_close_rival(judged):
    res = judged("distinct", 300.0)  # both one-block accounts score 400, with no features
    assert [t.get_text() for t in res.plot_evidence().axes[0].texts[:2]] == [
        "best (reported)",
        "300.0",
    ]
    assert len(res.plot_evidence().axes[0].containers[0]) == 2
