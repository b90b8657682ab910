"""The benchmark contracts and their true prices, which are in data/cases.yaml."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from rmc_lib.simulator.problem import Problem
from rmc_lib.tools.contracts.contract import build_problem
from rmc_lib.tools.contracts.terms import CONTRACT, DEFAULTS
from rmc_lib.tools.contracts.user_file import read_mapping


@dataclass(frozen=True)
class Case:
    """A contract with its true `price`: the middle of [`low`, `high`] if only those are known.

    A case is `varied` if its terms are not those of the benchmark whose name it has.
    """

    name: str
    title: str
    problem: Problem
    price: float
    low: float
    high: float
    published_policy: float
    varied: bool = False


@cache
def all_cases() -> dict[str, Case]:
    """Every benchmark, by name."""
    cases = {}
    for name, entry in read_mapping(Path(__file__).parent / "data" / "cases.yaml").items():
        terms = {k: CONTRACT[k](k, value) for k, value in entry["terms"].items()}
        if "assets" in entry:
            terms["spot"] = [terms["spot"]] * int(entry["assets"])
        problem = build_problem(DEFAULTS | terms, terms)[0]
        low, high = map(float, entry.get("interval") or [entry["price"]] * 2)
        price = entry.get("price", (low + high) / 2)
        policy = entry.get("published_policy", "nan")
        cases[name] = Case(name, entry["title"], problem, float(price), low, high, float(policy))
    return cases


def case(name: str) -> Case:
    """A benchmark contract with its true price.

    Parameters
    ----------
    name : str
        Such as "put_1d" or "max_call_5d". The error for an unknown one lists them all.

    Returns
    -------
    Case
        With its `problem`, `title` and `price`.
    """
    if name not in all_cases():
        raise ValueError(f"there is no case {name!r}; choose from {', '.join(all_cases())}")
    return all_cases()[name]
