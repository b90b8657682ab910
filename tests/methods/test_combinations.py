"""Seeded random mixtures of the features, against a grid."""

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, assert_earns

import rmc_lib as rmc


def mixture(seed):
    """A problem, and its true value."""
    rng = np.random.default_rng(seed)
    features = ["curves", "cash", "jumps", "out", "in", "rights", "forced", "time 0", "income"]
    on = set(rng.choice(features, 4, replace=False))
    dates = np.arange(0 if "time 0" in on else 1, 7) / 6
    late = dates > 0.5
    terms, grid = {}, {}
    rate, vol, market = 0.05, 0.25, {"rate": 0.05, "vol": 0.25}
    if "curves" in on and "jumps" not in on:
        rate, vol = np.where(late, 0.08, 0.02), np.where(late, 0.2, 0.35)
        market = {"rate": rmc.Curve({0.5: 0.02, 1: 0.08}), "vol": rmc.Curve({0.5: 0.35, 1: 0.2})}
    if "jumps" in on:
        grid["jumps"] = (0.5, -0.15, 0.2)
        model = rmc.Merton(100, **market, intensity=0.5, jump_mean=-0.15, jump_sd=0.2)
    elif "cash" in on:
        grid["cash"] = {len(dates) - 3: 4}
        model = rmc.GBM(100, **market, cash_dividends={dates[-3]: 4})
    else:
        model = rmc.GBM(100, **market)
    payoff = rmc.Formula("104 - S")
    if "out" in on:
        payoff = rmc.KnockOut(payoff, above=115, rebate=3)
        grid |= {"barrier": lambda s: s >= 115, "rebate": 3}
    elif "in" in on and not on & {"income", "forced"}:
        payoff = rmc.KnockIn(payoff, below=90)
        grid |= {"barrier": lambda s: s <= 90, "knock_in": True}
    if "rights" in on:
        terms |= {"rights": 2, "wait": 2 / 6}
        grid |= {"rights": 2, "wait": 2}
    if "forced" in on:
        terms["must_stop"] = grid["must_stop"] = True
    if "income" in on:
        terms["income"] = rmc.Formula("(S - 100) / 20 + t")
        grid["income"] = lambda s, t: (s - 100) / 20 + t
    truth = grid_value(100, dates, rate, vol, lambda s, t: 104 - s, **grid)
    return rmc.Problem(model, payoff, dates=dates, **terms), truth


@pytest.mark.parametrize("seed", range(16))
def test_a_mixture_is_priced_and_bounded(seed):
    problem, truth = mixture(seed)
    bound = rmc.solve(problem, QUICK, seed=seed).upper_bound(n_paths=50_000, n_outer=100)
    assert_earns(bound.lower, truth, 0.003, 0.001)
    assert bound.interval(0.9999)[1] > truth - 0.001 and bound.gap.value < 0.01 * truth
