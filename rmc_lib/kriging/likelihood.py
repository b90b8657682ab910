"""Maximum-likelihood kernels and nuggets (section 3.1)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from rmc_lib.kriging.kernels import Kernel
from rmc_lib.kriging.linear_system import LinearSystem, cholesky
from rmc_lib.support import Array, ArrayLike

# Search bounds, as multiples of the sites' range and of the values' variance.
_LENGTHS = (1e-3, 1e4)
_VARIANCES = (1e-6, 1e5)
_NUGGETS = (1e-8, 10.0)
# A jitter that grew with the kernel's variance would count against the long lengths of smooth data.
_LEAST_NOISE = 1e-10
# The length and the variance of each start of a single search.
_PLAIN_STARTS = ((0.3, 2), (1.0, 10), (0.1, 1), (0.025, 1))
# Restarts try lengths that double from one to the next, with little noise or with much.
_START_LENGTHS = 2.0 ** np.arange(-7, 2)
_START_NUGGETS = (1e-4, 0.2)
# Others give each coordinate a length of its own, from this range.
_MIXED_LENGTHS = (0.03, 10.0)
_MIXED_STARTS_PER_COORDINATE = 12
# The search climbs from this many of the likeliest starts of each kind.
_CLIMBS = 3
# Those climbs end at this gradient, and only the best goes on.
_ROUGH_TOLERANCE = 0.1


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
        mean_square = float(np.mean(self.values**2))
        variance = (
            max(self.values.var() if self.basis.size else mean_square, 1e-12 * mean_square) or 1.0
        )
        return np.append(widths, [variance] * (2 if self.noise is None else 1))

    def unpack(self, logs: Array) -> tuple[Kernel, Array]:
        """Return the kernel and the noise variances that the parameters stand for."""
        n, dim = self.sites.shape
        sizes = np.exp(logs) * self._units
        kernel = replace(self.family, lengths=sizes[:dim], variance=float(sizes[dim]))
        if self.noise is None:
            return kernel, np.full(n, sizes[-1])
        return kernel, np.maximum(self.noise, _LEAST_NOISE * self._units[dim])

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
        by_lengths = kernel.length_gradient(self.sites, weighted, covariance)
        # Scaling the kernel and the noise together scales C, whose effect is known.
        residual = self.values - self.basis @ system.coefficients
        by_noise = weighted.diagonal().copy() @ noise / 2
        by_variance = (system.weights @ residual - len(noise)) / 2 - by_noise
        if self.noise is None:
            rest = [by_variance, by_noise]
        else:
            rest = [by_variance]
        return system.log_likelihood, np.append(by_lengths, rest)

    @cached_property
    def _bounds(self) -> Array:
        """A low and a high column, with a row for each parameter."""
        dim = self.sites.shape[1]
        return np.log([_LENGTHS] * dim + [_VARIANCES, _NUGGETS])[: len(self._units)]

    def _start(self, lengths: ArrayLike, variance: float, nugget: float) -> Array:
        """The parameters for these sizes, which are relative to the data's own scales."""
        dim = self.sites.shape[1]
        sizes = [*np.broadcast_to(lengths, dim), variance, nugget]
        return np.clip(np.log(sizes[: len(self._units)]), *self._bounds.T)

    def _likeliest(self, starts: list[Array], count: int) -> list[Array]:
        return sorted(starts, key=self.value, reverse=True)[:count]

    def _further_starts(self) -> list[Array]:
        """Return more starting points, since an oscillation and noise can pass for each other."""
        dim = self.sites.shape[1]
        nuggets = _START_NUGGETS if self.noise is None else _START_NUGGETS[:1]
        lengths = _START_LENGTHS * math.sqrt(dim)
        n_mixed = _MIXED_STARTS_PER_COORDINATE * (min(dim, 5) - 1)
        low, high = np.log(_MIXED_LENGTHS)
        mixed = np.exp(np.random.default_rng(0).uniform(low, high, (n_mixed, dim)))
        starts = []
        for nugget in nuggets:
            starts += self._likeliest([self._start(x, 1, nugget) for x in lengths], _CLIMBS)
            starts += self._likeliest([self._start(x, 1, nugget) for x in mixed], _CLIMBS)
        return starts

    def _single_start(self, guess: Kernel | None) -> Array:
        """Return the likeliest of a few simple starting points and any guess."""
        dim = self.sites.shape[1]
        plain = [self._start(length * math.sqrt(dim), size, 0.2) for length, size in _PLAIN_STARTS]
        if guess is None or len(guess.length_scales) != dim:
            return self._likeliest(plain, 1)[0]
        lengths = guess.length_scales / self._units[:dim]
        guessed = self._start(lengths, float(guess.variance / self._units[dim]), 0.2)
        # One plain start stays in the race, so that a bad kernel is not handed down for ever.
        return self._likeliest([guessed, plain[0]], 1)[0]

    def _climb(self, start: Array, tolerance: float) -> Array:
        """Find a local maximum by L-BFGS-B, stopping once the gradient is below `tolerance`."""
        n = len(self.sites)

        # Dividing by n makes the first step, which is the gradient itself, a modest one.
        def loss(logs: Array) -> tuple[float, Array]:
            value, gradient = self.value_and_gradient(logs)
            return -value / n, -gradient / n

        options = {"gtol": tolerance / n, "ftol": 1e-3 * tolerance**2 / n, "maxfun": 200}
        found = minimize(
            loss, start, jac=True, method="L-BFGS-B", bounds=self._bounds, options=options
        )
        return found.x

    def maximise(
        self, guess: Kernel | None, tolerance: float, restarts: bool
    ) -> tuple[Kernel, Array]:
        """Find the likeliest kernel and noise, from one starting point or from many `restarts`."""
        start = self._single_start(guess)
        if restarts:
            rough = max(tolerance, _ROUGH_TOLERANCE)
            peaks = [self._climb(other, rough) for other in [start, *self._further_starts()]]
            start = max(peaks, key=self.value)
        return self.unpack(self._climb(start, tolerance))

    def best_nugget(self) -> Array:
        """Find the likeliest common noise variance s, when `family` is a fixed kernel.

        At the maximum, s = |s w|^2 / (d log det C / d log s). Iterating this, with the derivative
        taken from the last two steps, needs about four factorisations.
        """
        covariance = self.family.matrix(self.sites, self.sites)
        n = len(self.sites)
        bounds = np.log(np.array(_NUGGETS) * self._units[-1])
        log = math.log(0.2 * self._units[-1])
        last = None
        slope = float(n)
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
