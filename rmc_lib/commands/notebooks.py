"""What the commands do through papermill: one item of the paper, or the plots of a contract."""

import os
import sys
import time
from pathlib import Path

from rmc_lib.commands.execute import execute, find_notebook
from rmc_lib.contracts.contract import ContractFile
from rmc_lib.support.files import project_root, write_text


def _execute(name: str, parameters: dict[str, object], copy: Path) -> None:
    """Keep the executed notebook as `copy`, or under another name if it failed."""
    notebook = find_notebook(name, Path.cwd()).read_text("utf-8")
    bars = os.environ.get("RMC_PROGRESS", "1" if sys.stderr.isatty() else "0")
    done = execute(notebook, parameters, {"RMC_PROGRESS": bars})
    failed = copy.parent / "failed" / copy.name
    write_text(failed if done.error else copy, done.notebook)
    if done.error:
        raise ValueError(f"{done.error}\nThe notebook so far is {os.path.relpath(failed)}")
    failed.unlink(missing_ok=True)


def run_notebook(target: str, profile: str) -> None:
    """Write one notebook's results into the profile's folder."""
    folder = project_root() / "figures" / profile
    name = Path(target).stem
    began = time.perf_counter()
    _execute(target, {"profile": profile}, folder / "notebooks" / f"{name}.ipynb")
    message = f"{name}: written to {os.path.relpath(folder)} in {time.perf_counter() - began:.0f} s"
    # On a terminal, it goes over the bar of any notebook that runs beside this one.
    print(f"\r{message:<80}" if sys.stdout.isatty() else message)


def price_in_notebook(contract: ContractFile, folder: Path) -> None:
    """Write a contract's quote, policy and plots into a folder, and print the quote."""
    parameters = contract.stated | contract.assumed | {"output": str(folder)}
    _execute("price_your_option", parameters, folder / "notebook.ipynb")
    print((folder / "price_your_option.md").read_text("utf-8"))
    print(f"The JSON result, policy and plots are in {os.path.relpath(folder)}")
