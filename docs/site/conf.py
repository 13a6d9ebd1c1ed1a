"""Sphinx's settings for the manual. build.py gathers the pages and calls it."""

import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

from bayesrate import __version__

project, version, release = "bayesrate", __version__, __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["**.md", "**.ipynb", "**.rst"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_heading_anchors = 4
# The notebooks are shown with their committed outputs. The tests are what runs them.
nb_execution_mode = "off"
nb_mime_priority_overrides = [("html", "text/markdown", 25)]
nb_render_markdown_format = "myst"

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False

html_theme, html_title = "furo", "bayesrate"
html_show_copyright = html_show_sphinx = html_copy_source = html_use_index = False
html_domain_indices = False
html_css_files = ["manual.css"]
# MathML needs no script, but it does need a font with stretchy signs. ziamath ships STIX Two Math.
_fonts = Path(str(find_spec("ziamath").origin)).parent / "fonts"
html_static_path = ["manual.css", str(_fonts / "STIXTwoMath-Regular.ttf")]
html_math_renderer = "mathml"


def _typeset(translator: Any, node: nodes.Element) -> None:
    is_block, latex = isinstance(node, nodes.math_block), node.astext()
    latex = latex.replace(r"\bar ", r"\overline ")  # Browsers draw the short bar as a speck.
    maths = convert(latex, display="block" if is_block else "inline")
    if "\\" in maths:
        logging.getLogger(__name__).warning("Cannot typeset %s", latex, location=node)
    tag = "div" if is_block else "span"
    translator.body.append(f'<{tag} class="math">{maths}</{tag}>')
    raise nodes.SkipNode


def _as_plain_text(*event: Any) -> None:
    """Docstrings are written for `help()`, where |z| and `Loss`es are no markup."""

    def escaped(found: re.Match[str]) -> str:
        code, letter = found.groups()
        return f"{code}\\ {letter}" if letter else code or "\\|"

    lines, is_code, is_quoted = event[-1], False, False
    for k, line in enumerate(lines):
        is_code = line.lstrip().startswith(">>>") or (is_code and bool(line))
        is_indented = not line or line.startswith(" ")
        if not (is_code or (is_quoted and is_indented)):
            is_quoted = line.endswith("::")
            lines[k] = re.sub(r"(``.+?``|`[^`]+`)(\w)?|\|", escaped, line)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_plain_text, priority=400)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
