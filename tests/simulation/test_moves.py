"""Steps, their shocks and their widening, and what is learnt of a model by probing it."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, assert_mean, put

import rmc_lib as rmc
from rmc_lib.probing.laws import lognormal_law
from rmc_lib.probing.shocks import move_with_shocks

N = 20_000


@pytest.mark.parametrize(
    ("model", "payoff"),
    [
        (rmc.GBM(40, 0.06, 0.2), rmc.Asian(rmc.Put(40), fixings=[0.1, 0.3, 1])),
        (rmc.GBM(40, 0.06, rmc.Curve({0.3: 0.2, 1: 0.2})), rmc.Put(40)),
    ],
    ids=["fixings", "a knot"],
)
def test_the_shocks_of_several_steps_sum_to_the_brownian_move(model, payoff):
    problem = rmc.Problem(model, payoff, 1, 1)
    moved, shocks = move_with_shocks(
        problem, 0, np.tile(problem.start, (50, 1)), np.random.default_rng(0)
    )
    np.testing.assert_allclose(moved[:, 0], 40 * np.exp(0.04 + 0.2 * shocks.normals[:, 0]))


def test_an_ended_path_still_has_standard_shocks():
    payoff = rmc.KnockOut(rmc.Put(40), above=40, fixings=[0.1, 0.5])
    problem = rmc.Problem(OwnGBM(), payoff, 1, 1)
    z = move_with_shocks(problem, 0, np.tile(problem.start, (N, 1)), np.random.default_rng(0))[
        1
    ].normals
    assert_mean(np.c_[z, z**2], [0, 1])


@pytest.mark.parametrize("model", [put().model, OwnGBM()], ids=["exact steps", "walked"])
def test_widening_adds_the_stated_variance(model):
    """A quarter of the draws gain half a year's variance, and another an eighth."""
    problem = replace(put(n_dates=4), model=model)
    sites = rmc.Probabilistic(False, 0.5).sites(problem, 0.5, N, np.random.default_rng(0))
    assert_mean((np.log(sites / 40) - 0.02) ** 2, 0.04 * (0.5 + (0.5 + 0.125) / 4))


def test_probing_finds_a_models_lognormal_law():
    twin = rmc.GBM([40, 50], 0.06, [0.2, 0.35], [0.01, 0.04], 0.5)

    class Opaque:
        rate, n_assets, start, advance = 0.06, 2, twin.start, staticmethod(twin.advance)

    law = lognormal_law(rmc.Problem(Opaque(), rmc.Put(40), 1, 4))
    np.testing.assert_allclose(
        [*law.vol, *law.dividend, law.corr[0, 1]], [0.2, 0.35, 0.01, 0.04, 0.5], atol=1e-6
    )


def test_a_model_may_draw_fewer_normals_on_some_steps():
    class Uneven(OwnGBM):
        def advance(self, states, dt, rng, t):
            for _ in range(parts := 1 + (t > 0)):
                states = super().advance(states, dt / parts, rng)
            return states

    price = rmc.european(replace(put(n_dates=3), model=Uneven()), N)
    assert abs(price.value - 2.0664) < 4 * price.stderr
    assert price.stderr < 0.75 * 3.27 / N**0.5  # 3.27 is the deviation of a plain payoff.


@pytest.mark.parametrize(
    ("odds", "n_dates", "fallen"),
    [(0.3, 2, 0.51), pytest.param(0.03, 3, 1 - 0.97**3, id="so rare that no decile moves")],
)
def test_a_model_with_an_atom_is_not_taken_for_exact(odds, n_dates, fallen):
    class Once(OwnGBM):
        """Falls with the same odds on every call, however long the step."""

        exact_steps = True

        def advance(self, states, dt, rng):
            return np.where(rng.random(states.shape) < odds, 30.0, states)

    with pytest.warns(UserWarning, match="exact_steps"):
        price = rmc.european(replace(put(n_dates=n_dates), model=Once()), 100_000)
    assert abs(price.value - np.exp(-0.06) * 10 * fallen) < 4 * price.stderr


def test_the_steps_of_hestons_variance_have_its_exact_moments():
    kappa, theta, xi, v, dt = 3.0, 0.09, 0.8, 0.02, 0.25
    model, decay = rmc.Heston(100, v, 0.05, kappa, theta, xi, -0.7, step=dt), np.exp(-3.0 * dt)
    price, after = model.advance(np.tile(model.start, (10 * N, 1)), dt, np.random.default_rng(0)).T
    mean = theta + (v - theta) * decay
    variance = xi**2 * (1 - decay) * (v * decay + theta * (1 - decay) / 2) / kappa
    assert_mean(np.c_[after, (after - mean) ** 2, price], [mean, variance, 100 * np.exp(0.05 * dt)])


def test_the_jump_shocks_of_several_steps_are_their_counts_less_the_mean():
    model = rmc.Merton(40, 0.0, 0.0, 2.0, -0.1, 0.0)
    problem = rmc.Problem(model, rmc.Asian(rmc.Put(40), fixings=[0.3, 1]), 1, 1)
    starts = np.tile(problem.start, (200, 1))
    moved, shocks = move_with_shocks(problem, 0, starts, np.random.default_rng(0))
    counts = (np.log(moved[:, 0] / 40) + 2 * np.expm1(-0.1)) / -0.1
    np.testing.assert_allclose(shocks.jumps, counts - 2, atol=1e-9)


@pytest.mark.parametrize("error", [-1e-12, 1e-12])
def test_a_fixing_within_rounding_of_a_date_counts_on_that_date(error):
    payoff = rmc.Asian(rmc.Call(1), fixings=[0.1 + error, 0.2 + error, 0.25, 0.3 + error])
    problem = rmc.Problem(rmc.GBM(100, 0.5, 0.0), payoff, 0.3, 3)
    assert problem.times.tolist() == sorted([*problem.dates, 0.25])
    prices = 100 * np.exp(0.5 * problem.times)
    averages = rmc.simulate(problem, 2).states[:, 0, 1]
    np.testing.assert_allclose(averages, [prices[:k].mean() for k in (1, 2, 4)])
