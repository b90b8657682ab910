"""More simulations for finished kriging rules, placed where they are least sure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rmc_lib.control.variate import ControlVariate
from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.methods.rules import DateRule, Rule, Rules
from rmc_lib.methods.sequential import Growth, Sequential, SequentialRun
from rmc_lib.problem.problem import Problem
from rmc_lib.support import checks


class Refinement(SequentialRun):
    """Keeps each rule's batches and kernel, and adds `n_sites` batches by ZC-SUR."""

    def __init__(
        self,
        problem: Problem,
        rules: Sequence[DateRule],
        n_sites: int,
        batch_size: int | None,
        control: ControlVariate | None,
        seed: int,
    ) -> None:
        every = [rule.at(k + 1) for rule in rules for k in range(problem.rights)]
        fits = [rule for rule in every if rule.surface is not None]
        batches = [
            rule.batches for rule in fits if isinstance(rule.surface, Posterior) and rule.batches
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
            smooth_noise=True,
            guard=fits[0].bounds is not None,
            per_round=max(n_sites // 4, 1),
        )
        super().__init__(method, problem, seed)
        self.before, self.control = rules, control

    def emulator(self, index: int) -> Any:
        fit: Any = self.before[index].at(self.rights).surface
        return Kriging(fit.kernel, fit.trend)

    def noise(self, index: int, points: Any, batches: Any) -> Any:
        """The old batches keep the noise that they were fitted with."""
        old: Any = self.before[index].at(self.rights)
        noise = super().noise(index, points, batches)
        return old.surface.noise if batches is old.batches and noise is not None else noise

    def one_rule(self, later: Rules, index: int, rng: np.random.Generator) -> Rule:
        old = self.before[index].at(self.rights)
        if old.batches is None:
            return old
        new = Growth(self, later, index, old.batches, rng).grow(
            len(old.batches.sites) + self.method.n_sites
        )
        if old.losses is None or new.losses is None:
            return new
        return replace(new, losses=np.vstack([old.losses[:-1], new.losses]))
