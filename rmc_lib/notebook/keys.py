"""What identifies a result: its settings, and the code that computes it."""

import ast
import hashlib
import json
from dataclasses import fields
from datetime import date
from functools import cache
from importlib.metadata import version
from inspect import isfunction
from pathlib import Path
from typing import Any

import numpy as np

PACKAGE = Path(__file__).parent.parent
# The folders whose code no result depends on.
COMPANION = ("contracts", "plots", "notebook", "commands")


def digest(value: object) -> str:
    """A short hash of plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def _code(path: Path) -> str:
    """A file's source without its comments, docstrings and layout."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return ast.unparse(tree)


@cache
def code_key(package: Path = PACKAGE) -> str:
    """Changes with the numerical code and the libraries under it, but not with plots or prose."""
    files = [file for file in sorted(package.glob("*/*.py")) if file.parent.name not in COMPANION]
    sources = [_code(file) for file in (*files, package / "notebook" / "trial.py")]
    return digest([sources, [version(name) for name in ("numpy", "scipy", "numba")]])


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, date):
        return value.isoformat()
    owner = value if isfunction(value) else type(value)
    if not owner.__module__.startswith("rmc_lib.") or "<" in owner.__qualname__:
        raise TypeError("a user's code can change without notice")
    parts = {} if isfunction(value) else {f.name: getattr(value, f.name) for f in fields(value)}
    # A wait in months passes for a plain number.
    return [owner.__qualname__, parts, getattr(parts.get("wait"), "stated", None)]


def settings_key(settings: object) -> str | None:
    """A key for the library's own objects and functions; None if a user's code is among them."""
    try:
        text = json.dumps(settings, default=_plain, sort_keys=True)
    except TypeError:
        return None
    return digest([code_key(), text])
