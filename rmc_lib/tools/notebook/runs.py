"""Many independent runs, each computed once: in local processes or on a Dask cluster.

A result is kept on disk. Its key is the settings, and the code.
"""

from __future__ import annotations

import ast
import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields
from datetime import date
from functools import cache
from importlib.metadata import version
from inspect import isfunction
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed, parallel_config

import rmc_lib as rmc
from rmc_lib.pricing.method import Method
from rmc_lib.support.bars import progress, quiet
from rmc_lib.support.exports import needs_extra
from rmc_lib.support.files import write_text
from rmc_lib.support.folders import PACKAGE, project_root
from rmc_lib.support.threads import count_from_environment, thread_count, threads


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
    tools = package / "tools"
    files = [file for file in sorted(package.rglob("*.py")) if not file.is_relative_to(tools)]
    sources = [_code(file) for file in (*files, tools / "notebook" / "trial.py")]
    return digest([sources, [version(name) for name in ("numpy", "scipy", "numba")]])


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, date):
        return value.isoformat()
    owner = value if isfunction(value) else type(value)
    if not owner.__module__.startswith("rmc_lib.") or "<" in owner.__qualname__:
        raise TypeError("a user's code can change without notice")
    if isfunction(value):
        parts = {}
    else:
        parts = {f.name: getattr(value, f.name) for f in fields(value)}
    # A wait in months passes for a plain number.
    return [owner.__qualname__, parts, getattr(parts.get("wait"), "stated", None)]


def settings_key(settings: object) -> str | None:
    """A key for the library's own objects and functions; None if a user's code is among them."""
    try:
        text = json.dumps(settings, default=_plain, sort_keys=True)
    except TypeError:
        return None
    return digest([code_key(), text])


def cache_folder() -> Path:
    """RMC_CACHE, or .cache in the project."""
    return Path(os.environ.get("RMC_CACHE") or project_root() / ".cache").absolute()


def recall(key: str | None, path: Path | None = None) -> Any:
    """A stored result, or None if there is none or it is damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads((path or cache_folder() / f"{key}.json").read_bytes())
        if entry["check"] == digest([key, entry["result"]]):
            return entry["result"]
    return None


def remember(key: str | None, result: Any, path: Path | None = None) -> None:
    """Store plain data under a key, if there is one: in the cache, or else at that `path`."""
    if key is not None:
        entry = {"check": digest([key, result]), "result": result}
        with suppress(OSError):  # A cache that cannot be written only costs time.
            write_text(path or cache_folder() / f"{key}.json", json.dumps(entry))


def solve_once(problem: rmc.Problem, method: Method | None = None, *, seed: int = 0) -> rmc.Policy:
    """Run `solve`, or fetch the same policy from the cache.

    A fit that involves your own classes or functions is never cached.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    method : method, optional
        The method of fitting, as in `solve`.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Policy
        The fitted policy.
    """
    key = settings_key([problem, method, seed])
    if key is None:
        return rmc.solve(problem, method, seed=seed)
    path = cache_folder() / f"{key}.npz"
    with suppress(OSError, ValueError):
        return rmc.load(path, problem)
    policy = rmc.solve(problem, method, seed=seed)
    with suppress(TypeError, OSError):  # Not every emulator can be saved, nor every cache written.
        policy.save(path)
    return policy


_PATIENCE_SECONDS = 30

Work = Callable[[Any], Any]
"""From one task to its result."""


@contextmanager
def _backend(workers: int | None, scheduler: str | None) -> Iterator[None]:
    address = scheduler or os.environ.get("RMC_SCHEDULER")
    if not address:
        n = workers or count_from_environment("RMC_WORKERS") or thread_count()
        with parallel_config("loky", n_jobs=n, inner_max_num_threads=1):
            yield
        return
    with needs_extra("dask"):
        from distributed import Client
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from None
    with client, parallel_config("dask", n_jobs=-1, wait_for_workers_timeout=_PATIENCE_SECONDS):
        yield


def _work(function: Work, index: int, task: Any, code: str) -> tuple[int, Any]:
    if code != code_key():
        raise RuntimeError(
            "a worker has another version of rmc_lib, NumPy, SciPy or numba: install the same "
            "commit with constraints.txt everywhere, and restart the workers and the kernel"
        )
    with threads(1), quiet():
        return index, function(task)


def as_finished(
    function: Work, tasks: dict[int, Any], workers: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[int, Any]]:
    """Yield each task's number and `function(task)`. Workers need no files of the caller's."""
    if tasks:
        with _backend(workers, scheduler):
            calls = (delayed(_work)(function, i, task, code_key()) for i, task in tasks.items())
            yield from Parallel(return_as="generator_unordered", batch_size=1)(calls)


def run_all(
    function: Work,
    tasks: Sequence[Any],
    workers: int | None = None,
    scheduler: str | None = None,
    label: str = "runs",
) -> list[Any]:
    """The results in order. Each is plain data, and is cached the moment it arrives."""
    keys = [settings_key([function, task]) for task in tasks]
    results = [recall(key) for key in keys]
    missing = {i: task for i, task in enumerate(tasks) if results[i] is None}
    finished = as_finished(function, missing, workers, scheduler)
    for i, result in progress(finished, len(missing), label):
        remember(keys[i], result)
        results[i] = result
    return results
