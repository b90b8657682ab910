"""The public interface as plain data, for comparing one release with another."""

import inspect
import re

import nbformat

import rmc_lib as rmc
from rmc_lib import notebook, plots


def parameters(function):
    """For each parameter: its name, its kind, and its default if that is a plain value."""
    listed = []
    for p in inspect.signature(function).parameters.values():
        plain = p.default is None or isinstance(p.default, int | float | str)
        default = "required" if p.default is p.empty else repr(p.default) if plain else "optional"
        if not p.name.startswith("_"):
            listed.append([p.name, p.kind.name, default])
    return listed


def signatures():
    found = {}
    for module in (rmc, plots, notebook):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            found[full] = parameters(value) if callable(value) else []
            for member, method in inspect.getmembers(value, inspect.isfunction):
                if inspect.isclass(value) and not member.startswith("_"):
                    found[f"{full}.{member}"] = parameters(method)
    return found


def notebook_parameters(root):
    found = {}
    for path in sorted([*root.glob("notebooks/*.ipynb"), *root.glob("notebooks/[!.]*/*.ipynb")]):
        cells = nbformat.read(path, 4).cells
        (cell,) = (c for c in cells if "parameters" in c.metadata.get("tags", []))
        found[path.relative_to(root).as_posix()] = re.findall(r"^(\w+) =", cell.source, re.M)
    return found
