"""Sphinx settings. Build with ``python -m sphinx -W docs docs/_build``."""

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
