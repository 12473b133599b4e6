"""Every format carries what the text has, and users' names stay text in each."""

import csv
import html
import io
import re
import sys

import docx
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import bigcore
import bigcore.formula.api as bcf

NAMES = ["<b>R&amp;D</b>", "*a*|__b__", "[x](y) `z`", r"\input{x}\|", "=SUM(A1)", "$x$ ~~é~~ #"]
BLOCKS = [[1] * 8] * 4 + [[2] * 8] * 3


def cells(summary, suffix, folder):
    """The pieces of text that a reader of the saved file sees."""
    summary.save(path := folder / f"table{suffix}")
    if suffix == ".docx":
        return [paragraph.text for paragraph in docx.Document(path).element.xpath("//w:p")]
    text = path.read_text(encoding="utf-8")
    if suffix == ".csv":
        return [cell.removeprefix("'") for row in csv.reader(io.StringIO(text)) for cell in row]
    if suffix == ".tex":
        return re.split(r" & |\n", text.replace("{,}", ","))
    if suffix == ".md":
        text = MarkdownIt().enable(["table", "strikethrough"]).render(text)
    pieces = re.split(r"</(?:t[dh]|p|h3|caption|title)>|<br>", text)
    return [html.unescape(re.sub("<[^>]*>", "", piece)).strip() for piece in pieces]


@pytest.mark.parametrize("suffix", [".html", ".md", ".csv", ".docx"])
def test_names_stay_text(suffix, known, tmp_path):
    res = known(BLOCKS, NAMES, response="@y\x0b\x85<x")
    table = bigcore.compare({"-1 | <i>": res.model.fit_blocks([1] * 56), "B": res}, title=NAMES[1])
    found = cells(table, suffix, tmp_path)
    assert {*NAMES, "-1 | <i>"} <= set(found) and found.count(NAMES[1]) >= 2
    assert any("@y  <x" in cell for cell in found)
    starts = {cell[:2] for row in csv.reader(io.StringIO(table.as_csv())) for cell in row}
    assert not [start for start in starts if re.match(r"[=+@]|-\D", start)] and "'-" in starts


@pytest.fixture(scope="module")
def summaries(data):
    data = data.assign(y=data["y"] + 3 * (data["block"] == 2), z=np.cos(np.arange(96)))
    model = bcf.bigcore(
        "y ~ x", data, entity="entity", time="time", common="z", entity_effects=True
    )
    fits = [model.fit(), model.fit_mean_group(), model.fit_random_coefficients()]
    return [*(res.summary(alpha=0.1) for res in fits), bigcore.compare(fits)]


def body(summary):
    return str(summary).partition("Dependent variable")[2].partition("====")[0]


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
@pytest.mark.parametrize("suffix", [".tex", ".html", ".md", ".csv", ".docx"])
def test_every_format_has_the_numbers_of_the_text(suffix, summaries, tmp_path):
    for summary in summaries:
        saved = " ".join(cells(summary, suffix, tmp_path))
        found = np.array(re.findall(r"-?\d+(?:\.\d+)?(?:e-\d+)?", saved), float)
        for number in re.findall(r"-?\d+\.\d{3,}|(?<= )\d+(?=\s)", body(summary)):
            assert np.abs(found - float(number)).min() < 5.1e-4, number
        assert ("base" in saved) == ("base " in body(summary))


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
def test_statsmodels_tables_have_spreads_levels_and_sizes(summaries):
    for summary in summaries[:3]:
        tables = " ".join(map(str, summary.tables))
        found = np.array(re.findall(r"-?\d+(?:\.\d+)?", tables), float)
        for number in re.findall(r"-?\d+\.\d{3,}|(?<= )\d+(?=\s)", body(summary)):
            assert np.abs(found - float(number)).min() < 5.6e-4, number


@pytest.mark.parametrize("suffix", [".tex", ".html", ".md", ".csv", ".docx"])
def test_a_rule_heads_its_block(suffix, known, tmp_path, monkeypatch):
    rules = pd.Series(["debt <= 0.0157", "debt > 0.0157"], [1, 2])
    monkeypatch.setattr("bigcore.report.rules.by_block", lambda fit, exact: rules)
    res = known(BLOCKS)
    for table in (res.summary(), bigcore.compare([res])):
        assert re.search(r"Block 1 +Block 2\n +debt <= 0.0157 +debt > 0.0157\n", str(table))
        first = r"debt \textless{}= 0.0157" if suffix == ".tex" else rules[1]
        assert first in cells(table, suffix, tmp_path)


def test_word_spans_headings_and_turns_a_wide_page(known, tmp_path):
    res = known(BLOCKS)
    for n_models, turned in [(2, False), (6, True)]:
        bigcore.compare([res] * n_models).save(tmp_path / "t.DOCX")
        document = docx.Document(tmp_path / "t.DOCX")
        (grid,), (sheet,) = document.tables, document.sections
        assert [cell.text for cell in grid.rows[0].cells][:5] == ["", "(1)", "(1)", "(2)", "(2)"]
        assert grid.cell(2, 2).text.strip("*") == f"{res.params['block2:Intercept']:.3f}"
        assert (sheet.page_width > sheet.page_height) == turned


def test_long_headings_wrap_within_the_page(known):
    name = "Blocks found by the default method on the rows that are left after 1990"
    text = str(bigcore.compare({name: known(BLOCKS), name.upper(): known(BLOCKS)}))
    assert max(map(len, text.splitlines())) <= 88 and text.count("Intercept") == 1
    assert set(name.split()) <= set(text.split())


def test_a_save_that_fails_says_why_and_keeps_the_old_file(known, tmp_path, monkeypatch):
    summary = known(BLOCKS).summary()
    with pytest.raises(ValueError, match=r"'t\.xlsx'\. End it in \.tex"):
        summary.save(tmp_path / "t.xlsx")
    with pytest.raises(FileNotFoundError, match=r"folder .* is missing"):
        summary.save(tmp_path / "none" / "t.tex")
    (tmp_path / "t.docx").write_text("old")
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match="pip install python-docx"):
        summary.save(tmp_path / "t.docx")
    assert (tmp_path / "t.docx").read_text() == "old"
