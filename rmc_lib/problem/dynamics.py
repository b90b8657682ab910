"""Any model behind one interface. What it claims is tested on a few paths before it is used."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmc_lib.problem.curves import average
from rmc_lib.problem.lognormal import Lognormal
from rmc_lib.problem.model import Model, check_prices
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.parts import claim, parameters
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.tap import Tap

_PROBE_PATHS = 2003  # A prime, so that no other axis of a model's draws has this length.
_PROBE_STEPS = 6
_SIGMAS = 6.5


class Shocks(NamedTuple):
    """What drove a move: independent standard normals (n, m), and jump counts less their means."""

    normals: Array
    jumps: Array | None = None

    def take(self, rows: Any) -> "Shocks":
        return Shocks(self.normals[rows], None if self.jumps is None else self.jumps[rows])


class _Move(NamedTuple):
    t: float
    dt: float
    before: Array
    after: Array
    shocks: Shocks


def _timed(method: Callable[..., Any]) -> Callable[..., Any]:
    """A model's method as a function of (states, dt, rng, t), whether or not it takes the time."""
    for position, p in enumerate(parameters(method)[3:]):
        if p.name in ("t", "time") or (position == 0 and p.default is p.empty):
            if p.kind is p.POSITIONAL_ONLY:
                return method
            return lambda states, dt, rng, t, name=p.name: method(states, dt, rng, **{name: t})
    return lambda states, dt, rng, t: method(states, dt, rng)


def _strays(samples: Array) -> bool:
    """Whether some column's mean is further from zero than chance and rounding can put it."""
    error = samples.std(axis=0) / math.sqrt(len(samples))
    return bool((np.abs(samples.mean(axis=0)) > _SIGMAS * error + 1e-9).any())


def _standard_normal(z: Array) -> bool:
    products = z.T @ z / len(z) - np.eye(z.shape[1])
    misfits = z.mean(axis=0), products / 2**0.5, (np.abs(z).mean(axis=0) - (2 / np.pi) ** 0.5) / 0.6
    quartic = np.mean(z**4 - 6 * z**2 + 3, axis=0) / 8
    return all(np.abs(m).max(initial=0) * len(z) ** 0.5 < _SIGMAS for m in (*misfits, quartic))


def _surprise(move: _Move) -> Array:
    """Each coordinate's change, less what a line in its value beforehand foretells."""
    before, after = (x - x.mean(axis=0) for x in (move.before, move.after))
    size = np.mean(before**2, axis=0) + 1e-20 * np.mean(move.before**2, axis=0) + 1e-300
    return after - before * (np.mean(before * after, axis=0) / size)


def _do_without(what: str) -> bool:
    warnings.warn(f"the model's {what}, so that is ignored", stacklevel=3)
    return False


class Dynamics:
    """A model on the steps between a contract's `times`, which are all after time 0."""

    simulates = True

    def __init__(self, model: Model, times: Array) -> None:
        self.model, self.times = model, times
        self.start = checks.vector("model.start", model.start)
        self.dim, self.n_assets = len(self.start), checks.count("n_assets", model.n_assets)
        if self.n_assets > self.dim:
            raise ValueError(f"n_assets is {self.n_assets}, but start has {self.dim} entries")
        self.positive = bool(claim(model, "positive", False))
        self._advance, self._unchecked = _timed(model.advance), claim(model, "unchecked", False)
        offered = claim(model, "advance_with_shocks")
        self._revealing = offered and _timed(offered)

    def _checked(self, moved: Any, states: Array) -> Array:
        moved = checks.finite("model.advance(...)", moved)
        if moved.shape != states.shape:
            raise ValueError(f"model.advance must return shape {states.shape}, got {moved.shape}")
        return np.ascontiguousarray(moved)

    def advance(self, states: Array, t: float, dt: float, rng: np.random.Generator) -> Array:
        """One step. The model gets a copy, since it may work in place."""
        if self._unchecked:
            return self._advance(states, dt, rng, t)
        return self._checked(self._advance(states.copy(), dt, rng, t), states)

    def _revealed(self, states: Array, t: float, dt: float, rng: Any) -> tuple[Array, Array]:
        if self._unchecked:
            return self._revealing(states, dt, rng, t)
        moved, z = self._revealing(states.copy(), dt, rng, t)
        return self._checked(moved, states), checks.points("shocks", z)

    def with_shocks(
        self, states: Array, t: float, dt: float, rng: np.random.Generator, extra_jump: bool = False
    ) -> tuple[Array, Shocks]:
        """One step, and its shocks: the model's own account, or else the normals that it drew."""
        if self.reveals_shocks:
            moved, z = self._revealed(states, t, dt, rng)
            return moved, Shocks(z)
        tap = Tap(rng.bit_generator, len(states), extra_jump=extra_jump)
        moved = self.advance(states, t, dt, tap)
        jumps = None
        if self.has_jumps:
            jumps = np.zeros(len(states)) if tap.jumps is None else tap.jumps
        return moved, Shocks(tap.shocks(self.n_shocks), jumps)

    def check_states(self, name: str, states: Array) -> None:
        """Refuse states that the model says it cannot reach."""
        if own := claim(self.model, "check_states"):
            own(name, states)
        elif self.positive:
            check_prices(name, states[:, : self.n_assets])

    @cached_property
    def _steps(self) -> list[tuple[float, float]]:
        begins = np.append(0.0, self.times[:-1])
        return list(zip(begins.tolist(), (self.times - begins).tolist(), strict=True))

    def _starts(self) -> Array:
        return np.tile(self.start, (_PROBE_PATHS, 1))

    @cached_property
    def _moves(self) -> list[_Move]:
        """The first few steps of some paths, with the normals and jumps that the model drew."""
        source, states, moves = stream(0, Purpose.PROBE).bit_generator, self._starts(), []
        for t, dt in self._steps[:_PROBE_STEPS]:
            tap = Tap(source, len(states))
            after = self.advance(states, t, dt, tap)
            moves.append(_Move(t, dt, states, after, Shocks(tap.shocks(), tap.jumps)))
            states = after
        return moves

    @cached_property
    def has_jumps(self) -> bool:
        """Whether the model draws Poisson counts."""
        return any(move.shocks.jumps is not None for move in self._moves)

    @cached_property
    def _own_shocks(self) -> list[_Move] | None:
        """The probed moves by `advance_with_shocks`, if that agrees with `advance` and is sound."""
        if not self._revealing or self.has_jumps:
            return None
        rng, moves = Tap(stream(0, Purpose.PROBE).bit_generator), []
        for move in self._moves:
            after, z = self._revealed(move.before, move.t, move.dt, rng)
            if len(z) != len(after) or not np.allclose(after, move.after):
                return None
            moves.append(move._replace(shocks=Shocks(z)))
        if len({move.shocks.normals.shape for move in moves}) > 1:
            return None
        if _standard_normal(np.vstack([move.shocks.normals for move in moves])):
            return moves
        _do_without("advance_with_shocks gives shocks that are not independent standard normals")
        return None

    @cached_property
    def reveals_shocks(self) -> bool:
        """Whether the model's own account of its shocks is used."""
        return self._own_shocks is not None

    @cached_property
    def n_shocks(self) -> int:
        """The normals of a step. With none there is no control variate."""
        return max(move.shocks.normals.shape[1] for move in self._own_shocks or self._moves)

    def _normals(self, move: _Move) -> Array:
        z = move.shocks.normals
        return np.pad(z, [(0, 0), (0, self.n_shocks - z.shape[1])])

    @cached_property
    def response(self) -> tuple[Array, float]:
        """How the standardised state responds to the normals, of shape (shocks, dim), and the
        share of the prices' variance that the shocks explain."""
        moves = self._own_shocks or self._moves
        changes = np.vstack([_surprise(move) for move in moves])
        sizes = changes.std(axis=0)
        changes = changes / np.where(
            sizes > 1e-9 * np.abs(moves[-1].after).max(axis=0), sizes, np.inf
        )
        z = np.vstack([self._normals(move) for move in moves])
        if self.has_jumps:
            none = np.zeros(_PROBE_PATHS)
            jumps = np.hstack([none if m.shocks.jumps is None else m.shocks.jumps for m in moves])
            z = np.column_stack([z, jumps, jumps[:, None] * z[:, :3]])
        slopes: Any = np.linalg.lstsq(z.T @ z, z.T @ changes, rcond=None)[0]
        left = (changes - z @ slopes)[:, : self.n_assets].var(axis=0).mean()
        return slopes[: self.n_shocks], 1 - float(left)

    @cached_property
    def sketch(self) -> Lognormal | None:
        """The law of a model that offers none, if its prices turn out to move nearly as GBM's."""
        moves = self._own_shocks or self._moves
        plain = self.dim == self.n_assets and 0 < self.n_shocks < _PROBE_PATHS / 4
        if claim(self.model, "lognormal") or not plain or self.has_jumps:
            return None
        if min(min(move.before.min(), move.after.min()) for move in moves) <= 0:
            return None
        returns = np.vstack([np.log(m.after / m.before) / m.dt**0.5 for m in moves])
        z = np.vstack([np.c_[self._normals(m), np.full(_PROBE_PATHS, m.dt**0.5)] for m in moves])
        slopes = np.linalg.solve(z.T @ z, z.T @ returns)
        vol = np.linalg.norm(slopes[:-1], axis=0)
        if ((returns - z @ slopes).std(axis=0) >= 0.3 * vol).any():
            return None
        loadings = (slopes[:-1] / vol).round(9)
        rate = average(self.model.rate, 0, self.times[-1])
        dividend = (rate - slopes[-1] - vol**2 / 2).round(9)
        return Lognormal(rate, dividend, vol, loadings / np.linalg.norm(loadings, axis=0))

    def lognormal(self, start: float, end: float) -> Lognormal | None:
        """The law that the model offers between two times, or else the sketch."""
        offered = claim(self.model, "lognormal")
        return offered(start, end) if offered else self.sketch

    @cached_property
    def law(self) -> Lognormal | None:
        """The same over the contract's life."""
        return self.lognormal(0.0, float(self.times[-1]))

    @cached_property
    def offered_law(self) -> Lognormal | None:
        """The same, but never the sketch."""
        return self.law if claim(self.model, "lognormal") else None

    @cached_property
    def positive_paths(self) -> bool:
        """Whether the prices are positive, by the model's word or as far as they were probed."""
        return self.positive or all(m.after[:, : self.n_assets].min() > 0 for m in self._moves)

    @cached_property
    def exact_steps(self) -> bool:
        """Whether one long step may stand for several of the contract's."""
        if not claim(self.model, "exact_steps", False):
            return False
        last, rng = self._moves[-1], stream(1, Purpose.PROBE)
        long = self.advance(self._starts(), 0.0, last.t + last.dt, rng)
        # Each sample's share below the other's deciles tests the whole law, whatever its tails.
        edges = np.quantile(last.after, [0.1, 0.5, 0.9], axis=0)[:, None]
        slack = 1e-9 * np.abs(edges)
        below = [
            np.hstack([*(x < edges - slack), *(x <= edges + slack)]) for x in (long, last.after)
        ]
        if _strays(np.subtract(*below, dtype=float)):
            return _do_without("exact_steps does not hold: a long step has another law")
        return True

    @cached_property
    def _forward(self) -> Any:
        if not (offered := claim(self.model, "forward")):
            return None
        n, known = self.n_assets, [(m, offered(m.t, m.dt)) for m in self._moves]
        errors = [m.after[:, :n] - m.before[:, :n] * f for m, f in known if f is not None]
        # Rare jumps may all be missed, and then no test of a mean can be trusted.
        if errors and not self.has_jumps and _strays(np.vstack(errors)):
            return _do_without("forward is not the mean growth of its prices")
        return offered

    def forward(self, t: float, dt: float) -> Any:
        """The factors on the mean prices over a step, or None if the model does not say."""
        return self._forward(t, dt) if self._forward else None

    def first_step(self, dt: float) -> Array | None:
        """The matrix from a first step's shocks to its log returns, if the model offers one."""
        offered = claim(self.model, "first_step")
        return offered(dt) if offered and self.reveals_shocks else None

    @property
    def divisible(self) -> bool:
        """Whether the model may be moved over part of a step."""
        return self.exact_steps or bool(claim(self.model, "substeps"))
