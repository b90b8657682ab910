"""Monte Carlo estimates with their standard errors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.bars import progress
from rmc_lib.support.threads import in_threads

# Which of the two follows from the question, so callers need not narrow the type.
Numbers = float | Any
"""One number, or an array of them where the question has one answer an asset or a date."""


def decimals_for(size: float) -> int:
    """The number of decimals that shows two digits of a positive `size`."""
    return max(1 - math.floor(math.log10(size)), 0)


def with_error(value: float, stderr: float) -> str:
    """`value ± stderr`, to two digits of the error."""
    if stderr <= 1e-9 * abs(value):
        return f"{value:.6g} ± 0"
    decimals = decimals_for(stderr)
    return f"{value:.{decimals}f} ± {stderr:.{decimals}f}"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A Monte Carlo estimate, with its standard error.

    Parameters
    ----------
    value : float or ndarray
        The estimate.
    stderr : float or ndarray
        The standard error, which has the same shape as `value`.

    Examples
    --------
    >>> print(rmc.Estimate(2.30871, 0.00123))
    2.3087 ± 0.0012
    """

    value: Numbers
    stderr: Numbers

    def interval(self, level: float = 0.95) -> tuple[Numbers, Numbers]:
        """Return a confidence interval from the normal approximation.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval covers the true mean.

        Returns
        -------
        tuple
            The lower and the upper end, each with the shape of `value`.
        """
        level = checks.number("level", level, 0, 1)
        margin = float(ndtri((1 + level) / 2)) * self.stderr
        return self.value - margin, self.value + margin

    def __str__(self) -> str:
        texts = np.vectorize(with_error, otypes=[object])(self.value, self.stderr)
        return np.array2string(texts, separator=", ", formatter={"all": str}, threshold=24)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self})"


def sample_mean(sample: Callable[[int, int], Array], n: int, size: int, label: str) -> Estimate:
    """The mean of `n` independent rows, made by `sample(block, rows)` and dropped at once."""

    def summary(block: int) -> tuple[int, Array, Array]:
        values = sample(block, min(size, n - block * size))
        mean = values.mean(axis=0)
        return len(values), mean, np.sum((values - mean) ** 2, axis=0)

    n_blocks = math.ceil(n / size)
    summaries = progress(in_threads(summary, range(n_blocks)), n_blocks, label)
    sizes, means, within = map(np.array, zip(*summaries, strict=True))
    mean = np.average(means, axis=0, weights=sizes)
    squares = within.sum(axis=0) + n * np.average((means - mean) ** 2, axis=0, weights=sizes)
    stderr = np.sqrt(squares / (n * (n - 1)))
    if np.ndim(mean):
        return Estimate(mean, stderr)
    return Estimate(float(mean), float(stderr))
