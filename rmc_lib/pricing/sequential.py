"""`Sequential`, the settings of designs/algorithm_2.py, and its use on rules that are finished."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np

from rmc_lib.beyond.extensions.options import AlongBoundary, PrefetchedCandidates, TunedMetamodel
from rmc_lib.beyond.features.spread import Spread
from rmc_lib.beyond.features.widened_sites import Probabilistic
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.designs.acquisition import ZCSUR, Acquisition
from rmc_lib.designs.algorithm_2 import (
    CandidateSet,
    SequentialSettings,
    algorithm_2,
    initial_batches,
)
from rmc_lib.designs.batches import Batches
from rmc_lib.designs.candidates import Candidates, Visits
from rmc_lib.designs.design import Design, prepared
from rmc_lib.designs.metamodel import NoiseModel
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.kriging.emulator import Surface, Updates
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.pricing.batched import Batched, BatchedRun
from rmc_lib.pricing.fit import Fit
from rmc_lib.pricing.method import Run
from rmc_lib.simulator.paths import stored_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Generator, Purpose, assign, checks, offered, stream


@dataclass(frozen=True)
class Sequential(Batched):
    """The paper's Algorithm 2, which is a sequential design.

    On each date, it adds sites wherever a wrong decision is both likely and costly.

    Parameters
    ----------
    design : Sobol, LHS, Halton, Grid, Probabilistic or a design of your own
        The design that chooses the initial sites.
    emulator : emulator or callable, default Kriging()
        The regression that fits the timing value, or a function that returns one for each date in
        years. Its surface must have `predict` and `variance`. If it has no `update`, the emulator
        is fitted again whenever sites are added.
    n_sites : int, default 100
        The final number of sites on each date, which is N in Algorithm 2.
    batch_size : int, default 100
        The number of paths from each site, which is the paper's M.
    features, control, smooth_noise, adaptive_batches, warm_start, guard, horizon
        These have the same meanings as in `Batched`.
    n_initial : int, optional
        The number of sites in the initial design, which is the paper's N_0. By default it is a
        third of `n_sites`.
    acquisition : callable, default ZCSUR()
        The acquisition function, which scores the candidates. If it has the form `acquisition(mean,
        variance, noise)`, its scores are weighted by the density of the state. If it has the form
        `acquisition(candidates)`, it sees the states, the surface and its covariances, and chooses
        its own weights. docs/extending.md has an example.
    candidates : design, optional
        The design that proposes the candidates. By default it is `design`.
    n_candidates : int, default 500
        The number of candidates that are proposed at a time, which is D in Algorithm 2.
    renew_every : int, default 100
        The number of sites that are added from one set of candidates before a new set is drawn.
    per_round : int, default 1
        The number of sites that are chosen together, before any of them is simulated. Each choice
        allows for the fall in variance that the earlier ones will bring.
    refit_every : int, optional
        The number of added sites after which the kernel is fitted again. It is then also fitted at
        the end.
    tolerance : float, optional
        The integrated loss (eq. 3.9) at which to stop adding sites, in the money of the date.
    n_pilot : int, default 1000
        The number of pilot paths, over which the loss is integrated. They also give the density of
        the state if it has no closed form.
    n_boundary : int, default 0
        The largest number of further initial sites to place along the next date's exercise
        boundary.
    lookahead : int, default 1
        The number of leading candidates whose batches are simulated at once. Each batch stays
        unseen until its site is chosen. This saves time, but wastes the simulations of any batch
        that is never chosen.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> method = rmc.Sequential(rmc.LHS(rmc.Box(25, 40)), n_sites=30, batch_size=500)
    >>> len(rmc.solve(put, method).rule(0.4).batches.sites)
    30
    """

    _: KW_ONLY
    n_initial: int | None = None
    acquisition: Acquisition = field(default_factory=ZCSUR)
    candidates: Design | None = None
    n_candidates: int = 500
    renew_every: int = 100
    per_round: int = 1
    refit_every: int | None = None
    tolerance: float | None = None
    n_pilot: int = 1000
    n_boundary: int = 0
    lookahead: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_initial is None:
            assign(self, n_initial=max(self.n_sites // 3, 1))
        counts = ["n_initial", "n_candidates", "renew_every", "per_round", "refit_every"]
        for name in [*counts, "n_pilot", "lookahead"]:
            checks.field(self, name, checks.count)
        checks.field(self, "n_boundary", checks.count, 0)
        checks.within_limit("n_initial", self.n_initial or 0, self.n_sites, "raise n_sites")
        checks.site_count("n_initial + n_boundary", (self.n_initial or 0) + self.n_boundary)
        checks.within_limit("n_candidates", self.n_candidates, 10 * checks.MAX_SITES, "use fewer")
        checks.offers("acquisition", self.acquisition, "__call__")
        checks.field(self, "tolerance", checks.number, 0)

    def start(self, problem: Problem, seed: int) -> Run:
        return SequentialRun(self, problem, seed)


class SequentialRun(BatchedRun):
    """Runs Algorithm 2 in place of steps 4 to 8 of Algorithm 1."""

    method: Sequential

    def __init__(self, method: Sequential, problem: Problem, seed: int) -> None:
        super().__init__(method, problem, seed)
        self.pilot = stored_paths(problem, problem.start, method.n_pilot, seed, Purpose.VISITS)
        candidates = self.design
        if isinstance(method.design, Spread) and method.candidates is method.design.source:
            candidates = cast(Spread, self.design).source  # It has been prepared already.
        elif method.candidates is not None:
            candidates = prepared(method.candidates, problem, stream(seed, Purpose.POOL, 1))
        candidate_set: CandidateSet = Candidates
        if method.lookahead > 1:
            candidate_set = partial(PrefetchedCandidates, lookahead=method.lookahead)
        self.settings = SequentialSettings(
            n_sites=method.n_sites,
            acquisition=method.acquisition,
            candidates=candidates,
            n_candidates=method.n_candidates,
            renew_every=method.renew_every,
            per_round=method.per_round,
            refit_every=method.refit_every or math.inf,
            tolerance=-math.inf if method.tolerance is None else method.tolerance,
            candidate_set=candidate_set,
        )

    def fit(self, later: Rules, index: int, rights: int, rng: Generator) -> Rule:
        method = self.method
        sampler = self.sampler(later, index, rights)
        metamodel = self.metamodel(index, rights)
        design = self.design
        if method.n_boundary:
            source = self.settings.candidates
            n = method.n_boundary
            design = AlongBoundary(design, source, n, later, rights, method.features)
        initial = initial_batches(design, method.n_initial or 1, sampler, metamodel, rng)
        if initial is None:
            return Rule()
        visits = Visits(metamodel, self.pilot[index])
        return algorithm_2(initial, self.settings, sampler, visits, rng)


@dataclass(frozen=True, eq=False)
class _Resumed(TunedMetamodel):
    """Starts from the surface of the `old` rule, which is then only updated."""

    old: Rule = field(default_factory=Rule)

    def fit(self, batches: Batches, provisional: bool = False) -> Surface:
        self.latest.noise = NoiseModel(self.inputs(batches.sites), batches.variances)
        return cast(Surface, self.old.surface)


def _can_grow(rule: Rule) -> bool:
    return bool(rule.batches and rule.uncertain and offered(rule.surface, Updates))


class Refinement(SequentialRun):
    """Keeps each rule's batches and kernel, and adds `n_sites` batches by ZC-SUR."""

    def __init__(
        self, old: Fit, problem: Problem, n_sites: int, batch_size: int | None, seed: int
    ) -> None:
        rules = old.by_date
        every = [rule.at(k + 1) for rule in rules for k in range(problem.rights)]
        fits = [rule for rule in every if rule.surface is not None]
        batches = [rule.batches for rule in fits if rule.batches and _can_grow(rule)]
        if not batches or len(batches) < len(fits):
            raise ValueError(
                "refine needs a policy that was fitted by kriging, or whose surfaces have variance "
                "and update: solve again instead"
            )
        checks.site_count("the refined sites", n_sites + max(len(b.sites) for b in batches))
        method = Sequential(
            Probabilistic(widen=TUNING.widen),
            n_sites=n_sites,
            batch_size=round(batches[0].sizes.mean()) if batch_size is None else batch_size,
            features=fits[0].features,
            guard=fits[0].bounds is not None,
            per_round=max(n_sites // 4, 1),
        )
        super().__init__(method, problem, seed)
        self.before = rules
        self.control = old.fitted_control

    def fit(self, later: Rules, index: int, rights: int, rng: Generator) -> Rule:
        old = self.before[index].at(rights)
        if old.batches is None:
            return old
        metamodel = _Resumed(
            problem=self.problem,
            date=self.problem.dates[index],
            emulator=Kriging(),  # It is never fitted.
            batch_size=self.method.batch_size,
            features=old.features,
            smooth_noise=True,
            guard=self.method.guard,
            old=old,
        )
        settings = replace(self.settings, n_sites=len(old.batches.sites) + self.method.n_sites)
        sampler = self.sampler(later, index, rights)
        visits = Visits(metamodel, self.pilot[index])
        new = algorithm_2(old.batches, settings, sampler, visits, rng)
        if old.losses is None or new.losses is None:
            return new
        return replace(new, losses=np.vstack([old.losses[:-1], new.losses]))
