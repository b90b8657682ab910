"""Derivatives of a policy's price, with no new fit.

The rules decide afresh on every perturbed path. Freezing the stopping times instead would leave a
bias of first order in the exercise boundary's error.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.methods.rules import Rule, Rules
from rmc_lib.policy.estimate import Estimate, average
from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.problem import START, Problem
from rmc_lib.simulation.follow import Control, common, follow, fresh
from rmc_lib.simulation.moves import move
from rmc_lib.simulation.paths import block_size, stored_paths
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.streams import Purpose, stream

Shifted = Callable[[float], tuple[Problem, Array]]
"""From a shift to the problem whose model moves the paths, and their start."""

_PILOT_PATHS = 10_000
# Weights on the values at -2h, -h, 0, h and 2h: the derivative to fourth order, and by how much
# that corrects the second-order one.
_STENCILS = {
    1: np.array([[1, -8, 0, 8, -1], [1, -2, 0, 2, -1]]) / 12,
    2: np.array([[-1, 16, -30, 16, -1], [-1, 4, -6, 4, -1]]) / 12,
}
# The same from 0, h, 2h and 3h, for a parameter at the edge of its range.
_ONE_SIDED = np.array([[-11, 18, -9, 2], [-2, 6, -6, 2]]) / 6


@dataclass(frozen=True)
class _Decided:
    """A surface that repeats one timing value."""

    value: float

    def predict(self, points: Array) -> Array:
        return np.full(len(points), self.value)


def settled_at_time_0(rules: Rules) -> tuple[Rules, bool]:
    """The rules with any decision at time 0 fixed as at the start, and whether it is to exercise.

    That decision is sharp, so a perturbation must not carry the start across it.
    """
    problem, start = rules.problem, rules.problem.start[None].copy()
    if problem.dates[0] > 0:
        return rules, False
    stop = rules.exercising(
        0, start, problem.reward(start, 0.0), np.array([[problem.rights]])
    ).item()
    return replace(rules, by_date=[Rule(_Decided(-1.0 if stop else 1.0)), *rules.by_date[1:]]), stop


def differences(
    rules: Rules,
    control: Control | None,
    shifts: list[tuple[Shifted, float]],
    order: int,
    n_paths: int,
    seed: int,
    one_sided: bool = False,
) -> Estimate:
    """A derivative for each shift and its size, by extrapolated differences on common numbers.

    The size of the extrapolation's correction stands for what bias remains, and is in the error.
    """
    stencil, steps = (_ONE_SIDED, range(4)) if one_sided else (_STENCILS[order], range(-2, 3))
    runs = [
        [
            (weights / h**order, *shifted(k * h))
            for k, weights in zip(steps, stencil.T, strict=True)
            if weights.any()
        ]
        for shifted, h in shifts
    ]

    def sample(block: int, n: int) -> Array:
        out = np.zeros((n, 2, len(runs)))
        for j, variants in enumerate(runs):
            for weights, problem, start in variants:
                starts, rng = np.tile(start, (n, 1)), stream(seed, Purpose.GREEK, block)
                mover = common(problem, starts, rng, control is not None)
                outcome = follow(rules, START, starts, mover, control, present=problem.present)
                out[:, :, j] += outcome.controlled[:, None] * weights
        return out

    found = average(sample, n_paths, block_size(rules.problem), "Greeks")
    return Estimate(found.value[0], np.hypot(found.stderr[0], found.value[1]))


def width_of(values: Array) -> Array:
    """A deviation of each column that heavy tails do not inflate."""
    return np.ptp(np.quantile(values, [0.16, 0.84], axis=0), axis=0) / 2


def _spot_shifts(problem: Problem, order: int, stopped: bool) -> list[tuple[Shifted, float]]:
    """Shifts that are small beside what the prices do by the first date, and by the last."""
    own, n = problem.dynamics.start, problem.dynamics.n_assets
    paths = stored_paths(problem, problem.start, 400, 0, Purpose.PROBE)[problem.dates > 0][..., :n]
    sizes = np.minimum(0.25 * order * width_of(paths[0]), 0.1 * width_of(paths[-1]))
    scale = np.where(own[:n] == 0, 1.0, np.abs(own[:n]))
    sizes = np.minimum(sizes, np.where(problem.dynamics.positive_paths, 0.1 * scale, np.inf))
    sizes = np.where((sizes > 1e-7 * scale) & (not stopped), sizes, 1e-4 * scale)

    def along(j: int) -> Shifted:
        return lambda shift: (problem, problem.opening(own + shift * (np.arange(len(own)) == j)))

    def seen_at_time_0(j: int, h: float) -> bool:
        """Whether a fixing at time 0 makes the memory jump within the shifts, as a barrier does."""
        starts = np.array([along(j)(k * h)[1] for k in range(-2, 3)])
        return not np.allclose(np.diff(starts, 2, axis=0), 0, atol=0.1 * min(h, 1))

    for j in range(n):
        while seen_at_time_0(j, sizes[j]) and sizes[j] > 1e-6 * scale[j]:
            sizes[j] /= 2
    return [(along(j), h) for j, h in enumerate(sizes)]


def _first_step(problem: Problem) -> Array | None:
    """The matrix from shocks to log returns, if the spot acts only through one lognormal step."""
    index, dynamics = int(problem.dates[0] == 0), problem.dynamics
    matrix = dynamics.first_step(problem.dates[index]) if len(problem.legs[index]) == 1 else None
    if matrix is None or not problem.terms.names:
        return matrix
    states = np.array([problem.opening(dynamics.start * (1 + shift)) for shift in (0, 1e-6, -1e-6)])
    states[:, : dynamics.dim] = dynamics.start
    return matrix if not np.ptp(problem.fixed(states, problem.dates[index]), axis=0).any() else None


def _by_likelihood_ratio(
    rules: Rules, matrix: Array, control: Control | None, order: int, n_paths: int, seed: int
) -> Estimate:
    """Weights each payoff by the score of the first step: all assets in one pass, with no bias.

    A polynomial in that step's shocks, whose own derivatives are known, is taken out beforehand.
    """
    problem, inverse = rules.problem, np.linalg.inv(matrix)
    first, n_assets = int(problem.dates[0] == 0), len(matrix)
    pairs = list(itertools.combinations_with_replacement(range(n_assets), 2))
    a, b = np.array([pair for pair in pairs if n_assets <= 6 or pair[0] == pair[1]]).T
    spot = problem.start[:n_assets]

    def run(rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        starts = np.tile(problem.start, (n, 1))
        moved, shocks = move(problem, first, starts, rng, True)
        later = fresh(problem, rng, control)
        assert shocks is not None

        # The first step has no control, which would cancel the very move that is measured.
        def mover(index: int, alive: Indices, live: Array) -> tuple[Array, Shocks | None]:
            return (moved[alive], None) if index == first else later(index, alive, live)

        z = shocks.normals
        higher = [z**3 - 3 * z, z**4 - 6 * z**2 + 3] if n_assets <= 6 else []
        basis = np.hstack([np.ones((n, 1)), z, z[:, a] * z[:, b] - (a == b), *higher])
        return follow(rules, START, starts, mover, control).controlled, basis, z @ inverse.T

    values, basis, _ = run(stream(seed, Purpose.GREEK), max(_PILOT_PATHS, 20 * n_assets))
    fit = np.linalg.solve(basis.T @ basis, basis.T @ values)
    slope = inverse @ fit[1 : 1 + n_assets]
    bend = 2 * (inverse[:, a] * inverse[:, b]) @ fit[1 + n_assets :][: len(a)]

    def sample(block: int, n: int) -> Array:
        values, basis, score = run(stream(seed, Purpose.GREEK, block), n)
        rest = (values - basis @ fit)[:, None]
        if order == 1:
            return (rest * score + slope) / spot
        return (rest * (score**2 - np.sum(inverse**2, axis=1) - score) + bend - slope) / spot**2

    return average(sample, n_paths, block_size(problem), "Greeks")


def spot_derivative(
    rules: Rules, control: Control | None, order: int, n_paths: int, seed: int
) -> Estimate:
    """The delta (order 1) or gamma (order 2) of each asset."""
    problem, (rules, stopped) = rules.problem, settled_at_time_0(rules)
    if not stopped and (matrix := _first_step(problem)) is not None:
        return _by_likelihood_ratio(rules, matrix, control, order, n_paths, seed)
    shifts = _spot_shifts(problem, order, stopped and problem.rights == 1)
    return differences(rules, control, shifts, order, n_paths, seed)
