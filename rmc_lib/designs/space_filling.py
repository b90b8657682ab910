"""Designs that spread sites over a region without looking at the model (section 4.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.designs.design import Design
from rmc_lib.designs.regions import Box
from rmc_lib.problem.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.frozen import assign

_MAX_PROPOSED_NUMBERS = 2**24


@dataclass(frozen=True, eq=False)
class GivenSites(Design):
    """The same sites on every date, whatever number is asked for.

    Parameters
    ----------
    points : array of shape (n, dim)
        The sites.
    """

    points: ArrayLike

    def __post_init__(self) -> None:
        assign(self, points=checks.points("points", self.points).copy())

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        return np.asarray(self.points)


@dataclass(frozen=True)
class _Filling(Design):
    """Acceptance-rejection: propose more points of the unit cube until `n` land in the region."""

    region: Box

    def __post_init__(self) -> None:
        checks.offers("region", self.region, "accept")

    def _propose(self, dim: int, n: int, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _thin(self, accepted: Array, n: int) -> Array:
        return accepted[:n]

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        proposed = n
        while proposed * problem.dim <= _MAX_PROPOSED_NUMBERS:
            accepted = self.region.accept(self._propose(problem.dim, proposed, rng))
            if len(accepted) >= n:
                return self._thin(accepted, n)
            proposed = math.ceil(proposed * min(1.05 * n / max(len(accepted), 0.5), 8))
        raise ValueError(f"could not place {n} sites in {self.region}: `keep` rejects nearly all")


class Grid(_Filling):
    """The coarsest lattice with enough points in a region, evenly thinned (section 4.1).

    Parameters
    ----------
    region : Box
        The states to cover.
    """

    def _propose(self, dim: int, n: int, rng: np.random.Generator) -> Array:
        side = math.ceil(n ** (1 / dim) - 1e-9)
        limit = _MAX_PROPOSED_NUMBERS // dim
        checks.within_limit("the lattice's size", side**dim, limit, "use Sobol instead")
        axis = np.linspace(0, 1, side) if side > 1 else np.array([0.5])
        return axis[np.indices((side,) * dim).reshape(dim, -1).T]

    def _thin(self, accepted: Array, n: int) -> Array:
        return accepted[np.linspace(0, len(accepted) - 1, n).round().astype(int)]


class LHS(_Filling):
    """A Latin hypercube, drawn anew on every date (section 4.1).

    Parameters
    ----------
    region : Box
        The states to cover.
    """

    def _propose(self, dim: int, n: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        return qmc.LatinHypercube(dim, rng=rng).random(n)


@dataclass(frozen=True)
class Sobol(_Filling):
    """The Sobol sequence, after its corner point (section 4.1).

    Parameters
    ----------
    region : Box
        The states to cover.
    scramble : bool, default False
        Whether to randomise the sequence anew on each date.
    """

    scramble: bool = False

    def _propose(self, dim: int, n: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        engine = qmc.Sobol(dim, scramble=self.scramble, rng=rng)
        return engine.random_base2(int(n).bit_length())[0 if self.scramble else 1 :]


@dataclass(frozen=True)
class Halton(_Filling):
    """The Halton sequence, after its corner point (section 4.1).

    Parameters
    ----------
    region : Box
        The states to cover.
    scramble : bool, default False
        Whether to randomise the sequence anew on each date.
    """

    scramble: bool = False

    def _propose(self, dim: int, n: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        return qmc.Halton(dim, scramble=self.scramble, rng=rng).random(n + 1)[1:]
