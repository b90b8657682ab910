"""Learning the positions from pilot paths, against worked examples."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.control import factors, pilots
from rmc_lib.beyond.control.variate import ControlVariate
from rmc_lib.beyond.learning.values import learn_control
from rmc_lib.beyond.models.shocks import Shocks

RNG = np.random.default_rng


@pytest.mark.parametrize(
    ("payoff", "income", "grows"),
    [(rmc.Put(40), None, False), (rmc.Call(40), None, True), (rmc.Put(40), rmc.Call(1), True)],
)
def test_positions_are_per_price_where_what_is_paid_grows(payoff, income, grows):
    problem = replace(put(n_dates=2, vol=0.5), payoff=payoff, income=income)
    assert learn_control(problem, problem.start, 0).per_price is grows


@pytest.mark.parametrize(("power", "grows"), [(0.4, False), (0.6, True)])
def test_a_value_grows_if_it_outruns_the_root_of_the_price(power, grows):
    for n in (50, 1000):
        logs = RNG(0).normal(size=n)
        assert pilots.rises_with_price(logs, -np.exp(power * logs)) is grows


def test_the_first_factor_is_turned_to_the_one_that_moves_the_price():
    before, *z = RNG(0).normal(size=(3, 4000))
    after = 1e4 + 50 * before + 3 * z[0] + 4 * z[1]
    arrival = pilots._Arrival(after[:, None], *[None] * 4)
    step = pilots._Step(50 * before[:, None], np.transpose(z), None, None, [arrival])
    turned = pilots._towards_first_feature([step])[:, 0]
    np.testing.assert_allclose(np.abs(turned), [0.6, 0.8], atol=4 / 4000**0.5)


def pilot_steps(problem, scales):
    control = ControlVariate(problem, factors.Fixed(), rmc.State(), [])
    return pilots._pilot(control, np.tile(problem.start, (2000, 1)), np.array(scales), RNG(0))


def test_a_known_rate_brings_no_surprise():
    steps = pilot_steps(put(rate=0.3, n_dates=2), [1.0, 1])
    np.testing.assert_allclose(steps[1].arrivals[0].surprise, 1)


def iteration(problem):
    return pilots._ValueIteration(ControlVariate(problem, factors.Fixed(), rmc.State(), []))


def arrival(reward, income=0.0, surprise=1.0):
    n = len(reward)
    return pilots._Arrival(np.zeros((n, 1)), reward, np.ones(n, bool), income, surprise)


def test_a_dates_value_is_the_better_of_stopping_and_the_discounted_fit():
    problem = rmc.Problem(put().model, rmc.Put(40), dates=[1, 2, 5], must_stop=True)
    values, z = iteration(problem), RNG(0).normal(size=(500, 1))
    assert values._on(2, arrival(np.array([-3.0]), 1, 0.5)) == -1
    last = pilots._Step(0 * z, z, None, None, [arrival(np.full(500, 7.0))])
    values.positions(2, last, RNG(0))
    found = values._on(1, arrival(np.array([0.0, 9])))
    np.testing.assert_allclose(found, [7 * np.exp(-0.18), 9], rtol=1e-4)


def test_positions_hedge_a_square_of_the_jumps_exactly():
    z, jumps = RNG(0).normal(size=(2000, 1)), np.c_[RNG(1).poisson(0.7, 2000), np.full(2000, 0.7)]
    paid = [(9 + z[:, 0]) * (jumps[:, 0] + more) ** 2 for more in range(3)]
    step = pilots._Step(0 * z, z, jumps, None, [arrival(value) for value in paid])
    positions = iteration(put(n_dates=1)).positions(0, step, RNG(0))
    left = paid[0] - positions.gains(0 * z, z, Shocks(z, jumps))[0]
    np.testing.assert_allclose(left, 9 * (0.7 + 0.7**2), atol=0.02)
