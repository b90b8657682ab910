"""Whatever a user's model draws, the control variate must add no bias."""

import numpy as np
import pytest
from helpers import QUICK, assert_earns

import rmc_lib as rmc
from rmc_lib.beyond.extensions.follow import tried
from rmc_lib.support import streams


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
    monkeypatch.setitem(streams.QUANTILES, "random", lambda x, *_: x**2)
    with pytest.warns(UserWarning, match="do not follow their own law"):
        assert_earns(rmc.solve(problem_of(lambda rng, n: rng.random(n)), QUICK).price(20_000), 2)


def test_a_control_whose_mean_is_not_zero_is_dropped(put_policy):
    class Biased:
        def increment(self, *arguments):
            return put_policy.control_variate.increment(*arguments) + 0.1

    with pytest.warns(UserWarning, match="mean is not zero"):
        assert tried(put_policy._rules, put_policy.problem.start, Biased(), 0) is None
