"""Stating a problem, and what is refused."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, assert_earns, black_scholes_put, put
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: replace(put(n_dates=3), rights=4, must_stop=True), "room for 3"),
        (lambda: replace(put(), rights=201), "200"),
        (
            lambda: replace(put(), payoff=rmc.Asian(rmc.Put(40), fixings=[0.5])),
            "nothing to average",
        ),
        (lambda: replace(put(), payoff=rmc.KnockIn(rmc.Put(40), 50, fixings=[2])), "must end by"),
        (lambda: rmc.KnockOut(rmc.Put(40)), "needs a barrier"),
        (lambda: rmc.Problem(OwnGBM(), rmc.Put(40), dates=["2030-01-01"]), "today"),
        (lambda: rmc.Curve.from_implied_vols({1: 0.3, 2: 0.1}), "total variance falls"),
        (lambda: rmc.quadrature(case("asian").problem), "quadrature"),
    ],
)
def test_what_cannot_work_is_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()


MODEL = rmc.GBM(40, 0.06, 0.2)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(1, 200)))
def test_payoffs_follow_their_formulas(prices):
    formulas = {
        rmc.Put: 90 - prices.mean(axis=1),
        rmc.Call: prices.mean(axis=1) - 90,
        rmc.MaxCall: prices.max(axis=1) - 90,
        rmc.MinPut: 90 - prices.min(axis=1),
        rmc.GeometricPut: 90 - prices.prod(axis=1) ** (1 / prices.shape[1]),
    }
    for kind, value in formulas.items():
        np.testing.assert_allclose(kind(90)(prices), np.maximum(value, 0), atol=1e-10)


@given(st.floats(0.01, 30), st.integers(1, 400))
def test_no_date_is_lost_to_rounding(maturity, n_dates):
    dates = put(maturity=maturity, n_dates=n_dates).dates
    assert (len(dates), dates[-1]) == (n_dates, maturity)
    np.testing.assert_allclose(np.diff(dates, prepend=0), maturity / n_dates)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: put(vol=-0.2), "vol must be at least 0, got -0.2"),
        (lambda: put(spot=math.nan), "spot must be finite, got nan"),
        (lambda: put(rate=math.nan), "rate must be a finite number, got nan"),
        (lambda: put(strike="40"), "strike must be a finite number, got '40'"),
        (lambda: put(n_dates=0), "n_dates must be a whole number of at least 1, got 0"),
        (lambda: put(n_dates=2.5), "got 2.5"),
        (lambda: put(n_dates=10**9), "limit of 2,000"),
        (lambda: put(maturity=-1), "maturity must be positive, got -1"),
        (lambda: rmc.Problem(MODEL, rmc.Put(40)), "give maturity and n_dates, or dates"),
        (lambda: rmc.Problem(MODEL, rmc.Put(40), dates=[1, 0.5]), "increasing"),
        (lambda: rmc.Problem(MODEL, rmc.Put(40), 2, dates=[0.5, 1]), "maturity=2 disagrees"),
        (lambda: rmc.Problem(MODEL, rmc.Put, 1, 2), "write Put(...)"),
        (lambda: rmc.Problem(MODEL, lambda s: s, 1, 2), "payoff must map"),
        (lambda: rmc.Problem(MODEL, lambda s: s[:, 0] * np.nan, 1, 2), "payoff returned nan"),
        (lambda: rmc.Problem(OwnGBM(vol=math.nan), rmc.Put(40), 1, 2), "model.advance"),
        (lambda: rmc.GBM([40] * 3, 0.06, 0.2, corr=-0.9), "semi-definite for 3 assets, got -0.9"),
        (lambda: rmc.GBM([40] * 2, 0.06, 0.2, corr=[[1, 0.5], [0.1, 1]]), "symmetric"),
        (lambda: rmc.GBM([40] * 3, 0.06, [0.2, 0.3]), "vol=[0.2, 0.3]"),
        (lambda: rmc.Heston(10, -1, 0.1, 5, 0.16, 0.9, 0.1), "variance must be at least 0"),
        (lambda: rmc.ExpOUVol(90, -1, 0.1, 1, -2, 1, 2), "corr must be between -1 and 1, got 2"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises((ValueError, TypeError), match=re.escape(words)):
        make()


HESTON = {"spot": 100, "variance": 0.04, "rate": 0, "mean_reversion": 1, "mean_level": 0.04}
HESTON |= {"vol_of_vol": 0.5, "corr": 0}
MERTON = {"spot": 40, "rate": 0, "vol": 0.2, "intensity": 1, "jump_mean": 0, "jump_sd": 0.1}


@pytest.mark.parametrize(
    ("kind", "terms", "name", "value"),
    [
        (rmc.GBM, {"spot": 40, "rate": 0.06}, "vol", 20),
        (rmc.GBM, {"spot": 40, "vol": 0.2}, "rate", 6),
        (rmc.GBM, {"spot": 40, "vol": 0.2}, "rate", {1: 2, 2: 6}),
        (rmc.GBM, {"spot": [40, 40], "rate": 0, "vol": 0.2}, "dividend", [0, 3]),
        (rmc.Heston, HESTON, "variance", 4),
        (rmc.Heston, HESTON, "mean_level", 4),
        (rmc.Heston, HESTON, "vol_of_vol", 50),
        (rmc.Merton, MERTON, "jump_mean", -10),
        (rmc.HullWhite, {"rate": 0.03, "mean_reversion": 0.1}, "vol", 1),
        (rmc.MeanReverting, {"forward": 20, "rate": 0, "mean_reversion": 4}, "vol", 70),
        (rmc.Swaption, {"payments": [1, 2]}, "strike", 4),
    ],
)
def test_a_percentage_is_refused_unless_it_is_meant(kind, terms, name, value):
    with pytest.raises(ValueError, match=f"{name} is a fraction.*meant='{name}'"):
        kind(**terms | {name: value})
    assert replace(kind(**terms | {name: value}, meant=name)).meant == name


def test_an_own_models_rate_is_a_fraction_too():
    with pytest.raises(ValueError, match="rate is a fraction"):
        rmc.Problem(OwnGBM(rate=6), rmc.Put(40), 1, 2)


def test_a_large_vol_that_is_meant_is_priced_saved_and_shifted(tmp_path):
    problem = rmc.Problem(rmc.GBM(40, 0, 4, meant="vol"), rmc.Put(40), 0.01, 1)
    rmc.solve(problem).save(tmp_path / "power.npz")
    policy = rmc.load(tmp_path / "power.npz")
    assert_earns(policy.price(20_000), black_scholes_put(40, 40, 0, 4, 0.01))
    assert_earns(policy.sensitivity("vol", 20_000), 40 * 0.1 * norm.pdf(0.2))


def test_a_printed_contract_says_what_its_payoffs_name_does_not():
    assert "on the average" in str(rmc.Problem(rmc.GBM([40, 40], 0, 0.2), rmc.Put(40), 1, 2))
    linear = rmc.Problem(MODEL, rmc.Formula("S - 45"), 1, 2)
    assert linear.describe()["pays"] == "at least 0"
    assert "pays" not in replace(linear, must_stop=True).describe() | put().describe()


def test_a_payoff_cannot_change_the_paths():
    def sorting(prices):
        prices.sort(axis=1)
        return prices[:, -1]

    states = np.array([[50.0, 30.0]])
    assert rmc.Problem(rmc.GBM([40, 40], 0.06, 0.2), sorting, 1, 2).reward(states) == 50
    assert states.tolist() == [[50, 30]]
