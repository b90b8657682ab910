"""Maximum-likelihood kernels and nuggets (section 3.1)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from rmc_lib.kriging.kernels import Kernel
from rmc_lib.kriging.linear_system import JITTERS, LinearSystem, cholesky
from rmc_lib.support import Array

# Search bounds, as multiples of the sites' range and of the values' variance.
_LENGTHS = (0.01, 100.0)
_VARIANCES = (1e-6, 1e5)
_NUGGETS = (1e-8, 10.0)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log-likelihood of data, as a function of the logs of (lengths, variance, nugget).

    The parameters are relative to the data's own scales, so a change of units changes nothing.
    There is a nugget only if `noise` is None.
    """

    family: Kernel
    basis: Array
    sites: Array
    values: Array
    noise: Array | None

    @cached_property
    def _units(self) -> Array:
        widths = np.ptp(self.sites, axis=0)
        sizes = np.abs(self.sites).max(axis=0)
        widths = np.where(widths > 1e-10 * sizes, widths, np.where(sizes > 0, sizes, 1.0))
        level = float(np.mean(self.values**2))
        variance = max(self.values.var() if self.basis.size else level, 1e-12 * level) or 1.0
        return np.append(widths, [variance] * (2 if self.noise is None else 1))

    def unpack(self, logs: Array) -> tuple[Kernel, Array]:
        """The kernel and the noise variances that the parameters stand for."""
        n, dim = self.sites.shape
        sizes = np.exp(logs) * self._units
        kernel = replace(self.family, lengths=sizes[:dim], variance=float(sizes[dim]))
        return kernel, np.full(n, sizes[-1]) if self.noise is None else self.noise

    def _system(self, covariance: Array, noise: Array, variance: float) -> LinearSystem:
        return LinearSystem(cholesky(covariance, noise, variance), self.basis, self.values)

    def value(self, logs: Array) -> float:
        kernel, noise = self.unpack(logs)
        covariance = kernel.matrix(self.sites, self.sites)
        return self._system(covariance, noise, kernel.variance).log_likelihood

    def value_and_gradient(self, logs: Array) -> tuple[float, Array]:
        """The gradient is tr((w w' - C^-1) dC) / 2, with w the kriging weights."""
        kernel, noise = self.unpack(logs)
        covariance = kernel.matrix(self.sites, self.sites)
        system = self._system(covariance, noise, kernel.variance)
        weighted = np.outer(system.weights, system.weights)
        weighted -= lapack.dpotri(system.factor)[0].T  # Valid on and below the diagonal.
        diagonal = weighted.diagonal().copy()
        weighted *= covariance
        # Scaling the kernel and the noise together scales C, whose effect is known.
        residual = self.values - self.basis @ system.coefficients
        by_noise = diagonal @ np.where(noise > JITTERS[0] * kernel.variance, noise, 0) / 2
        by_variance = (system.weights @ residual - len(noise)) / 2 - by_noise
        rest = [by_variance, by_noise] if self.noise is None else [by_variance]
        return system.log_likelihood, np.append(kernel.length_gradient(self.sites, weighted), rest)

    def _starts(self, guess: Kernel | None) -> list[Array]:
        dim = self.sites.shape[1]
        nugget = [math.log(0.2)] if self.noise is None else []
        starts = [
            np.array([math.log(length * math.sqrt(dim))] * dim + [math.log(variance), *nugget])
            for length, variance in ((0.1, 1), (0.3, 2), (1.0, 10))
        ]
        if guess is None or len(guess.length_scales) != dim:
            return starts
        logs = np.log(np.append(guess.length_scales, guess.variance) / self._units[: dim + 1])
        # One cold start stays in the race, so that a bad kernel is not handed down for ever.
        return [np.append(logs, nugget), starts[1]]

    def maximise(self, guess: Kernel | None, tolerance: float) -> tuple[Kernel, Array]:
        """Climb from the likeliest of a few starts until the gradient is below `tolerance`."""
        n, dim = self.sites.shape
        bounds = np.log([_LENGTHS] * dim + [_VARIANCES, _NUGGETS])[: len(self._units)]
        start = max((np.clip(s, *bounds.T) for s in self._starts(guess)), key=self.value)

        # Dividing by n makes L-BFGS-B's first step, which is the gradient itself, a modest one.
        def loss(logs: Array) -> tuple[float, Array]:
            value, gradient = self.value_and_gradient(logs)
            return -value / n, -gradient / n

        options = {"gtol": tolerance / n, "ftol": 1e-3 * tolerance**2 / n, "maxfun": 200}
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return self.unpack(best.x)

    def best_nugget(self) -> Array:
        """The likeliest common noise variance s when `family` is a fixed kernel.

        At the maximum, s = |s w|^2 / (d log det C / d log s). Iterating this, with the derivative
        taken from the last two steps, needs about four factorisations.
        """
        covariance, n = self.family.matrix(self.sites, self.sites), len(self.sites)
        bounds = np.log(np.array(_NUGGETS) * self._units[-1])
        log, last, slope = math.log(0.2 * self._units[-1]), None, float(n)
        for step in range(30):
            system = self._system(covariance, np.full(n, math.exp(log)), self.family.variance)
            log_det = 2 * np.log(system.factor.diagonal()).sum()
            if last is not None:
                slope = max((log_det - last[1]) / (log - last[0]), 1e-6)
            last = log, log_det
            misfit = max(float(system.weights @ system.weights), 1e-300)
            log = float(np.clip(2 * log + math.log(misfit / slope), *bounds))
            if abs(log - last[0]) <= (0.01 if step else 0):
                break
        return np.full(n, math.exp(log))
