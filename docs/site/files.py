"""A page for each picture, table or source file that the manual links to.

Without these, Sphinx would offer such a file for download.
"""

import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import download_reference

_LANGUAGES = {".py": "python", ".json": "json", ".yaml": "yaml", ".cff": "yaml"}
_linked: set[str] = set()


def link_to_pages(app: Any, doctree: nodes.document, page: str) -> None:
    """Turn each link to a file into a link to that file's page."""
    for link in list(doctree.findall(download_reference)):
        name, _ = app.env.relfn2path(link["reftarget"], page)
        _linked.add(name)
        address = app.builder.get_relative_uri(page, f"files/{name}")
        link.replace_self(nodes.reference("", "", *link.children, refuri=address))


def file_pages(app: Any) -> Iterator[tuple[str, dict[str, str], str]]:
    """For each linked file, the name of its page, its contents and its template."""
    for name in sorted(_linked):
        file = Path(app.srcdir, name)
        copy = Path(app.outdir, "files", name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, copy)
        if file.suffix == ".png":
            words = escape(file.stem.replace("_", " "))
            shown = f'<img src="{escape(file.name)}" alt="The stored plot of {words}">'
        else:
            language = _LANGUAGES.get(file.suffix, "text")
            shown = app.builder.highlighter.highlight_block(file.read_text("utf-8"), language)
        title = escape(file.name)
        download = f'<a href="{title}" download>{escape(name)}</a>'
        body = f'<h1 style="overflow-wrap: anywhere">{title}</h1><p>Download {download}</p>{shown}'
        yield f"files/{name}", {"title": title, "body": body}, "page.html"
