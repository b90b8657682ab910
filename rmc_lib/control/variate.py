"""A martingale control variate, learnt from the problem alone.

Over one step the option's value moves by about sum_k b_k(state) H_k(factors), where the H_k are
Hermite polynomials of the shocks, some of them times a jump count less its mean. Each H_k has mean
zero given the state, so the sum over steps is a martingale whatever the b_k are. A poor fit of the
b_k costs variance and never adds bias.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rmc_lib.control.factors import Factors
from rmc_lib.control.positions import Positions
from rmc_lib.probing.shocks import Shocks
from rmc_lib.problem.feature_map import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.storable import stored

_MOST_SETS = 6


class Control(Protocol):
    """A martingale that tracks the option's value."""

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        """Its change from `states` to date `index`, in that date's money. The mean is zero.

        It has the shape of `levels`, (n, holders), if they are given.
        """


def anchors(rights: int) -> Indices:
    """In a file of version 2, the rights that have positions. Others borrow the nearest's."""
    if rights <= _MOST_SETS:
        return np.arange(1, rights + 1)
    return np.unique(np.geomspace(1, rights, _MOST_SETS).round().astype(int))


@stored
@dataclass(frozen=True, eq=False, repr=False)
class ControlVariate:
    """Positions for each step that takes time. Made by `learn_control`."""

    problem: Problem
    factors: Factors
    features: Features
    steps: list[Positions | None]

    @cached_property
    def set_of(self) -> Indices:
        """For each number of rights from 0, the set of positions that serves it."""
        rights = np.arange(self.problem.rights + 1).clip(1)
        return np.abs(np.log(rights[:, None] / anchors(self.problem.rights))).argmin(axis=1)

    def _gains(self, index: int, states: Array, shocks: Shocks) -> Array:
        problem = self.problem
        positions = self.steps[index]
        assert positions is not None, "a step of no length has no shocks"
        if len(positions.centres) == 1:  # All pilots were at one state, so its features are moot.
            points = positions.centres.repeat(len(states), axis=0)
        else:
            date = problem.dates[index - 1] if index else 0.0
            points = featured(self.features, problem, date, states)
        return positions.gains(points, self.factors(problem, states, shocks.normals), shocks.jumps)

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        """The martingale's change from `states` to date `index`, in that date's money."""
        gains = self._gains(index, states, shocks)
        if levels is None:
            return gains[0]
        rights = self.problem.rights_levels.left[levels]
        return gains[self.set_of[rights], np.arange(len(states))[:, None]] * (rights > 0)
