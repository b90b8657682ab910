"""A few trial paths of a model, on which its claims are tested."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.models.recording import RecordingGenerator
from rmc_lib.simulator.model_adapter import ModelAdapter
from rmc_lib.support import Array, Purpose, checks, once_each, stream
from rmc_lib.support.abilities import declares

# The numbers of trial paths are primes, so that no other axis of a model's draws has their length.
# A fit on a budget takes one of the smaller.
TRIAL_SIZES = (ModelAdapter.trial_paths, 997, 251, 61)
_TRIAL_STEPS = 6
SIGMAS = 6.5
"""A test of a declaration fails beyond this many standard errors, so never by chance."""


class TrialStep(NamedTuple):
    """Trial paths over one step, with the `normals` drawn and any jump counts with their means."""

    t: float
    dt: float
    before: Array
    after: Array
    normals: Array
    jumps: Array | None


def mean_strays(samples: Array) -> bool:
    """Whether some column's mean is further from zero than chance and rounding can put it."""
    error = samples.std(axis=0) / math.sqrt(len(samples))
    return bool((np.abs(samples.mean(axis=0)) > SIGMAS * error + 1e-9).any())


def same_law(states: Array, others: Array) -> bool:
    """Whether as many of each lie below the others' deciles: a test that any tails allow."""
    edges = np.quantile(others, [0.1, 0.5, 0.9], axis=0)[:, None]
    slack = 1e-9 * np.abs(edges)

    def below(sample: Array) -> Array:
        return np.hstack([*(sample < edges - slack), *(sample <= edges + slack)]).astype(float)

    return not mean_strays(below(states) - below(others))


def trial_length(dynamics: ModelAdapter) -> int:
    """The steps of one trial path."""
    return min(len(dynamics.times), _TRIAL_STEPS)


def probe_lightly(dynamics: ModelAdapter, steps: float) -> None:
    """Take so few trial paths that one round of them costs that many `steps` or fewer, if possible.

    So few cannot prove a claim of exact steps, which is therefore ignored.
    """
    affordable = [n for n in TRIAL_SIZES if n * trial_length(dynamics) <= steps]
    dynamics.trial_paths = max(affordable, default=TRIAL_SIZES[-1])
    dynamics.lightly_probed = True
    if not dynamics.built_in:
        dynamics.claims_exact_steps = False


@once_each
def trial_steps(dynamics: ModelAdapter) -> list[TrialStep]:
    """The first few steps of some paths. Given paths have none."""
    if not dynamics.simulates:
        return []
    rng = stream(0, Purpose.PROBE)
    states = np.tile(dynamics.start, (dynamics.trial_paths, 1))
    steps = []
    for begin, end in pairwise([0.0, *dynamics.times[:_TRIAL_STEPS].tolist()]):
        draws = RecordingGenerator(rng, len(states))
        after = dynamics.advance(states, begin, end - begin, draws)
        steps.append(TrialStep(begin, end - begin, states, after, draws.shocks(), draws.jumps))
        states = after
    return steps


@once_each
def stays_positive(dynamics: ModelAdapter) -> bool:
    """Whether the prices are positive, by the model's word or on all the paths seen."""
    n = dynamics.n_assets
    if not dynamics.simulates:
        return bool(dynamics.given_paths(None)[:, :, :n].min() > 0)
    if declares(dynamics.model, "positive"):
        return True
    return all(step.after[:, :n].min() > 0 for step in trial_steps(dynamics))


@once_each
def long_step_is_exact(dynamics: ModelAdapter) -> bool:
    """Whether one long step has the law of the trial steps that it spans.

    A false claim that it does is harmless once it is ignored.
    """
    steps = trial_steps(dynamics)
    span = steps[-1].t + steps[-1].dt
    at_once = dynamics.advance(steps[0].before, 0.0, span, stream(1, Purpose.PROBE))
    holds = same_law(at_once, steps[-1].after)
    if not holds:
        checks.warn(
            "the model's exact_steps does not hold: one long step has a different distribution "
            "from several short ones"
        )
    return holds
