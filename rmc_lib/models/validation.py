"""Faults of a user's model that would give a wrong price with a small error bar."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from rmc_lib.models.adapter import ModelAdapter
from rmc_lib.support import checks
from rmc_lib.support.abilities import DATE_NAMES, parameters
from rmc_lib.support.arrays import Array, differ

_ROWS = 401
_STEPS = 3
# So few draws are nudged that most rows have none, even if the model loops over the rows.
_NUDGED_DRAWS = 40
_NUDGE = 1e-3
# Numbers of rows on which the draws are counted.
_COUNTED_ROWS = (61, 2003, 127, 1009)
_REMEDY = "Draw with size=len(states), and never centre or rescale by the mean of the rows"


class _Watched(np.random.Generator):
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


def _walk(model: ModelAdapter, n: int, rng: np.random.Generator, n_steps: int = _STEPS) -> Array:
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
