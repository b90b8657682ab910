"""Contracts with a reference price: a user's own, and the benchmarks of data/cases.yaml."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from rmc_lib.pricing.solve import solve
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.quadrature import quadrature
from rmc_lib.support import Estimate, assign, checks
from rmc_lib.tools.contracts.contract import build_problem
from rmc_lib.tools.contracts.terms import CONTRACT, DEFAULTS
from rmc_lib.tools.contracts.user_file import read_mapping


def _reference(problem: Problem) -> tuple[Estimate, str]:
    """The best price that the library can find, and where it comes from."""
    try:
        return Estimate(quadrature(problem).price, 0.0), "quadrature"
    except ValueError:  # The problem is beyond its reach.
        return solve(problem).price(), "default solver"


@dataclass(frozen=True, init=False)
class Case:
    """A contract on which methods are compared, with the price that they should reach.

    Parameters
    ----------
    title : str
        Its name in tables and plots.
    problem : Problem
        The model, the payoff and the dates.
    price : float, optional
        The true price. Without it, the reference is `quadrature` where that applies, and otherwise
        what the default solver's policy earns, which is a lower bound.

    Attributes
    ----------
    reference : str
        Where the price comes from: "given", "quadrature", "default solver" or "benchmark".
    stderr : float
        The price's standard error, which counts in those of the shortfalls.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> own = nb.Case("Put with five dates", put)
    >>> own.reference, round(own.price, 2)
    ('quadrature', 2.27)
    """

    title: str
    problem: Problem
    price: float
    stderr: float
    reference: str
    name: str
    varied: bool = False
    """Whether it has a benchmark's name, but other terms."""

    def __init__(self, title: str, problem: Problem, price: float | None = None) -> None:
        if not isinstance(title, str) or not title.strip():
            raise TypeError(f"a Case needs a title first, as text, got {checks.shown(title)}")
        checks.offers("problem", problem, "model", "payoff", "dates")
        if price is None:
            estimate, reference = _reference(problem)
        else:
            estimate = Estimate(checks.number("price", price), 0.0)
            reference = "given"
        assign(self, title=title, name=title, problem=problem, reference=reference)
        assign(self, price=float(estimate.value), stderr=float(estimate.stderr))


class Benchmark(Case):
    """A case of data/cases.yaml. If only [`low`, `high`] is known, its price is the middle."""

    low: float
    high: float
    published_policy: float

    def __init__(self, name: str, entry: dict[str, Any]) -> None:
        terms = {k: CONTRACT[k](k, value) for k, value in entry["terms"].items()}
        if "assets" in entry:
            terms["spot"] = [terms["spot"]] * int(entry["assets"])
        problem = build_problem(DEFAULTS | terms, terms)[0]
        low, high = map(float, entry.get("interval") or [entry["price"]] * 2)
        super().__init__(entry["title"], problem, float(entry.get("price", (low + high) / 2)))
        assign(self, name=name, reference="benchmark", low=low, high=high)
        assign(self, published_policy=float(entry.get("published_policy", "nan")))

    def varied_to(self, problem: Problem) -> Case:
        """A case under the same names, with other terms."""
        own = Case(self.title, problem)
        assign(own, name=self.name, varied=True)
        return own


@cache
def all_cases() -> dict[str, Benchmark]:
    """Every benchmark, by name."""
    entries = read_mapping(Path(__file__).parent / "data" / "cases.yaml")
    return {name: Benchmark(name, entry) for name, entry in entries.items()}


def case(name: str) -> Benchmark:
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


def price_name(reference: str) -> str:
    """What a table calls a case's price, given where it comes from."""
    names = {
        "benchmark": "true price",
        "given": "given price",
        "quadrature": "true price by quadrature",
        "default solver": "price by the default solver",
    }
    return names[reference]
