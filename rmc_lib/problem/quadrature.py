"""True prices and timing values for independent GBM in up to three dimensions."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from rmc_lib.problem.curves import has_curve
from rmc_lib.problem.lognormal import Lognormal
from rmc_lib.problem.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.parts import claim

_NODES = {1: 2001, 2: 501, 3: 141}
# The trapezoid rule's error at a kink vanishes when the kink lies this far between two nodes.
# Staggering the axes by it puts the kinks of a maximum or a minimum there.
_STAGGER = (3 - 3**0.5) / 6


@dataclass(frozen=True, eq=False, repr=False)
class Quadrature:
    """The solution on a grid of the driving Brownian motions. Made by `quadrature`."""

    problem: Problem
    price: float
    axes: list[Array]
    continuation: list[Array]

    def __repr__(self) -> str:
        return f"Quadrature(price={self.price:.4f})"

    def timing_value(self, date: float, states: Any) -> Array:
        """The true T = C - h on an exercise date, in that date's money (eq. 2.4)."""
        index = self.problem.date_index(date)
        states = checks.points("states", states, self.problem.dim)
        law, time = _plain_law(self.problem), self.problem.dates[index]
        logs = np.log(states / _centre(self.problem, law, time))
        position = [
            (motion - axis[0]) / (axis[1] - axis[0])
            for motion, axis in zip((logs / law.vol).T, self.axes, strict=True)
        ]
        later = map_coordinates(self.continuation[index], position, order=3, mode="nearest")
        return later - self.problem.reward(states, time)


def _plain_law(problem: Problem) -> Lognormal:
    """The model's law, if the grid can solve the problem."""
    law, model = problem.dynamics.offered_law, problem.model
    lognormal = law and law.independent and problem.dim <= 3 and claim(model, "has_density")
    if law is None or not lognormal or has_curve(getattr(model, "vol", None)):
        raise ValueError(
            "quadrature needs GBM with at most 3 independent assets, constant vols above 0 and no "
            f"cash dividends, got {model}"
        )
    if problem.terms.names or problem.rights > 1:
        raise ValueError("quadrature needs one right and a payoff without memory: use upper_bound")
    return law


def _centre(problem: Problem, law: Lognormal, time: float) -> Array:
    """The median prices."""
    mean = problem.dynamics.lognormal(0.0, time) or law
    return problem.start * np.exp((mean.rate - mean.dividend - law.vol**2 / 2) * time)


def _transition(sources: Array, nodes: Array, dt: float) -> Array:
    weights = np.exp(-((nodes - sources[:, None]) ** 2) / (2 * dt))
    weights[weights < 1e-30] = 0  # Subnormal numbers would slow the products down.
    return weights / weights.sum(axis=1, keepdims=True)


def _expectation(values: Array, transitions: list[Array]) -> Array:
    for transition in transitions:
        values = np.tensordot(values, transition, axes=(0, 1))
    return values


def quadrature(problem: Problem, n_nodes: int | None = None) -> Quadrature:
    """Solve the recursion (2.2) by the trapezoid rule, with `n_nodes` nodes on each axis.

    On the paper's contracts the default grid errs by about 1e-4, and by 2e-3 in three dimensions.
    """
    law = _plain_law(problem)
    n = _NODES[problem.dim] if n_nodes is None else checks.count("n_nodes", n_nodes, 11)
    stored = max(n**problem.dim * problem.n_dates, n**2)
    checks.within_limit("the grid's size", stored, checks.MAX_STORED_NUMBERS, "lower n_nodes")
    reach = 6 * np.sqrt(problem.maturity) + law.vol.max() * problem.maturity
    nodes, gap = np.linspace(-reach, reach, n, retstep=True)
    if gap**2 > problem.steps[problem.steps > 0].min():
        raise ValueError(f"n_nodes={n} is too coarse for dates this close together: raise it")
    axes = [nodes + j * _STAGGER * gap for j in range(problem.dim)]
    between_nodes = cache(lambda dt: _transition(nodes, nodes, dt))

    continuation = [np.zeros((n,) * problem.dim)]
    for index in reversed(range(problem.n_dates)):
        centre = _centre(problem, law, date := problem.dates[index])
        prices = [c * np.exp(v * axis) for c, v, axis in zip(centre, law.vol, axes, strict=True)]
        grid = np.stack(np.meshgrid(*prices, indexing="ij", copy=False), axis=-1)
        reward = problem.reward(grid.reshape(-1, problem.dim), date).reshape(grid.shape[:-1])
        waiting = -np.inf if date == problem.maturity else continuation[0]
        value = np.maximum(reward, waiting) * problem.discounts[index]
        if index:
            step = between_nodes(round(problem.steps[index], 12))
            continuation.insert(0, _expectation(value, [step] * problem.dim))
        if problem.dates[index] > 0:
            from_spot = [_transition(np.zeros(1), axis, problem.steps[index]) for axis in axes]
            price = _expectation(value, from_spot).item()
        else:
            price = max(price, problem.reward(problem.start[None].copy(), 0.0)[0])
    return Quadrature(problem, float(price), axes, continuation)
