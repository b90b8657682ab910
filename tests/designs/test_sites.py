"""Where space-filling and probabilistic designs put their sites."""

import numpy as np
import pytest
from helpers import put
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rmc_lib as rmc
from rmc_lib.designs import space_filling
from rmc_lib.tools.contracts.cases import case

BASKET = case("basket_put_2d").problem
TRIANGLE = rmc.Box(25, 55, rmc.MeanAtMost(40))


def sites(design, n, problem=BASKET, seed=0):
    return design.sites(problem, 0.6, n, np.random.default_rng(seed))


@given(st.sampled_from([rmc.Grid, rmc.LHS, rmc.Sobol, rmc.Halton]), st.integers(1, 300))
def test_designs_give_distinct_sites_inside_the_region(kind, n):
    x = sites(kind(TRIANGLE), n)
    assert len(np.unique(x, axis=0)) == len(x) == n
    assert x.min() >= 25
    assert x.mean(axis=1).max() <= 40 + 1e-9


def test_a_latin_hypercube_has_one_site_in_each_slice():
    slices = np.sort(np.floor(sites(rmc.LHS(rmc.Box(30, 50)), 20)), axis=0)
    assert (slices == np.arange(30, 50)[:, None]).all()


def test_the_sequences_begin_as_in_the_textbook():
    unit = rmc.Box(0, 1)
    assert sites(rmc.Sobol(unit), 3).tolist() == [[0.5, 0.5], [0.75, 0.25], [0.25, 0.75]]
    np.testing.assert_allclose(sites(rmc.Halton(unit), 2), [[1 / 2, 1 / 3], [1 / 4, 2 / 3]])


@pytest.mark.parametrize("in_the_money", [False, True])
def test_probabilistic_sites_follow_the_law_of_the_state(in_the_money):
    law = stats.lognorm(0.2 * 0.6**0.5, scale=40 * np.exp(0.04 * 0.6))
    x = sites(rmc.Probabilistic(in_the_money), 5000, put())[:, 0]
    assert stats.kstest(law.cdf(x) / (law.cdf(40) if in_the_money else 1), "uniform").pvalue > 1e-3


def test_no_site_when_the_money_is_out_of_reach():
    assert len(sites(rmc.Spread(), 30, put(spot=400))) == 0


def test_an_empty_region_is_reported():
    with pytest.raises(ValueError, match="rejects nearly all"):
        sites(rmc.Sobol(rmc.Box(50, 60, rmc.MeanAtMost(40))), 10)


def test_a_hopeless_region_is_refused_within_the_memory_limit(monkeypatch):
    monkeypatch.setattr(space_filling, "_MAX_PROPOSED_NUMBERS", 10_000)
    problem, sizes = rmc.Problem(rmc.GBM([40] * 10, 0.06, 0.2), rmc.Put(40), 1, 2), []

    def nothing(points):
        sizes.append(points.size)
        return np.zeros(len(points), dtype=bool)

    with pytest.raises(ValueError, match="rejects nearly all"):
        rmc.LHS(rmc.Box(25, 55, nothing)).sites(problem, 0.5, 10, np.random.default_rng(0))
    assert 1000 < max(sizes) <= 10_000
