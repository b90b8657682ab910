"""The shocks behind a model's moves: what it drew, or a summary of that."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.models.recording import RecordingGenerator
from rmc_lib.beyond.models.trials import SIGMAS, TRIAL_SIZES, TrialStep, trial_length, trial_steps
from rmc_lib.simulator import model_adapter
from rmc_lib.simulator.model_adapter import ModelAdapter
from rmc_lib.simulator.paths import legs_within, walk_legs
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import HasForward, RevealsShocks, SubSteps
from rmc_lib.support import (
    Array,
    Generator,
    Indices,
    Purpose,
    Rows,
    blocks,
    checks,
    once_each,
    stream,
)
from rmc_lib.support.abilities import declares, offered
from rmc_lib.support.arrays import stacked
from rmc_lib.support.times import SAME_TIME

# Primes, so that no other axis of a model's draws has one of these lengths.
_BLOCK_SIZES = (25_013, 8191, *TRIAL_SIZES)
# With a mean of more jumps than this in a step, one path in a thousand has two.
_FREQUENT_JUMPS = 0.045
FEW_PRICES = 8
"""Up to this many prices, each has a hedge of its own."""


Reveal = Callable[[Array, float, Generator, float], tuple[Array, Array]]
"""A model's `advance_with_shocks`."""


class Shocks(NamedTuple):
    """What drove a move: independent standard `normals` (n, m), and whichever of these it has.

    `jumps` (n, 2) holds a Poisson count and its mean. `returns` (n, assets) holds what each price
    gains on its forward, as a share of the forwards' mean.
    """

    normals: Array
    jumps: Array | None = None
    returns: Array | None = None

    def take(self, rows: Indices) -> "Shocks":
        """The shocks of some of the paths."""
        # `take` is several times faster than indexing.
        return Shocks._make(None if part is None else part.take(rows, axis=0) for part in self)


def _standard_normal(z: Array) -> bool:
    """Whether the columns pass for independent standard normals, by four kinds of moment."""
    misfits = [
        z.mean(axis=0),
        (z.T @ z / len(z) - np.eye(z.shape[1])) / math.sqrt(2),
        (np.abs(z).mean(axis=0) - math.sqrt(2 / math.pi)) / 0.6,
    ]
    if len(z) > 1000:  # In a smaller sample, one large draw could fail this test by chance.
        misfits.append(np.mean(z**4 - 6 * z**2 + 3, axis=0) / 8)
    return all(np.abs(m).max(initial=0) * math.sqrt(len(z)) < SIGMAS for m in misfits)


def recorded(dynamics: ModelAdapter, step: TrialStep, n: int) -> RecordingGenerator:
    """What the model draws on a trial step, for `n` rows."""
    draws = RecordingGenerator(stream(0, Purpose.PROBE), n)
    dynamics.advance(np.resize(step.before, (n, dynamics.dim)), step.t, step.dt, draws)
    return draws


@once_each
def rows_drawn_at_once(dynamics: ModelAdapter) -> int:
    """How many rows to move in one call, since a model may cut larger calls into blocks."""
    longest = max(trial_steps(dynamics), key=lambda step: step.dt)

    def seen(n: int) -> int:
        draws = recorded(dynamics, longest, n)
        return draws.shocks().shape[1] + (draws.jumps is not None)

    largest = dynamics.trial_paths
    if not dynamics.lightly_probed:
        largest = max(largest, 600_000 // dynamics.dim)
    sizes = [n for n in _BLOCK_SIZES if n <= largest]
    everything = seen(sizes[-1])
    return next(n for n in sizes if seen(n) >= everything)


def most_probe_steps(dynamics: ModelAdapter) -> int:
    """The most that a `ShockSource` can cost, on the fewest trial paths."""
    rounds = 1
    if offered(dynamics.model, RevealsShocks):  # The trial is taken again, with those shocks.
        rounds += 1
        if not dynamics.built_in:  # And they are checked first.
            rounds += 1
    # Two more calls show how many rows the model draws at once.
    return TRIAL_SIZES[-1] * (rounds * trial_length(dynamics) + 2)


class ShockSource:
    """Moves a model and tells its shocks. `steps` are the trial steps, with those shocks."""

    def __init__(self, dynamics: ModelAdapter) -> None:
        self.dynamics = dynamics
        self.steps = trial_steps(dynamics)
        self.has_jumps = any(step.jumps is not None for step in self.steps)
        self.count = max((step.normals.shape[1] for step in self.steps), default=0)
        """The normals of a step. With none there is no control variate."""
        self.most_rows: int | None = None
        self._summary: Array | None = None
        if self.has_jumps:
            own = None
        else:
            own = offered(dynamics.model, RevealsShocks)
        self._reveal = model_adapter.with_time(own.advance_with_shocks) if own else None
        if self._reveal and dynamics.built_in:
            self._retake()
        elif dynamics.simulates:
            self._record(self._reveal)
        self.revealed = bool(self._reveal) or self._summary is not None
        """Whether the shocks are those that the model's `advance_with_shocks` names."""

    def _retake(self) -> None:
        """Take the trial steps again, as `step` now takes them."""
        rng = stream(0, Purpose.PROBE)
        again = [self.step(step.before, step.t, step.dt, rng) for step in self.steps]
        pairs = zip(self.steps, again, strict=True)
        self.steps = [TrialStep(*step[:3], after, *shocks[:2]) for step, (after, shocks) in pairs]
        self.count = self.steps[0].normals.shape[1]

    def _record(self, claim: Reveal | None) -> None:
        """Take the shocks from the model's draws. Its own `claim` can only say how to sum them."""
        self._reveal = None
        self.most_rows = rows_drawn_at_once(self.dynamics)
        n_trial = self.dynamics.trial_paths
        if self.most_rows < n_trial:
            small = [recorded(self.dynamics, step, self.most_rows) for step in self.steps]
            self.count = max(draws.shocks().shape[1] for draws in small)
            self.has_jumps = any(draws.jumps is not None for draws in small)
            self._retake()
        if not all(_standard_normal(step.normals) for step in self.steps):
            checks.warn(
                "the model's draws do not follow the distributions that it asked for, so it gets "
                "no control variate"
            )
            self.count = 0
            self.steps = [step._replace(normals=step.normals[:, :0]) for step in self.steps]
        if claim and not self.has_jumps and 0 < self.count < n_trial / 2:
            self._summary = self._proven_summary(claim)
        if self._summary is not None:
            self._retake()

    def _proven_summary(self, claim: Reveal) -> Array | None:
        """Orthonormal columns that turn the draws into the claimed shocks, if any do exactly."""
        rng = stream(0, Purpose.PROBE)
        drawn = []
        claimed = []
        for step in self.steps:
            for rows in blocks(len(step.before), self.most_rows or len(step.before)):
                states = step.before[rows].copy()
                draws = RecordingGenerator(rng, len(states))
                self.dynamics.counter.add(len(states))
                claimed.append(checks.points("shocks", claim(states, step.dt, draws, step.t)[1]))
                drawn.append(draws.shocks(self.count))
        shapes = [(len(z), claimed[0].shape[1]) for z in drawn]
        if [z.shape for z in claimed] != shapes:
            return None
        draws_made = np.vstack(drawn)
        shocks = np.vstack(claimed)
        matrix = np.linalg.lstsq(draws_made, shocks)[0].astype(float)
        linear = np.allclose(draws_made @ matrix, shocks, atol=1e-6)
        if not linear or not np.allclose(matrix.T @ matrix, np.eye(shocks.shape[1]), atol=1e-6):
            return None
        return matrix

    def step(
        self, states: Array, t: float, dt: float, rng: Generator, extra_jumps: int = 0
    ) -> tuple[Array, Shocks]:
        """One step of the model, and its shocks."""
        if self._reveal:
            self.dynamics.counter.add(len(states))
            moved, z = self._reveal(states, dt, rng, t)
            return moved, Shocks(z)
        if self.most_rows and len(states) > self.most_rows:
            parts = blocks(len(states), self.most_rows)
            steps = (self.step(states[rows], t, dt, rng, extra_jumps) for rows in parts)
            return stacked(list(steps))
        draws = RecordingGenerator(rng, len(states), extra_jumps=extra_jumps)
        moved = self.dynamics.advance(states, t, dt, draws)
        if self._summary is not None:
            return moved, Shocks(draws.shocks(len(self._summary)) @ self._summary)
        if draws.jumps is None:
            jumps = np.zeros((len(states), 2))
        else:
            jumps = draws.jumps
        return moved, Shocks(draws.shocks(self.count), jumps if self.has_jumps else None)

    @cached_property
    def jump_degree(self) -> int:
        """The degree of the polynomials in a step's jump count: 2 if two jumps at once matter."""
        means = [step.jumps[:, 1] for step in self.steps if step.jumps is not None]
        if means:
            return 1 + int(np.mean(means) > _FREQUENT_JUMPS)
        return 0

    @property
    def trial_normals(self) -> Array:
        """The normals of all the trial steps, with zeros where a step drew fewer."""
        parts = [step.normals for step in self.steps]
        return np.vstack([np.pad(z, [(0, 0), (0, self.count - z.shape[1])]) for z in parts])


@once_each
def shock_source(problem: Problem) -> ShockSource:
    """The shocks of a problem's model."""
    return ShockSource(problem.dynamics)


@once_each
def model_with_returns(problem: Problem) -> HasForward | None:
    """A model whose forwards can be trusted, if a few prices' own returns make a better hedge.

    They do for a holder with levels, whose values are often nearly linear in the prices; and where
    the volatility moves within a step, so that the step's normals do not determine them.
    """
    dynamics = problem.dynamics
    trusted = dynamics.built_in and declares(dynamics.model, "positive")
    useful = not problem.stops_once or offered(dynamics.model, SubSteps) is not None
    suited = useful and not problem.has_memory and problem.n_assets <= FEW_PRICES
    if trusted and suited:
        return offered(dynamics.model, HasForward)
    return None


def move_with_shocks(
    problem: Problem,
    index: int,
    states: Array,
    rng: Generator,
    since: float = 0.0,
    everyone: bool = False,
    extra_jumps: int = 0,
) -> tuple[Array, Shocks | None]:
    """`move`, and the sum of its steps' shocks; None if it takes no time."""
    source = shock_source(problem)
    legs = legs_within(problem, index, since)
    if not legs:
        return states, None
    first = legs[0][0]
    last = legs[-1][1]
    if not problem.has_memory:
        moved, shocks = source.step(states, first, last - first, rng, extra_jumps)
        model = model_with_returns(problem)
        if model and (growth := model.forward(first, last - first)) is not None:
            means = problem.prices(states) * growth
            usual = np.einsum("ij->i", means)[:, None] / problem.n_assets + 1e-300
            shocks = shocks._replace(returns=(problem.prices(moved) - means) / usual)
        return moved, shocks
    total = np.zeros((len(states), source.count))
    jumps = np.zeros((len(states), 2))
    skipped = np.ones(len(states))

    def step(rows: Rows, own: Array, begin: float, end: float) -> Array:
        moved, shocks = source.step(own, begin, end - begin, rng, extra_jumps * (end == last))
        share = (end - begin) / (last - first)
        total[rows] += shocks.normals * math.sqrt(share)
        jumps[rows] += 0 if shocks.jumps is None else shocks.jumps
        skipped[rows] -= share
        return moved

    states = walk_legs(problem, legs, states, step, everyone)
    # The steps that an ended path skipped still owe their share of its shocks' variance.
    ended = np.flatnonzero(skipped > SAME_TIME)
    total[ended] += np.sqrt(skipped[ended, None]) * rng.standard_normal((len(ended), source.count))
    return states, Shocks(total, jumps if source.has_jumps else None)
