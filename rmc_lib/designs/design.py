"""The design protocol."""

from typing import Protocol

import numpy as np

from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, offered


class Design(Protocol):
    """An experimental design, which chooses the states from which simulations start."""

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        """Choose the sites for one date.

        Parameters
        ----------
        problem : Problem
            The problem that is being solved.
        date : float
            An exercise date, in years.
        n : int
            The number of sites that is wanted. A design may return more or fewer.
        rng : numpy.random.Generator
            The generator from which to draw any random numbers.

        Returns
        -------
        ndarray of shape (sites, dim)
            The sites, with a row for each. If there are none, the rule on that date is to continue.
        """


class SharesWork(Protocol):
    def prepared(self, problem: Problem, rng: Generator) -> Design:
        """Return the design for one fit of `problem`, after any work that all its dates share."""


def prepared(design: Design, problem: Problem, rng: Generator) -> Design:
    """Return a design in the form that one fit uses."""
    sharing = offered(design, SharesWork)
    if sharing:
        return sharing.prepared(problem, rng)
    return design


def draw_sites(design: Design, problem: Problem, date: float, n: int, rng: Generator) -> Array:
    """Draw and check a design's sites, leaving out any at which the contract has ended."""
    sites = design.sites(problem, date, n, rng)
    if not len(sites):
        return np.empty((0, problem.dim))
    sites = problem.checked_states("the design's sites", sites)
    return sites[problem.alive(sites)]
