"""A contract's checked terms, and what they leave to be assumed."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

import rmc_lib as rmc
from rmc_lib.support.times import calendar_date
from rmc_lib.tools.contracts.terms import ASSUMED, FURTHER, OWN_TERMS, PER_ASSET, QUOTED


class Statement:
    """Checked parameters, of which those in `given` were stated and some typed as `percentages`."""

    def __init__(
        self, parameters: dict[str, Any], given: Collection[str], percentages: Collection[str]
    ) -> None:
        self.values = dict.fromkeys(FURTHER) | parameters
        self.given = {name for name in given if self.values.get(name) is not None}
        self.today = calendar_date("today", self.values["today"])
        self.meant = [QUOTED[name][0] if name in QUOTED else name for name in percentages]
        self.meant += parameters.get("meant") or []

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def has(self, name: str) -> bool:
        """Whether a term was stated. A value that would be assumed does not count."""
        if name in ASSUMED:
            return name in self.given
        return self[name] is not None

    def only_one(self, *names: str) -> None:
        """Refuse rival ways of saying one thing."""
        stated = [name for name in names if self.has(name)]
        if len(stated) > 1:
            raise ValueError(f"give only one of {' and '.join(stated)}")

    def stated(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of the optional terms that have a value."""
        return {name: self[name] for name in names if self[name] is not None}

    def require(self, owner: str, *names: str) -> None:
        """Refuse to assume these terms, or to do without them."""
        if missing := [name for name in names if not self.has(name)]:
            raise ValueError(f"{owner} needs {', '.join(missing)}")

    def curve(self, name: str) -> Any:
        """A term. A list of single points is one curve, unless there is a point for each spot."""
        value = self[name]
        if not isinstance(value, list) or any(not isinstance(p, dict) or len(p) > 1 for p in value):
            return value
        merged = {time: level for point in value for time, level in point.items()}
        if not value or len(merged) < len(value):
            return value
        if name in PER_ASSET and len(value) == np.size(self.values["spot"] or 0) > 1:
            if name != "cash_dividends":
                raise ValueError(
                    f"{name} might be one curve for all assets, or one point for each. Write a "
                    "curve in braces, as in {0.5: 0.3, 1: 0.2}, or a value for each asset, as in "
                    "[0.3, 0.2]"
                )
            return value
        return merged

    @cached_property
    def kind(self) -> str:
        """Swaption, Storage or Swing, if the payoff or a term of theirs says so; else Option."""
        named = self["payoff"]
        own_terms = {kind: [*self.stated(names)] for kind, names in OWN_TERMS.items()}
        suggested = [kind for kind in own_terms if own_terms[kind]]
        kind = "Option"
        if named in OWN_TERMS:
            kind = named
        elif suggested and (suggested[0] == "Swing" or not self.has("payoff")):
            kind = suggested[0]  # A swing's `payoff` may say what each unit pays.

        for other in suggested:
            if other != kind:
                stated = named if kind == "Option" else kind
                raise ValueError(
                    f"{own_terms[other][0]} belongs to a {other}, but this is a {stated}"
                )
        if self.has("start") and kind not in ("Storage", "Swaption"):
            raise ValueError(
                "start belongs to a Storage or a Swaption, but this contract is neither"
            )
        if self.has("lot") and kind not in ("Storage", "Swing"):
            raise ValueError("lot belongs to a Storage or a Swing, but this contract is neither")
        return kind

    def assumed(self) -> dict[str, Any]:
        """The terms that the contract needs and does not state, with the values that stand in."""
        needed = ["model"]
        parameters = [field.name for field in fields(getattr(rmc, self["model"]))]
        quoted = [name for quotes, (name, _) in QUOTED.items() if self.has(quotes)]
        for name in ("spot", "rate", "vol"):
            if name in parameters and name not in quoted:
                needed.append(name)
        if not self.has("dates"):
            needed.append("maturity")
            if not self.has("dates_per_year") and self["exercise"] != "american":
                needed.append("n_dates")
        if self.kind == "Option" and not self.has("formula"):
            needed.append("payoff")
        if self.kind in ("Option", "Swing") and not self.has("formula"):
            needed.append("strike")
        return {name: self[name] for name in needed if not self.has(name)}
