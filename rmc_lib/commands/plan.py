"""A sweep file, read and checked."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rmc_lib.commands.execute import check_names, find_notebook
from rmc_lib.contracts import values
from rmc_lib.contracts.user_file import read_mapping
from rmc_lib.support import checks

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


def tidy(value: object) -> str | float:
    """A grid value as the table shows it: a number however it was typed, or else text."""
    if isinstance(value, list):
        return f"[{', '.join(str(tidy(item)) for item in value)}]"
    with suppress(ValueError):
        number = values.number("", value)
        return int(number) if number.is_integer() else number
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
    content, sections = read_mapping(path), ("notebook", "parameters", "grid", "plot")
    for name in content:
        if name not in sections:
            raise values.unknown("section", name, sections)
    if missing := [name for name in ("notebook", "grid") if not content.get(name)]:
        raise ValueError(f"{path} needs a {' and a '.join(missing)}")
    name = values.text("notebook", content["notebook"]).replace("\\", "/")
    notebook = find_notebook(name, path.parent).read_text("utf-8")
    parameters, plot = _section(content, "parameters"), _section(content, "plot")
    grid = {k: v if isinstance(v, list) else [v] for k, v in _section(content, "grid").items()}
    check_names(notebook, [*parameters, *grid])
    size = math.prod(map(len, grid.values()))
    checks.within_limit("the number of points", size, MAX_POINTS, "split the sweep")
    for name, axis in grid.items():
        if name in parameters:
            raise ValueError(f"{name} is in both parameters and grid: keep one")
        if not axis or "" in axis or len(set(map(tidy, axis))) < len(axis):
            raise ValueError(f"{name} must list distinct values, got {checks.shown(axis)}")
    if reserved := {"output", "workers", "scheduler"} & {*parameters, *grid}:
        raise ValueError(f"a sweep sets each point's {min(reserved)} itself: give it to make")
    for name in plot:
        if name not in _PLOT:
            raise values.unknown("plot setting", name, _PLOT)
    return Plan(notebook, parameters, grid, {k: _PLOT[k](k, v) for k, v in plot.items()})
