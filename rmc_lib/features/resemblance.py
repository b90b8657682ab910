"""Which built-in payoff a payoff is like: by its own word, or else by what it pays."""

from typing import Protocol

import numpy as np

from rmc_lib.models.lognormal import Lognormal
from rmc_lib.payoffs.basket import Call, Put
from rmc_lib.payoffs.bound import BoundPayoff
from rmc_lib.payoffs.extreme import MaxCall, MinPut
from rmc_lib.payoffs.geometric import GeometricPut
from rmc_lib.payoffs.strike import Resembles, StrikePayoff
from rmc_lib.probing.laws import fitted_lognormal, lognormal_law
from rmc_lib.problem.problem import Problem
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array

_TRIAL_PRICES = 600


class _EarlierResembles(Protocol):
    def view(self, law: Lognormal, sketch: Lognormal | None, direct: bool) -> object:
        """`resembles`, under its earlier name."""


def declared_twin(problem: Problem) -> StrikePayoff | None:
    """The built-in payoff that the problem's innermost one says it resembles."""
    core = problem.bound_payoff.core
    law = lognormal_law(problem)
    twin: object = None
    if payoff := offered(core, Resembles):
        twin = payoff.resembles()
    elif law and (earlier := offered(core, _EarlierResembles)):
        twin = earlier.view(law, fitted_lognormal(problem), not problem.has_memory)
    return twin if isinstance(twin, StrikePayoff) else None


def _line(level: Array, paid: Array) -> Array:
    """The positive part of the line through the positive payoffs."""
    basis = np.column_stack([np.ones(len(level)), level])
    return np.maximum(basis @ np.linalg.lstsq(basis[paid > 0], paid[paid > 0])[0], 0)


def probed_twin(problem: Problem, law: Lognormal) -> tuple[StrikePayoff | None, bool]:
    """A payoff on the same level of the prices as the problem's, and whether they match in shape.

    It only chooses features, so a likeness that fails off the probed states costs no bias.
    """
    if any(block.kind == "own" for block in problem.bound_payoff.blocks):
        return None, False
    core = BoundPayoff(problem.bound_payoff.core, problem.bound_payoff.context)
    dates = problem.dates[[0, problem.n_dates // 2, -1]]

    def pay(prices: Array) -> Array:
        return np.array([core.pay(prices, date, prices[:, :0]) for date in dates])

    rng = np.random.default_rng(0)
    apart = rng.normal(size=(_TRIAL_PRICES, problem.n_assets)) * rng.uniform(
        size=(_TRIAL_PRICES, 1)
    )
    together = rng.normal(size=(_TRIAL_PRICES, 1))
    width = 1.5 * np.maximum(law.vol * problem.maturity**0.5, 0.05)
    prices = core.context.spot * np.exp(width * (apart + together))
    paid = pay(prices)
    paying = paid[-1] > 0
    if paying.sum() < 10:
        return None, False
    for kind in (Put, Call, MaxCall, MinPut, GeometricPut):
        level = kind(1).level(prices)
        if kind.sign * np.cov(level, paid[-1])[0, 1] <= 0:
            continue
        if np.allclose(
            pay(np.tile(level[:, None], problem.n_assets)), paid, 1e-7, 1e-9 * paid.max()
        ):
            strike = kind.sign * (kind.sign * level[paying]).min()
            return kind(strike), all(np.allclose(row, _line(level, row)) for row in paid)
    return None, False
