"""The derivative of a policy's price in the passage of time."""

import math

import numpy as np

from rmc_lib.control.variate import Control
from rmc_lib.extensions.follow import common_random_numbers, follow
from rmc_lib.extensions.mid_step import control_since, warn_if_indivisible
from rmc_lib.methods.rules import Rules
from rmc_lib.policy.estimate import Estimate, sample_mean
from rmc_lib.policy.greeks import ONE_SIDED
from rmc_lib.simulation.paths import block_size
from rmc_lib.support.arrays import Array
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.switching.rules import make_moves

# From four values a step apart: the slope at the first by a parabola, and what a cubic adds to it.
# The cubic's slope is twice as noisy, so it serves only where it differs by this many errors.
_PARABOLA = np.array([-13, 9, 9, -5]) / 12
_STENCIL = np.array([_PARABOLA, ONE_SIDED[0] - _PARABOLA])
_SIGNIFICANT = 3


def time_derivative(rules: Rules, control: Control | None, n_paths: int, seed: int) -> Estimate:
    """By one-sided differences: the paths begin a little later, in the same state."""
    problem = rules.problem
    start = problem.start[None].copy()
    h = min(problem.dynamics.times[0] * 0.3, problem.maturity / 50)
    warn_if_indivisible(problem, h)
    levels = np.array([[problem.levels.start]])
    first = int(problem.dates[0] == 0)
    if first:  # That date's move is made by the time that any passes.
        levels = make_moves(rules, 0, start, levels)[0]
    if not problem.levels.running[levels].any():
        return Estimate(0.0, 0.0)

    def sample(block: int, n: int) -> Array:
        starts = start.repeat(n, axis=0)
        values = []
        for since in h * np.arange(4):
            mover = common_random_numbers(
                problem, starts, stream(seed, Purpose.GREEK, block), control, since
            )
            shortened = control_since(problem, control, since, from_start=True)
            outcome = follow(rules, first - 1, starts, mover, shortened, levels=levels[0])
            values.append(outcome.advantage / problem.discount_at(since, starts))
        return (_STENCIL @ values).T / h

    found = sample_mean(sample, n_paths, block_size(problem), "theta")
    slope, correction = np.asarray(found.value).tolist()
    error, correction_error = np.asarray(found.stderr).tolist()
    if abs(correction) <= _SIGNIFICANT * correction_error:
        return Estimate(slope, error)
    return Estimate(slope + correction, math.hypot(error, correction_error, correction / 2))
