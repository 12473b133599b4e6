import os
import re
import subprocess
import sys

import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bigcore
from bigcore.__main__ import main
from bigcore.simulation import load_published, load_study
from bigcore.simulation.tables import format_study

SMALL = ["montecarlo", "--sizes", "8x8", "--replications", "1", "--n-jobs", "1"]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--version"], f"bigcore {bigcore.__version__}"),
        (["--help"], "solow"),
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
    published, paper, two, default, why = text.split("\n\n\n")
    assert re.search(r"log_ck +0\.184\*\*\* +3\.005\*\*\* +0\.127\*\*\* +-0\.010\n", published)
    pooled = smf.ols("log_gdp ~ log_hc + log_ck + log_ngd", bigcore.datasets.load_solow()).fit()
    assert all(paper.count(f"{value:.3f}*") == 1 for value in pooled.params)
    assert "Block 2" not in paper and "Block 2" in two
    assert "by the default method" in default and "BIC" not in two + default
    assert "chooses 1 block" in " ".join(why.split())
    assert "\\u" not in text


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


def test_the_stored_run(capsys):
    study = load_study()
    post = study[study["estimator"] == "post"]
    assert post.groupby("fit").size().to_dict() == dict.fromkeys(["default", "mcp", "scad"], 56)
    assert main(["montecarlo", "--stored"]) == 0
    assert capsys.readouterr().out.strip() == format_study(study)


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
