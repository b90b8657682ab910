"""The default method on a budget: it divides a stated number of steps, and never exceeds it."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

from rmc_lib.beyond.extensions.pooled_batches import PooledKriging
from rmc_lib.beyond.features.maps import Joined, Ordered, Reward, with_reward
from rmc_lib.beyond.features.proxy import declared_proxy
from rmc_lib.beyond.features.radial import RadialBasis
from rmc_lib.beyond.features.suggest import suggest, suggest_features, whole_state
from rmc_lib.beyond.learning.shared_paths import SharedPass, paths_within, steps_for
from rmc_lib.beyond.learning.values import affordable_paths, value_features
from rmc_lib.beyond.levels.backward import ByRegression, Decision, decide_exercise
from rmc_lib.beyond.models.shocks import most_probe_steps
from rmc_lib.beyond.models.trials import probe_lightly, stays_positive
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.designs.rules import DateRule, Features, Rule, Rules, featured
from rmc_lib.kriging.emulator import Emulator
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.pricing.method import Method, Run, describe
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Purpose, checks, stream

_KRIGING = Kriging(Matern52(), LinearTrend(), tolerance=0.3, restarts=False)


@dataclass(frozen=True)
class SharedPaths(Method):
    """The method behind `Auto(budget=...)`, which uses one set of paths for everything.

    Parameters
    ----------
    budget : int
        The largest number of one-step simulations that the fit may make, including its trials of
        the model.
    features : callable, optional
        The feature map for all the regressions. By default it is one that suits the problem.
    emulator : emulator, optional
        The regression, which is fitted to the single paths by least squares. By default, a contract
        with one right gets kriging on batches of neighbouring paths, and any other gets
        `RadialBasis`.
    control : bool, default True
        Whether to subtract a martingale control variate from what the paths earn.
    widen : float, default 0.2
        How much to widen the distribution of the first step, as in `Probabilistic`.
    """

    budget: int
    _: KW_ONLY
    features: Features | None = None
    emulator: Emulator | None = None
    control: bool = True
    widen: float = TUNING.widen_on_budget

    def __post_init__(self) -> None:
        checks.field(self, "budget", checks.count)
        checks.number("widen", self.widen, 0)

    def check(self, problem: Problem) -> None:
        """Refuse at once a `problem` that the budget cannot fit."""
        if not problem.dynamics.simulates:
            raise ValueError(
                "given paths have no budget, since the fit simulates nothing: leave out budget, "
                "or give fewer paths"
            )
        least = least_budget(problem)
        if self.budget < least:
            raise ValueError(
                f"a budget of {self.budget:,} steps is too small to fit this problem: the "
                f"smallest possible budget is {least:,}"
            )

    def start(self, problem: Problem, seed: int) -> Run:
        self.check(problem)
        if not _has_decisions(problem):
            return _IdleRun(self)
        return _SharedRun(self, problem, seed)


def _has_decisions(problem: Problem) -> bool:
    return problem.n_dates > 1 and bool(problem.alive(problem.start[None])[0])


def least_budget(problem: Problem) -> int:
    """The steps for the lightest probes of the model, and for a few whole paths."""
    if not _has_decisions(problem):
        return 1
    return most_probe_steps(problem.dynamics) + steps_for(problem, TUNING.fewest_on_budget)


def _features(problem: Problem) -> Features:
    """Those of the default solver, or else the payoff and the state, since few paths teach none."""
    if problem.switching:
        return value_features(problem)
    proxy = declared_proxy(problem)
    on_extreme = proxy is not None and proxy.depends_on == "extreme" and problem.n_assets > 1
    if proxy and on_extreme and not suggest(problem) and stays_positive(problem.dynamics):
        return Joined([Reward(), Ordered(3, lowest=proxy.sign < 0), whole_state(problem)])
    return suggest_features(problem)


class _IdleRun(Run):
    """For a contract that has a single date, or has ended already."""

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        return Rule()


class _SharedRun(Run):
    """It leaves no control variate behind, so that a price never rests on the light probes."""

    def __init__(self, method: SharedPaths, problem: Problem, seed: int) -> None:
        super().__init__(method)
        self.method = method
        self.problem = problem
        rng = stream(seed, Purpose.FIT)

        # 1. A few trial paths show the model's shocks, and which features suit it.
        probe_lightly(problem.dynamics, TUNING.probes_on_budget * method.budget)
        self.features = method.features or _features(problem)
        self.backward = SharedPass(problem, with_reward(self.features), method.control, rng)
        n_paths = affordable_paths(problem, TUNING.most_on_budget)

        # 2. All the steps that are left go into whole paths.
        steps_left = method.budget - problem.dynamics.counter.total
        n_paths = min(n_paths, paths_within(problem, steps_left))
        self.backward.spend(n_paths, method.budget, method.widen)
        n_paths = self.backward.paths.shape[1]

        # 3. Kriging pools each date's paths into batches.
        points = featured(self.features, problem, problem.dates[0], self.backward.paths[0, :2])
        usual_sites = min(TUNING.pooled_sites * (1 + points.shape[1]), TUNING.most_pooled_sites)
        n_sites = round(usual_sites * TUNING.pooled_sites_by_paths(n_paths))
        self.kriging = PooledKriging(problem, _KRIGING, self.features, n_sites, rng)
        self.choices = describe(replace(method, features=self.features))
        self.choices["n_paths"] = str(n_paths)

    def _decide(self, index: int, states: Array, realised: Array, expected: Array) -> Decision:
        problem = self.problem
        if problem.stops_once and self.method.emulator is None:
            fit = partial(self.kriging.fit, index)
            return decide_exercise(problem, fit, index, states, realised, expected)
        emulator = self.method.emulator or RadialBasis()
        decide = ByRegression(problem, emulator, with_reward(self.features))
        return decide(index, states, realised, expected)

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        return self.backward.step_back(index, self._decide)
