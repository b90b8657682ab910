"""What a policy is worth in any state at any time, by simulation from that state.

A regression over all states smooths a ridge or a kink, and cannot say by how much. Paths from the
state itself have no such bias, and they are added until the standard error is small enough.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import follow
from rmc_lib.beyond.features.proxy import declared_proxy
from rmc_lib.beyond.features.spread import far_apart
from rmc_lib.beyond.features.suggest import whole_state
from rmc_lib.beyond.levels.holders import make_moves, reward_table
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.payoffs.moves import contract_levels, levels_of
from rmc_lib.beyond.risk.between_dates import coming_date, control_since
from rmc_lib.beyond.risk.tails import Tails
from rmc_lib.designs.rules import Rules, featured
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.simulator.paths import block_size, sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Indices, Purpose, blocks, once_each, stream
from rmc_lib.support.arrays import spread
from rmc_lib.support.bars import progress
from rmc_lib.support.threads import in_threads

ValueAfter = Callable[[Array, Indices], Array]
"""From states and their holders' levels to the value of all that is paid after some time."""

# A value may err by a share of itself plus this much of the contract's size: with a share of 0.5%,
# that adds 0.02% of the strike.
USUAL_SHARE = 0.005
_OF_SIZE = 0.04
# That tolerance is this many standard errors.
_ERRORS = 5
# The first paths from each state: the fewest of these numbers that leave no value in unseen tails.
_FIRST_PATHS = (200, 1000, 5000, 25_000, 100_000, 500_000)
# A few states get more paths than they need, as long as that is quick.
_SPARE_STEPS = 2_000_000
_MOST_SPARE_PATHS = 100_000
_MOST_PATHS = 20_000_000
# The next path might pay this share of the contract's size, however little those so far have.
_SURPRISE = 0.05
_STATES_PER_TASK = 16
# Among more states than this, kriging is tried: through so many sites, and tested on so many more.
_MANY_STATES = 1200
_SITES = 400
_TESTS = 200
_MOST_KRIGED_COORDINATES = 4


@once_each
def contract_size(problem: Problem) -> float:
    """The strike, or else an amount of its order: a few times a usual payment."""
    if proxy := declared_proxy(problem):
        return proxy.strike
    paths = sample_paths(problem, 500)
    dates = range(problem.n_dates - 1, -1, -max(problem.n_dates // 8, 1))
    paid = [
        problem.reward(paths[i], problem.dates[i]) + earnings(problem, i, paths[i]) for i in dates
    ]
    if problem.switching:
        paid = list(contract_levels(problem).rewards(problem.prices(paths[-1]), problem.maturity))
    amounts = np.abs(np.concatenate(paid))
    if amounts.any():
        return 3 * float(np.median(amounts[amounts > 0]))
    return 0.0


def tolerance(problem: Problem, values: Array | float, share: float) -> Array:
    """How far values may err."""
    return share * (np.abs(values) + _OF_SIZE * contract_size(problem))


def first_paths(problem: Problem, tails: Tails, share: float) -> int:
    """How many paths see all the value that matters. Refuses a contract for which none do."""
    price = np.sum(tails.weights * tails.payoffs)
    for n in _FIRST_PATHS:
        if tails.bias(n).value <= tolerance(problem, price, share) / 2:
            return n
    raise ValueError(
        f"about {tails.bias(n).value:.2g} of this contract's value lies on paths too rare to "
        "simulate from each state. Use `price`, whose error covers that, or raise `rtol`"
    )


def earned_after(
    rules: Rules,
    control: Control | None,
    time: float,
    states: Array,
    levels: Indices,
    rng: Generator,
) -> tuple[Array, Array]:
    """What one path from each state earns after that time, and its martingale, in money of then."""
    problem = rules.problem
    last = coming_date(problem, time) - 1
    at_start = time == 0 and bool((states == problem.start).all())
    shortened = control_since(problem, control, time, at_start)
    outcome = follow(rules, last, states, rng, shortened, since=time, levels=levels[:, None])
    growth = problem.discount(last, states) / problem.discount_at(time, states)
    return outcome.rollout.payoffs.ravel() * growth, outcome.martingale.ravel() * growth


def _controlled_mean(moments: Array) -> tuple[Array, Array]:
    """Each state's mean with the martingale at its best weight, and its sum of squared residuals.

    `moments` (states, 3, 3) has the sums of the products of 1, the payoff and the martingale.
    """
    n = moments[:, 0, 0]
    means = moments[:, 0, 1:] / n[:, None]
    centred = moments[:, 1:, 1:] - n[:, None, None] * means[:, :, None] * means[:, None, :]
    weight = np.clip(centred[:, 0, 1] / np.maximum(centred[:, 1, 1], 1e-300), 0, 1)
    squares = centred[:, 0, 0] - 2 * weight * centred[:, 0, 1] + weight**2 * centred[:, 1, 1]
    return means[:, 0] - weight * means[:, 1], np.maximum(squares, 0)


@dataclass(frozen=True)
class Valuation:
    """Values at one `time` under the `rules`, each to within a `share` of itself.

    Every state gets at least `first_paths`. The holders' `levels` have shape (n,).
    """

    rules: Rules
    control: Control | None
    time: float
    share: float
    first_paths: int

    def _moments(self, states: Array, levels: Indices, sizes: Indices, rng: Generator) -> Array:
        """For `_controlled_mean`, from `sizes[i]` new paths at each state."""
        owners = np.arange(len(states)).repeat(sizes)
        moments = np.zeros((len(states), 3, 3))
        for part in blocks(len(owners), block_size(self.rules.problem)):
            rows = owners[part]
            payoffs, martingale = earned_after(
                self.rules, self.control, self.time, states[rows], levels[rows], rng
            )
            terms = np.ones(len(rows)), payoffs, martingale
            for i, j in np.ndindex(3, 3):
                moments[:, i, j] += np.bincount(rows, terms[i] * terms[j], len(states))
        return moments

    def _until_accurate(self, states: Array, levels: Indices, first: int, rng: Generator) -> Array:
        """The values, and in a second row their standard errors."""
        problem = self.rules.problem
        sizes = np.full(len(states), first)
        moments = np.zeros((len(states), 3, 3))
        while sizes.any():
            moments += self._moments(states, levels, sizes, rng)
            n = moments[:, 0, 0]
            values, squares = _controlled_mean(moments)
            errors = np.sqrt(squares + (_SURPRISE * contract_size(problem)) ** 2) / n
            excess = _ERRORS * errors / np.maximum(tolerance(problem, values, self.share), 1e-300)
            if (n[excess > 1] > _MOST_PATHS).any():
                raise ValueError(
                    f"reaching this tolerance would take over {_MOST_PATHS:,} paths for one "
                    "value: raise `rtol`"
                )
            growth = np.clip(excess**2 - 0.9, 0.25, 3)
            sizes = np.where(excess > 1, growth * n, 0).astype(np.int64)
        return np.array([values, errors])

    def _simulated(self, states: Array, levels: Indices) -> Array:
        """`_until_accurate`, for any number of states."""
        parts = blocks(len(states), _STATES_PER_TASK)
        dates_left = self.rules.problem.n_dates - coming_date(self.rules.problem, self.time)
        spare = min(_SPARE_STEPS / max(len(states) * dates_left, 1), _MOST_SPARE_PATHS)
        first = max(self.first_paths, round(spare * min(USUAL_SHARE / self.share, 1) ** 2))

        def task(k: int) -> Array:
            return self._until_accurate(
                states[parts[k]], levels[parts[k]], first, stream(0, Purpose.VALUE, k)
            )

        done = progress(in_threads(task, range(len(parts))), len(parts), "values")
        return np.hstack([np.empty((2, 0)), *done])

    def _kriged(self, states: Array, levels: Indices) -> Array:
        """Values that kriging fills in between some simulated ones; NaN where it is not sure to."""
        problem = self.rules.problem
        points = np.column_stack(
            [featured(whole_state(problem), problem, self.time, states), levels]
        )
        points = points[:, np.ptp(points, axis=0) > 0]
        rows = far_apart(points / spread(points), _SITES + _TESTS, stream(0, Purpose.VALUE))
        simulated, errors = self._simulated(states[rows], levels[rows])
        values = np.full(len(states), np.nan)

        # The first of those rows are the sites. The others test the fit, where it is sure.
        kriging = Kriging(trend=LinearTrend(), tolerance=0.1, restarts=False)
        fit = kriging.fit(points[rows[:_SITES]], simulated[:_SITES], errors[:_SITES] ** 2)
        mean = fit.predict(points)
        allowed = tolerance(problem, mean, self.share)
        sure = _ERRORS * fit.sd(points) <= allowed
        misses = np.abs(mean[rows] - simulated) - 3 * errors > allowed[rows] / 3
        if not (misses & sure[rows]).any():
            values[sure] = mean[sure]
        values[rows] = simulated
        return values

    def after(self, states: Array, levels: Indices) -> Array:
        """The value of all that is paid after the time."""
        problem = self.rules.problem
        values = np.zeros(len(states))
        going = problem.alive(states) & levels_of(problem).running[levels]
        if self.time == problem.maturity or not going.any():
            return values

        # Equal holders share their paths.
        holders = np.column_stack([states[going], levels[going]])
        holders, which = np.unique(holders, axis=0, return_inverse=True)
        states = np.ascontiguousarray(holders[:, :-1])
        levels = holders[:, -1].astype(np.int64)
        found = np.full(len(states), np.nan)
        if len(states) > _MANY_STATES and problem.dim <= _MOST_KRIGED_COORDINATES:
            found = self._kriged(states, levels)
        missing = np.isnan(found)
        found[missing] = self._simulated(states[missing], levels[missing])[0]
        values[going] = found[which.ravel()]
        if problem.bound_payoff.context.signed:
            return values
        return np.maximum(values, 0)


def _by_other_decision(
    problem: Problem, after: ValueAfter, index: int, states: Array, levels: Indices, chosen: Indices
) -> Array:
    """The value of exercising where the holder has `chosen` to wait, and the reverse, or -inf."""
    exercised, waited = levels_of(problem).moves(index).reached[levels].T
    reward = reward_table(problem, index, states)[1]
    waits = chosen == waited
    other = np.where(waits, exercised, waited)
    cash = np.where(waits, reward, 0.0)
    rows = np.flatnonzero((other >= 0) & (cash > -np.inf))
    values = np.full(len(states), -np.inf)
    values[rows] = cash[rows] + after(states[rows], other[rows])
    return values


def value_at(
    rules: Rules,
    after: ValueAfter,
    time: float,
    states: Array,
    levels: Indices,
    share: float | None = None,
) -> Array:
    """The value before any income and decision at that time, given the value `after` them.

    If `after` is accurate to a known `share`, it overrules a wrong decision to exercise or wait.
    """
    problem = rules.problem
    if time not in problem.dates:
        return after(states, levels)
    index = problem.date_index(time)
    chosen, cash = (table[:, 0] for table in make_moves(rules, index, states, levels[:, None]))
    values = cash + after(states, chosen.astype(np.int64))
    if share and not problem.switching and index < len(rules.by_date):
        others = _by_other_decision(problem, after, index, states, levels, chosen.astype(np.int64))
        # A payoff is exact, so it gives way only to a clear gain.
        margin = np.where(cash != 0, tolerance(problem, values, share) / 3, 0.0)
        values = np.where(others > values + margin, others, values)
    return values + earnings(problem, index, states) * levels_of(problem).running[levels]


def check_feasible(problem: Problem, time: float, levels: Indices) -> None:
    """Refuse levels from which, before any move at that time, the limits cannot be met."""
    moves = levels_of(problem).moves(int(problem.dates.searchsorted(time)))
    stuck = levels[~moves.feasible[levels]]
    if len(stuck):
        value = levels_of(problem).values[stuck[0]]
        raise ValueError(
            f"from a level of {value:g} at time {time:g}, no schedule meets the limits of the "
            "contract"
        )
