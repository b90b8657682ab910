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
    dt, shape = problem.schedule.steps[0], (n, problem.n_dates, model.n_assets)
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
@pytest.mark.slow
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


def lognormal_paths(n, n_dates=12):
    returns = np.random.default_rng(0).normal(0.04 / n_dates, 0.2 / n_dates**0.5, (n, n_dates))
    return 40 * np.exp(returns.cumsum(axis=1))


def lattice_paths(n, n_dates):
    moves = np.random.default_rng(0).choice([-1, 1], (n, n_dates))
    return 40 * 1.05 ** moves.cumsum(axis=1)


def labelled(labels, maturity=1):
    paths = pd.DataFrame(lognormal_paths(50), columns=labels)
    return rmc.Problem(rmc.Scenarios(paths, rmc.Curve({"1Y": 0.06})), rmc.Put(40), maturity, 12)


MONTH_ENDS = pd.date_range("2027-01-31", periods=12, freq="ME")


@pytest.mark.parametrize(
    "labels",
    [
        sorted(f"t{k}" for k in range(1, 13)),
        MONTH_ENDS[::-1],
        sorted(f"{k}M" for k in range(1, 13)),
    ],
)
def test_columns_out_of_order_are_refused(labels):
    with pytest.raises(ValueError, match="not in the order of time"):
        labelled(labels)


@pytest.mark.parametrize(
    "labels", [np.arange(1, 13) / 12, [f"{k / 12:.2f}" for k in range(1, 13)], MONTH_ENDS]
)
def test_time_labels_must_be_the_contracts_times(labels):
    assert labelled(labels).n_dates == 12
    with pytest.raises(ValueError, match="labelled with the times"):
        labelled(labels, maturity=3)


@pytest.mark.parametrize(
    "labels", [range(12), [f"t{k}" for k in range(1, 13)], list("abcdefghijkl")]
)
def test_labels_that_only_count_say_nothing_of_the_times(labels):
    assert labelled(labels, maturity=3).maturity == 3


def test_a_variance_is_not_taken_for_a_price():
    prices = lognormal_paths(50)
    paths = np.stack([prices, 1.6 / prices], axis=2)
    with pytest.raises(ValueError, match="State n_assets"):
        rmc.Problem(rmc.Scenarios(paths, 0.06), rmc.Put(40), 1, 12)
    for n in (1, 2):
        assert rmc.Problem(rmc.Scenarios(paths, 0.06, n_assets=n), rmc.Put(40), 1, 12).n_assets == n


@pytest.mark.parametrize(
    ("paths", "copies"),
    [
        (lognormal_paths(400), 100),
        (lognormal_paths(400), 2),
        (lognormal_paths(400).round(), 100),
        (lattice_paths(400, 25), 100),
        (lognormal_paths(400, 1), 100),
    ],
)
@pytest.mark.quick_cases(3)
def test_copied_paths_are_refused(paths, copies):
    with pytest.raises(ValueError, match=r"distinct.*np\.unique"):
        rmc.Scenarios(np.tile(paths, (copies, 1)), 0.06)


@pytest.mark.parametrize(("n", "n_dates"), [(40_000, 3), (40_000, 12), (1000, 10), (20_000, 16)])
def test_paths_on_a_lattice_repeat_rightly(n, n_dates):
    paths = lattice_paths(n, n_dates)
    found = rmc.european(rmc.Problem(rmc.Scenarios(paths, 0), rmc.Put(40), 1, n_dates))
    assert found.value == pytest.approx(np.maximum(40 - paths[:, -1], 0).mean())
