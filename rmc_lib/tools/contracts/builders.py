"""From a contract's terms to its model, its dates and its payoff, with a builder for each kind."""

from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

import rmc_lib as rmc
from rmc_lib.pricing.nested_dates import check_opening, dense
from rmc_lib.simulator.payoff_adapter import Binds
from rmc_lib.simulator.protocols import Model, Payoff, Switching
from rmc_lib.support import checks
from rmc_lib.support.times import TimeLike, schedule, years
from rmc_lib.tools.contracts.statement import Statement
from rmc_lib.tools.contracts.terms import (
    ASSUMED,
    AVERAGE,
    BARRIERS,
    DEFAULTS,
    FACTOR,
    FURTHER,
    JUMPS,
    MARKET,
    OWN_TERMS,
    QUOTED,
)


def _quoted_curves(terms: Statement) -> dict[str, Any]:
    """The rate from any zero rates, and the vol from any implied vols."""
    curves: dict[str, Any] = {}
    for quotes, (name, make_curve) in QUOTED.items():
        terms.only_one(name, quotes)
        points = terms.curve(quotes)
        if isinstance(points, list):
            curves[name] = [make_curve(own, terms.today) for own in points]
        elif points is not None:
            curves[name] = make_curve(points, terms.today)
    return curves


def _model(terms: Statement) -> Model:
    kind = getattr(rmc, terms["model"])
    takes = [field.name for field in fields(kind) if field.repr]
    needs = [field.name for field in fields(kind) if field.repr and field.default is MISSING]
    settings = _quoted_curves(terms)
    for name in (*MARKET, *FACTOR, *JUMPS):
        # The default vol and corr suit GBM; any other stray value is a mistake.
        idle = name not in {*takes, *terms.given} and terms[name] == DEFAULTS[name]
        if name not in settings and not idle and terms[name] is not None:
            settings[name] = terms.curve(name)

    if stray := [name for name in settings if name not in takes]:
        raise ValueError(f"{kind.__name__} has no {', '.join(stray)}; it takes {', '.join(takes)}")
    if kind in (rmc.HullWhite, rmc.MeanReverting):
        terms.require(kind.__name__, "vol")
    if missing := [name for name in needs if name not in settings]:
        raise ValueError(f"{kind.__name__} needs {', '.join(missing)}")
    return kind(**settings, meant=terms.meant)


def _american_dates(terms: Statement) -> dict[str, Any]:
    """Only the maturity counts, since `dense` replaces the dates."""
    maturity = terms["maturity"]
    if terms.has("dates"):
        check_opening(schedule("dates", terms["dates"], terms.today), "first_date and maturity")
        maturity = terms["dates"][-1]
    if idle := sorted(terms.given & {"n_dates", "dates_per_year", "dates"}):
        opening = terms["first_date"] or "time 0"
        checks.warn(
            f"American exercise is open from {opening} on, so {idle[0]} would have no effect"
        )
    return {"maturity": maturity, "n_dates": ASSUMED["n_dates"]}


def _dates_from_first(terms: Statement) -> dict[str, Any]:
    """Equally spaced dates from `first_date` to the maturity."""
    first = years("first_date", terms["first_date"], terms.today)
    last = years("maturity", terms["maturity"], terms.today)
    n_dates = terms["n_dates"]
    if terms.has("dates_per_year"):
        n_dates = round((last - first) * terms["dates_per_year"]) + 1
    if not 0 <= first < last or n_dates < 2:
        raise ValueError(
            f"first_date must be at least 0 and before the maturity, {last:g}, with at least two "
            f"dates in all: got {first:g} and {n_dates}"
        )
    checks.within_limit("n_dates", n_dates, checks.MAX_DATES, "use fewer")
    return {"dates": np.linspace(first, last, n_dates).tolist()}


def _dates(terms: Statement) -> dict[str, Any]:
    """Those of `Problem`'s arguments `maturity`, `n_dates` and `dates` that apply."""
    terms.only_one("n_dates", "dates_per_year")
    terms.only_one("dates", "dates_per_year")
    terms.only_one("dates", "first_date")
    if terms["exercise"] == "american":
        return _american_dates(terms)
    if terms.has("dates"):
        return {name: terms[name] for name in ("maturity", "n_dates", "dates") if terms.has(name)}
    if terms.has("first_date"):
        return _dates_from_first(terms)
    n_dates = terms["n_dates"]
    if terms.has("dates_per_year"):
        last = years("maturity", terms["maturity"], terms.today)
        n_dates = max(round(last * terms["dates_per_year"]), 1)
    return {"maturity": terms["maturity"], "n_dates": n_dates}


def _fixings(terms: Statement, dates: dict[str, Any]) -> Iterable[TimeLike] | None:
    terms.only_one("fixings", "n_fixings")
    n = terms["n_fixings"]
    if n is None:
        return terms["fixings"]
    checks.within_limit("n_fixings", n, checks.MAX_FIXINGS, "use fewer")
    if dates.get("dates"):
        end = dates["dates"][-1]
    else:
        end = dates.get("maturity")
    return np.linspace(0, years("maturity", end, terms.today), n + 1)[1:]


def _option(terms: Statement) -> Payoff:
    """A formula, or a built-in payoff with its strike."""
    terms.only_one("payoff", "formula")
    terms.only_one("strike", "formula")
    if terms.has("formula"):
        return rmc.Formula(terms["formula"])
    return getattr(rmc, terms["payoff"])(terms["strike"])


def _swaption(terms: Statement) -> rmc.Swaption:
    terms.require("Swaption", "strike", "payments")
    terms.only_one("strike", "formula")
    own = terms.stated([*OWN_TERMS["Swaption"], "start"])
    return rmc.Swaption(terms["strike"], **own, meant=terms.meant)


def _storage(terms: Statement) -> rmc.Storage:
    terms.require("Storage", "capacity", "inject", "withdraw")
    if stray := sorted(terms.given & {"strike", "formula"}):
        raise ValueError(f"Storage trades at the market price, so it has no {stray[0]}")
    names = terms.stated([*OWN_TERMS["Storage"], "start", "lot"])
    own = {name: terms.curve(name) for name in names}
    for name in ("inject", "withdraw"):
        # Dates and tenors are text. Numbers are levels.
        if isinstance(own[name], dict) and any(isinstance(key, str) for key in own[name]):
            own[name] = rmc.Curve(own[name])
    return rmc.Storage(**own)


def _swing(terms: Statement) -> rmc.Swing:
    """Each unit pays the stated payoff or formula, or else the price less the strike."""
    terms.require("Swing", "most")
    terms.only_one("strike", "formula")
    if terms.has("payoff") and terms["payoff"] != "Swing":
        unit = _option(terms)
    elif terms.has("formula"):
        unit = rmc.Formula(terms["formula"])
    else:
        terms.require("a Swing with no formula", "strike")
        unit = rmc.Formula(f"S - {terms['strike']!r}")
    own = terms.stated([*OWN_TERMS["Swing"], "lot"])
    return rmc.Swing(unit, **own, meant=terms.meant)


_BUILDERS: dict[str, Callable[[Statement], Any]] = {
    "Option": _option,
    "Swaption": _swaption,
    "Storage": _storage,
    "Swing": _swing,
}


def _with_average(terms: Statement, payoff: Any, fixings: Iterable[TimeLike] | None) -> Any:
    history = terms.stated(AVERAGE)
    if history and terms["average"] is False:
        raise ValueError(f"{min(history)} belongs to an average, but average is false")
    if history or terms["average"]:
        return rmc.Asian(payoff, fixings=fixings, meant=terms.meant, **history)
    return payoff


def _with_barriers(terms: Statement, payoff: Any, fixings: Iterable[TimeLike] | None) -> Any:
    for way, kind in BARRIERS.items():
        above = terms[f"knock_{way}_above"]
        below = terms[f"knock_{way}_below"]
        hit = terms[f"knocked_{way}"]
        if kind is rmc.KnockOut:
            rebate = terms.stated(["rebate"])
        else:
            rebate = {}
        if hit or above is not None or below is not None:
            payoff = kind(payoff, above, below, fixings=fixings, hit=hit, **rebate)
        elif rebate:
            raise ValueError("a rebate needs knock_out_above or knock_out_below")
    return payoff


def _payoff(terms: Statement, fixings: Iterable[TimeLike] | None) -> Payoff | Binds | Switching:
    """An average is taken first, and barriers watch the prices themselves."""
    plain = _BUILDERS[terms.kind](terms)
    knocks = [name for name in FURTHER if name.startswith("knock")]
    memory = [*terms.stated([*AVERAGE, *knocks, "average"])]
    if memory and terms.kind != "Option":
        raise ValueError(f"a {terms.kind} cannot have an average or a barrier, as in {memory[0]}")
    payoff = _with_average(terms, plain, fixings)
    payoff = _with_barriers(terms, payoff, fixings)
    if fixings is not None and payoff is plain:
        raise ValueError("fixings need an average or a barrier")
    return payoff


def problem_of(terms: Statement) -> rmc.Problem:
    """The problem that the terms describe."""
    model = _model(terms)
    dates = _dates(terms)
    payoff = _payoff(terms, _fixings(terms, dates))
    rest = terms.stated(("today", "must_stop", "rights", "wait", "income"))
    if isinstance(terms["income"], str):
        rest["income"] = rmc.Formula(terms["income"])
    problem = rmc.Problem(model, payoff, **dates, **rest)
    if terms["exercise"] == "american":
        return dense(problem, first=terms["first_date"] or 0)
    return problem
