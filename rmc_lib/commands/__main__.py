"""Run a notebook, price a contract file, sweep a grid, or write the report."""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import Any

from rmc_lib.commands.cli import reporting
from rmc_lib.contracts.contract import read_contract
from rmc_lib.support.files import project_root, write_text

# Jupyter, pandas and matplotlib are imported late, so that a mistake is reported at once.


def _execute(name: str, parameters: dict[str, Any], copy: Path) -> None:
    """Keep the executed notebook as `copy`, or under another name if it failed."""
    from rmc_lib.commands.execute import execute, find_notebook

    notebook = find_notebook(name, Path.cwd()).read_text("utf-8")
    done = execute(notebook, parameters, {"RMC_PROGRESS": os.environ.get("RMC_PROGRESS", "1")})
    failed = copy.parent / "failed" / copy.name
    write_text(failed if done.error else copy, done.notebook)
    if done.error:
        raise ValueError(f"{done.error}\nThe notebook so far is {os.path.relpath(failed)}")
    failed.unlink(missing_ok=True)


def _folder(args: argparse.Namespace, kind: str) -> Path:
    name = Path(args.target).stem.lstrip(".") or "unnamed"
    return Path(args.output) if args.output else project_root() / "figures" / kind / name


def _run(args: argparse.Namespace) -> int:
    folder, name = project_root() / "figures" / args.profile, Path(args.target).stem
    began = time.perf_counter()
    _execute(args.target, {"profile": args.profile}, folder / "notebooks" / f"{name}.ipynb")
    message = f"{name}: written to {os.path.relpath(folder)} in {time.perf_counter() - began:.0f} s"
    print(f"\r{message:<80}")  # Over the bar of any notebook that runs beside this one.
    return 0


def _price(args: argparse.Namespace) -> int:
    contract, folder = read_contract(args.target), _folder(args, "contracts")
    parameters = contract.stated | contract.assumed | {"output": str(folder)}
    _execute("price_your_option", parameters, folder / "notebook.ipynb")
    print((folder / "price_your_option.md").read_text("utf-8"))
    print(f"The JSON result, policy and plots are in {os.path.relpath(folder)}")
    return 0


def _sweep(args: argparse.Namespace) -> int:
    from rmc_lib.commands.sweep import sweep

    return min(sweep(Path(args.target), _folder(args, "sweeps")), 1)


def _report(args: argparse.Namespace) -> int:
    from rmc_lib.commands.report import report

    print(f"Wrote {os.path.relpath(report(project_root() / 'figures', args.profile))}")
    return 0


def main(arguments: list[str] | None = None) -> int:
    commands = {"run": _run, "price": _price, "sweep": _sweep, "report": _report}
    parser = argparse.ArgumentParser(prog="python -m rmc_lib.commands", description=__doc__)
    parser.add_argument("command", choices=list(commands))
    parser.add_argument("target", nargs="?", default="", help="a notebook's name, or a YAML file")
    parser.add_argument("--profile", choices=["quick", "paper"], default="quick")
    parser.add_argument("--output", default="", help="the folder for a contract or a sweep")
    args = parser.parse_args(arguments)
    if not args.target and args.command != "report":
        parser.error(f"{args.command} needs a file")
    resumes = "Interrupted. The same command resumes from what has finished."
    return reporting(lambda: commands[args.command](args), resumes)


if __name__ == "__main__":
    sys.exit(main())
