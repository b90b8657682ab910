"""Many independent runs, each on one core: in local processes or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, delayed, parallel_config

from rmc_lib.support.checks import needs_extra
from rmc_lib.support.threads import count_from_environment, progress, quiet, thread_count, threads
from rmc_lib.tools.notebook.cache import code_key, recall, remember, settings_key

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
