"""`n_simulations` against a model that counts its own rows."""

from dataclasses import replace

import numpy as np
import pytest

import rmc_lib as rmc


class Counting:
    rate = 0.05

    def __init__(self, n_assets=2, jumps=0.0):
        self.n_assets, self.start, self.jumps = n_assets, np.full(n_assets, 100.0), jumps
        self.rows = []

    def advance(self, states, dt, rng):
        self.rows.append(len(states))
        logs = rng.normal(-0.07 * dt, 0.2 * dt**0.5, states.shape)
        if self.jumps:
            logs -= 0.1 * rng.poisson(self.jumps * dt, len(states))[:, None]
        return states * np.exp(logs)


class Claiming(Counting):
    exact_steps = True

    def advance_with_shocks(self, states, dt, rng):
        self.rows.append(len(states))
        z = rng.standard_normal(states.shape)
        return states * np.exp(-0.07 * dt + 0.2 * dt**0.5 * z), z

    def advance(self, states, dt, rng):
        return self.advance_with_shocks(states, dt, rng)[0]


class InTwoStages:
    def start(self, problem, seed):
        rmc.solve(problem, SEQUENTIAL, seed=seed + 1).refine(3)
        return SEQUENTIAL.start(problem, seed)


BOX = rmc.Sobol(rmc.Box(60, 150))
FIXED = rmc.Kriging(rmc.Matern52(30, 20))
LIGHT = rmc.Auto(0.02)
SEQUENTIAL = rmc.Sequential(BOX, FIXED, 15, 20, n_pilot=100)
CALL = {"payoff": rmc.MaxCall(100), "maturity": 1, "n_dates": 3}
ASIAN = CALL | {"payoff": rmc.Asian(rmc.Put(100), fixings=np.linspace(1 / 6, 1, 6))}
CASES = {
    "least squares": (Counting, CALL, rmc.LongstaffSchwartz(n_paths=500)),
    "values": (Counting, CALL, rmc.TsitsiklisVanRoy(n_paths=500, control=True, widen=0.5)),
    "box": (Counting, CALL, rmc.Batched(BOX, FIXED, 15, 20)),
    "pool": (Counting, CALL, rmc.Batched(rmc.Probabilistic(), FIXED, 15, 20)),
    "look-ahead": (Counting, CALL, replace(SEQUENTIAL, lookahead=6)),
    "fits within a fit": (Counting, CALL, InTwoStages()),
    "horizon": (Counting, CALL | {"n_dates": 7}, replace(SEQUENTIAL, horizon=2, n_boundary=4)),
    "memory in a box": (lambda: Counting(1), ASIAN, rmc.Batched(BOX, FIXED, 15, 20)),
    "default": (Counting, CALL, LIGHT),
    "own shocks": (Claiming, CALL, LIGHT),
    "jumps": (lambda: Counting(1, 0.1), CALL, LIGHT),
    "fixings": (lambda: Counting(1), ASIAN, LIGHT),
    "rights": (lambda: Counting(1), CALL | {"rights": 2}, LIGHT),
    "store": (lambda: Counting(1), CALL | {"payoff": rmc.Storage(2, 1, 1)}, LIGHT),
    "learnt": (lambda: Counting(4), CALL | {"payoff": lambda s: s[:, 0] - s[:, 1]}, LIGHT),
}


@pytest.mark.parametrize("name", CASES)
def test_every_row_is_counted_and_a_second_solve_repeats_the_first(name):
    make, terms, method = CASES[name]
    problem = rmc.Problem(model := make(), **terms)
    outcomes = []
    for _ in range(2):
        model.rows.clear()
        policy = rmc.solve(problem, method, seed=3)
        assert policy.n_simulations == sum(model.rows)
        outcomes.append((policy.n_simulations, policy.price(500, control=False).value))
    assert outcomes[0] == outcomes[1]


def test_refining_adds_its_own_rows():
    policy = rmc.solve(rmc.Problem(model := Counting(), **CALL), SEQUENTIAL)
    model.rows.clear()
    assert policy.refine(5).n_simulations == policy.n_simulations + sum(model.rows)


def test_threads_lose_no_count():
    problem = rmc.Problem(rmc.GBM([100] * 5, 0.05, 0.2), **CALL)
    with rmc.threads(4):
        policy = rmc.solve(problem, rmc.LongstaffSchwartz(rmc.Polynomial(1), 100_000))
    assert policy.n_simulations == 300_000
