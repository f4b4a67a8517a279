"""Builds the manual as a site: sphinx-build -W docs build/site"""

import re

import cirq_shallow_shadows

project = "cirq_shallow_shadows"
release = cirq_shallow_shadows.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The pages are plain Markdown, so that they also read well in the repository.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The tests run the notebook.

default_role = "code"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def _own_members_only(app, what, name, member, skip, options):
    """Hides what exceptions inherit from Python, such as `add_note`."""
    return True if name in dir(BaseException) else None


def _allow_plurals(app, what, name, member, options, lines):
    """reStructuredText does not end code at a backtick that a letter follows."""
    lines[:] = [re.sub(r"(?<=\w)`s\b", r"`\\ s", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _allow_plurals)
    app.connect("autodoc-skip-member", _own_members_only)
