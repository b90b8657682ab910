"""What the holder may do on each date: the levels, and the moves between them.

In the paper the holder has one right. Several rights, storage and the like are all stated as
levels, numbered from 0. Every move in their tables leaves a way to finish within the limits.

Either kind of levels has `values`, the volume or the rights that each stands for; `start`, the
level before the first date; `running`, False where the contract is over; and each date's `moves`.
Where two moves tie, the first is made.
"""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from rmc_lib.simulator.payoff_adapter import checked_values
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import HasFinalValue, Switching
from rmc_lib.simulator.schedule import Wait
from rmc_lib.support import Array, ArrayLike, Indices, Mask, checks, offered, once_each
from rmc_lib.support.abilities import declares, parameters
from rmc_lib.support.times import SAME_TIME, after, years

_MOST_KINDS = 2000
_FEWER_KINDS = "allow fewer moves, or declare pays_by_change if only their size matters"


class Moves(NamedTuple):
    """For each level and move, the level `reached` or else -1, and the `kind` of its reward."""

    reached: Indices
    kind: Indices

    @property
    def feasible(self) -> Mask:
        """For each level, whether the contract's limits can still be met from it."""
        return self.reached.max(axis=1) >= 0


class RightsLevels:
    """Level k + (rights + 1) w has k rights left, and must sit out w more dates.

    Move 0 exercises, which is of kind 1, and move 1 waits, which is of kind 0.
    """

    def __init__(self, rights: int, next_allowed: Indices, most: Indices | None) -> None:
        """`most` says how many exercises fit from each date on, if all rights must be used."""
        self.span = rights + 1
        self.start = rights
        self.waits = (next_allowed - np.arange(len(next_allowed)) - 1) * (rights > 1)
        self.most = most
        self.locked, self.left = np.divmod(np.arange(self.span * (self.waits.max() + 1)), self.span)
        self.values = self.left.astype(float)
        self.running = self.left > 0
        self.usable = np.where(self.locked, 0, self.left)
        """The rights that each level is free to use."""

    def after_exercise(self, index: int | Indices, rights: int | Indices) -> Indices:
        """The level of a holder who has just used one of these rights, on date `index`."""
        return np.where(rights > 1, rights - 1 + self.span * self.waits[index], 0)

    def forced(self, index: int, rights: int | Indices) -> Mask:
        """Whether waiting would leave no room for rights that must all be used."""
        return np.greater(rights, np.inf if self.most is None else self.most[index + 1])

    def moves(self, index: int) -> Moves:
        exercise = np.where(self.usable, self.after_exercise(index, self.left), -1)
        wait = self.left + self.span * np.maximum(self.locked - 1, 0)
        wait[self.forced(index, self.usable)] = -1
        return Moves(np.column_stack([exercise, wait]), np.tile([1, 0], (len(wait), 1)))


class ContractLevels:
    """The levels of a `Switching` contract. `examples[k]` is a (level, new level) of kind k."""

    def __init__(self, contract: Switching, dates: Array, model: object) -> None:
        values, start = contract.levels(dates)
        self.contract = contract
        takes_model = "model" in [p.name for p in parameters(contract.reward)]
        asked: dict[str, Any] = {"model": model} if takes_model else {}
        self._reward: Callable[..., ArrayLike] = partial(contract.reward, **asked)
        self.values = checks.vector("the contract's levels", values)
        remedy = "state the volumes in larger lots"
        checks.within_limit("the number of levels", len(self.values), checks.MAX_LEVELS, remedy)
        if (np.diff(self.values) <= 0).any():
            raise ValueError(f"the contract's levels must increase, got {checks.shown(values)}")
        self.tolerance = 1e-6 * np.diff(self.values).min(initial=np.abs(self.values).max() or 1)
        self.start = int(self.numbers("the first level", start))
        self.running = np.ones(len(self.values), dtype=bool)
        self._kinds: dict[float, int] = {}
        self.examples: list[tuple[float, float]] = []
        self._moves = self._feasible_moves(dates)

    def numbers(self, name: str, values: ArrayLike) -> Indices:
        """The numbers of the levels with these values. An error calls them `name`."""
        wanted = checks.finite(name, values)
        nearest = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, wanted)
        off = np.abs(self.values[nearest] - wanted) > self.tolerance
        if off.any():
            raise ValueError(
                f"{name} must be among the contract's levels, {checks.shown(self.values)}, but "
                f"{wanted[off].flat[0]:g} is not: "
                f"the nearest is {self.values[nearest][off].flat[0]:g}"
            )
        return nearest

    def _stated_moves(self, wanted: Array) -> Moves:
        """The smallest change comes first."""
        values = self.values
        here = np.arange(len(values))[:, None]
        inside = (values[0] - self.tolerance < wanted) & (wanted < values[-1] + self.tolerance)
        reached = self.numbers("a move's new level", np.where(inside, wanted, values[here]))
        order = np.where(inside, np.abs(reached - here), len(values)).argsort(axis=1, kind="stable")
        order = order[:, : max(inside.sum(axis=1).max(), 1)]
        reached, inside = (np.take_along_axis(x, order, axis=1) for x in (reached, inside))
        keys = reached + here * len(values)
        if declares(self.contract, "pays_by_change"):
            keys = np.rint((values[reached] - values[here]) / self.tolerance).astype(np.int64)
        distinct, first, inverse = np.unique(keys[inside], return_index=True, return_inverse=True)
        origins = np.broadcast_to(here, keys.shape)[inside][first]
        for key, old, new in zip(distinct.tolist(), origins, reached[inside][first], strict=True):
            if self._kinds.setdefault(key, len(self.examples)) == len(self.examples):
                self.examples.append((float(values[old]), float(values[new])))
        checks.within_limit("the kinds of move", len(self.examples), _MOST_KINDS, _FEWER_KINDS)
        kind = np.zeros_like(reached)
        kind[inside] = np.array([self._kinds[key] for key in distinct.tolist()])[inverse]
        return Moves(np.where(inside, reached, -1), kind)

    def _feasible_moves(self, dates: Array) -> list[Moves]:
        """From the last date back, drop the moves after which the end is out of reach."""
        end = getattr(self.contract, "end", None)
        # An infinite limit becomes the largest float.
        if end is None:
            limits = self.values[[0, -1]]
        else:
            limits = np.nan_to_num(end, nan=np.nan)
        low, high = np.resize(checks.vector("end", limits), 2)
        feasible = (low - self.tolerance < self.values) & (self.values < high + self.tolerance)
        tables: list[Moves] = []
        latest = np.empty(0)
        for t in dates[::-1].tolist():
            wanted = np.asarray(self.contract.moves(self.values[:, None].copy(), t), dtype=float)
            wanted = np.broadcast_to(wanted, (len(self.values), np.atleast_1d(wanted).shape[-1]))
            name = "levels x moves x dates"
            remedy = "state the volumes in larger lots"
            checks.within_limit(name, wanted.size * len(dates), checks.MAX_STORED_NUMBERS, remedy)
            if not np.array_equal(wanted, latest, equal_nan=True):
                latest = wanted
                stated = self._stated_moves(wanted)
            allowed = feasible[stated.reached] & (stated.reached >= 0)
            reached = np.where(allowed, stated.reached, -1).astype(np.int16)
            tables.append(Moves(reached, stated.kind))
            feasible = tables[-1].feasible
        if not feasible[self.start]:
            able = self.values[feasible]
            if len(able):
                only = f"only a start from {able[0]:g} to {able[-1]:g}"
            else:
                only = "no start"
            raise ValueError(
                f"no schedule of {len(dates)} dates leads from a level of "
                f"{self.values[self.start]:g} to one from {low:g} to {high:g}, within its limits: "
                f"{only} does"
            )
        return tables[::-1]

    def moves(self, index: int) -> Moves:
        return self._moves[index]

    def rewards(self, prices: Array, t: float) -> Array:
        """What each kind of move pays, of shape (kinds, n)."""
        paid = [self._reward(prices.copy(), float(t), *example) for example in self.examples]
        return np.array([_per_row("the contract's reward", values, prices) for values in paid])

    def final_values(self, prices: Array) -> Array:
        """What each level is worth after the last date, of shape (levels, n)."""
        contract = offered(self.contract, HasFinalValue, inherited=True)
        if contract is None:
            return np.zeros((len(self.values), len(prices)))
        worth = (contract.final_value(prices.copy(), level) for level in self.values.tolist())
        return np.array([_per_row("the contract's final_value", each, prices) for each in worth])


def _per_row(name: str, values: ArrayLike, prices: Array) -> Array:
    return checked_values(name, values if np.ndim(values) else np.full(len(prices), values), prices)


def _waits_from(dates: Array, wait: Wait, today: date | None, on_calendar: bool) -> Array | float:
    """The wait after each date, in years.

    A tenor runs on the calendar if the dates are whole days, or were stated `on_calendar`.
    """
    days = 365 * dates
    if today is None or not (on_calendar or np.allclose(days, days.round(), rtol=0, atol=1e-6)):
        return wait
    return np.array([years("wait", wait.stated, after(today, t)) for t in dates.tolist()])


@once_each
def next_allowed(problem: Problem) -> Indices:
    """After an exercise on each date, the index of the next date that allows one."""
    dates = problem.dates
    on_calendar = problem.stated_dates.lists_calendar_dates
    free_from = dates + _waits_from(dates, problem.wait, problem.today, on_calendar)
    following = np.arange(problem.n_dates) + 1
    return np.maximum(dates.searchsorted(free_from - SAME_TIME), following)


def max_exercises(problem: Problem) -> Indices:
    """The most exercises that fit from each date on, and 0 for after the last."""
    most = np.zeros(problem.n_dates + 1, dtype=np.int64)
    for index in reversed(range(problem.n_dates)):
        most[index] = 1 + most[next_allowed(problem)[index]]
    return most


@once_each
def rights_levels(problem: Problem) -> RightsLevels:
    """A problem's rights and wait, as levels."""
    if problem.must_stop:
        return RightsLevels(problem.rights, next_allowed(problem), max_exercises(problem))
    return RightsLevels(problem.rights, next_allowed(problem), None)


@once_each
def contract_levels(problem: Problem) -> ContractLevels:
    """The levels of a switching contract, such as `Storage`."""
    return ContractLevels(cast(Switching, problem.payoff), problem.dates, problem.model)


def levels_of(problem: Problem) -> ContractLevels | RightsLevels:
    """The holder's levels, whatever the contract."""
    if problem.switching:
        return contract_levels(problem)
    return rights_levels(problem)


def needs_exercise(problem: Problem, what: str) -> None:
    """Refuse the question that is called `what`, if the contract has moves and no exercise."""
    if problem.switching:
        raise ValueError(f"{what} is about exercise, and this contract has moves between levels")
