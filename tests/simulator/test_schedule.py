"""Times, discounts and paths, each against a worked example."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import OwnGBM, put

import rmc_lib as rmc
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.simulator.paths import check_storable
from rmc_lib.simulator.rollout import Settlement, rollout
from rmc_lib.support import checks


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


def test_stored_paths_count_their_dates_and_coordinates():
    problem = rmc.Problem(rmc.GBM([40] * 4, 0, 0.2), rmc.Put(40), 1, 25)
    most = checks.MAX_STORED_NUMBERS // 100
    assert check_storable(problem, most) == most
    with pytest.raises(ValueError, match="held in memory"):
        check_storable(problem, most + 1)
