"""What the built-in models share."""

import math

import numpy as np

from rmc_lib.support.arrays import Array
from rmc_lib.support.curves import CurveLike, average


class BuiltInModel:
    """The base that documents `advance` for them all."""

    def advance(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> Array:
        """Move states over one step.

        Parameters
        ----------
        states : ndarray of shape (n, dim)
            Where the paths are.
        dt : float
            The step's length, in years.
        rng : numpy.random.Generator
            The source of the shocks.
        t : float, optional
            When the step begins. Only a model with curves or cash dividends needs it.

        Returns
        -------
        ndarray of shape (n, dim)
            Where the paths are after the step.
        """
        raise NotImplementedError


def mean_growth(rate: CurveLike, dividend: CurveLike, t: float, dt: float) -> float:
    """The factor on one asset's mean price, over a step of `dt` years from time t."""
    return math.exp((average(rate, t, t + dt) - average(dividend, t, t + dt)) * dt)
