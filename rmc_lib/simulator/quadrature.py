"""True prices and timing values for independent GBM in up to three dimensions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.model_adapter import offered_density, offered_law
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, ArrayLike, checks
from rmc_lib.support.curves import has_curve
from rmc_lib.support.times import TimeLike

_NODES = {1: 2001, 2: 501, 3: 141}
# The trapezoid rule's error at a kink vanishes when the kink lies this far between two nodes.
# Staggering the axes by it puts the kinks of a maximum or a minimum there.
_STAGGER = (3 - 3**0.5) / 6
# In standard deviations of the time that is left, how far inside the grid a state must lie.
_CLEARANCE = 4.5
_MOST_WIDENED_NODES = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Quadrature:
    """The true solution of a problem on a grid, which `quadrature` returns.

    It has the true `price`, and gives the true `timing_value` on any exercise date.
    """

    problem: Problem
    price: float
    axes: list[Array]
    continuation: list[Array]

    def __repr__(self) -> str:
        return f"Quadrature(price={self.price:.4f})"

    def timing_value(self, date: TimeLike, states: ArrayLike) -> Array:
        """Return the true T = C - h on an exercise date, in the money of that date (eq. 2.4).

        States near the edge of the grid are solved on a wider one.
        """
        index = self.problem.date_index(date)
        states = self.problem.checked_states("states", states)
        time = self.problem.dates[index]
        motions = np.log(states / _medians(self.problem, time)) / _plain_law(self.problem, time).vol

        # Paths from the states must not run into the edge of the grid.
        needed = np.abs(motions).max(initial=0) + _CLEARANCE * np.sqrt(self.problem.maturity - time)
        reach = self.axes[0][-1]
        if needed > reach:
            n_nodes = math.ceil(len(self.axes[0]) * 1.01 * needed / reach)
            if n_nodes**self.problem.dim > _MOST_WIDENED_NODES or needed > 4 * reach:
                far = checks.shown(states[np.abs(motions).max(axis=1).argmax()])
                raise ValueError(
                    f"the state {far} lies far beyond the grid: run quadrature with a spot near it"
                )
            return _solve(self.problem, n_nodes, 1.01 * needed).timing_value(date, states)

        first, second = np.array(self.axes)[:, :2].T
        position = ((motions - first) / (second - first)).T
        later = map_coordinates(self.continuation[index], position, order=3, mode="nearest")
        return later - self.problem.reward(states, time)


def _plain_law(problem: Problem, time: float) -> Lognormal:
    """Return the model's distribution up to that time, if the grid can solve the problem."""
    model = problem.model
    law = offered_law(model, 0.0, time)
    plain = offered_density(model) and not has_curve(getattr(model, "vol", None))
    if law is None or not (plain and law.independent and problem.dim <= 3):
        raise ValueError(
            "quadrature needs GBM with at most 3 independent assets, constant vols above 0 and no "
            f"cash dividends, got {model}"
        )
    plain = problem.stops_once and not problem.dynamics.discounting
    if problem.has_memory or problem.has_income or not plain:
        raise ValueError("quadrature needs one right, no memory and no income: use upper_bound")
    return law


def _medians(problem: Problem, time: float) -> Array:
    law = _plain_law(problem, time)
    return problem.start * np.exp((law.rate - law.dividend - law.vol**2 / 2) * time)


def _transition(sources: Array, nodes: Array, dt: float) -> Array:
    weights = np.exp(-((nodes - sources[:, None]) ** 2) / (2 * dt))
    weights[weights < 1e-30] = 0  # Subnormal numbers would slow the products down.
    return weights / weights.sum(axis=1, keepdims=True)


def _expectation(values: Array, transitions: list[Array]) -> Array:
    for transition in transitions:
        values = np.tensordot(values, transition, axes=(0, 1))
    return values


def quadrature(problem: Problem, n_nodes: int | None = None) -> Quadrature:
    """Compute the true price of a simple contract, by dynamic programming on a grid.

    This solves the recursion of eq. 2.2 with the trapezoid rule. On the paper's contracts, the
    default grid has an error of about 1e-4, or 2e-3 in three dimensions.

    Parameters
    ----------
    problem : Problem
        A contract with one right and no memory, on up to three independent GBM assets with constant
        volatilities and no cash dividends.
    n_nodes : int, optional
        The number of nodes on each axis. By default it is 2001, 501 or 141 in one, two or three
        dimensions.

    Returns
    -------
    Quadrature
        The solution, with the true `price` and the true `timing_value(date, states)`.

    Examples
    --------
    >>> rmc.quadrature(rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 25))
    Quadrature(price=2.3087)
    """
    law = _plain_law(problem, problem.maturity)
    if n_nodes is None:
        n = _NODES[problem.dim]
    else:
        n = checks.count("n_nodes", n_nodes, 11)
    return _solve(problem, n, 6 * np.sqrt(problem.maturity) + law.vol.max() * problem.maturity)


def _solve(problem: Problem, n: int, reach: float) -> Quadrature:
    """Solve the recursion with `n` nodes on each axis, from -`reach` to `reach`."""
    law = _plain_law(problem, problem.maturity)
    stored = max(n**problem.dim * problem.n_dates, n**2)
    checks.within_limit("the grid's size", stored, checks.MAX_STORED_NUMBERS, "lower n_nodes")
    nodes, gap = np.linspace(-reach, reach, n, retstep=True)
    if gap**2 > problem.schedule.steps[problem.schedule.steps > 0].min():
        raise ValueError(f"n_nodes={n} is too coarse for dates this close together: raise it")
    axes = [nodes + j * _STAGGER * gap for j in range(problem.dim)]
    between_nodes = cache(lambda dt: _transition(nodes, nodes, dt))

    continuation = [np.zeros((n,) * problem.dim)]
    for index in reversed(range(problem.n_dates)):
        date = problem.dates[index]
        centre = _medians(problem, date)
        prices = [c * np.exp(v * axis) for c, v, axis in zip(centre, law.vol, axes, strict=True)]
        grid = np.stack(np.meshgrid(*prices, indexing="ij", copy=False), axis=-1)
        reward = problem.reward(grid.reshape(-1, problem.dim), date).reshape(grid.shape[:-1])
        waiting = -np.inf if date == problem.maturity else continuation[0]
        value = np.maximum(reward, waiting) * problem.discounts[index]
        if index:
            step = between_nodes(round(problem.schedule.steps[index], 12))
            continuation.insert(0, _expectation(value, [step] * problem.dim))
        if date > 0:
            from_spot = [
                _transition(np.zeros(1), axis, problem.schedule.steps[index]) for axis in axes
            ]
            price = _expectation(value, from_spot).item()
        else:
            price = max(price, problem.reward(problem.start[None].copy(), 0.0)[0])
    return Quadrature(problem, float(price), axes, continuation)
