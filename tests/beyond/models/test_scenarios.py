"""A user's own paths."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_earns

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case

# Longstaff and Schwartz (2001).
EIGHT = np.array([
    [1.09, 1.08, 1.34], [1.16, 1.26, 1.54], [1.22, 1.07, 1.03], [0.93, 0.97, 0.92],
    [1.11, 1.56, 1.52], [0.76, 0.77, 0.90], [0.92, 0.84, 1.01], [0.88, 1.22, 1.34],
])  # fmt: skip


def eight(paths):
    return rmc.Problem(rmc.Scenarios(paths, 0.06), rmc.Put(1.1), dates=[1, 2, 3])


def on_own_paths(known, n, seed=0):
    problem, model = known.problem, known.problem.model
    dt, shape = problem.steps[0], (n, problem.n_dates, model.n_assets)
    moves = np.random.default_rng(seed).normal(0, model.vol * dt**0.5, shape)
    paths = model.spot * np.exp(
        np.cumsum(moves + (model.rate - model.dividend - model.vol**2 / 2) * dt, 1)
    )
    return rmc.Problem(rmc.Scenarios(paths, model.rate), problem.payoff, dates=problem.dates)


@pytest.mark.parametrize(
    "paths",
    [EIGHT, EIGHT.tolist(), pd.DataFrame(EIGHT), np.c_[np.ones(8), EIGHT], EIGHT[..., None]],
)
def test_the_eight_paths(paths):
    quadratic = rmc.LongstaffSchwartz(rmc.Polynomial(2))
    assert rmc.in_sample(eight(paths), quadratic).value == pytest.approx(0.1144, abs=5e-5)


@pytest.mark.parametrize("name", ["put_1d", "max_call_2d"])
def test_the_policy_from_given_paths_is_near_the_best(name):
    known = case(name)
    policy = rmc.solve(on_own_paths(known, 200_000))
    assert_earns(policy.price(), known.price, 0.003)
    assert_earns(rmc.Policy(known.problem, policy.rules).price(), known.price, 0.003)


def test_the_price_is_out_of_sample():
    from sklearn.neighbors import KNeighborsRegressor

    problem = on_own_paths(case("put_1d"), 4000)
    memorising = rmc.LongstaffSchwartz(rmc.Regressor(KNeighborsRegressor(1)))
    assert rmc.in_sample(problem, memorising).value > 3.5
    assert rmc.solve(problem, memorising).price().value < 2.3


def test_memory_and_rights_on_given_paths():
    for name in ("asian", "swing_monthly"):
        known, given = case(name), on_own_paths(case(name), 40_000)
        problem = rmc.Problem(
            given.model, given.payoff, dates=given.dates, rights=known.problem.rights
        )
        assert_earns(rmc.solve(problem).price(), known.price, 0.01)


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        (EIGHT.T, "transposed"),
        (np.where(EIGHT == 1.07, np.nan, EIGHT), "row 2, column 1"),
        ([*EIGHT.tolist(), [1.0, 1.1]], "ragged: row 8"),
        (EIGHT[:, :2], "2 columns"),
        (np.c_[EIGHT, EIGHT[:, 0]], "4 columns"),
        (pd.DataFrame(EIGHT).assign(name="a"), "only numbers"),
    ],
)
def test_bad_paths_are_named(paths, cause):
    with pytest.raises(ValueError, match=cause):
        eight(paths)


def test_what_needs_a_simulator_says_so():
    policy = rmc.solve(problem := on_own_paths(case("put_1d"), 500))
    for call in (
        policy.upper_bound,
        policy.delta,
        policy.gamma,
        lambda: policy.sensitivity("rate"),
        lambda: policy.price(spot=36),
        lambda: policy.price(stderr=0.01),
        lambda: policy.hedge_ratio(0.4, [[40]]),
        lambda: rmc.simulate(problem, 10),
        lambda: rmc.solve(problem, rmc.Batched(rmc.Sobol(rmc.Box(25, 40)))),
    ):
        with pytest.raises(ValueError, match="needs a simulator"):
            call()
