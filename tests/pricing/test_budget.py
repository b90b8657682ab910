"""A stated budget of simulations, against a model that counts its own rows."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_earns, put, solved

import rmc_lib as rmc
from benchmarks.own_models import Undeclared
from benchmarks.random_contracts import draw
from rmc_lib.tools.contracts.cases import case
from rmc_lib.tools.contracts.contract import read_contract


class Counting:
    """Forwards to a built-in model, and offers nothing but `advance`."""

    def __init__(self, inner):
        self.inner = inner
        self.rate, self.n_assets, self.start = inner.rate, inner.n_assets, inner.start
        self.rows = []

    def advance(self, states, dt, rng):
        self.rows.append(len(states))
        return self.inner.advance(states, dt, rng)


class Claiming(Counting):
    exact_steps = True

    def advance_with_shocks(self, states, dt, rng):
        self.rows.append(len(states))
        z = rng.standard_normal(states.shape)
        return states * np.exp(0.03 * dt + 0.2 * dt**0.5 * z), z

    def advance(self, states, dt, rng):
        return self.advance_with_shocks(states, dt, rng)[0]


class Fragile(Counting):
    """Its Euler steps break if their normals are widened, so that those moves are taken again."""

    def advance(self, states, dt, rng):
        self.rows.append(len(states))
        return states * (1 + 0.4 * dt**0.5 * rng.standard_normal(states.shape))


class RowByRow(Counting):
    def advance(self, states, dt, rng):
        self.rows.append(len(states))
        return np.array([row * np.exp(0.2 * dt**0.5 * rng.normal()) for row in states])


GBM = rmc.GBM(100, 0.05, 0.2)
PUT = {"payoff": rmc.Put(100), "maturity": 1, "n_dates": 4}
CASES = {
    "plain": (Counting, GBM, PUT),
    "two dates": (Counting, GBM, PUT | {"n_dates": 2}),
    "time 0": (Counting, GBM, {"payoff": rmc.Put(110), "dates": [0, 0.5, 1]}),
    "own shocks": (Claiming, GBM, PUT),
    "fragile": (Fragile, GBM, PUT | {"n_dates": 12}),
    "no shocks": (RowByRow, GBM, PUT),
    "jumps": (Counting, rmc.Merton(100, 0.05, 0.2, 1, -0.1, 0.2), PUT),
    "sub-steps": (Counting, rmc.Heston(100, 0.04, 0.05, 2, 0.04, 0.3, -0.5), PUT),
    "assets": (Counting, rmc.GBM([100] * 4, 0.05, 0.2), PUT | {"payoff": rmc.MinPut(100)}),
    "fixings": (Counting, GBM, PUT | {"payoff": rmc.Asian(rmc.Put(100), fixings=[0.1, 0.2, 0.6])}),
    "barrier": (Counting, GBM, PUT | {"payoff": rmc.KnockOut(rmc.Put(100), above=105)}),
    "rights": (Counting, GBM, PUT | {"rights": 2}),
    "store": (Counting, GBM, PUT | {"payoff": rmc.Storage(2, 1, 1)}),
}


def least_budget(problem):
    with pytest.raises(ValueError, match="too small") as refusal:
        rmc.solve(problem, budget=1)
    return int(re.search(r"possible budget is ([\d,]+)", str(refusal.value))[1].replace(",", ""))


@pytest.mark.parametrize("name", CASES)
def test_a_budget_is_spent_and_never_exceeded_down_to_the_least(name):
    kind, inner, terms = CASES[name]
    problem = rmc.Problem(model := kind(inner), **terms)
    model.rows.clear()
    least = least_budget(problem)
    with pytest.raises(ValueError, match="too small"):
        rmc.solve(problem, budget=least - 1)
    assert model.rows == []
    for budget in (least, 4001):
        model.rows.clear()
        policy = rmc.solve(problem, budget=budget)
        assert policy.n_simulations == sum(model.rows) <= budget
    assert policy.n_simulations > 0.4 * budget


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("seed", range(40))
def test_random_contracts_keep_to_their_budgets(seed):
    problem = draw(seed).problem()
    for budget in (least_budget(problem), 6000):
        assert rmc.solve(problem, budget=budget).n_simulations <= budget


@pytest.mark.parametrize("own", [False, True])
def test_a_small_budget_nearly_earns_the_true_price(own):
    known = case("max_call_2d")
    problem = known.problem
    if own:
        problem = replace(problem, model=Undeclared(problem.model, problem.rate))
    assert_earns(rmc.solve(problem, budget=15_000).price(50_000), known.price, 0.001)


@pytest.mark.parametrize(
    "terms",
    [
        {"rights": 2},
        {"payoff": rmc.Storage(2, 1, 1), "model": rmc.MeanReverting(20, 0.06, 4, 0.7)},
        {"payoff": rmc.KnockOut(rmc.Put(40), above=42, rebate=1)},
        {"payoff": rmc.Formula("42 - S"), "must_stop": True, "income": 0.1},
    ],
    ids=["rights", "store", "barrier", "income"],
)
@pytest.mark.quick_cases(2)
def test_other_contracts_come_near_their_upper_bound(terms):
    policy = rmc.solve(replace(put(n_dates=5), **terms), budget=10_000)
    bound = policy.upper_bound(n_paths=20_000, n_outer=200)
    assert bound.gap.value < 0.004 * bound.value + 3 * bound.gap.stderr


def test_a_fit_on_a_budget_is_the_same_after_a_full_one_and_leaves_no_trace_on_the_next():
    def fresh():
        return rmc.Problem(Counting(GBM), **PUT)

    def outcome(problem, **size):
        policy = rmc.solve(problem, **size)
        return policy.n_simulations, policy.price(2000).value

    used = fresh()
    small, full = {"budget": 3000}, {"effort": 0.01}
    outcomes = [outcome(used, **size) for size in (small, full, small)]
    assert outcomes[0] == outcomes[2]
    assert outcomes[1] == outcome(fresh(), **full)


def test_the_policy_answers_as_any_other_and_is_saved(tmp_path):
    problem = put(n_dates=4)
    policy = solved(problem, rmc.Auto(budget=8000))
    prices = np.array([34.0, 36.0, 38.0])
    errors = policy.timing_value(0.5, prices) - rmc.quadrature(problem).timing_value(0.5, prices)
    assert (np.abs(errors) < 4 * policy.timing_sd(0.5, prices) + 0.01).all()
    policy.save(tmp_path / "put.npz")
    assert rmc.load(tmp_path / "put.npz").price(2000).value == policy.price(2000).value


def test_a_contract_with_no_decision_simulates_nothing():
    assert rmc.solve(put(n_dates=1), budget=1).n_simulations == 0


def test_mistaken_budgets_are_refused():
    problem = put(n_dates=4)
    for mistake in (
        lambda: rmc.solve(problem, budget=10_000, effort=1),
        lambda: rmc.Auto(1.0, budget=10_000),
    ):
        with pytest.raises(ValueError, match="give only one"):
            mistake()
    with pytest.raises(ValueError, match="applies to the default method"):
        rmc.solve(problem, rmc.LongstaffSchwartz(), budget=10_000)
    for budget in (0, -5, 2500.5, float("nan"), True):
        with pytest.raises((ValueError, TypeError), match="budget"):
            rmc.solve(problem, budget=budget)
    paths = np.insert(rmc.simulate(problem, 200).states[:, :, 0].T, 0, 40, axis=1)
    with pytest.raises(ValueError, match="given paths have no budget"):
        rmc.solve(replace(problem, model=rmc.Scenarios(paths, 0.06)), budget=10_000)


@pytest.mark.parametrize(
    ("lines", "words"),
    [("effort: 1\n", "give only one"), ("exercise: american\n", "takes several")],
)
def test_a_contract_file_takes_a_budget_alone(tmp_path, lines, words):
    terms = "spot: 40\nrate: 0.06\nvol: 0.2\npayoff: Put\nstrike: 40\nmaturity: 1\nbudget: 2e4\n"
    (file := tmp_path / "put.yaml").write_text(terms + "n_dates: 4\n")
    assert read_contract(file).parameters["budget"] == 20_000
    file.write_text(terms + lines + "n_dates: 4\n" * ("effort" in lines))
    with pytest.raises(ValueError, match=words):
        read_contract(file)


@pytest.mark.parametrize("kind", [Counting, Claiming, RowByRow])
@pytest.mark.parametrize("n_dates", [1, 9, 200, 333])
def test_building_a_problem_takes_few_steps(kind, n_dates):
    rmc.Problem(model := kind(GBM), rmc.Put(100), 1, n_dates)
    assert sum(model.rows) <= max(2000, 10 * n_dates)
