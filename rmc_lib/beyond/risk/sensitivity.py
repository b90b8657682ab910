"""The derivative of a policy's price in any numeric parameter of the model."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import mover_from
from rmc_lib.beyond.risk.greeks import differences, settled_at_time_0, smooth_shift
from rmc_lib.beyond.risk.tails import FAR, covering
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Estimate, Purpose, assign, checks, stream
from rmc_lib.support.abilities import parameters
from rmc_lib.support.arrays import robust_sd
from rmc_lib.support.curves import Curve, all_values

# A shift should move the paths by about this share of their own spread.
_SHARE_OF_SPREAD = 0.04
# Of its size: enough for a parameter in the smallest of units.
_MOST_TRIALS = 20


def _numeric(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_numeric, value))
    return isinstance(value, Curve) or np.asarray(value).dtype.kind in "iuf"


def _moved(value: Any, shift: float, asset: int | None) -> Any:
    """A parameter plus a shift: of every entry or one asset's, and of a matrix off its diagonal."""
    if isinstance(value, Curve) or not np.ndim(value):
        return value + shift
    if np.ndim(value) == 2:
        return np.add(value, shift * (1 - np.eye(len(value))))
    moved = [item + shift * (asset in (None, j)) for j, item in enumerate(value)]
    if isinstance(value, np.ndarray):
        return np.array(moved)
    return type(value)(moved)


def _ends(problem: Problem, start: Array) -> Array:
    """The model's states on the first and the last date, on random numbers that never change."""
    states = np.tile(start, (1000, 1))
    mover = mover_from(stream(0, Purpose.PROBE), problem, common=states)
    visited = [mover(index, np.arange(len(states)), states)[0] for index in range(problem.n_dates)]
    first = int(problem.dates[0] == 0)
    return np.hstack([visited[i][:, : problem.dynamics.dim] for i in (first, -1)])


def numeric_parameter(model: object, name: str, asset: int | None = None) -> Array:
    """Every value that a parameter of the model takes. Raises if there is no such parameter."""
    settings = _settings(model)
    known = [key for key, value in settings.items() if _numeric(value)]
    if name not in known:
        raise ValueError(
            f"the model has no numeric parameter {name!r}; it has {', '.join(known) or 'none'}. A "
            "parameter is an argument of its constructor that it keeps under the same name"
        )
    value = settings[name]
    entries = len(value) if np.ndim(value) == 1 else 0
    if asset is not None and checks.count("asset", asset, 0) >= entries:
        raise ValueError(
            f"asset must be the index of an entry of {name}, from 0; got {asset} for {value}"
        )
    is_matrix = np.ndim(value) == 2 and len(value) > 1
    return all_values(value[np.triu_indices(len(value), 1)] if is_matrix else value)


def _settings(model: object) -> dict[str, Any]:
    names = [p.name for p in parameters(type(model))]
    return {name: getattr(model, name) for name in names if hasattr(model, name)}


def check_model_is_asked_for(problem: Problem) -> None:
    """Refuse a payoff or an income that keeps the model itself, and so would miss its shifts."""
    for part in (problem.bound_payoff.core, problem.income):
        held = [*getattr(part, "__dict__", {}).values(), getattr(part, "__self__", None)]
        if inspect.isfunction(part) and not part.__module__.startswith("rmc_lib."):
            names = inspect.getclosurevars(part)
            held += [*names.nonlocals.values(), *names.globals.values(), *(part.__defaults__ or ())]
        if problem.dynamics.discounting and any(isinstance(x, type(problem.model)) for x in held):
            raise ValueError(
                "the payoff keeps a model of its own, whose bonds would not follow a shift: "
                "give it a parameter named `model` instead, as in def payoff(prices, t, model)"
            )


def shifted_problem(
    problem: Problem, name: str, asset: int | None, shift: float, same_steps: bool = False
) -> Problem:
    """The problem with its model built anew from the constructor's arguments, one of them moved.

    With `same_steps` it keeps the sub-steps that were chosen for it, and so its random numbers.
    """
    settings = _settings(problem.dynamics.model if same_steps else problem.model)
    settings[name] = _moved(settings[name], shift, asset)
    if "meant" in settings:  # A shifted value was not typed by anyone.
        settings["meant"] = [name, *checks.names("meant", settings["meant"])]
    with warnings.catch_warnings(action="ignore", category=UserWarning), np.errstate(all="ignore"):
        shifted = replace(problem, model=type(problem.model)(**settings))
    assign(shifted, price_scale=problem.price_scale)  # Or else fitted rules would decide otherwise.
    return shifted


def accepts(shifted: Callable[[float], object], shift: float) -> bool:
    """Whether the model can be built with that shift."""
    with suppress(ValueError, ArithmeticError):
        return bool(shifted(shift))
    return False


def parameter_derivative(
    rules: Rules,
    control: Control | None,
    name: str,
    asset: int | None,
    n_paths: int,
    seed: int,
    hidden: float = 0.0,
) -> Estimate:
    """By differences, which are one-sided for a parameter at the edge of its range.

    The error covers the derivative of so much `hidden` value.
    """
    problem = rules.problem
    check_model_is_asked_for(problem)
    h = max(0.1 * float(np.abs(numeric_parameter(problem.model, name, asset)).max()), 0.005)

    @cache
    def shifted(shift: float) -> tuple[Problem, Array]:
        other = shifted_problem(problem, name, asset, shift, same_steps=True)
        return other, other.start

    allowed = partial(accepts, shifted)

    base = _ends(problem, problem.start)
    same_discounts = np.allclose(shifted(0.0)[0].discounts, problem.discounts)
    if not (same_discounts and np.allclose(_ends(*shifted(0.0)), base)):
        raise ValueError(
            "a model built again from its constructor's arguments moves differently: keep each "
            "argument unchanged under its own name, and draw only from the given generator"
        )
    spread = robust_sd(base)
    for _ in range(_MOST_TRIALS):
        trial = next(filter(allowed, (h, -h)), None)
        if not trial or not spread.any():
            break
        change = np.abs(_ends(*shifted(trial)) - base).mean(axis=0)
        excess = np.max(change[spread > 0] / spread[spread > 0]) / _SHARE_OF_SPREAD
        h /= float(np.clip(excess, 1, 30))
        if excess < 2:
            break
    rules = settled_at_time_0(rules)[0]
    for size in (h, h / 10):
        for step, one_sided in ((size, False), (size, True), (-size, True)):
            if allowed(3 * step) and (one_sided or allowed(-2 * step)):
                steps = range(4) if one_sided else range(-2, 3)
                step = smooth_shift(lambda shift: shifted(shift)[1], step, steps)
                shifts = [(shifted, step)]
                (found,) = differences(rules, control, shifts, [1], n_paths, seed, one_sided)
                total = Estimate(float(np.sum(found.value)), float(np.sum(found.stderr)))
                # A shift of h moves the paths by a share of their spread, and the far ones by more.
                return covering(total, hidden * FAR**2 * _SHARE_OF_SPREAD / h)
    raise ValueError(
        f"the model refuses every small shift of {name}, so the derivative cannot be computed"
    )
