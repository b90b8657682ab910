"""Storage and swing contracts: values, scaling, and time beside two regression rivals."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pystopt

import rmc_lib as rmc
from benchmarks import contracts
from benchmarks.learning import in_new_process
from benchmarks.timing import Row, race, versus
from benchmarks.traded import certified
from rmc_lib.support.arrays import Array

_RIVAL_PATHS = 20_000
_LEVELS = 101
_BARRED = -1e4

Fit = Callable[[Array], Array]
"""From prices (n,) to each level's continuation value, (levels, n)."""
Regress = Callable[[Array, Array], tuple[Array, Fit]]


def values() -> Iterator[Row]:
    for name, (problem, truth) in contracts.volumes().items():
        yield certified(name, problem, truth, 0.001, 0.005)
    yield certified("swing_daily", contracts.swing_daily(), 245.66, 0.001, 0.01)


def _local_planes(prices: Array, realised: Array) -> tuple[Array, Fit]:
    planes = pystopt.regression.LocalLinearRegression(False, prices[None], np.array([4], np.int32))
    coefficients = planes.getCoordBasisFunctionMultiple(realised)

    def fit(asked: Array) -> Array:
        return np.array([planes.getValues(asked[None], row) for row in coefficients])

    return planes.reconstructionMultiple(coefficients), fit


def _cubic(prices: Array, realised: Array) -> tuple[Array, Fit]:
    def basis(asked: Array) -> Array:
        return np.vander((asked - prices.mean()) / prices.std(), 4).T

    own = basis(prices)
    coefficients = np.linalg.solve(own @ own.T, own @ realised.T).T
    return coefficients @ own, lambda asked: coefficients @ basis(asked)


def _step(prices: Array, fitted: Array, realised: Array, most: int) -> Array:
    """What each level earns by buying, holding or selling one unit, up to a level of `most`."""
    fitted[most + 1 :] = _BARRED
    best, earned = fitted.copy(), realised.copy()
    for here, there, cash in ((np.s_[:-1], np.s_[1:], -prices), (np.s_[1:], np.s_[:-1], prices)):
        score = fitted[there] + cash
        np.copyto(earned[here], realised[there] + cash, where=score > best[here])
        np.maximum(best[here], score, out=best[here])
    return earned


def _rival(problem: rmc.Problem, regress: Regress) -> list[Fit]:
    """Longstaff-Schwartz for every level of `slow_storage`: a fit for each date but the first."""
    paths = rmc.simulate(problem, _RIVAL_PATHS, seed=1).states[:, :, 0]
    realised = np.zeros((_LEVELS, _RIVAL_PATHS))
    fits = []
    for left, prices in enumerate(paths[:0:-1]):
        fitted, fit = regress(prices, realised)
        realised = _step(prices, np.ascontiguousarray(fitted), realised, left)
        fits.append(fit)
    means = realised.mean(axis=1, keepdims=True)
    return [lambda asked: means + 0 * asked, *fits[::-1]]


def _earned(fits: list[Fit], paths: Array) -> float:
    realised = np.zeros((_LEVELS, paths.shape[1]))
    for left, (fit, prices) in enumerate(zip(fits[::-1], paths[::-1], strict=True)):
        realised = _step(prices, fit(prices), realised, left)
    return float(realised[0].mean())


def rivals() -> Iterator[Row]:
    """Fits alone are timed, at the least effort that earns as much on the same new paths."""
    problem = contracts.slow_storage()
    test = rmc.simulate(problem, 10_000, seed=2)
    for name, regress in (("pystopt's regression", _local_planes), ("a cubic in NumPy", _cubic)):
        (theirs,), (fits,) = race(partial(_rival, problem, regress), rounds=1)
        their_value = _earned(fits, test.states[:, :, 0])
        for effort in (0.1, 0.2, 0.4, 1):
            (ours,), (policy,) = race(partial(rmc.solve, problem, effort=effort), rounds=2)
            value = policy.price(paths=test).value
            if value >= their_value:
                break
        result = f"{theirs / ours:.1f}x faster; earns {value - their_value:+.2f} more"
        met = theirs >= 5 * ours and value >= their_value
        yield versus(f"`slow_storage`, effort {effort}", name, ours, theirs, result, "5x", met)


def _many_levels() -> Row:
    policy = rmc.solve(contracts.slow_storage(299))
    return {"seconds": f"{policy.seconds}", "width": f"{policy.upper_bound().relative_width:.2%}"}


def scaling() -> Iterator[Row]:
    problems = (contracts.slow_storage(*size) for size in ((100, 365), (100, 730), (200, 365)))
    (usual, *doubled), _ = race(*(partial(rmc.solve, p) for p in problems), rounds=2)
    for name, seconds in zip(("dates", "levels"), doubled, strict=True):
        work, result = f"`slow_storage` with twice the {name}", f"{seconds / usual:.1f}x its time"
        yield versus(work, "as it is", seconds, usual, result, "2.3x", seconds <= 2.3 * usual)
    found, memory = in_new_process(_many_levels)
    result = f"{memory:.2f} GB with the bound, which is {found['width']} wide"
    seconds = float(found["seconds"])
    yield versus("The same with 300 levels", "as it is", seconds, usual, result, "2 GB", memory < 2)
