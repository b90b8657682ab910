"""Algorithm 2: grow one date's design where a wrong decision is likely and costly."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.designs.acquisition import Acquisition
from rmc_lib.designs.batches import Batches, Sampler
from rmc_lib.designs.candidates import Candidates, Visits
from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.designs.metamodel import Metamodel
from rmc_lib.designs.rules import Rule
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.support import Array, Generator

CandidateSet = Callable[[Array, Posterior, Batches, Visits, int], Candidates]
"""Makes the candidates of one round. The paper's is the class `Candidates` itself."""


@dataclass(frozen=True)
class SequentialSettings:
    """How a design grows. `Sequential` explains the fields."""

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
    """Steps 1 and 2: a batch from each site of the initial design, if it has any."""
    sites = draw_sites(design, metamodel.problem, metamodel.date, n_initial, rng)
    if not len(sites):
        return None
    return sampler.batches(sites, metamodel.batch_sizes(sites), rng)


def algorithm_2(
    initial: Batches, settings: SequentialSettings, sampler: Sampler, visits: Visits, rng: Generator
) -> Rule:
    """One date's stopping set, from the `initial` batches of steps 1 and 2."""
    metamodel = visits.metamodel

    # Steps 2 to 4. The first metamodel, on k sites.
    batches = initial
    k = fitted_at = len(batches.sites)
    will_refit = settings.refit_every < math.inf
    stale = will_refit and k < settings.n_sites
    posterior = _krige(metamodel, batches, provisional=stale)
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
        candidates = settings.candidate_set(states, posterior, batches, visits, room)
        losses[k] = candidates.integrated_loss()
        added = []
        while room and losses[k] > settings.tolerance:
            # Steps 7 and 8. Sample where the acquisition function is highest (eq. 5.1).
            chosen = candidates.choose(settings.acquisition, min(settings.per_round, room))
            if not chosen:
                break
            added.append(candidates.simulate(chosen, sampler, rng))
            # Steps 10 and 13. Update the surface at the candidates (eqs. 5.2 and 5.3).
            candidates.observe(added[-1].means)
            k += len(chosen)
            room -= len(chosen)
            losses[k] = candidates.integrated_loss()
        if not added:
            break

        # Steps 9, 10 and 12. Keep the sites, and fit the kernel again or update the surface.
        new = Batches.join(added)
        batches = Batches.join([batches, new])
        if k >= fitted_at + settings.refit_every:
            posterior = _krige(metamodel, batches)
            fitted_at = k
        else:
            points = metamodel.inputs(new.sites)
            posterior = posterior.update(points, new.means, metamodel.noise(new))
        stale = will_refit and fitted_at < k

    # Steps 11 and 15. The stopping set (eq. 2.11). The copy leaves the cached factor behind.
    if stale:
        posterior = _krige(metamodel, batches)
    mean = posterior.predict(visits.sample)
    variance = posterior.variance(visits.sample)
    losses[k] = visits.integrated_loss(mean, variance)
    rule = metamodel.rule(replace(posterior), batches)
    return replace(rule, losses=np.array(list(losses.items())))


def _krige(metamodel: Metamodel, batches: Batches, provisional: bool = False) -> Posterior:
    surface = metamodel.fit(batches, provisional)
    if not isinstance(surface, Posterior):
        raise TypeError(f"a sequential design needs Kriging, got {metamodel.emulator!r}")
    return surface
