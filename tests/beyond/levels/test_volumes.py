"""Storage, swing and users' own contracts with levels, against a grid."""

from dataclasses import replace

import numpy as np
import pytest
from grid import switching_value
from helpers import QUICK, OwnGBM, assert_earns
from hypothesis import given, settings
from hypothesis import strategies as st

import rmc_lib as rmc
from rmc_lib.beyond.levels.ledger import intrinsic_value

DATES = np.arange(1, 11) / 10
GAS = rmc.MeanReverting(rmc.Curve({0.55: 20, 1: 24}), 0.05, 4, 0.7)
STORE = rmc.Storage(6, inject=1, withdraw=2, end=0, cost=0.1)


def truth(moves, final, start=0, vol=0.7, shift=1.0):
    def forward(t):
        return (20 if t < 0.55 else 24) * shift ** np.exp(-4 * t)

    return switching_value(forward, 0.05, 4, vol, DATES, moves, final, start)


def store_moves(inject=lambda level, t: 1, cost=0.1):
    def moves(level, t, prices):
        reach = range(max(level - 2, 0), min(level + inject(level, t), 6) + 1) if level <= 6 else []
        return {new: (level - new) * prices - cost * abs(new - level) for new in reach}

    return moves


def empty(prices):
    return {0: 0 * prices}


class Plant:
    """Earns S - 22 while it is on. Starting costs 3, and stopping 1."""

    def levels(self, dates):
        return [0, 1], 0

    def moves(self, levels, t):
        return [0, 1]

    def reward(self, prices, t, level, new_level):
        return new_level * (prices[:, 0] - 22) - 3 * (new_level > level) - (new_level < level)


def plant_moves(level, t, prices):
    both = {0: 0 * prices - level, 1: prices - 22 - 3 * (level == 0)}
    return both if level < 2 else {}


CASES = {
    "storage": (STORE, (store_moves(), empty)),
    "leftovers are sold": (
        rmc.Storage(6, 1, 2, start=3),
        (store_moves(cost=0), lambda prices: {k: k * prices for k in range(7)}, 3),
    ),
    "ratchet": (
        replace(STORE, inject={0: 2, 3: 1}, lot=1),
        (store_moves(lambda level, t: 2 if level < 3 else 1), empty),
    ),
    "rates by date": (
        replace(STORE, inject=rmc.Curve({0.35: 0, 1: 2})),
        (store_moves(lambda level, t: 0 if t < 0.35 else 2), empty),
    ),
    "rates by function": (
        replace(STORE, inject=lambda level, t: 2 if level < 2 and t < 0.5 else 1, lot=1),
        (store_moves(lambda level, t: 2 if level < 2 and t < 0.5 else 1), empty),
    ),
    "swing": (
        rmc.Swing(rmc.Formula("S - 22"), most=3, total=(17, 23), least=1),
        (
            lambda level, t, prices: {level + k: k * (prices - 22) for k in (1, 2, 3)},
            lambda prices: dict.fromkeys(range(17, 24), 0 * prices),
        ),
    ),
    "own contract": (Plant(), (plant_moves, lambda prices: dict.fromkeys((0, 1), 0 * prices))),
}


@pytest.fixture(scope="module")
def policy():
    return rmc.solve(rmc.Problem(GAS, STORE, dates=DATES), seed=1)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.quick_cases(1)
def test_the_interval_is_narrow_and_holds_the_grid_s_value(name):
    contract, terms = CASES[name]
    bound = rmc.solve(rmc.Problem(GAS, contract, dates=DATES), seed=1).upper_bound(n_paths=50_000)
    value = truth(*terms)
    assert_earns(bound.lower, value, 0.001)
    assert bound.value + 4 * bound.stderr > value and bound.relative_width < 0.005


def test_the_bound_of_a_poor_policy_still_lies_above_the_truth():
    poor = rmc.solve(
        rmc.Problem(GAS, STORE, dates=DATES), rmc.LongstaffSchwartz(rmc.Polynomial(0), 200)
    )
    bound, value = poor.upper_bound(n_outer=500, n_paths=50_000), truth(store_moves(), empty)
    assert bound.lower.value < 0.97 * value
    assert_earns(rmc.Estimate(-bound.value, bound.stderr), -value, 0.003)
    assert "the policy" in bound.cause


def test_volumes_need_not_be_whole_numbers(policy):
    small = rmc.Storage(6 * 0.37, 0.37, 0.74, end=0, cost=0.1)
    price = rmc.solve(rmc.Problem(GAS, small, dates=DATES), seed=1).price(20_000)
    assert price.value == pytest.approx(0.37 * policy.price(20_000).value, rel=1e-3)


@pytest.mark.slow
def test_delta_and_vega_agree_with_the_grid(policy):
    def value(**shifted):
        return truth(store_moves(), empty, **shifted)

    delta = (value(shift=1.01) - value(shift=0.99)) / 0.4
    assert_earns(policy.delta(100_000), delta, rounding=0.003)
    vega = (value(vol=0.71) - value(vol=0.69)) / 0.02
    assert_earns(policy.sensitivity("vol", 50_000), vega, rounding=0.005 * vega)


def test_action_buys_low_sells_high_and_empties_in_time(policy):
    assert policy.action(0.3, [[12.0], [38.0]], level=3).tolist() == [1, -2]
    assert policy.action(0.8, [[14.0], [14.0]], level=[6, 2]).tolist() == [-2, 1]
    with pytest.raises(ValueError, match="from a level of 6 at time"):
        policy.action(0.9, [[20.0]], level=6)
    with pytest.raises(ValueError, match="the nearest is 2"):
        policy.action(0.3, [[20.0]], level=2.2)


@pytest.mark.slow
def test_the_value_at_time_0_is_the_price_from_that_level(policy):
    for level in (0, 4):
        value = policy.value(0, [[20.0]], level=level)
        assert value == pytest.approx(truth(store_moves(), empty, level), rel=0.003)


def test_a_saved_policy_makes_the_same_moves(policy, tmp_path):
    policy.save(tmp_path / "store.npz")
    again = rmc.load(tmp_path / "store.npz")
    assert np.array_equal(again.simulate_levels(500), policy.simulate_levels(500))
    assert again.price(5000).value == policy.price(5000).value


def test_a_file_is_refused_for_another_contract_of_one_s_own(tmp_path):
    class Dearer(Plant):
        def reward(self, prices, t, level, new_level):
            return super().reward(prices, t, level, new_level) - (new_level > level)

    problem = rmc.Problem(GAS, Plant(), dates=DATES)
    rmc.solve(problem, QUICK).save(tmp_path / "plant.npz")
    assert rmc.load(tmp_path / "plant.npz", problem).problem is problem
    with pytest.raises(ValueError, match="differs"):
        rmc.load(tmp_path / "plant.npz", replace(problem, payoff=Dearer()))


def test_scenarios_serve_as_the_model():
    paths = rmc.simulate(rmc.Problem(GAS, STORE, dates=DATES), 60_000, seed=2)
    scenarios = rmc.Scenarios(np.moveaxis(paths.states, 0, 1), rate=0.05)
    price = rmc.solve(rmc.Problem(scenarios, STORE, dates=DATES)).price()
    assert_earns(price, truth(store_moves(), empty), 0.003)


def test_a_swing_of_single_units_is_a_put_with_several_rights():
    problem = rmc.Problem(OwnGBM(30, 0.14, 0.4), rmc.Put(30), 1, 12, rights=3)
    swing = replace(problem, payoff=rmc.Swing(rmc.Put(30), 1, (0, 3)), rights=1)
    by_rights, by_levels = (rmc.solve(p, QUICK).price(50_000) for p in (problem, swing))
    assert_earns(by_levels, by_rights.value, 0.001, 4 * by_rights.stderr)


def test_the_intrinsic_value_is_that_of_the_best_fixed_schedule():
    flat = replace(GAS, rate=0)
    assert intrinsic_value(rmc.Problem(flat, STORE, dates=DATES)) == pytest.approx(5 * (4 - 0.2))


@settings(max_examples=12)
@given(st.integers(1, 8), st.integers(1, 3), st.integers(1, 3), st.data())
def test_no_path_breaks_a_store_s_limits(capacity, inject, withdraw, data):
    start, end = (data.draw(st.integers(0, capacity)) / 2 for _ in range(2))
    store = rmc.Storage(capacity / 2, {0: inject / 2, 2: 0.5}, withdraw / 2, start, end)
    policy = rmc.solve(rmc.Problem(GAS, store, dates=DATES), effort=0.01)
    levels = np.vstack([np.full(300, start), policy.simulate_levels(300)])
    moves = np.diff(levels, axis=0)
    assert levels.min() >= 0 and levels.max() <= capacity / 2 and np.allclose(levels[-1], end)
    assert (moves <= np.where(levels[:-1] < 2, inject / 2, 0.5) + 1e-9).all()
    assert (moves >= -withdraw / 2 - 1e-9).all()


@settings(max_examples=12)
@given(st.integers(0, 2), st.integers(1, 3), st.integers(0, 10), st.integers(1, 10))
def test_no_path_breaks_a_swing_s_limits(least, more, above, span):
    low = 10 * least + above
    swing = rmc.Swing(rmc.Formula("S - 22"), least + more, (low, low + span), least)
    levels = rmc.solve(rmc.Problem(GAS, swing, dates=DATES), effort=0.01).simulate_levels(300)
    moves = np.diff(levels, axis=0, prepend=0)
    assert low <= levels[-1].min() and levels[-1].max() <= low + span
    assert least <= moves.min() and moves.max() <= least + more


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        (lambda: rmc.Storage(20, 1, 1, end=15), "10 dates leads from a level of 0 to one from 15"),
        (lambda: rmc.Swing(rmc.Formula("S"), 2, (30, 40)), "0 to 20, but total must be 30 to 40"),
        (lambda: rmc.Swing(rmc.Formula("S"), 3, (0, 15), 2), "20 to 30, but total must be 0 to 15"),
        (lambda: rmc.Storage(5, -1, 1), "inject"),
        (lambda: rmc.Storage(5, 1, 1, start=6), "start"),
    ],
)
def test_limits_that_no_schedule_meets_are_refused(contract, message):
    with pytest.raises(ValueError, match=message):
        rmc.Problem(GAS, contract(), dates=DATES)


class OneAtATime:
    """A polynomial that cannot share its basis among the levels."""

    def fit(self, sites, values, noise=None):
        return rmc.Polynomial(3).fit(sites, values)


def test_a_fit_for_each_level_makes_the_moves_of_a_shared_one():
    problem = rmc.Problem(GAS, STORE, dates=DATES)
    shared, each = (
        rmc.solve(problem, rmc.LongstaffSchwartz(emulator, 2000)).simulate_levels(300)
        for emulator in (rmc.Polynomial(3), OneAtATime())
    )
    assert np.ptp(shared[5]) and np.array_equal(shared, each)


@pytest.mark.parametrize(("model", "error"), [(rmc.GBM(40, 0.06, 0.2), 1e-9), (OwnGBM(), 0.1)])
def test_the_intrinsic_value_is_on_the_forwards_or_else_on_simulated_means(model, error):
    """The forward rises with the rate, so a unit at a fixed price is best bought last."""
    problem = rmc.Problem(model, rmc.Swing(rmc.Formula("S - 30"), 1, (0, 1)), 1, 4)
    assert intrinsic_value(problem) == pytest.approx(40 - 30 * np.exp(-0.06), abs=error)
