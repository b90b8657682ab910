"""Feature maps, and sites that are spread out in them."""

from dataclasses import dataclass

import numpy as np
from helpers import black_scholes_put, put
from hypothesis import given
from hypothesis import strategies as st

import rmc_lib as rmc
from benchmarks.contracts import max_call
from rmc_lib.tools.contracts.cases import case

BASKET = case("basket_put_2d").problem


def sites(design, n, problem=BASKET, seed=0):
    return design.sites(problem, 0.6, n, np.random.default_rng(seed))


def test_spread_leaves_smaller_holes_than_plain_draws():
    visited = sites(rmc.Probabilistic(widen=0.5), 2000, seed=9)

    def hole(design):
        gaps = np.linalg.norm(visited[:, None] - sites(design, 60), axis=2)
        return np.mean(gaps.min(axis=1) ** 2)

    assert hole(rmc.Spread()) < 0.8 * hole(rmc.Probabilistic(widen=0.5))


@given(st.integers(1, 12), st.integers(1, 8), st.integers(1, 150), st.booleans())
def test_ordered_matches_a_sort(dim, count, n, lowest):
    prices = np.random.default_rng(n).uniform(50, 150, (n, dim))
    logs = np.log(np.sort(prices, axis=1)[:, :: 1 if lowest else -1][:, :count])
    logs[:, 1:] -= logs[:, :1]
    np.testing.assert_allclose(rmc.Ordered(count, lowest)(max_call(dim, 90), 1.0, prices), logs)


def test_outlook_is_a_european_value_less_the_payoff():
    x = np.linspace(30, 45, 7)[:, None]
    expected = black_scholes_put(x, 40, 0.06, 0.2, np.array([0.04, 0.4])) - np.maximum(40 - x, 0)
    np.testing.assert_allclose(rmc.Outlook(512)(put(), 0.6, x), expected, atol=0.005)


def test_a_payoffs_own_features_are_used():
    @dataclass(frozen=True)
    class Mine(rmc.Put):
        features = rmc.Reward()

    problem = rmc.Problem(put().model, Mine(40), 1, 3)
    assert rmc.solve(problem, effort=0.05).rule(1 / 3).features == rmc.Reward()
