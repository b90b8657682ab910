"""A pytest plugin: records the lines that each test runs, or runs given tests in a given order."""

import json
import os
import time
from pathlib import Path

import pytest

_record = {}


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    if order := os.environ.get("MUTATION_ORDER"):
        found = {item.nodeid: item for item in items}
        items[:] = [found[name] for name in json.loads(Path(order).read_text()) if name in found]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    if "MUTATION_RECORD" not in os.environ:
        return (yield)
    from coverage import Coverage

    tracer, began = Coverage(data_file=None, include="rmc_lib/*"), time.perf_counter()
    with tracer.collect():
        result = yield
    seconds, data = time.perf_counter() - began, tracer.get_data()
    lines = {
        Path(os.path.relpath(file)).as_posix(): data.lines(file) for file in data.measured_files()
    }
    _record[item.nodeid] = {"seconds": seconds, "lines": lines}
    return result


def pytest_sessionfinish(exitstatus):
    if (path := os.environ.get("MUTATION_RECORD")) and not exitstatus:
        from rmc_lib.support.files import write_text

        write_text(path, json.dumps(_record))
