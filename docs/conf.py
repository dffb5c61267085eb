"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``."""

import sklearn_lsrf

project = "sklearn_lsrf"
author = "the sklearn_lsrf developers"
project_copyright = f"2026, {author}"
release = sklearn_lsrf.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
