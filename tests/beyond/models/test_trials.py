"""What trial paths show of a model's law and shocks."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import OwnGBM, put
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.beyond.models import laws, shocks
from rmc_lib.beyond.models.trials import TrialStep

RNG = np.random.default_rng


@pytest.mark.parametrize(
    "spoil",
    [
        lambda z: z + 0.06,
        lambda z: z * 1.05,
        lambda z: z @ [[1, 0.1], [0, 0.995]],
        lambda z: 3**0.5 * (2 * norm.cdf(z) - 1),
    ],
    ids=["mean", "variance", "correlation", "shape"],
)
def test_shocks_that_are_slightly_off_do_not_pass_for_normal(spoil):
    z = RNG(0).normal(size=(30_000, 2))
    assert shocks._standard_normal(z) and not shocks._standard_normal(spoil(z))


def test_an_own_gbm_gives_up_its_law():
    law = laws.fitted_lognormal(replace(put(n_dates=3), model=OwnGBM(rate=0.04, vol=0.3)))
    np.testing.assert_allclose([law.rate, *law.dividend, *law.vol], [0.04, 0, 0.3], atol=1e-8)


@dataclass(frozen=True)
class EndsNegative(OwnGBM):
    def advance(self, states, dt, rng):
        return super().advance(states, dt, rng) - 40


def test_prices_that_turn_negative_on_the_last_step_have_no_lognormal_law():
    assert laws.fitted_lognormal(replace(put(n_dates=1), model=EndsNegative())) is None


def test_a_surprise_is_the_residual_of_a_line():
    x, y = RNG(0).normal(3, 2, size=(2, 100))
    found = laws._surprise(TrialStep(0, 1, x[:, None], (2 * x + y)[:, None], np.empty(0), None))
    np.testing.assert_allclose(found[:, 0], y - np.polyval(np.polyfit(x, y, 1), x))


def test_returns_are_each_prices_gain_on_its_forward():
    model = rmc.GBM([10, 30], 0.05, 0.2, [0.05, 0.15])
    problem = rmc.Problem(model, rmc.Put(20), 1, 2, rights=2)
    moved, drawn = shocks.move_with_shocks(problem, 0, np.tile(model.start, (5, 1)), RNG(0))
    forwards = np.array([10, 30 * np.exp(-0.05)])
    np.testing.assert_allclose(drawn.returns, (moved - forwards) / forwards.mean())


@dataclass(frozen=True)
class Bent(OwnGBM):
    """Its log return has a square of the shock, of `bend` times the line's size."""

    bend: float = 0.0

    def advance(self, states, dt, rng):
        z = rng.standard_normal(states.shape)
        return states * np.exp(self.vol * dt**0.5 * (z + self.bend * (z**2 - 1) / 2**0.5))


@pytest.mark.parametrize(("bend", "passes"), [(0.2, True), (0.4, False)])
def test_a_model_passes_for_lognormal_if_a_line_explains_most_of_it(bend, passes):
    problem = replace(put(n_dates=2), model=Bent(bend=bend))
    assert (laws.fitted_lognormal(problem) is not None) is passes
    assert laws.response(problem)[1] == pytest.approx(1 / (1 + 2 * bend**2), abs=0.1)


def test_the_share_that_a_shock_explains_is_its_squared_correlation_with_the_price():
    problem = replace(put(n_dates=1), model=Bent(bend=0.4))
    source = shocks.shock_source(problem)
    (step,) = source.steps
    z = source.trial_normals[:, 0]
    # The line has no intercept, which moves the share by about the square of the shocks' mean.
    share = np.corrcoef(z, step.after[:, 0])[0, 1] ** 2
    assert laws.response(problem)[1] == pytest.approx(share, abs=z.mean() ** 2 + 1e-6)


@pytest.mark.parametrize("spot", [1e-8, 1e8])
def test_surprises_have_variance_one_in_any_units_or_else_are_zero(spot):
    problem = rmc.Problem(rmc.GBM([spot] * 2, 0.05, [0.2, 0]), rmc.Put(spot), 1, 2)
    np.testing.assert_allclose(laws.surprises(problem).std(axis=0), [1, 0])


def test_jumps_count_among_what_explains_a_move():
    model = rmc.Merton(40, 0, 0.001, 5, -0.01, 0)
    problem = rmc.Problem(model, rmc.Put(40), dates=[0.2, 1])
    assert laws.response(problem)[1] == pytest.approx(1, abs=0.01)


def test_paths_that_end_within_a_step_still_have_standard_shocks():
    barrier = rmc.KnockOut(rmc.Put(40), above=1, fixings=[0.25, 0.5, 1], hit=False)
    problem = rmc.Problem(put().model, barrier, 1, 1)
    drawn = shocks.move_with_shocks(problem, 0, np.tile(problem.start, (8000, 1)), RNG(0))[1]
    assert drawn.normals.std() == pytest.approx(1, abs=4 / 16_000**0.5)


def test_one_extra_jump_is_added_however_many_fixings_a_step_has():
    asian = rmc.Asian(rmc.Put(40), fixings=[0.25, 0.5, 1])
    problem = rmc.Problem(rmc.Merton(40, 0, 0, 1e-9, -1, 0), asian, 1, 1)
    moved = shocks.move_with_shocks(problem, 0, problem.start[None], RNG(0), extra_jumps=1)[0]
    assert moved[0, 0] == pytest.approx(40 / np.e)
