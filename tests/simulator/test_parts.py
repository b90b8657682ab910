"""Times, discounts, moves, dividends and size limits, each against a worked example."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import OwnGBM, black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.beyond.models.widening import spread_spots
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.simulator import model_adapter
from rmc_lib.simulator.lognormal import correlation_matrix
from rmc_lib.simulator.paths import check_storable
from rmc_lib.simulator.rollout import Settlement, rollout
from rmc_lib.support import checks

RNG = np.random.default_rng


def test_the_times_are_the_dates_and_the_fixings_that_differ_from_them():
    barrier = rmc.KnockOut(rmc.Put(40), 60, fixings=[0.25, 0.5 + 1e-12, 0.75])
    problem = rmc.Problem(put().model, barrier, dates=[0.5, 1])
    np.testing.assert_allclose(problem.schedule.times, [0.25, 0.5, 0.75, 1])


def test_events_run_from_after_today_to_maturity():
    class Eventful(OwnGBM):
        def event_times(self):
            return 0, 0.3, 1, 2

    assert replace(put(), model=Eventful()).events.tolist() == [0.3, 1]


def test_each_step_is_discounted_at_its_own_rates():
    problem = put(rate=rmc.Curve({1: 0.02, 2: 0.1, 3: 0.5}), maturity=2, n_dates=2)
    np.testing.assert_allclose(problem.discounts, np.exp([-0.02, -0.1]))
    assert problem.discount_at(1.5, problem.start[None]) == pytest.approx(np.exp(-0.07))


def test_a_wait_ends_on_the_first_date_that_it_reaches():
    assert replace(put(n_dates=4), rights=2, wait=0.5).next_allowed.tolist() == [2, 3, 4, 4]
    days = ["2027-01-31", "2027-02-28", "2027-03-28", "2027-04-27", "2027-04-28"]
    monthly = rmc.Problem(
        put().model, rmc.Put(40), dates=days, today="2027-01-03", rights=2, wait="1M"
    )
    assert monthly.next_allowed.tolist() == [1, 2, 4, 5, 5]


def test_a_locked_holder_counts_down_and_the_last_chance_must_be_taken():
    levels = replace(put(n_dates=4), rights=2, wait=0.75, must_stop=True).rights_levels
    exercise, wait = levels.moves(0).reached.T
    assert (exercise[2], wait[2]) == (1 + 3 * 2, -1)
    assert wait[[7, 4, 1]].tolist() == [4, 1, 1]
    assert levels.moves(3).reached[1].tolist() == [0, -1]


def test_another_spot_must_be_positive_only_if_the_models_own_are():
    class Normal(OwnGBM):
        n_assets = 2
        start = np.array([0.0, 1.0])

        def advance(self, states, dt, rng):
            return states + dt**0.5 * rng.normal(size=states.shape)

    assert replace(put(), model=Normal()).start_from(-3).tolist() == [-3, -3]
    with pytest.raises(ValueError, match="spot"):
        put().start_from(-3)


def test_a_rebate_grows_from_its_hit_to_the_date():
    barrier = rmc.KnockOut(rmc.Put(40), 60, fixings=[0.25, 1], rebate=3)
    problem = rmc.Problem(put().model, barrier, dates=[1, 2])
    states = np.array([[61, 1, 0.25], [50, 0, -1]])
    np.testing.assert_allclose(earnings(problem, 0, states), [3 * np.exp(0.06 * 0.75), 0])
    assert not earnings(problem, 1, states).any()


@dataclass(frozen=True)
class OwnDiscount(OwnGBM):
    slope: float = 0.0

    def path_discount(self, states, t):
        return 1 - self.slope * t * (states[:, 0] > 40)


def test_a_paths_discount_must_be_positive_and_known_at_each_hit():
    problem = replace(put(n_dates=1), model=OwnDiscount(slope=0.6))
    with pytest.raises(ValueError, match="must be positive"):
        problem.discount_at(2, np.array([[30.0], [50]]))
    rebating = rmc.KnockOut(rmc.Put(40), 60, rebate=1)
    assert rmc.Problem(OwnDiscount(), rebating, 1, 2).has_income
    with pytest.raises(ValueError, match="fixings among the dates"):
        rmc.Problem(OwnDiscount(), replace(rebating, fixings=[0.3, 1]), 1, 2)


def test_the_trial_run_takes_the_contracts_own_steps():
    steps = set()

    class Spy(OwnGBM):
        def advance(self, states, dt, rng):
            steps.add(dt)
            return super().advance(states, dt, rng)

    rmc.Problem(Spy(), rmc.Put(40), dates=[1, 3, 7])
    assert steps == {1, 2, 4}


def test_paths_join_a_rollout_on_their_own_dates_and_are_paid_in_that_money():
    class AtMaturity:
        shape = ()

        def settle(self, index, paths, states):
            rows = np.arange(len(paths) * (index == 3))
            return Settlement(rows, states[rows, 0], rows)

    problem, moved = put(maturity=4, n_dates=4), []

    def mover(index, live, states):
        moved.append(live.tolist())
        return states + 1

    found = rollout(problem, AtMaturity(), mover, np.array([0, 0, 2]), np.zeros((3, 1)))
    assert moved == [[0, 1], [0, 1], [0, 1, 2]]
    np.testing.assert_allclose(found.payoffs, found.steps * np.exp(-0.06 * np.array([3, 3, 1])))


def test_spots_are_spread_by_the_first_step_that_takes_time():
    problem = rmc.Problem(put().model, rmc.Put(40), dates=[0, 0.25, 4])
    spots = spread_spots(problem, np.full((2000, 1), 40.0), RNG(0))
    assert np.log(spots).std() == pytest.approx(0.1, rel=4 / 4000**0.5)


def test_cash_comes_off_each_asset_down_to_zero_and_counts_as_a_yield():
    model = rmc.GBM([10, 2], 0, 0, 0, cash_dividends=[{1.5: 1}, {2.5: 3}])
    start = model.start[None]
    np.testing.assert_allclose(model.advance_with_shocks(start, 2, RNG(0), t=1)[0], [[9, 0]])
    np.testing.assert_allclose(model.lognormal(1, 3).dividend, [0.05, 0.75])
    model.check_states("states", np.array([[9.0, 0]]))
    with pytest.raises(ValueError, match="states"):
        model.check_states("states", np.array([[-9.0, 0]]))


def test_one_still_asset_leaves_no_density():
    model = rmc.GBM([40, 40], 0, [0.2, 0])
    assert not model.has_density and not model.lognormal(0, 1).full_rank


def test_a_correlation_may_reach_one_but_not_pass_it():
    assert correlation_matrix(1, 3).min() == 1
    with pytest.raises(ValueError, match="between -1 and 1"):
        correlation_matrix(1.5, 2)


def test_default_sub_steps_shrink_with_wild_or_fast_volatility():
    def heston(reversion, vol, variance=0.04):
        return rmc.Heston(40, variance, 0, reversion, variance, vol, 0).substeps(1)

    assert heston(1, 0.5) < min(heston(1, 2), heston(10, 0.5), heston(1, 0.5, 0.01))
    assert rmc.ExpOUVol(40, -1, 0, 1, -1, 2, 0).substeps(1) == 400


def test_the_time_reaches_a_fourth_parameter_of_any_name():
    timed = model_adapter.with_time(lambda states, dt, rng, now: now)
    assert timed(None, 0.5, None, 7) == 7


def test_a_mean_within_rounding_of_zero_does_not_stray():
    assert not model_adapter.mean_strays(np.zeros((9, 1)))
    assert model_adapter.mean_strays(np.full((9, 1), 1e-6))


@pytest.mark.parametrize("spot", [1e-8, 1e8])
def test_exact_steps_are_tested_in_any_units(spot):
    class Exact(OwnGBM):
        exact_steps = True

    class Inexact(OwnGBM):
        exact_steps = True

        def advance(self, states, dt, rng):
            return super().advance(states, dt**2, rng)

    assert replace(put(n_dates=4), model=Exact(spot)).dynamics.exact_steps
    with pytest.warns(UserWarning, match="another law"):
        assert not replace(put(n_dates=4), model=Inexact(spot)).dynamics.exact_steps


@pytest.mark.parametrize("spot", [1e-8, 1e8])
def test_matched_moments_are_refused_in_any_units(spot):
    class Matched(OwnGBM):
        def advance(self, states, dt, rng):
            z = rng.normal(size=states.shape)
            return states * np.exp(0.2 * dt**0.5 * (z - z.mean()))

    with pytest.raises(ValueError, match="not independent"):
        replace(put(n_dates=4), model=Matched(spot))


def test_a_memory_may_come_as_one_flat_column_of_flags():
    class Touch:
        def initial_memory(self, prices):
            return [0.0]

        def remember(self, memory, prices, t):
            return prices[:, 0] > 45

        def __call__(self, prices, memory):
            return memory[:, 0]

    problem = replace(put(n_dates=2), payoff=Touch())
    assert problem.apply_fixing(np.array([[50.0, 0], [40, 1]]), 1)[:, 1].tolist() == [1, 0]


@pytest.mark.parametrize("extreme", [np.min, np.max])
def test_a_payoff_that_reads_the_other_rows_is_refused(extreme):
    with pytest.raises(ValueError, match="other rows"):
        replace(put(), payoff=lambda s: np.abs(s[:, 0] - extreme(s)))


def test_stored_paths_count_their_dates_and_coordinates():
    problem = rmc.Problem(rmc.GBM([40] * 4, 0, 0.2), rmc.Put(40), 1, 25)
    most = checks.MAX_STORED_NUMBERS // 100
    assert check_storable(problem, most) == most
    with pytest.raises(ValueError, match="held in memory"):
        check_storable(problem, most + 1)


class Squares:
    """A contract whose reward depends on both ends of a move."""

    def __init__(self, values):
        self.values = values

    def levels(self, dates):
        return self.values, self.values[0]

    def moves(self, levels, t):
        return self.values

    def reward(self, prices, t, level, new_level):
        return new_level**2 - level


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_each_move_has_a_kind_and_each_level_a_tolerance(unit):
    levels = replace(put(n_dates=2), payoff=Squares(unit * np.array([0, 1, 1e5]))).switching
    assert len(levels.examples) == 9
    assert levels.numbers("level", unit * (1 + 1e-7)) == 1
    with pytest.raises(ValueError, match="among the contract's levels"):
        levels.numbers("level", unit * (1 + 1e-5))


def test_the_grid_reaches_far_enough_for_the_wildest_asset():
    problem = rmc.Problem(rmc.GBM([40, 40], 0, [0.1, 2.5]), lambda s: s[:, 1], 4, 1)
    assert rmc.quadrature(problem, 101).price == pytest.approx(40, rel=1e-7)


def test_the_grids_axes_are_staggered_so_that_few_nodes_meet_a_kink():
    problem = rmc.Problem(rmc.GBM([40, 40], 0, 0.2), lambda s: s[:, 0] - s[:, 1], 4, 1)
    exchange = black_scholes_put(40, 40, 0, 0.2 * 2**0.5, 4)
    assert rmc.quadrature(problem, 61).price == pytest.approx(exchange, rel=1e-4)


def test_a_grid_must_be_fine_for_its_dates_and_fit_in_memory(monkeypatch):
    close = rmc.Problem(put().model, rmc.Put(40), dates=[0.99, 1])
    assert rmc.quadrature(close, 131).price > 2
    with pytest.raises(ValueError, match="too coarse"):
        rmc.quadrature(close, 111)
    monkeypatch.setattr(checks, "MAX_STORED_NUMBERS", 5000)
    pair = rmc.Problem(rmc.GBM([40, 40], 0, 0.2), rmc.Put(40), 1, 4)
    for problem, n in ((put(n_dates=1), 71), (pair, 36)):
        with pytest.raises(ValueError, match="the grid's size"):
            rmc.quadrature(problem, n)
