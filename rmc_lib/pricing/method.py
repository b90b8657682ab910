"""What `solve` needs of a method while it runs."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Protocol

from rmc_lib.beyond.control.variate import ControlVariate
from rmc_lib.beyond.learning.values import Values, learn_control
from rmc_lib.designs.rules import DateRule, Rules
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Generator, checks


class Run:
    """One fit in progress: whatever a method carries from date to date."""

    def __init__(self, method: object) -> None:
        self.choices = describe(method)
        self.control: ControlVariate | Values | None = None
        self.values: Values | None = None
        """What each level is worth under the fitted rules, if the fit has learnt that."""

    def use_control(self, problem: Problem, seed: int, widen: float = 0.0) -> None:
        """Learn a control variate, if the model allows one."""
        self.control = learn_control(problem, problem.start, seed, widen)

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        """The rule for date `index`, given the rules of all later dates."""
        raise NotImplementedError


class Method(Protocol):
    """Settings from which any number of fits can start."""

    def start(self, problem: Problem, seed: int) -> Run:
        """Begin one fit of `problem`, with its random numbers from `seed`. `solve` calls this."""


def _settings(value: object) -> dict[str, str]:
    """The fields of a dataclass that are in use, as text."""
    if is_dataclass(value):
        names = [field.name for field in fields(value)]
    else:
        names = []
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
