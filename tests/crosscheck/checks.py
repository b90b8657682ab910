"""Two routes to one number. Each check takes a `Trial`, and fails by an assertion.

Estimates may differ by five standard errors. Those of two fits may also differ by what a quick fit
loses, which is a share of the contract's size.
"""

import math
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from unittest import mock

import numpy as np

import rmc_lib as rmc
from rmc_lib.pricing import american as extrapolation
from rmc_lib.pricing import nested_prices

PATHS = 20_000
EFFORT = 0.2
SHORTFALL = 0.005


class Trial:
    """A contract, with the policy and the price that the checks share."""

    def __init__(self, contract):
        self.contract = contract
        self.problem = contract.problem()
        self.policy = rmc.solve(self.problem, effort=EFFORT)
        self.price = self.policy.price(PATHS)

    @cached_property
    def plain(self):
        return self.policy.price(4 * PATHS, control=False, seed=1)

    @property
    def size(self):
        """The price or, where gains and losses cancel, a share of their spread."""
        return max(abs(self.price.value), 0.3 * self.plain.stderr * math.sqrt(4 * PATHS))

    def has(self, *words):
        return any(word in self.contract.text for word in words)


def price_of(problem):
    return rmc.solve(problem, effort=EFFORT).price(PATHS)


def at_most(low, high, slack=0.0):
    error = 5 * math.hypot(low.stderr, high.stderr) + 1e-9 * abs(high.value)
    assert low.value <= high.value + error + slack, f"{low} is above {high}"


def agree(one, other, slack=0.0):
    at_most(one, other, slack)
    at_most(other, one, slack)


def units(trial):
    factor = 1e6 * (1e-4 if trial.has("V)", "V,") else 1)
    scaled = price_of(trial.contract.problem(money=1e6, volume=1e-4))
    found = rmc.Estimate(scaled.value / factor, scaled.stderr / factor)
    agree(found, trial.price, SHORTFALL * trial.size)


def control(trial):
    agree(trial.plain, trial.price)


def value(trial):
    (found,) = trial.policy.value(0, trial.problem.start[None])
    # A store that never trades has a size of zero, and its fit the rounding of single precision.
    rounding = 1e-4 * trial.contract.money * (trial.contract.volume if trial.has("V,") else 1)
    agree(rmc.Estimate(found, 0), trial.price, 2 * SHORTFALL * trial.size + rounding)


def saved(trial):
    with tempfile.TemporaryDirectory() as folder:
        trial.policy.save(Path(folder, "policy"))
        loaded = rmc.load(Path(folder, "policy")).price(PATHS)
    assert math.isclose(loaded.value, trial.price.value, rel_tol=1e-9), (loaded, trial.price)


def delta(trial):
    if hasattr(trial.problem.model, "spot"):
        each = trial.policy.delta(PATHS)
        total = rmc.Estimate(each.value.sum(), each.stderr.sum())
        rounding = 1e-9 * trial.size / np.mean(trial.problem.model.spot)
        agree(total, trial.policy.sensitivity("spot", PATHS), rounding)


def theta(trial):
    """The price's change over a short time lies between the thetas at its two ends."""
    problem = trial.problem
    if problem.dates[0] == 0 or not hasattr(problem.model, "spot"):
        return  # Other models are anchored to a curve of time 0.
    passed = min(0.7 * min(problem.schedule.times[0], *problem.events, 9), problem.maturity / 20)
    later = rmc.Policy(trial.contract.problem(passed=passed), trial.policy.rules)
    after = later.price(PATHS)
    change = after.value - trial.price.value
    slope = rmc.Estimate(change / passed, math.hypot(after.stderr, trial.price.stderr) / passed)
    low, high = sorted((p.theta(PATHS) for p in (trial.policy, later)), key=lambda e: e.value)
    at_most(low, slope)
    at_most(slope, high)


def implied(trial):
    """Where the price rises with the vol, the vol that made it is found from another."""
    model = trial.problem.model
    vol = np.ravel(getattr(model, "vol", None))[0]
    rising = trial.has("Put(", "Call(", "Swaption(") and not trial.has("Knock", "income", "Geom")
    if not rising or not isinstance(vol, float):
        return
    vega = trial.policy.sensitivity("vol", PATHS)
    if vega.value * vol < 0.1 * trial.size or vega.value < 3 * vega.stderr:
        return  # `implied` rightly refuses a slope that is lost in noise.
    start = replace(trial.problem, model=replace(model, vol=0.6 * vol))
    made = rmc.Estimate(vol, trial.price.stderr / vega.value)
    agree(rmc.implied(start, "vol", trial.price.value), made, SHORTFALL * trial.size / vega.value)


def more_is_better(trial):
    """Than one exercise at maturity, than fewer rights, and than less room."""
    problem, slack = trial.problem, SHORTFALL * trial.size
    if not problem.switching:
        at_most(rmc.european(problem, PATHS), trial.price, slack)
    if not problem.switching and not problem.must_stop and problem.income is None:
        at_most(trial.price, price_of(replace(problem, rights=problem.rights + 1)), slack)
    for name in ("capacity", "most"):
        if hasattr(problem.payoff, name):
            roomy = replace(problem.payoff, **{name: 2 * getattr(problem.payoff, name)})
            at_most(trial.price, price_of(replace(problem, payoff=roomy)), slack)


def american(trial):
    """Where further dates add no fixing and no income."""
    problem = trial.problem
    follows_dates = problem.has_memory and not trial.has("fixings")
    if problem.stops_once and problem.income is None and not follows_dates:
        with (
            mock.patch.object(extrapolation, "EFFORT", 1),
            mock.patch.object(nested_prices, "_MOST_STEPS", 5_000_000),
        ):
            found = rmc.american(problem, first=problem.dates[0])
        at_most(trial.price, found, SHORTFALL * trial.size)


class Own:
    """A built-in model with only what a user's must have."""

    def __init__(self, model):
        self.rate, self.n_assets, self.start = model.rate, model.n_assets, model.start
        self.advance = lambda states, dt, rng, t: model.advance(states, dt, rng, t)
        if hasattr(model, "bond"):
            self.bond, self.path_discount = model.bond, model.path_discount


def own_model(trial):
    own = replace(trial.problem, model=Own(trial.problem.dynamics.model))
    agree(price_of(own), trial.price, 2 * SHORTFALL * trial.size)


QUICK = [units, control, value, saved, delta, theta, more_is_better, own_model]
# These take several fits each, so only one contract in this many gets them.
SLOW = {implied: 2, american: 10}
