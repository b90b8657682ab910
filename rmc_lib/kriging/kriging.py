"""Stochastic kriging (section 3)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from rmc_lib.kriging.emulator import Emulator, training_data
from rmc_lib.kriging.kernels import Kernel, Matern52
from rmc_lib.kriging.likelihood import Likelihood
from rmc_lib.kriging.posterior import Posterior, factorise
from rmc_lib.kriging.trends import ConstantTrend, Trend, ZeroTrend
from rmc_lib.support import Array, ArrayLike, checks, serial_blas


@dataclass(frozen=True)
class Kriging(Emulator):
    """Kriging, or Gaussian process regression, with a noise variance for each site (section 3).

    Let K be the kernel matrix, S the diagonal matrix of noise variances, and k(x) the vector of
    covariances between x and the sites. With a zero trend, the posterior is::

        mean      m(x)   = k(x)' (K + S)^-1 y                 (eq. 3.5),
        variance  v(x)^2 = k(x, x) - k(x)' (K + S)^-1 k(x)    (eq. 3.6).

    Parameters
    ----------
    kernel : Gaussian, Matern52, Matern32 or a Kernel of your own, default Matern52()
        The covariance kernel. If it has no length scales, it is fitted by maximum likelihood.
    trend : callable, optional
        The prior mean. By default it is zero for a fixed kernel, and an estimated constant for a
        fitted one.
    interpolate : bool, default False
        Whether to treat the values as free of noise, so that the fit passes through them.
    tolerance : float, default 0.001
        The search for a kernel ends once the gradient of the likelihood, in the logarithms of the
        parameters, is below this.
    restarts : bool, optional
        Whether to search from many starting points, since the likelihood may have several local
        maxima. By default the search does so, except in `Batched` and `Sequential`, where it runs
        on every date and would be slow.

    Examples
    --------
    >>> fit = rmc.Kriging(rmc.Matern52(4)).fit([35, 35], [0.1, 0.3], noise=[0.01, 0.04])
    >>> fit.predict([35]).round(4)
    array([0.1389])
    """

    kernel: Kernel = field(default_factory=Matern52)
    trend: Trend | None = None
    interpolate: bool = False
    tolerance: float = 1e-3
    restarts: bool | None = None

    def __post_init__(self) -> None:
        checks.offers("kernel", self.kernel, "lengths", "correlation", "matrix")
        if self.trend is not None:
            checks.offers("trend", self.trend, "__call__")
        checks.positive("tolerance", self.tolerance)
        checks.field(self, "restarts", checks.flag)

    def for_every_date(self) -> Kriging:
        """Return the emulator that a batched design uses, which by default makes no restarts."""
        if self.restarts:
            return self
        return replace(self, restarts=False)

    def checked_site_count(self, name: str, n: int) -> int:
        """Return `n`, or refuse that many sites if they are too many. An error calls it `name`."""
        return checks.site_count(name, n)

    def fit_after(
        self,
        earlier: Posterior,
        sites: Array,
        values: Array,
        noise: Array | None,
        provisional: bool,
    ) -> Posterior:
        """Fit `values` with this `noise` at the `sites`, starting from an `earlier` kernel.

        A `provisional` fit keeps the earlier kernel unchanged.
        """
        kriging = self
        if provisional and self.kernel.lengths is None:
            kriging = replace(self, kernel=earlier.kernel, trend=self.trend or ConstantTrend())
        return kriging.fit(sites, values, noise, guess=earlier.kernel)

    def fit(
        self,
        sites: ArrayLike,
        values: ArrayLike,
        noise: ArrayLike | None = None,
        *,
        guess: Kernel | None = None,
    ) -> Posterior:
        """Condition the Gaussian process on data.

        Parameters
        ----------
        sites : array of shape (n, dim)
            The points at which the values were observed.
        values : array of shape (n,) or (n, 1)
            The observed values, one for each site.
        noise : float or array of shape (n,), optional
            The noise variance of each value. If you leave it out, one common variance is fitted,
            which is called the nugget.
        guess : kernel, optional
            The kernel from which the likelihood search starts.

        Returns
        -------
        Posterior
            The fitted process, with the methods `predict`, `variance`, `covariance`, `sd`, `slope`
            and `update`.
        """
        x, y, given = training_data(sites, values, 0.0 if self.interpolate else noise)
        checks.site_count("the number of sites", len(x))
        kernel = self.kernel
        fixed = self.kernel.lengths is not None
        trend = self.trend or (ZeroTrend() if fixed else ConstantTrend())
        basis = checks.finite("trend(sites)", trend(x))
        if basis.ndim != 2 or len(basis) != len(x):
            raise ValueError(f"trend must return shape ({len(x)}, terms), got {np.shape(basis)}")
        likelihood = Likelihood(kernel, basis, x, y, given)
        with serial_blas():
            if fixed:
                if given is None:
                    variances = likelihood.best_nugget()
                else:
                    variances = given
            else:
                restarts = self.restarts is not False
                kernel, variances = likelihood.maximise(guess, self.tolerance, restarts)
            # Only the solution is kept, since most policies need the mean alone.
            solution = factorise(kernel, trend, x, y, variances).solution
        nugget = None
        if given is None:
            nugget = float(variances[0])
        return Posterior(kernel, trend, x.copy(), y.copy(), variances, *solution, nugget)
