"""A payoff's proxy: the built-in put or call that depends on the prices in the same way.

A proxy only chooses features, so a likeness that fails off the probed prices costs no bias.
"""

from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.models.laws import lognormal_law
from rmc_lib.beyond.payoffs.geometric import GeometricPut
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.payoff_adapter import BoundPayoff
from rmc_lib.simulator.payoffs import Call, MaxCall, MinPut, Put, Resembles, StrikePayoff
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, offered, once_each

_TRIAL_PRICES = 600
_FEWEST_PAYING = 10


class Proxy(NamedTuple):
    """The built-in `payoff`, and whether the real one has the `same_shape`: a line cut off at 0."""

    payoff: StrikePayoff
    same_shape: bool


def declared_proxy(problem: Problem) -> StrikePayoff | None:
    """The built-in payoff that the problem's innermost one says it resembles."""
    payoff = offered(problem.bound_payoff.core, Resembles)
    if payoff is None:
        return None
    stated: object = payoff.resembles()
    if not isinstance(stated, StrikePayoff):
        return None
    return stated


def _is_cut_line(underlying: Array, paid: Array) -> bool:
    """Whether the payoffs are the positive part of a line in the underlying."""
    basis = np.column_stack([np.ones(len(underlying)), underlying])
    line = basis @ np.linalg.lstsq(basis[paid > 0], paid[paid > 0])[0]
    return np.allclose(paid, np.maximum(line, 0))


def _trial_prices(problem: Problem, law: Lognormal) -> Array:
    """Prices far and wide, which move both together and apart."""
    rng = np.random.default_rng(0)
    apart = rng.normal(size=(_TRIAL_PRICES, problem.n_assets))
    apart *= rng.uniform(size=(_TRIAL_PRICES, 1))
    together = rng.normal(size=(_TRIAL_PRICES, 1))
    width = 1.5 * np.maximum(law.vol * problem.maturity**0.5, 0.05)
    return problem.bound_payoff.context.spot * np.exp(width * (apart + together))


def probed_proxy(problem: Problem, law: Lognormal) -> Proxy | None:
    """The proxy that a payoff turns out to have on trial prices."""
    if any(block.kind == "own" for block in problem.bound_payoff.blocks):
        return None
    core = BoundPayoff(problem.bound_payoff.core, problem.bound_payoff.context)
    dates = problem.dates[[0, problem.n_dates // 2, -1]]

    def pay(prices: Array) -> Array:
        no_memory = prices[:, :0]
        return np.array([core.pay(prices, date, no_memory) for date in dates])

    prices = _trial_prices(problem, law)
    paid = pay(prices)
    paying = paid[-1] > 0
    if paying.sum() < _FEWEST_PAYING:
        return None

    for kind in (Put, Call, MaxCall, MinPut, GeometricPut):
        underlying = kind(1).underlying(prices)
        slopes_the_same_way = kind.sign * np.cov(underlying, paid[-1])[0, 1] > 0
        if not slopes_the_same_way:
            continue
        # If only the underlying matters, nothing changes when every price is set to it.
        flattened = np.tile(underlying[:, None], problem.n_assets)
        if np.allclose(pay(flattened), paid, rtol=1e-7, atol=1e-9 * paid.max()):
            strike = kind.sign * (kind.sign * underlying[paying]).min()
            same_shape = all(_is_cut_line(underlying, row) for row in paid)
            return Proxy(kind(strike), same_shape)
    return None


@once_each
def proxy_of(problem: Problem) -> Proxy | None:
    """The proxy that the payoff declares or, under a lognormal model, turns out to have."""
    if declared := declared_proxy(problem):
        return Proxy(declared, same_shape=True)
    if law := lognormal_law(problem):
        return probed_proxy(problem, law)
    return None
