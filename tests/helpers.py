"""Independent answers and small fixtures that several test files share."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.designs.rules import Rule

ROOT = Path(__file__).parent.parent
PAPER_LAYERS = ["simulator", "kriging", "designs", "lsmc"]
LAYERS = ["support", *PAPER_LAYERS, "beyond", "pricing", "tools"]
QUICK = rmc.Auto(effort=0.2)


@cache
def put(spot=40.0, strike=40.0, rate=0.06, vol=0.2, maturity=1.0, n_dates=25):
    """The paper's one-asset put, worth 2.3087 as it stands."""
    return rmc.Problem(rmc.GBM(spot, rate, vol), rmc.Put(strike), maturity, n_dates)


@cache
def solved(problem, method=QUICK, seed=0):
    """A policy that is fitted once, and then shared by every test that asks for it."""
    return rmc.solve(problem, method, seed=seed)


def still(payoff, rate=0.1, dates=(1, 2, 3), **terms):
    """A contract on a price that stays at 30, so that each value is a short sum."""
    return rmc.Problem(rmc.GBM(30, rate, 0, rate), payoff, dates=dates, **terms)


def log_moments(model):
    """The mean and the covariance of a plain GBM's log returns over a year."""
    drift = model.rate - model.dividend - model.vol**2 / 2
    return drift, model.corr * np.outer(model.vol, model.vol)


def black_scholes_put(spot, strike, rate, vol, maturity):
    width = vol * np.sqrt(maturity)
    d1 = (np.log(spot / strike) + rate * maturity) / width + width / 2
    return strike * np.exp(-rate * maturity) * norm.cdf(width - d1) - spot * norm.cdf(-d1)


def assert_earns(price, truth, shortfall=0.0, rounding=5e-5):
    """Within four standard errors of the truth, less the method's relative `shortfall`."""
    slack = 4 * price.stderr + rounding
    assert truth - shortfall * abs(truth) - slack <= price.value <= truth + slack, (price, truth)


def assert_mean(samples, truth):
    """The mean of each column lies within four standard errors of the truth."""
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - truth), 4 * error + 1e-12)


@dataclass(frozen=True)
class Flat:
    """An emulator, and its own surface, that gives one timing value everywhere."""

    level: float

    def fit(self, sites, values, noise=None):
        return self

    def predict(self, points):
        return np.full(len(points), self.level)


WAIT, STOP = Rule(), Rule(Flat(-1))


class Lookback:
    """A user's payoff with memory: the price less its lowest so far."""

    def initial_memory(self, prices):
        return prices

    def remember(self, memory, prices, t):
        return np.minimum(memory, prices)

    def __call__(self, prices, memory):
        return prices[:, 0] - memory[:, 0]


@dataclass(frozen=True)
class OwnGBM:
    """A user's model with only the required parts."""

    spot: float = 40.0
    rate: float = 0.06
    vol: float = 0.2
    n_assets = 1

    @property
    def start(self):
        return np.array([self.spot])

    def advance(self, states, dt, rng):
        shocks = self.vol * np.sqrt(dt) * rng.standard_normal(states.shape)
        return states * np.exp((self.rate - self.vol**2 / 2) * dt + shocks)
