"""American, interest rate and storage contracts, each with its true value."""

import math

import numpy as np

import rmc_lib as rmc
from rmc_lib.support.arrays import Array
from rmc_lib.tools.contracts.cases import all_cases, case

Known = dict[str, tuple[rmc.Problem, float]]
DAYS = np.arange(365) / 365


_NAMES = list(all_cases())
PLAIN = _NAMES[: _NAMES.index("curves")]
"""The cases that are the paper's, or of their kind."""
GENERAL = _NAMES[len(PLAIN) :]
"""The cases with time, memory, forced stopping or several rights."""


def max_call(n_assets: int, spot: float, vol: float | list[float] = 0.2) -> rmc.Problem:
    """The max-call of Andersen and Broadie."""
    return rmc.Problem(rmc.GBM([spot] * n_assets, 0.05, vol, 0.1), rmc.MaxCall(100), 3, 9)


def digital(prices: Array) -> Array:
    return np.where(prices[:, 0] <= 100, 15.0, 0.0)


def american() -> Known:
    """The values are QuantLib's or published, and the last is a closed form."""
    five = rmc.GBM([100] * 5, 0.05, 0.2, 0, 0.3)
    paying = rmc.GBM(100, 0, 0.2, cash_dividends={182 / 365: 20})
    return {
        "american_put": (case("put_1d").problem, 2.31957),
        "american_geometric": (rmc.Problem(five, rmc.GeometricPut(100), 1, 10), 3.87554),
        "american_dividend": (rmc.Problem(paying, rmc.Call(100), 366 / 365, 12), 5.6666),
        "american_heston": (case("heston_put").problem, 0.52003),
        "american_merton": (case("merton").problem, 3.2412),
        "one_touch": (rmc.Problem(rmc.GBM(105, 0.1, 0.2), digital, 0.5, 50), 9.7264),
    }


def swaptions() -> Known:
    """The values are by a grid, and NaN where none reaches."""
    halves, rate = np.arange(2, 11) / 2, 0.04875825
    short = rmc.Swaption(0.011, halves[1:], 100)
    long = rmc.Swaption(0.04, range(2, 11), 10_000)
    yearly = rmc.Swaption(math.expm1(rate), range(2, 7), 1000)
    two = rmc.HullWhite(rate, [0.1, 0.2], [0.01, 0.013], -0.5)
    corr = [[1, -0.5, 0.2], [-0.5, 1, -0.3], [0.2, -0.3, 1]]
    three = rmc.HullWhite(rate, [0.02, 0.3, 1.5], [0.009, 0.013, 0.015], corr)
    return {
        "swaption": (
            rmc.Problem(rmc.HullWhite(0.01, 0.03, 0.01), short, dates=halves[:-1]),
            1.8893,
        ),
        "swaption_10y": (rmc.Problem(rmc.HullWhite(0.04, 0.05, 0.01), long, 9, 9), 455.30),
        "g2_swaption": (rmc.Problem(two, yearly, 5, 5), 20.102),
        "g3_swaption": (rmc.Problem(three, yearly, 5, 5), math.nan),
    }


def slow_storage(capacity: float = 100, n_days: int = 365) -> rmc.Problem:
    """A year from 1 April, in which each day X becomes 0.88 X + Z / sqrt(365)."""
    month_ends = np.cumsum([30, 31, 30, 31, 31, 30, 31, 30, 31, 31, 28, 31]) / 365
    prices = [26, 25, 23, 22, 21.5, 21, 20.8, 20.7, 22, 23, 24, 25.5]
    forward = rmc.Curve(zip(month_ends, prices, strict=True))
    speed = -365 * math.log(0.88)
    gas = rmc.MeanReverting(forward, 0, speed, math.sqrt(2 * speed / 365 / (1 - 0.88**2)))
    return rmc.Problem(gas, rmc.Storage(capacity, 1, 1, end=0), dates=np.arange(n_days) / n_days)


def _reverting_mean(t: float) -> float:
    return math.exp(3 + 0.25 * -math.expm1(-2 * t) / 4)


def volumes() -> Known:
    """The values are by a grid."""
    flat, margin = rmc.MeanReverting(20, 0, 4, 0.7), rmc.Formula("S - 20")
    seasonal = rmc.MeanReverting(rmc.Curve({0.51: 20, 1: 24}), 0.05, 4, 0.7)
    weekly = rmc.Storage(20, inject=1, withdraw=2, end=0, cost=0.1)
    simple = rmc.MeanReverting(_reverting_mean, 0.1, 1, 0.5)
    return {
        "volume_swing": (rmc.Problem(flat, rmc.Swing(margin, 6, (140, 200)), 31 / 365, 31), 65.324),
        "volume_swing_year": (
            rmc.Problem(flat, rmc.Swing(margin, 6, (1300, 1900)), dates=DAYS),
            2697.8,
        ),
        "weekly_storage": (rmc.Problem(seasonal, weekly, 1, 52), 124.849),
        "simple_storage": (rmc.Problem(simple, rmc.Storage(50, 1, 1), 1, 366), 69.754),
        "slow_storage": (slow_storage(), 656.153),
    }


class Spiky:
    """Each day, log S moves to 0.1 log S + 0.5 Z."""

    rate, n_assets, start = 0.0, 1, np.ones(1)

    def advance(self, states: Array, dt: float, rng: np.random.Generator) -> Array:
        return states**0.1 * np.exp(0.5 * rng.standard_normal(states.shape))


def swing_daily(rights: int = 100) -> rmc.Problem:
    """Worth 4.772, 37.397 and 245.66 for 1, 10 and 100 rights."""
    return rmc.Problem(Spiky(), rmc.Formula("S"), dates=np.arange(1001) / 365, rights=rights)
