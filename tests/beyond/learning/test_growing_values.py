"""Several rights on values that grow with the price, or that jump."""

import numpy as np
import pytest
from grid import grid_value
from helpers import assert_earns

import rmc_lib as rmc


def paths_saved(policy, n_paths=20_000):
    plain, controlled = (policy.price(n_paths, control=on).stderr for on in (False, True))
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


@pytest.mark.slow
def test_two_jumps_in_one_step_are_hedged():
    """Hardly a path pays without a jump. By quadrature, one jump's terms can save at most 32."""
    model = rmc.Merton(85, 0.06, 0.16, 1.7, -0.2, 0.23, 0.05)
    policy = rmc.solve(rmc.Problem(model, rmc.Call(100), 0.25, 4), effort=0.1)
    assert paths_saved(policy, 200_000) > 45


def test_a_linear_value_is_hedged_by_the_price_itself():
    """All of the volume must be taken, so the swing is a strip of forwards."""
    model = rmc.Heston(100, 0.1, 0.03, 1, 0.1, 0.6, -0.5)
    problem = rmc.Problem(model, rmc.Swing(rmc.Formula("S - 90"), 1, (4, 4)), 3, 4)
    policy = rmc.solve(problem, effort=0.2)
    assert_earns(policy.price(20_000), np.sum(100 - 90 * np.exp(-0.03 * problem.dates)))
    assert paths_saved(policy) > 3000


def test_a_store_on_several_assets_follows_their_mean_price():
    """Each forward falls, so the one unit is best sold at once, and never bought back."""
    yields = np.array([0.09, 0.02, 0.12])
    model = rmc.GBM([90, 100, 110], 0.0, [0.5, 0.6, 0.3], yields, 0.1)
    policy = rmc.solve(rmc.Problem(model, rmc.Storage(2, 1, 1, start=1), 4, 4), effort=0.2)
    bound = policy.upper_bound(n_outer=300, n_paths=20_000)
    assert_earns(bound.lower, np.mean(model.spot * np.exp(-yields)))
    assert bound.relative_width < 0.001


@pytest.mark.slow
def test_a_store_on_volatile_assets_is_hedged_on_its_far_paths_too():
    model = rmc.GBM([92, 117], 0.08, [0.55, 0.45], [0.04, 0.06])
    problem = rmc.Problem(model, rmc.Storage(4, 1, 1, 2, 2, 0.5), 4.5, 8)
    assert paths_saved(rmc.solve(problem, effort=0.3), 50_000) > 600


def test_a_vol_that_changes_within_a_step_leaves_one_shock():
    model = rmc.GBM(100, 0.05, rmc.Curve({0.3: 0.6, 1: 0.1}))
    moved, shocks = model.advance_with_shocks(
        np.full((50, 1), 100.0), 1, np.random.default_rng(0), 0
    )
    variance = 0.3 * 0.6**2 + 0.7 * 0.1**2
    np.testing.assert_allclose(np.log(moved / 100), 0.05 - variance / 2 + variance**0.5 * shocks)


@pytest.mark.parametrize("payoff", [rmc.MaxCall(100), rmc.Formula("max(S1 - S2, 0)")])
@pytest.mark.slow
def test_unlike_assets_are_hedged_in_units_of_the_leading_price(payoff):
    model = rmc.GBM([90, 110], 0.03, [0.6, 0.2], [0.03, 0.05], 0.2)
    assert paths_saved(rmc.solve(rmc.Problem(model, payoff, 6, 12), effort=0.1)) > 150


def test_rights_far_out_of_the_money_have_bumps_where_they_pay():
    """Nine payoffs in ten are zero, which must not make the rest pass for a heavy tail."""
    call = rmc.Problem(rmc.GBM(82, 0.03, 0.18, 0.05), rmc.Call(100), 1, 20, rights=3)
    truth = grid_value(
        82, call.dates, 0.03, 0.18, lambda s, t: np.maximum(s - 100, 0), rights=3, dividend=0.05
    )
    policy = rmc.solve(call, effort=0.5)
    assert_earns(policy.price(20_000), truth, 0.001)
    assert paths_saved(policy) > 250


def test_a_long_call_is_hedged_at_the_edge_of_its_pilots_too():
    """A fit that clipped its pilots bent the values there, and a few far paths made the noise."""
    call = rmc.Problem(rmc.GBM(100, 0.07, 0.44), rmc.Call(100), 2, 40)
    assert paths_saved(rmc.solve(call, effort=0.02)) > 4000


@pytest.mark.slow
def test_many_unlike_assets_are_hedged_by_their_leaders_vols():
    model = rmc.GBM([100] * 6, 0.03, [0.15, 0.2, 0.3, 0.4, 0.5, 0.6], 0.04, 0.2)
    policy = rmc.solve(rmc.Problem(model, rmc.MaxCall(100), 4, 12), effort=0.02)
    assert paths_saved(policy, 40_000) > 16


def test_a_value_that_grows_need_not_vanish_with_the_price():
    straddle = rmc.Problem(rmc.GBM(90, 0.07, 0.6, 0.03), rmc.Formula("abs(S - 100) - 10"), 7, 12)
    assert paths_saved(rmc.solve(straddle, effort=0.02)) > 1000


@pytest.mark.slow
def test_a_call_is_hedged_by_the_asset_itself_if_the_vol_moves_within_a_step():
    model = rmc.Heston(107, 0.15, 0.06, 0.55, 0.05, 0.64, 0.2, step=0.1)
    policy = rmc.solve(rmc.Problem(model, rmc.Call(100), 4, 6), effort=0.02)
    assert paths_saved(policy) > 60
    assert_earns(policy.price(20_000), rmc.european(policy.problem, 50_000).value, 0.005)


def test_the_first_factor_is_turned_towards_the_payoff():
    model = rmc.HullWhite(0.03, [0.05, 0.1], 0.01)
    problem = rmc.Problem(model, rmc.Swaption(0.05, [1, 2, 3, 4], 100), 3, 6)
    assert paths_saved(rmc.solve(problem, effort=0.02)) > 60


@pytest.mark.parametrize(("kind", "growing"), [(rmc.MaxCall, True), (rmc.MinPut, False)])
def test_a_network_fits_in_units_of_the_payoff_only_if_that_grows(kind, growing):
    problem = rmc.Problem(rmc.GBM([100] * 4, 0.04, 0.3, 0.05), kind(100), 2, 3, rights=2)
    surface = rmc.solve(problem, effort=0.01).control_variate.steps[-1].surface
    assert (surface.usual is not None) == growing


def test_the_first_step_is_hedged_in_the_smallest_of_units():
    call = rmc.Problem(rmc.GBM(115e-9, 0.02, 0.18, 0.05), rmc.Call(100e-9), 0.7, 4)
    assert paths_saved(rmc.solve(call, effort=0.02)) > 300
