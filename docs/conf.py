"""Sphinx's settings for `make docs`. The README's list of pages gives the site its menu."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[1]

project = "dmid_nodes"
release = ElementTree.parse(ROOT / "package.xml").findtext("version")
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["*.md", "docs/**"]
source_suffix = {".md": "markdown"}
myst_heading_anchors = 3
nitpicky = True
smartquotes = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def add_the_menu(app: Any, name: str, source: list[str]) -> None:
    """So the Markdown needs no directive, and reads well without the site."""
    if name != root_doc:
        return
    manual = source[0].partition("\n## Manual\n")[2]
    for caption, part in re.findall(r"^\*\*(.+?)\*\*\n(.+?)(?=^\*\*|\Z)", manual, re.M | re.S):
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", part))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def show_the_algorithm(app: Any, name: str, source: list[str]) -> None:
    """On the site, a link to a source file would only download it."""
    if name == "docs/how-it-works":
        path = "../examples/paper/algorithm.py"
        source[0] = source[0].replace(f"]({path})", "](#the-short-file)")
        source[0] += f"\n## The short file\n\n```{{literalinclude}} {path}\n```\n"


def setup(app: Any) -> None:
    app.connect("source-read", add_the_menu)
    app.connect("source-read", show_the_algorithm)
