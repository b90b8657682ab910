"""Changes that the site makes to each page, after Sphinx has read it."""

import re
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes

from rmc_lib.tools.commands.folding import folded_titles

# A table in which no cell is longer than this, and over a third hold numbers, is set compactly.
_LONGEST_IN_NUMBERS = 50
_NUMBER = re.compile(r"[(+-]?\d")


def _html(text: str) -> nodes.raw:
    return nodes.raw("", text, format="html")


def fold_sections(app: Any, doctree: nodes.document) -> None:
    """Fold away the sections of a notebook that JupyterLab shows folded."""
    source = Path(app.env.doc2path(app.env.docname))
    if source.suffix != ".ipynb":
        return
    titles = folded_titles(nbformat.read(source, 4).cells)
    for section in doctree.findall(nodes.section):
        if section[0].astext() in titles:
            section.insert(1, _html('<details class="folded"><summary>Show</summary>'))
            section.append(_html("</details>"))


def mark_tables(app: Any, doctree: nodes.document) -> None:
    """Give some kinds of table and of cell the classes that site.css lays out."""
    for table in doctree.findall(nodes.table):
        texts = [entry.astext() for entry in table.findall(nodes.entry) if entry.astext()]
        numbers = [text for text in texts if _NUMBER.match(text)]
        if max(map(len, texts)) <= _LONGEST_IN_NUMBERS and len(numbers) > len(texts) / 3:
            table["classes"].append("numbers")
        elif table.next_node(nodes.tgroup)["cols"] == 2:
            table["classes"].append("pairs")
        for row in table.findall(nodes.row):
            first, *others = row.children
            if others and not any(entry.astext() for entry in others):
                first["classes"].append("group")
            for entry in row.children:
                if len(entry.astext()) > _LONGEST_IN_NUMBERS:
                    entry["classes"].append("prose")


def table_introduction(app: Any, name: str) -> str:
    """The title of a stored table's page, and a link to the notebook that explains the table."""
    (notebook,) = app.srcdir.glob(f"notebooks/**/{Path(name).name}.ipynb")
    first_line = nbformat.read(notebook, 4).cells[0].source.splitlines()[0]
    link = f"[its notebook](../../{notebook.relative_to(app.srcdir).as_posix()})"
    text = f"These are the results at full size. For the method and the columns, see {link}."
    return f"{first_line} (results)\n\n{text}"
