"""Results on disk, so that a run is computed once."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from rmc_lib.notebook.keys import digest, settings_key
from rmc_lib.policy.policy import Policy
from rmc_lib.policy.solve import load, solve
from rmc_lib.problem.problem import Problem
from rmc_lib.solvers.run import Method
from rmc_lib.support.files import project_root, write_text


def cache_folder() -> Path:
    """RMC_CACHE, or .cache in the project."""
    return Path(os.environ.get("RMC_CACHE") or project_root() / ".cache").absolute()


def recall(key: str | None) -> Any:
    """A stored result, or None if there is none or it is damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads((cache_folder() / f"{key}.json").read_bytes())
        if entry["check"] == digest([key, entry["result"]]):
            return entry["result"]
    return None


def remember(key: str | None, result: Any) -> None:
    """Store plain data under a key, if there is one."""
    if key is not None:
        entry = {"check": digest([key, result]), "result": result}
        write_text(cache_folder() / f"{key}.json", json.dumps(entry))


def solve_once(problem: Problem, method: Method | None = None, *, seed: int = 0) -> Policy:
    """`solve`, or the same policy from the cache. Your own classes are never cached.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    method : method, optional
        As for `solve`.
    seed : int, default 0
        Of the random numbers.

    Returns
    -------
    Policy
        The fitted policy.
    """
    key = settings_key([problem, method, seed])
    if key is None:
        return solve(problem, method, seed=seed)
    path = cache_folder() / f"{key}.npz"
    with suppress(OSError, ValueError):
        return load(path, problem)
    policy = solve(problem, method, seed=seed)
    with suppress(TypeError):  # Not every emulator can be saved.
        policy.save(path)
    return policy
