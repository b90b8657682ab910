"""Timing that is fair on a noisy machine."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import rmc_lib as rmc
from rmc_lib.tools.notebook.runs import as_finished

Row = dict[str, str]


def on_one_core(work: Callable[[], Any]) -> Callable[[], Any]:
    """The same work with our threads and BLAS's held to one."""

    def limited() -> Any:
        with rmc.threads(1), threadpool_limits(1):
            return work()

    return limited


def on_each_core(work: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """The results in order, from one process a core."""
    done = dict(as_finished(work, dict(enumerate(tasks))))
    return (done[i] for i in range(len(tasks)))


def race(*rivals: Callable[[], Any], rounds: int = 5) -> tuple[list[float], list[Any]]:
    """Each rival's best time and its result. They take turns, so a slow spell hits them alike."""
    times, results = np.empty((rounds, len(rivals))), [None] * len(rivals)
    for lap in range(rounds):
        for i, rival in enumerate(rivals):
            began = time.perf_counter()
            results[i] = rival()
            times[lap, i] = time.perf_counter() - began
    return times.min(axis=0).tolist(), results


def paths_saved(policy: rmc.Policy, n_paths: int) -> float:
    """How many times the paths it would take to reach the same error with no control variate."""
    plain, controlled = (policy.price(n_paths, control=on).stderr for on in (False, True))
    return (plain / controlled) ** 2 if controlled else 1.0


def certified(problem: rmc.Problem, seed: int) -> tuple[rmc.Policy, dict[str, float]]:
    """The default policy, its default interval's `width`, and the processor time of each."""
    rmc.solve(problem, effort=0.01)  # Compiling is not part of a fit's time.
    began = time.process_time()
    policy = rmc.solve(problem, seed=seed)
    fitted = time.process_time()
    width = policy.upper_bound(seed=seed).relative_width
    return policy, {"width": width, "fit": fitted - began, "bound": time.process_time() - fitted}


def verdict(met: object) -> str:
    return "" if met is None else "yes" if met else "**no**"


def versus(
    work: str, rival: str, ours: float, theirs: float, result: str, target: str, met: object
) -> Row:
    """A line of the speed table."""
    return {
        "Work": work,
        "Our time, s": f"{ours:.3g}",
        "Compared with": rival,
        "Its time, s": f"{theirs:.3g}",
        "Result": result,
        "Target": target,
        "Met": verdict(met),
    }
