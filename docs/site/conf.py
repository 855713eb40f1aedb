"""Sphinx's settings. build.py chooses the pages. Neither the build nor the site uses the network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import mdop_lib

project = html_title = "mdop"
release = mdop_lib.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
suppress_warnings = [
    "toc.not_included",  # source files and further runs of a notebook are reached by links, and not from the menu
    "myst.header",  # a notebook's output may bring its own headings, at any level
    "misc.highlighting_failure",  # a block in a language that Pygments lacks, such as CSV, is shown plain
]

myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # for tables
nb_merge_streams = True
nb_ipywidgets_js: dict[str, dict] = {}  # these would be fetched; a widget needs a running kernel anyway

default_role = "literal"  # docstrings put code in single backticks
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
napoleon_use_rtype = False  # or the words before a colon under "Returns" would replace the annotated type
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
html_math_renderer = "mathml"


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, where Sphinx's default would fetch MathJax."""
    latex = node.astext().replace(r"\tag", r"\qquad\tag")  # an equation's number is not set apart otherwise
    translator.body.append(convert(latex, display="block" if isinstance(node, nodes.math_block) else "inline"))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
