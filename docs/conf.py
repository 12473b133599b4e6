"""Sphinx settings. Build with ``python -m sphinx -W docs docs/_build``."""

import re
from typing import Any

import bigcore

project = "bigcore"
author = "The bigcore developers"
copyright = author
release = bigcore.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True
napoleon_use_rtype = False


def join_names(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Sphinx reads ``:ivar a, b:`` as the attribute b of type a. A slash keeps both names."""
    lines[:] = [
        re.sub(r"^:(ivar|vartype) [^:]+", lambda field: field[0].replace(", ", "/"), line)
        for line in lines
    ]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", join_names, priority=600)  # after napoleon
