"""Sphinx's settings. The pages are plain Markdown, so the menu comes from index.md's lists."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from fpsw import __version__

project = "fpsw"
release = __version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_dmath_allow_digits = False
smartquotes = False
html_theme = "furo"
html_title = "fpsw"
html_show_copyright = False
html_math_renderer = "mathml"  # browsers draw it themselves, so the site works offline


def add_menu(_: Sphinx, name: str, source: list[str]) -> None:
    for section in source[0].split("\n## ")[1:] if name == "index" else ():
        pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.MULTILINE))
        source[0] += (
            f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{pages}\n```\n"
        )


def write_math(writer: HTML5Translator, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        writer.body.append(
            f'<p style="overflow-x: auto">{convert(node.astext(), display="block")}</p>'
        )
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
