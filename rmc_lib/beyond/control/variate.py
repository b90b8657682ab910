"""A martingale control variate, learnt from the problem alone.

Over one step the option's value moves by about sum_k b_k(state) H_k(factors), where the H_k are
Hermite polynomials of the shocks, some of them times a polynomial of a jump count. Each H_k has
mean zero given the state, so the sum over steps is a martingale whatever the b_k are. A poor fit of
the b_k costs variance and never adds bias.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rmc_lib.beyond.control.factors import Factors
from rmc_lib.beyond.control.hermite import charlier, hermite
from rmc_lib.beyond.features.radial import bump_basis
from rmc_lib.beyond.models.shocks import Shocks
from rmc_lib.beyond.payoffs.moves import rights_levels
from rmc_lib.designs.rules import Features, featured
from rmc_lib.kriging.kernels import Gaussian
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Floats, Indices, compiled, simd, stored_as

_WIDTH = simd.SINGLES


@compiled
def _gains(
    points: Array, frame: Array, centres: Floats, weights: Floats, terms: Floats, out: Array
) -> None:
    """`frame` has rows of low, high, origin and scale; `weights` has shape (sets, basis, terms).

    Single precision will do, since any function of the state is a valid b_k.
    """
    n, dim = points.shape
    x = simd.scratch(weights, dim)
    values = simd.scratch(weights, len(terms))
    totals = simd.scratch(weights, len(weights))
    for first in range(0, n, _WIDTH):
        size = _WIDTH if first + _WIDTH <= n else n - first
        for i in range(_WIDTH):
            for j in range(dim):
                point = points[first + i if i < size else first, j]
                point = frame[0, j] if point < frame[0, j] else point
                point = frame[1, j] if point > frame[1, j] else point
                x[j * _WIDTH + i] = (point - frame[2, j]) * frame[3, j]
        for k in range(len(terms)):
            simd.store(values, k * _WIDTH, simd.load(terms, k * terms.shape[1] + first))
        for s in range(len(weights)):
            simd.store(totals, s * _WIDTH, 0.0)
        for b in range(weights.shape[1]):
            basis = simd.filled(weights, 1.0)
            if b < len(centres):
                square = simd.filled(weights, 0.0)
                for j in range(dim):
                    gap = simd.load(x, j * _WIDTH) - centres[b, j]
                    square += gap * gap
                basis = simd.exp(square * -0.5)
            elif b > len(centres):
                basis = simd.load(x, (b - len(centres) - 1) * _WIDTH)
            for s in range(len(weights)):
                mixed = simd.filled(weights, 0.0)
                for k in range(len(terms)):
                    mixed += weights[s, b, k] * simd.load(values, k * _WIDTH)
                simd.store(totals, s * _WIDTH, simd.load(totals, s * _WIDTH) + mixed * basis)
        for s in range(len(weights)):
            for i in range(size):
                out[s, first + i] = totals[s * _WIDTH + i]


@stored_as("Positions")
@dataclass(frozen=True, eq=False, repr=False)
class Positions:
    """The hedge coefficients b_k of one step: radial basis functions at `centres`, plus a plane.

    `bumps` and `planes` have shape (sets, terms, coefficients). A fit makes one set.
    In `gains`, features are held within `bounds`.
    """

    kernel: Gaussian
    centres: Array
    bounds: Array
    terms: Indices
    bumps: Array
    planes: Array

    def basis(self, points: Array) -> Array:
        """The bumps and then the plane, of shape (centres + features + 1, n)."""
        return bump_basis(self.kernel, self.centres, points)

    @cached_property
    def _packed(self) -> tuple[Array, Floats, Floats]:
        origin = self.centres[0]
        scale = 1 / self.kernel.length_scales
        weights = np.concatenate([self.bumps, self.planes], axis=2).transpose(0, 2, 1)
        if weights.shape[1:] != (len(self.centres) + 1 + len(origin), len(self.terms)):
            raise ValueError("the control variate's coefficients do not match its basis")
        centres = ((self.centres - origin) * scale).astype(np.float32)
        return np.vstack([self.bounds, origin, scale]), centres, weights.astype(np.float32, "C")

    def gains(self, points: Array, factors: Array, shocks: Shocks) -> Array:
        """The martingale's move on each path, of shape (sets, n)."""
        if points.shape[1] != self.centres.shape[1]:
            raise ValueError("the control variate was learnt for other features")
        out = np.empty((len(self.bumps), len(points)))
        extras = None
        if shocks.returns is not None:
            extras = shocks.returns.T
        if shocks.jumps is not None:
            extras = charlier(shocks.jumps)
        _gains(points, *self._packed, hermite(factors, self.terms, extras, pad=_WIDTH), out)
        return out


class Control(Protocol):
    """A martingale that tracks the option's value."""

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        """Its change from `states` to date `index`, in that date's money. The mean is zero.

        It has the shape of `levels`, (n, holders), if they are given.
        """


@stored_as("ControlVariate")
@dataclass(frozen=True, eq=False, repr=False)
class ControlVariate:
    """Positions for each step that takes time. Made by `learn_control`.

    They are in money or else, `per_price`, in units of the price whose log is the first feature.
    That unit levels off at the `least_unit`, as a value need not fall to zero with the price.
    """

    problem: Problem
    factors: Factors
    features: Features
    steps: list[Positions | None]
    per_price: bool = False
    least_unit: float = 0.0

    def units(self, points: Array) -> Array | float:
        """The money in one unit of the positions, at these features."""
        if self.per_price:
            return np.sqrt(np.exp(2 * points[:, 0]) + self.least_unit**2)
        return 1.0

    def gains(self, index: int, states: Array, shocks: Shocks) -> Array:
        """The change from `states` to date `index` under each set of positions: shape (sets, n)."""
        problem = self.problem
        positions = self.steps[index]
        assert positions is not None, "a step of no length has no shocks"
        if len(positions.centres) == 1:  # All pilots were at one state, so its features are moot.
            points = positions.centres.repeat(len(states), axis=0)
        else:
            date = problem.dates[index - 1] if index else 0.0
            points = featured(self.features, problem, date, states)
        gains = positions.gains(points, self.factors(problem, states, shocks.normals), shocks)
        gains *= self.units(points)
        return gains

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        """The martingale's change from `states` to date `index`, in that date's money."""
        gains = self.gains(index, states, shocks)[0]
        if levels is None:
            return gains
        return gains[:, None] * rights_levels(self.problem).running[levels]
