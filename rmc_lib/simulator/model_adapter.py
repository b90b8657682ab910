"""Any model behind one interface."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from threading import get_ident
from typing import Protocol, TypeVar

import numpy as np

from rmc_lib.simulator import protocols
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.support import Array, ArrayLike, Generator, checks
from rmc_lib.support.abilities import declares, is_built_in, offered, parameters
from rmc_lib.support.curves import CurveLike

Moved = TypeVar("Moved")


def with_time(method: Callable[..., Moved]) -> Callable[[Array, float, Generator, float], Moved]:
    """Wrap a model's method as a function of (states, dt, rng, t), even if it takes no time."""
    for position, p in enumerate(parameters(method)[3:]):
        if p.name in ("t", "time") or (position == 0 and p.default is p.empty):
            if p.kind is p.POSITIONAL_ONLY:
                return method
            name = p.name
            return lambda states, dt, rng, t: method(states, dt, rng, **{name: t})
    return lambda states, dt, rng, t: method(states, dt, rng)


def checked_move(moved: object, states: Array) -> Array:
    """Check that what a model returned can be the new `states`, and return it."""
    new = checks.finite("model.advance(...)", moved)
    if new.shape != states.shape:
        raise ValueError(f"model.advance must return shape {states.shape}, got {new.shape}")
    return np.ascontiguousarray(new)


class RowCounter:
    """A count that several threads can add to, since each keeps its own share."""

    def __init__(self) -> None:
        self._by_thread: Counter[int] = Counter()

    def add(self, rows: int) -> None:
        self._by_thread[get_ident()] += rows

    @property
    def total(self) -> int:
        return sum(list(self._by_thread.values()))


class ModelAdapter:
    """A model on the steps between a contract's `times`, which are all after time 0."""

    simulates = True
    knows_spot = True
    built_in = False
    """Whether the model moves by the library's own code. If not, its claims are not proven."""
    claims_exact_steps = False
    test_exact_steps: Callable[["ModelAdapter"], bool] | None = None
    discounting: protocols.Discounts | None = None
    trial_paths = 2003
    """The paths on which the model is probed. A fit on a budget has `lightly_probed` on fewer."""
    lightly_probed = False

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
        self.claims_exact_steps = declares(model, "exact_steps")
        self.discounting = offered(model, protocols.Discounts, inherited=True)
        self._advance = with_time(model.advance)

    @property
    def exact_steps(self) -> bool:
        """Whether one long step may stand for several. A user's claim is tested on first use."""
        if self.claims_exact_steps and self.test_exact_steps:
            return self.test_exact_steps(self)
        return self.claims_exact_steps

    @cached_property
    def counter(self) -> RowCounter:
        """The count of the rows that have been passed to the model."""
        return RowCounter()

    def advance(self, states: Array, t: float, dt: float, rng: Generator) -> Array:
        """Take one step from time t. The model gets a copy, since it may work in place."""
        self.counter.add(len(states))
        if self.unchecked:
            return self._advance(states, dt, rng, t)
        return checked_move(self._advance(states.copy(), dt, rng, t), states)

    def given_paths(self, held_out: bool | None) -> Array:
        """Return the given paths, of shape (n, times, dim); all of them if `held_out` is None."""
        raise ValueError("this model is a simulator, and has no given paths")

    def check_states(self, name: str, states: Array) -> None:
        """Refuse states that the model says it cannot reach."""
        if checker := offered(self.model, protocols.ChecksStates):
            checker.check_states(name, states)
        elif declares(self.model, "positive"):
            protocols.check_prices(name, states[:, : self.n_assets])

    def check_prices_are_alike(self) -> None:
        """Refuse to pool coordinates that may not all be prices. A model says how many are."""


class GivesPaths(Protocol):
    """A fixed set of paths that takes the place of a model, as `Scenarios` does."""

    @property
    def rate(self) -> CurveLike:
        """The continuously compounded interest rate."""

    @property
    def n_assets(self) -> int | None:
        """The number of coordinates that the payoff sees."""

    @property
    def paths(self) -> ArrayLike:
        """The paths, of shape (n, times, dim)."""

    def on(self, times: Array, with_time_0: bool) -> ModelAdapter:
        """Return the paths on a contract's `times` after 0.

        With `with_time_0`, the contract also needs the prices at time 0.
        """


def offered_law(model: object, start: float, end: float) -> Lognormal | None:
    """Return the lognormal distribution that a model offers between two times, if any."""
    own = offered(model, protocols.HasLognormalLaw)
    law = own.lognormal(start, end) if own else None
    if not isinstance(law, Lognormal):
        return None
    return law


def offered_density(model: object) -> protocols.HasDensity | None:
    """Return the model if it has a density that may be used."""
    if not declares(model, "has_density"):
        return None
    return offered(model, protocols.HasDensity)
