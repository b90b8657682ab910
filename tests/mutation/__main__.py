"""Run the tests against a sample of mutants, each in a copy of the project. It resumes.

One first run records which tests reach which lines. A mutant then meets only those tests, the
nearest and quickest first. A survivor is tried again only on tests that it has not met. Delete
.cache/mutation after changing the library, since the recorded lines will have moved.
"""

import argparse
import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from mutation.mutants import CORE, sample

from rmc_lib.support.files import write_text
from rmc_lib.support.threads import thread_count

ROOT = Path(__file__).parents[2]
STATE = ROOT / ".cache" / "mutation"
FOLDERS = [*CORE, "released", "tools/contracts"]
ENVIRONMENT = os.environ | {"RMC_THREADS": "1", "PYTHONPATH": os.pathsep.join([".", "tests"])}
NOT_COPIED = shutil.ignore_patterns(".*", "build")
PYTEST = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def reach():
    """For each passing test, its time and the lines that it runs. Only changed files run again."""
    known = {}
    files = [path for name in FOLDERS for path in sorted(ROOT.glob(f"tests/{name}/**/test_*.py"))]
    records = {path: STATE / f"{digest(path)}.json" for path in files}

    def trace(path):
        if not records[path].exists():
            print(f"tracing {path.name}", flush=True)
            command = [*PYTEST, "-p", "mutation.tracing", path.relative_to(ROOT)]
            environment = ENVIRONMENT | {"MUTATION_RECORD": str(records[path])}
            done = subprocess.run(
                command, cwd=ROOT, env=environment, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(
                    f"{done.stdout}{done.stderr}The tests must pass before any mutant is tried."
                )
        return json.loads(records[path].read_text())

    with ThreadPoolExecutor(thread_count()) as pool:
        for record in pool.map(trace, files):
            known |= record
    return known


def nearest(mutant, known, seconds):
    """The tests to try, as many as take `seconds`."""
    folder, stem = Path(mutant.file).parent.name, Path(mutant.file).stem
    reaching = [
        t for t, r in known.items() if set(r["lines"].get(mutant.file, ())) & set(mutant.lines)
    ]
    # Compiled loops leave no trace, so their file or folder stands in.
    reaching = reaching or [
        t for t, r in known.items() if mutant.file in r["lines"] or f"/{folder}/" in t
    ]
    cases = {}
    for test in sorted(reaching, key=lambda test: known[test]["seconds"]):
        cases.setdefault(test.partition("[")[0], []).append(test)

    def distance(test):
        repeats = cases[test.partition("[")[0]].index(test)
        far = 1 + 2 * (f"/{folder}/" not in test) + 2 * (stem not in test)
        return (known[test]["seconds"] + 0.05) * far * (1 + repeats)

    chosen = []
    for test in sorted(reaching, key=distance):
        if (seconds := seconds - known[test]["seconds"]) > 0 or not chosen:
            chosen.append(test)
    return chosen


def attack(mutant, tests, seconds):
    """The first test that fails, "timeout" if they never end, or None."""
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(ROOT, copy, ignore=NOT_COPIED, dirs_exist_ok=True)
        Path(copy, mutant.file).write_text(mutant.source, "utf-8")
        command = [
            *PYTEST,
            "-x",
            "--tb=no",
            "-p",
            "mutation.tracing",
            *sorted({t.split("::")[0] for t in tests}),
        ]
        environment = ENVIRONMENT | {"MUTATION_ORDER": str(order := Path(copy, "order.json"))}
        order.write_text(json.dumps(tests))
        with subprocess.Popen(
            command,
            cwd=copy,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as run:
            try:
                lines = run.communicate(timeout=3 * seconds + 30)[0].splitlines()
            except subprocess.TimeoutExpired:
                os.killpg(run.pid, signal.SIGKILL)
                return "timeout"
    if run.returncode == 5:
        raise RuntimeError(f"no test was run for {mutant.name}: delete {STATE}")
    failed = [line.split(" - ")[0] for line in lines if line.startswith(("FAILED", "ERROR"))]
    return (failed or ["a crash"])[0] if run.returncode else None


def check_blame(mutant, killer, tests, seconds):
    """A test that also fails on the true source has killed nothing."""
    named = [test for test in tests if killer.endswith(test)]
    unchanged = replace(mutant, source=(ROOT / mutant.file).read_text("utf-8"))
    if failure := attack(unchanged, named or tests, seconds):
        raise RuntimeError(f"{failure}, without any mutant")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=30, help="of tests for one mutant")
    args, known, path = parser.parse_args(), reach(), STATE / "results.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    mutants = sample(ROOT, args.count, args.seed)

    def judge(mutant):
        before = results.get(mutant.name, {"killer": None, "passed": []})
        tests = [t for t in nearest(mutant, known, args.seconds) if t not in before["passed"]]
        if before["killer"] or not tests:
            return before
        killer = attack(mutant, tests, args.seconds)
        if killer:
            check_blame(mutant, killer, tests, args.seconds)
        return {"killer": killer, "passed": [] if killer else before["passed"] + tests}

    with ThreadPoolExecutor(thread_count()) as pool:
        for mutant, result in zip(mutants, pool.map(judge, mutants), strict=True):
            results[mutant.name] = result
            write_text(path, json.dumps(results))
            print(f"{result['killer'] or 'SURVIVED'}: {mutant.name}", flush=True)
    dead = sum(bool(results[mutant.name]["killer"]) for mutant in mutants)
    print(f"{dead} of {len(mutants)} mutants died")
    return int(dead < 0.9 * len(mutants))


if __name__ == "__main__":
    sys.exit(main())
