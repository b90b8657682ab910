"""Counting a fit's simulations: every row that it passes to the model."""

from collections.abc import Iterator
from contextlib import contextmanager

from rmc_lib.simulator.model_adapter import RowCounter
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import assign
from rmc_lib.support.records import forgetful_copy, hand_over


@contextmanager
def counted(problem: Problem) -> Iterator[tuple[Problem, RowCounter]]:
    """A copy of the problem for one fit, and the counter of that copy's simulations.

    The copy remembers no earlier probes of the model, so a fit does the same work whether or not
    the problem was solved before. What full probes find out is handed back, for pricing to use.
    """
    own = forgetful_copy(problem)
    assign(own, dynamics=forgetful_copy(problem.dynamics))
    counter = own.dynamics.counter = RowCounter()
    yield own, counter
    problem.dynamics.counter.add(counter.total)  # This fit may be a stage of another.
    if not own.dynamics.lightly_probed:
        hand_over(own, problem)
        hand_over(own.dynamics, problem.dynamics)
