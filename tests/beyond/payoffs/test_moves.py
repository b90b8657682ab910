"""The levels and moves of rights and of switching contracts."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.payoffs.moves import contract_levels, next_allowed, rights_levels


def test_a_wait_ends_on_the_first_date_that_it_reaches():
    assert next_allowed(replace(put(n_dates=4), rights=2, wait=0.5)).tolist() == [2, 3, 4, 4]
    days = ["2027-01-31", "2027-02-28", "2027-03-28", "2027-04-27", "2027-04-28"]
    monthly = rmc.Problem(
        put().model, rmc.Put(40), dates=days, today="2027-01-03", rights=2, wait="1M"
    )
    assert next_allowed(monthly).tolist() == [1, 2, 4, 5, 5]


def test_a_locked_holder_counts_down_and_the_last_chance_must_be_taken():
    levels = rights_levels(replace(put(n_dates=4), rights=2, wait=0.75, must_stop=True))
    exercise, wait = levels.moves(0).reached.T
    assert (exercise[2], wait[2]) == (1 + 3 * 2, -1)
    assert wait[[7, 4, 1]].tolist() == [4, 1, 1]
    assert levels.moves(3).reached[1].tolist() == [0, -1]


class Squares:
    """A contract whose reward depends on both ends of a move."""

    def __init__(self, values):
        self.values = values

    def levels(self, dates):
        return self.values, self.values[0]

    def moves(self, levels, t):
        return self.values

    def reward(self, prices, t, level, new_level):
        return new_level**2 - level


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_each_move_has_a_kind_and_each_level_a_tolerance(unit):
    levels = contract_levels(replace(put(n_dates=2), payoff=Squares(unit * np.array([0, 1, 1e5]))))
    assert len(levels.examples) == 9
    assert levels.numbers("level", unit * (1 + 1e-7)) == 1
    with pytest.raises(ValueError, match="among the contract's levels"):
        levels.numbers("level", unit * (1 + 1e-5))
