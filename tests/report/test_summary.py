import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import statsmodels.formula.api as smf

import bigcore
import bigcore.formula.api as bcf
from bigcore.report.text import format_estimates
from bigcore.simulation import from_partition, ssp_endogenous

AWKWARD = ["<b>R&D</b>", "a_b^2 ~ 5%", r"\input{x} #1", "=SUM(A1)", "$x$ in US$", "[Δy] *a|b--c"]
LONG = "C(region_of_incorporation, Treatment(reference='north'))[T.south_east]:np.log(capital)"
TEN = np.arange(30).repeat(8).reshape(30, 8) // 3


def line(text, start):
    lines = text.splitlines()
    index = next(k for k, found in enumerate(lines) if found.startswith(start))
    return lines[index][len(start) :].split(), lines[index + 1].split()


def html_rows(summary):
    root = ElementTree.fromstring(summary.as_html().replace("<br>", " "))
    return [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


def test_the_table_holds_least_squares_on_the_blocks(model, data):
    summary = model.fit_blocks("block").summary()
    ols = smf.ols("y ~ 0 + C(block) + C(block):x", data).fit(use_t=False)
    coefs = [f"{value:.3f}***" for value in ols.params[2:]]
    errors = [f"({value:.3f})" for value in ols.bse[2:]]
    assert line(str(summary), "x ") == (coefs, errors)
    assert line(str(summary), "Block size")[0] == [str(n) for n in data["block"].value_counts()]
    assert line(str(summary), "Residual s.e.")[0] == [f"{ols.scale**0.5:.3f}"]
    assert ["x", *coefs] in html_rows(summary) and errors in html_rows(summary)
    assert rf"x & ${ols.params.iloc[2]:.3f}$\rlap{{$^{{***}}$}}" in summary.as_latex()
    rows = {tuple(row[:2]): row[2:] for row in csv.reader(io.StringIO(summary.as_csv()))}
    np.testing.assert_allclose(np.array(rows["x", "coef"], float), ols.params[2:], rtol=1e-10)
    np.testing.assert_allclose(np.array(rows["x", "std err"], float), ols.bse[2:], rtol=1e-10)
    assert "partition as known" not in str(summary)


def test_the_papers_layout(paper):
    text = paper.summary(penalized=True).as_text()
    assert re.search("Penalized estimator +Post estimator", text)
    slopes = [*paper.penalized.block_params["x"], *paper.block_params["x"]]
    assert line(text, "x ")[0] == [f"{value:.3f}" for value in slopes]
    assert f"lambda = {paper.lambda_:g}, gamma = {paper.gamma_:g}" in text
    assert "take the estimated partition as known" in " ".join(text.split())
    assert "Penalized" not in paper.summary(penalized=False).as_text()
    assert "Post" not in paper.penalized.summary().as_text()


@pytest.mark.filterwarnings("ignore::bigcore.exceptions.BigcoreWarning")
@pytest.mark.parametrize(("penalty", "same"), [("scad", True), ("lasso", False)])
def test_penalized_columns_appear_only_where_they_differ(penalty, same):
    data = from_partition([[1] * 9] * 4 + [[2] * 9] * 3, [[0, 1], [9, 9]], sigma2=0.01, seed=0)
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time")
    res = model.fit(method="paper", penalty=penalty, lambdas=0.5, gammas=0.5, tol=1e-8)
    assert np.allclose(res.params, res.penalized.params, atol=1e-4) == same
    assert ("Penalized estimator" in str(res.summary())) != same
    assert ("penalized estimates are the same" in str(res.summary())) == same


@pytest.mark.filterwarnings("ignore::bigcore.exceptions.BigcoreWarning")
def test_common_terms_effects_dropped_rows_and_notes(data):
    data = data.assign(z=np.cos(np.arange(len(data))), y=data["y"].mask(data.index < 3))
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time", common="z", time_effects=True)
    res = model.fit_blocks("block", cov_type="cluster")
    summary = res.summary(title="Growth", digits=2)
    assert line(str(summary), "z ")[1] == [f"({res.bse['z']:.2f})"]
    assert res.notes
    for text in [str(summary), " ".join(map(" ".join, html_rows(summary)))]:
        text = " ".join(text.split())
        for part in ["Common to all", "Fixed effects: time", "3 rows", res.cov_description]:
            assert part in text
        assert all(note in text for note in res.notes)


@pytest.mark.parametrize("scale", [1e-12, 1e-5, 1e-3, 1, 1e4, 1e12])
def test_coefficients_keep_their_digits_in_any_units(data, scale):
    data = data.assign(x=data["x"] * scale)
    res = bcf.bigcore("y ~ x", data, entity="entity", time="time").fit_blocks("block")
    coefs, errors = ([float(t.strip("*()")) for t in row] for row in line(str(res.summary()), "x "))
    np.testing.assert_allclose(coefs, res.block_params["x"], rtol=0.005)
    np.testing.assert_allclose(errors, res.block_bse["x"], rtol=0.15)


def test_number_formats():
    assert format_estimates([(-0.0001, 0.2, (-1, 1)), (np.nan, np.nan, None)], 3) == [
        ("0.000", "0.200", "[-1.000, 1.000]"),
        ("NaN", "NaN", ""),
    ]
    assert format_estimates([(2, 1e-15, None)], 3) == [("2.000", "1.000e-15", "")]


def test_ten_blocks_and_long_names_fit_the_page(known):
    text = str(known(TEN, ["Intercept", LONG]).summary())
    assert max(map(len, text.splitlines())) <= 88
    assert re.findall(r"Block (\d+)", text) == [str(k) for k in range(1, 11)]
    assert text.count("Observations") == 1


def test_very_many_blocks_are_abridged_except_in_csv(known):
    summary = known(np.arange(40).repeat(5).reshape(40, 5)).summary()
    assert "30 largest of 40" in str(summary) and "Block 31" not in str(summary)
    assert {len(row) for row in csv.reader(io.StringIO(summary.as_csv()))} == {42}


def test_names_stay_text(known):
    summary = known(TEN[:6], AWKWARD, response="@y<x").summary(title="<i>50% & $up")
    assert all(name in summary.as_text() for name in AWKWARD)
    assert set(AWKWARD) <= {row[0] for row in html_rows(summary)}
    assert "<i>" not in summary.as_html() and "$x$" not in summary.as_html()
    cells = {cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row}
    assert {"'=SUM(A1)", "'@y<x", "<b>R&D</b>"} <= cells
    assert r"\textbackslash{}input\{x\} \#1" in summary.as_latex()


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no TeX")
def test_latex_compiles_and_fits_the_page(known, paper, approximate, data, tmp_path):
    fits = [
        paper,
        approximate,
        known(TEN[:6], AWKWARD),
        known(TEN, ["Intercept", LONG, *"abcdefgh"]),
    ]
    fits.append(known(np.repeat([[1], [2]], 60, axis=1), [f"term {k}" for k in range(45)]))
    tiny = data.assign(x=data["x"] * 1e9)
    fits.append(bcf.bigcore("y ~ x", tiny, entity="entity", time="time").fit_blocks("time"))
    body = "".join(res.summary(title="R&D at 5%").as_latex() for res in fits)
    one, two = known([[1] * 8] * 6), known(TEN[:6])
    names = ["Pooled", "Mean group", "Random coefficients"]
    seven = bigcore.compare(dict.fromkeys(names, one) | {"Blocks": two, "Held-out blocks": two})
    assert seven.as_latex().count("Intercept") == 1
    body += seven.as_latex()
    source = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}" + body + r"\end{document}"
    )
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    run = {"cwd": tmp_path, "capture_output": True, "encoding": "utf-8", "errors": "replace"}
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "t.tex"], **run)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout and "too large" not in done.stdout
    printed = subprocess.run(["pdftotext", "t.pdf", "-"], **run).stdout
    for text in ["<b>R&D</b>", r"\input{x} #1", "$x$ in US$", "R&D at 5%", "Block 10", "term 44"]:
        assert text in printed


def test_bad_options_are_explained(model, paper):
    with pytest.raises(ValueError, match="digits must be"):
        paper.summary(digits=-1)
    with pytest.raises(ValueError, match="no penalized estimator"):
        model.fit_blocks("block").summary(penalized=True)


def test_levels_are_the_whole_table_of_a_model_with_no_terms(data):
    model = bcf.bigcore("y ~ 1", data, entity="entity", time="time", entity_effects=True)
    res = model.fit_blocks("block", block_levels=True)
    ols = smf.ols("y ~ C(entity) + shifted", data.assign(shifted=(res.labels == 2) * 1.0)).fit()
    assert line(str(res.summary()), "Level, against block 1") == (
        ["base", f"{ols.params['shifted']:.3f}***"],
        [f"({ols.bse['shifted']:.3f})"],
    )
    assert res.plot_coefficients().axes[0].lines[0].get_xdata() == pytest.approx(
        ols.params["shifted"]
    )
    assert "no coefficient to report" in " ".join(
        str(model.fit_blocks([1] * len(data), block_levels=True).summary()).split()
    )


def test_weights_absorbed_terms_and_the_jackknife_are_named(data):
    data = data.assign(pop=1e6, region=data["entity"] % 2)
    options = {"entity": "entity", "time": "time", "absorb": "region:time", "entity_trends": True}
    plain, weighted = (
        bcf.bigcore("y ~ x", data, weights=weights, **options).fit_blocks("block")
        for weights in (None, "pop")
    )
    text = " ".join(str(weighted.summary()).split())
    assert "Weights: pop" in text and "entity, region:time, entity trends" in text
    assert f"Residual s.e. {plain.scale**0.5:.3f}" in text
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time", entity_effects=True)
    corrected = model.fit_blocks("region", bias_correction="jackknife")
    assert "Bias correction: half-panel jackknife" in str(corrected.summary())


def test_first_stages_and_the_overidentification_test():
    data = ssp_endogenous(30, 12, seed=0)
    options = {"entity": "entity", "time": "time", "entity_effects": True}
    res = bcf.bigcore("y ~ x2 + [x1 ~ z1 + z2]", data, **options).fit_blocks("block")
    text, test = str(res.summary()), res.test_overidentification()
    assert line(text, "First-stage F: x1")[0] == [f"{f:.1f}" for f in res.first_stage["f_stat"]]
    assert "z1, z2 for x1" in text
    assert f"Sargan chi2(3) = {test.statistic:.2f}, p = {test.pvalue:.3f}" in text
    exact = bcf.bigcore("y ~ x2 + [x1 ~ z1]", data, **options).fit_blocks("block")
    assert "exactly identified" in str(exact.summary())
