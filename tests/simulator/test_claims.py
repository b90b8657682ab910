"""How a user's model or payoff is called, and its claims are tested."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, put

import rmc_lib as rmc
from rmc_lib.beyond.models.trials import mean_strays
from rmc_lib.beyond.models.widening import spread_spots
from rmc_lib.simulator import model_adapter

RNG = np.random.default_rng


def test_the_trial_run_takes_the_contracts_own_steps():
    steps = set()

    class Spy(OwnGBM):
        def advance(self, states, dt, rng):
            steps.add(dt)
            return super().advance(states, dt, rng)

    rmc.Problem(Spy(), rmc.Put(40), dates=[1, 3, 7])
    assert steps == {1, 2, 4}


def test_spots_are_spread_by_the_first_step_that_takes_time():
    problem = rmc.Problem(put().model, rmc.Put(40), dates=[0, 0.25, 4])
    spots = spread_spots(problem, np.full((2000, 1), 40.0), RNG(0))
    assert np.log(spots).std() == pytest.approx(0.1, rel=4 / 4000**0.5)


def test_the_time_reaches_a_fourth_parameter_of_any_name():
    timed = model_adapter.with_time(lambda states, dt, rng, now: now)
    assert timed(None, 0.5, None, 7) == 7


def test_a_mean_within_rounding_of_zero_does_not_stray():
    assert not mean_strays(np.zeros((9, 1)))
    assert mean_strays(np.full((9, 1), 1e-6))


@pytest.mark.parametrize("spot", [1e-8, 1e8])
def test_exact_steps_are_tested_in_any_units(spot):
    class Exact(OwnGBM):
        exact_steps = True

    class Inexact(OwnGBM):
        exact_steps = True

        def advance(self, states, dt, rng):
            return super().advance(states, dt**2, rng)

    assert replace(put(n_dates=4), model=Exact(spot)).dynamics.exact_steps
    with pytest.warns(UserWarning, match="a different distribution"):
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
