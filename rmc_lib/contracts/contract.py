"""A problem from named parameters: the one reader behind contract files and notebooks."""

from collections.abc import Collection, Iterable
from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np

from rmc_lib.contracts import values
from rmc_lib.contracts.user_file import read_mapping
from rmc_lib.contracts.values import Reader, list_of, number, numbers, optional, positive
from rmc_lib.models.exp_ou import ExpOUVol
from rmc_lib.models.gbm import GBM
from rmc_lib.models.heston import Heston
from rmc_lib.models.merton import Merton
from rmc_lib.models.protocols import Model
from rmc_lib.payoffs.asian import Asian
from rmc_lib.payoffs.barriers import KnockIn, KnockOut
from rmc_lib.payoffs.basket import Call, Put
from rmc_lib.payoffs.bound import Binds
from rmc_lib.payoffs.extreme import MaxCall, MinPut
from rmc_lib.payoffs.formula import Formula
from rmc_lib.payoffs.geometric import GeometricPut
from rmc_lib.payoffs.protocols import Payoff
from rmc_lib.problem.problem import Problem
from rmc_lib.solvers.auto import Auto
from rmc_lib.support import checks
from rmc_lib.support.calendar import TimeLike, calendar_date, years
from rmc_lib.support.curves import Curve
from rmc_lib.support.files import PathLike

_MODELS: dict[str, Any] = {kind.__name__: kind for kind in (GBM, Heston, ExpOUVol, Merton)}
_PAYOFFS = {kind.__name__: kind for kind in (Put, Call, MaxCall, MinPut, GeometricPut)}
_MARKET = ("spot", "rate", "vol", "dividend", "corr", "cash_dividends")
_FACTOR = ("variance", "log_vol", "mean_reversion", "mean_level", "vol_of_vol", "step")
_JUMPS = ("intensity", "jump_mean", "jump_sd")
_QUOTED = {
    "zero_rates": ("rate", Curve.from_zero_rates),
    "implied_vols": ("vol", Curve.from_implied_vols),
}
_BARRIERS: dict[str, type[KnockIn | KnockOut]] = {"in": KnockIn, "out": KnockOut}
_AVERAGE: dict[str, Reader] = {
    "window": values.count,
    "past": list_of(numbers),
    "past_average": numbers,
    "past_count": values.whole,
}

BASIC: dict[str, Reader] = {
    "model": values.one_of(*_MODELS),
    **dict.fromkeys(("spot", "corr"), numbers),
    **dict.fromkeys(("rate", "dividend"), values.over_time),
    "vol": optional(values.over_time),
    **dict.fromkeys(_FACTOR, optional(number)),
    "payoff": values.one_of(*_PAYOFFS),
    "strike": positive,
    "maturity": optional(values.time),
    "n_dates": optional(values.count),
    "dates_per_year": optional(positive),
    "dates": optional(list_of(values.time)),
}
"""Readers of the terms of a plain contract."""

FURTHER: dict[str, Reader] = {
    name: optional(reader)
    for name, reader in {
        **dict.fromkeys(_JUMPS, number),
        **dict.fromkeys(("cash_dividends", *_QUOTED), values.over_time),
        "formula": values.text,
        "average": values.flag,
        **_AVERAGE,
        **{f"knock_{way}_{side}": numbers for way in _BARRIERS for side in ("above", "below")},
        **{f"knocked_{way}": values.flag for way in _BARRIERS},
        "fixings": list_of(values.time),
        "n_fixings": values.count,
        "today": values.day,
        "must_stop": values.flag,
        "rights": values.count,
        "wait": values.time,
    }.items()
}
"""Readers of the terms that a contract may do without."""

SETTINGS: dict[str, Reader] = {
    "effort": positive,
    "n_paths": values.path_count,
    "width": optional(positive),
    "upper_bound": values.flag,
    "greeks": values.flag,
    "draw": values.flag,
}
"""Readers of how a contract is priced."""

# The paper's one-asset put.
_ASSUMED = {"model": "GBM", "spot": 40.0, "rate": 0.06, "vol": 0.2, "payoff": "Put", "strike": 40.0}
_ASSUMED |= {"maturity": 1.0, "n_dates": 25}
DEFAULTS: dict[str, Any] = dict.fromkeys(BASIC | FURTHER | SETTINGS) | _ASSUMED
DEFAULTS |= {"dividend": 0.0, "corr": 0.0, "effort": 1.0, "n_paths": 500_000, "seed": 1}
DEFAULTS |= {"upper_bound": True, "greeks": True, "draw": True, "profile": "quick"}


class _Statement:
    """Checked parameters, of which those in `given` were stated. Notes which others were used."""

    def __init__(self, parameters: dict[str, Any], given: Collection[str]) -> None:
        self.values = dict.fromkeys(FURTHER) | parameters
        self.given = {name for name in given if self.values.get(name) is not None}
        self.assumed: dict[str, Any] = {}
        self.today = calendar_date("today", self.values["today"])

    def __getitem__(self, name: str) -> Any:
        if name in _ASSUMED and name not in self.given:
            self.assumed[name] = self.values[name]
        return self.values[name]

    def only_one(self, *names: str) -> None:
        """Refuse rival ways of saying one thing. A default gives way."""
        stated = [
            n for n in names if n in self.given or (n not in _ASSUMED and self[n] is not None)
        ]
        if len(stated) > 1:
            raise ValueError(f"give only one of {' and '.join(stated)}")

    def model(self) -> Model:
        kind = _MODELS[self["model"]]
        needed = {field.name: field.default is MISSING for field in fields(kind)}
        settings: dict[str, Any] = {}
        for quotes, (name, curve) in _QUOTED.items():
            self.only_one(name, quotes)
            points = self[quotes]
            if isinstance(points, list):
                settings[name] = [curve(own, self.today) for own in points]
            elif points is not None:
                settings[name] = curve(points, self.today)
        for name in (*_MARKET, *_FACTOR, *_JUMPS):
            # The default vol and corr suit GBM; any other stray value is a mistake.
            idle = name not in {*needed, *self.given} and self.values[name] == DEFAULTS[name]
            if name not in settings and not idle and self[name] is not None:
                settings[name] = self[name]
        if stray := [name for name in settings if name not in needed]:
            raise ValueError(
                f"{kind.__name__} has no {', '.join(stray)}; it takes {', '.join(needed)}"
            )
        if missing := [name for name, must in needed.items() if must and name not in settings]:
            raise ValueError(f"{kind.__name__} needs {', '.join(missing)}")
        return kind(**settings)

    def schedule(self) -> dict[str, Any]:
        self.only_one("n_dates", "dates_per_year")
        self.only_one("dates", "dates_per_year")
        if self["dates"] is not None:
            implied = {name: self[name] for name in ("maturity", "n_dates") if name in self.given}
            return implied | {"dates": self["dates"]}
        if self["dates_per_year"] is None:
            return {"maturity": self["maturity"], "n_dates": self["n_dates"]}
        n_dates = round(years("maturity", self["maturity"], self.today) * self["dates_per_year"])
        return {"maturity": self["maturity"], "n_dates": max(n_dates, 1)}

    def fixings(self, schedule: dict[str, Any]) -> Iterable[TimeLike] | None:
        self.only_one("fixings", "n_fixings")
        n = self["n_fixings"]
        if n is None:
            return self["fixings"]
        checks.within_limit("n_fixings", n, checks.MAX_FIXINGS, "use fewer")
        end = (schedule.get("dates") or [schedule.get("maturity")])[-1]
        return np.linspace(0, years("maturity", end, self.today), n + 1)[1:]

    def payoff(self, fixings: Iterable[TimeLike] | None) -> Payoff | Binds:
        """An average is taken first, and barriers watch the prices themselves."""
        self.only_one("payoff", "formula")
        self.only_one("strike", "formula")
        text = self["formula"]
        plain = _PAYOFFS[self["payoff"]](self["strike"]) if text is None else Formula(text)
        payoff: Payoff | Binds = plain
        history = {name: self[name] for name in _AVERAGE if self[name] is not None}
        if history and self["average"] is False:
            raise ValueError(f"{min(history)} belongs to an average, but average is false")
        if history or self["average"]:
            payoff = Asian(payoff, fixings=fixings, **history)
        for way, kind in _BARRIERS.items():
            levels = [self[f"knock_{way}_{side}"] for side in ("above", "below")]
            hit = self[f"knocked_{way}"]
            if hit or levels != [None, None]:
                payoff = kind(payoff, *levels, fixings=fixings, hit=bool(hit))
        if fixings is not None and payoff is plain:
            raise ValueError("fixings need an average or a barrier")
        return payoff


def build_problem(
    parameters: dict[str, Any], given: Collection[str]
) -> tuple[Problem, dict[str, Any]]:
    """The problem that checked parameters describe, and the terms that were assumed for it.

    It warns of those, unless no term at all was given.
    """
    terms = _Statement(parameters, given)
    model, schedule = terms.model(), terms.schedule()
    payoff = terms.payoff(terms.fixings(schedule))
    rest = {n: terms[n] for n in ("today", "must_stop", "rights", "wait") if terms[n] is not None}
    problem = Problem(model, payoff, **schedule, **rest)
    if terms.assumed and terms.given & {*BASIC, *FURTHER}:
        listed = ", ".join(f"{name} = {value}" for name, value in terms.assumed.items())
        checks.warn(f"the contract does not state all its terms. Assumed: {listed}")
    return problem, terms.assumed


@dataclass(frozen=True)
class ContractFile:
    """What a file `stated`, what was `assumed`, all the checked `parameters`, and the problem."""

    stated: dict[str, Any]
    assumed: dict[str, Any]
    parameters: dict[str, Any]
    problem: Problem


def read_contract(path: PathLike) -> ContractFile:
    """Raises on any mistake in the file, before anything is simulated."""
    readers = BASIC | FURTHER | SETTINGS | {"seed": values.whole, "profile": values.PROFILE}
    stated = read_mapping(path)
    if "output" in stated:
        raise ValueError("a contract file cannot choose where files are written")
    for name in stated:
        if name not in readers:
            raise values.unknown("parameter", name, readers)
    if not stated.keys() & {*BASIC, *FURTHER}:
        checks.warn(f"{path} states no term. Assumed: {_ASSUMED}")
    parameters = DEFAULTS | {name: readers[name](name, value) for name, value in stated.items()}
    Auto(parameters["effort"])
    if parameters["width"] and not parameters["upper_bound"]:
        raise ValueError("width is that of the interval, which needs upper_bound")
    problem, assumed = build_problem(parameters, stated)
    return ContractFile(stated, assumed, parameters, problem)
