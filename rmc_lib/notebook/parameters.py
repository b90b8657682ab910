"""Checks a notebook's parameters before anything is computed. papermill alone only warns."""

import ast
from typing import Any

from rmc_lib.contracts import values
from rmc_lib.contracts.contract import FURTHER
from rmc_lib.contracts.values import Reader
from rmc_lib.support import checks

MAX_RUNS = 10_000


def _runs(name: str, value: object) -> int:
    return checks.within_limit(name, values.count(name, value), MAX_RUNS, "use several seeds")


COMMON: dict[str, Reader] = {
    "profile": values.PROFILE,
    "seed": values.whole,
    "output": values.optional(values.text),
}
MANY_RUNS: dict[str, Reader] = {
    "runs": values.optional(_runs),
    "workers": values.optional(values.count),
    "scheduler": values.optional(values.text),
}


def assigned_names(source: str) -> list[str]:
    """The names that a cell of plain assignments sets."""
    nodes = ast.walk(ast.parse(source))
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def injected_names(namespace: dict[str, Any]) -> list[str]:
    """The names that papermill set, from its cell in the kernel's history."""
    cells = [cell for cell in namespace.get("_ih", []) if cell.startswith("# Parameters\n")]
    return assigned_names(cells[-1]) if cells else []


def read_parameters(namespace: dict[str, Any], readers: dict[str, Reader]) -> dict[str, Any]:
    """Replace each parameter in `namespace` by its checked form, and return them all."""
    for name in injected_names(namespace):
        if name not in readers:
            raise values.unknown("parameter", name, readers)
    readers = {
        k: read for k, read in readers.items() if k in namespace or read is not FURTHER.get(k)
    }
    if missing := [name for name in readers if name not in namespace]:
        raise ValueError(f"the parameters cell must set {', '.join(missing)}")
    checked = {name: read(name, namespace[name]) for name, read in readers.items()}
    namespace.update(checked)
    return checked
