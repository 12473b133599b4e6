"""The manual and the README against the things that they describe."""

import ast
import configparser
import json
import re
import runpy
import sys
from pathlib import Path

import pytest

import bigcore

ROOT = Path(__file__).parents[1]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_the_study_page_shows_the_stored_study():
    page = runpy.run_path(str(ROOT / "docs" / "refresh.py"))["study_page"]()
    assert read("docs/study.md") == page, "run python docs/refresh.py"


def test_ci_runs_the_readmes_test_command():
    (command,) = [line for line in read("README.md").splitlines() if "pytest" in line]
    assert command in read(".ci/run").splitlines()


def test_the_readmes_links_lead_to_files():
    links = re.findall(r"\]\((?!https:)([^)]+)\)", read("README.md"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_version_is_in_the_changelog_and_the_citation():
    assert f"\n## {bigcore.__version__}\n" in read("CHANGELOG.md")
    assert f"\nversion: {bigcore.__version__}\n" in read("CITATION.cff")


@pytest.mark.parametrize(
    ("fence", "code", "complaint"),
    [
        ("python", "assert x == 1", None),
        ("python", "assert x == 2", 'page.md", line 6'),
        ("python", "import warnings; warnings.warn('old', FutureWarning)", "FutureWarning: old"),
        ("python", "address = 'scheme://host'", "needs a {code-block}"),
        ("{code-block} python", "assert x == 2", None),
        ("{code-block} python", "assert x = 2", "SyntaxError"),
    ],
)
def test_the_manuals_runner(fence, code, complaint, tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nx = 1\n```\n\n```{fence}\n{code}\n```\n")
    assert runpy.run_path(str(ROOT / "docs" / "run.py"))["run"](page) == (complaint is None)
    assert (complaint or "") in capsys.readouterr().err


def test_every_check_follows_one_cell_and_readers_see_none():
    notebooks = [json.loads(read(path)) for path in (ROOT / "notebooks").glob("*.ipynb")]
    cells = [cell for book in notebooks for cell in book["cells"] if cell["cell_type"] == "code"]
    checks = re.findall(r"^def (\w+)", read("notebooks/checks.py"), re.MULTILINE)
    assert sorted(cell["id"] for cell in cells if cell["id"] in checks) == sorted(checks)
    assert not any("assert " in line for cell in cells for line in cell["source"])


@pytest.mark.parametrize("claimed", [1, 2])
def test_the_notebooks_runner_saves_only_what_passes_its_checks(claimed, tmp_path, capsys):
    pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    cells = [nbformat.v4.new_code_cell(f"x = {k}\nx", id=f"cell{k}") for k in (1, 2)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path := tmp_path / "book.ipynb")
    (checks := tmp_path / "checks.py").write_text(f"def cell1(x):\n    assert x == {claimed}\n")
    passed = runpy.run_path(str(ROOT / "notebooks" / "run.py"))["run"](path, True, checks)
    assert passed == (claimed == 1) == ("cell1 failed" not in capsys.readouterr().err)
    counts = [cell.execution_count for cell in nbformat.read(path, 4).cells]
    assert counts == ([1, 2] if passed else [None, None])


def test_the_package_imports_what_it_declares_and_no_more():
    settings = configparser.ConfigParser()
    settings.read_string(read("setup.cfg"))
    declared = set(re.findall(r"^[\w-]+", settings["options"]["install_requires"], re.MULTILINE))
    imported = set()
    for path in (ROOT / "bigcore").rglob("*.py"):
        for node in ast.walk(ast.parse(read(path))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    roots = {name.partition(".")[0] for name in imported}
    assert roots - sys.stdlib_module_names - {"bigcore"} == declared
