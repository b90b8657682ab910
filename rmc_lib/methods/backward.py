"""The backward loop that every method shares (Algorithm 1)."""

from dataclasses import fields, is_dataclass
from typing import Protocol

import numpy as np

from rmc_lib.control.variate import ControlVariate
from rmc_lib.methods.rules import DateRule, Rule, Rules
from rmc_lib.problem.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.progress import progress
from rmc_lib.support.streams import Purpose, stream


class Run:
    """One fit in progress: whatever a method carries from date to date."""

    def __init__(self, method: object) -> None:
        self.choices = describe(method)
        self.control: ControlVariate | None = None
        self.n_steps = 0

    def rule(self, later: Rules, index: int, rng: np.random.Generator) -> DateRule:
        """The rule for date `index`, given the rules of all later dates."""
        raise NotImplementedError


class Method(Protocol):
    """Settings from which any number of fits can start."""

    def start(self, problem: Problem, seed: int) -> Run: ...


def _brief(value: object) -> str:
    if is_dataclass(value) and not isinstance(value, type):
        inner = [
            f"{field.name}={_brief(item)}"
            for field in fields(value)
            if (item := getattr(value, field.name)) is not None and item is not False
        ]
        return f"{type(value).__name__}({', '.join(inner)})"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_brief, value))}]"
    if isinstance(value, float):
        return f"{value:.3g}"
    return getattr(value, "__name__", None) or checks.shown(value)


def describe(method: object) -> dict[str, str]:
    """A method's name and settings as text."""
    names = [field.name for field in fields(method)] if is_dataclass(method) else []
    settings = {name: getattr(method, name) for name in names}
    used = {name: _brief(v) for name, v in settings.items() if v is not None and v is not False}
    return {"method": type(method).__name__, **used}


def fit_rules(
    problem: Problem, run: Run, seed: int, purpose: Purpose = Purpose.FIT
) -> tuple[DateRule, ...]:
    """Fit each date's rule, from the last but one to the first."""
    rules: list[DateRule] = [Rule()] * (problem.n_dates - 1)
    later = Rules(problem, rules)
    for index in progress(reversed(range(len(rules))), len(rules), "fitting"):
        rules[index] = run.rule(later, index, stream(seed, purpose, index))
    return tuple(rules)
