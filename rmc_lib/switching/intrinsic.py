"""The intrinsic value: what the best fixed schedule earns on the mean prices."""

import numpy as np

from rmc_lib.models.protocols import HasMeanPrice
from rmc_lib.probing.laws import tested_forward
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import sample_paths
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array
from rmc_lib.switching.ledger import best_moves, carried_back, final_values


def _mean_states(problem: Problem) -> Array:
    """Of shape (dates, 1, dim): exact if the model gives its means, and otherwise simulated."""
    model = offered(problem.model, HasMeanPrice)
    forward = tested_forward(problem) if problem.dynamics.simulates else None
    states = np.tile(problem.start, (problem.n_dates, 1, 1))
    for index, t in enumerate(problem.dates.tolist()):
        growth = forward.forward(0.0, t) if forward and t else None if t else 1.0
        if model:
            states[index, 0, : problem.n_assets] = model.mean_price(t)
        elif growth is not None:
            states[index, 0, : problem.n_assets] *= growth
        else:
            n = min(200_000, 50_000_000 // states.size)
            return sample_paths(problem, n).mean(axis=1, keepdims=True)
    return states


def intrinsic_value(problem: Problem) -> float:
    """By dynamic programming on the one path of mean prices."""
    states = _mean_states(problem)
    values = final_values(problem, states[-1])
    for index in reversed(range(problem.n_dates)):
        values = best_moves(problem, index, states[index], values)
        before = states[index - 1] if index else problem.start[None]
        values = carried_back(problem, index, before, states[index], values)
    return float(values[problem.levels.start, 0])
