"""The reach and the size of the quadrature's grid."""

import pytest
from helpers import black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.support import checks


def test_the_grid_reaches_far_enough_for_the_wildest_asset():
    problem = rmc.Problem(rmc.GBM([40, 40], 0, [0.1, 2.5]), lambda s: s[:, 1], 4, 1)
    assert rmc.quadrature(problem, 101).price == pytest.approx(40, rel=1e-7)


def test_the_grids_axes_are_staggered_so_that_few_nodes_meet_a_kink():
    problem = rmc.Problem(rmc.GBM([40, 40], 0, 0.2), lambda s: s[:, 0] - s[:, 1], 4, 1)
    exchange = black_scholes_put(40, 40, 0, 0.2 * 2**0.5, 4)
    assert rmc.quadrature(problem, 61).price == pytest.approx(exchange, rel=1e-4)


def test_a_grid_must_be_fine_for_its_dates_and_fit_in_memory(monkeypatch):
    close = rmc.Problem(put().model, rmc.Put(40), dates=[0.99, 1])
    assert rmc.quadrature(close, 131).price > 2
    with pytest.raises(ValueError, match="too coarse"):
        rmc.quadrature(close, 111)
    monkeypatch.setattr(checks, "MAX_STORED_NUMBERS", 5000)
    pair = rmc.Problem(rmc.GBM([40, 40], 0, 0.2), rmc.Put(40), 1, 4)
    for problem, n in ((put(n_dates=1), 71), (pair, 36)):
        with pytest.raises(ValueError, match="the grid's size"):
            rmc.quadrature(problem, n)
