"""One HTML page of every executed notebook and every sweep."""

import base64
from html import escape
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
from nbconvert import HTMLExporter
from nbformat import v4

from rmc_lib.support.files import write_text


def _display(data: dict[str, str]) -> Any:
    return v4.new_code_cell(outputs=[v4.new_output("display_data", data)])


def _heading(text: str) -> Any:
    return _display({"text/html": f'<h1 class="tex2jax_ignore">{escape(text)}</h1>'})


def _sweep_cells(folder: Path) -> list[Any]:
    table = pd.read_csv(folder / "results.csv").to_html(
        index=False, na_rep="", classes="tex2jax_ignore"
    )
    cells = [_heading(f"Sweep: {folder.name}"), _display({"text/html": table})]
    if (plot := folder / "plot.png").exists():
        cells.append(_display({"image/png": base64.b64encode(plot.read_bytes()).decode()}))
    return cells


def report(figures: Path, profile: str) -> Path:
    """Write the profile's report.html from what the `figures` folder holds."""
    cells = []
    for path in sorted((figures / profile / "notebooks").glob("*.ipynb")):
        cells += nbformat.read(path, 4).cells
    for path in sorted(figures.glob("contracts/*/notebook.ipynb")):
        cells += [_heading(f"Contract: {path.parent.name}"), *nbformat.read(path, 4).cells]
    for path in sorted(figures.glob("sweeps/*/results.csv")):
        cells += _sweep_cells(path.parent)
    if not cells:
        raise ValueError(f"{figures} holds no results yet: run make figures")
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    exporter = HTMLExporter(exclude_input=True, exclude_output_prompt=True)
    title = {"title": f"Kriging for Bermudan options: the {profile} profile"}
    page, _ = exporter.from_notebook_node(v4.new_notebook(cells=cells, metadata=title))
    write_text(target := figures / profile / "report.html", page)
    return target
