"""A fit: what `solve` needs of a method while it runs, and what it leaves to a `Policy`."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from inspect import isfunction
from typing import Protocol, cast

import numpy as np

from rmc_lib.beyond.control.pilots import pilot_size
from rmc_lib.beyond.control.variate import Control, ControlVariate
from rmc_lib.beyond.extensions.follow import tried
from rmc_lib.beyond.extensions.options import GuardedRules
from rmc_lib.beyond.learning.values import Values, learn_control, learn_values
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.designs.rules import DateRule, Rules
from rmc_lib.simulator.paths import scenario_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, ArrayLike, Generator, Indices, checks, serial_blas


class Run:
    """One fit in progress: whatever a method carries from date to date."""

    def __init__(self, method: object) -> None:
        self.choices = describe(method)
        self.control: ControlVariate | Values | None = None
        self.values: Values | None = None
        """What each level is worth under the fitted rules, if the fit has learnt that."""
        self.n_steps = 0

    def use_control(self, problem: Problem, seed: int, widen: float = 0.0) -> None:
        """Learn a control variate, if the model allows one."""
        self.control = learn_control(problem, problem.start, seed, widen)
        self.n_steps += pilot_size(problem) * problem.n_dates if self.control else 0

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        """The rule for date `index`, given the rules of all later dates."""
        raise NotImplementedError


class Method(Protocol):
    """Settings from which any number of fits can start."""

    def start(self, problem: Problem, seed: int) -> Run:
        """Begin one fit of `problem`, with its random numbers from `seed`. `solve` calls this."""


def _settings(value: object) -> dict[str, str]:
    """The fields of a dataclass that are in use, as text."""
    names = [field.name for field in fields(value)] if is_dataclass(value) else []
    items = {name: getattr(value, name) for name in names}
    return {name: _brief(v) for name, v in items.items() if v is not None and v is not False}


def _brief(value: object) -> str:
    if is_dataclass(value) and not isinstance(value, type):
        inner = ", ".join(f"{name}={text}" for name, text in _settings(value).items())
        return f"{type(value).__name__}({inner})"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_brief, value))}]"
    if isinstance(value, float):
        return f"{value:.3g}"
    return getattr(value, "__name__", None) or checks.shown(value)


def describe(method: object) -> dict[str, str]:
    """A method's name and settings as text."""
    return {"method": type(method).__name__, **_settings(method)}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The fields of `Policy`, which explains them.

    A method may also hand over the control variate, and the values, that it learnt on the way.
    """

    problem: Problem
    rules: tuple[DateRule, ...]
    seed: int = 0
    choices: dict[str, str] = field(default_factory=dict)
    n_simulations: int = 0
    seconds: float = 0.0
    _fitted_control: ControlVariate | Values | None = None
    _fitted_values: Values | None = None

    def __init_subclass__(cls) -> None:
        """Every public method holds BLAS to one thread, so that no answer varies with the cores."""
        for name, method in list(vars(cls).items()):
            if isfunction(method) and not name.startswith("_"):
                setattr(cls, name, serial_blas()(method))

    @cached_property
    def _rules(self) -> Rules:
        return GuardedRules(self.problem, self.rules)

    @cached_property
    def control_variate(self) -> ControlVariate | Values | None:
        """The martingale that is subtracted from paths; None if the model shows no shocks."""
        problem = self.problem
        with serial_blas():
            learnt = self._fitted_control or learn_control(problem, problem.start, self.seed)
        return learnt if shock_source(problem).count else None

    @property
    def _usual_loss(self) -> float:
        """The share of a price that a fit of this kind may lose, even where it had data."""
        by_default = self.choices.get("method", "").startswith("Auto")
        return 3e-4 if by_default else 5e-3

    @cached_property
    def _values(self) -> Values:
        """What each level is worth under this policy."""
        problem = self.problem
        return self._fitted_values or learn_values(problem, problem.start, self.seed, self._rules)

    @cached_property
    def _held_out(self) -> Array | None:
        return None if self.problem.dynamics.simulates else scenario_paths(self.problem, True)

    def _control(self, seed: int, start: Array | None = None) -> Control | None:
        if start is None or np.array_equal(start, self.problem.start):
            return tried(self._rules, self.problem.start, self.control_variate, seed)
        return tried(self._rules, start, learn_control(self.problem, start, self.seed), seed)

    def _rights(self, rights: int | None) -> int:
        left = self.problem.rights if rights is None else checks.count("rights", rights)
        return checks.within_limit("rights", left, self.problem.rights, "solve a problem with more")

    def _levels(self, n: int, rights: int | None, level: ArrayLike | None) -> Indices:
        """The number of each of `n` holders' level."""
        switching = self.problem.switching
        if switching is None:
            stated = rights if level is None else level
            return np.full(n, self._rights(cast(int | None, stated)))
        if rights is not None:
            raise ValueError("this contract has levels, and not rights: give `level`")
        numbers = switching.start if level is None else switching.numbers("level", level)
        if np.size(numbers) not in (1, n):
            raise ValueError(f"level must be one number, or one for each of the {n} states")
        return np.resize(numbers, n)
