"""Whatever a user's model draws, the control variate must add no bias."""

import numpy as np
import pytest
from helpers import QUICK, assert_earns

import rmc_lib as rmc
from rmc_lib.beyond.extensions.follow import tried
from rmc_lib.beyond.models.recording import RecordingGenerator


class Adding:
    rate, n_assets, start = 0.0, 1, np.ones(1)

    def __init__(self, draw):
        self.draw = draw

    def advance(self, states, dt, rng):
        return states + self.draw(rng, states.shape)


def problem_of(draw):
    return rmc.Problem(Adding(draw), rmc.Formula("S"), 1, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng, n: rng.beta(0.1, 0.1, n), 0.5),
        (lambda rng, n: rng.beta(0.005, 0.02, n), 0.2),
        (lambda rng, n: rng.standard_gamma(0.008, n, dtype=np.float32), 0.008),
        (lambda rng, n: rng.noncentral_chisquare(0.004, 0.01, n), 0.014),
        (lambda rng, n: rng.poisson(np.ones(n, bool)), 1),
        (lambda rng, n: rng.poisson(np.full(n, 2, np.uint8)), 2),
        (lambda rng, n: rng.spawn(1)[0].random(n), 0.5),
    ],
)
def test_the_mean_is_the_laws_own(draw, mean):
    assert_earns(rmc.european(problem_of(draw), 100_000), 1 + 2 * mean)


def test_draws_whose_scores_are_not_normal_give_no_control(monkeypatch):
    keep = RecordingGenerator._keep_quantiles
    monkeypatch.setattr(RecordingGenerator, "_keep_quantiles", lambda rng, u: keep(rng, u**2))
    with pytest.warns(UserWarning, match="do not follow the distributions"):
        assert_earns(rmc.solve(problem_of(lambda rng, n: rng.random(n)), QUICK).price(20_000), 2)


def test_a_control_whose_mean_is_not_zero_is_dropped(put_policy):
    class Biased:
        def increment(self, *arguments):
            return put_policy.control_variate.increment(*arguments) + 0.1

    with pytest.warns(UserWarning, match="mean is not zero"):
        assert tried(put_policy._fit.rules, put_policy.problem.start, Biased(), 0) is None


RETURNS = np.random.default_rng(0).normal(0.5, 0.1, (200, 3))


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng, n: rng.choice(RETURNS, n[0]).sum(axis=1, keepdims=True), 3 * RETURNS.mean()),
        (lambda rng, n: rng.poisson(50, n), 50),
        (lambda rng, n: rng.binomial(10.0, 0.5, n), 5),
    ],
)
def test_further_draws_enter_the_control_variate(draw, mean):
    policy = rmc.solve(problem_of(draw), effort=0.05)
    assert_earns(price := policy.price(20_000), 1 + 2 * mean)
    assert price.stderr < 0.4 * policy.price(20_000, control=False).stderr


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(np.zeros((3, 1)), 1, 3),
        lambda rng: rng.normal(0, np.ones((2, 3)), 3),
        lambda rng: rng.lognormal(np.zeros(3), 1, (3, 1)),
        lambda rng: rng.normal([1, 2, 3], [1, 1, 2]),
        lambda rng: rng.binomial(10.0, 0.5, 3),
        lambda rng: rng.choice(RETURNS, 3),
        lambda rng: rng.choice(RETURNS, (3, 2), axis=1),
        lambda rng: rng.poisson(50, 3),
    ],
)
def test_a_recorded_draw_is_what_numpy_gives_or_refuses(draw):
    recording = RecordingGenerator(np.random.default_rng(0), rows=3)
    try:
        expected = draw(np.random.default_rng(0))
    except ValueError:
        with pytest.raises(ValueError):
            draw(recording)
    else:
        np.testing.assert_allclose(draw(recording), expected)
