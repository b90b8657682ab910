"""`solve` with each method: its value, its count of simulations, and its refusals."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Flat, assert_earns, put
from sklearn.neighbors import KNeighborsRegressor

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case

PROBLEM = put(spot=36, n_dates=8)
TRUTH = rmc.quadrature(PROBLEM).price
BOX = rmc.Box(25, 40)
FIXED = rmc.Kriging(rmc.Matern52(4))
BASE = rmc.Batched(rmc.LHS(BOX), rmc.Kriging(), 40, 400)
GROWING = rmc.Sequential(rmc.LHS(BOX), FIXED, 40, 400, n_initial=10)

METHODS = {
    "lhs": BASE,
    "grid": replace(BASE, design=rmc.Grid(BOX), emulator=FIXED),
    "probabilistic": replace(BASE, design=rmc.Probabilistic()),
    "given": rmc.Batched(rmc.GivenSites(np.arange(28, 41, 2)), rmc.NaturalSpline(), 7, 5000),
    "least squares": replace(BASE, emulator=rmc.Polynomial(4)),
    "thin plate": replace(BASE, emulator=rmc.ThinPlateSpline()),
    "scikit-learn": replace(BASE, emulator=rmc.Regressor(KNeighborsRegressor(3))),
    "by date": replace(BASE, emulator=lambda date: rmc.Kriging(rmc.Matern52(5 - date))),
    "features": replace(BASE, features=rmc.Logs()),
    **{
        option: replace(BASE, **{option: True})
        for option in ("control", "smooth_noise", "adaptive_batches", "warm_start", "guard")
    },
    "zc-sur": GROWING,
    "zc": replace(GROWING, acquisition=rmc.ZC()),
    "refits": replace(GROWING, emulator=rmc.Kriging(), refit_every=10),
    "polynomial": rmc.LongstaffSchwartz(n_paths=50_000),
    "cells": rmc.LongstaffSchwartz(rmc.BouchardWarin(), 50_000),
    "values": rmc.TsitsiklisVanRoy(rmc.Polynomial(8), 50_000),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.quick_cases(4)
def test_every_mix_comes_within_one_percent(name):
    # Never exercising early loses 14% here.
    assert_earns(rmc.solve(PROBLEM, METHODS[name], seed=1).price(50_000), TRUTH, shortfall=0.01)


def test_simulations_are_counted():
    assert rmc.solve(PROBLEM, METHODS["cells"]).n_simulations == 8 * 50_000
    waiting = rmc.solve(PROBLEM, replace(BASE, emulator=Flat(1.0)))
    assert waiting.n_simulations == 40 * 400 * sum(range(8))


@pytest.mark.parametrize("method", [None, rmc.LongstaffSchwartz(rmc.Polynomial(2), 60_000)])
@pytest.mark.slow
def test_results_do_not_depend_on_the_threads(method):
    def price(n):
        with rmc.threads(n):
            return rmc.solve(case("max_call_3d").problem, method, seed=1).price(60_000).value

    assert price(1) == price(3)


def test_misuse_is_named():
    with pytest.raises(ValueError, match=r"n_sites is 50,000, above the limit of 5,000"):
        replace(BASE, n_sites=50_000)
    with pytest.raises(TypeError, match="needs a surface with"):
        rmc.solve(PROBLEM, replace(GROWING, emulator=rmc.Polynomial()))
    with pytest.raises(ValueError, match="without NaN"):
        rmc.solve(PROBLEM, replace(BASE, emulator=Flat(np.nan)))
    with pytest.raises(ValueError, match="leave out the method"):
        rmc.solve(PROBLEM, BASE, effort=2)
