"""The pieces behind the features, each against a worked example."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Lookback, OwnGBM, put

import rmc_lib as rmc
from rmc_lib.beyond.features import maps, outlook
from rmc_lib.beyond.features.radial import place_bumps
from rmc_lib.beyond.features.spread import spread_out
from rmc_lib.beyond.features.suggest import probed_twin, suggest

RNG = np.random.default_rng


def seen(features, problem, state):
    return features(problem, problem.maturity, np.array([state], float))[0]


def test_sites_and_bumps_spread_alike_in_any_units():
    points = RNG(0).normal(size=(200, 2))
    stretched = points * [1e3, 1e-3]
    np.testing.assert_array_equal(*(spread_out(points, x, 9, RNG(0)) for x in (points, stretched)))
    centres = [place_bumps(x, 9, 2, RNG(0))[1] for x in (points, stretched)]
    np.testing.assert_allclose(centres[0] * [1e3, 1e-3], centres[1])


def test_the_first_primes():
    assert outlook._primes(11).tolist() == [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31]


def test_logs_level_off_far_below_the_smallest_spot():
    problem = rmc.Problem(rmc.GBM([20, 5000], 0, 0.2), rmc.Put(40), 1, 1)
    assert maps._least_price(problem) == pytest.approx(0.002)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_put_that_pays_only_far_out_is_found_in_any_units(unit):
    model = rmc.GBM([unit] * 2, 0, 0.2)

    def twin(payoff):
        return probed_twin(rmc.Problem(model, payoff, 16, 1), model.lognormal(0, 16))[0]

    assert isinstance(twin(lambda s: np.maximum(0.2 * unit - s.mean(axis=1), 0)), rmc.Put)
    assert twin(lambda s: np.maximum(unit - s @ [0.51, 0.49], 0)) is None


class Relative(Lookback):
    def features(self, problem, date, states):
        return states[:, -1:] / states[:, :1]


def test_a_payoffs_own_features_cover_its_memory_but_not_that_of_a_wrapper():
    for payoff, state in ((Relative(), [40, 30]), (rmc.KnockIn(Relative(), 50), [40, 30, 7])):
        problem = rmc.Problem(OwnGBM(), payoff, 1, 2)
        assert seen(suggest(problem).features, problem, state).tolist() == [0.75, *state[2:]]


def test_the_control_leads_with_the_price_that_the_payoff_follows():
    def first(payoff):
        problem = rmc.Problem(rmc.GBM([40, 40], 0, [0.2, 0.3]), payoff, 1, 2)
        return np.exp(seen(suggest(problem).control_features, problem, [30, 50])[0])

    leaders = first(rmc.MinPut(40)), first(rmc.MaxCall(40)), first(lambda s: s[:, 0] - s[:, 1])
    assert leaders == pytest.approx((30, 50, 50), rel=1e-3)


def test_on_the_eve_of_a_fixing_the_rules_see_who_is_about_to_be_knocked_out():
    barrier = rmc.KnockOut(rmc.Call(40), 50, fixings=[0.25, 0.5, 1])
    problem = replace(put(), payoff=barrier, dates=[0.5 - 1e-8, 1], n_dates=None)
    features, states = suggest(problem).features, np.array([[45.0, 0], [55, 0]])
    assert features(problem, problem.dates[0], states)[:, -1].tolist() == [0, 1]
    assert not maps.AboutToEnd()(problem, 0.4, states).any()
