"""Regions, and designs that spread sites over one without looking at the model (section 4.1)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmc_lib.designs.design import Design
from rmc_lib.simulator.paths import with_memory
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, ArrayLike, Generator, Mask, assign, checks, offered


@dataclass(frozen=True, eq=False)
class Box:
    """A rectangular region of states, which a space-filling design covers.

    Parameters
    ----------
    low, high : float or array of shape (dim,)
        The lower and the upper corner. Two single numbers apply to all the prices and their
        averages. You may leave out the payoff's memory, which then comes from simulated paths.
    keep : callable, optional
        A function that cuts the box down. It receives states of shape (n, dim), and returns True
        for each one that is kept.
    """

    low: ArrayLike
    high: ArrayLike
    keep: Callable[[Array], Mask] | None = None

    def __post_init__(self) -> None:
        low = checks.vector("low", self.low)
        high = checks.vector("high", self.high)
        if len({len(low), len(high)} - {1}) > 1 or (low >= high).any():
            raise ValueError(
                "low and high must have the same length, with low below high; got "
                f"{checks.shown(low)} and {checks.shown(high)}"
            )
        assign(self, low=low, high=high)

    def n_coordinates(self, problem: Problem) -> int:
        """Count the coordinates of `problem` that the box covers, with or without the memory."""
        stated = max(np.size(self.low), np.size(self.high))
        if stated > 1:
            if stated == problem.dynamics.dim:
                return problem.dynamics.dim
            return problem.dim
        if problem.dynamics.dim > problem.n_assets:
            names = ", ".join(problem.coordinates[: problem.dynamics.dim])
            raise ValueError(
                f"the box gives the same range to coordinates of different kinds: {names}. Give "
                "low and high as lists, with an entry for each"
            )
        all_prices = all(block.kind == "average" for block in problem.bound_payoff.blocks)
        if all_prices:
            return problem.dim
        return problem.dynamics.dim

    def accept(self, unit: Array) -> Array:
        """Map the points `unit` (n, dim) from the unit cube into the box, and apply `keep`."""
        low = np.asarray(self.low)
        high = np.asarray(self.high)
        if max(len(low), len(high)) not in (1, unit.shape[1]):
            raise ValueError(
                f"the box from {checks.shown(self.low)} to {checks.shown(self.high)} does not "
                f"match a state of {unit.shape[1]} coordinates"
            )
        states = low + unit * (high - low)
        if self.keep is None:
            return states
        return states[self.keep(states)]


@dataclass(frozen=True)
class MeanAtMost:
    """A `keep` for `Box` that cuts it to a triangle, such as where a basket put is in the money.

    Parameters
    ----------
    level : float
        A state is kept if the average of its coordinates is at most this level.
    """

    level: float

    def __call__(self, states: Array) -> Mask:
        return states.mean(axis=1) <= self.level * (1 + 1e-12)


_MAX_PROPOSED_NUMBERS = 2**24


@dataclass(frozen=True, eq=False)
class GivenSites(Design):
    """A design that uses the same given sites on every date, however many are asked for.

    Parameters
    ----------
    points : array of shape (n, dim)
        The sites, with a row for each.
    """

    points: ArrayLike

    def __post_init__(self) -> None:
        assign(self, points=checks.points("points", self.points).copy())

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        return np.asarray(self.points)


class _SomeCoordinates(Protocol):
    def n_coordinates(self, problem: Problem) -> int:
        """Count the coordinates of the problem that a region covers."""


@dataclass(frozen=True)
class _Filling(Design):
    """A design that proposes points of the unit cube until `n` of them land in the region."""

    region: Box

    def __post_init__(self) -> None:
        checks.offers("region", self.region, "accept")

    def _propose(self, dim: int, n: int, rng: Generator) -> Array:
        raise NotImplementedError

    def _thin(self, accepted: Array, n: int) -> Array:
        return accepted[:n]

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        region = offered(self.region, _SomeCoordinates)
        if region:
            dim = region.n_coordinates(problem)
        else:
            dim = problem.dim
        proposed = n
        while proposed * dim <= _MAX_PROPOSED_NUMBERS:
            accepted = self.region.accept(self._propose(dim, proposed, rng))
            if len(accepted) >= n:
                return with_memory(problem, date, self._thin(accepted, n), rng)
            proposed = math.ceil(proposed * min(1.05 * n / max(len(accepted), 0.5), 8))
        raise ValueError(
            f"could not place {n} sites in {self.region}: `keep` rejects nearly all of the box"
        )


class Grid(_Filling):
    """A design on a regular grid (section 4.1).

    It takes the coarsest grid that has enough points in the region, and thins it evenly to the
    number of sites.

    Parameters
    ----------
    region : Box
        The region of states to cover.
    """

    def _propose(self, dim: int, n: int, rng: Generator) -> Array:
        side = math.ceil(n ** (1 / dim) - 1e-9)
        limit = _MAX_PROPOSED_NUMBERS // dim
        checks.within_limit("the lattice's size", side**dim, limit, "use Sobol instead")
        if side > 1:
            axis = np.linspace(0, 1, side)
        else:
            axis = np.array([0.5])
        return axis[np.indices((side,) * dim).reshape(dim, -1).T]

    def _thin(self, accepted: Array, n: int) -> Array:
        return accepted[np.linspace(0, len(accepted) - 1, n).round().astype(int)]


class LHS(_Filling):
    """A Latin hypercube design, which is drawn afresh on every date (section 4.1).

    Each coordinate is cut into equal slices, and each slice gets one point.

    Parameters
    ----------
    region : Box
        The region of states to cover.
    """

    def _propose(self, dim: int, n: int, rng: Generator) -> Array:
        from scipy.stats import qmc

        return qmc.LatinHypercube(dim, rng=rng).random(n)


@dataclass(frozen=True)
class Sobol(_Filling):
    """A design on the Sobol sequence, which fills a region evenly (section 4.1).

    The sequence's first point is left out, because it is a corner of the box.

    Parameters
    ----------
    region : Box
        The region of states to cover.
    scramble : bool, default False
        Whether to randomise the sequence afresh on each date.
    """

    scramble: bool = False

    def _propose(self, dim: int, n: int, rng: Generator) -> Array:
        from scipy.stats import qmc

        engine = qmc.Sobol(dim, scramble=self.scramble, rng=rng)
        return engine.random_base2(int(n).bit_length())[0 if self.scramble else 1 :]


@dataclass(frozen=True)
class Halton(_Filling):
    """A design on the Halton sequence, which fills a region evenly (section 4.1).

    The sequence's first point is left out, because it is a corner of the box.

    Parameters
    ----------
    region : Box
        The region of states to cover.
    scramble : bool, default False
        Whether to randomise the sequence afresh on each date.
    """

    scramble: bool = False

    def _propose(self, dim: int, n: int, rng: Generator) -> Array:
        from scipy.stats import qmc

        return qmc.Halton(dim, scramble=self.scramble, rng=rng).random(n + 1)[1:]
