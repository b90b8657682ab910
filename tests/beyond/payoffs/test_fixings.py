"""What averages and barriers remember, in worked examples."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.payoffs.income import earnings

PAIR = rmc.GBM([40, 40], 0.05, 0.2)


def test_a_window_starts_from_the_latest_of_the_past():
    problem = replace(put(n_dates=4), payoff=rmc.Asian(rmc.Put(40), 3, past=[1, 2, 3, 5, 7]))
    assert problem.start.tolist() == [40, 5, 7, 5, 3]
    assert problem.apply_fixing(problem.start[None], 0.25)[0].tolist() == [40, 52 / 3, 40, 7, 5]


def test_an_average_counts_its_past_and_names_its_assets():
    asian = rmc.Asian(rmc.Put(40), past_average=20, past_count=3)
    problem = rmc.Problem(PAIR, asian, 1, 4)
    assert problem.coordinates[2:] == ("Average of asset 1", "Average of asset 2")
    assert problem.apply_fixing(problem.start[None], 0.25)[0, 2:].tolist() == [25, 25]


def test_each_asset_has_its_own_barriers():
    problem = rmc.Problem(PAIR, rmc.KnockOut(rmc.Put(40), [50, 70], [30, 10]), 1, 4)
    states = np.array([[45.0, 60, 0], [55, 40, 0], [40, 20, 0], [25, 40, 0]])
    assert problem.apply_fixing(states, 1)[:, 2].tolist() == [0, 1, 0, 1]


def test_a_rebate_around_an_average_keeps_its_own_time_of_the_hit():
    problem = replace(put(n_dates=4), payoff=rmc.KnockOut(rmc.Asian(rmc.Put(40)), 50, rebate=2))
    assert [block.first for block in problem.bound_payoff.blocks] == [1, 2]
    states = problem.apply_fixing(np.array([[60.0, 40, 0, -1], [40, 40, 0, -1]]), 0.5)
    assert states[:, 2:].tolist() == [[1, 0.5], [0, -1]]
    assert earnings(problem, 1, states).tolist() == [2, 0]


def test_a_geometric_mean_refuses_one_negative_price():
    with pytest.raises(ValueError, match="at least 0"):
        rmc.GeometricPut(40)(np.array([[40.0, -1]]))
