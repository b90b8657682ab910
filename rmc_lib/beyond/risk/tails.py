"""Value that lies on paths too rare for a sample to see, and the error bars that cover it.

A standard error comes from the paths that were drawn, so it knows nothing of the others. Drifted
paths show what those others would add, out to about six standard deviations.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import follow
from rmc_lib.beyond.models.drifted import DriftedPaths
from rmc_lib.beyond.models.shocks import Shocks
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.problem import START
from rmc_lib.support import Array, Estimate, Indices, Mask, checks

# The spread of the drifts, and smaller ones for a model or a payoff that fails so far out.
_SPREADS = (3.5, 2.0, 1.0)
# A tail counts as unseen if a sample is expected to have fewer paths than this in it.
_FEW_PATHS = 3
# No tail begins nearer than this many standard deviations, however small the sample is.
_NEAREST = 2.5
# A sample sees part of such a tail, so its own error covers one of up to this many standard errors.
_COVERED = 2.5
# An error that hidden value has made larger than this share of a price draws a warning.
_WIDE = 0.01
FAR = 6.0
"""About how many standard deviations out hidden value lies. Its derivatives grow with that."""


class Hidden(NamedTuple):
    """The `value` that a sample misses, and the years in which paths get to where it lies."""

    value: float = 0.0
    duration: float = 1.0


@dataclass(frozen=True, eq=False)
class Tails:
    """For each drifted path: its weight, how far out it went and in how long, and what it earned.

    `missed` is how much more a holder who foresaw the path would have got from one exercise.
    """

    weights: Array
    distances: Array
    durations: Array
    payoffs: Array
    missed: Array

    def _unseen(self, n_paths: float) -> Mask:
        return self.distances > max(-ndtri(min(_FEW_PATHS / n_paths, 0.5)), _NEAREST)

    def bias(self, n_paths: float) -> Hidden:
        """What a mean over that many plain paths usually lacks, or has too much."""
        unseen = self._unseen(n_paths)
        if not unseen.any() or unseen.all():
            return Hidden()
        usual = np.average(self.payoffs[~unseen], weights=self.weights[~unseen])
        parts = (self.weights * (self.payoffs - usual))[unseen]
        duration = np.average(self.durations[unseen], weights=np.abs(parts) + 1e-300)
        rounding = 1e-9 * abs(usual)
        return Hidden(max(abs(float(parts.sum())) - rounding, 0.0), float(duration))

    def hidden(self, n_paths: float, stderr: float = 0.0) -> Hidden:
        """The `bias`, or nothing if the standard error of such a mean covers it already."""
        bias = self.bias(n_paths)
        seen = ~self._unseen(n_paths)
        if not bias.value:
            return bias
        variance = np.cov(self.payoffs[seen], aweights=self.weights[seen], ddof=0)
        covered = bias.value <= _COVERED * max(stderr, math.sqrt(variance / n_paths))
        if covered:
            return Hidden()
        return bias

    def missed_value(self, n_paths: float) -> float:
        """The most that a better policy could gain on the paths that such a sample misses."""
        return float(self.weights @ (self.missed * self._unseen(n_paths)))


def _tails(rules: Rules, control: Control | None, paths: DriftedPaths) -> Tails:
    problem = rules.problem
    best = np.full(len(paths.states), -np.inf)

    def watched(index: int, live: Indices, states: Array) -> tuple[Array, Shocks | None]:
        moved, shocks = paths(index, live, states)
        reward = problem.reward(moved, problem.dates[index])
        best[live] = np.maximum(best[live], reward * problem.discount(index, moved))
        return moved, shocks

    outcome = follow(rules, START, paths.states.copy(), watched, control)
    weights = paths.weights()
    earned = outcome.rollout.payoffs
    comparable = problem.stops_once and not problem.has_income
    missed = np.maximum(best - earned, 0) * comparable
    farthest = np.abs(paths.distances).argmax(axis=1)
    distances = np.abs(paths.distances).max(axis=1)
    payoffs = outcome.controlled
    if not np.isfinite(payoffs).all():
        raise ArithmeticError("a drifted path has overflowed")
    return Tails(weights, distances, paths.durations[farthest], payoffs, missed)


def tails_of(rules: Rules, control: Control | None, start: Array | None = None) -> Tails:
    """What the rules earn on drifted paths. There are none if the model cannot bear any drift."""
    problem = rules.problem
    if start is None:
        start = problem.start
    for spread in _SPREADS if problem.dynamics.simulates else ():
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            return _tails(rules, control, DriftedPaths(problem, start, spread))
    return Tails(*np.empty((5, 0)))


def covering(estimate: Estimate, hidden: float | Array) -> Estimate:
    """The estimate, with an error that also covers so much `hidden` value."""
    if not np.any(hidden):
        return estimate
    stderr = np.hypot(estimate.stderr, hidden)
    wider = Estimate(estimate.value, stderr if np.ndim(stderr) else float(stderr))
    if np.any(hidden > _WIDE * np.abs(estimate.value)):
        checks.warn(
            f"the error of {wider} is wide, because it covers value that lies on paths too rare "
            "for this sample to see. More paths may narrow it"
        )
    return wider
