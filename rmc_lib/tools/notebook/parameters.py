"""A notebook's parameters: which they are, and the reader that each name has."""

import ast
import re
from typing import Any

import rmc_lib as rmc
from rmc_lib.support import checks
from rmc_lib.tools.contracts import values
from rmc_lib.tools.contracts.terms import FURTHER, SETTINGS, check_percentages
from rmc_lib.tools.contracts.values import (
    Reader,
    count,
    flag,
    list_of,
    number,
    numbers,
    one_of,
    optional,
    path_count,
    positive,
)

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
KERNELS = {kind.__name__: kind for kind in (rmc.Matern52, rmc.Matern32, rmc.Gaussian)}
kernel_name = values.one_of(*KERNELS)
KERNEL: dict[str, Reader] = {
    "kernel": kernel_name,
    "lengths": optional(numbers),
    "variance": positive,
}
"""Readers for the arguments of `make_kernel`."""
TERMS: dict[str, Reader] = {
    **dict.fromkeys(("spot", "strike", "vol", "maturity"), positive),
    **dict.fromkeys(("rate", "dividend"), number),
    "n_dates": lambda name, value: checks.count(name, count(name, value), 2),
}
"""Readers for the terms of the paper's contracts on geometric Brownian motion."""

_COUNTS = ("budget", "batch_size", "n_sites", "n_initial", "n_global", "n_outer", "splits")
_POSITIVES = ("price", "other_spot", "effort", "ablation_effort", "budget_scale", "initial_share")
_LISTS_OF_COUNTS = ("batch_sizes", "lsmc_budgets", "kriging_budgets", "dimensions", "assets")
_LISTS_OF_POSITIVES = ("sites", "efforts", "initial_shares")

BY_NAME: dict[str, Reader] = {
    **TERMS,
    **KERNEL,
    **dict.fromkeys(_COUNTS, count),
    **dict.fromkeys(_POSITIVES, positive),
    **dict.fromkeys(_LISTS_OF_COUNTS, list_of(count)),
    **dict.fromkeys(_LISTS_OF_POSITIVES, list_of(positive)),
    **dict.fromkeys(("n_paths", "n_test", "n_fresh"), path_count),
    "smallest_sequential_batch": count,
    "spots": list_of(positive, 2),
    "strikes": list_of(positive, 2),
    "budgets": list_of(count, 2),
    "default_rate": positive,
    "recovery": number,
    "corr": number,
    "step_budgets": list_of(count),
    "cases": list_of(one_of("sv5", "ajs_itm", "ajs_otm")),
    "date": number,
    "dates": list_of(number),
    "box": list_of(positive, 2),
    "vols_of_vol": list_of(positive, 2),
    "correlations": list_of(number),
    "features": flag,
    "kernels": list_of(kernel_name),
    "acquisition": one_of("ZC-SUR", "ZC"),
    "designs": list_of(one_of("Probabilistic", "LHS", "Sobol", "Halton", "ZC-SUR")),
}
"""The reader of each usual parameter, unless a notebook gives another."""


def assigned_names(source: str) -> list[str]:
    """The names that a cell of plain assignments sets."""
    nodes = ast.walk(ast.parse(source))
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def injected_names(namespace: dict[str, Any]) -> list[str]:
    """The names that papermill set, from its cell in the kernel's history."""
    cells = [cell for cell in namespace.get("_ih", []) if cell.startswith("# Parameters\n")]
    if not cells:
        return []
    return assigned_names(cells[-1])


def _declared(namespace: dict[str, Any]) -> dict[str, bool]:
    """Each name that the parameters cell sets, and whether it sets it to None.

    That is the latest cell in the kernel's history to set all the `COMMON` parameters. A script has
    no cells, so there every variable counts.
    """
    for cell in reversed(namespace.get("_ih", [])):
        lines = re.findall(r"^(\w+) *(?::[^=\n]*)?= *(None\b)?", cell, re.MULTILINE)
        names = {name: bool(none) for name, none in lines}
        if COMMON.keys() <= names.keys() and not cell.startswith("# Parameters\n"):
            return names
    return {name: value is None for name, value in namespace.items()}


def readers_by_name(namespace: dict[str, Any]) -> dict[str, Reader]:
    """The readers of a notebook's usual parameters. One whose default is None may stay None."""
    readers = {}
    for name, is_optional in _declared(namespace).items():
        if name in BY_NAME:
            if is_optional:
                readers[name] = optional(BY_NAME[name])
            else:
                readers[name] = BY_NAME[name]
    return readers


def read_parameters(namespace: dict[str, Any], readers: dict[str, Reader]) -> dict[str, Any]:
    """Replace each parameter in `namespace` by its checked form, and return them all."""
    values.check_known("parameter", injected_names(namespace), readers)
    if FURTHER.keys() <= readers.keys():
        check_percentages({name: namespace.get(name) for name in readers})
    rare = FURTHER | {"budget": SETTINGS["budget"]}
    omitted = {k for k, read in readers.items() if k not in namespace and read is rare.get(k)}
    readers = {name: read for name, read in readers.items() if name not in omitted}
    if missing := [name for name in readers if name not in namespace]:
        raise ValueError(f"the parameters cell must set {', '.join(missing)}")
    checked = {name: read(name, namespace[name]) for name, read in readers.items()}
    namespace.update(checked)
    return checked
