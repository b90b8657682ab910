"""Kriging beside scikit-learn and `np.exp`: 400 sites in five dimensions."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import rmc_lib as rmc
from benchmarks.timing import Row, on_one_core, race, versus

_RNG = np.random.default_rng(0)
SITES, POINTS = _RNG.uniform(size=(400, 5)), _RNG.uniform(size=(100_000, 5))
NOISE = _RNG.uniform(0.005, 0.02, 400)
VALUES = np.sin(SITES * np.arange(2, 7)).sum(axis=1) + _RNG.normal(0, NOISE**0.5)
LENGTHS = np.linspace(0.4, 1.2, 5)


def _scikit_learn(fit_kernel: bool) -> GaussianProcessRegressor:
    kernel = ConstantKernel(1.0) * Matern(LENGTHS, nu=2.5)
    optimizer = "fmin_l_bfgs_b" if fit_kernel else None
    return GaussianProcessRegressor(kernel, alpha=NOISE, optimizer=optimizer).fit(SITES, VALUES)


def mean() -> Iterator[Row]:
    ours = partial(rmc.Kriging(rmc.Matern52(LENGTHS)).fit(SITES, VALUES, NOISE).predict, POINTS)
    theirs = on_one_core(partial(_scikit_learn(False).predict, POINTS))
    (one, every, rival), (a, _, b) = race(on_one_core(ours), ours, theirs, rounds=9)
    gap, work = np.abs(a - b).max(), "Matérn-5/2 mean at 100,000 points"
    for cores, time, target in (("one core", one, 7), ("all cores", every, 13)):
        result = f"{rival / time:.1f}x faster; differs by {gap:.0e}"
        met = rival >= target * time and gap <= 1e-9
        yield versus(f"{work}, {cores}", "scikit-learn", time, rival, result, f"{target}x", met)


def other_kernels() -> Iterator[Row]:
    kernels = {
        "Gaussian": rmc.Gaussian(LENGTHS),
        "Matérn-3/2": rmc.Matern32(LENGTHS),
        "Product Matérn-5/2": rmc.Matern52(LENGTHS, product=True),
        "Product Matérn-3/2": rmc.Matern32(LENGTHS, product=True),
    }
    # Blocks that stay in the cache show np.exp at its fastest.
    block, out = -_RNG.uniform(0, 5, 20_000), np.empty(20_000)

    def exponentials() -> None:
        for _ in range(len(SITES) * len(POINTS) // len(block)):
            np.exp(block, out=out)

    for name, kernel in kernels.items():
        predict = partial(rmc.Kriging(kernel).fit(SITES, VALUES, NOISE).predict, POINTS)
        (ours, exp), _ = race(on_one_core(predict), exponentials, rounds=9)
        work, result = f"{name} mean, one core", f"{ours / exp:.2f}x its time"
        yield versus(work, "`np.exp`", ours, exp, result, "2x at most", ours <= 2 * exp)


def likelihood() -> Iterator[Row]:
    """Both climb from one start, since a wider search takes longer in proportion."""
    kriging = rmc.Kriging(rmc.Matern52(), rmc.ZeroTrend(), restarts=False)
    fit = partial(kriging.fit, SITES, VALUES, NOISE)
    (ours, theirs), (a, b) = race(on_one_core(fit), on_one_core(partial(_scikit_learn, True)))
    gain = a.log_likelihood - b.log_marginal_likelihood_value_
    result = f"{theirs / ours:.1f}x faster; log-likelihood {gain:+.0e}"
    met = theirs >= 5 * ours and gain > -1e-6
    work = "Maximum-likelihood fit with no restarts, one core"
    yield versus(work, "scikit-learn", ours, theirs, result, "5x, no lower", met)
