import os
from collections import defaultdict

import numpy as np
import pytest
from helpers import put
from hypothesis import settings

import rmc_lib as rmc

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `quick_cases(n)`, all but n evenly spaced cases are slow."""
    by_test = defaultdict(list)
    for item in items:
        if item.get_closest_marker("quick_cases"):
            by_test[item.path, item.originalname].append(item)
    for cases in by_test.values():
        (n,) = cases[0].get_closest_marker("quick_cases").args
        quick = np.linspace(0, len(cases) - 1, n).round()
        for number, case in enumerate(cases):
            if number not in quick:
                case.add_marker(pytest.mark.slow)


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
