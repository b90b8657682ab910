"""Feature maps: what a regression sees in place of the state."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array

Features = Callable[[Problem, float, Array], Array]
"""From a problem, a date in years and states (n, dim) to features (n, features)."""


class HasFeatures(Protocol):
    """A model or a payoff that knows what matters."""

    def features(self, problem: Problem, date: float, states: Array) -> Array:
        """A few numbers for each state, which carry the timing value."""


def featured(features: Features | None, problem: Problem, date: float, states: Array) -> Array:
    """The states' features, or the states themselves if there is no map."""
    if features is None:
        return states
    values = np.ascontiguousarray(features(problem, date, states), dtype=float)
    if values.ndim not in (1, 2) or len(values) != len(states):
        raise ValueError(f"features must return shape ({len(states)}, k), got {values.shape}")
    return values[:, None] if values.ndim == 1 else values
