"""What the solver concludes about a problem's parts."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, assert_earns, put

import rmc_lib as rmc
from benchmarks.contracts import max_call
from rmc_lib.beyond.features.proxy import probed_proxy
from rmc_lib.beyond.features.suggest import suggest
from rmc_lib.beyond.models.trials import stays_positive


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
def test_a_function_gets_the_features_of_its_built_in_proxy(built_in, function):
    model, states = max_call(8, 100).model, np.random.default_rng(0).uniform(70, 140, (50, 8))
    own, proxy = (features(rmc.Problem(model, p, 1, 4), states) for p in (function, built_in))
    np.testing.assert_allclose(own, proxy, atol=0.3)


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
    assert not stays_positive(problem.dynamics)
    assert_earns(rmc.solve(problem).price(), 0.0)  # No rule gains on a martingale.
    with pytest.raises(ValueError, match="counts the rows"):
        rmc.Problem(rmc.Scenarios(np.c_[np.arange(4000), walks[..., 0]], 0.0), rmc.Put(1), 4, 4)


def test_a_fixed_income_keeps_the_known_features_and_one_on_the_prices_does_not():
    problem = max_call(6, 100, [0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    assert suggest(replace(problem, income=-1)).proxy == problem.payoff
    assert suggest(replace(problem, income=rmc.Formula("S3"))) is None


@pytest.mark.parametrize(
    ("n", "vol", "memory", "for_rules", "for_control"),
    [
        (5, 0.2, False, 5, 3),
        (6, 0.2, False, 4, 3),
        (6, 0.2, True, 5, 3),
        (5, [0.2] * 4 + [0.3], False, 4, 6),
        (6, [0.2] * 5 + [0.3], False, 4, 5),
    ],
)
def test_how_many_features_a_max_call_gets(n, vol, memory, for_rules, for_control):
    problem = max_call(n, 100, vol)
    if memory:
        problem = replace(problem, payoff=rmc.KnockOut(problem.payoff, above=170))
    known, states = suggest(problem), problem.start[None]
    assert known.features(problem, 1.0, states).shape == (1, for_rules)
    assert known.control_features(problem, 1.0, states).shape == (1, for_control)


def test_a_barrier_adds_the_extreme_that_it_watches_unless_that_leads():
    model, state = max_call(3, 100).model, np.array([[90.0, 120, 80, 0]])
    below, above = (
        features(rmc.Problem(model, rmc.KnockOut(rmc.MaxCall(100), **side), 1, 4), state)
        for side in ({"below": 70}, {"above": 170})
    )
    np.testing.assert_allclose(below, np.c_[above, np.log(80)])


@pytest.mark.parametrize(
    ("function", "kind", "same_shape"),
    [
        (lambda s: 3 * (s.max(axis=1) - 110), rmc.MaxCall, True),
        (lambda s: 110 - np.exp(np.log(s).mean(axis=1)), rmc.GeometricPut, True),
        (lambda s: np.maximum(110 - s.mean(axis=1), 0) ** 2, rmc.Put, False),
    ],
)
def test_a_function_is_probed_for_its_level_its_strike_and_its_shape(function, kind, same_shape):
    problem = replace(max_call(3, 100), payoff=function)
    proxy, same = probed_proxy(problem, problem.model.lognormal(0, 3))
    assert (type(proxy), same) == (kind, same_shape)
    assert proxy.strike == pytest.approx(110, abs=1)


@pytest.mark.parametrize("function", [lambda s: s[:, 0] - s[:, 1], lambda s: s.max(axis=1) - 1e4])
def test_a_spread_or_a_payoff_out_of_reach_has_no_proxy(function):
    problem = replace(max_call(3, 100), payoff=function)
    assert probed_proxy(problem, problem.model.lognormal(0, 3)) is None


def test_an_average_takes_the_prices_place_and_keeps_its_lead():
    problem = rmc.Problem(rmc.GBM(100, 0.05, 0.2), rmc.Asian(rmc.Call(100)), 1, 4)
    found = features(problem, np.array([[120.0, 90.0]]))
    np.testing.assert_allclose(found, np.log([[90 + 10, 120 / 90]]))


class TwoDraws(OwnGBM):
    def advance(self, states, dt, rng):
        return super().advance(super().advance(states, dt / 2, rng), dt / 2, rng)


def test_features_are_learnt_if_a_small_state_takes_more_shocks_than_it_has_coordinates():
    assert suggest(rmc.Problem(OwnGBM(), rmc.Put(40), 1, 4))
    assert suggest(rmc.Problem(TwoDraws(), rmc.Put(40), 1, 4)) is None


@pytest.mark.parametrize(
    ("vols", "payoff", "known"),
    [
        ([0.2, 0.3, 0.4, 0.5], rmc.MinPut(100), False),
        ([0.2, 0.3, 0.4], rmc.MinPut(100), True),
        ([0.3] * 4, rmc.MinPut(100), True),
        ([0.2, 0.3, 0.4, 0.5], rmc.Put(100), True),
    ],
)
def test_features_are_learnt_if_they_would_hide_which_asset_nears_a_barrier(vols, payoff, known):
    """The leading prices alone lost 0.1% of a min-put on four such assets, and 0.4% on five."""
    model = rmc.GBM([100] * len(vols), 0.05, vols)
    assert (suggest(rmc.Problem(model, rmc.KnockOut(payoff, 140), 1, 4)) is not None) == known
