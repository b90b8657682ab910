"""Work on threads: its order, interrupts, the progress bar and BLAS."""

import _thread
import os
import signal
import subprocess
import sys
import threading

import pytest
from helpers import put
from threadpoolctl import threadpool_info, threadpool_limits

import rmc_lib as rmc
from rmc_lib.support import bars
from rmc_lib.support.threads import in_threads, thread_count


def test_threads_keep_the_order(monkeypatch):
    monkeypatch.setenv("RMC_THREADS", "3")
    assert thread_count() == 3
    assert list(in_threads(lambda i: i * i, range(50))) == [i * i for i in range(50)]
    monkeypatch.setenv("RMC_THREADS", "many")
    with pytest.raises(ValueError, match="RMC_THREADS"):
        thread_count()


@pytest.fixture
def interruptible():
    """A background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_stops_a_long_pricing_after_a_few_blocks(interruptible):
    calls, armed = [], threading.Event()

    def payoff(prices):
        if armed.is_set():
            calls.append(len(prices))
            if len(calls) == 5:
                _thread.interrupt_main()
        return 40 - prices[:, 0]

    policy = rmc.solve(rmc.Problem(put().model, payoff, 1, 1))
    armed.set()
    with rmc.threads(2), pytest.raises(KeyboardInterrupt):
        policy.price(10**9, control=False)
    assert sum(calls) < 10**6


@pytest.mark.parametrize(("setting", "drawn"), [("1", True), ("0", False)])
def test_the_progress_bar(setting, drawn, monkeypatch, capsys):
    monkeypatch.setattr(bars, "_DELAY_SECONDS", 0)
    monkeypatch.setenv("RMC_PROGRESS", setting)
    assert list(bars.progress(range(3), 3, "fitting")) == [0, 1, 2]
    out, err = capsys.readouterr()
    assert (out, "fitting" in err) == ("", drawn)


OVERLAP = """
import threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
import rmc_lib as rmc

def counts():
    return {library["num_threads"] for library in threadpool_info()}

def work(arrive, wait_for):
    seen = set()

    def features(problem, date, states):
        arrive.set()
        assert wait_for.wait(60)
        seen.update(counts())
        return states

    put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 2)
    rmc.solve(put, rmc.LongstaffSchwartz(n_paths=100, features=features))
    return seen

first_in, second_in, first_out = (threading.Event() for _ in range(3))
before = counts()
with ThreadPoolExecutor(2) as pool:
    first = pool.submit(work, first_in, second_in)
    first_in.wait(60)
    second = pool.submit(work, second_in, first_out)
    inside = first.result()
    first_out.set()
    print(inside | second.result(), counts() == before)
"""


@pytest.mark.slow
def test_overlapping_solves_hold_blas_to_one_and_then_restore_it():
    """In a process of its own, where no thread has set a limit before."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", OVERLAP], env=environment, capture_output=True)
    assert done.stdout.strip() == b"{1} True"


def test_every_question_to_a_policy_holds_blas_to_one():
    seen = set()

    def features(problem, date, states):
        seen.update(blas["num_threads"] for blas in threadpool_info() if blas["user_api"] == "blas")
        return states

    method = rmc.LongstaffSchwartz(n_paths=100, features=features)
    policy = rmc.solve(put(n_dates=2), method)
    with threadpool_limits(2):
        policy.timing_value(0.5, [[38.0]], warn=False)
        policy.diagnostics(10)
    assert seen == {1}


@pytest.mark.parametrize("setting", [None, "1"])
def test_solve_runs_without_stderr(monkeypatch, setting):
    monkeypatch.setattr("sys.stderr", None)
    monkeypatch.setenv("RMC_PROGRESS", setting) if setting else monkeypatch.delenv("RMC_PROGRESS")
    assert len(rmc.solve(put(n_dates=3), effort=0.01).rules) == 2
