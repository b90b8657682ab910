"""Prices out of sample, and their standard errors."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, Flat, OwnGBM, assert_earns, black_scholes_put, put
from scipy.stats import chi2, norm

import rmc_lib as rmc

BOX = rmc.LHS(rmc.Box(25, 40))


@pytest.mark.parametrize(
    "method",
    [rmc.LongstaffSchwartz(n_paths=500), rmc.Batched(BOX, n_sites=10, batch_size=50), QUICK],
)
def test_no_price_uses_the_random_numbers_of_a_fit(method):
    drawn = []

    class Recording(OwnGBM):
        def advance(self, states, dt, rng):
            drawn.append(z := rng.standard_normal(states.shape))
            return states * np.exp(0.04 * dt + 0.2 * dt**0.5 * z)

    policy = rmc.solve(problem := replace(put(n_dates=3), model=Recording()), method, seed=1)
    for use in (
        lambda: policy.price(500, seed=1, control=False),
        lambda: rmc.simulate(problem, 500, seed=1),
    ):
        before = np.concatenate(drawn, axis=None)
        drawn.clear()
        use()
        assert not np.isin(np.concatenate(drawn, axis=None), before).any()
        drawn.append(before)


SHORT = put(spot=38, n_dates=5)
EAGER = rmc.Batched(rmc.GivenSites([35]), Flat(-1.0), 1, 2)


@pytest.mark.parametrize("control", [False, True])
def test_standard_errors_are_honest(control):
    policy = rmc.solve(put(n_dates=1))
    truth = black_scholes_put(40, 40, 0.06, 0.2, 1)
    prices = [policy.price(20_000, seed=seed, control=control) for seed in range(100)]
    misfit = sum(((price.value - truth) / price.stderr) ** 2 for price in prices)
    assert chi2.ppf(1e-4, 100) < misfit < chi2.isf(1e-4, 100)


class TwoDraws:
    """Two uniform prices, both drawn on the first step, so that one seed gives one whole path."""

    rate, n_assets, start = 0.0, 1, np.array([0.5, 0.5])

    def advance(self, states, dt, rng, t):
        return states[:, ::-1] if t else rng.random(states.shape)


def test_pricing_is_out_of_sample_even_with_the_fitting_seed():
    """A spline through every path foresees its second price, and earns E max = 2/3 on them.

    On any other paths, no rule that sees only the first price earns more than 5/8.
    """
    problem = rmc.Problem(TwoDraws(), lambda prices: prices[:, 0], 1, 2)
    method = rmc.LongstaffSchwartz(rmc.NaturalSpline(), 10_000, lambda _, t, states: states[:, 0])
    assert_earns(rmc.in_sample(problem, method, seed=1), 2 / 3)
    policy, test_set = rmc.solve(problem, method, seed=1), rmc.simulate(problem, 10_000, seed=1)
    for price in (policy.price(10_000, seed=1, control=False), policy.price(paths=test_set)):
        assert price.value < 5 / 8 + 4 * price.stderr


def test_a_test_set_and_another_spot(put_policy):
    paths = rmc.simulate(put(), 100_000, seed=5, spot=44)
    assert_earns(put_policy.price(paths=paths), 1.1069, 0.001)
    assert_earns(put_policy.price(spot=44), 1.1069, 0.001)
    with pytest.raises(ValueError, match="other dates"):
        put_policy.price(paths=rmc.simulate(SHORT, 10))


def test_pricing_stores_no_paths():
    policy = rmc.solve(SHORT, EAGER)
    with rmc.threads(2):
        tracemalloc.start()
        policy.price(5_000_000, control=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 20e6


def test_exercise_probabilities():
    odds = rmc.solve(SHORT, EAGER).exercise_probabilities()
    first = norm.cdf((np.log(40 / 38) - 0.04 * 0.2) / (0.2 * 0.2**0.5))
    assert abs(odds.value[0] - first) < 4 * odds.stderr[0]
    assert odds.value.sum() < 1


def assert_near(estimate, truth, share=0.002):
    """Within four standard errors, and the `share` by which a fitted policy is not the best."""
    np.testing.assert_array_less(
        np.abs(estimate.value - truth), 4 * estimate.stderr + share * np.abs(truth) + 1e-9
    )


def test_the_premium_is_paired(put_policy):
    assert_earns(
        put_policy.premium(50_000), 2.3087 - black_scholes_put(40, 40, 0.06, 0.2, 1), 0.005
    )
    never = rmc.solve(replace(put(), payoff=rmc.Call(40)), QUICK).premium(50_000)
    assert (never.value, never.stderr) == (0, 0)


def test_exercise_probabilities_have_binomial_errors():
    odds = rmc.solve(put(n_dates=1)).exercise_probabilities(10_000)
    truth = norm.cdf(-0.2)
    assert_near(odds, truth, 0)
    assert odds.stderr == pytest.approx((truth * (1 - truth) / 10_000) ** 0.5, rel=0.02)


FAR = put(spot=200, n_dates=3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem",
    [
        put(vol=0, n_dates=3),
        rmc.Problem(FAR.model, rmc.KnockOut(rmc.Put(400), 9, hit=True), 1, 3),
    ],
)
def test_a_price_that_is_surely_zero_draws_no_warning(problem):
    assert rmc.solve(problem, effort=0.01).price(1000).value == 0
