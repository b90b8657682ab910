"""The `rmc` command: price a contract file, run a notebook, sweep a grid or write the report.

A contract file has one `name: value` a line:

  model: GBM
  spot: 100
  rate: 5%
  vol: 0.2
  payoff: Put
  strike: 100
  maturity: 6M
  n_dates: 26
"""

import argparse
import json
import os
import sys
import textwrap
import warnings
from importlib.metadata import version
from pathlib import Path

from rmc_lib.pricing.solve import solve
from rmc_lib.support.exports import needs_extra
from rmc_lib.support.files import check_writable
from rmc_lib.support.folders import project_root
from rmc_lib.tools.contracts.contract import read_contract
from rmc_lib.tools.contracts.quote import quote
from rmc_lib.tools.contracts.terms import CONTRACT, SETTINGS


def _say(text: object) -> None:
    print(text, file=sys.stderr, flush=True)


def _print_quote(file: Path, as_json: bool, save: Path | None) -> None:
    if save and (save.is_dir() or (save.exists() and file.exists() and save.samefile(file))):
        raise ValueError(f"--save needs a file name for the policy, and {save} cannot be that")
    contract = read_contract(file)
    if save:
        check_writable(save)
        save.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(save.parent, os.W_OK):
            raise ValueError(f"--save cannot write into {save.parent}")
    p = contract.parameters
    _say("fitting")
    policy = solve(contract.problem, seed=p["seed"], effort=p["effort"], budget=p["budget"])
    if save:
        policy.save(save)
        _say(f"saved the policy as {save}")
    settings = {name: p[name] for name in ("n_paths", "seed", "upper_bound", "width", "greeks")}
    settings |= {"american": p["exercise"] == "american", "first": p["first_date"] or 0}
    result = quote(policy, **settings, announce=_say)
    if as_json:
        print(json.dumps(result.record() | {"assumed": contract.assumed}, indent=2))
    else:
        plain = "±".encode(sys.stdout.encoding or "utf-8", "ignore") == b""
        print(str(result).replace("±", "+-") if plain else result)


def _carry_out(args: argparse.Namespace, write_files: bool) -> int:
    target = Path(args.target)
    figures = project_root() / "figures"
    if args.command == "price":
        kind = "contracts"
    else:
        kind = "sweeps"
    folder = Path(args.output or figures / kind / (target.stem.lstrip(".") or "unnamed"))
    if args.command == "price" and not (write_files or args.output):
        _print_quote(target, args.json, args.save)
        return 0
    contract = None
    if args.command == "price":
        contract = read_contract(target)
    with needs_extra("notebooks"):  # Imported late, so that pricing needs no extra.
        from rmc_lib.tools.commands import execute, report, sweep
    if contract:
        execute.price_in_notebook(contract, folder)
    elif args.command == "run":
        execute.run_notebook(args.target, args.profile)
    elif args.command == "sweep":
        return min(sweep.sweep(target, folder), 1)
    else:
        print(f"Wrote {os.path.relpath(report.report(figures, args.profile))}")
    return 0


def main(arguments: list[str] | None = None, write_files: bool = False) -> int:
    """The exit status. Warnings and a user's mistakes become single lines on stderr."""
    names = ", ".join([*CONTRACT, *SETTINGS, "seed"])
    parser = argparse.ArgumentParser(
        prog="rmc",
        description=__doc__,
        epilog=textwrap.fill(f"The names in a contract file are {names}."),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=["price", "run", "sweep", "report"])
    parser.add_argument("target", nargs="?", default="", help="a YAML file, or a notebook's name")
    parser.add_argument("--json", action="store_true", help="print a price as JSON")
    parser.add_argument("--save", type=Path, metavar="POLICY", help="save the policy, for rmc.load")
    parser.add_argument(
        "--output", metavar="FOLDER", help="write a price's or a sweep's files there"
    )
    parser.add_argument(
        "--profile",
        choices=["quick", "paper"],
        default="quick",
        help="a short run, or the full size",
    )
    parser.add_argument("--version", action="version", version=f"rmc {version('rmc-lib')}")
    args = parser.parse_intermixed_args(arguments)
    if not args.target and args.command != "report":
        parser.error(f"{args.command} needs a file")
    if (args.json or args.save) and (args.output or write_files):
        parser.error("the output folder gets the JSON and the policy: leave out --json and --save")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return _carry_out(args, write_files)
    except (ValueError, OSError, ModuleNotFoundError) as error:
        _say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        _say("\nInterrupted. A sweep or a table resumes from the runs that have finished.")
        return 130
