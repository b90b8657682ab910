"""Settings for `make site`. It shows the stored notebooks as they are, and needs no network."""

import shutil
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from docutils import nodes

from rmc_lib.tools.commands.mathml import as_mathml

sys.path.insert(0, str(Path(__file__).parent))
from files import file_pages, link_to_pages
from pages import fold_sections, mark_tables, table_introduction

CONTENTS = {
    "The paper": [
        "notebooks/start_here",
        "notebooks/explore",
        "notebooks/figure_*",
        "notebooks/table_*",
        "notebooks/section_*",
        "notebooks/follow_up",
        "notebooks/small_budgets",
        "docs/reproduction",
        "docs/notation",
        "docs/methods",
        "docs/references",
        "notebooks/benchmarks/*",
    ],
    "Your own contract": [
        "docs/usage",
        "docs/contracts",
        "notebooks/tutorials/price_your_option",
        "docs/extending",
        "notebooks/tutorials/extend_the_library",
        "notebooks/tutorials/emulators_compared",
        "docs/gallery",
        "notebooks/gallery/*",
        "docs/performance",
    ],
    "Reference": [
        "docs/reference",
        "docs/site/api",
        "docs/benchmarks",
        "docs/sweeps",
        "docs/file-format",
        "docs/architecture",
        "CHANGELOG",
    ],
}
_LONG_PAGES = (
    "reproduction",
    "methods",
    "usage",
    "contracts",
    "extending",
    "reference",
    "site/api",
    "architecture",
)

project = html_title = "rmc_lib"
author = "the rmc_lib developers"
release = metadata.version("rmc-lib")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "notebooks/**.ipynb", "figures/paper/*.md"]
exclude_patterns = ["**/.ipynb_checkpoints"]
default_role = "code"
highlight_language = "none"  # Blocks that name no language are formulas.
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

nb_execution_mode = "off"
nb_merge_streams = True
nb_render_markdown_format = "myst"
nb_ipywidgets_js: dict[str, Any] = {}
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

html_theme = "sphinx_book_theme"
html_theme_options: dict[str, Any] = {
    "navbar_persistent": [],  # The sidebar has the search.
    "use_download_button": False,
    "use_fullscreen_button": False,
    # Pages with wide tables need the room of the list of headings.
    "secondary_sidebar_items": {f"docs/{page}": ["page-toc"] for page in _LONG_PAGES},
}
html_static_path = ["site.css", "search.js"]
html_css_files = ["site.css"]
html_js_files = ["search.js"]
html_use_index = html_domain_indices = False  # The search and the API reference serve instead.
html_math_renderer = "mathml"
html_show_copyright = False


def complete_page(app: Any, name: str, source: list[str]) -> None:
    """Give the README the table of contents, and each full-size table an introduction."""
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"
    elif name.startswith("figures/"):
        source[0] = f"---\norphan: true\n---\n{table_introduction(app, name)}\n\n{source[0]}"


def write_formula(writer: Any, node: nodes.Element) -> None:
    """As MathML, which browsers draw themselves."""
    writer.body.append(as_mathml(node.astext(), block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def write_index(app: Any, error: Exception | None) -> None:
    """Browsers and servers look for index.html."""
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", complete_page)
    app.connect("doctree-read", fold_sections)
    app.connect("doctree-read", mark_tables)
    app.connect("doctree-resolved", link_to_pages)
    app.connect("html-collect-pages", file_pages)
    app.connect("build-finished", write_index)
