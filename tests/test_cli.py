import os
import re
import subprocess
import sys
import warnings

import docx
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bigcore
from bigcore.__main__ import main
from bigcore._commands import solow
from bigcore.simulation import load_published
from bigcore.simulation.tables import format_study

SOLOW = "log_gdp ~ log_hc + log_ck + log_ngd"
SMALL = ["montecarlo", "--sizes", "8x8", "--replications", "1", "--n-jobs", "1"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--version"], f"bigcore {bigcore.__version__}"),
        (["--help"], "solow"),
        (["solow", "--help"], "--full"),
        (["montecarlo", "--help"], "--checkpoint"),
    ],
)
def test_help_and_version(flags, expected, capsys):
    with pytest.raises(SystemExit) as stop:
        main(flags)
    assert stop.value.code == 0 and expected in capsys.readouterr().out


def test_solow_on_an_ascii_console():
    done = subprocess.run(
        [sys.executable, "-m", "bigcore", "solow"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0, done.stderr
    text = done.stdout.decode("ascii").replace("\r", "")
    lines = text.splitlines()
    assert len(lines) <= 90 and max(map(len, lines)) <= 88
    assert lines[0].startswith("Finding: these 93 countries do not show distinct growth regimes")
    assert not re.search(r"\\[ux]|\b(nats|accounts?|rival)\b", text)

    finding, replication, default = text.split("\n\n")
    assert "*" not in finding + replication
    assert re.search(r"log_ck +0\.184 +3\.005 +0\.127 +-0\.010 ", replication)
    data = bigcore.datasets.load_solow()
    for term, value in smf.ols(SOLOW, data).fit().params.items():
        assert re.search(rf"^{term} .* {value:.3f} +{value:.3f}$", replication, re.MULTILINE)
    within = smf.ols(f"{SOLOW} + country", data).fit().params["log_hc"]
    assert f"from 2.3 to {within:.1f}." in " ".join(finding.split())

    # With one block, the held-out errors are those of leaving out each country in turn.
    fits = [smf.ols(SOLOW, data[data["country"] != name]).fit() for name in set(data["country"])]
    errors = pd.DataFrame([fit.params for fit in fits]).std(ddof=0) * (len(fits) - 1) ** 0.5
    printed = re.findall(r"\(([\d.]+)\)$", replication, re.MULTILINE)
    assert list(map(float, printed)) == pytest.approx(errors.tolist(), abs=0.001)

    # The countries listed are those whose own regression is the column printed for them.
    listed = data["country"].isin(members(default)[1])
    one, two = (smf.ols(SOLOW, data[rows]).fit().params for rows in (~listed, listed))
    model = bigcore.BIGCORE.from_formula(SOLOW, data, entity="country", time="period")
    held = model.fit(approximate=True).confirm().block_params
    for term in one.index:  # only the held-out columns may have stars
        beside = r"\** +".join(f"{value:.3f}" for value in held[term])
        assert re.search(rf"{term} +{one[term]:.3f} +{two[term]:.3f} +{beside}\**\n", default)


@pytest.fixture(scope="module")
def full_report():
    with warnings.catch_warnings(action="ignore", category=bigcore.BigcoreWarning):
        return solow._report(True)


@pytest.fixture
def fitted_once(full_report, monkeypatch):
    monkeypatch.setattr(
        solow, "_report", lambda full: (full_report[0], full_report[1][: None if full else 2])
    )
    return full_report[0]


@pytest.mark.usefixtures("fitted_once")
def test_solow_in_full(capsys):
    assert main(["solow", "--full"]) == 0
    text = capsys.readouterr().out
    data = bigcore.datasets.load_solow()
    first, second = members(text.split("\n\n")[2])
    assert sorted(first + second) == sorted(set(data["country"]))
    own = [smf.ols(SOLOW, rows).fit().params["log_ck"] for _, rows in data.groupby("country")]
    assert re.search(rf"log_ck +{sum(own) / len(own):.3f}\*", text)
    assert all(words in text for words in ("modified BIC", "REML", "slope_homogeneity"))
    assert text.isascii()


def members(table):
    facts = re.findall(r"^Block \d: .*?\$[\d,]+: (.*(?:\n .*)*)", table, re.MULTILINE)
    return [" ".join(names.split()).split("; ") for names in facts]


def test_solow_in_other_formats(fitted_once, tmp_path, capsys, monkeypatch):
    texts = []
    for name, suffix, mark in [
        ("latex", "tex", r"\caption{Wang"),
        ("html", "html", "<table"),
        ("markdown", "md", "| :-- |"),
        ("csv", "csv", "term,statistic"),
    ]:
        assert main(["solow", "--format", name]) == 0
        texts.append(capsys.readouterr().out)
        assert main(["solow", "--output", str(path := tmp_path / f"t.{suffix}")]) == 0
        assert path.read_text(encoding="utf-8") == texts[-1] and mark in texts[-1]
        capsys.readouterr()
    assert main(["solow", "--format", "docx", "--output", str(tmp_path / "t.docx")]) == 0
    texts.append(docx.Document(tmp_path / "t.docx").element.xml)
    for text in texts:
        assert all(part in text for part in (fitted_once, "3.005", "Verdict", "Share kept"))

    monkeypatch.setitem(sys.modules, "docx", None)
    for flags, message in [
        (["--format", "docx"], "Add --output"),
        (["--format", "latex", "--output", str(tmp_path / "t.md")], "End its name in .tex"),
        (["--output", str(tmp_path / "t.pdf")], "End it in .tex"),
        (["--output", str(tmp_path / "t.docx")], "pip install python-docx"),
    ]:
        assert main(["solow", *flags]) == 1
        assert message in capsys.readouterr().err


def test_methods_run_apart_fill_one_summary(tmp_path, capsys):
    store = ["--checkpoint", str(tmp_path / "run"), "--output", str(tmp_path / "out.csv")]
    for method in ("mcp", "default"):
        assert main([*SMALL, *store, "--methods", method]) == 0
    table = pd.read_csv(tmp_path / "out.csv")
    assert table.groupby("fit").size().to_dict() == {"default": 16, "mcp": 24}
    oracle = table[table["estimator"] == "oracle"]
    assert (oracle.groupby(["dgp", "errors"])["rmse"].nunique() == 1).all()

    capsys.readouterr()
    before = (tmp_path / "run").read_bytes()
    assert main([*SMALL, *store, "--finished-only", "--markdown"]) == 0
    text = capsys.readouterr().out
    assert text.count("## DGP") == 6 and "| Post-MCP |" in text and "| Default |" in text
    assert re.search(r"\| DGP2 \| 8 x 8 \| 1 (\| [01]\.00 ){4}", text.split('"distinct"')[1])
    assert "| SCAD |" not in text and (tmp_path / "run").read_bytes() == before

    assert main([*SMALL, *store, "--seed", "1"]) == 1
    assert "other settings" in capsys.readouterr().err


def test_each_figure_stands_beside_its_published_value():
    study = load_published().assign(replications=7, coverage=0.9, unidentified=0)
    study[["rmse", "bias", "per", "eri"]] += 1
    pairs = re.findall(r"(\d\.\d+) +\[ ?(-?\d\.\d+)\]", format_study(study))
    assert len(pairs) == 56 * (5 + 5 + 2 + 2)
    assert all(abs(float(ours) - 1 - float(theirs)) < 0.0011 for ours, theirs in pairs)


def test_stored_prints_every_design_and_size_of_the_paper(capsys):
    assert main(["montecarlo", "--stored", "--markdown"]) == 0
    text = capsys.readouterr().out
    published = load_published()
    assert len(re.findall(r"\d\.\d+\+? +\[ ?-?\d\.\d+\]", text)) == 56 * (5 + 5 + 2 + 2)
    for n, t in set(zip(published["n_entities"], published["n_periods"], strict=True)):
        assert f"{n} x {t}" in text


def test_mistakes_fail_before_any_fit(tmp_path, capsys):
    other = tmp_path / "mine.csv"
    other.write_text("a,b\n1,2\n")
    for flags, message in [
        (["--output", str(other)], "not a Monte Carlo summary"),
        (["--stored", "--seed", "0"], "leave out --seed"),
        (["--finished-only"], "needs the --checkpoint"),
    ]:
        assert main(["montecarlo", *flags]) == 1
        assert message in capsys.readouterr().err
    assert other.read_text() == "a,b\n1,2\n"
