"""The features of a payoff's memory, and those of the control variate."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Lookback, OwnGBM, put

import rmc_lib as rmc
from rmc_lib.beyond.features import maps
from rmc_lib.beyond.features.suggest import suggest


def seen(features, problem, state):
    return features(problem, problem.maturity, np.array([state], float))[0]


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
