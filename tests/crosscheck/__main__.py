"""Run the checks on many random contracts, and print each failure as Python that reproduces it."""

import argparse
import json
import sys
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from crosscheck import checks

import rmc_lib as rmc
from benchmarks import random_contracts
from rmc_lib.support.files import write_text
from rmc_lib.tools.notebook.runs import cache_folder, code_key, digest

SOURCES = [Path(module.__file__).read_text("utf-8") for module in (checks, random_contracts)]
FOLDER = cache_folder() / "crosscheck" / digest([code_key(), SOURCES])


def failures(seed):
    """By the name of each check that fails, its message. An earlier run's result is reused."""
    if (path := FOLDER / f"{seed}.json").exists():
        return json.loads(path.read_text("utf-8"))
    found, trial = {}, None
    slow = [check for check, one_in in checks.SLOW.items() if seed % one_in == 0]
    with rmc.threads(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        for check in [*checks.QUICK, *slow]:
            try:
                trial = trial or checks.Trial(random_contracts.draw(seed))
                check(trial)
            except Exception as error:
                found[check.__name__] = traceback.format_exception_only(error)[0].strip()
                if trial is None:
                    break
    write_text(path, json.dumps(found))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="crosscheck", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=300, help="of contracts")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first one's seed")
    args = parser.parse_args()
    seeds, n_failed = range(args.first, args.first + args.count), 0
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(seeds, pool.map(failures, seeds), strict=True):
            n_failed += bool(found)
            for name, message in found.items():
                print(f"# Seed {seed}, with tests on PYTHONPATH. {message}")
                print("from benchmarks.random_contracts import Contract")
                print(f"from crosscheck.checks import Trial, {name}")
                print(f"{name}(Trial({random_contracts.draw(seed)!r}))\n", flush=True)
    print(f"{n_failed} of {args.count} contracts failed a check")
    sys.exit(n_failed > 0)
