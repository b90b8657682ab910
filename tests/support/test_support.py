import _thread
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, put
from threadpoolctl import threadpool_info, threadpool_limits

import rmc_lib as rmc
from rmc_lib.support import progress
from rmc_lib.support.files import replacing
from rmc_lib.support.streams import Purpose, normals, stream
from rmc_lib.support.threads import in_threads, thread_count


def test_one_seed_gives_each_purpose_its_own_stream():
    firsts = [stream(1, purpose, block).random() for purpose in Purpose for block in (0, 1)]
    firsts += [stream(1, purpose).random() for purpose in Purpose]
    firsts += [rng.random() for purpose in Purpose for rng in stream(1, purpose).spawn(2)]
    assert len(set(firsts)) == len(firsts)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "table.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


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
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setenv("RMC_PROGRESS", setting)
    assert list(progress.progress(range(3), 3, "fitting")) == [0, 1, 2]
    out, err = capsys.readouterr()
    assert (out, "fitting" in err) == ("", drawn)


def test_our_normals_are_numpys():
    ours, theirs = stream(5, Purpose.FIT), stream(5, Purpose.FIT)
    np.testing.assert_allclose(
        normals(ours, (500_000, 2)), theirs.standard_normal((500_000, 2)), 1e-12
    )
    assert ours.random() == theirs.random()


def test_overlapping_solves_restore_the_blas_setting():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def solve(arrive, wait_for):
        def features(problem, date, states):
            arrive.set()
            assert wait_for.wait(60)
            return states

        rmc.solve(put(n_dates=2), rmc.LongstaffSchwartz(n_paths=100, features=features))

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        first = pool.submit(solve, first_in, second_in)
        first_in.wait(60)
        second = pool.submit(solve, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
        assert threadpool_info() == before


def test_it_works_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would be, which stops even root."""
    shutil.copytree(
        ROOT / "rmc_lib", tmp_path / "rmc_lib", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in {file.parent for file in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    home = str(tmp_path / "rmc_lib" / "__pycache__")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    script = "import rmc_lib as rmc; print(rmc.Put(40)([[36.0]]), rmc.__file__)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith(f"[4.] {tmp_path}"), done.stderr


def test_normals_do_without_numbas_private_tables():
    script = "import sys, numba.np.random as r; vars(r).pop('_constants', 0); "
    script += "sys.modules['numba.np.random._constants'] = None; "
    script += "from rmc_lib.support import streams as s; "
    script += "print(s._FEW, s.normals(s.stream(5, s.Purpose.FIT), (999,))[-1])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == f"inf {stream(5, Purpose.FIT).standard_normal(999)[-1]}\n", done.stderr
