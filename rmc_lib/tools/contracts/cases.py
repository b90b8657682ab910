"""Contracts with a reference price: a user's own, and the benchmarks of data/cases.yaml."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cache
from pathlib import Path
from typing import Any, cast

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


@dataclass(frozen=True)
class Case:
    """A contract on which methods are compared, with the price that they should reach.

    Parameters
    ----------
    title : str
        The contract's name in tables and plots.
    problem : Problem
        The model, the payoff and the dates.
    price : float, optional
        The true price. If you leave it out, the reference price comes from `quadrature` where that
        applies. Otherwise it is what the default solver's policy earns, which is a lower bound.
    stderr : float, default 0
        The standard error of the price, which is included in those of the shortfalls.
    reference : str, default "given"
        The source of the price. The library sets this to "quadrature", "default solver" or
        "benchmark".
    name : str, optional
        The contract's key in the column `case` of the results. By default it is the title.
    varied : bool, default False
        Whether the contract has the name of a benchmark, but different terms.

    Examples
    --------
    >>> from rmc_lib import notebook as nb
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> own = nb.Case("Put with five dates", put)
    >>> own.reference, round(own.price, 2)
    ('quadrature', 2.27)
    """

    title: str
    problem: Problem
    price: float = cast(float, None)
    _: KW_ONLY
    stderr: float = 0.0
    reference: str = "given"
    name: str = ""
    varied: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.title, str) or not self.title.strip():
            raise TypeError(f"a Case needs a title first, as text, got {checks.shown(self.title)}")
        checks.offers("problem", self.problem, "model", "payoff", "dates")
        if self.price is None:
            estimate, reference = _reference(self.problem)
            assign(self, price=estimate.value, stderr=estimate.stderr, reference=reference)
        assign(self, price=checks.number("price", self.price), name=self.name or self.title)


@dataclass(frozen=True, kw_only=True)
class Benchmark(Case):
    """A case of data/cases.yaml. If only [`low`, `high`] is known, its price is the middle."""

    low: float
    high: float
    published_policy: float

    def varied_to(self, problem: Problem) -> Case:
        """A case under the same names, with other terms."""
        return Case(self.title, problem, name=self.name, varied=True)


def _benchmark(name: str, entry: dict[str, Any]) -> Benchmark:
    terms = {k: CONTRACT[k](k, value) for k, value in entry["terms"].items()}
    if "assets" in entry:
        terms["spot"] = [terms["spot"]] * int(entry["assets"])
    low, high = map(float, entry.get("interval") or [entry["price"]] * 2)
    return Benchmark(
        title=entry["title"],
        problem=build_problem(DEFAULTS | terms, terms)[0],
        price=float(entry.get("price", (low + high) / 2)),
        reference="benchmark",
        name=name,
        low=low,
        high=high,
        published_policy=float(entry.get("published_policy", "nan")),
    )


@cache
def all_cases() -> dict[str, Benchmark]:
    """Every benchmark, by name."""
    entries = read_mapping(Path(__file__).parent / "data" / "cases.yaml")
    return {name: _benchmark(name, entry) for name, entry in entries.items()}


def case(name: str) -> Benchmark:
    """Return one of the benchmark contracts, with its true price.

    Parameters
    ----------
    name : str
        The benchmark's name, such as "put_1d" or "max_call_5d". If it is unknown, the error lists
        all the names.

    Returns
    -------
    Case
        The benchmark, with its `problem`, `title` and `price`.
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
