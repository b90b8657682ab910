"""A small neural network: two hidden layers, whose second is a basis for linear fits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.beyond.features.radial import bulk_of
from rmc_lib.lsmc.polynomial import BasisSurface
from rmc_lib.support import Array, Floats, Generator, compiled, stored_as
from rmc_lib.support.arrays import spread

_BATCH = 256
_RATE = 0.006
# Inputs are linear within about this many standard deviations, and logarithmic beyond.
_LINEAR_RANGE = 4.0


@compiled
def _activate(sums: Floats, bias: Floats, slopes: Floats) -> None:
    """(x + sqrt(x^2 + 1/4)) / 2 in place, a smooth max(x, 0), and its slopes if there is room."""
    for j in range(len(sums)):
        row = sums[j]
        for i in range(len(row)):
            x = row[i] + bias[j]
            root = np.sqrt(x * x + np.float32(0.25))
            row[i] = np.float32(0.5) * (x + root)
            if len(slopes):
                slopes[j, i] = row[i] / root


def _adam(weights: Floats, gradient: Floats, mean: Floats, square: Floats, rate: float) -> None:
    mean += 0.1 * (gradient - mean)
    square += 0.01 * (gradient * gradient - square)
    weights -= rate * mean / (np.sqrt(square) + 1e-8)


def _layer(weights: Floats, inputs: Floats, slopes: Floats) -> Floats:
    """The last column of `weights` is the bias."""
    sums = weights[:, :-1] @ inputs
    _activate(sums, weights[:, -1].copy(), slopes)
    return sums


def _squashed(points: Array, centre: Array, scale: Array) -> Floats:
    standard = ((points - centre) / (_LINEAR_RANGE * scale)).astype(np.float32)
    return np.float32(_LINEAR_RANGE) * np.arcsinh(standard)


def sizes(points: Array, usual: float | None) -> Array:
    """About 1, unless the first input, which is the payoff, lies far above any `usual` one."""
    return np.hypot(1, points[:, 0] / (usual or np.inf))


@stored_as("NetworkSurface")
@dataclass(frozen=True, eq=False, repr=False)
class NetworkSurface(BasisSurface):
    """Its basis is a constant, and the `second` layer of the `first` of the standardised points.

    All of it is multiplied by the points' `sizes`, so that it can follow a growing value. With a
    `plane` the standardised points come last, since a store's value may be exactly linear.
    """

    centre: Array
    scale: Array
    first: Floats
    second: Floats
    coefficients: Array
    usual: float | None = None
    plane: bool = False

    def __repr__(self) -> str:
        return f"NetworkSurface({len(self.centre)} inputs, 2 x {len(self.first)} units)"

    def basis(self, points: Array) -> Floats:
        unused = np.empty((0, 0), np.float32)
        hidden = _layer(self.first, _squashed(points, self.centre, self.scale).T, unused)
        out = np.ones((len(hidden) + 1, len(points)), np.float32)
        out[1:] = _layer(self.second, hidden, unused)
        if self.usual:
            out *= sizes(points, self.usual)
        if not self.plane:
            return out
        return np.vstack([out, ((points - self.centre) / self.scale).T], dtype=np.float32)


class Trainer:
    """Trains one network after another by Adam, each from the weights of the last.

    A target is fitted by one output, plus a further output times each of the `terms`.
    """

    def __init__(
        self, n_steps: int, rng: Generator, width: int | None = None, per_size: bool = False
    ) -> None:
        # From 32 to 96 units a layer: more pay only with more training.
        self.width = width or 16 * int(np.clip(round(3 * (n_steps / 1500) ** 0.3), 2, 6))
        self.n_steps = n_steps
        self.rng = rng
        self.per_size = per_size
        self.shapes: list[tuple[int, int]] = []
        self.weights = np.empty(0, np.float32)

    def _layers(self, flat: Floats) -> list[Floats]:
        parts = np.split(flat, np.cumsum([rows * columns for rows, columns in self.shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def _begin(self, n_inputs: int, n_outputs: int) -> int:
        """The steps to take: several times as many from random weights."""
        width = self.width
        shapes = [(width, n_inputs + 1), (width, width + 1), (n_outputs, width + 1)]
        if shapes == self.shapes:
            return self.n_steps
        self.shapes = shapes
        drawn = [self.rng.normal(size=shape) / math.sqrt(shape[1]) for shape in shapes]
        drawn[0][:, :-1] *= 0.3
        drawn[0][:, 0] = self.rng.normal(size=width) / 2  # The first input is the payoff.
        drawn[0][:, -1] = self.rng.normal(size=width) / 2
        drawn[2] *= 0.1
        self.weights = np.concatenate(drawn, axis=None).astype(np.float32)
        return 3 * self.n_steps

    def train(
        self, points: Array, targets: Array, terms: Floats | None = None
    ) -> tuple[NetworkSurface, Array]:
        """A surface for the `targets` (k, n), and the terms' coefficients (k, terms, basis)."""
        n = len(points)
        k = len(targets)
        bulk = bulk_of(points, 20_000)
        centre = bulk.mean(axis=0)
        scale = spread(bulk)
        means = targets.mean(axis=1)
        unit = float(np.std(targets - means[:, None])) or 1.0
        factors = np.ones((1, n), np.float32)
        if terms is not None:
            factors = np.vstack([factors, terms])
        n_steps = self._begin(points.shape[1], k * len(factors))
        standard = ((targets.T - means) / unit).astype(np.float32)
        data = np.hstack([_squashed(points, centre, scale), standard, factors.T])
        inputs_end = len(centre)
        targets_end = len(centre) + k

        gradient, mean, square = np.zeros((3, len(self.weights)), np.float32)
        first, second, last = self._layers(self.weights)
        gradients = self._layers(gradient)
        slopes = np.empty((2, self.width, _BATCH), np.float32)
        for step in range(1, n_steps + 1):
            batch = data.take(self.rng.integers(n, size=_BATCH), axis=0).T.copy()
            x = batch[:inputs_end]
            y = batch[inputs_end:targets_end]
            by = batch[targets_end:]
            hidden = _layer(first, x, slopes[0])
            top = _layer(second, hidden, slopes[1])
            outputs = (last[:, :-1] @ top + last[:, -1:]).reshape(k, len(by), _BATCH)
            misses = np.einsum("kti,ti->ki", outputs, by) - y

            # Back-propagation, from the last layer to the first.
            error = (misses[:, None] * by).reshape(-1, _BATCH)
            for layer, weights, inputs in ((2, last, top), (1, second, hidden), (0, first, x)):
                gradients[layer][:, :-1] = error @ inputs.T
                gradients[layer][:, -1] = np.einsum("ij->i", error)
                if layer:
                    error = weights[:, :-1].T @ error
                    error *= slopes[layer - 1]
            # The rate warms up, and then falls to zero.
            rate = _RATE * min(step / 50, 1) * (1 - step / (n_steps + 1))
            _adam(self.weights, gradient, mean, square, rate * math.sqrt(1 - 0.99**step))

        coefficients = unit * np.roll(last, 1, axis=1).reshape(k, len(factors), -1).astype(float)
        coefficients[:, 0, 0] += means
        surface = NetworkSurface(
            centre, scale, first.copy(), second.copy(), coefficients[:, 0].copy()
        )
        return surface, coefficients[:, 1:]

    def train_values(
        self, points: Array, targets: Array, terms: Floats | None
    ) -> tuple[NetworkSurface, Array]:
        """`train` for values. If they are `per_size`, a network can follow only their ratio to the
        payoff. Others would lose accuracy in the money that way, where the decisions are."""
        paying = np.abs(points[points[:, 0] != 0, 0])
        usual = None
        if self.per_size and len(paying):
            usual = 2 * float(np.median(paying))
        surface, coefficients = self.train(points, targets / sizes(points, usual), terms)
        return replace(surface, usual=usual), coefficients
