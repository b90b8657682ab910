"""How a model's prices move: by its own word where that holds, or else by the trial paths."""

import math

import numpy as np

from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.beyond.models.trials import (
    TrialStep,
    mean_strays,
    stays_positive,
    trial_steps,
)
from rmc_lib.simulator.lognormal import Lognormal, matrix_root
from rmc_lib.simulator.model_adapter import offered_law
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import HasForward
from rmc_lib.support import Array, checks, offered, once_each
from rmc_lib.support.curves import average

# A model passes for lognormal if a line in its shocks leaves less than this share of each vol.
_LARGEST_RESIDUAL = 0.3


def _law_of_trial_steps(problem: Problem) -> Lognormal | None:
    source = shock_source(problem)
    n_paths = problem.dynamics.trial_paths
    if source.has_jumps or not 0 < source.count < n_paths / 4:
        return None
    if min(min(step.before.min(), step.after.min()) for step in source.steps) <= 0:
        return None
    roots = np.repeat([math.sqrt(step.dt) for step in source.steps], n_paths)[:, None]
    returns = np.vstack([np.log(step.after / step.before) for step in source.steps]) / roots
    z = np.hstack([source.trial_normals, roots])
    slopes = np.linalg.solve(z.T @ z, z.T @ returns)
    vol = np.linalg.norm(slopes[:-1], axis=0)
    if ((returns - z @ slopes).std(axis=0) >= _LARGEST_RESIDUAL * vol).any():
        return None
    loadings = (slopes[:-1] / vol).round(9)
    rate = average(problem.rate, 0, problem.maturity)
    dividend = (rate - slopes[-1] - vol**2 / 2).round(9)
    return Lognormal(rate, dividend, vol, loadings / np.linalg.norm(loadings, axis=0))


def _law_of_given_paths(problem: Problem) -> Lognormal | None:
    times = problem.dynamics.times
    if problem.n_assets <= 3 or not stays_positive(problem.dynamics) or len(times) == 1:
        return None
    paths = problem.dynamics.given_paths(held_out=False)
    growth = paths[:, -1] / paths[:, 0]
    span = times[-1] - times[0]
    covariance = np.cov(np.log(growth), rowvar=False) / span
    vol = np.sqrt(covariance.diagonal())
    if vol.min() < 1e-9:
        return None
    rate = average(problem.rate, 0, problem.maturity)
    dividend = rate - np.log(growth.mean(axis=0)) / span
    return Lognormal(rate, dividend, vol, matrix_root(covariance / np.outer(vol, vol)))


@once_each
def own_lognormal(problem: Problem) -> Lognormal | None:
    """The law that the model offers for the contract's life."""
    return offered_law(problem.model, 0.0, problem.maturity)


@once_each
def fitted_lognormal(problem: Problem) -> Lognormal | None:
    """The law of a model that offers none, if its prices turn out to move nearly as GBM's."""
    if own_lognormal(problem) or problem.dynamics.dim > problem.n_assets:
        return None
    return (_law_of_trial_steps if problem.dynamics.simulates else _law_of_given_paths)(problem)


def lognormal_law(problem: Problem) -> Lognormal | None:
    """The model's own lognormal law, or else a fitted one."""
    return own_lognormal(problem) or fitted_lognormal(problem)


def _surprise(step: TrialStep) -> Array:
    """Each coordinate's change, less what a line in its value beforehand foretells."""
    before, after = (x - x.mean(axis=0) for x in (step.before, step.after))
    size = np.mean(before**2, axis=0) + 1e-20 * np.mean(step.before**2, axis=0) + 1e-300
    return after - before * (np.mean(before * after, axis=0) / size)


def surprises(problem: Problem) -> Array:
    """The state's standardised surprises on all the trial steps, of shape (n, dim)."""
    steps = shock_source(problem).steps
    changes = np.vstack([_surprise(step) for step in steps])
    sizes = changes.std(axis=0)
    moving = sizes > 1e-9 * np.abs(steps[-1].after).max(axis=0)
    return changes / np.where(moving, sizes, np.inf)


@once_each
def response(problem: Problem) -> tuple[Array, float]:
    """How the standardised state responds to the normals, of shape (shocks, dim), and the share of
    the prices' variance that the shocks explain."""
    source = shock_source(problem)
    changes = surprises(problem)
    z = source.trial_normals
    if source.has_jumps:
        none = np.zeros((problem.dynamics.trial_paths, 2))
        counts = np.vstack([none if step.jumps is None else step.jumps for step in source.steps])
        jumps = counts[:, 0] - counts[:, 1]
        z = np.column_stack([z, jumps, jumps[:, None] * z[:, :3]])
    slopes = np.linalg.lstsq(z.T @ z, z.T @ changes)[0].astype(float)
    left = (changes - z @ slopes)[:, : problem.n_assets].var(axis=0).mean()
    return slopes[: source.count], 1 - float(left)


@once_each
def tested_forward(problem: Problem) -> HasForward | None:
    """The model, if it offers a forward that the trial paths bear out."""
    model = offered(problem.dynamics.model, HasForward)
    if model is None:
        return None
    errors = []
    for step in trial_steps(problem.dynamics):
        growth = model.forward(step.t, step.dt)
        if growth is not None:
            errors.append(problem.prices(step.after) - problem.prices(step.before) * growth)
    # Rare jumps may all be missed, and then no test of a mean can be trusted.
    if errors and not shock_source(problem).has_jumps and mean_strays(np.vstack(errors)):
        checks.warn("the model's forward is not the mean growth of its prices, so it is ignored")
        return None
    return model
