"""The `rmc` command. It needs no extra."""

import argparse
import json
import os
import sys
import textwrap
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from rmc_lib.contracts.contract import BASIC, FURTHER, SETTINGS, read_contract
from rmc_lib.contracts.quote import quote
from rmc_lib.policy.solve import solve

_EXAMPLE = """\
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


def say(text: object) -> None:
    print(text, file=sys.stderr, flush=True)


def reporting(work: Callable[[], int], interrupted: str = "Interrupted.") -> int:
    """An exit status, with warnings and a user's mistakes as single lines on stderr."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return work()
    except (ValueError, OSError) as error:
        say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        say(f"\n{interrupted}")
        return 130


def _price(file: Path, as_json: bool, save: Path | None) -> int:
    if save and (save.is_dir() or (save.exists() and file.exists() and save.samefile(file))):
        raise ValueError(f"--save needs a file name for the policy, and {save} cannot be that")
    contract = read_contract(file)
    if save:
        save.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(save.parent, os.W_OK):
            raise ValueError(f"--save cannot write into {save.parent}")
    p = contract.parameters
    say("fitting")
    policy = solve(contract.problem, seed=p["seed"], effort=p["effort"])
    if save:
        policy.save(save)
        say(f"saved the policy as {save}")
    settings = {name: p[name] for name in ("n_paths", "seed", "upper_bound", "width", "greeks")}
    result = quote(policy, **settings, announce=say)
    if as_json:
        print(json.dumps(result.record() | {"assumed": contract.assumed}, indent=2))
    else:
        plain = "±".encode(sys.stdout.encoding or "utf-8", "ignore") == b""
        print(str(result).replace("±", "+-") if plain else result)
    return 0


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="rmc", description="Price optimal stopping problems.")
    parser.add_argument("--version", action="version", version=f"rmc {version('rmc-lib')}")
    names = ", ".join([*BASIC, *FURTHER, *SETTINGS, "seed"])
    price = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "price",
        help="print a contract file's price, interval and Greeks",
        description=_EXAMPLE,
        epilog=textwrap.fill(f"The names are {names}."),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    price.add_argument("file", type=Path, metavar="FILE", help="the contract, in YAML")
    price.add_argument("--json", action="store_true", help="print the result as JSON")
    price.add_argument("--save", type=Path, metavar="POLICY", help="write the policy, for rmc.load")
    args = parser.parse_args(arguments)
    return reporting(lambda: _price(args.file, args.json, args.save))
