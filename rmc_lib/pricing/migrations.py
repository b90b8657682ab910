"""Policy files of earlier versions, brought up to date. No other file knows their formats.

`upgrade` rewrites an old header into today's. Two classes here hold what only old files contain.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from rmc_lib.beyond.control.variate import ControlVariate
from rmc_lib.beyond.models.shocks import Shocks, shock_source
from rmc_lib.beyond.payoffs.moves import rights_levels
from rmc_lib.beyond.payoffs.volumes import Storage, Swing, lot_of
from rmc_lib.pricing.archive import NONSENSE, VERSION
from rmc_lib.pricing.encoding import Contents, same
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import RevealsShocks
from rmc_lib.support import Array, Indices, offered, stored_as
from rmc_lib.support.records import STORED


@stored_as("Carry")
@dataclass(frozen=True)
class Carry:
    """A feature of version 2: what the payoff would gain by the next fixing, at today's prices."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        fixings = problem.bound_payoff.fixings
        date = max(date, problem.dates[0])
        coming = fixings[fixings > date]
        if len(coming):
            later = problem.apply_fixing(states, coming[0])
        else:
            later = states
        return (problem.reward(later, date) - problem.reward(states, date))[:, None]


_MOST_SETS = 6


@stored_as("ControlByRights")
@dataclass(frozen=True, eq=False, repr=False)
class ControlByRights(ControlVariate):
    """Version 2's control variate for several rights, with positions for a few numbers of them."""

    @cached_property
    def set_of(self) -> Indices:
        """For each number of rights from 0, the nearest set of positions."""
        most = self.problem.rights
        with_sets = np.arange(1.0, most + 1)
        if most > _MOST_SETS:
            with_sets = np.unique(np.geomspace(1, most, _MOST_SETS).round())
        rights = np.arange(most + 1).clip(1)
        return np.abs(np.log(rights[:, None] / with_sets)).argmin(axis=1)

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        gains = self.gains(index, states, shocks)
        if levels is None:
            return gains[0]
        rights = rights_levels(self.problem).left[levels]
        rows = np.arange(len(states))[:, None]
        return gains[self.set_of[rights], rows] * (rights > 0)


def _objects(node: object) -> Iterator[dict[str, Any]]:
    """Every stored object in a header, at any depth."""
    if isinstance(node, dict):
        if "type" in node and "fields" in node:
            yield node
        node = list(node.values())
    if isinstance(node, list):
        for item in node:
            yield from _objects(item)


def _from_version_1(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """It knew one right, no jumps and no cash dividends, and called its control a hedge."""
    header["control"] = header.pop("hedge")
    traits = header["traits"]["map"]
    traits["payoff at maturity"] = traits.pop("payoff")
    traits.setdefault("cash_dividends", "None")
    for node in _objects(header):
        if node["type"] == "Hedge":
            node["type"] = "ControlVariate"
        if node["type"] == "Positions":
            parts = node["fields"]
            old = {name: arrays[parts[name]["array"]] for name in ("bumps", "planes", "terms")}
            new = {
                "bumps": old["bumps"][None],
                "planes": old["planes"][None],
                "terms": np.pad(old["terms"], [(0, 0), (0, 1)]),
            }
            for name, array in new.items():
                key = f"upgraded_{parts[name]['array']}"
                arrays[key] = array
                parts[name] = {"array": key}


def _add_later_traits(header: dict[str, Any]) -> None:
    """What a version could not state had its plain value."""
    plain = {"must_stop": False, "rights": 1, "wait": 0, "fixings": []}
    plain |= {"income": 0, "discounting": 0, "levels": 0}
    header["traits"]["map"] = plain | header["traits"]["map"]


def _accept_unusual_values(header: dict[str, Any]) -> None:
    """Before version 9 no unusual parameter was refused, so every one counts as meant."""
    for node in _objects(header):
        kind = STORED.get(node["type"])
        if kind and "meant" in [field.name for field in fields(kind)]:
            node["fields"].setdefault("meant", list(node["fields"]))


def _on_saved_levels(payoff: Any, contents: Contents) -> Any:
    """Before version 9 volumes were rounded freely. A `lot` now gives the same levels."""
    traits = contents.header["traits"]["map"]
    if not isinstance(payoff, Storage | Swing) or payoff.lot or not traits["levels"]:
        return payoff
    saved = contents.arrays[traits["levels"]["array"]][:-1]
    dates = contents.arrays[traits["dates"]["array"]]
    with suppress(ValueError):
        if same(payoff.levels(dates)[0], saved):
            return payoff
    return replace(payoff, lot=lot_of(saved))


def _upgraded_problem(contents: Contents, given: Problem | None) -> Problem:
    if given is None:
        terms = contents.problem_terms()
        terms["payoff"] = _on_saved_levels(terms["payoff"], contents)
        return Problem(**terms)
    payoff = _on_saved_levels(given.payoff, contents)
    if payoff is given.payoff:
        return given
    return replace(given, payoff=payoff)


def _control_is_sound(version: int, problem: Problem) -> bool:
    """Before version 9, a control could rest on shocks that the model merely claimed."""
    if version == 1:
        return bool(shock_source(problem).revealed)
    if not offered(problem.model, RevealsShocks):
        return True
    return bool(shock_source(problem).revealed or shock_source(problem).has_jumps)


def upgrade(contents: Contents, problem: Problem | None) -> tuple[Contents, Problem | None]:
    """A file's contents as today's version would hold them, and the problem that they then fit."""
    header = contents.header
    version = header["version"]
    if version == VERSION:
        return contents, problem
    try:
        if version == 1:
            _from_version_1(header, contents.arrays)
        _add_later_traits(header)
        _accept_unusual_values(header)
    except NONSENSE as error:
        raise ValueError(f"{contents.path} is damaged: {error!r}") from error

    problem = _upgraded_problem(contents, problem)
    if not _control_is_sound(version, problem):
        header["control"] = None
    for node in _objects(header.get("control")):
        if node["type"] == "ControlVariate" and problem.rights > 1:
            node["type"] = "ControlByRights"
    return contents, problem
