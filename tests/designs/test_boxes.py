"""Boxes on a state that has more than prices in it."""

import numpy as np
import pytest
from helpers import Lookback, assert_earns, put

import rmc_lib as rmc

BOX = rmc.Box(25, 40)
KNOCK_OUT = rmc.Problem(put().model, rmc.KnockOut(rmc.Put(40), below=33), 1, 6)


@pytest.mark.parametrize("box", [BOX, rmc.Box([25], [40]), rmc.Box([33, 0], [40, 1])])
def test_a_box_on_a_barrier_option(box):
    method = rmc.Batched(rmc.LHS(box), rmc.Kriging(rmc.Matern52()), 30, 100)
    assert_earns(rmc.solve(KNOCK_OUT, method).price(50_000), 1.9691, 0.03)


def sites_of(payoff, box=BOX):
    problem = rmc.Problem(put().model, payoff, 1, 6)
    return rmc.Sobol(box).sites(problem, 0.5, 200, np.random.default_rng(0))


def test_a_box_of_prices_gets_memory_that_paths_can_have():
    price, hit = sites_of(rmc.KnockIn(rmc.Put(40), below=33)).T
    assert hit[price <= 33].all() and set(hit[price > 33]) == {0, 1}
    price, lowest = sites_of(Lookback()).T
    assert (lowest <= price).all() and (lowest < price).any()


def test_a_range_that_no_flag_can_take_is_refused():
    with pytest.raises(ValueError, match="it is 0 or 1"):
        sites_of(KNOCK_OUT.payoff, rmc.Box([25, 25], [40, 40]))


def test_one_range_for_unlike_coordinates_is_refused():
    heston = rmc.Problem(rmc.Heston(40, 0.04, 0.06, 2, 0.04, 0.3, 0), rmc.Put(40), 1, 4)
    with pytest.raises(ValueError, match=r"Asset price, Variance.*lists"):
        rmc.solve(heston, rmc.Batched(rmc.LHS(BOX)))
