"""Read a sweep file, run its notebook over the grid, and gather one table and one plot."""

import csv
import io
import itertools
import math
import os
import re
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from rmc_lib import plots
from rmc_lib.support import checks
from rmc_lib.support.files import replacing, write_text
from rmc_lib.support.folders import PACKAGE
from rmc_lib.tools.commands.execute import (
    check_names,
    execute,
    find_notebook,
    parameter_names,
    text_parameters,
)
from rmc_lib.tools.contracts import values
from rmc_lib.tools.contracts.user_file import read_mapping
from rmc_lib.tools.notebook.latex import as_latex
from rmc_lib.tools.notebook.runs import as_finished, code_key, digest, recall, remember
from rmc_lib.tools.notebook.tables import csv_table, rounded
from rmc_lib.tools.plots.results import literal
from rmc_lib.tools.plots.style import save_figure

MAX_POINTS = 10_000
_PLOT = {
    "x": values.text,
    "y": values.text,
    "by": values.list_of(values.text),
    "error": values.text,
    "reference": values.text,
    "log_x": values.flag,
    "x_label": values.text,
    "y_label": values.text,
}


@dataclass(frozen=True)
class Plan:
    """A notebook's text, the `parameters` of every point, the `grid` of the rest, and a `plot`."""

    notebook: str
    parameters: dict[str, Any]
    grid: dict[str, list[Any]]
    plot: dict[str, Any]

    @property
    def points(self) -> list[dict[str, Any]]:
        """Every combination of the grid's values; the last name varies fastest."""
        combinations = itertools.product(*self.grid.values())
        return [dict(zip(self.grid, point, strict=True)) for point in combinations]

    @property
    def labels(self) -> list[dict[str, str | float]]:
        """The points as a table shows them."""
        texts = text_parameters(self.notebook)
        return [{k: tidy(v, k in texts) for k, v in point.items()} for point in self.points]


def tidy(value: object, is_text: bool = False) -> str | float:
    """A grid value as the table shows it: a number however it was typed, or else text."""
    if isinstance(value, list):
        return f"[{', '.join(str(tidy(item, is_text)) for item in value)}]"
    if is_text or re.fullmatch(r"0\d+", str(value)):  # Such as the label 007.
        return str(value)
    with suppress(ValueError):
        number = values.number("", value)
        if number.is_integer():
            return int(number)
        return number
    return str(value)


def _section(content: dict[str, Any], name: str) -> dict[str, Any]:
    section = content.get(name) or {}
    if not isinstance(section, dict):
        raise ValueError(
            f"{name} must hold indented `name: value` lines, got {checks.shown(section)}"
        )
    return section


def read_plan(path: Path) -> Plan:
    """Refuse whatever can be seen to be wrong before a point has run."""
    content = read_mapping(path)
    values.check_known("section", content, ("notebook", "parameters", "grid", "plot"))
    if missing := [name for name in ("notebook", "grid") if not content.get(name)]:
        raise ValueError(f"{path} needs a {' and a '.join(missing)}")
    name = values.text("notebook", content["notebook"]).replace("\\", "/")
    notebook = find_notebook(name, path.parent).read_text("utf-8")
    parameters = _section(content, "parameters")
    plot = _section(content, "plot")
    grid = {k: v if isinstance(v, list) else [v] for k, v in _section(content, "grid").items()}
    check_names(notebook, [*parameters, *grid])
    size = math.prod(map(len, grid.values()))
    checks.within_limit("the number of points", size, MAX_POINTS, "split the sweep")
    for name, axis in grid.items():
        if name in parameters:
            raise ValueError(f"{name} is in both parameters and grid: keep one")
        distinct = {tidy(value, name in text_parameters(notebook)) for value in axis}
        if not axis or "" in axis or len(distinct) < len(axis):
            raise ValueError(f"{name} must list distinct values, got {checks.shown(axis)}")
    if reserved := {"output", "workers", "scheduler"} & {*parameters, *grid}:
        raise ValueError(
            f"a sweep sets each point's {min(reserved)} itself: give it to make instead"
        )
    values.check_known("plot setting", plot, _PLOT)
    return Plan(notebook, parameters, grid, {k: _PLOT[k](k, v) for k, v in plot.items()})


_NOT_DRAWN = ["error", "settings", "run_values"]
_RECEIPT = "point.json"
_ONE_CORE = {"RMC_WORKERS": "1", "RMC_THREADS": "1", "RMC_SCHEDULER": "", "RMC_PROGRESS": "0"}


def _run_point(task: tuple[str, dict[str, Any]]) -> tuple[dict[str, bytes], str | None]:
    """A point's files and its error. They travel back by value, so a worker may be anywhere."""
    notebook, parameters = task
    with tempfile.TemporaryDirectory() as folder:
        if "output" in parameter_names(notebook):
            place = {"output": folder}
        else:
            place = {}
        done = execute(notebook, parameters | place, _ONE_CORE)
        paths = [path for path in sorted(Path(folder).rglob("*")) if path.is_file()]
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    return files | {"notebook.ipynb": done.notebook.encode()}, done.error


def _lines(files: dict[str, bytes]) -> list[dict[str, str]]:
    tables = [data.decode("utf-8-sig") for name, data in files.items() if name.endswith(".csv")]
    return [line for table in tables for line in csv.DictReader(io.StringIO(table))]


def _spaced_ticks(places: pd.Series) -> list[float]:
    """Those places on a log axis that are far enough apart for their labels."""
    distinct = sorted(places[places > 0].unique())
    if not distinct:
        raise ValueError(f"log_x needs positive values of {places.name}")
    least_ratio = (distinct[-1] / distinct[0]) ** (1 / 8)
    ticks = distinct[:1]
    for place in distinct[1:]:
        if place >= ticks[-1] * least_ratio:
            ticks.append(place)
    return ticks


def _draw(plan: Plan, table: pd.DataFrame, folder: Path) -> None:
    column = partial(values.one_of(*table), "plot column")

    measured = [name for name in table.select_dtypes("number") if name not in plan.grid]
    x = column(plan.plot.get("x", next(iter(plan.grid))))
    y = column(plan.plot.get("y") or ("value" if "value" in measured else measured[-1]))
    # A comparison restates its cases and methods in the paper's words, which start no new line.
    restated = ("heading", "name") if "paper_value" in table else ()
    labels = [n for n in table.select_dtypes(exclude=["number", "bool"]) if n not in restated]
    varying = [n for n in dict.fromkeys([*plan.grid, *labels]) if n != x and table[n].nunique() > 1]
    by = [column(name) for name in plan.plot.get("by", varying)]
    error = None
    if "error" in plan.plot:
        error = column(plan.plot["error"])
    plots.use_style()
    figure = Figure()
    ax = plots.curves(table, x, y, figure.subplots(), by=by, error=error)
    if "reference" in plan.plot:
        name = column(plan.plot["reference"])
        ax.plot(table[x], table[name], "k_", ms=14, label=literal(name))
        ax.legend()
    if plan.plot.get("log_x"):
        ax.set_xscale("log")
        ticks = _spaced_ticks(table[x])
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()
    ax.set_xlabel(literal(plan.plot.get("x_label", x)))
    ax.set_ylabel(literal(plan.plot.get("y_label", y)))
    save_figure(figure, folder / "plot")


def _run(plan: Plan, folder: Path) -> tuple[list[Any], dict[int, str]]:
    """Each point's result lines, and the errors of those that failed."""
    points = plan.points
    labels = plan.labels
    tasks = [(plan.notebook, plan.parameters | point) for point in points]
    files = [file for kind in ("py", "csv", "yaml") for file in sorted(PACKAGE.rglob(f"*.{kind}"))]
    base = digest([code_key(), plan.notebook, [file.read_text("utf-8") for file in files]])
    keys = [digest([base, parameters]) for _, parameters in tasks]
    # Folders are numbered, so nothing that a user typed becomes a file name.
    homes = [folder / "points" / f"{i + 1:04d}" for i in range(len(points))]
    lines = [recall(key, home / _RECEIPT) for home, key in zip(homes, keys, strict=True)]
    todo = {i: task for i, task in enumerate(tasks) if lines[i] is None}
    errors = {}
    print(f"{len(points)} points, {len(todo)} to run", flush=True)
    for i, (made, error) in as_finished(_run_point, todo):
        (homes[i] / _RECEIPT).unlink(missing_ok=True)
        for name, data in made.items():
            with replacing(homes[i] / name) as file:
                file.write(data)
        if error:
            errors[i] = error
        else:
            lines[i] = _lines(made)
            remember(keys[i], lines[i], homes[i] / _RECEIPT)
        settings = ", ".join(f"{name}={value!r}" for name, value in labels[i].items())
        print(f"point {i + 1} ({settings}): {f'FAILED: {error}' if error else 'done'}", flush=True)
    return lines, errors


def _gathered(labels: list[dict[str, Any]], lines: list[Any], errors: dict[int, str]) -> str:
    """One CSV table, with each point's settings in front."""
    rows = []
    for i, settings_of in enumerate(labels):
        own = [settings_of | line | settings_of for line in lines[i] or [{}]]
        rows += [row | {"error": errors.get(i)} for row in own]
    header = [*dict.fromkeys(name for row in rows for name in row if name != "error"), "error"]
    return csv_table(header, [[row.get(name) for name in header] for row in rows])


def sweep(path: Path, folder: Path) -> int:
    """Run the points that `folder` does not hold yet, and return how many failed."""
    plan = read_plan(path)
    lines, errors = _run(plan, folder)
    text = _gathered(plan.labels, lines, errors)
    write_text(folder / "results.csv", text)
    for name in ("plot.png", "plot.pdf"):
        (folder / name).unlink(missing_ok=True)
    texts = {name: str for point in plan.labels for name in point if isinstance(point[name], str)}
    table = pd.read_csv(io.StringIO(text), dtype=texts, skip_blank_lines=False)
    table = table[table["error"].isna()].drop(columns=_NOT_DRAWN, errors="ignore")
    write_text(folder / "results.tex", as_latex([rounded(table.dropna(axis=1, how="all"))]))
    if set(table.select_dtypes("number")) - set(plan.grid):
        _draw(plan, table, folder)
    print(f"{len(errors)} of {len(lines)} points failed; results are in {os.path.relpath(folder)}")
    return len(errors)
