"""Users' names stay text in statsmodels' classes, and print under any code page."""

import csv
import html
import io
import re
import sys

import pytest

import bigcore

BLOCKS = [[1, 1, 2, 2]] * 6


def outputs(res, method):
    tables = res.summary().tables
    if method == "as_html":
        return [res.summary2()._repr_html_(), *(table._repr_html_() for table in tables[:2])]
    return [res.summary2().as_latex(), *(table.as_latex_tabular() for table in tables[:2])]


def test_html(known):
    name = "<b>a&b</b>"
    for output in outputs(known(BLOCKS, ("one", name), name + "y"), "as_html"):
        assert "<b>" not in output
        assert name in html.unescape(re.sub("<[^>]*>", "", output))


def test_latex(known):
    for output in outputs(known(BLOCKS, ("one", r"\x{a_b}^%"), r"\x{a_b}^%y"), "as_latex"):
        assert r"\textbackslash{}x\{a\_b\}\textasciicircum{}\%" in output
        assert r"\x{" not in output


def test_csv_and_the_frames_keep_the_names(known):
    res = known(BLOCKS, ("one", 'f("a", b)'), "=1+1")
    about, table = (list(csv.reader(t.as_csv().splitlines())) for t in res.summary().tables[:2])
    assert about[1][1] == "'=1+1"
    assert [row[0] for row in table[1:]] == list(res.params.index)
    assert list(res.summary2().tables[1].index) == list(res.params.index)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_printing_under_a_code_page(encoding, known, monkeypatch):
    res = known(BLOCKS, ("é", "収入"), "Δy")
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(res.summary(), res.summary2(), res.summary().tables[1], res.describe_blocks())
    rows = [[0, 1, 0, 0], [0, 0, 0, 1]]
    print(res, res.model, res.t_test(rows), res.wald_test(rows), res.conf_region(rows))
    boot = res.model.fit(n_blocks=1).bootstrap(2)
    print(boot, boot.summary(), bigcore.compare([boot]))
    printed = stream.buffer.getvalue().decode(encoding)
    assert "é" in printed
    assert ("収入" if encoding == "utf-8" else r"\u53ce\u5165") in printed
