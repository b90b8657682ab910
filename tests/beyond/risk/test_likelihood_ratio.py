"""Delta, gamma and theta from one set of paths, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, assert_earns, black_scholes_put
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.beyond.risk.greeks import scored_greeks

NAMES = ("delta", "gamma", "theta")


def scored(problem, n_paths=40_000):
    fit = rmc.solve(problem, QUICK)._fit
    return scored_greeks(fit.rules, fit.control(0), NAMES, n_paths, 0)


def assert_derivatives_of(price, spot, found):
    """`price` is a closed form in the spot and in the time that has passed."""
    h = 1e-3 * spot
    low, middle, high = (price(spot + k * h, 0) for k in (-1, 0, 1))
    truths = {
        "delta": (high - low) / (2 * h),
        "gamma": (high - 2 * middle + low) / h**2,
        "theta": (price(spot, 1e-6) - middle) / 1e-6,
    }
    for name, truth in truths.items():
        assert_earns(found[name], truth)
        assert np.all(found[name].stderr < 0.03 * abs(truth)), name


def test_theta_takes_the_rate_and_vol_of_today_and_not_their_averages():
    def price(spot, t):
        rate = (0.1 * (0.25 - t) + 0.02 * 0.75) / (1 - t)
        variance = (0.09 * (0.25 - t) + 0.04 * 0.75) / (1 - t)
        return black_scholes_put(spot, 40, rate, variance**0.5, 1 - t)

    model = rmc.GBM(40, rmc.Curve({0.25: 0.1, 1: 0.02}), rmc.Curve({0.25: 0.3, 1: 0.2}))
    barrier = rmc.KnockOut(rmc.Put(40), above=1e6, fixings=[0.2, 1])
    assert_derivatives_of(price, 40, scored(rmc.Problem(model, barrier, 1, 1), 400_000))


def test_a_mean_reverting_price_of_ones_own_is_found_to_be_gaussian():
    class Reverting:
        rate, n_assets, start = 0.05, 1, np.array([12.0])

        def advance(self, states, dt, rng):
            sd = 3 * np.sqrt((1 - np.exp(-2 * dt)) / 2)
            return 10 + (states - 10) * np.exp(-dt) + sd * rng.standard_normal(states.shape)

    def price(spot, t):
        left = 0.5 - t
        gain, sd = 1 - (spot - 10) * np.exp(-left), 3 * np.sqrt((1 - np.exp(-2 * left)) / 2)
        return np.exp(-0.05 * left) * (gain * norm.cdf(gain / sd) + sd * norm.pdf(gain / sd))

    assert_derivatives_of(price, 12, scored(rmc.Problem(Reverting(), rmc.Put(11), 0.5, 1)))


def test_the_delta_of_a_bond_under_a_random_rate():
    model = rmc.HullWhite(0.04, 0.3, 0.01)
    found = scored(rmc.Problem(model, rmc.Formula("100"), 2, 1))
    duration = (1 - np.exp(-0.6)) / 0.3
    assert found["delta"].value == pytest.approx(-100 * np.exp(-0.08) * duration, rel=1e-4)
    assert found["gamma"].value == pytest.approx(100 * np.exp(-0.08) * duration**2, rel=1e-3)


class LocalVol(OwnGBM):
    def advance(self, states, dt, rng):
        return states + np.sqrt(np.abs(states) * dt) * rng.standard_normal(states.shape)


@pytest.mark.parametrize(
    "change",
    [
        {"model": LocalVol()},
        {"model": rmc.Merton(40, 0.06, 0.2, 0.01, -0.2, 0.1)},
        {"model": rmc.GBM([40, 40], 0.06, 0.2, corr=1)},
        {"model": rmc.GBM(40, 0.06, 0.2, cash_dividends={0.5: 2})},
        {"payoff": rmc.Asian(rmc.Put(40), fixings=[0, 1])},
    ],
    ids=["local vol", "jumps", "one shock for two", "cash dividend", "fixing of the spot"],
)
def test_a_spot_that_does_more_than_shift_a_gaussian_step_gets_differences(change):
    problem = replace(rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 1), **change)
    assert "delta" not in scored(problem, 100)
