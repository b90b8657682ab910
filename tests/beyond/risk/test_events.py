"""The times at which something happens, and the theta that must stop short of them."""

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, assert_earns

import rmc_lib as rmc
from rmc_lib.beyond.risk.between_dates import _jumps, events_until


class Declaring(OwnGBM):
    def event_times(self):
        return ["73d", 5]


class Hiding(OwnGBM):
    def advance(self, states, dt, rng, t):
        return super().advance(states, dt, rng) - 0.05 * (t < 0.7311 <= t + dt)


def test_a_problem_gathers_what_its_parts_declare():
    model = rmc.GBM(40, rmc.Curve({0.1: 0.02, 3: 0.06}), 0.2, cash_dividends={0.35: 1})
    payoff = rmc.KnockIn(rmc.Asian(rmc.Put(40)), below=30, fixings=[0.6])
    assert rmc.Problem(model, payoff, 1, 4).events.tolist() == [0.1, 0.35, 0.6]
    assert rmc.Problem(Declaring(), rmc.Put(40), 1, 4).events.tolist() == [0.2]
    swaption = rmc.KnockOut(rmc.Swaption(0.03, [0.8, 2], start=0.3), above=1)
    assert rmc.Problem(
        rmc.HullWhite(0.03, 0.1, 0.01), swaption, dates=[0.2, 1]
    ).events.tolist() == [0.3, 0.8]


def test_jumps_that_are_not_declared_are_found():
    def payoff(prices, t):
        return (t > 0.34) * (45 * np.exp(3 * t) - prices[:, 0])

    found = events_until(rmc.Problem(Hiding(), payoff, 1, 4), 1)
    np.testing.assert_allclose(found, [0.34, 0.7311], atol=1e-8, rtol=0)
    smooth = rmc.Problem(OwnGBM(), rmc.Formula("S - 30 * exp(-20 * t)"), 1, 4)
    assert not len(events_until(smooth, 1))


@pytest.mark.parametrize(
    "forward", [rmc.Curve({7 / 365: 20, 1: 24}), lambda t: 20 if t < 7 / 365 else 24]
)
def test_theta_before_a_step_in_the_forward(forward):
    problem = rmc.Problem(rmc.MeanReverting(forward, 0.05, 2, 0.5), rmc.Call(24), dates=[1])
    assert_earns(rmc.solve(problem).theta(200_000), 0.212, rounding=0.001)


def test_theta_on_the_day_before_a_dividend():
    model = rmc.GBM(100, 0.05, 0.25, cash_dividends={1 / 365: 2})
    assert_earns(rmc.solve(rmc.Problem(model, rmc.Call(100), 1, 4), QUICK).theta(200_000), -7.365)


@pytest.mark.parametrize("at", [0.0005, 0.5, 0.9999])
@pytest.mark.parametrize(("size", "seen"), [(-0.01, True), (1e-7, False)])
def test_a_jump_is_seen_on_a_slope_anywhere_unless_it_is_lost_in_it(at, size, seen):
    def path(t):
        return np.array([t + t**2, 3 * t + size * (t >= at)])

    found = _jumps(lambda begin, end: path(end) - path(begin), 1)
    assert found == pytest.approx([at] * seen, abs=1e-8)
