"""Long work, in blocks that are spread over threads.

The caller fixes the blocks and gives each its own random stream, so a result never depends on
how many threads there are.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ContextDecorator, ExitStack, contextmanager
from functools import cache, reduce
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()


def count_from_environment(name: str) -> int | None:
    """A positive whole number from an environment variable, if it is set."""
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    return checks.count(name, int(text) if text.isdecimal() else text)


def thread_count() -> int:
    """The threads that a call made from here may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return getattr(_local, "limit", None) or count_from_environment("RMC_THREADS") or usable or 1


@contextmanager
def threads(n: int) -> Iterator[None]:
    """Use at most `n` threads inside a `with` block. No result depends on the number.

    Parameters
    ----------
    n : int
        The largest number of threads. Outside such a block, it is the environment variable
        RMC_THREADS, or else the number of cores.

    Returns
    -------
    context manager
    """
    before = getattr(_local, "limit", None)
    _local.limit = checks.count("threads", n)
    try:
        yield
    finally:
        _local.limit = before


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _limit_blas() -> ExitStack:
    """A limit of one thread, until it is closed by the thread that set it."""
    limit = ExitStack()
    limit.enter_context(_controller().limit(limits=1, user_api="blas"))
    return limit


class _SerialBlas(ContextDecorator):
    """Some libraries have a setting for each thread, which that thread makes and restores.

    Others have one for the process, which only the thread that made it can restore. So a thread of
    our own makes it when the first caller enters, and restores it when the last one leaves.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._shared = _pool(1, os.getpid()).submit(_limit_blas).result()
            self._inside += 1
        vars(_local).setdefault("blas", []).append(_limit_blas())

    def __exit__(self, *error: object) -> None:
        _local.blas.pop().close()
        with self._lock:
            self._inside -= 1
            if not self._inside:
                _pool(1, os.getpid()).submit(self._shared.close).result()


_SERIAL_BLAS = _SerialBlas()


def serial_blas() -> _SerialBlas:
    """Hold BLAS to one thread, as its sums vary with the count. It also serves as a decorator."""
    return _SERIAL_BLAS


@cache
def _pool(n: int, process: int) -> ThreadPoolExecutor:
    """Kept alive, since starting threads is slow. A forked `process` needs its own."""
    return ThreadPoolExecutor(n, initializer=setattr, initargs=(_local, "limit", 1))


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield `work(item)` in order. Few items are queued, so an interrupt takes effect at once."""
    n = thread_count() if len(items) > 1 else 1
    if n == 1:
        yield from map(work, items)
        return
    pool = _pool(n, os.getpid())
    serial_work = serial_blas()(work)
    queued: deque[Future[Result]] = deque()
    try:
        for item in items:
            queued.append(pool.submit(serial_work, item))
            if len(queued) > 2 * n:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        wait([future for future in queued if not future.cancel()])


def summed(work: Callable[[Item], Sequence[Array]], items: Sequence[Item]) -> list[Array]:
    """Each of the arrays that `work` returns, added up over the items in their order."""
    return list(reduce(lambda total, new: [*map(np.add, total, new)], in_threads(work, items)))
