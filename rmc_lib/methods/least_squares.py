"""Regression on one global set of paths."""

from dataclasses import dataclass, field

import numpy as np

from rmc_lib.emulators.emulator import Emulator
from rmc_lib.emulators.polynomial import Polynomial
from rmc_lib.features.maps import Features, featured
from rmc_lib.methods.backward import Run
from rmc_lib.policies.strategy import Rule, Strategy
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import stored_paths
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.streams import Purpose, stream


@dataclass(frozen=True)
class _GlobalPaths:
    emulator: Emulator = field(default_factory=Polynomial)
    n_paths: int = 100_000
    features: Features | None = None

    def __post_init__(self) -> None:
        checks.offers("emulator", self.emulator, "fit")
        assign(self, n_paths=checks.count("n_paths", self.n_paths, 2))

    def start(self, problem: Problem, seed: int) -> Run:
        paths = stored_paths(problem, problem.start, self.n_paths, stream(seed, Purpose.FIT))
        return PathRun(self, problem, paths)


class LongstaffSchwartz(_GlobalPaths):
    """Regresses the realised payoffs of the paths that are in the money."""


class TsitsiklisVanRoy(_GlobalPaths):
    """Regresses the next date's fitted value on all paths, so errors add up over the dates."""


class PathRun(Run):
    """A backward pass over `paths` of shape (dates, n, dim)."""

    def __init__(self, method: _GlobalPaths, problem: Problem, paths: Array) -> None:
        super().__init__(method)
        self.method, self.paths = method, paths
        self.values = problem.reward(paths[-1])
        self.n_steps = paths.shape[0] * paths.shape[1]

    def rule(self, later: Strategy, index: int, rng: np.random.Generator) -> Rule:
        method, problem, states = self.method, later.problem, self.paths[index]
        by_value = isinstance(method, TsitsiklisVanRoy)
        self.values *= problem.discounts[index + 1]
        reward = problem.reward(states)
        rows = np.arange(len(states)) if by_value else (reward > 0).nonzero()[0]
        if not len(rows):
            return Rule()
        points = featured(method.features, problem, problem.dates[index], states.take(rows, axis=0))
        surface = method.emulator.fit(points, self.values[rows], None)
        continuation, reward = surface.predict(points), reward[rows]
        waiting = continuation if by_value else self.values[rows]
        self.values[rows] = np.where(continuation <= reward, reward, waiting)
        return Rule(surface, method.features, fits_continuation=True, n_paths=len(rows))
