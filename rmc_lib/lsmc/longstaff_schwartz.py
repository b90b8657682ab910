"""Least-squares Monte Carlo on one global set of paths (section 2.1).

Each function is one date of the backward induction. `cash_flows` holds what each path earns after
that date, in money of time 0, and is updated in place to what it earns from that date on.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmc_lib.designs.rules import DateRule, Features, Rule, featured, reach_of
from rmc_lib.kriging.emulator import Emulator
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array

Regress = Callable[[Array, Array], tuple[DateRule, Array]]
"""From states and their discounted cash flows to a rule, and the fitted continuation values."""
DateStep = Callable[[Problem, int, Array, Array, Regress], DateRule]
"""One date of either method."""


def regression(
    problem: Problem, date: float, emulator: Emulator, features: Features | None
) -> Regress:
    """Make the least-squares fit of eq. 2.12 on one date."""

    def regress(states: Array, targets: Array) -> tuple[Rule, Array]:
        points = featured(features, problem, date, states)
        surface = emulator.fit(points, targets, None)
        rule = Rule(surface, features, True, n_paths=len(points), reach=reach_of(points))
        return rule, surface.predict(points)

    return regress


def longstaff_schwartz(
    problem: Problem, index: int, states: Array, cash_flows: Array, regress: Regress
) -> DateRule:
    """Fit one date by regressing the realised payoffs (Longstaff and Schwartz, 2001)."""
    # 1. Only the paths in the money face a decision.
    reward = problem.reward(states, problem.dates[index])
    rows = problem.deciding(states, reward).nonzero()[0]
    if not len(rows):
        return Rule()

    # 2. Regress their pathwise payoffs (eq. 2.8) on their states (eqs. 2.10 and 2.12).
    sites = states.take(rows, axis=0)
    discount = problem.discount(index, sites)
    rule, continuation = regress(sites, cash_flows[rows] / discount)

    # 3. Stop where the payoff is at least the fitted continuation value (eq. 2.11).
    stops = continuation <= reward[rows]

    # 4. Those paths now earn the payoff. The others keep what they realise later (eq. 2.7).
    cash_flows[rows[stops]] = (discount * reward[rows])[stops]
    return rule


def tsitsiklis_van_roy(
    problem: Problem, index: int, states: Array, cash_flows: Array, regress: Regress
) -> DateRule:
    """Fit one date by regressing the next fitted values (Tsitsiklis and Van Roy, 2001)."""
    rows = problem.alive(states).nonzero()[0]
    if not len(rows):
        return Rule()
    living = states.take(rows, axis=0)
    discount = problem.discount(index, living)
    rule, continuation = regress(living, cash_flows[rows] / discount)

    # The recursion of eq. 2.2, with the fit in place of the continuation value.
    reward = problem.reward(living, problem.dates[index])
    stops = (continuation <= reward) & problem.deciding(living, reward)
    cash_flows[rows] = discount * np.where(stops, reward, continuation)
    return replace(rule.at(1), saw_all_states=True)
