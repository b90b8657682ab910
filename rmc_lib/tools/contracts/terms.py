"""The names in a contract file or notebook, with their readers and defaults."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

import rmc_lib as rmc
from rmc_lib.tools.contracts import values
from rmc_lib.tools.contracts.user_file import parse_yaml
from rmc_lib.tools.contracts.values import Reader, list_of, number, numbers, optional, positive

# Each is the public class of that name.
_MODELS = ("GBM", "Heston", "ExpOUVol", "Merton", "HullWhite", "MeanReverting")
_PAYOFFS = ("Put", "Call", "MaxCall", "MinPut", "GeometricPut")
MARKET = ("spot", "rate", "vol", "dividend", "corr", "cash_dividends", "forward")
PER_ASSET = ("vol", "dividend", "implied_vols", "cash_dividends")
FACTOR = ("variance", "log_vol", "mean_reversion", "mean_level", "vol_of_vol", "step")
JUMPS = ("intensity", "jump_mean", "jump_sd")
QUOTED = {
    "zero_rates": ("rate", rmc.Curve.from_zero_rates),
    "implied_vols": ("vol", rmc.Curve.from_implied_vols),
}
BARRIERS: dict[str, type[rmc.KnockIn | rmc.KnockOut]] = {"in": rmc.KnockIn, "out": rmc.KnockOut}
AVERAGE: dict[str, Reader] = {
    "window": values.count,
    "past": list_of(numbers),
    "past_average": numbers,
    "past_count": values.whole,
}
# The terms that belong to one kind of contract.
OWN_TERMS: dict[str, dict[str, Reader]] = {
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
    **dict.fromkeys(FACTOR, optional(number)),
    "mean_reversion": optional(numbers),
    "payoff": values.one_of(*_PAYOFFS, *OWN_TERMS),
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
        **dict.fromkeys(JUMPS, number),
        **dict.fromkeys(("cash_dividends", "forward", *QUOTED), values.over_time),
        "formula": values.text,
        "average": values.flag,
        **AVERAGE,
        **{f"knock_{way}_{side}": numbers for way in BARRIERS for side in ("above", "below")},
        **{f"knocked_{way}": values.flag for way in BARRIERS},
        "rebate": number,
        "income": values.number_or(values.text),
        **{name: reader for terms in OWN_TERMS.values() for name, reader in terms.items()},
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
    "effort": optional(positive),
    "budget": optional(values.count),
    "n_paths": optional(values.path_count),
    "width": optional(positive),
    "upper_bound": values.flag,
    "greeks": values.flag,
    "draw": values.flag,
}
"""Readers of how a contract is priced."""
# The paper's one-asset put.
ASSUMED = {"model": "GBM", "spot": 40.0, "rate": 0.06, "vol": 0.2, "payoff": "Put", "strike": 40.0}
ASSUMED |= {"maturity": 1.0, "n_dates": 25}
CONTRACT: dict[str, Reader] = BASIC | FURTHER
"""Readers for the parameters that `make_problem` needs. A notebook may omit further terms."""
DEFAULTS: dict[str, Any] = dict.fromkeys(CONTRACT | SETTINGS) | ASSUMED
DEFAULTS |= {"dividend": 0.0, "corr": 0.0, "seed": 1}
DEFAULTS |= {"upper_bound": True, "greeks": True, "draw": True, "profile": "quick"}


_VOLUMES = ("inject", "withdraw", "start", "end", "minimum", "least", "total", "lot")
_MONEY = ("strike", "cash_dividends", "past", "past_average", "rebate", "cost", "income")
_MONEY_BARRIERS = ("knock_in_above", "knock_in_below", "knock_out_above", "knock_out_below")


def _check_amounts(typed: Mapping[str, object], amounts: Iterable[str], units: list[str]) -> None:
    """The `amounts` are in the unit of the last of the `units` that is stated."""
    stated = [name for name in units if typed.get(name) is not None]
    if not stated or "%" in str(typed[stated[-1]]):
        return
    for name in amounts:
        if "%" in str(typed.get(name)):
            raise ValueError(
                f"{name} is {typed[name]}, but it is an amount and not a share of "
                f"{stated[-1]}: state it in the same unit"
            )


def check_percentages(typed: Mapping[str, object]) -> None:
    """Refuse 5% of a volume or a price, which would be read as 0.05 units."""
    _check_amounts(typed, _VOLUMES, units=["capacity", "most"])
    of_rates = values.loose(str(typed.get("model"))) == "hullwhite"
    if not of_rates:
        _check_amounts(typed, _MONEY + _MONEY_BARRIERS, units=["spot", "forward"])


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

    fractions = [*MARKET, *FACTOR, *JUMPS, *QUOTED, "strike"]
    return [name for name in fractions if all_percentages(typed.get(name))]


def check_size(name: str, value: object) -> None:
    """Refuse a number, at any depth of the value, that is too large to compute with."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            check_size(name, item)
    elif isinstance(value, float) and _LARGEST < abs(value) < np.inf:
        raise ValueError(f"{name} is too large to compute with: {value:g} is above {_LARGEST:g}")
