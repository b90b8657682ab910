"""The design protocol."""

from typing import Protocol

import numpy as np

from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, offered


class Design(Protocol):
    """Chooses the states from which simulations start."""

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        """Choose the sites for one date.

        Parameters
        ----------
        problem : Problem
            The problem that is being solved.
        date : float
            An exercise date, in years.
        n : int
            About how many sites are wanted.
        rng : numpy.random.Generator
            The source of any randomness.

        Returns
        -------
        ndarray of shape (sites, dim)
            The states. With none at all, the rule on that date is to continue.
        """


class SharesWork(Protocol):
    def prepared(self, problem: Problem, rng: Generator) -> Design:
        """The design for one fit of `problem`, with any work done that all its dates share."""


def prepared(design: Design, problem: Problem, rng: Generator) -> Design:
    """A design as one fit uses it."""
    sharing = offered(design, SharesWork)
    if sharing:
        return sharing.prepared(problem, rng)
    return design


def draw_sites(design: Design, problem: Problem, date: float, n: int, rng: Generator) -> Array:
    """A design's checked sites, without any at which the contract has ended."""
    sites = design.sites(problem, date, n, rng)
    if not len(sites):
        return np.empty((0, problem.dim))
    sites = problem.checked_states("the design's sites", sites)
    return sites[problem.alive(sites)]
