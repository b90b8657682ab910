"""Delta, gamma and theta: derivatives of a policy's price, with no new fit.

The rules decide afresh on every perturbed path. Freezing the stopping times instead would leave a
bias of first order in the exercise boundary's error.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import follow
from rmc_lib.beyond.features.maps import log_prices
from rmc_lib.beyond.levels.holders import MoveRule, exercises, make_moves
from rmc_lib.beyond.models.trials import stays_positive
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.beyond.risk.between_dates import check_divisible, control_since, events_until
from rmc_lib.beyond.risk.likelihood_ratio import (
    by_likelihood_ratio,
    spot_scores,
    time_score,
)
from rmc_lib.beyond.risk.tails import FAR, Hidden
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.simulator.paths import block_size, sample_paths
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support import Array, Indices, Purpose, once_each, stream
from rmc_lib.support.arrays import robust_sd
from rmc_lib.support.estimate import Estimate, sample_mean

Shifted = Callable[[float], tuple[Problem, Array]]
"""From a shift to the problem whose model moves the paths, and their start."""

_MOST_HALVINGS = 16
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
    """A surface that repeats one timing value, or that favours the level of that number."""

    value: float

    def predict(self, points: Array) -> Array:
        return np.full(len(points), self.value)

    def pick(self, points: Array, which: Indices) -> Array:
        return np.where(which == self.value, 0.0, -np.inf)


def settled_at_time_0(rules: Rules) -> tuple[Rules, bool]:
    """The rules with any decision at time 0 fixed as at the start, and whether it is to exercise.

    That decision is sharp, so a perturbation must not carry the start across it.
    """
    problem = rules.problem
    if problem.dates[0] > 0:
        return rules, False
    start = problem.start[None].copy()
    if problem.switching:
        level = make_moves(rules, 0, start, np.array([[levels_of(problem).start]]))[0]
        kept = MoveRule((Rule(_Decided(float(level.item()))),))
        return replace(rules, by_date=[kept, *rules.by_date[1:]]), False
    stop = bool(exercises(rules, 0, start, problem.rights)[0])
    return _deciding_at_time_0(rules, stop), stop


def _deciding_at_time_0(rules: Rules, stop: bool) -> Rules:
    return replace(rules, by_date=[Rule(_Decided(-1.0 if stop else 1.0)), *rules.by_date[1:]])


def choices_at_time_0(rules: Rules) -> list[Rules]:
    """The rules that wait at time 0 and those that exercise; or, with no such choice, the rules."""
    if rules.problem.dates[0] > 0 or rules.problem.switching:
        return [rules]
    start = rules.problem.start[None].copy()
    if not rules.problem.deciding(start, rules.problem.reward(start, 0.0))[0]:
        return [rules]
    return [_deciding_at_time_0(rules, stop) for stop in (False, True)]


def smooth_shift(
    start_at: Callable[[float], Array], h: float, steps: range = range(-2, 3)
) -> float:
    """`h`, halved until the start moves smoothly over these multiples of it.

    It does not where a fixing at time 0 makes the memory jump, as a barrier does.
    """
    for _ in range(_MOST_HALVINGS):
        starts = np.array([start_at(k * h) for k in steps])
        bend = np.abs(np.diff(starts, 2, axis=0))
        if (bend <= 0.1 * np.ptp(starts, axis=0) + 1e-12 * np.abs(starts[0])).all():
            break
        h /= 2
    return h


def differences(
    rules: Rules,
    control: Control | None,
    shifts: Sequence[tuple[Shifted, float]],
    orders: Sequence[int],
    n_paths: int,
    seed: int,
    one_sided: bool = False,
) -> list[Estimate]:
    """For each order, a derivative along each shift, by extrapolated differences.

    All come from the same runs on common random numbers. The size of the extrapolation's correction
    stands for what bias remains, and is in the error.
    """
    if one_sided:
        stencils = np.array([_ONE_SIDED])
        steps = range(4)
    else:
        stencils = np.array([_STENCILS[order] for order in orders])
        steps = range(-2, 3)
    powers = np.array(orders)[:, None]
    runs = []
    for j, (shifted, h) in enumerate(shifts):
        for column, k in enumerate(steps):
            weights = stencils[:, :, column] / h**powers
            if weights.any():
                runs.append((j, weights, *shifted(k * h)))

    def sample(block: int, n: int) -> Array:
        out = np.zeros((n, len(orders), 2, len(shifts)))
        for j, weights, problem, start in runs:
            starts = np.tile(start, (n, 1))
            rng = stream(seed, Purpose.GREEK, block)
            moved = replace(rules, problem=problem)
            outcome = follow(moved, START, starts, rng, control, common=True)
            out[..., j] += outcome.controlled[:, None, None] * weights
        return out

    found = sample_mean(sample, n_paths, block_size(rules.problem), "Greeks")
    derivatives = np.asarray(found.value)[:, 0]
    corrections = np.asarray(found.value)[:, 1]
    errors = np.hypot(np.asarray(found.stderr)[:, 0], corrections)
    return [Estimate(value, error) for value, error in zip(derivatives, errors, strict=True)]


def price_shifts(problem: Problem, order: int) -> Array:
    """For each asset, a shift that is small beside its moves by the first date, and by the last."""
    n = problem.n_assets
    paths = sample_paths(problem, 400)[problem.dates > 0][..., :n]
    sizes = np.minimum(0.25 * order * robust_sd(paths[0]), 0.1 * robust_sd(paths[-1]))
    scale = np.where(problem.start[:n] == 0, 1.0, np.abs(problem.start[:n]))
    if stays_positive(problem.dynamics):
        sizes = np.minimum(sizes, 0.1 * scale)
    return np.where(sizes > 1e-7 * scale, sizes, 1e-4 * scale)


def hidden_in_spot(problem: Problem, hidden: Hidden, order: int) -> Array | float:
    """How large the derivatives of hidden value in each spot can be.

    The chance of reaching it grows e times if the paths shift by 1 / FAR of their spread.
    """
    if not hidden.value:
        return 0.0
    index = np.abs(problem.dates - hidden.duration).argmin()
    prices = problem.prices(sample_paths(problem, 400)[index])
    spot = problem.price_scale
    spread = robust_sd(prices)
    if stays_positive(problem.dynamics):
        spread = spot * robust_sd(log_prices(problem, prices))
        spread = 1 / (
            1 / np.maximum(spread, 1e-300) + 1 / (FAR * spot)
        )  # The value itself may grow.
    return hidden.value * (FAR / np.where(spread > 1e-9 * np.abs(spot), spread, np.inf)) ** order


def hidden_in_time(hidden: Hidden) -> float:
    """The same for its derivative in time: that chance is about exp(-FAR^2 / 2)."""
    return hidden.value * FAR**2 / (2 * hidden.duration)


def _along(problem: Problem, j: int, h: float) -> tuple[Shifted, float]:
    """Shifts of asset j's spot, and a size for them of at most `h`."""
    own = problem.dynamics.start

    def start_at(shift: float) -> Array:
        return problem.initial_state(own + shift * np.eye(len(own))[j])

    return lambda shift: (problem, start_at(shift)), smooth_shift(start_at, h)


def spot_derivatives(
    rules: Rules, control: Control | None, orders: Sequence[int], n_paths: int, seed: int
) -> list[Estimate]:
    """Each asset's delta (order 1), gamma (order 2) or both, by differences."""
    problem = rules.problem
    rules, stopped = settled_at_time_0(rules)
    sizes = price_shifts(problem, max(orders))
    if stopped and problem.rights == 1:
        sizes /= 100  # There is no noise, and the payoff may have a kink nearby.
    shifts = [_along(problem, j, h) for j, h in enumerate(sizes)]
    return differences(rules, control, shifts, orders, n_paths, seed)


@once_each
def _time_shift(problem: Problem) -> float:
    """Three of these end before anything happens, and are short beside the contract's life."""
    longest = min(problem.dynamics.times[0], problem.maturity / 15)
    h = 0.3 * events_until(problem, longest).min(initial=longest)
    check_divisible(problem, h)
    return float(h)


def scored_greeks(
    rules: Rules, control: Control | None, names: Collection[str], n_paths: int, seed: int
) -> dict[str, Estimate]:
    """Those of "delta", "gamma" and "theta" that a likelihood ratio can give, in one pass."""
    problem = rules.problem
    rules, stopped = settled_at_time_0(rules)
    if stopped or not problem.alive(problem.start[None])[0]:
        return {}
    of_spots = of_time = None
    if "delta" in names or "gamma" in names:
        of_spots = spot_scores(problem)
    if "theta" in names:
        of_time = time_score(problem, _time_shift(problem) / 100)
    scores = [score for score in (of_spots, of_time) if score]
    if not scores:
        return {}
    found = by_likelihood_ratio(rules, control, scores, n_paths, seed)
    values = np.asarray(found.value)
    errors = np.asarray(found.stderr)
    greeks = {}
    if of_spots:
        n = problem.n_assets
        greeks["delta"] = Estimate(values[:n], errors[:n])
        greeks["gamma"] = Estimate(values[n : 2 * n], errors[n : 2 * n])
    if of_time:
        greeks["theta"] = Estimate(float(values[-1]), float(errors[-1]))
    return greeks


# From four values a step apart: the slope at the first by a parabola, and what a cubic adds to it.
# The cubic's slope is twice as noisy, so it serves only where it differs by this many errors.
_PARABOLA = np.array([-13, 9, 9, -5]) / 12
_STENCIL = np.array([_PARABOLA, _ONE_SIDED[0] - _PARABOLA])
_SIGNIFICANT = 3


def time_derivative(rules: Rules, control: Control | None, n_paths: int, seed: int) -> Estimate:
    """By one-sided differences: the paths begin a little later, in the same state."""
    problem = rules.problem
    start = problem.start[None].copy()
    h = _time_shift(problem)
    levels = np.array([[levels_of(problem).start]])
    first = int(problem.dates[0] == 0)
    if first:  # That date's move is made by the time that any passes.
        levels = make_moves(rules, 0, start, levels)[0]
    if not levels_of(problem).running[levels].any():
        return Estimate(0.0, 0.0)

    def sample(block: int, n: int) -> Array:
        starts = start.repeat(n, axis=0)
        values = []
        for since in h * np.arange(4):
            run = partial(follow, rules, first - 1, starts, stream(seed, Purpose.GREEK, block))
            shortened = control_since(problem, control, since, from_start=True)
            outcome = run(shortened, since=since, common=True, levels=levels[0])
            values.append(outcome.advantage / problem.discount_at(since, starts))
        return (_STENCIL @ values).T / h

    found = sample_mean(sample, n_paths, block_size(problem), "theta")
    slope, correction = np.asarray(found.value).tolist()
    error, correction_error = np.asarray(found.stderr).tolist()
    if abs(correction) <= _SIGNIFICANT * correction_error:
        return Estimate(slope, error)
    return Estimate(slope + correction, math.hypot(error, correction_error, correction / 2))
