"""The manual as a site: `make docs`."""

import logging
from importlib import metadata

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = "goldless"
release = metadata.version("goldless")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_math_renderer = "mathml"

# The theme makes every library's chatter visible.
for library in ("arviz", "pytensor"):
    logging.getLogger(library).setLevel(logging.WARNING)


def _write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    display = "inline" if isinstance(node, nodes.math) else "block"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Browsers draw MathML themselves, so the site needs no network."""
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
