"""Settings of the documentation site. `make docs` builds it.

The source folder is the root of the repository, so that a relative link to a page, a notebook or
a source file is the same on the site and in the repository.
"""

import inspect
import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature

import zfb

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "zfb"
release = zfb.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # the site then needs no network to show its mathematics
    "sphinx_copybutton",
    "navigation",
]

root_doc = "docs/index"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/models/*.md",
    "docs/api/*.rst",
    "notebooks/*.ipynb",
]
exclude_patterns = [".*", "build", "tests"]  # so that Sphinx does not search them
templates_path = [str(HERE / "_templates")]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"  # `make notebooks` stores the outputs
nb_merge_streams = True
nb_code_prompt_show = "Show the solution"
nb_code_prompt_hide = "Hide the solution"
smartquotes = False  # it would change quoted values and --flags
highlight_language = "python"
copybutton_exclude = ".linenos, .gp, .go"  # copy a command without its prompt and its output
copybutton_selector = "div:not(.output) > div.highlight pre"

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # a line may name several
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "zfb: zero-failure Bayes"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_additional_pages = {"index": "redirect.html"}
html_copy_source = False
html_show_copyright = False
html_sidebars = {"docs/index": [], "docs/getting-started": [], "docs/glossary": []}
html_context = {"default_mode": "auto"}
html_theme_options = {
    "logo": {"text": "zfb"},
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    "navbar_persistent": ["search-button"],
    "secondary_sidebar_items": ["page-toc"],
    "footer_start": [],
}

# Users get these from zfb, and never call them.
RETURNED = {"Result", "Fit", "Estimate", "Check", "Plan", "LotPlan", "Model", "LifeModel"}
RETURNED |= {"Sensitivity", "Comparison", "Calibration", "RankCheck", "ShapeTest"}


def class_signature(app: Sphinx, what: str, name: str, value: type, *_: object) -> tuple | None:
    """Show the arguments that a user gives. Sphinx would show those of a metaclass or a base."""
    if what != "class":
        return None
    if value.__name__ in RETURNED:
        return "", ""
    if hasattr(value, "dist"):
        arguments = stringify_signature(inspect.signature(value.dist), show_annotation=False)
        return f"(name, {arguments[1:]}", ""
    if issubclass(value, zfb.Model):
        settings = list(inspect.signature(value.__init__).parameters.values())[1:]
        return stringify_signature(inspect.Signature(settings), show_annotation=False), ""
    return None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", class_signature)
