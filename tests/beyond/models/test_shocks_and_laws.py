"""A step's shocks, and what trial paths show of a model's law."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, assert_mean, put

import rmc_lib as rmc
from rmc_lib.beyond.models.laws import lognormal_law
from rmc_lib.beyond.models.shocks import move_with_shocks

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
    payoff = rmc.KnockOut(rmc.Put(40), above=40, fixings=[0.1, 0.5], hit=False)
    problem = rmc.Problem(OwnGBM(), payoff, 1, 1)
    z = move_with_shocks(problem, 0, np.tile(problem.start, (N, 1)), np.random.default_rng(0))[
        1
    ].normals
    assert_mean(np.c_[z, z**2], [0, 1])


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


def test_the_jump_shocks_of_several_steps_are_their_counts_and_the_mean():
    model = rmc.Merton(40, 0.0, 0.0, 2.0, -0.1, 0.0)
    problem = rmc.Problem(model, rmc.Asian(rmc.Put(40), fixings=[0.3, 1]), 1, 1)
    starts = np.tile(problem.start, (200, 1))
    moved, shocks = move_with_shocks(problem, 0, starts, np.random.default_rng(0))
    counts = (np.log(moved[:, 0] / 40) + 2 * np.expm1(-0.1)) / -0.1
    np.testing.assert_allclose(shocks.jumps, np.c_[counts, np.full(200, 2)], atol=1e-9)
