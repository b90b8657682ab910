"""Every level's value in every state, with its control variate, and the pass that learns both."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from rmc_lib.beyond.control.pilots import learn_positions, rises_with_price
from rmc_lib.beyond.control.variate import ControlVariate
from rmc_lib.beyond.features.maps import Joined, MeanPrice, Reward, State, stretches, with_reward
from rmc_lib.beyond.features.suggest import own_features, suggest, whole_state
from rmc_lib.beyond.learning.hedging import FEW_FEATURES, Guide, HedgedStep, Sites, fit_step
from rmc_lib.beyond.learning.instruments import Instruments, instruments_of
from rmc_lib.beyond.learning.network import Trainer
from rmc_lib.beyond.levels.backward import BackwardPass, Decide, Decision
from rmc_lib.beyond.levels.holders import MoveRule, exercising
from rmc_lib.beyond.levels.ledger import after_exercises, best_moves, carried_back, final_values
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks, shock_source
from rmc_lib.beyond.models.trials import stays_positive
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.designs.rules import DateRule, Features, Rule, Rules, featured
from rmc_lib.simulator.paths import block_size, sample_paths, scenario_paths
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support import Array, Floats, Indices, Purpose, Rows, in_threads, stored_as, stream
from rmc_lib.support.bars import progress

# With more coordinates than this, a known payoff's own features stand in for the state.
_MOST_INPUTS = 20


@stored_as("Values")
@dataclass(frozen=True, eq=False, repr=False)
class Values:
    """For each step that takes time, a fit on the `features` of the state before it.

    Values are in money of the date before the step, or of time 0 for the first. The control's
    positions are in money too, or else `per_price`, in units of the state's `size`.
    """

    problem: Problem
    features: Features
    instruments: Instruments | None
    steps: list[HedgedStep | None]
    per_price: bool = False

    def size(self, states: Array) -> Array:
        """About 1 up to the spot, and in proportion to the mean price far above it."""
        if not self.per_price:
            return np.ones(len(states))
        spot = self.problem.start[: self.problem.n_assets].sum()
        return np.sqrt(0.5 + 0.5 * (np.einsum("ij->i", self.problem.prices(states)) / spot) ** 2)

    def points(self, index: int, states: Array) -> Array:
        """The features of states on date `index`, or at time 0 for an index of -1."""
        if index > START:
            date = self.problem.dates[index]
        else:
            date = 0.0
        return featured(self.features, self.problem, date, states)

    def sites(self, time: float, states: Array) -> Sites:
        """States at that time, as a fit sees them."""
        points = featured(self.features, self.problem, time, states)
        return Sites(points, self.size(states), self._stretch)

    @cached_property
    def _stretch(self) -> Array:
        return stretches(self.problem, self.features)

    def continuation(self, index: int, states: Array) -> Array:
        """The value (levels, n) of leaving date `index` at each level."""
        if index + 1 == self.problem.n_dates:
            return final_values(self.problem, states)
        step = cast(HedgedStep, self.steps[index + 1])
        return step.surface.table(self.points(index, states))

    def arriving(
        self, index: int, before: Array, states: Array, rules: Rules | None = None
    ) -> Array:
        """The value (levels, n) of reaching date `index` from `before`, in the earlier money.

        That date's move is the best one, or that of any `rules`.
        """
        later = self.continuation(index, states)
        if rules and index < len(rules.by_date):
            values = _by_rules(rules, index, states, later, later)[1]
        else:
            values = best_moves(self.problem, index, states, later)
        return carried_back(self.problem, index, before, states, values)

    def terms(self, states: Array, shocks: Shocks | None) -> Floats | None:
        """The instruments' values (instruments, n) on a step from these states, if it has any."""
        hedges = self.instruments
        if not (hedges and shocks):
            return None
        return hedges.values(hedges.summary(shocks)) * self.size(states).astype(np.float32)

    def combined_gains(self, index: int, states: Array, shocks: Shocks) -> tuple[Array, Array]:
        """The loadings and the gains whose product is each level's martingale move."""
        step = cast(HedgedStep, self.steps[index])
        points = self.points(index - 1, states)
        return step.loadings, step.gains(points, cast(Floats, self.terms(states, shocks)))

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        """The martingale's change from `states` to date `index`, in that date's money."""
        loadings, gains = self.combined_gains(index, states, shocks)
        gains /= self.problem.discounts[index]
        if levels is None:
            return loadings[levels_of(self.problem).start] @ gains
        running = levels_of(self.problem).running[levels]
        return np.einsum("iha,ai->ih", loadings[levels], gains) * running


def value_features(problem: Problem) -> Features:
    """The payoff and all else that the value may depend on."""
    known = suggest(problem)
    few = problem.dim < FEW_FEATURES
    if problem.switching and problem.n_assets > 1 and not own_features(problem):
        # Volumes are worth nearly a plane in the prices, and the first feature sets the size.
        return Joined([MeanPrice(), Reward(), State()])
    if known is None:
        return Joined([whole_state(problem), Reward()] if few else [Reward(), State()])
    if own_features(problem) and problem.dynamics.discounting:
        return Joined([known.features, Reward()])
    if own_features(problem):
        return Joined([Reward(), known.features, State()])
    if problem.dim == 1 and problem.income is not None:  # The value then grows with the price.
        return Joined([known.features, State()])
    if few:
        return with_reward(known.features if problem.n_assets == 1 else whole_state(problem))
    if problem.dim <= _MOST_INPUTS:
        state = [whole_state(problem)]
    else:
        state = []
    return Joined([Reward(), known.control_features, *state])


def trainer_for(problem: Problem, features: Features, n_steps: int, seed: int) -> Trainer | None:
    """What trains a network, if there are too many features for bumps."""
    if featured(features, problem, 0.0, problem.start[None].copy()).shape[1] <= FEW_FEATURES:
        return None
    last = sample_paths(problem, 400)[-1]
    paid = problem.reward(last, problem.maturity) + earnings(problem, problem.n_dates - 1, last)
    mean_price = np.abs(problem.prices(last).mean(axis=1)) + 1e-300
    per_size = problem.switching or rises_with_price(np.log(mean_price), paid)
    return Trainer(n_steps, stream(seed, Purpose.NETWORK, 0), per_size=per_size)


class ValuePass(BackwardPass):
    """Fits each step's values and control variate. A network trains for `n_steps` on each."""

    def __init__(self, problem: Problem, start: Array, seed: int, n_steps: int) -> None:
        super().__init__(problem)
        self.start = start
        self.seed = seed
        self.instruments = instruments_of(problem)
        self.hedges = self.instruments is not None
        features = value_features(problem)
        self.trainer = trainer_for(problem, features, n_steps, seed)
        per_price = stays_positive(problem.dynamics) and not self.trainer  # A network has `sizes`.
        steps: list[HedgedStep | None] = [None] * problem.n_dates
        self.values = Values(problem, features, self.instruments, steps, per_price)
        self.first = int(problem.dates[0] == 0)
        """The first date that takes time to reach."""

    def keep(self, shocks: Shocks) -> Floats:
        return cast(Instruments, self.instruments).summary(shocks)

    def hedge(self, index: int, rows: Rows, realised: Array) -> Array:
        states, following = self.paths[index : index + 2]
        terms = None
        if self.instruments:
            kept = [self.shocks.pop((block, index + 1)) for block in range(len(self.blocks))]
            terms = np.hstack(list(in_threads(self.instruments.values, kept)))[:, rows]
            terms *= self.values.size(states[rows])
        n_guides = np.clip(realised.shape[1] // 4, *TUNING.guide_paths)
        guides = np.arange(len(states))[rows][:n_guides]
        before = states[guides]
        after = following[guides]
        own = None
        if terms is not None:
            own = terms[:, :n_guides].copy()
        if own is not None and shock_source(self.problem).has_jumps:
            # However rare jumps are, every other guide is given one to learn from.
            rng = stream(self.seed, Purpose.NETWORK, 3, index)
            half = before[::2].copy()
            after[::2], shocks = move_with_shocks(self.problem, index + 1, half, rng, extra_jumps=1)
            own[:, ::2] = self.values.terms(half, shocks)
        guide = Guide(self.values.arriving(index + 1, before, after), own)
        return self._fit(index, states[rows], realised, guide, terms)

    def _fit(
        self, index: int, states: Array, realised: Array, guide: Guide, terms: Floats | None
    ) -> Array:
        """Fit the step that follows date `index`, and return its continuation values."""
        sites = self.values.sites(self.problem.dates[index] if index > START else 0.0, states)
        step, fitted = fit_step(sites, realised, terms, guide, self.trainer)
        self.values.steps[index + 1] = step
        return fitted

    def _fit_first_step(self) -> tuple[Array, Array, Array]:
        """Fit the step from time 0, and return its states and their realised and fitted values.

        Simulated paths were widened on that step, so it is drawn again by the model's own law.
        """
        problem = self.problem
        n = self.paths.shape[1]
        terms = None
        if problem.dynamics.simulates:
            starts = np.tile(self.start, (min(n, 2 * block_size(problem)), 1))
            rng = stream(self.seed, Purpose.NETWORK, 1)
            moved, shocks = move_with_shocks(problem, self.first, starts, rng)
            realised = self.values.arriving(self.first, starts, moved)
            terms = self.values.terms(starts, shocks)
        else:
            starts = np.tile(self.start, (n, 1))
            moved = self.paths[self.first]
            realised = carried_back(problem, self.first, starts, moved, self.earned)
        guide = Guide(realised, terms)
        return starts, realised, self._fit(self.first - 1, starts, realised, guide, terms)

    def step_back(self, index: int, decide: Decide) -> DateRule:
        if index < self.first:
            return decide(index, *self._fit_first_step())[0]
        return super().step_back(index, decide)

    def finish(self) -> Values:
        """The values, once all the dates are done."""
        if not self.first:
            self._fit_first_step()
        return self.values

    def by_values(self, index: int, states: Array, realised: Array, fitted: Array) -> Decision:
        """Decide by the continuation values that have just been fitted."""
        step = cast(HedgedStep, self.values.steps[index + 1])
        rule = Rule(step.surface, self.values.features, True, n_paths=len(states), reach=step.reach)
        return MoveRule((rule,)), best_moves(self.problem, index, states, fitted, realised)


def _by_rules(rules: Rules, index: int, states: Array, realised: Array, _: Array) -> Decision:
    """Decide as the finished `rules` do."""
    problem = rules.problem
    rule = rules.by_date[index]
    if isinstance(rule, MoveRule):
        every = np.tile(np.arange(len(realised)), (len(states), 1))
        fitted = rule.continuation(problem, index, states, every).T.copy()
        return rule, best_moves(problem, index, states, fitted, realised)
    rights = np.tile(np.arange(1, problem.rights + 1), (len(states), 1))
    reward = problem.reward(states, problem.dates[index])
    exercises = exercising(rules, index, states, reward, rights).T
    return rule, after_exercises(problem, index, reward, exercises, realised)


def affordable_paths(problem: Problem, wanted: float, numbers: float = TUNING.numbers_held) -> int:
    """As many of the `wanted` paths as fit into that many numbers of double precision."""
    instruments = instruments_of(problem)
    if instruments:
        shocks = 1 + instruments.directions.shape[1] + len(instruments.curvature)
    else:
        shocks = 0
    stored = problem.n_dates * (problem.dim + shocks / 2)  # Shocks are kept in single precision.
    # One date's work holds about five rows a level, two copies of the state, and a basis.
    working = 5 * len(levels_of(problem).values) + 2 * problem.dim + 100
    return int(max(min(wanted, numbers / (stored + working)), TUNING.fewest_paths))


def learn_values(
    problem: Problem, start: Array, seed: int, rules: Rules | None = None, effort: float = 1.0
) -> Values:
    """The values under the `rules`, or else under the decisions that the fit itself suggests."""
    share = effort * TUNING.values_by_dates(problem.n_dates)
    backward = ValuePass(problem, start, seed, round(TUNING.value_steps * share))
    if problem.dynamics.simulates:
        wanted = (
            TUNING.value_paths * share / TUNING.values_by_levels(len(levels_of(problem).values))
        )
        if backward.trainer:
            widen = TUNING.widen
        else:
            widen = TUNING.widen_far
        backward.simulate(start, affordable_paths(problem, wanted), seed, Purpose.CONTROL, widen)
    else:
        backward.begin(scenario_paths(problem, held_out=False))
    decide = partial(_by_rules, rules) if rules else backward.by_values
    for index in progress(reversed(range(problem.n_dates - 1)), problem.n_dates - 1, "values"):
        backward.step_back(index, decide)
    return backward.finish()


def learn_control(
    problem: Problem, start: Array, seed: int, widen: float = 0.0, most_pilots: float = np.inf
) -> ControlVariate | Values | None:
    """The control variate for paths from `start`; None with no shocks, or no contract left."""
    if not shock_source(problem).count or not problem.alive(start[None])[0]:
        return None
    if problem.stops_once and suggest(problem):
        return learn_positions(problem, start, seed, widen, most_pilots)
    return learn_values(problem, start, seed, effort=TUNING.control_effort)
