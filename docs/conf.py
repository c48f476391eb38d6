"""Sphinx settings. Build the manual with ``sphinx-build -W docs docs/_build``."""

from __future__ import annotations

from typing import Any

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import nmarmodels

project = html_title = "nmarmodels"
author = copyright = "The nmarmodels developers"
release = nmarmodels.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
# Docstrings quote values such as "logit", which must paste as they stand.
smartquotes = False

myst_enable_extensions = ["dollarmath"]
# GitHub renders a ```math fence too, and leaves its backslashes alone.
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False


def _skip_foreign(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave out what a class inherits from statsmodels, ipywidgets or Python."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    is_ours = (getattr(function, "__module__", None) or "").startswith("nmarmodels")
    return None if is_ours or what == "module" else True


def _require_every_public_name(app: Sphinx, env: BuildEnvironment) -> None:
    documented = env.domaindata["py"]["objects"]
    for module in (nmarmodels, nmarmodels.datasets, nmarmodels.families, nmarmodels.simulation):
        for name in module.__all__:
            if f"{module.__name__}.{name}" not in documented:
                logging.getLogger(__name__).warning(f"api.md lacks {module.__name__}.{name}")


def setup(app: Sphinx) -> None:
    """Keep the API page to the package's own names, and to all of them."""
    app.connect("autodoc-skip-member", _skip_foreign)
    app.connect("env-check-consistency", _require_every_public_name)
