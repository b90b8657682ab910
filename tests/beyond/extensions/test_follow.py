"""Following a rule with income, a control variate or a horizon."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import STOP, WAIT, put, still

import rmc_lib as rmc
from rmc_lib.beyond.extensions.follow import Ending, follow, tried, walk
from rmc_lib.designs.rules import Rules

RNG = np.random.default_rng
STILL = still(rmc.Put(40), dates=[1, 2, 3, 4])
YEAR = np.exp(-0.1)


class Steady:
    """A made-up control that moves by 1 in each date's money."""

    def increment(self, index, states, shocks, levels=None):
        return np.ones(len(states) if levels is None else levels.shape)


def test_income_and_the_control_are_counted_in_the_money_of_the_start():
    rules = Rules(replace(STILL, income=2), [WAIT, WAIT, STOP])
    outcome = follow(rules, 0, STILL.start[None], RNG(0), Steady())
    assert outcome.rollout.payoffs == pytest.approx(2 * YEAR + 12 * YEAR**2)
    assert outcome.martingale == pytest.approx(YEAR + YEAR**2)
    assert [cash[0] for *_, cash in walk(rules, RNG(0), 1)] == pytest.approx([0, 2, 2, 12, 0])


def test_a_holders_income_ends_with_the_last_right():
    rules = Rules(replace(STILL, income=2, rights=2), [STOP] * 3)
    outcome = follow(rules, -1, STILL.start[None], RNG(0), levels=[2, 1])
    assert outcome.advantage == pytest.approx(12 * YEAR**2)


def test_paths_end_on_the_given_value():
    ending = Ending(1, lambda states: states[:, 0])
    outcome = follow(Rules(STILL, [WAIT] * 3), -1, STILL.start[None], RNG(0), ending=ending)
    assert outcome.controlled == pytest.approx(30 * YEAR**2)


def test_a_control_with_a_mean_is_dropped_however_small_its_units():
    def increment(index, states, shocks, levels):
        return 1e-9 * (1 + shocks.normals[:, 0])

    rules = Rules(put(n_dates=1), [])
    with pytest.warns(UserWarning, match="mean is not zero"):
        assert tried(rules, rules.problem.start, SimpleNamespace(increment=increment), 0) is None
