"""The manual and the README against the things that they describe."""

import re
import runpy
from pathlib import Path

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
