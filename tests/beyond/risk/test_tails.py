"""Error bars cover value that lies on paths too rare for the sample to see."""

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, put
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.designs.rules import Rule

pytestmark = pytest.mark.filterwarnings("ignore:the error of .* is wide", "ignore:the 95% interval")
STOCK = rmc.GBM(100, 0.03, 0.2)


def digital(level, spot=100.0, vol=0.2, t=1.0):
    """The price of 1, paid if the stock ends below the level."""
    return np.exp(-0.03 * t) * norm.cdf(
        (np.log(level / spot) - (0.03 - vol**2 / 2) * t) / vol / t**0.5
    )


def assert_covers(found, truth):
    """Within three errors, which are not needlessly wide either."""
    assert abs(np.sum(found.value) - truth) < 3 * np.sum(found.stderr) < 30 * abs(truth), (
        found,
        truth,
    )


class Uniform(OwnGBM):
    def advance(self, states, dt, rng):
        z = norm.ppf(rng.uniform(size=states.shape))
        return states * np.exp(0.01 * dt + 0.2 * np.sqrt(dt) * z)


@pytest.mark.parametrize("n_dates", [1, 6])
@pytest.mark.parametrize(
    "model",
    [
        STOCK,
        OwnGBM(100, 0.03),
        Uniform(100, 0.03),
        rmc.Heston(100, 0.04, 0.03, 1, 0.04, 0, 0),
        rmc.GBM([100, 50], 0.03, 0.2, corr=0.5),
    ],
)
@pytest.mark.quick_cases(7)
def test_a_rare_large_payment(model, n_dates):
    problem = rmc.Problem(model, rmc.Formula("1 + 1e6 * (S1 < 38)"), 1, n_dates)
    assert_covers(rmc.european(problem, 50_000), np.exp(-0.03) + 1e6 * digital(38))


RARE = rmc.Problem(STOCK, rmc.Formula("1e9 * (S < 35)"), 1, 1)


@pytest.mark.parametrize(
    ("ask", "truth"),
    [
        (lambda policy: policy.price(20_000), lambda: digital(35)),
        (lambda policy: policy.price(paths=rmc.simulate(RARE, 1000)), lambda: digital(35)),
        (lambda policy: policy.upper_bound(n_paths=20_000), lambda: digital(35)),
        (lambda policy: policy.upper_bound(n_outer=10, n_paths=20_000), lambda: digital(35)),
        (
            lambda policy: policy.delta(20_000),
            lambda: 50 * (digital(35, 100.01) - digital(35, 99.99)),
        ),
        (
            lambda policy: policy.gamma(20_000),
            lambda: digital(35, 101) - 2 * digital(35) + digital(35, 99),
        ),
        (
            lambda policy: policy.theta(20_000),
            lambda: 500 * (digital(35, t=0.999) - digital(35, t=1.001)),
        ),
        (
            lambda policy: policy.sensitivity("vol", 20_000),
            lambda: 5e3 * (digital(35, vol=0.2001) - digital(35, vol=0.1999)),
        ),
    ],
)
def test_every_estimate_covers_what_no_path_was_paid(ask, truth):
    with pytest.warns(UserWarning, match="too rare"):
        found = ask(rmc.solve(RARE))
    assert_covers(found, 1e9 * truth())


def test_a_value_or_an_exposure_that_sampling_cannot_see_is_refused():
    policy = rmc.solve(RARE)
    with pytest.raises(ValueError, match="too rare"):
        policy.value(0.5, [[100.0]])
    with pytest.raises(ValueError, match="too rare"):
        policy.exposure()


def test_a_call_whose_value_lies_six_standard_deviations_out():
    policy = rmc.solve(rmc.Problem(rmc.GBM(100, 0.04, 2), rmc.Call(100), 10, 5), QUICK)
    assert_covers(policy.price(), 99.87)


def test_an_interval_covers_a_rare_exercise_that_the_policy_never_learnt():
    problem = rmc.Problem(STOCK, rmc.Formula("1 + 1e6 * (S < 50) * (t < 0.6)"), 1, 2)
    waiting = rmc.Policy(problem, (Rule(),))
    low, high = waiting.upper_bound(n_outer=200, n_paths=20_000).interval()
    assert low < np.exp(-0.03) + 1e6 * digital(50, t=0.5) < high


@pytest.mark.parametrize("spot", [200, 4000])
def test_a_worthless_option_is_priced_as_nearly_zero(spot):
    policy = rmc.solve(put(spot=spot, n_dates=3), effort=0.01)
    for found in (policy.price(1000), policy.delta(1000), policy.upper_bound(n_paths=1000)):
        assert np.abs(found.value) + found.stderr < 1e-6


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_an_ordinary_error_is_that_of_its_sample(put_policy):
    prices = [put_policy.price(2000, seed=seed) for seed in range(40)]
    errors = np.mean([price.stderr for price in prices])
    assert errors == pytest.approx(np.std([price.value for price in prices]), rel=4 / np.sqrt(80))


def test_given_paths_say_when_none_was_paid():
    paths = 100 + np.random.default_rng(0).normal(size=(1000, 2))
    problem = rmc.Problem(rmc.Scenarios(paths, 0), rmc.Put(40), 1, 2)
    with pytest.warns(UserWarning, match="few or none"):
        assert rmc.solve(problem).price().value == 0
