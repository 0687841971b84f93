"""Sphinx's settings for `make site`.

The source is the repository itself, so a link between two Markdown files works both there and on the site. Notebooks
are shown with their saved outputs. Neither the build nor the pages fetch anything.
"""

import shutil
import tomllib
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

# Imported before the extensions, after which ArviZ and PyTensor would print their start-up logs.
import bayests_pymc  # noqa: F401

HERE = Path(__file__).parent
CHILDREN = {"models/README": "*/README", "notebooks/README": "[0-9]*"}

project = "bayests_pymc"
release = tomllib.loads((HERE / "../../pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
copyright = "2026, the bayests_pymc developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**", "models/**.md", "notebooks/*"]
exclude_patterns = ["docs/_site", "**/.ipynb_checkpoints"]
templates_path = [str(HERE / "templates")]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
highlight_language = "none"

autodoc_typehints = "none"
default_role = "code"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"bayests_pymc {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False


def inline_math(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def display_math(writer, node):
    writer.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def add_navigation(app, name, source):
    """Sphinx wants the navigation inside the pages, where a reader of the repository would see it as code."""
    if name == root_doc:
        source[0] += "\n" + (HERE / "navigation.md").read_text(encoding="utf-8")
    elif name in CHILDREN:
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n\n{CHILDREN[name]}\n```\n"


def add_index(app, error):
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (inline_math, None), (display_math, None))
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
