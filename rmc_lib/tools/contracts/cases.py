"""The benchmark contracts and their true prices."""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import rmc_lib as rmc
from rmc_lib import GBM, Call, Curve, ExpOUVol, GeometricPut, Heston, MaxCall, Problem, Put

DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class Case:
    """A contract with its true `price`: the middle of [`low`, `high`] if only those are known.

    A case is `varied` if its terms are not those of the benchmark whose name it has.
    """

    name: str
    title: str
    problem: Problem
    price: float
    low: float
    high: float
    published_policy: float
    varied: bool = False


def max_call(n_assets: int, spot: float, vol: float | list[float] = 0.2) -> Problem:
    """The max-call of Andersen and Broadie."""
    return Problem(GBM([spot] * n_assets, 0.05, vol, dividend=0.1), MaxCall(100), 3, 9)


def plain_problems() -> dict[str, Problem]:
    """The paper's contracts, and others of their kind."""
    # The paper prints a vol of vol of 3 / sqrt(2) for SV5, but its prices fit 3.
    sv5 = ExpOUVol(90, math.log(0.35), 0.0225, 0.015, 2.95, 3, -0.03, step=1 / 2520)
    ajs = ExpOUVol(90, -1, 0.1, 1, -2, math.sqrt(2), -0.3, step=0.001)
    return {
        "put_1d": Problem(GBM(40, 0.06, 0.2), Put(40), 1, 25),
        "put_1d_otm": Problem(GBM(44, 0.06, 0.2), Put(40), 1, 25),
        "put_1d_50_dates": Problem(GBM(36, 0.06, 0.2), Put(40), 1, 50),
        "basket_put_2d": Problem(GBM([40, 40], 0.06, 0.2), Put(40), 1, 25),
        "max_call_2d_itm": max_call(2, 110),
        **{f"max_call_{n}d": max_call(n, 90) for n in (2, 3, 5)},
        "max_call_5d_unequal": max_call(5, 90, [0.08, 0.16, 0.24, 0.32, 0.4]),
        **{f"max_call_{n}d": max_call(n, 100) for n in (10, 20, 100)},
        "geometric_put_5d": Problem(GBM([40] * 5, 0.06, 0.2, 0, 0.25), GeometricPut(40), 1, 10),
        "geometric_put_40d": Problem(GBM([100] * 40, 0.05, 0.2, 0, 0.2), GeometricPut(100), 1, 10),
        "sv5": Problem(sv5, Put(100), 50 / 252, 50),
        "ajs_itm": Problem(ajs, Put(100), 1, 20),
        "ajs_otm": Problem(replace(ajs, spot=110), Put(100), 1, 20),
        "heston_put": Problem(Heston(10, 0.0625, 0.1, 5, 0.16, 0.9, 0.1), Put(10), 0.25, 10),
        "heston_put_low_feller": Problem(
            Heston(100, 0.0348, 0.04, 1.15, 0.0348, 0.39, -0.64), Put(100), 0.25, 10
        ),
    }


def general_problems() -> dict[str, Problem]:
    """Contracts with time, memory, forced stopping or several rights."""
    curves = GBM(100, Curve({1: 0.02, 2: 0.06}), Curve({1: 0.35, 2: 0.2}))
    paying = GBM(100, 0.05, 0.25, cash_dividends={0.3: 3, 0.8: 3})
    index = GBM(2900, 0, 0.2, cash_dividends={27.5 / 365: 40})
    return {
        "curves": Problem(curves, Put(100), 2, 24),
        "cash_call": Problem(paying, Call(100), 1, 12),
        "cash_put": Problem(paying, Put(100), 1, 12),
        "cash_last_day": Problem(index, Call(2800), 28 / 365, 28),
        "rising_strike": Problem(
            GBM(100, 0.05, 0.3, 0.02), rmc.Formula("S - 100 * exp(0.08 * t)"), 5, 20
        ),
        "must_stop": Problem(
            GBM(100, 0.05, 0.25, 0.06), rmc.Formula("abs(S - 100) - 35"), 2, 16, must_stop=True
        ),
        "merton": Problem(rmc.Merton(100, 0.05, 0.15, 0.1, -0.9, 0.45), Put(100), 0.25, 25),
        "asian": Problem(GBM(100, 0.05, 0.2), rmc.Asian(Call(100)), 1, 25),
        "knock_in": Problem(GBM(40, 0.0325, 0.2), rmc.KnockIn(Put(45), below=35), 1, 50),
        "swing": Problem(GBM(100, 0.05, 0.3), Put(100), 1, 50, rights=5, wait=0.1),
        "swing_monthly": Problem(GBM(30, 0.14, 0.4, 0.02), Put(30), 1, 12, rights=6),
    }


@cache
def all_cases() -> dict[str, Case]:
    """Every benchmark, by name."""
    problems, cases = plain_problems() | general_problems(), {}
    with (DATA / "true_prices.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            low, high = float(row["low"] or row["price"]), float(row["high"] or row["price"])
            price, policy = float(row["price"] or (low + high) / 2), row["published_policy"]
            name, figures = row["name"], (price, low, high, float(policy or "nan"))
            cases[name] = Case(name, row["title"], problems[name], *figures)
    return cases


def case(name: str) -> Case:
    """A benchmark contract with its true price.

    Parameters
    ----------
    name : str
        Such as "put_1d" or "max_call_5d". The error for an unknown one lists them all.

    Returns
    -------
    Case
        With its `problem`, `title` and `price`.
    """
    if name not in all_cases():
        raise ValueError(f"there is no case {name!r}; choose from {', '.join(all_cases())}")
    return all_cases()[name]
