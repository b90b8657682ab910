"""Stored true prices, against the grids that they come from."""

import numpy as np
import pytest
from grid import grid_value

import rmc_lib as rmc
from benchmarks.solver import JUMPS_WITH_RIGHTS
from benchmarks.volatility_grid import grid_price
from rmc_lib.tools.contracts.cases import case


def extrapolated(problem, early=True):
    coarse, fine = (grid_price(problem, fineness, early) for fineness in (1, 2))
    return fine + (fine - coarse) / 3


@pytest.mark.parametrize("name", ["sv5", "ajs_itm", "ajs_otm"])
@pytest.mark.quick_cases(1)
def test_the_stored_price_is_the_grids_to_its_stated_error(name):
    known = case(name)
    assert extrapolated(known.problem) == pytest.approx(known.price, abs=0.005)


@pytest.mark.slow
def test_the_grid_and_the_simulator_agree_on_a_european_put():
    problem = case("ajs_otm").problem
    last_states = rmc.simulate(problem, 100_000, seed=1).states[-1]
    payoffs = problem.reward(last_states) * np.exp(-problem.model.rate * problem.maturity)
    stderr = payoffs.std() / np.sqrt(len(payoffs))
    assert extrapolated(problem, early=False) == pytest.approx(payoffs.mean(), abs=4 * stderr)


@pytest.mark.slow
def test_the_coverage_table_has_the_price_of_its_call_with_rights():
    problem, stored = JUMPS_WITH_RIGHTS
    terms = {"dividend": 0.027, "jumps": (1, -0.02, 0.23), "rights": 3}
    value = grid_value(95, problem.dates, 0.034, 0.19, lambda s, t: np.maximum(s - 100, 0), **terms)
    assert stored == pytest.approx(value, abs=1e-4)
