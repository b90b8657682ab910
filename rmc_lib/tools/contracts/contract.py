"""A problem from named parameters: the one reader behind contract files and notebooks."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, cast

import numpy as np

import rmc_lib as rmc
from rmc_lib.pricing.american import EFFORT, check_opening, dense
from rmc_lib.simulator.payoff_adapter import Binds
from rmc_lib.simulator.protocols import Model, Payoff, Switching
from rmc_lib.support import checks
from rmc_lib.support.files import PathLike
from rmc_lib.support.times import TimeLike, calendar_date, schedule, years
from rmc_lib.tools.contracts import values
from rmc_lib.tools.contracts.user_file import parse_yaml, read_mapping
from rmc_lib.tools.contracts.values import Reader, list_of, number, numbers, optional, positive

# Each is the public class of that name.
_MODELS = ("GBM", "Heston", "ExpOUVol", "Merton", "HullWhite", "MeanReverting")
_PAYOFFS = ("Put", "Call", "MaxCall", "MinPut", "GeometricPut")
_MARKET = ("spot", "rate", "vol", "dividend", "corr", "cash_dividends", "forward")
_PER_ASSET = ("vol", "dividend", "implied_vols", "cash_dividends")
_FACTOR = ("variance", "log_vol", "mean_reversion", "mean_level", "vol_of_vol", "step")
_JUMPS = ("intensity", "jump_mean", "jump_sd")
_QUOTED = {
    "zero_rates": ("rate", rmc.Curve.from_zero_rates),
    "implied_vols": ("vol", rmc.Curve.from_implied_vols),
}
_BARRIERS: dict[str, type[rmc.KnockIn | rmc.KnockOut]] = {"in": rmc.KnockIn, "out": rmc.KnockOut}
_AVERAGE: dict[str, Reader] = {
    "window": values.count,
    "past": list_of(numbers),
    "past_average": numbers,
    "past_count": values.whole,
}
# The terms that belong to one kind of contract.
_OWN_TERMS: dict[str, dict[str, Reader]] = {
    "Swaption": {"payments": list_of(values.time), "notional": positive, "payer": values.flag},
    "Storage": {
        **dict.fromkeys(("capacity", "end", "cost"), number),
        **dict.fromkeys(("inject", "withdraw", "minimum"), values.over_time),
    },
    "Swing": {"most": number, "least": number, "total": list_of(values.number_or_inf, 2)},
}

BASIC: dict[str, Reader] = {
    "model": values.one_of(*_MODELS),
    **dict.fromkeys(("spot", "corr"), numbers),
    **dict.fromkeys(("rate", "dividend"), values.over_time),
    "vol": optional(values.over_time),
    **dict.fromkeys(_FACTOR, optional(number)),
    "mean_reversion": optional(numbers),
    "payoff": values.one_of(*_PAYOFFS, *_OWN_TERMS),
    "strike": number,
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
        **dict.fromkeys(("cash_dividends", "forward", *_QUOTED), values.over_time),
        "formula": values.text,
        "average": values.flag,
        **_AVERAGE,
        **{f"knock_{way}_{side}": numbers for way in _BARRIERS for side in ("above", "below")},
        **{f"knocked_{way}": values.flag for way in _BARRIERS},
        "rebate": number,
        "income": values.number_or(values.text),
        **{name: reader for terms in _OWN_TERMS.values() for name, reader in terms.items()},
        "lot": positive,
        "meant": list_of(values.one_of("payments", "payoff", "window")),
        "start": values.number_or(values.time),
        "exercise": values.one_of("bermudan", "american"),
        "first_date": values.time,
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
    "n_paths": optional(values.path_count),
    "width": optional(positive),
    "upper_bound": values.flag,
    "greeks": values.flag,
    "draw": values.flag,
}
"""Readers of how a contract is priced."""

# The paper's one-asset put.
_ASSUMED = {"model": "GBM", "spot": 40.0, "rate": 0.06, "vol": 0.2, "payoff": "Put", "strike": 40.0}
_ASSUMED |= {"maturity": 1.0, "n_dates": 25}
CONTRACT: dict[str, Reader] = BASIC | FURTHER
"""Readers for the parameters that `make_problem` needs. A notebook may omit further terms."""
DEFAULTS: dict[str, Any] = dict.fromkeys(CONTRACT | SETTINGS) | _ASSUMED
DEFAULTS |= {"dividend": 0.0, "corr": 0.0, "effort": 1.0, "seed": 1}
DEFAULTS |= {"upper_bound": True, "greeks": True, "draw": True, "profile": "quick"}


# Amounts, under the terms that give their unit.
_AMOUNTS = {
    "capacity most": "inject withdraw start end minimum least total lot",
    "spot forward": "strike cash_dividends past past_average rebate cost income knock_in_above "
    "knock_in_below knock_out_above knock_out_below",
}


def check_percentages(typed: Mapping[str, object]) -> None:
    """Refuse 5% of a volume or a price, which would be read as 0.05 units."""
    for scales, amounts in _AMOUNTS.items():
        stated = [name for name in scales.split() if typed.get(name) is not None]
        of_rates = values.loose(str(typed.get("model"))) == "hullwhite" and "spot" in stated
        if of_rates or not stated or "%" in str(typed[stated[-1]]):
            continue
        for name in amounts.split():
            if "%" in str(typed.get(name)):
                raise ValueError(
                    f"{name} is {typed[name]}, but it is an amount and not a share of "
                    f"{stated[-1]}: state it in the same unit"
                )


# The squares of such amounts, and of their products, still fit a float.
_LARGEST = 1e30


def typed_as_percentages(typed: Mapping[str, object]) -> list[str]:
    """The terms whose every number has a percent sign, which leaves no doubt of their size."""

    def all_percentages(value: object) -> bool:
        if isinstance(value, str) and value.strip().startswith(("[", "{")):
            value = parse_yaml(value, "a parameter")
        if isinstance(value, dict):
            value = list(value.values())
        if isinstance(value, list):
            return all(map(all_percentages, value))
        return isinstance(value, str) and "%" in value

    fractions = [*_MARKET, *_FACTOR, *_JUMPS, *_QUOTED, "strike"]
    return [name for name in fractions if all_percentages(typed.get(name))]


def _check_size(name: str, value: object) -> None:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_size(name, item)
    elif isinstance(value, float) and _LARGEST < abs(value) < np.inf:
        raise ValueError(f"{name} is too large to compute with: {value:g} is above {_LARGEST:g}")


class _Statement:
    """Checked parameters, of which those in `given` were stated. Notes which others were used."""

    def __init__(
        self, parameters: dict[str, Any], given: Collection[str], percentages: Collection[str]
    ) -> None:
        self.meant = [_QUOTED[name][0] if name in _QUOTED else name for name in percentages]
        self.meant += parameters.get("meant") or []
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

    def stated(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of the optional terms that have a value."""
        return {name: self[name] for name in names if self[name] is not None}

    def require(self, owner: str, *names: str) -> None:
        """Refuse to assume these terms, or to do without them."""
        known = self.given | self.stated(FURTHER).keys()
        if missing := [name for name in names if name not in known]:
            raise ValueError(f"{owner} needs {', '.join(missing)}")

    def curve(self, name: str) -> Any:
        """A term. A list of single points is one curve, unless there is a point for each spot."""
        value = self[name]
        if not isinstance(value, list) or any(not isinstance(p, dict) or len(p) > 1 for p in value):
            return value
        merged = {time: level for point in value for time, level in point.items()}
        if not value or len(merged) < len(value):
            return value
        if name in _PER_ASSET and len(value) == np.size(self.values["spot"] or 0) > 1:
            if name != "cash_dividends":
                raise ValueError(
                    f"{name} might be one curve for all assets, or one point for each. Write a "
                    "curve in braces, as in {0.5: 0.3, 1: 0.2}, or a value for each asset, as in "
                    "[0.3, 0.2]"
                )
            return value
        return merged

    def model(self) -> Model:
        kind = getattr(rmc, self["model"])
        needed = {field.name: field.default is MISSING for field in fields(kind) if field.repr}
        settings: dict[str, Any] = {}
        for quotes, (name, curve) in _QUOTED.items():
            self.only_one(name, quotes)
            points = self.curve(quotes)
            if isinstance(points, list):
                settings[name] = [curve(own, self.today) for own in points]
            elif points is not None:
                settings[name] = curve(points, self.today)
        for name in (*_MARKET, *_FACTOR, *_JUMPS):
            # The default vol and corr suit GBM; any other stray value is a mistake.
            idle = name not in {*needed, *self.given} and self.values[name] == DEFAULTS[name]
            if name not in settings and not idle and self[name] is not None:
                settings[name] = self.curve(name)
        if stray := [name for name in settings if name not in needed]:
            raise ValueError(
                f"{kind.__name__} has no {', '.join(stray)}; it takes {', '.join(needed)}"
            )
        if kind in (rmc.HullWhite, rmc.MeanReverting):
            self.require(kind.__name__, "vol")
        if missing := [name for name, must in needed.items() if must and name not in settings]:
            raise ValueError(f"{kind.__name__} needs {', '.join(missing)}")
        return kind(**settings, meant=self.meant)

    def schedule(self) -> dict[str, Any]:
        self.only_one("n_dates", "dates_per_year")
        self.only_one("dates", "dates_per_year")
        self.only_one("dates", "first_date")
        if self["exercise"] == "american":
            if self["dates"] is not None:
                check_opening(
                    schedule("dates", self["dates"], self.today), "first_date and maturity"
                )
            if idle := sorted(self.given & {"n_dates", "dates_per_year", "dates"}):
                opening = self["first_date"] or "time 0"
                checks.warn(f"American exercise is open from {opening} on, whatever {idle[0]} says")
            end = self["dates"][-1] if self["dates"] else self["maturity"]
            return {"maturity": end, "n_dates": _ASSUMED["n_dates"]}
        if self["dates"] is not None:
            implied = {name: self[name] for name in ("maturity", "n_dates") if name in self.given}
            return implied | {"dates": self["dates"]}
        if self["dates_per_year"] is None and self["first_date"] is None:
            return {"maturity": self["maturity"], "n_dates": self["n_dates"]}
        first = years("first_date", self["first_date"] or 0, self.today)
        last = years("maturity", self["maturity"], self.today)
        per_year = self["dates_per_year"]
        if self["first_date"] is None:
            return {"maturity": self["maturity"], "n_dates": max(round(last * per_year), 1)}
        n_dates = self["n_dates"] if per_year is None else round((last - first) * per_year) + 1
        if not 0 <= first < last or n_dates < 2:
            raise ValueError(
                f"first_date must lie from 0 to before the maturity, {last:g}, with at least two "
                f"dates in all: got {first:g} and {n_dates}"
            )
        checks.within_limit("n_dates", n_dates, checks.MAX_DATES, "use fewer")
        return {"dates": np.linspace(first, last, n_dates).tolist()}

    def fixings(self, schedule: dict[str, Any]) -> Iterable[TimeLike] | None:
        self.only_one("fixings", "n_fixings")
        n = self["n_fixings"]
        if n is None:
            return self["fixings"]
        checks.within_limit("n_fixings", n, checks.MAX_FIXINGS, "use fewer")
        end = (schedule.get("dates") or [schedule.get("maturity")])[-1]
        return np.linspace(0, years("maturity", end, self.today), n + 1)[1:]

    def kind(self) -> str | None:
        """Swaption, Storage or Swing, if the payoff or one of their own terms says so."""
        named = self.values["payoff"]
        terms = {kind: [*self.stated(own)] for kind, own in _OWN_TERMS.items()}
        found = [kind for kind in terms if terms[kind] or kind == named]
        kind = named if named in found else next(iter(found), None)
        for other in found:
            rival = kind != "Swing" and "payoff" in self.given and named != kind
            if other != kind or rival:
                stated = named if rival else kind
                raise ValueError(f"{terms[other][0]} belongs to a {other}, but this is a {stated}")
        if self["start"] is not None and kind not in ("Storage", "Swaption"):
            raise ValueError("start belongs to a Storage or a Swaption, and this is neither")
        if self["lot"] is not None and kind not in ("Storage", "Swing"):
            raise ValueError("lot belongs to a Storage or a Swing, and this is neither")
        return kind

    def unit(self) -> Payoff:
        """What one exercise pays, or one unit of a swing."""
        if self.values["payoff"] != "Swing":
            self.only_one("payoff", "formula")
        self.only_one("strike", "formula")
        if self["formula"] is not None:
            return rmc.Formula(self["formula"])
        if self.kind() == "Swing" and (
            self.values["payoff"] == "Swing" or "payoff" not in self.given
        ):
            self.require("a Swing with no formula", "strike")
            return rmc.Formula(f"S - {self['strike']!r}")
        return getattr(rmc, self["payoff"])(self["strike"])

    def storage(self) -> rmc.Storage:
        self.require("Storage", "capacity", "inject", "withdraw")
        if stray := sorted(self.given & {"strike", "formula"}):
            raise ValueError(f"Storage trades at the price, and has no {stray[0]}")
        terms = {
            name: self.curve(name) for name in self.stated([*_OWN_TERMS["Storage"], "start", "lot"])
        }
        for name in ("inject", "withdraw"):
            # Dates and tenors are text. Numbers are levels.
            if isinstance(terms[name], dict) and any(isinstance(key, str) for key in terms[name]):
                terms[name] = rmc.Curve(terms[name])
        return rmc.Storage(**terms)

    def plain_payoff(self) -> Payoff | Binds | Switching:
        kind = self.kind()
        if kind == "Storage":
            return self.storage()
        if kind == "Swaption":
            self.require(kind, "strike", "payments")
            self.only_one("strike", "formula")
            return rmc.Swaption(
                self["strike"], **self.stated([*_OWN_TERMS[kind], "start"]), meant=self.meant
            )
        if kind == "Swing":
            self.require(kind, "most")
            return rmc.Swing(
                self.unit(), **self.stated([*_OWN_TERMS[kind], "lot"]), meant=self.meant
            )
        return self.unit()

    def payoff(self, fixings: Iterable[TimeLike] | None) -> Payoff | Binds | Switching:
        """An average is taken first, and barriers watch the prices themselves."""
        plain = self.plain_payoff()
        payoff = cast(Payoff | Binds, plain)
        history = self.stated(_AVERAGE)
        knocks = self.stated(name for name in FURTHER if name.startswith("knock"))
        if self.kind() and (memory := [*history, *knocks, *self.stated(["average"])]):
            raise ValueError(
                f"a {self.kind()} cannot have an average or a barrier, as in {memory[0]}"
            )
        if history and self["average"] is False:
            raise ValueError(f"{min(history)} belongs to an average, but average is false")
        if history or self["average"]:
            payoff = rmc.Asian(payoff, fixings=fixings, meant=self.meant, **history)
        for way, kind in _BARRIERS.items():
            levels = [self[f"knock_{way}_{side}"] for side in ("above", "below")]
            hit = self[f"knocked_{way}"]
            rebate = self.stated(["rebate"] if kind is rmc.KnockOut else [])
            if hit or levels != [None, None]:
                payoff = kind(payoff, *levels, fixings=fixings, hit=hit, **rebate)
            elif rebate:
                raise ValueError("a rebate needs knock_out_above or knock_out_below")
        if fixings is not None and payoff is plain:
            raise ValueError("fixings need an average or a barrier")
        return payoff

    def problem(self) -> rmc.Problem:
        model, schedule = self.model(), self.schedule()
        payoff = self.payoff(self.fixings(schedule))
        rest = self.stated(("today", "must_stop", "rights", "wait", "income"))
        if isinstance(self["income"], str):
            rest["income"] = rmc.Formula(self["income"])
        problem = rmc.Problem(model, payoff, **schedule, **rest)
        if self["exercise"] == "american":
            return dense(problem, first=self["first_date"] or 0)
        return problem

    def unstated(self) -> str:
        """What to say of the terms that had to be assumed, if any but the model was."""
        missing = [name for name in self.assumed if name != "model"]
        if not missing:
            return ""
        lines = ", ".join(f"`{name}: {self.assumed[name]}`" for name in missing)
        return f"the contract does not state its {', '.join(missing)}: add lines like {lines}"


def build_problem(
    parameters: dict[str, Any],
    given: Collection[str],
    percentages: Collection[str] = (),
    complete: bool = False,
) -> tuple[rmc.Problem, dict[str, Any]]:
    """The problem that checked parameters describe, and the terms that were assumed for it.

    Some were `given`, and some typed as `percentages`. A `complete` statement assumes no more than
    its model.
    """
    for name in parameters.keys() & CONTRACT:
        _check_size(name, parameters[name])
    terms = _Statement(parameters, given, percentages)
    try:
        problem = terms.problem()
    except ValueError as error:  # An assumed term may be the cause, so those are named too.
        if complete and terms.unstated():
            raise ValueError(f"{error}. Also, {terms.unstated()}") from None
        raise
    if complete and terms.unstated():
        raise ValueError(terms.unstated())
    return problem, terms.assumed


@dataclass(frozen=True)
class ContractFile:
    """What a file `stated`, what was `assumed`, all the checked `parameters`, and the problem."""

    stated: dict[str, Any]
    assumed: dict[str, Any]
    parameters: dict[str, Any]
    problem: rmc.Problem


def read_contract(path: PathLike) -> ContractFile:
    """Raises on any mistake in the file, before anything is simulated."""
    readers = CONTRACT | SETTINGS | {"seed": values.whole, "profile": values.PROFILE}
    stated = read_mapping(path)
    if "output" in stated:
        raise ValueError("a contract file cannot choose where files are written")
    values.check_known("parameter", stated, readers)
    check_percentages(stated)
    parameters = DEFAULTS | {name: readers[name](name, value) for name, value in stated.items()}
    if parameters["exercise"] == "american" and "effort" not in stated:
        parameters["effort"] = EFFORT
    rmc.Auto(parameters["effort"])
    if parameters["width"] and not parameters["upper_bound"]:
        raise ValueError("width is that of the interval, which needs upper_bound")
    problem, assumed = build_problem(
        parameters, stated, typed_as_percentages(stated), complete=True
    )
    return ContractFile(stated, assumed, parameters, problem)
