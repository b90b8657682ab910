"""Stochastic kriging (section 3)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmc_lib.emulators.emulator import training_data
from rmc_lib.emulators.kernels import Kernel, Matern52
from rmc_lib.emulators.likelihood import Likelihood
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.emulators.trends import ConstantTrend, Trend, ZeroTrend
from rmc_lib.support import checks
from rmc_lib.support.threads import serial_blas


@dataclass(frozen=True)
class Kriging:
    """Gaussian process regression.

    A kernel without lengths is fitted by maximum likelihood, until the gradient in its logs is
    below `tolerance`. The trend defaults to zero for a fixed kernel and to a constant for a
    fitted one. With `interpolate`, values count as free of noise.
    """

    kernel: Kernel = field(default_factory=Matern52)
    trend: Trend | None = None
    interpolate: bool = False
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        checks.offers("kernel", self.kernel, "lengths", "matrix")
        if self.trend is not None:
            checks.offers("trend", self.trend, "__call__")
        checks.positive("tolerance", self.tolerance)

    def fit(
        self, sites: Any, values: Any, noise: Any = None, *, guess: Kernel | None = None
    ) -> Posterior:
        """Condition on `values` (n,) at `sites` (n, dim), whose noise variances are `noise`.

        Without `noise`, one common variance (a nugget) is fitted. The search for a kernel may
        start from a `guess`.
        """
        x, y, given = training_data(sites, values, 0.0 if self.interpolate else noise)
        checks.site_count("the number of sites", len(x))
        kernel, fixed = self.kernel, self.kernel.lengths is not None
        trend = self.trend or (ZeroTrend() if fixed else ConstantTrend())
        basis = checks.finite("trend(sites)", trend(x))
        if basis.ndim != 2 or len(basis) != len(x):
            raise ValueError(f"trend must return shape ({len(x)}, terms), got {np.shape(basis)}")
        likelihood = Likelihood(kernel, basis, x, y, given)
        with serial_blas():
            if fixed:
                variances = likelihood.best_nugget() if given is None else given
            else:
                kernel, variances = likelihood.maximise(guess, self.tolerance)
            nugget = float(variances[0]) if given is None else None
            return Posterior.condition(kernel, trend, x, y, variances, nugget)
