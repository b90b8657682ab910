"""The paper's probabilistic design, with the option to spread its sites wider."""

import math
from dataclasses import dataclass
from functools import partial

from rmc_lib.beyond.models.recording import RecordingGenerator
from rmc_lib.beyond.models.widening import move_widely, spread_spots, widenings
from rmc_lib.designs.probabilistic import Law, SimulatedSites
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, assign, checks


@dataclass(frozen=True, eq=False)
class _ScaledLaw(Law):
    """The model's law, with each date's normals multiplied by its entry of `scales`."""

    scales: Array

    def leap(self, problem: Problem, date: float, starts: Array, rng: Generator) -> Array:
        added_variance = (self.scales**2 - 1) @ problem.schedule.steps
        scale = math.sqrt(1 + added_variance / date)
        if scale > 1:
            rng = RecordingGenerator(rng, scale=scale)
        return super().leap(problem, date, starts, rng)

    def step(self, problem: Problem, index: int, states: Array, rng: Generator) -> Array:
        return move_widely(problem, index, states, rng, self.scales[index])

    def walk(self, problem: Problem, last: int, starts: Array, rng: Generator) -> list[Array]:
        if self.scales.max() > 1:
            first_move = int(problem.dates[0] == 0)
            starts = spread_spots(problem, starts, rng, self.scales[first_move])
        return super().walk(problem, last, starts, rng)


def _widened_laws(widen: float, problem: Problem) -> list[Law]:
    return [_ScaledLaw(scales) for scales in widenings(problem, widen)]


@dataclass(frozen=True)
class Probabilistic(SimulatedSites):
    """A design that draws its sites from the distribution of the state (section 4.2).

    If paths are rarely in the money, there may be fewer sites than were asked for, or none.

    Parameters
    ----------
    in_the_money : bool, default True
        Whether to keep only the states in the money, where the holder has a decision to make.
    widen : float, default 0
        How much to widen the distribution, by scaling up the normal shocks of half the draws. That
        adds at most as much variance as the model gains over this fraction of the maturity.
    """

    widen: float = 0.0

    def __post_init__(self) -> None:
        if checks.number("widen", self.widen, 0) > 0:
            assign(self, laws=partial(_widened_laws, self.widen))
