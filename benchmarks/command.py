"""The time of `rmc price` on the example contracts, stage by stage."""

import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import pandas as pd

from benchmarks.timing import Row

EXAMPLES = Path(__file__).parents[1] / "notebooks" / "contracts"
# The command announces each stage by one of these words.
_STAGES = {"fitting": "Fit, s", "pricing": "Price and bound, s", "Greeks": "Greeks, s"}
_COMMAND = "from rmc_lib.tools.commands.cli import main; raise SystemExit(main())"


def stage_times(file: Path) -> dict[str, float]:
    """The seconds of each stage, in a process of its own."""
    arguments = [sys.executable, "-c", _COMMAND, "price", str(file)]
    began = {}
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        for line in process.stderr or ():
            if line.strip() in _STAGES:
                began[_STAGES[line.strip()]] = time.perf_counter()
    if process.returncode:
        raise RuntimeError(f"rmc price failed on {file.name}")
    moments = [*began.values(), time.perf_counter()]
    lengths = [end - start for start, end in pairwise(moments)]
    return dict(zip(began, lengths, strict=True))


def examples() -> Iterator[Row]:
    files = sorted(EXAMPLES.glob("*.yaml"))
    table = pd.DataFrame({f"`{file.stem}`": stage_times(file) for file in files}).T
    table["In all, s"] = table.sum(axis=1)
    table.loc["**Total**"] = table.sum()
    for name, seconds in table.iterrows():
        yield {"Contract": str(name)} | {str(stage): f"{s:.1f}" for stage, s in seconds.items()}
