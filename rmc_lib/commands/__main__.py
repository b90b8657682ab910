"""Run a notebook, price a contract file, sweep a grid, or write the report."""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import Any

from rmc_lib.commands.execute import execute, find_notebook
from rmc_lib.contracts.user_file import read_mapping
from rmc_lib.notebook.cache import project_root
from rmc_lib.support.files import write_text


def _run(name: str, parameters: dict[str, Any], copy: Path) -> None:
    """Keep the executed notebook as `copy`, or under another name if it failed."""
    notebook = find_notebook(name, Path.cwd()).read_text("utf-8")
    done = execute(notebook, parameters, {"RMC_PROGRESS": os.environ.get("RMC_PROGRESS", "1")})
    failed = copy.parent / "failed" / copy.name
    write_text(failed if done.error else copy, done.notebook)
    if done.error:
        raise ValueError(f"{done.error}\nThe notebook so far is {os.path.relpath(failed)}")
    failed.unlink(missing_ok=True)


def _price(contract: Path, folder: Path | None, figures: Path) -> None:
    parameters = read_mapping(contract)
    if "output" in parameters:
        raise ValueError("a contract file cannot choose where files are written: use OUTPUT=")
    folder = folder or figures / "contracts" / _folder_name(contract)
    _run("price_your_option", parameters | {"output": str(folder)}, folder / "notebook.ipynb")
    print((folder / "price_your_option.md").read_text("utf-8"))
    print(f"The JSON result, policy and plots are in {os.path.relpath(folder)}")


def _folder_name(file: Path) -> str:
    return file.stem.lstrip(".") or "unnamed"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m rmc_lib.commands", description=__doc__)
    parser.add_argument("command", choices=["run", "price", "sweep", "report"])
    parser.add_argument("target", nargs="?", default="", help="a notebook's name, or a YAML file")
    parser.add_argument("--profile", choices=["quick", "paper"], default="quick")
    parser.add_argument("--output", default="", help="the folder for a contract or a sweep")
    args, figures = parser.parse_args(arguments), project_root() / "figures"
    target, folder = Path(args.target), Path(args.output) if args.output else None
    if not args.target and args.command != "report":
        parser.error(f"{args.command} needs a file")
    try:
        if args.command == "run":
            copy = figures / args.profile / "notebooks" / f"{target.stem}.ipynb"
            began = time.perf_counter()
            _run(args.target, {"profile": args.profile}, copy)
            seconds, place = time.perf_counter() - began, os.path.relpath(figures / args.profile)
            message = f"{target.stem}: written to {place} in {seconds:.0f} s"
            print(f"\r{message:<80}")  # Over the bar of any notebook that runs beside this one.
        elif args.command == "price":
            _price(target, folder, figures)
        elif args.command == "sweep":
            from rmc_lib.commands.sweep import sweep

            return min(sweep(target, folder or figures / "sweeps" / _folder_name(target)), 1)
        else:
            from rmc_lib.commands.report import report

            print(f"Wrote {os.path.relpath(report(figures, args.profile))}")
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes from what has finished.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
