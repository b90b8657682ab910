import os

import pytest
from helpers import put
from hypothesis import settings

import rmc_lib as rmc

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RMC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("RMC_PROGRESS", "0")


@pytest.fixture(scope="session")
def put_policy():
    return rmc.solve(put(), seed=1)


@pytest.fixture(scope="session")
def put_truth():
    return rmc.quadrature(put())
