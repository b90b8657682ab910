"""Parameters that change with time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from rmc_lib.problem.calendar import SAME_TIME, moment, years
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.parts import stored


@dataclass(frozen=True, repr=False)
class _Timed:
    """`points` maps times to values. Calendar dates and tenors count from the problem's `today`."""

    points: Any

    def __post_init__(self) -> None:
        name, given = f"a time of {type(self).__name__}", self.points
        try:
            pairs = [(t, v) for t, v in (given.items() if hasattr(given, "items") else given)]
        except (TypeError, ValueError):
            raise ValueError(
                f"{type(self).__name__} must map times to values, as in {{1: 0.02, 2: 0.06}}, "
                f"got {checks.shown(given)}"
            ) from None
        points = [(moment(name, time), self._checked(value)) for time, value in pairs]
        if not any(isinstance(time, str) for time, _ in points):
            points.sort()
            times = np.array([time for time, _ in points])
            if (np.diff(times, prepend=0) <= 0).any():
                raise ValueError(
                    f"the times of {type(self).__name__} must be distinct and after time 0, "
                    f"got {checks.shown(times)}"
                )
        assign(self, points=tuple(points))

    def _checked(self, value: Any) -> Any:
        raise NotImplementedError

    def dated(self, today: date | None) -> Self:
        """The same with every time in years."""
        name = type(self).__name__
        points = tuple((years(name, time, today), value) for time, value in self.points)
        return self if points == self.points else replace(self, points=points)

    @cached_property
    def times(self) -> Array:
        return np.array([time for time, _ in self.dated(None).points])

    @cached_property
    def values(self) -> Array:
        return np.array([value for _, value in self.dated(None).points])

    def _text(self) -> str:
        pairs = (f"{t if isinstance(t, str) else format(t, 'g')}: {v}" for t, v in self.points)
        return f"{{{', '.join(pairs)}}}"


@stored
class Curve(_Timed):
    """A step function: `Curve({1: 0.02, 2: 0.06})` is 2% until year 1, and 6% from then on."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.points:
            raise ValueError("a Curve needs at least one point")

    def _checked(self, value: Any) -> float:
        return checks.number("a value of Curve", value)

    @classmethod
    def from_zero_rates(cls, rates: Mapping[Any, float], today: date | None = None) -> "Curve":
        """The forward rates that give these continuously compounded zero rates."""
        quoted = cls(rates).dated(today)
        return quoted._with(quoted._forward(quoted.values))

    @classmethod
    def from_implied_vols(cls, vols: Mapping[Any, float], today: date | None = None) -> "Curve":
        """The forward vols that give these implied vols."""
        quoted = cls(vols).dated(today)
        variances = quoted._forward(checks.vector("implied vols", quoted.values, 0) ** 2)
        if variances.min() < -1e-12:
            raise ValueError(
                f"the total variance falls on the way to {quoted.times[variances.argmin()]:g} "
                f"years, which no vol can do: got {quoted._text()}"
            )
        return quoted._with(np.sqrt(variances.clip(0)))

    def _forward(self, averages: Array) -> Array:
        return np.diff(averages * self.times, prepend=0) / np.diff(self.times, prepend=0)

    def _with(self, values: Array) -> "Curve":
        return Curve(zip(self.times.tolist(), values.tolist(), strict=True))

    def __call__(self, t: Any) -> Any:
        """The value that holds from time `t` on."""
        return self.values[self.times[:-1].searchsorted(np.add(t, SAME_TIME))]

    def __add__(self, shift: float) -> "Curve":
        return self._with(self.values + shift)

    def mean(self, start: float, end: float, power: int = 1) -> float:
        """The average of the curve, or of a power of it, between two times."""
        if end <= start:
            return float(self(start) ** power)
        edges = np.concatenate([[start], self.times[:-1].clip(start, end), [end]])
        return float(np.diff(edges) @ self.values**power / (end - start))

    def __repr__(self) -> str:
        return f"Curve({self._text()})"


@stored
class CashDividends(_Timed):
    """At each time, one amount for all assets or one for each."""

    def _checked(self, value: Any) -> Any:
        amounts = checks.vector("cash_dividends", value, 0).tolist()
        return tuple(amounts) if len(amounts) > 1 else amounts[0]

    def __repr__(self) -> str:
        return self._text()


def number_or_curve(name: str, value: Any, low: float = -math.inf) -> float | Curve:
    """A checked parameter of at least `low`. A mapping is read as a curve."""
    curve = Curve(value) if isinstance(value, Mapping) else value
    if not isinstance(curve, Curve):
        return checks.number(name, value, low)
    for _, level in curve.points:
        checks.number(name, level, low)
    return curve


def levels(value: Any) -> Array:
    """Every value that a number, a curve or a list of them takes."""
    if isinstance(value, Curve):
        return np.array([level for _, level in value.points])
    return np.hstack([levels(item) for item in value]) if isinstance(value, tuple) else value


def has_curve(value: Any) -> bool:
    """Whether a parameter, or one of a list of them, changes with time."""
    items = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(item, Curve | Mapping) for item in items)


def average(value: Any, start: float, end: float, power: int = 1) -> Any:
    """`Curve.mean` for a number, a curve, or one of either for each asset."""
    if isinstance(value, tuple):
        return np.array([average(item, start, end, power) for item in value])
    return value.mean(start, end, power) if isinstance(value, Curve) else value**power


def dated(value: Any, today: date | None) -> Any:
    """A parameter with its calendar dates in years; the same object if it has none."""
    if isinstance(value, tuple):
        items = tuple(dated(item, today) for item in value)
        return value if all(a is b for a, b in zip(items, value, strict=True)) else items
    return value.dated(today) if isinstance(value, _Timed) else value


def start_time(t: float | None, *parameters: Any) -> float:
    """A step's `t`, which only a model with constant `parameters` can do without."""
    if t is None and any(has_curve(p) or isinstance(p, _Timed) for p in parameters):
        raise ValueError("this model changes with time: call advance(states, dt, rng, t)")
    return t or 0.0
