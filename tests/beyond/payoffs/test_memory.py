"""Averages and barriers."""

import numpy as np
import pytest
from helpers import QUICK, OwnGBM

import rmc_lib as rmc


def test_averages_follow_their_window_and_past():
    model, dates = rmc.GBM(100, 0.1, 0.0), np.arange(1, 5) / 4
    prices = 100 * np.exp(0.1 * dates)
    expected = [
        (rmc.Asian(rmc.Call(1)), prices.mean()),
        (rmc.Asian(rmc.Call(1), 3), prices[1:].mean()),
        (rmc.Asian(rmc.Call(1), 5, past=[70, 80]), (80 + prices.sum()) / 5),
        (rmc.Asian(rmc.Call(1), past_average=90, past_count=6), (540 + prices.sum()) / 10),
        (rmc.Asian(rmc.Call(1), fixings=[0, 0.6]), 50 + 50 * np.exp(0.06)),
        (rmc.KnockOut(rmc.Call(1), above=105), 1),
        (rmc.KnockOut(rmc.Call(1), above=105, fixings=[0.25]), prices[-1]),
        (rmc.KnockIn(rmc.Call(1), below=50, hit=True), prices[-1]),
        (rmc.KnockIn(rmc.Call(1), below=100, fixings=[0]), prices[-1]),
        (rmc.KnockIn(rmc.Call(1), below=100, hit=False), 1),
    ]
    for payoff, level in expected:
        price = rmc.european(rmc.Problem(model, payoff, dates=dates), 100)
        assert price.value == pytest.approx((level - 1) * np.exp(-0.1)), payoff


@pytest.mark.slow
def test_a_moving_average_has_a_narrow_interval():
    problem = rmc.Problem(rmc.GBM(100, 0.05, 0.3), rmc.Asian(rmc.Call(100), window=4), 0.2, 12)
    bound = rmc.solve(problem, QUICK).upper_bound(n_outer=300, n_paths=20_000)
    assert bound.gap.value < 0.005 * bound.value
    assert bound.lower.value > rmc.european(problem, 20_000).interval(0.9999)[1]


def test_a_knocked_out_path_is_moved_no_further():
    rows = []

    class Counting(OwnGBM):
        def advance(self, states, dt, rng):
            rows.append(len(states))
            return super().advance(states, dt, rng)

    problem = rmc.Problem(Counting(), rmc.KnockOut(rmc.Put(30), above=40, hit=False), 1, 10)
    policy = rmc.solve(problem, rmc.LongstaffSchwartz(n_paths=100))
    rows.clear()
    policy.price(10_000, control=False)
    assert rows[0] == 10_000 and rows[1] < 5200 and rows[9] < 2000


@pytest.mark.parametrize("error", [-1e-12, 1e-12])
def test_a_fixing_within_rounding_of_a_date_counts_on_that_date(error):
    payoff = rmc.Asian(rmc.Call(1), fixings=[0.1 + error, 0.2 + error, 0.25, 0.3 + error])
    problem = rmc.Problem(rmc.GBM(100, 0.5, 0.0), payoff, 0.3, 3)
    assert problem.schedule.times.tolist() == sorted([*problem.dates, 0.25])
    prices = 100 * np.exp(0.5 * problem.schedule.times)
    averages = rmc.simulate(problem, 2).states[:, 0, 1]
    np.testing.assert_allclose(averages, [prices[:k].mean() for k in (1, 2, 4)])


@pytest.mark.parametrize("kind", [rmc.KnockOut, rmc.KnockIn])
def test_a_spot_beyond_the_barrier_needs_hit_to_be_stated(kind):
    def problem(spot, **stated):
        return rmc.Problem(rmc.GBM(spot, 0.05, 0.2), kind(rmc.Put(100), below=90, **stated), 1, 2)

    policy = rmc.solve(problem(100), effort=0.05)
    for ask in (
        lambda: problem(89),
        lambda: policy.price(spot=89),
        lambda: rmc.simulate(policy.problem, 2, spot=90),
    ):
        with pytest.raises(ValueError, match=r"beyond the barrier.*hit=True.*hit=False"):
            ask()
    assert [problem(89, hit=hit).start[1] for hit in (False, True)] == [0, 1]


def test_a_contract_that_is_over_takes_no_work():
    payoff = rmc.KnockOut(rmc.Put(100), below=90, rebate=2)
    problem = rmc.Problem(rmc.GBM(89, 0.05, 0.2), payoff, dates=np.linspace(0, 1, 13))
    policy = rmc.solve(problem)
    assert policy.n_simulations < 2000 and policy.control_variate is None
    assert policy.price().value == rmc.american(problem).value == 2


def test_a_window_that_would_take_minutes_is_refused_unless_it_is_meant():
    def problem(**terms):
        return rmc.Problem(rmc.GBM(100, 0.05, 0.2), rmc.Asian(rmc.Call(100), 1000, **terms), 1, 12)

    with pytest.raises(ValueError, match=r"only 12 fixings.*leave it out"):
        problem()
    with pytest.raises(ValueError, match="meant='window'"):
        problem(past=np.full(1000, 100))
    assert problem(past=np.full(1000, 100), meant="window").dim == 1002
