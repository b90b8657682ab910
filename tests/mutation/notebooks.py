"""Plant faults in a copy of the project, and see that nbval fails on each."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]
# For each fault: its file, the right text, the wrong text, and the notebooks that must notice.
FAULTS = {
    "ZC for ZC-SUR": (
        "designs/acquisition.py",
        "local_loss(mean, np.sqrt(variance)) - local_loss(mean, np.sqrt(after))",
        "local_loss(mean, np.sqrt(variance))",
        "figure_5 figure_6 table_1 table_2 table_4 table_5",
    ),
    "ZC inside Algorithm 2 alone": (
        "designs/algorithm_2.py",
        "choose(settings.acquisition,",
        "choose(__import__('rmc_lib').ZC(),",
        "figure_5",
    ),
    "no density weight": (
        "designs/candidates.py",
        "self._checked(scores) * self.density",
        "self._checked(scores)",
        "figure_5 figure_6 table_2",
    ),
    "Matern-5/2 for 3/2": (
        "kriging/kernels.py",
        "_loop = FastLoop(unit=math.sqrt(3))",
        "_loop = FastLoop(unit=math.sqrt(5), quadratic=1 / 3)",
        "table_3",
    ),
    "Euclidean kernels": ("tools/notebook/inputs.py", "product=True", "product=False", "table_3"),
    "no determinant": (
        "kriging/linear_system.py",
        " - np.log(self.factor.diagonal()).sum()",
        "",
        "table_3",
    ),
    "variance over M": ("designs/batches.py", "(sizes - 1, 1)", "(sizes, 1)", "figure_3 figure_4"),
    "loss over paths in the money": (
        "designs/candidates.py",
        "self.share * local_loss",
        "local_loss",
        "figure_6",
    ),
    "another spline": ("lsmc/splines.py", '"natural"', '"not-a-knot"', "figure_2"),
    "pilot paths uncounted": (
        "pricing/sequential.py",
        "seed, Purpose.VISITS)",
        "seed, Purpose.VISITS); problem.dynamics.counter.add(-self.pilot[..., 0].size)",
        "table_2",
    ),
    "shortfall on the test set": (
        "tools/notebook/comparison.py",
        "(case.price - fresh.mean())",
        "(case.price - test.mean())",
        "table_2",
    ),
    "a misread printed value": (
        "tools/notebook/data/printed_values.csv",
        "1.452,0.00243",
        "1.425,0.00243",
        "table_3",
    ),
}


def noticed(fault: str, notebook: str) -> bool:
    """Whether an output of the notebook differs once the fault is planted."""
    file, right, wrong, _ = FAULTS[fault]
    with tempfile.TemporaryDirectory() as folder:
        for part in ("rmc_lib", "notebooks", "docs", "figures/paper"):
            shutil.copytree(ROOT / part, Path(folder, part))
        source = Path(folder, "rmc_lib", file)
        text = source.read_text("utf-8")
        assert text.count(right) == 1, f"{file} has changed, so {fault!r} needs new text"
        source.write_text(text.replace(right, wrong), "utf-8")
        (path,) = Path(folder, "notebooks").glob(f"{notebook}_*.ipynb")
        command = [sys.executable, "-m", "pytest", "-x", "--nbval", "--nbval-current-env", path]
        environment = os.environ | {"PYTHONPATH": folder, "RMC_THREADS": "1"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    differs = "Cell outputs differ" in done.stdout
    print(f"{fault}, in {notebook}: {'noticed' if differs else 'MISSED'}", flush=True)
    return differs


if __name__ == "__main__":
    trials = [(fault, name) for fault, (*_, names) in FAULTS.items() for name in names.split()]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(not all(list(pool.map(lambda trial: noticed(*trial), trials))))
