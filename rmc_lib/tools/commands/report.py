"""One HTML page of every executed notebook and every sweep. It needs no network and no script."""

import base64
import re
import uuid
from html import escape
from pathlib import Path

import nbformat
import pandas as pd
from nbconvert import HTMLExporter
from nbformat import NotebookNode, v4

from rmc_lib.support.files import write_text
from rmc_lib.tools.commands.folding import unfolded
from rmc_lib.tools.commands.mathml import as_mathml

_MATH = re.compile(r"`[^`]*`|\$\$(.+?)\$\$|\$([^$\n]+)\$", re.DOTALL)
_STYLE = Path(__file__).with_name("report.css")


def _display(data: dict[str, str]) -> NotebookNode:
    return v4.new_code_cell(outputs=[v4.new_output("display_data", data)])


def _heading(text: str) -> NotebookNode:
    return _display({"text/html": f"<h1>{escape(text)}</h1>"})


def _short(cell: str) -> str:
    """A long decimal to six digits. Anything else stays as it was typed."""
    if re.fullmatch(r"-?\d+\.\d{6,}(e-?\d+)?", cell):
        return f"{float(cell):.6g}"
    return cell


def _sweep_cells(folder: Path) -> list[NotebookNode]:
    table = pd.read_csv(folder / "results.csv", dtype=str, keep_default_na=False).map(_short)
    table = table.drop(columns=["settings", "run_values"], errors="ignore")
    cells = [
        _heading(f"Sweep: {folder.name}"),
        _display({"text/html": table.to_html(index=False, na_rep="")}),
    ]
    if (plot := folder / "plot.png").exists():
        cells.append(_display({"image/png": base64.b64encode(plot.read_bytes()).decode()}))
    return cells


def _body(cells: list[NotebookNode]) -> str:
    """The cells' text and outputs, with formulas as MathML, which browsers draw themselves."""
    mark = uuid.uuid4().hex
    formulas = []

    def set_aside(found: re.Match[str]) -> str:
        if not (tex := found[1] or found[2]):
            return found[0]
        formulas.append(as_mathml(tex, block=bool(found[1])))
        return f"{mark}{len(formulas) - 1}x"

    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
        if cell.cell_type == "markdown":
            cell.source = _MATH.sub(set_aside, cell.source)
    exporter = HTMLExporter(template_name="basic", exclude_input=True, exclude_output_prompt=True)
    body, _ = exporter.from_notebook_node(v4.new_notebook(cells=cells))
    body = re.sub(r'<a class="anchor-link".*?</a>|(?<=<h\d) id="[^"]*"', "", body)
    return re.sub(rf"{mark}(\d+)x", lambda found: formulas[int(found[1])], body)


def _with_contents(body: str) -> str:
    entries: list[str] = []

    def numbered(found: re.Match[str]) -> str:
        entries.append(f'<li><a href="#part-{len(entries) + 1}">{found[1]}</a></li>')
        return f'<h1 id="part-{len(entries)}">{found[1]}</h1>'

    body = re.sub(r"<h1[^>]*>(.*?)</h1>", numbered, body, flags=re.DOTALL)
    return f"<nav><h2>Contents</h2><ol>{''.join(entries)}</ol></nav>\n{body}"


def report(figures: Path, profile: str) -> Path:
    """Write the profile's report.html from what the `figures` folder holds."""
    cells = []
    for path in sorted((figures / profile / "notebooks").glob("*.ipynb")):
        cells += unfolded(nbformat.read(path, 4).cells)
    for path in sorted(figures.glob("contracts/*/notebook.ipynb")):
        cells += [
            _heading(f"Contract: {path.parent.name}"),
            *unfolded(nbformat.read(path, 4).cells),
        ]
    for path in sorted(figures.glob("sweeps/*/results.csv")):
        cells += _sweep_cells(path.parent)
    if not cells:
        raise ValueError(f"{figures} holds no results yet: run make figures")
    title = f"Kriging for Bermudan options: the {profile} profile"
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{title}</title><style>{_STYLE.read_text()}</style>"
    body = f"<h1>{title}</h1>\n{_with_contents(_body(cells))}"
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'
    write_text(target := figures / profile / "report.html", page)
    return target
