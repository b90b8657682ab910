"""The law of a model's first step if it is Gaussian, and how the spot and the time move that law.

No model is taken at its word. The step is taken again on the same random numbers, and it counts as
Gaussian only if each coordinate, or else its log, is exactly linear in the shocks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Mask, Purpose, once_each, stream

# What rounding may leave of a linear relation, as a share of the step's standard deviation.
_ROUNDING = 1e-7
# Coordinates that are nearer than this to moving as one have no usable density.
_LARGEST_CONDITION = 1e3
# The shift of a spot, as a share of its standard deviation over the step.
_SHIFT = 1e-2
_SPARE_ROWS = 60


class _Line(NamedTuple):
    """Coordinates that equal `mean` + shocks @ `matrix`, in the columns where that is `exact`."""

    mean: Array
    matrix: Array
    exact: Mask


def _line(shocks: Array, coordinates: Array) -> _Line:
    design = np.column_stack([np.ones(len(shocks)), shocks])
    coefficients = np.linalg.lstsq(design, coordinates)[0]
    misfit = np.abs(coordinates - design @ coefficients).max(axis=0)
    return _Line(coefficients[0], coefficients[1:], misfit < _ROUNDING * coordinates.std(axis=0))


def _with_logs(states: Array, logged: Mask) -> Array:
    coordinates = states.copy()
    coordinates[:, logged] = np.log(np.maximum(states[:, logged], 1e-300))
    return coordinates


@dataclass(frozen=True, eq=False)
class GaussianStep:
    """A first step after which the state, with some columns `logged`, is a line in the shocks.

    Changes of its law are stated in the units of those shocks, by way of the line's `inverse`.
    """

    problem: Problem
    logged: Mask
    inverse: Array

    def _again(self, start: Array, since: float) -> tuple[Array, Array]:
        """The shocks and the coordinates of a few paths, on numbers that never change."""
        starts = np.tile(start, (len(start) + _SPARE_ROWS, 1))
        length = self.problem.dynamics.times[0] - since
        rng = stream(0, Purpose.PROBE)
        moved, shocks = shock_source(self.problem).step(starts, since, length, rng)
        return shocks.normals, _with_logs(moved, self.logged)

    def in_spots(self) -> tuple[Array, Array] | None:
        """The mean's first and second derivatives, with a row for each asset's spot.

        It is None if a spot changes more than the mean, as under a local volatility.
        """
        problem = self.problem
        start = problem.dynamics.start
        shifts = _SHIFT * problem.prices(shock_source(problem).steps[0].after).std(axis=0)
        _, unshifted = self._again(start, 0.0)
        slopes = []
        bends = []
        for shift, axis in zip(shifts, np.eye(len(start)), strict=False):
            up = (self._again(start + shift * axis, 0.0)[1] - unshifted) @ self.inverse
            down = (self._again(start - shift * axis, 0.0)[1] - unshifted) @ self.inverse
            if np.ptp(up, axis=0).max() > _ROUNDING:
                return None
            slopes.append((up[0] - down[0]) / (2 * shift))
            bends.append((up[0] + down[0]) / shift**2)
        return np.array(slopes), np.array(bends)

    def in_time(self, h: float) -> tuple[Array, Array] | None:
        """The derivatives of the mean and of the covariance in the time at which the step begins.

        They come from beginning `h` and twice that later. It is None if those are not Gaussian.
        """
        start = self.problem.dynamics.start
        mean = np.zeros(len(start))
        covariance = np.zeros((len(start), len(start)))
        for since, weight in ((0.0, -1.5), (h, 2.0), (2 * h, -0.5)):
            line = _line(*self._again(start, since))
            if not line.exact.all():
                return None
            loadings = line.matrix @ self.inverse
            mean += weight / h * line.mean @ self.inverse
            covariance += weight / h * loadings.T @ loadings
        return mean, covariance


@once_each
def gaussian_step(problem: Problem) -> GaussianStep | None:
    """The model's first step, if it is Gaussian and has one shock for each coordinate."""
    source = shock_source(problem)
    step = source.steps[0]
    if source.has_jumps or step.normals.shape[1] != problem.dynamics.dim:
        return None
    logged = ~_line(step.normals, step.after).exact
    line = _line(step.normals, _with_logs(step.after, logged))
    if not line.exact.all():
        return None
    if np.linalg.cond(line.matrix / np.linalg.norm(line.matrix, axis=0)) > _LARGEST_CONDITION:
        return None
    return GaussianStep(problem, logged, np.linalg.inv(line.matrix).astype(float))
