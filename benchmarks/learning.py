"""The default solver on simulators that offer only `advance`, beside plain least squares."""

import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np

import rmc_lib as rmc
from benchmarks import own_models
from benchmarks.timing import Row, on_each_core, race, verdict, versus
from rmc_lib.beyond.learning.timing import PAYOFF_AND_STATE


def in_new_process(work: Callable[[], Row]) -> tuple[Row, float]:
    """The work's result, and its process's peak memory in GB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pool.submit(work).result()
        return result, pool.submit(
            resource.getrusage, resource.RUSAGE_SELF
        ).result().ru_maxrss / 1e6


def _problem(name: str) -> rmc.Problem:
    return own_models.problems()[name]


def _plain(name: str) -> tuple[float, rmc.Policy]:
    """Least squares on the payoff and the state: the time of a fit, and its policy."""
    basis = rmc.Polynomial(1 if _problem(name).dim > 20 else 2)
    method = rmc.LongstaffSchwartz(basis, 100_000, features=PAYOFF_AND_STATE)
    (seconds,), (policy,) = race(lambda: rmc.solve(_problem(name), method, seed=1), rounds=2)
    return seconds, policy


def _default(name: str) -> Row:
    rmc.solve(_problem(name), effort=0.01)
    plain = _plain(name)[0]
    policy = rmc.solve(_problem(name), seed=1)
    (seconds,), (bound,) = race(partial(policy.upper_bound, seed=2), rounds=1)
    without, controlled = (policy.price(50_000, control=on).stderr for on in (False, True))
    gap, saving = bound.gap.value / bound.lower.value, (without / controlled) ** 2
    met = {
        "gap": gap <= 0.002,
        "width": bound.relative_width <= 0.005,
        "fit": policy.seconds <= 30 * plain,
        "bound": seconds <= 30 * plain,
        "control": saving >= 10,
    }
    return {
        "Problem": f"`{name}`",
        "Value": str(bound.lower),
        "Gap": f"{gap:.3%}",
        "Width of the 95% interval": f"{bound.relative_width:.2%}",
        "Least squares, s": f"{plain:.2f}",
        "Fit": f"{policy.seconds / plain:.0f}x",
        "Bound": f"{seconds / plain:.0f}x",
        "Paths saved": f"{saving:.0f}x",
        "Met": ", ".join(f"not {target}" for target in met if not met[target]) or "yes",
    }


def defaults() -> Iterator[Row]:
    for name in own_models.problems():
        row, memory = in_new_process(partial(_default, name))
        met = row.pop("Met") + ("" if memory < 2 else ", not memory")
        yield row | {"Memory, GB": f"{memory:.1f}", "Met": met}


def _effort_within(name: str, seconds: float) -> tuple[float, rmc.Policy]:
    """The largest of some efforts whose fit takes no longer, or else the least there is."""
    for effort in (0.3, 0.2, 0.14, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01):
        policy = rmc.solve(_problem(name), seed=1, effort=effort)
        if policy.seconds <= seconds:
            break
    return effort, policy


def _controlled_by(lender: rmc.Policy, policy: rmc.Policy) -> rmc.Estimate:
    """The policy's price, with the other one's control variate."""
    return replace(lender, rules=policy.rules).price(300_000)


def _gap(policy: rmc.Policy) -> rmc.Estimate:
    return policy.upper_bound(seed=2, n_outer=600, n_inner=2000, n_paths=2).gap


def _at_effort_10(name: str) -> Row:
    """Both have the same control variate.

    Their prices part ways once one path stops differently, so "never worse" compares their
    premiums, which stay on common random numbers.
    """
    usual, long = (rmc.solve(_problem(name), seed=1, effort=effort) for effort in (1, 10))
    one, ten = (_controlled_by(long, policy) for policy in (usual, long))
    before, after = (_gap(policy).value / one.value for policy in (usual, long))
    short, full = (replace(long, rules=policy.rules).premium(300_000) for policy in (usual, long))
    never_worse = full.value >= short.value - one.stderr
    halved = before <= 5e-4 or after <= before / 2
    return {
        "Effort 1": f"{one}, gap {before:.3%}",
        "Effort 10": f"{ten}, gap {after:.3%}",
        "Met": f"{verdict(halved and never_worse)} at effort 10",
    }


def _in_twice_the_time(name: str) -> Row:
    seconds, plain = _plain(name)
    effort, quick = _effort_within(name, 2 * seconds)
    better = rmc.solve(_problem(name), effort=0.2)
    theirs, ours = (_controlled_by(better, policy) for policy in (plain, quick))
    met = quick.seconds <= 2 * seconds and ours.value >= theirs.value - ours.stderr
    return {
        "Problem": f"`{name}`",
        "Least squares": str(theirs),
        "Ours, at a low effort": f"{ours} at {effort}, in {quick.seconds / seconds:.1f}x the time",
        "Met": f"{verdict(met)} in twice the time",
    }


def efforts() -> Iterator[Row]:
    names = own_models.TUNED_ON[:4]
    timed = [_in_twice_the_time(name) for name in names]
    for short, long in zip(timed, on_each_core(_at_effort_10, names), strict=True):
        yield short | long | {"Met": f"{short['Met']}, {long['Met']}"}


def many_coordinates() -> Iterator[Row]:
    large, small = (rmc.Problem(own_models.Hestons(n), rmc.MaxCall(100), 3, 9) for n in (100, 10))
    (many, few), _ = race(*(partial(rmc.solve, p) for p in (large, small)), rounds=1)
    work, result = "Fit on 200 coordinates of an own model", f"{many / few:.1f}x its time"
    yield versus(work, "20 coordinates", many, few, result, "10x at most", many <= 10 * few)


def network() -> Iterator[Row]:
    """Both take the same steps of Adam on the same layers."""
    from sklearn.neural_network import MLPRegressor

    from rmc_lib.beyond.learning.network import Trainer

    rng = np.random.default_rng(0)
    x = rng.normal(size=(256_000, 11))
    y = x[:, :5].max(axis=1)
    theirs = MLPRegressor(hidden_layer_sizes=(48, 48), batch_size=256, learning_rate_init=0.006)
    began = time.perf_counter()
    for _ in range(3):
        theirs.partial_fit(x.astype(np.float32), y)
    seconds = time.perf_counter() - began
    (ours,), ((surface, _),) = race(lambda: Trainer(1000, rng, 48).train(x, y[None]), rounds=2)
    a, b = (np.std(fit.predict(x[:9000]) - y[:9000]) for fit in (surface, theirs))
    result = f"{seconds / ours:.1f}x faster; errors of {a:.3f} against {b:.3f}"
    yield versus("3,000 steps of a network", "scikit-learn", ours, seconds, result, "none", None)
