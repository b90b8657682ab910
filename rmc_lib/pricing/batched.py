"""`Batched`: the settings of Algorithm 1, which is in designs/algorithm_1.py, and its options."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import cast

from rmc_lib.beyond.extensions.follow import ExtendedSampler
from rmc_lib.beyond.extensions.options import GuardedRules, Horizons, LatestFit, TunedMetamodel
from rmc_lib.beyond.levels.holders import ByRights
from rmc_lib.beyond.payoffs.moves import rights_levels
from rmc_lib.designs.algorithm_1 import algorithm_1
from rmc_lib.designs.batches import Sampler
from rmc_lib.designs.design import Design, prepared
from rmc_lib.designs.metamodel import Metamodel
from rmc_lib.designs.rules import DateRule, Features, Rule, Rules
from rmc_lib.kriging.emulator import Emulator, LimitsSites, SuitsManyDates
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.pricing.method import Method, Run
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Generator, Purpose, checks, offered, stream


@dataclass(frozen=True)
class Batched(Method):
    """The paper's Algorithm 1, which simulates batches of paths on a fixed design.

    On each date, it starts a batch from each site, and fits the emulator to the batch means.

    The keywords from `features` on are not in the paper, and each can be used on its own.

    Parameters
    ----------
    design : Sobol, LHS, Halton, Grid, Probabilistic or a design of your own
        The design that chooses the sites, such as `LHS` or `Sobol`.
    emulator : emulator or callable, default Kriging()
        The regression that fits the timing value. It may also be a function that returns an
        emulator for each date in years.
    n_sites : int, default 100
        The number of sites on each date, which is the paper's N' = N / M.
    batch_size : int, default 100
        The number of paths from each site, which is the paper's M.
    features : callable, optional
        A function from (problem, date, states) to an array of shape (n, k). The regression then
        uses these features in place of the state.
    control : bool, default False
        Whether to subtract a martingale control variate from every path, which reduces the noise.
    smooth_noise : bool, default False
        Whether to average each batch's variance with those of its neighbours.
    adaptive_batches : bool, default False
        Whether to give noisier sites more paths, while keeping the total the same.
    warm_start : bool, default False
        Whether to start the search for each date's kernel from that of the date after.
    guard : bool, default False
        Whether to hold the fit constant beyond the design, and never to stop where waiting is sure
        to pay more.
    horizon : int, optional
        The approximate number of dates after which a path ends on a fitted value, if that fit has
        passed a test. By default every path runs until it stops.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> method = rmc.Batched(rmc.Sobol(rmc.Box(25, 40)), n_sites=30, batch_size=500)
    >>> round(rmc.solve(put, method).price().value, 1)
    2.3
    """

    design: Design
    emulator: Emulator | Callable[[float], Emulator] = field(default_factory=Kriging)
    n_sites: int = 100
    batch_size: int = 100
    _: KW_ONLY
    features: Features | None = None
    control: bool = False
    smooth_noise: bool = False
    adaptive_batches: bool = False
    warm_start: bool = False
    guard: bool = False
    horizon: int | None = None

    def __post_init__(self) -> None:
        checks.offers("design", self.design, "sites")
        if isinstance(self.emulator, type) or not callable(self.emulator):
            checks.offers("emulator", self.emulator, "fit")
        if self.features is not None:
            checks.offers("features", self.features, "__call__")
        checks.field(self, "n_sites", checks.count)
        if limited := offered(self.emulator, LimitsSites, inherited=True):
            limited.checked_site_count("n_sites", self.n_sites)
        checks.field(self, "batch_size", checks.count)
        checks.field(self, "horizon", checks.count, 2)
        paths = self.n_sites * self.batch_size
        checks.within_limit("n_sites x batch_size", paths, checks.MAX_BATCH_PATHS, "lower either")

    def start(self, problem: Problem, seed: int) -> Run:
        return BatchedRun(self, problem, seed)


class BatchedRun(Run):
    """Gives Algorithm 1 the sampler and the metamodel that the options call for."""

    def __init__(self, method: Batched, problem: Problem, seed: int) -> None:
        super().__init__(method)
        problem.needs_simulator(f"{type(method).__name__}, unlike LongstaffSchwartz,")
        if problem.switching:
            raise ValueError("a contract with levels needs the default solver or LongstaffSchwartz")
        if method.horizon and problem.rights > 1:
            raise ValueError("horizon needs a problem with one right: leave it out")
        n_paths = method.n_sites * method.batch_size
        numbers = n_paths * problem.dim
        checks.within_limit("paths x coordinates", numbers, checks.MAX_STORED_NUMBERS, "use fewer")
        self.method = method
        self.problem = problem
        self.design = prepared(method.design, problem, stream(seed, Purpose.POOL, 0))
        self.latest: dict[int, LatestFit] = defaultdict(LatestFit)
        if method.control:
            self.use_control(problem, seed)
        self.horizons = None
        if method.horizon:
            self.horizons = Horizons(problem, method.horizon, method.features, n_paths, seed)

    def sampler(self, later: Rules, index: int, rights: int) -> Sampler:
        """Of the timing value on date `index`, for a holder with that many rights."""
        problem = self.problem
        if problem.stops_once and not (problem.has_income or self.control or self.horizons):
            return Sampler(problem, later, index)
        # One holder waits, and the other has just exercised.
        levels = [rights, int(rights_levels(problem).after_exercise(index, rights))]
        ending = None
        if self.horizons:
            ending = self.horizons.ending(index)
        return ExtendedSampler(self.problem, later, index, self.control, levels, ending)

    def metamodel(self, index: int, rights: int) -> Metamodel:
        """For date `index`, and a holder with that many rights."""
        method = self.method
        date = float(self.problem.dates[index])
        if hasattr(method.emulator, "fit"):
            emulator = method.emulator
        else:
            emulator = method.emulator(date)
        if adjustable := offered(emulator, SuitsManyDates, inherited=True):
            emulator = adjustable.for_every_date()
        emulator = cast(Emulator, emulator)
        if not (
            method.smooth_noise or method.adaptive_batches or method.warm_start or method.guard
        ):
            return Metamodel(self.problem, date, emulator, method.batch_size, method.features)
        return TunedMetamodel(
            problem=self.problem,
            date=date,
            emulator=emulator,
            batch_size=method.batch_size,
            features=method.features,
            smooth_noise=method.smooth_noise,
            adaptive_batches=method.adaptive_batches,
            warm_start=method.warm_start,
            guard=method.guard,
            latest=self.latest[rights],
        )

    def fit(self, later: Rules, index: int, rights: int, rng: Generator) -> Rule:
        """The rule on date `index` for a holder with that many rights."""
        sampler = self.sampler(later, index, rights)
        metamodel = self.metamodel(index, rights)
        return algorithm_1(self.design, self.method.n_sites, sampler, metamodel, rng)

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        if self.method.guard:
            later = GuardedRules(self.problem, later.by_date)
        if self.horizons:
            self.horizons.extend(later, index + 1, self.control)
        if self.problem.rights == 1:  # As in the paper.
            return self.fit(later, index, 1, rng)

        # A rule for each number of rights that leaves a choice.
        rules = []
        for rights in range(1, self.problem.rights + 1):
            if rights_levels(self.problem).forced(index, rights):
                rules.append(Rule())
            else:
                rules.append(self.fit(later, index, rights, rng))
        return ByRights(tuple(rules))
