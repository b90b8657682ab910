"""The first step of the backward loop in numbers, which are the same on any processor."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import rmc_lib as rmc
from rmc_lib.designs.acquisition import local_loss
from rmc_lib.designs.algorithm_2 import initial_batches
from rmc_lib.designs.batches import Batches
from rmc_lib.designs.candidates import Visits
from rmc_lib.designs.growing import GrowingFit
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.pricing.batched import BatchedRun
from rmc_lib.pricing.sequential import SequentialRun


def _state(x: ArrayLike) -> str:
    return f"({', '.join(f'{coordinate:.4g}' for coordinate in np.ravel(x))})"


def print_first_step(
    problem: rmc.Problem,
    method: rmc.Batched,
    states: ArrayLike,
    lengths: ArrayLike,
    variance: float,
) -> None:
    """Print the first fit of a method's backward loop, and a sequential design's next choices.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    method : Batched or Sequential
        The method, whose emulator must be `Kriging`.
    states : array of shape (n, dim)
        The states at which the fit is shown. A sequential design also scores them as candidates.
    lengths : float or array of shape (dim,)
        The kernel's length scales, in case the method would fit them. Fixed ones are needed because
        an optimiser's last digits differ between processors.
    variance : float
        The kernel's variance, for the same purpose.
    """
    x = problem.checked_states("states", states)
    index = problem.n_dates - 2
    later = Rules(problem, [Rule()] * (index + 1))
    kriging = given = cast(rmc.Kriging, method.emulator)
    if kriging.kernel.lengths is None:
        given = replace(kriging, kernel=replace(kriging.kernel, lengths=lengths, variance=variance))
    run = cast(BatchedRun, replace(method, emulator=given).start(problem, 0))
    sampler = run.sampler(later, index, 1)
    metamodel = run.metamodel(index, 1)

    # The first design, its batches and their fit.
    n_sites = getattr(method, "n_initial", method.n_sites)
    batches = initial_batches(run.design, n_sites, sampler, metamodel, np.random.default_rng(0))
    if batches is None:
        return
    growing = GrowingFit(metamodel, batches)
    fit = cast(Posterior, growing.surface)
    sizes = f"{len(batches.sites)} batches of {method.batch_size} at t = {metamodel.date:.3g}"
    print(f"{sizes} have a log-likelihood of {fit.log_likelihood:.3f}.")
    if given is not kriging:
        best = kriging.fit(fit.sites, fit.values, metamodel.noise(batches))
        print(f"Fitting the kernel and a constant mean raises it to {best.log_likelihood:.1f}.")
    columns = {
        "k(x1, x)": fit.kernel.matrix(x[:1], x)[0],
        "m(x)": fit.predict(x),
        "v(x)": fit.sd(x),
        "local loss": local_loss(fit.predict(x), fit.sd(x)),
    }

    # The scores of Algorithm 2, and where it ends.
    if isinstance(run, SequentialRun):
        visits = Visits(metamodel, run.pilot[index])
        candidates = run.settings.candidate_set(x, growing, visits, 1)
        candidates.choose(run.settings.acquisition, 1)
        columns["noise s"] = np.sqrt(candidates.noise)
        columns["density p"] = candidates.density
        columns["score"] = candidates.scores
        rule = run.fit(later, index, 1, np.random.default_rng(0))
        added = cast(Batches, rule.batches).sites[n_sites:]
        if len(added) and rule.losses is not None:
            first, last = rule.losses[[0, -1], 1]
            growth = f"{len(added)} more sites, around {_state(added.mean(axis=0))},"
            print(f"{growth} take the integrated loss from {first:.4g} to {last:.4g}.")
    table = pd.DataFrame(columns, [_state(state) for state in x])
    print(table.to_string(float_format="{:.4g}".format), end="\n\n")
