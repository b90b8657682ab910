"""All that is reported about one contract, by the command and by the notebook."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import rmc_lib as rmc
from rmc_lib.beyond.risk.between_dates import EVE
from rmc_lib.beyond.risk.intervals import UpperBound
from rmc_lib.beyond.tuning import pricing_paths
from rmc_lib.pricing import risks
from rmc_lib.pricing.american import extrapolated
from rmc_lib.simulator.protocols import HasForward
from rmc_lib.support import serial_blas
from rmc_lib.support.abilities import offered
from rmc_lib.support.times import SAME_TIME, TimeLike

_LABELS = {
    "european": "European value",
    "premium": "Early-exercise premium",
    "by_rights": "Price with 1, 2, ... rights",
    "intrinsic": "Intrinsic value",
    "on_dates": "Price on those dates alone",
    "theta": "Theta, per year",
}


@dataclass(frozen=True)
class Quote:
    """The results for one contract: its `price`, any dual `bound`, and `further` estimates.

    If `american`, the price is for exercise at any time, and the rest is for the problem's dates.
    """

    problem: rmc.Problem
    price: rmc.Estimate
    bound: UpperBound | None
    further: dict[str, rmc.Estimate]
    american: bool = False

    @property
    def note(self) -> str | None:
        """A remark on anything that a reader of the results might misunderstand."""
        if self.american:
            return (
                "The American price is an estimate, not a bound. The rest is for the dates above."
            )
        model = offered(self.problem.model, HasForward)
        for t in self.problem.events.tolist():
            on_a_date = np.abs(self.problem.dates - t).min() <= SAME_TIME
            if on_a_date and model and model.forward(t - EVE, EVE) is None:
                return (
                    f"A cash dividend falls on the exercise date {t:.4g}, which sees the price "
                    "after it. To exercise before it, add its eve to the dates."
                )
        return None

    @property
    def interval(self) -> tuple[float, float]:
        return (self.bound or self.price).interval()

    def lines(self) -> dict[str, str]:
        """Return the contract and its results as text."""
        lines = {name.capitalize(): text for name, text in self.problem.describe().items()}
        if self.bound:
            covered = "the true price"
        else:
            covered = "this policy"
        if self.american:
            covered = "the estimate"
        lines["Price"] = str(self.price)
        lines[f"95% interval for {covered}"] = "{:.6g} to {:.6g}".format(*self.interval)
        if self.bound:
            lines["Duality gap"] = str(self.bound.gap)
        else:
            lines["Duality gap"] = "not computed"
        for name, estimate in self.further.items():
            label = name.capitalize().replace("Sensitivity_", "Sensitivity to ")
            lines[_LABELS.get(name, label)] = " ".join(str(estimate).split())
        return lines | ({"Note": self.note} if self.note else {})

    def __str__(self) -> str:
        lines = self.lines()
        return "\n".join(f"{k:<{max(map(len, lines))}}  {text}" for k, text in lines.items())

    def record(self) -> dict[str, Any]:
        """Return the contract and its results as plain data."""
        estimates = {"price": self.price, "upper_bound": self.bound} | self.further
        record: dict[str, Any] = {
            name: e
            and {part: np.asarray(getattr(e, part)).tolist() for part in ("value", "stderr")}
            for name, e in estimates.items()
        }
        record |= {"note": self.note} if self.note else {}
        return record | {"interval": list(self.interval), "contract": self.problem.describe()}


def quote(
    policy: rmc.Policy,
    n_paths: int | None = None,
    *,
    seed: int = 0,
    upper_bound: bool = True,
    width: float | None = None,
    greeks: bool = True,
    american: bool = False,
    first: TimeLike = 0,
    announce: Callable[[str], object] = str,
) -> Quote:
    """Compute everything that `rmc price` reports about a contract.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    n_paths : int, optional
        The number of paths for the price, delta, gamma and theta. Theta takes twice as many if it
        needs finite differences, and the other results take a fifth. By default it is 500,000, or
        fewer with several rights or volumes.
    seed : int, default 0
        The seed of the random numbers.
    upper_bound : bool, default True
        Whether to compute the dual upper bound, which gives an interval for the true price.
    width : float, optional
        A target for the width of that interval, in money. Paths are added until it is reached.
    greeks : bool, default True
        Whether to compute gamma, theta, vega and rho as well as delta.
    american : bool, default False
        Whether to take the price from `rmc.american`. The other results still come from the policy.
    first : time, default 0
        The time at which American exercise opens.
    announce : callable, optional
        A function that is called with the name of each stage when that stage begins.

    Returns
    -------
    Quote
        The results. You can print them, or take their `price`, `interval` and `further` estimates.
    """
    problem = policy.problem
    if n_paths is None:
        n_paths = pricing_paths(problem) // 2
    fewer = max(n_paths // 5, 2)
    announce("pricing")
    bound = None
    if upper_bound and not american:
        bound = policy.upper_bound(seed=seed, n_paths=n_paths, width=width)
    if bound:
        price = bound.lower
    else:
        price = policy.price(n_paths, seed=seed)
    further = {}
    if american:
        further["on_dates"] = price
        price = extrapolated(policy, seed, first)
    if problem.switching:
        further["intrinsic"] = rmc.Estimate(rmc.intrinsic_value(problem), 0.0)
    else:
        further["european"] = rmc.european(problem, n_paths, seed=seed + 1)
    if problem.stops_once:
        further["premium"] = policy.premium(fewer, seed=seed)
    elif problem.rights > 1:
        further["by_rights"] = policy.price_by_rights(fewer, seed=seed)
    announce("Greeks")
    paths = {"delta": n_paths}
    if greeks:
        paths |= {"gamma": n_paths, "theta": 2 * n_paths}
    with serial_blas():
        further |= risks.greeks(policy._fit, paths, seed)
    if greeks:
        for name in ("vol", "variance", "log_vol", "rate"):
            if hasattr(problem.model, name):
                label = {"vol": "vega", "rate": "rho"}.get(name, f"sensitivity_{name}")
                further[label] = policy.sensitivity(name, fewer, seed=seed)
    return Quote(problem, price, bound, further, american)
