"""More simulations for finished kriging rules, placed where they are least sure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from rmc_lib.control.variate import ControlVariate
from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.extensions.tuning import TunedMetamodel
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.learning.values import Values
from rmc_lib.methods.algorithm_2 import algorithm_2
from rmc_lib.methods.candidates import Visits
from rmc_lib.methods.rules import DateRule, Rule, Rules
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.solvers.sequential import Sequential, SequentialRun
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array


@dataclass(frozen=True, eq=False)
class _Resumed(TunedMetamodel):
    """The batches of the `old` rule keep the noise that they were fitted with."""

    old: Rule = field(default_factory=Rule)

    def noise(self, batches: Batches) -> Array | None:
        noise = super().noise(batches)
        resumed = batches is self.old.batches and noise is not None
        return cast(Posterior, self.old.surface).noise if resumed else noise


class Refinement(SequentialRun):
    """Keeps each rule's batches and kernel, and adds `n_sites` batches by ZC-SUR."""

    def __init__(
        self,
        problem: Problem,
        rules: Sequence[DateRule],
        n_sites: int,
        batch_size: int | None,
        control: ControlVariate | Values | None,
        seed: int,
    ) -> None:
        every = [rule.at(k + 1) for rule in rules for k in range(problem.rights)]
        fits = [rule for rule in every if rule.surface is not None]
        batches = [
            fit.batches for fit in fits if isinstance(fit.surface, Posterior) and fit.batches
        ]
        if not batches or len(batches) < len(fits):
            raise ValueError(
                "refine needs a policy that was fitted by kriging: solve again instead"
            )
        checks.site_count("the refined sites", n_sites + max(len(b.sites) for b in batches))
        method = Sequential(
            Probabilistic(widen=0.5),
            n_sites=n_sites,
            batch_size=round(batches[0].sizes.mean()) if batch_size is None else batch_size,
            features=fits[0].features,
            guard=fits[0].bounds is not None,
            per_round=max(n_sites // 4, 1),
        )
        super().__init__(method, problem, seed)
        self.before = rules
        self.control = control

    def fit(self, later: Rules, index: int, rights: int, rng: np.random.Generator) -> Rule:
        old = self.before[index].at(rights)
        if old.batches is None or not isinstance(old.surface, Posterior):
            return old
        kriging = Kriging(old.surface.kernel, old.surface.trend)
        plain = (
            self.problem,
            self.problem.dates[index],
            kriging,
            self.method.batch_size,
            old.features,
        )
        metamodel = _Resumed(*plain, smooth_noise=True, guard=self.method.guard, old=old)
        growth = replace(self.growth, n_sites=len(old.batches.sites) + self.method.n_sites)
        sampler = self.sampler(later, index, rights)
        visits = Visits(metamodel, self.pilot[index])
        new = algorithm_2(old.batches, growth, sampler, metamodel, visits, rng)
        self.n_steps -= old.n_steps  # The first fit has counted those.
        if old.losses is None or new.losses is None:
            return new
        return replace(new, losses=np.vstack([old.losses[:-1], new.losses]))
