"""The derivative of a policy's price in any numeric parameter of the model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rmc_lib.methods.rules import Rules
from rmc_lib.policy.estimate import Estimate
from rmc_lib.policy.greeks import differences, settled_at_time_0, width_of
from rmc_lib.problem.curves import Curve, levels
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.follow import Control, common
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.parts import parameters
from rmc_lib.support.streams import Purpose, stream


def _numeric(value: Any) -> bool:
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
    return np.array(moved) if isinstance(value, np.ndarray) else type(value)(moved)


def _ends(problem: Problem, start: Array) -> Array:
    """The model's states on the first and the last date, on random numbers that never change."""
    states, rows = np.tile(start, (1000, 1)), np.arange(1000)
    mover = common(problem, states, stream(0, Purpose.PROBE), False)
    visited = [mover(index, rows, states)[0] for index in range(problem.n_dates)]
    return np.hstack(
        [visited[i][:, : problem.dynamics.dim] for i in (int(problem.dates[0] == 0), -1)]
    )


def parameter_derivative(
    rules: Rules, control: Control | None, name: str, asset: int | None, n_paths: int, seed: int
) -> Estimate:
    """The model is built anew from its constructor's arguments, with one of them shifted."""
    problem, model = rules.problem, rules.problem.model
    settings = {
        p.name: getattr(model, p.name) for p in parameters(type(model)) if hasattr(model, p.name)
    }
    known = [key for key, value in settings.items() if _numeric(value)]
    if name not in known:
        raise ValueError(
            f"the model has no numeric parameter {name!r}; it has {', '.join(known) or 'none'}. A "
            "parameter is an argument of its constructor that it keeps under the same name"
        )
    value = settings[name]
    if asset is not None and checks.count("asset", asset, 0) >= (
        len(value) if np.ndim(value) == 1 else 0
    ):
        raise ValueError(f"asset must number an entry of {name}, from 0; got {asset} for {value}")

    def shifted(shift: float) -> tuple[Problem, Array]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            rebuilt = type(model)(**settings | {name: _moved(value, shift, asset)})
            other = replace(problem, model=rebuilt)
        return other, other.start

    def allowed(shift: float) -> bool:
        try:
            with np.errstate(all="ignore"):
                shifted(shift)
        except (ValueError, ArithmeticError):
            return False
        return True

    base, same = _ends(problem, problem.start), shifted(0.0)
    if not (np.allclose(_ends(*same), base) and np.allclose(same[0].present, problem.present)):
        raise ValueError(
            "a model built again from its constructor's arguments moves differently: keep each "
            "argument unchanged under its own name, and draw only from the given generator"
        )
    sizes = np.abs(levels(tuple(value) if isinstance(value, list) else value))
    h = max(0.1 * float(np.max(sizes)), 0.005)
    # The shift should move the paths by a few percent of their own spread.
    for _ in range(2):
        if (sign := 1 if allowed(h) else -1 if allowed(-h) else 0) and (
            spread := width_of(base)
        ).any():
            change = np.abs(_ends(*shifted(sign * h)) - base).mean(axis=0)
            h /= float(np.clip(np.max(change[spread > 0] / spread[spread > 0]) / 0.04, 1, 30))
    for size in (h, h / 10):
        for step, one_sided in ((size, False), (size, True), (-size, True)):
            if allowed(3 * step) and (one_sided or allowed(-2 * step)):
                rules = settled_at_time_0(rules)[0]
                found = differences(rules, control, [(shifted, step)], 1, n_paths, seed, one_sided)
                return Estimate(found.value.item(), found.stderr.item())
    raise ValueError(f"the model refuses every small shift of {name} from {value}")
