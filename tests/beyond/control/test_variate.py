"""The control variate lowers the error and adds no bias."""

import numpy as np
import pytest
from helpers import QUICK, assert_earns, assert_mean

import rmc_lib as rmc
from rmc_lib.beyond.extensions.follow import follow
from rmc_lib.beyond.learning.values import learn_control
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.problem import START
from rmc_lib.tools.contracts.cases import case

CORRELATED = rmc.GBM([90] * 6, 0.05, np.linspace(0.1, 0.35, 6), 0.1, 0.4)
PAPERS = ["put_1d", "basket_put_2d", "max_call_2d", "max_call_3d", "max_call_5d"]
OTHERS = [
    case("heston_put").problem,
    case("geometric_put_5d").problem,
    rmc.Problem(CORRELATED, rmc.MaxCall(100), 1, 4),
    rmc.Problem(CORRELATED, rmc.Put(100), 1, 4),
    rmc.Problem(CORRELATED, lambda s: s[:, 0] - s[:, 1], 1, 4),
]


def outcome(problem):
    policy = rmc.solve(problem, rmc.LongstaffSchwartz(rmc.Polynomial(2), 20_000))
    hedge, rng = learn_control(problem, problem.start, 1), np.random.default_rng(2)
    starts = np.tile(problem.start, (50_000, 1))
    return follow(Rules(problem, policy.rules), START, starts, rng, hedge)


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.quick_cases(1)
def test_the_control_saves_five_times_the_paths_without_bias(name):
    paths = outcome(case(name).problem)
    assert_mean(paths.martingale, 0)
    assert paths.rollout.payoffs.var() > 5 * paths.controlled.var()


@pytest.mark.parametrize("problem", OTHERS)
@pytest.mark.quick_cases(1)
def test_every_kind_of_factor_gives_a_martingale_that_helps(problem):
    paths = outcome(problem)
    assert_mean(paths.martingale, 0)
    assert paths.rollout.payoffs.var() > 2 * paths.controlled.var()


@pytest.mark.slow
def test_the_control_covers_jumps():
    policy = rmc.solve(case("merton").problem, QUICK)
    plain, controlled = (policy.price(100_000, control=on).stderr for on in (False, True))
    assert (plain / controlled) ** 2 > 10


def test_a_long_volatile_call_is_hedged_in_units_of_its_price():
    call = rmc.Problem(rmc.GBM(100, 0.05, 0.6, 0.04), rmc.Call(100), 10, 10)
    policy = rmc.solve(call, effort=0.2)
    price = policy.price(20_000)
    assert_earns(price, rmc.quadrature(call).price, 0.001)
    assert price.stderr < policy.price(20_000, control=False).stderr / 30
