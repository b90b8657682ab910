"""What the solver concludes about a problem's parts."""

import numpy as np
import pytest
from helpers import QUICK, assert_earns, put

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import max_call


def features(problem, states):
    return rmc.suggest_features(problem)(problem, problem.dates[0], states)


@pytest.mark.parametrize(
    ("built_in", "function"),
    [
        (rmc.MaxCall(100), lambda s: s.max(axis=1) - 100),
        (rmc.MinPut(100), lambda s: 100 - s.min(axis=1)),
        (rmc.Put(100), lambda s: 100 - s.mean(axis=1)),
    ],
)
def test_a_function_gets_the_features_of_its_built_in_twin(built_in, function):
    model, states = max_call(8, 100).model, np.random.default_rng(0).uniform(70, 140, (50, 8))
    own, twin = (features(rmc.Problem(model, p, 1, 4), states) for p in (function, built_in))
    np.testing.assert_allclose(own, twin, atol=0.3)


@pytest.mark.parametrize(("payoff", "leader"), [(rmc.MaxCall(100), 120), (rmc.MinPut(100), 80)])
def test_the_first_feature_is_the_price_that_pays(payoff, leader):
    found = features(
        rmc.Problem(max_call(3, 100).model, payoff, 1, 4), np.array([[100.0, 80, 120]])
    )
    assert found[0, 0] == pytest.approx(np.log(leader))


def test_one_asset_without_vol():
    problem = rmc.Problem(rmc.GBM([40, 0.001], 0.06, [0.2, 0]), lambda s: 40 - s[:, 0], 1, 3)
    basket = rmc.Problem(problem.model, rmc.Put(20), 1, 3)
    assert_earns(
        rmc.solve(basket, QUICK).price(20_000),
        rmc.quadrature(put(40, 39.999, n_dates=3)).price / 2,
        0.002,
        2e-4,
    )
    assert abs(rmc.solve(basket, QUICK).delta(5000).value[0] + 0.2) < 0.02


def test_a_false_claim_of_convexity_is_refused():
    class Capped:
        convex = True

        def __call__(self, prices, t):
            return np.clip(40 - prices[:, 0], 0, 5 if t == 1 else None)

    with pytest.raises(ValueError, match="says that it is convex"):
        rmc.solve(rmc.Problem(put().model, Capped(), 1, 3), QUICK)


def test_given_paths_may_be_negative_but_not_indexed():
    walks = np.random.default_rng(0).normal(size=(4000, 3, 4)).cumsum(axis=1)
    problem = rmc.Problem(rmc.Scenarios(walks, 0.0), lambda x: x[:, 0], 3, 3, must_stop=True)
    assert not problem.dynamics.positive_paths
    assert_earns(rmc.solve(problem).price(), 0.0)  # No rule gains on a martingale.
    with pytest.raises(ValueError, match="counts the rows"):
        rmc.Problem(rmc.Scenarios(np.c_[np.arange(4000), walks[..., 0]], 0.0), rmc.Put(1), 4, 4)
