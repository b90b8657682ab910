"""Several rights on values that grow with the price, or that jump."""

import numpy as np
from grid import grid_value
from helpers import assert_earns

import rmc_lib as rmc


def paths_saved(policy):
    plain, controlled = (policy.price(20_000, control=on).stderr for on in (False, True))
    return (plain / controlled) ** 2


def test_rights_on_a_long_and_volatile_call():
    """Its far paths must not draw the bumps away from the rest."""
    call = rmc.Problem(rmc.GBM(100, 0.05, 0.55, 0.04), rmc.Call(100), 6, 10, rights=3)
    truth = grid_value(
        100, call.dates, 0.05, 0.55, lambda s, t: np.maximum(s - 100, 0), rights=3, dividend=0.04
    )
    policy = rmc.solve(call, effort=0.36)
    assert_earns(policy.price(20_000), truth, 0.001)
    assert paths_saved(policy) > 1000


def test_a_network_follows_a_value_that_grows_with_the_payoff():
    model = rmc.GBM([90, 100, 110, 95], 0.04, [0.2, 0.6, 0.45, 0.55], 0.05, 0.3)
    policy = rmc.solve(rmc.Problem(model, rmc.MaxCall(100), 6, 3, rights=2), effort=0.2)
    assert paths_saved(policy) > 25


def test_rare_jumps_are_hedged_with_several_rights():
    model = rmc.Merton(100, 0.05, 0.15, 0.03, -0.5, 0.35)
    assert paths_saved(rmc.solve(rmc.Problem(model, rmc.Put(100), 1, 12, rights=2))) > 50


def test_an_average_is_hedged_in_its_own_units():
    call = rmc.Problem(rmc.GBM(86, 0.035, 0.6, 0.025), rmc.Asian(rmc.Call(100)), 1, 18)
    assert paths_saved(rmc.solve(call, effort=0.05)) > 85
