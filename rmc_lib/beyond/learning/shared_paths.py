"""The backward pass on a budget: one set of paths teaches the control variate and the rules."""

import numpy as np

from rmc_lib.beyond.control.factors import suggest_factors
from rmc_lib.beyond.control.hermite import hermite, hermite_terms
from rmc_lib.beyond.features.proxy import declared_proxy
from rmc_lib.beyond.features.suggest import suggest
from rmc_lib.beyond.learning.instruments import instruments_of
from rmc_lib.beyond.learning.sparse_hedge import fit_hedge, smooth_basis
from rmc_lib.beyond.levels.backward import BackwardPass, Decide
from rmc_lib.beyond.levels.ledger import best_moves, carried_back
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks, shock_source
from rmc_lib.beyond.models.trials import stays_positive
from rmc_lib.beyond.models.widening import spread_spots, widened_move
from rmc_lib.designs.rules import DateRule, Features, featured
from rmc_lib.simulator.paths import move, revived
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Floats, Generator, Rows

# The first move may also spread the spots, and a widened move is taken up to three times.
_FIRST_MOVES = 4
# A path's noise counts as growing with the price, from this many times the spot.
_GROWS_FROM = 1.5


def _legs(problem: Problem) -> tuple[int, int]:
    """The steps of one path up to the first date, and after it."""
    first, *later = (len(legs) for legs in problem.schedule.legs)
    return first, sum(later)


def paths_within(problem: Problem, steps: int) -> int:
    """How many paths may set out on that many steps, whatever their first move comes to cost."""
    first, later = _legs(problem)
    return steps // max(first + later, _FIRST_MOVES * first + 1)


def steps_for(problem: Problem, n_paths: int) -> int:
    """The steps on which that many paths surely reach the last date."""
    first, later = _legs(problem)
    return n_paths * (_FIRST_MOVES * first + later)


def _instruments(problem: Problem, states: Array, shocks: Shocks) -> Floats:
    """Functions of a step's shocks with mean zero, of shape (instruments, n)."""
    known = suggest(problem)
    if known and known.proxy:  # The payoff then says which of the assets' shocks matter.
        factors = suggest_factors(problem)(problem, states, shocks.normals)
        return hermite(factors, hermite_terms(factors.shape[1]))
    general = instruments_of(problem)
    assert general is not None
    return general.values(general.summary(shocks))


def _noise_sizes(problem: Problem, states: Array) -> Array:
    """1 near the spot. Far above it, in proportion to the mean price or to a best-of's highest."""
    if not stays_positive(problem.dynamics):
        return np.ones(len(states))
    proxy = declared_proxy(problem)
    prices = problem.prices(states)
    spots = problem.start[: problem.n_assets]
    if proxy and proxy.depends_on == "extreme" and proxy.sign > 0:
        growth = prices.max(axis=1) / spots.max()
    else:
        growth = prices.sum(axis=1) / spots.sum()
    return np.maximum(growth / _GROWS_FROM, 1)


class SharedPass(BackwardPass):
    """On each date, it fits the step that follows on the `features`, and takes out its martingale.

    Without `control` there is no martingale, and that fit only guides the rule.
    """

    def __init__(self, problem: Problem, features: Features, control: bool, rng: Generator) -> None:
        super().__init__(problem)
        self.features = features
        self.hedges = control and shock_source(problem).count > 0
        self.rng = rng
        self.instruments: dict[int, Floats] = {}
        self.departures: dict[int, Array] = {}
        """The states that leave each date. A path that has ended leaves as a copy of another."""

    def _first_move(self, n: int, widen: float) -> Array:
        problem = self.problem
        states = np.tile(problem.start, (n, 1))
        # For a decision at time 0, the paths must leave the spot as the model does.
        if not widen or problem.dates[0] == 0:
            return move(problem, 0, states, self.rng)
        if problem.has_memory:
            # An odd number of spots, so that each of the widened groups meets them all.
            spots = spread_spots(problem, states[: n // 8 | 1], self.rng)
            states = np.resize(spots, states.shape)
        return widened_move(problem, 0, states, self.rng, widen)

    def _later_move(self, index: int, states: Array) -> Array:
        problem = self.problem
        if not self.hedges:
            self.instruments[index] = np.empty((0, len(states)), dtype=np.float32)
            return move(problem, index, states, self.rng)
        moved, shocks = move_with_shocks(problem, index, states, self.rng)
        assert shocks is not None
        self.instruments[index] = _instruments(problem, states, shocks)
        return moved

    def spend(self, n_paths: int, budget: int, widen: float) -> None:
        """Begin with up to `n_paths`: as many as keep the model's count of rows within `budget`."""
        problem = self.problem
        states = self._first_move(n_paths, widen)
        steps_left = budget - problem.dynamics.counter.total
        states = states[: steps_left // _legs(problem)[1]]
        paths = np.empty((problem.n_dates, *states.shape))
        paths[0] = states
        for index in range(1, problem.n_dates):
            self.departures[index - 1] = revived(problem, paths[index - 1], self.rng)
            paths[index] = self._later_move(index, self.departures[index - 1])
        self.begin(paths)
        self.fitted = self.earned.copy()
        """What each level is worth by the fits, on the date that was last done."""

    def step_back(self, index: int, decide: Decide) -> DateRule:
        arrivals = self.paths[index].copy()
        self.paths[index] = self.departures.pop(index)
        rule = super().step_back(index, decide)
        self.paths[index] = arrivals  # The date before must see which of its paths have ended.
        return rule

    def hedge(self, index: int, rows: Rows, realised: Array) -> Array:
        problem = self.problem
        states, following = self.paths[index : index + 2]

        # The next date's fitted values have none of the later noise of what the paths realise.
        arriving = carried_back(problem, index + 1, states, following, self.fitted)
        points = featured(self.features, problem, problem.dates[index], states)
        basis = smooth_basis(points, self.rng)
        instruments = self.instruments.pop(index + 1)
        fit = fit_hedge(basis, instruments, arriving, _noise_sizes(problem, states))
        realised -= fit.martingale

        self.fitted = best_moves(problem, index, states, fit.continuation)
        return fit.continuation
