"""The site. Its menu follows the folders, so a new page needs no edit here."""

import sys
from pathlib import Path

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parent))

import reference
from public_api import manual

project = "derotate"
extensions = ["myst_parser"]
exclude_patterns = ["site"]
myst_heading_anchors = 3
smartquotes = False
highlight_language = "text"
html_theme = "furo"
html_title = "derotate"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # Summaries need a web server.
html_show_copyright = html_show_sourcelink = html_copy_source = html_use_index = False

# Each folder's title, and the pages that come first in it. The others follow by name.
MENU = {
    "": (None, "concepts glossary"),
    "tutorials": ("Tutorials", "fpga wordlength ci nr equaliser"),
    "guides": (
        "Guides",
        "installing error-rates oscillators recordings wordlength verification hand-off synthesis",
    ),
    "receivers": ("Receivers", "index cpe codebook refine radio blind cpec software"),
    "links": ("Links", ""),
    "reference": ("Reference", "design-file commands python formats ports limits"),
    "results": ("Results", "field quality captures hardware wordlength verification speed papers"),
    "develop": ("Development", "architecture"),
}


def menu(docs: Path) -> str:
    trees = []
    for folder, (title, first) in MENU.items():
        rest = sorted(page.stem for page in (docs / folder).glob("*.md") if page != docs / "index.md")
        pages = [f"/{folder}/{name}".replace("//", "/") for name in dict.fromkeys([*first.split(), *rest])]
        caption = [f":caption: {title}"] if title else []
        trees += ["```{toctree}", ":hidden:", *caption, *pages, "```"]
    return "\n".join(trees)


def add_to_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] += f"\n{menu(Path(app.srcdir))}\n"
    elif name == "reference/python":
        source[0] += f"\n{manual()}\n"
    elif part := reference.ON_THE_SITE.get(name):
        source[0] += "\n" + "\n\n".join(part()) + "\n"


def setup(app: Sphinx) -> None:
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_to_page)
