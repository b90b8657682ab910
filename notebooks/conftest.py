"""Checked notebooks compute afresh, on one core each, and draw no progress bar."""

import os

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.path.suffix == ".ipynb":
        cache = item.config._tmp_path_factory.getbasetemp() / "cache"
        os.environ.update(RMC_CACHE=str(cache), RMC_PROGRESS="0", RMC_SCHEDULER="")
        os.environ.pop("MPLBACKEND", None)
        if "PYTEST_XDIST_WORKER" in os.environ:
            os.environ["RMC_THREADS"] = "1"
