import _thread
import threading

import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.support import progress
from rmc_lib.support.files import replacing
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads, thread_count


def test_one_seed_gives_each_purpose_its_own_stream():
    firsts = [stream(1, purpose, block).random() for purpose in Purpose for block in (0, 1)]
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


def test_an_interrupt_stops_a_long_pricing_after_a_few_blocks():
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
