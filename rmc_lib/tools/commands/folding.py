"""The sections of a notebook that are folded away, such as its checks and its solutions."""

import re

from nbformat import NotebookNode

# JupyterLab's mark on a Markdown cell whose section it shows folded.
_FOLDED = "jp-MarkdownHeadingCollapsed"


def _heading(cell: NotebookNode) -> tuple[int, str] | None:
    """The depth and the title of the heading that opens a cell."""
    found = re.match(r"(#+) (.*)", cell.source)
    if cell.cell_type != "markdown" or not found:
        return None
    return len(found[1]), found[2]


def folded_titles(cells: list[NotebookNode]) -> list[str]:
    """The titles of the folded sections."""
    headings = [_heading(cell) for cell in cells if cell.metadata.get(_FOLDED)]
    return [title for _, title in filter(None, headings)]


def unfolded(cells: list[NotebookNode]) -> list[NotebookNode]:
    """The cells that lie in no folded section."""
    shown = []
    folded_depth = 0
    for cell in cells:
        if heading := _heading(cell):
            depth, _ = heading
            if depth <= folded_depth:
                folded_depth = 0
            if not folded_depth and cell.metadata.get(_FOLDED):
                folded_depth = depth
        if not folded_depth:
            shown.append(cell)
    return shown
