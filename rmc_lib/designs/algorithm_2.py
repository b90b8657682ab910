"""Algorithm 2: grow one date's design where a wrong decision is likely and costly."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.designs.acquisition import Acquisition
from rmc_lib.designs.batches import Batches, Sampler
from rmc_lib.designs.candidates import Candidates, Visits
from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.designs.growing import GrowingFit
from rmc_lib.designs.metamodel import Metamodel
from rmc_lib.designs.rules import Rule
from rmc_lib.kriging.emulator import mean_at, variance_at
from rmc_lib.support import Array, Generator

CandidateSet = Callable[[Array, GrowingFit, Visits, int], Candidates]
"""Makes the candidates of one round. The paper's is the class `Candidates` itself."""


@dataclass(frozen=True)
class SequentialSettings:
    """The settings that say how a design grows. `Sequential` explains each of them."""

    n_sites: int
    acquisition: Acquisition
    candidates: Design
    n_candidates: int
    renew_every: int
    per_round: int
    refit_every: float
    tolerance: float
    candidate_set: CandidateSet


def initial_batches(
    design: Design, n_initial: int, sampler: Sampler, metamodel: Metamodel, rng: Generator
) -> Batches | None:
    """Simulate a batch from each site of the initial design, if it has any (steps 1 and 2)."""
    sites = draw_sites(design, metamodel.problem, metamodel.date, n_initial, rng)
    if not len(sites):
        return None
    return sampler.batches(sites, metamodel.batch_sizes(sites), rng)


def algorithm_2(
    initial: Batches, settings: SequentialSettings, sampler: Sampler, visits: Visits, rng: Generator
) -> Rule:
    """Fit one date's stopping rule, by adding sites to the `initial` batches of steps 1 and 2."""
    metamodel = visits.metamodel

    # Steps 2 to 4. The first metamodel, on k sites.
    k = fitted_at = len(initial.sites)
    will_refit = settings.refit_every < math.inf
    stale = will_refit and k < settings.n_sites
    fit = GrowingFit(metamodel, initial, provisional=stale)
    losses: dict[int, float] = {}

    # Step 5. While k < N.
    while k < settings.n_sites:
        # Step 6. New candidates, which serve for up to `room` sites.
        states = visits.candidates(settings.candidates, settings.n_candidates, rng)
        room = int(
            min(settings.n_sites - k, settings.renew_every, fitted_at + settings.refit_every - k)
        )
        if not len(states):
            break
        candidates = settings.candidate_set(states, fit, visits, room)
        losses[k] = candidates.integrated_loss()
        k_before = k
        while room and losses[k] > settings.tolerance:
            # Steps 7 and 8. Sample where the acquisition function is highest (eq. 5.1).
            chosen = candidates.choose(settings.acquisition, min(settings.per_round, room))
            if not chosen:
                break
            batches = candidates.simulate(chosen, sampler, rng)
            # Steps 9, 10 and 13. Keep the sites, and update the surface (eqs. 5.2 and 5.3).
            candidates.observe(batches)
            k += len(chosen)
            room -= len(chosen)
            losses[k] = candidates.integrated_loss()
        if k == k_before:
            break

        # Step 12. From time to time, fit the kernel again.
        if k >= fitted_at + settings.refit_every:
            fit.refit()
            fitted_at = k
        stale = will_refit and fitted_at < k

    # Steps 11 and 15. The stopping set (eq. 2.11).
    if stale:
        fit.refit()
    mean = mean_at(fit.surface, visits.sample)
    variance = variance_at(fit.surface, visits.sample)
    losses[k] = visits.integrated_loss(mean, variance)
    rule = metamodel.rule(fit.surface, fit.batches)
    return replace(rule, losses=np.array(list(losses.items())))
