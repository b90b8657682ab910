"""Any model behind one interface.

What it declares is tested on a few paths before it is used.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from rmc_lib.simulator import protocols
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.support import Array, ArrayLike, Generator, Purpose, checks, stream
from rmc_lib.support.abilities import declares, is_built_in, offered, parameters
from rmc_lib.support.curves import CurveLike
from rmc_lib.support.streams import RecordingGenerator

Moved = TypeVar("Moved")

TRIAL_PATHS = 2003  # A prime, so that no other axis of a model's draws has this length.
_TRIAL_STEPS = 6
SIGMAS = 6.5
"""A test of a declaration fails beyond this many standard errors, so never by chance."""


class TrialStep(NamedTuple):
    """Trial paths over one step, with the `normals` drawn and any jump counts with their means."""

    t: float
    dt: float
    before: Array
    after: Array
    normals: Array
    jumps: Array | None


def with_time(method: Callable[..., Moved]) -> Callable[[Array, float, Generator, float], Moved]:
    """A model's method as a function of (states, dt, rng, t), whether or not it takes the time."""
    for position, p in enumerate(parameters(method)[3:]):
        if p.name in ("t", "time") or (position == 0 and p.default is p.empty):
            if p.kind is p.POSITIONAL_ONLY:
                return method
            name = p.name
            return lambda states, dt, rng, t: method(states, dt, rng, **{name: t})
    return lambda states, dt, rng, t: method(states, dt, rng)


def mean_strays(samples: Array) -> bool:
    """Whether some column's mean is further from zero than chance and rounding can put it."""
    error = samples.std(axis=0) / math.sqrt(len(samples))
    return bool((np.abs(samples.mean(axis=0)) > SIGMAS * error + 1e-9).any())


def same_law(states: Array, others: Array) -> bool:
    """Whether as many of each lie below the others' deciles: a test that any tails allow."""
    edges = np.quantile(others, [0.1, 0.5, 0.9], axis=0)[:, None]
    slack = 1e-9 * np.abs(edges)

    def below(sample: Array) -> Array:
        return np.hstack([*(sample < edges - slack), *(sample <= edges + slack)]).astype(float)

    return not mean_strays(below(states) - below(others))


def checked_move(moved: object, states: Array) -> Array:
    """What a model returned, if it can be the new `states`."""
    new = checks.finite("model.advance(...)", moved)
    if new.shape != states.shape:
        raise ValueError(f"model.advance must return shape {states.shape}, got {new.shape}")
    return np.ascontiguousarray(new)


class ModelAdapter:
    """A model on the steps between a contract's `times`, which are all after time 0."""

    simulates = True
    knows_spot = True
    built_in = False
    """Whether the model moves by the library's own code. If not, its claims are not proven."""
    discounting: protocols.Discounts | None = None

    def __init__(self, model: protocols.Model, times: Array) -> None:
        if adjustable := offered(model, protocols.SuitsMaturity):
            model = adjustable.for_maturity(float(times[-1]))
        self.model: object = model
        self.times = times
        self.start = checks.vector("model.start", model.start)
        self.dim = len(self.start)
        self.n_assets = checks.count("n_assets", model.n_assets)
        if self.n_assets > self.dim:
            raise ValueError(f"n_assets is {self.n_assets}, but start has {self.dim} entries")
        self.unchecked = declares(model, "unchecked")
        moves = [getattr(model, name, model.advance) for name in ("advance", "advance_with_shocks")]
        self.built_in = self.unchecked and all(map(is_built_in, moves))
        self.discounting = offered(model, protocols.Discounts, inherited=True)
        self._advance = with_time(model.advance)

    def advance(self, states: Array, t: float, dt: float, rng: Generator) -> Array:
        """One step from time t. The model gets a copy, since it may work in place."""
        if self.unchecked:
            return self._advance(states, dt, rng, t)
        return checked_move(self._advance(states.copy(), dt, rng, t), states)

    def given_paths(self, held_out: bool | None) -> Array:
        """The paths (n, times, dim) that stand in for a simulator; all if `held_out` is None."""
        raise ValueError("this model is a simulator, and has no given paths")

    def check_states(self, name: str, states: Array) -> None:
        """Refuse states that the model says it cannot reach."""
        if checker := offered(self.model, protocols.ChecksStates):
            checker.check_states(name, states)
        elif declares(self.model, "positive"):
            protocols.check_prices(name, states[:, : self.n_assets])

    def check_prices_are_alike(self) -> None:
        """Refuse to pool coordinates that may not all be prices. A model says how many are."""

    @cached_property
    def trial_steps(self) -> list[TrialStep]:
        """The first few steps of some paths."""
        rng = stream(0, Purpose.PROBE)
        states = np.tile(self.start, (TRIAL_PATHS, 1))
        steps = []
        for begin, end in pairwise([0.0, *self.times[:_TRIAL_STEPS].tolist()]):
            draws = RecordingGenerator(rng, len(states))
            after = self.advance(states, begin, end - begin, draws)
            steps.append(TrialStep(begin, end - begin, states, after, draws.shocks(), draws.jumps))
            states = after
        return steps

    @cached_property
    def positive_paths(self) -> bool:
        """Whether the prices are positive, by the model's word or on all the trial paths."""
        if declares(self.model, "positive"):
            return True
        return all(step.after[:, : self.n_assets].min() > 0 for step in self.trial_steps)

    @cached_property
    def exact_steps(self) -> bool:
        """Whether one long step may stand for several of the contract's."""
        if not declares(self.model, "exact_steps"):
            return False
        first, last = self.trial_steps[0], self.trial_steps[-1]
        long = self.advance(first.before, 0.0, last.t + last.dt, stream(1, Purpose.PROBE))
        if not same_law(long, last.after):
            checks.warn("the model's exact_steps does not hold: a long step has another law")
            return False
        return True


class GivesPaths(Protocol):
    """What stands in for a model, as `Scenarios` does."""

    @property
    def rate(self) -> CurveLike:
        """The continuously compounded interest rate."""

    @property
    def n_assets(self) -> int | None:
        """How many coordinates the payoff sees."""

    @property
    def paths(self) -> ArrayLike:
        """Of shape (n, times, dim)."""

    def on(self, times: Array, with_time_0: bool) -> ModelAdapter:
        """The paths on a contract's `times` after 0; `with_time_0`, it needs the spot too."""


def offered_law(model: object, start: float, end: float) -> Lognormal | None:
    """The lognormal law that a model offers between two times, if it does."""
    own = offered(model, protocols.HasLognormalLaw)
    law = own.lognormal(start, end) if own else None
    return law if isinstance(law, Lognormal) else None


def offered_density(model: object) -> protocols.HasDensity | None:
    """The model, if it has a density that may be used."""
    return offered(model, protocols.HasDensity) if declares(model, "has_density") else None
