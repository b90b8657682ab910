"""Hedge ratios from the gradient of a kriged continuation value (section 7).

A policy's own surfaces need only get a sign right, and often cover only states in the money.
So the continuation value is kriged anew, from batches around the states that are asked for.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from rmc_lib.emulators.kernels import Matern52
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.trends import LinearTrend
from rmc_lib.methods.noise import NoiseModel
from rmc_lib.methods.rules import Rules
from rmc_lib.policy.estimate import Estimate
from rmc_lib.policy.greeks import width_of
from rmc_lib.problem.curves import average
from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.features import featured
from rmc_lib.problem.problem import Problem
from rmc_lib.problem.suggest import suggest_features, whole_state
from rmc_lib.simulation.batches import replicate, summarise
from rmc_lib.simulation.follow import Control, Holders
from rmc_lib.simulation.paths import stored_paths
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.streams import Purpose, stream

_NUDGE = 1e-4


@dataclass(frozen=True)
class _FromMidStep:
    """The control for paths that begin inside step `first`, with a `share` of it to go.

    The contract's first step has positions for the start alone, so the next one's stand in.
    """

    control: Control
    problem: Problem
    first: int
    share: float

    def increment(
        self, index: int, states: Array, shocks: Shocks, rights: Indices | None = None
    ) -> Array:
        steps, lent = self.problem.steps, index
        if index == self.first and self.problem.dates[index] == steps[index]:
            lent = min(index + 1, len(steps) - 1)
        scale = (self.share if index == self.first else 1) * steps[index] / steps[lent]
        return self.control.increment(lent, states, shocks, rights) * min(scale, 1) ** 0.5


def _nudged(problem: Problem, states: Array) -> list[tuple[Array, Array, Array]]:
    """For each asset, the states with its price a little up and down, and the distance between."""
    out = []
    for j in range(problem.dynamics.n_assets):
        nudge = np.zeros_like(states)
        nudge[:, j] = _NUDGE * np.where(states[:, j] == 0, 1.0, np.abs(states[:, j]))
        out.append((states + nudge, states - nudge, 2 * nudge[:, j]))
    return out


def _around(problem: Problem, time: float, states: Array, rng: np.random.Generator) -> Array:
    """Sites whose prices lie near and far from the states', by what paths do in the time left."""
    n, size = problem.dynamics.n_assets, 60 * min(problem.dim + 1, 6)
    last = stored_paths(problem, problem.start, 400, 0, Purpose.PROBE)[-1, :, :n]
    sites = states[np.resize(rng.permutation(len(states)), size)]
    moves = rng.normal(size=(size, n)) * np.resize([0.1, 0.3, 0.3, 0.8, 0.5], size)[:, None]
    moves *= np.sqrt(1 - time / problem.maturity)
    if problem.dynamics.positive_paths:
        sites[:, :n] *= np.exp(
            moves * np.maximum(width_of(np.log(last.clip(problem.least_price))), 1e-3)
        )
    else:
        sites[:, :n] += moves * np.maximum(width_of(last), 1e-3)
    return sites


def _later_slopes(
    rules: Rules,
    control: Control | None,
    time: float,
    states: Array,
    holder: Holders,
    n_paths: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The slopes of what a holder earns after `time`, and their posterior deviations."""
    problem, index = rules.problem, int(rules.problem.dates.searchsorted(time, "right")) - 1
    features = whole_state(problem) if problem.dim <= 5 else suggest_features(problem)
    sites = _around(problem, time, states, rng)
    sizes = np.full(len(sites), max(n_paths // len(sites), 2))
    end = problem.dates[index + 1]
    control = control and _FromMidStep(
        control, problem, index + 1, (end - time) / problem.steps[index + 1]
    )
    starts = sites.repeat(sizes, axis=0)
    values = replicate(rules, index, starts, rng, control, holders=holder, since=time)[0]
    since = end - problem.steps[index + 1]
    batches = summarise(
        sites, sizes, values * np.exp(average(problem.rate, since, time) * (time - since))
    )

    def view(x: Array) -> Array:
        return featured(features, problem, time, x)

    points = view(sites)
    noise = NoiseModel(points, batches.variances).smoothed(points, batches.variances) / sizes
    fit = Kriging(Matern52(), LinearTrend()).fit(points, batches.means, noise)
    slopes = [
        fit.slope(view(states), (view(up) - view(down)) / width[:, None])
        for up, down, width in _nudged(problem, states)
    ]
    mean, sd = np.transpose(slopes, (1, 2, 0))
    return mean, sd


def hedge_ratios(
    rules: Rules,
    control: Control | None,
    time: float,
    states: Array,
    rights: int,
    n_paths: int,
    seed: int,
) -> Estimate:
    """Of shape (n, assets), with the memory held fixed. An exercise adds the payoff's slopes."""
    problem, rng = rules.problem, stream(seed, Purpose.HEDGE_RATIO)
    nearest = problem.times[np.abs(problem.times - time).argmin()]
    time = nearest if abs(nearest - time) <= 1e-4 else time
    if time not in (0, nearest) and not problem.dynamics.divisible:
        warnings.warn(
            f"time {time:g} lies inside one of the contract's steps, so the model is moved over "
            "the rest of it. If that is sound for yours, give it exact_steps = True",
            stacklevel=3,
        )
    mean, sd = np.zeros((2, len(states), problem.dynamics.n_assets))
    stop, groups = np.zeros(len(states), dtype=bool), []
    if time in problem.dates:
        index, held = problem.date_index(time), np.full((len(states), 1), rights)
        stop = rules.exercising(index, states, problem.reward(states, time), held)[:, 0]
        for j, (up, down, width) in enumerate(_nudged(problem, states[stop])):
            mean[stop, j] = (problem.reward(up, time) - problem.reward(down, time)) / width
        groups = [(stop, rights - 1, problem.reopens[index])]
    for rows, left, free in [*groups, (~stop & problem.alive(states), rights, 0)]:
        if rows.any() and left and time < problem.maturity and free < problem.n_dates:
            holder = Holders(np.array([left]), np.array([free]))
            slopes, sd[rows] = _later_slopes(
                rules, control, time, states[rows], holder, n_paths, rng
            )
            mean[rows] += slopes
    return Estimate(mean, sd)
