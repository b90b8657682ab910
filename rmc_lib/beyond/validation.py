"""The trial run of a new problem's parts, which refuses what would give a wrong price.

Each of these faults would otherwise come with a small error bar. The paper has none of this.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count, pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from rmc_lib.beyond.models.trials import long_step_is_exact, mean_strays
from rmc_lib.beyond.payoffs.income import bound_income, earnings
from rmc_lib.beyond.payoffs.moves import contract_levels, max_exercises
from rmc_lib.simulator.model_adapter import ModelAdapter
from rmc_lib.simulator.payoff_adapter import BoundPayoff
from rmc_lib.simulator.payoffs import Resembles
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import Model
from rmc_lib.support import Array, Generator, offered
from rmc_lib.support.abilities import check_time_parameter, parameters
from rmc_lib.support.arrays import columns, differ

# A user's simulator may be slow, so all the checks together take at most this many of its steps, or
# this many whole paths if that is more.
_MOST_STEPS = 2000
_MOST_PATHS = 10
# The numbers of rows are primes, so that no other axis of a model's draws has their length.
_FEW_ROWS = 11
_ROWS = 43
_MANY_ROWS = 101
_STEPS = 3
# The payoff is tried on the states that so many paths reach in so many steps.
_TRIAL_PATHS = 17
_TRIAL_STEPS = 8
# So few draws are nudged that most rows have none, even if the model loops over the rows.
_NUDGED_DRAWS = 12
_NUDGE = 1e-3
# This many of a step's first small draws are forced to their extremes, and as many of its last.
_FORCED_DRAWS = 3
_EXTREME_OF = 2000
_REMEDY = "Draw with size=len(states), and never centre or rescale by the mean of the rows"


class _Watched(Generator):
    """Passes each draw through `change(number, drawn, again)`, where `again(rng)` repeats it."""

    def __init__(self, change: Callable[[int, Any, Callable[..., Any]], Any]) -> None:
        self._plain = np.random.default_rng(0)
        super().__init__(self._plain.bit_generator)
        self._change = change
        self._calls = 0

    def __getattribute__(self, name: str) -> Any:
        if name.startswith("_"):
            return super().__getattribute__(name)
        if name in ("bit_generator", "spawn", "shuffle"):
            return getattr(self._plain, name)

        def draw(*arguments: object, **keywords: object) -> object:
            def using(rng: Generator) -> Any:
                return getattr(rng, name)(*arguments, **keywords)

            self._calls += 1
            return self._change(self._calls, using(self._plain), using)

        return draw


def _unchanged(number: int, drawn: Any, again: object) -> Any:
    return drawn


def _nudged(number: int, drawn: Any, again: object) -> Any:
    """The first number of each early draw is made slightly smaller."""
    if number > _NUDGED_DRAWS or np.asarray(drawn).dtype.kind != "f":
        return drawn
    if not np.ndim(drawn):
        return drawn * (1 - _NUDGE)
    drawn.flat[:1] *= 1 - _NUDGE
    return drawn


def _forced(which: int, highest: bool, number: int, drawn: Any, again: Callable[..., Any]) -> Any:
    """Draw number `which` becomes the highest of many, or the lowest."""
    if number != which:
        return drawn
    rng = np.random.default_rng(1)
    candidates = [again(rng) for _ in range(_EXTREME_OF)]
    sums = np.reshape(candidates, (_EXTREME_OF, -1)).sum(axis=1)
    return candidates[sums.argmax() if highest else sums.argmin()]


def _steps(model: ModelAdapter) -> list[tuple[float, float]]:
    """When each step begins, and its length."""
    return [(begin, end - begin) for begin, end in pairwise([0.0, *model.times.tolist()])]


def _walk(model: ModelAdapter, rng: Generator, n_steps: int = _STEPS) -> Array:
    states = np.tile(model.start, (_ROWS, 1))
    for t, dt in _steps(model)[:n_steps]:
        states = model.advance(states, t, dt, rng)
    return states


def _check_no_hidden_state(model: ModelAdapter, n: int, seed: int) -> list[Array]:
    """Every step of `n` paths must give the same when it is taken again, in reverse order.

    It returns the states before each step.
    """
    steps = _steps(model)
    path = [np.tile(model.start, (n, 1))]
    for k, step in enumerate(steps):
        path.append(model.advance(path[k], *step, np.random.default_rng([seed, k])))
    for k in reversed(range(len(steps))):
        again = model.advance(path[k], *steps[k], np.random.default_rng([seed, k]))
        if any(map(differ, again.T, path[k + 1].T)):
            raise ValueError(
                "model.advance gave two results for the same arguments. It must keep no clock or "
                "history of its own: take `t` as a fourth parameter, and put the history in the "
                "state. And it must draw only from the generator that it is given"
            )
    return path[:-1]


def _check_uses_its_generator(model: ModelAdapter) -> None:
    first, other = (_walk(model, np.random.default_rng(seed), 1) for seed in (0, 1))
    if differ(first, first[::-1]) and np.array_equal(first, other):
        raise ValueError(
            "model.advance makes the same random moves on every call, so its steps are not "
            "independent: draw from the generator that it is given, and set no seed"
        )
    if (
        differ(first, other)
        and np.array_equal(first, first[::-1])
        and not np.ptp(other, axis=0).any()
    ):
        raise ValueError(
            f"model.advance gives all rows the same move, so they are not independent. {_REMEDY}"
        )


def _check_rows_move_apart(model: ModelAdapter) -> None:
    """A small change to a few draws must leave most rows alone. Antithetic pairs pass."""
    plain = _walk(model, _Watched(_unchanged))
    change = np.abs(_walk(model, _Watched(_nudged)) - plain)
    # A draw that seeds another generator changes every row too, but by far more.
    slight = (change <= 100 * _NUDGE * plain.std(axis=0) + 1e-9 * np.abs(plain)).all(axis=1)
    if np.mean(change.any(axis=1) & slight) > 0.6:
        raise ValueError(
            "the rows of model.advance are not independent: a draw for one moves the others, as "
            f"when a shock is shared or moments are matched, so the standard errors would be "
            f"wrong. {_REMEDY}"
        )


class _Draw(NamedTuple):
    """Draw `number` of the model's step from the time `t`, when all its rows are in one `state`."""

    state: Array
    t: float
    dt: float
    number: int

    def effects(self, model: ModelAdapter, n: int) -> Array:
        """For each of `n` rows, the signs of how a high draw shifts and spreads it beyond a low."""
        states = np.tile(self.state, (n, 1))
        moves = []
        for highest in (False, True):
            rng = _Watched(partial(_forced, self.number, highest))
            moves.append(model.advance(states, self.t, self.dt, rng) - self.state)
        low, high = moves
        return np.sign(np.hstack([high - low, np.abs(high) - np.abs(low)]))


def _small_draws(model: ModelAdapter, state: Array, t: float, dt: float) -> list[_Draw]:
    """The first and the last few of a step's draws that do not have an entry for each row."""
    numbers: list[int] = []
    n = next(n for n in count(_FEW_ROWS, 2) if model.dim % n and model.n_assets % n)

    def note(number: int, drawn: Any, again: object) -> Any:
        numeric = np.size(drawn) > 0 and np.asarray(drawn).dtype.kind in "biuf"
        if numeric and np.size(drawn) % n:
            numbers.append(number)
        return drawn

    model.advance(np.tile(state, (n, 1)), t, dt, _Watched(note))
    tried = sorted({*numbers[:_FORCED_DRAWS], *numbers[-_FORCED_DRAWS:]})
    return [_Draw(state, t, dt, number) for number in tried]


def _check_no_shared_draw(model: ModelAdapter, path: list[Array]) -> None:
    """A draw that is too small to serve each row must not shift or spread them all.

    Such a draw may still seed another generator, or belong to a single row. A few rows show which
    one is the most suspect, and many rows then decide.
    """
    steps = _steps(model)
    draws = []
    for k in sorted({0, len(steps) // 2, len(steps) - 1}):
        draws += _small_draws(model, path[k][0], *steps[k])
    if not draws:
        return
    agreement = [np.abs(draw.effects(model, _FEW_ROWS).mean(axis=0)).max() for draw in draws]
    suspect = draws[int(np.argmax(agreement))]
    if mean_strays(suspect.effects(model, _MANY_ROWS)):
        raise ValueError(
            "model.advance makes a draw that all rows share, such as one jump for them all, so "
            f"they are not independent. {_REMEDY}"
        )


def validate_model(model: ModelAdapter, advance: Callable[..., object]) -> None:
    """Refuse a model, whose own method is `advance`, if it breaks its protocol."""
    further = parameters(advance)[3:]
    if not {"t", "time"} & {p.name for p in further}:
        check_time_parameter("model.advance", further)
    path = _check_no_hidden_state(model, n=2, seed=0)
    _check_uses_its_generator(model)
    _check_rows_move_apart(model)
    _check_no_shared_draw(model, path)

    # A rare draw from another generator shows only on many paths, so those get all that is left.
    n_steps = len(model.times)
    allowed = max(_MOST_STEPS, _MOST_PATHS * n_steps) - _TRIAL_PATHS * _TRIAL_STEPS
    n_paths = (allowed - model.counter.total) // (2 * n_steps)
    if n_paths > 0:
        _check_no_hidden_state(model, n_paths, seed=1)


def _check_rows_pay_apart(paid: Callable[[Array], Array], states: Array, name: str) -> None:
    """Refuse a function of the states if a row's result depends on other rows or earlier calls."""
    together = paid(states)
    for row in (states[:, 0].argmin(), states[:, 0].argmax()):
        alone = together.copy()
        alone[row] = paid(states[[row, row]])[0]
        if differ(together, alone):
            raise ValueError(
                f"the {name} of one path changes with the other rows or with earlier calls: reduce "
                "with axis=1, and keep any history with `remember`"
            )


def _check_payments(problem: Problem, states: Array) -> None:
    """On the first and the last date, whatever pays or remembers must keep the rows apart."""

    def by_payoff(part: BoundPayoff, t: float, x: Array) -> Array:
        prices = problem.prices(x)
        memory = problem.memory(x)
        remembered = part.remember(memory, prices, part.fixings.max(initial=0))
        return np.column_stack([part.pay(prices, t, memory), remembered])

    def by_moves(t: float, x: Array) -> Array:
        prices = problem.prices(x)
        return np.vstack(
            [
                contract_levels(problem).rewards(prices, t),
                contract_levels(problem).final_values(prices),
            ]
        ).T

    for t in problem.dates[[0, -1]].tolist():
        for part in filter(None, (problem.bound_payoff, bound_income(problem))):
            _check_rows_pay_apart(partial(by_payoff, part, t), states, part.role)
        if problem.switching:
            _check_rows_pay_apart(partial(by_moves, t), states, "reward")


def _can_pay(problem: Problem, states: Array) -> bool:
    """Whether the payoff is defined in these states, which the model may never reach."""
    with suppress(ValueError, ArithmeticError, IndexError), np.errstate(all="raise"):
        for index in (0, problem.n_dates - 1):
            t = problem.dates[index]
            problem.reward(
                problem.apply_fixing(states, problem.bound_payoff.fixings.max(initial=0)), t
            )
            earnings(problem, index, states)
            if problem.switching:
                contract_levels(problem).rewards(problem.prices(states), t)
                contract_levels(problem).final_values(problem.prices(states))
        return True
    return False


def _check_discounting(problem: Problem, starts: Array) -> None:
    if not np.allclose(problem.discount_at(0.0, starts), 1):
        raise ValueError("the model's path_discount must be 1 at time 0, in its start state")
    between = np.sum(problem.schedule.times > 0) > np.sum(problem.dates > 0)
    if problem.dynamics.discounting and problem.bound_payoff.has_rebate and between:
        raise ValueError("under random rates, a rebate needs its fixings among the dates")


def _trial_states(problem: Problem, starts: Array) -> Array:
    """Where paths are after their first few steps."""
    dynamics = problem.dynamics
    states = starts
    if not dynamics.simulates:
        own = dynamics.given_paths(None)[: len(starts), -1]
        return np.hstack([own, problem.memory(starts[: len(own)])])
    if not dynamics.built_in:
        states = starts[:_TRIAL_PATHS]
    rng = np.random.default_rng(0)
    for begin, end in pairwise([0.0, *dynamics.times[:_TRIAL_STEPS]]):
        own = dynamics.advance(columns(states, 0, dynamics.dim), begin, end - begin, rng)
        states = problem.apply_fixing(np.hstack([own, problem.memory(states)]), end)
    return np.resize(states, starts.shape)


def _check_holders_terms(problem: Problem) -> None:
    """The rights must fit the dates, and a contract's limits must be within reach."""
    if problem.switching:
        contract_levels(problem)
        if problem.rights > 1 or problem.must_stop:
            raise ValueError(
                "a contract with levels states its own limits: leave out rights and must_stop"
            )
    if problem.must_stop and problem.rights > (room := max_exercises(problem)[0]):
        raise ValueError(
            f"must_stop forces the holder to use all {problem.rights} rights, but the dates and "
            f"the wait leave room for {room}"
        )


def validate(problem: Problem) -> None:
    """Run a problem's model and payoff on a few paths, so that a fault shows before long work."""
    _check_holders_terms(problem)
    dynamics = problem.dynamics
    if dynamics.knows_spot:
        problem.bound_payoff.check_spot(dynamics.start[: problem.n_assets])
    resembles_a_built_in = offered(problem.bound_payoff.core, Resembles) is not None
    if problem.switching or resembles_a_built_in:
        dynamics.check_prices_are_alike()
    starts = np.tile(problem.start, (problem.dim + 61, 1))
    problem.reward(starts, problem.maturity)
    _check_discounting(problem, starts)
    if dynamics.simulates and not dynamics.built_in:
        validate_model(dynamics, cast(Model, problem.model).advance)
        dynamics.test_exact_steps = long_step_is_exact  # That takes many steps, so it can wait.

    states = _trial_states(problem, starts)
    for time in (*problem.dates[:: max(problem.n_dates // _TRIAL_STEPS, 1)], problem.maturity):
        problem.reward(states, time)
    earnings(problem, problem.n_dates - 1, states)
    _check_payments(problem, states)

    # Out of the money, a payoff that mixes the rows pays nothing to any of them.
    far = states.copy()
    far[:, : problem.n_assets] *= np.geomspace(0.25, 4, len(far))[:, None]
    if _can_pay(problem, far):
        _check_payments(problem, far)
