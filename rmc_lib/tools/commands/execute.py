"""Notebooks through papermill, each in a process of its own."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import nbformat
import yaml

from rmc_lib.support.files import write_text
from rmc_lib.support.folders import project_root, shipped_notebooks
from rmc_lib.tools.contracts.contract import ContractFile
from rmc_lib.tools.contracts.values import check_known, unknown
from rmc_lib.tools.notebook.parameters import assigned_names
from rmc_lib.tools.notebook.tables import as_typed


class Executed(NamedTuple):
    """The notebook with its outputs, as far as it ran, and the error that stopped it."""

    notebook: str
    error: str | None


def find_notebook(name: str, beside: Path) -> Path:
    """A notebook by its path from `beside` or the working folder, or a shipped one by name."""
    if name.endswith(".ipynb"):
        file = name
    else:
        file = f"{name}.ipynb"
    for path in (beside / file, Path(file)):
        if path.is_file():
            return path
    found = sorted(shipped_notebooks().rglob("*.ipynb"))
    shipped = {path.stem: path for path in found if ".ipynb_checkpoints" not in path.parts}
    stem = file.removesuffix(".ipynb")
    matches = [path for own, path in shipped.items() if f"{own}_".startswith(f"{stem}_")]
    if len(matches) != 1:
        raise unknown("notebook", stem, shipped)
    return matches[0]


def _parameter_cells(notebook: str) -> list[str]:
    cells = nbformat.reads(notebook, 4).cells
    return [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]


def parameter_names(notebook: str) -> list[str]:
    """The names that the cell tagged `parameters` sets."""
    return [name for source in _parameter_cells(notebook) for name in assigned_names(source)]


def text_parameters(notebook: str) -> list[str]:
    """Those whose default is text."""
    source = "\n".join(_parameter_cells(notebook))
    return re.findall(r"""^(\w+)\s*(?::\s*str\s*)?=\s*["']""", source, re.MULTILINE)


def check_names(notebook: str, names: Iterable[str]) -> None:
    """papermill would paste any name into the notebook as code."""
    check_known("parameter", names, parameter_names(notebook))


def execute(
    notebook: str, parameters: Mapping[str, object], environment: dict[str, str]
) -> Executed:
    """Run a notebook's text in the working folder. What its cells send to stderr is passed on."""
    check_names(notebook, parameters)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "in.ipynb").write_text(notebook, "utf-8")
        (folder / "values.yaml").write_text(yaml.safe_dump(dict(parameters)), "utf-8")
        command = [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb", "-f", "values.yaml"]
        command += ["-k", "python3", "--no-progress-bar", "--stderr-file", "-"]
        command += ["--cwd", os.getcwd()]
        inherited = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
        done = subprocess.run(
            command, cwd=folder, env=inherited | environment, stderr=subprocess.PIPE, check=False
        )
        last = folder / "out.ipynb"
        result = nbformat.read(last if last.exists() else folder / "in.ipynb", 4)
    error = None
    if done.returncode:
        error = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:]) or "killed"
    for cell in result.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if "\r" not in out.get("text", "")]
            for out in cell.outputs:
                if out.output_type == "error":
                    error = f"{out.ename}: {out.evalue}"
    return Executed(nbformat.writes(result), error)


def _execute(name: str, parameters: dict[str, object], copy: Path) -> None:
    """Keep the executed notebook as `copy`, or under another name if it failed."""
    notebook = find_notebook(name, Path.cwd()).read_text("utf-8")
    bars = os.environ.get("RMC_PROGRESS", "1" if sys.stderr and sys.stderr.isatty() else "0")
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
    parameters = contract.stated | contract.assumed
    parameters |= {"effort": contract.parameters["effort"], "output": str(folder)}
    _execute("price_your_option", parameters, folder / "notebook.ipynb")
    print(as_typed((folder / "price_your_option.md").read_text("utf-8")))
    print(f"The JSON result, policy and plots are in {os.path.relpath(folder)}")
