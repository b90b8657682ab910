"""Any model behind one interface.

What it declares is tested on a few paths before it is used, and `validate_model` looks for the
faults that would give a wrong price with a small error bar.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from rmc_lib.simulator import protocols
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.support import Array, ArrayLike, Generator, Purpose, checks, stream
from rmc_lib.support.abilities import DATE_NAMES, declares, offered, parameters
from rmc_lib.support.arrays import differ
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


def checked_move(moved: object, states: Array) -> Array:
    """What a model returned, if it can be the new `states`."""
    new = checks.finite("model.advance(...)", moved)
    if new.shape != states.shape:
        raise ValueError(f"model.advance must return shape {states.shape}, got {new.shape}")
    return np.ascontiguousarray(new)


class ModelAdapter:
    """A model on the steps between a contract's `times`, which are all after time 0."""

    simulates = True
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
        # Each sample's share below the other's deciles tests the whole law, whatever its tails.
        edges = np.quantile(last.after, [0.1, 0.5, 0.9], axis=0)[:, None]
        slack = 1e-9 * np.abs(edges)

        def below(states: Array) -> Array:
            return np.hstack([*(states < edges - slack), *(states <= edges + slack)]).astype(float)

        if mean_strays(below(long) - below(last.after)):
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


_ROWS = 401
_STEPS = 3
# So few draws are nudged that most rows have none, even if the model loops over the rows.
_NUDGED_DRAWS = 40
_NUDGE = 1e-3
# Numbers of rows on which the draws are counted.
_COUNTED_ROWS = (61, 2003, 127, 1009)
_REMEDY = "Draw with size=len(states), and never centre or rescale by the mean of the rows"


class _Watched(Generator):
    """Counts the numbers drawn by each method, and can `nudge` the first of each early call."""

    def __init__(self, seed: int, nudge: float = 0.0) -> None:
        self._plain = np.random.default_rng(seed)
        super().__init__(self._plain.bit_generator)
        self._nudge = nudge
        self._calls = 0
        self._counts: Counter[str] = Counter()

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("_") or name in ("bit_generator", "spawn", "shuffle"):
            return super().__getattribute__(name)

        def draw(*arguments: object, **keywords: object) -> object:
            drawn = getattr(self._plain, name)(*arguments, **keywords)
            self._calls += 1
            self._counts[name] += np.size(drawn)
            if self._calls > _NUDGED_DRAWS or np.asarray(drawn).dtype.kind != "f":
                return drawn
            if not np.ndim(drawn):
                return drawn * (1 - self._nudge)
            drawn.flat[:1] *= 1 - self._nudge
            return drawn

        return draw


def _walk(model: ModelAdapter, n: int, rng: Generator, n_steps: int = _STEPS) -> Array:
    states = np.tile(model.start, (n, 1))
    for begin, end in pairwise([0.0, *model.times[:n_steps].tolist()]):
        states = model.advance(states, begin, end - begin, rng)
    return states


def _check_repeats(model: ModelAdapter) -> bool:
    """Whether a step follows from its arguments. It must also vary with the generator."""
    first, other, again = (_walk(model, _ROWS, np.random.default_rng(s), 1) for s in (0, 1, 0))
    if differ(first, first[::-1]) and np.array_equal(first, other):
        raise ValueError(
            "model.advance makes the same random moves on every call, so its steps are not "
            "independent: draw from the generator that it is given, and set no seed"
        )
    if differ(first, other) and np.array_equal(first, first[::-1]):
        raise ValueError(
            f"model.advance gives all rows one move: they are not independent. {_REMEDY}"
        )
    if differ(first, again):
        checks.warn(
            "model.advance gave two results for the same arguments. If it keeps a clock or a "
            "history of its own, prices will be wrong: take `t`, and put the history in the state. "
            "If it draws from elsewhere, use the generator that it is given"
        )
    return np.array_equal(first, again)


def _check_rows_apart(model: ModelAdapter) -> None:
    """A small change to a few draws must leave most rows alone. Antithetic pairs pass."""
    plain = _walk(model, _ROWS, _Watched(0))
    change = np.abs(_walk(model, _ROWS, _Watched(0, _NUDGE)) - plain)
    # A draw that seeds another generator changes every row too, but by far more.
    slight = (change <= 100 * _NUDGE * plain.std(axis=0) + 1e-9 * np.abs(plain)).all(axis=1)
    if np.mean(change.any(axis=1) & slight) > 0.6:
        raise ValueError(
            "the rows of model.advance are not independent: a draw for one moves the others, as "
            f"when a shock is shared or moments are matched, so no error would be honest. {_REMEDY}"
        )


def _check_shared_draws(model: ModelAdapter) -> None:
    """Each kind of draw must grow in number with the rows, unless it can be a seed."""
    shared: dict[str, int] | None = None
    for seed, n in enumerate(_COUNTED_ROWS):
        rng = _Watched(seed)
        _walk(model, n, rng)
        counts = {name: k for name, k in rng._counts.items() if k and name != "integers"}
        shared = {name: k for name, k in counts.items() if shared is None or shared.get(name) == k}
        if not shared:
            return
    checks.warn(
        f"model.advance draws as many numbers by rng.{min(shared or {})} for few "
        f"rows as for many. If they share them, the rows are not independent. {_REMEDY}"
    )


def validate_model(model: ModelAdapter, advance: Callable[..., object]) -> None:
    """Raise or warn if a model, whose own method is `advance`, breaks its protocol."""
    names = [p.name for p in parameters(advance)[3:] if p.default is not p.empty]
    for name in set(names) & set(DATE_NAMES) - {"t", "time"}:
        checks.warn(f"model.advance keeps its default {name}. To receive the time, name it `t`")
    if _check_repeats(model):
        _check_rows_apart(model)
        _check_shared_draws(model)
