"""Several rights."""

from dataclasses import replace

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, assert_earns, black_scholes_put

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case

MONTHLY = case("swing_monthly").problem
BY_RIGHTS = {1: 3.3389, 2: 6.5345, 3: 9.5803, 6: 17.7472}


@pytest.mark.slow
def test_one_fit_prices_every_number_of_rights():
    policy = rmc.solve(MONTHLY, QUICK)
    prices = policy.price_by_rights(50_000)
    for k, truth in BY_RIGHTS.items():
        assert_earns(rmc.Estimate(prices.value[k - 1], prices.stderr[k - 1]), truth, 0.001)
    for k in (1, 2):
        bound = policy.with_rights(k).upper_bound(n_outer=100, n_paths=20_000)
        assert_earns(bound, BY_RIGHTS[k], 0.001, rounding=0.001 * BY_RIGHTS[k])
    assert policy.exercise_probabilities(5000).value.sum() > 2
    # With more rights in hand, a smaller payoff is enough.
    spots = np.linspace(15, 30, 100)[:, None]
    counts = [policy.should_exercise(0.5, spots, rights=k).sum() for k in (1, 3, 6)]
    assert counts[0] < counts[1] < counts[2]


def test_a_right_for_every_date_is_a_strip_of_europeans():
    truth = sum(black_scholes_put(30 * np.exp(-0.02 * t), 30, 0.14, 0.4, t) for t in MONTHLY.dates)
    assert_earns(rmc.solve(replace(MONTHLY, rights=12), QUICK).price(50_000), truth, 5e-4)


WAITING = replace(MONTHLY, rights=3, wait=0.25)


@pytest.fixture(scope="module")
def waiting_truth():
    return grid_value(
        30, WAITING.dates, 0.14, 0.4, lambda s, t: 30 - s, dividend=0.02, rights=3, wait=3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        QUICK,
        rmc.LongstaffSchwartz(rmc.Polynomial(4), 50_000),
        rmc.TsitsiklisVanRoy(rmc.RadialBasis(), 50_000, control=True),
        rmc.Batched(rmc.Sobol(rmc.Box(8, 30)), n_sites=30, batch_size=200, control=True),
        rmc.Sequential(rmc.Spread(), n_sites=30, batch_size=200, control=True),
    ],
    ids=lambda method: type(method).__name__,
)
def test_a_wait_between_exercises(method, waiting_truth):
    bound = rmc.solve(WAITING, method).upper_bound(n_outer=100, n_inner=200, n_paths=50_000)
    assert_earns(bound.lower, waiting_truth, 0.004, rounding=5e-4)
    assert -4 * bound.stderr < bound.value - waiting_truth < 0.01 * waiting_truth


def test_the_dual_bound_covers_a_poor_policy(waiting_truth):
    policy = rmc.solve(WAITING, rmc.LongstaffSchwartz(rmc.Polynomial(0), 300))
    bound = policy.upper_bound(n_outer=600, n_inner=100, n_paths=50_000)
    assert bound.lower.interval(0.9999)[1] < waiting_truth < bound.value + 4 * bound.stderr


@pytest.mark.slow
def test_the_delta_and_hedge_ratio_of_a_swing(waiting_truth):
    def value(spot):
        pay = lambda s, t: 30 - s  # noqa: E731
        return grid_value(spot, WAITING.dates, 0.14, 0.4, pay, dividend=0.02, rights=3, wait=3)

    policy, truth = rmc.solve(WAITING, QUICK), (value(30.3) - value(29.7)) / 0.6
    delta = policy.delta(100_000)
    assert abs(delta.value[0] - truth) < 4 * delta.stderr[0] + 0.002 * abs(truth)
    ratio = policy.hedge_ratio(0, [[30]], n_paths=50_000)
    assert abs(ratio.value.item() - truth) < 4 * ratio.stderr.item() + 0.002 * abs(truth)


@pytest.mark.slow
def test_a_swing_put_is_exercised_far_below_where_its_paths_go():
    """Below the perpetual put's boundary, 2 r K / (2 r + vol²) = 75, waiting never pays."""
    problem = rmc.Problem(rmc.GBM(100, 0.06, 0.2), rmc.Put(100), 1, 40, rights=2)
    policy, deep = rmc.solve(problem, seed=1), np.linspace(60, 74, 30)[:, None]
    stops = [policy.should_exercise(t, deep, rights=1, warn=False) for t in problem.dates]
    assert np.mean(stops) > 0.98
