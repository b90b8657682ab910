"""A real Dask scheduler and two worker processes on loopback."""

import shutil
import subprocess
import sys

import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.tools.notebook import runs
from rmc_lib.tools.notebook.runs import cache_folder
from rmc_lib.tools.notebook.trial import Trial, price_trial

distributed = pytest.importorskip("distributed")

METHOD = rmc.Batched(rmc.LHS(rmc.Box(25, 40)), rmc.Kriging(), 30, 100)
TRIALS = [Trial(put(), METHOD, 1, run, 5000, 5000) for run in range(12)]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and workers that have a folder and a cache of their own."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **local) as scheduler:
        address = scheduler.scheduler_address
        (elsewhere := tmp_path / "elsewhere").mkdir()
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
        command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard"]
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("RMC_CACHE", str(elsewhere / "cache"))
            workers = [subprocess.Popen(command, cwd=elsewhere) for _ in range(2)]
        try:
            with distributed.Client(address) as client:
                client.wait_for_workers(2, timeout=120)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
        assert not (elsewhere / "cache").exists()


def prices(**where):
    shutil.rmtree(cache_folder(), ignore_errors=True)
    return [result["prices"] for result in runs.run_all(price_trial, TRIALS, **where)]


@pytest.mark.slow
def test_a_cluster_gives_the_local_numbers_even_if_a_worker_dies(cluster, monkeypatch):
    (address, workers), local = cluster, prices(workers=1)
    assert prices(scheduler=address) == local
    remember = runs.remember

    def kill_on_the_first_result(key, result):
        workers[0].kill()
        remember(key, result)

    monkeypatch.setattr(runs, "remember", kill_on_the_first_result)
    monkeypatch.setenv("RMC_SCHEDULER", address)
    assert prices() == local
    assert workers[0].wait(10) != 0
