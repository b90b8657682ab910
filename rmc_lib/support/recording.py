"""A generator that watches, and can widen, what a model draws from it."""

from functools import partialmethod
from typing import Any

import numpy as np
from scipy import special

from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.quantiles import QUANTILES
from rmc_lib.support.streams import normals

_MAX_SHOCKS = 2000
_LARGEST_INVERTED_MEAN = 30


def _poisson_quantiles(uniforms: Array, means: Array) -> Indices:
    """Counts by inversion, one uniform each, so that nearby models keep common random numbers."""
    counts = np.zeros(uniforms.size, dtype=np.int64)
    mass = np.broadcast_to(np.exp(-means), uniforms.shape).ravel()
    left = uniforms.ravel() - mass
    where = np.flatnonzero(left > 0)
    mean = np.broadcast_to(means, uniforms.shape).flat[where]
    left, mass = left[where], mass[where]
    while len(where):
        counts[where] += 1
        mass = mass * mean / counts[where]
        left = left - mass
        going = (left > 0) & (mass > 0)
        left, mass, mean, where = (part[going] for part in (left, mass, mean, where))
    return counts.reshape(uniforms.shape)


class RecordingGenerator(np.random.Generator):
    """Draws from `source`, and keeps the draws that have `rows` rows.

    Poisson counts are kept less their means. Any other draw is kept as its normal score: the
    standard normal with the same quantile. The scores are independent, whatever the parameters.

    `scale` multiplies every normal. Any value is a possible draw, so a model that is moved this
    way only reaches states that it could reach anyway. `extra_jump` adds one to each row's first
    Poisson count.
    """

    def __init__(
        self,
        source: np.random.Generator,
        rows: int = 0,
        scale: float = 1.0,
        extra_jump: bool = False,
    ) -> None:
        super().__init__(source.bit_generator)
        self._plain = np.random.Generator(source.bit_generator)
        self._rows = rows
        self._scale = scale
        self._extra_jump = extra_jump
        self._normals: list[Array] = []
        self._kept = 0
        self.jumps: Array | None = None
        """For each row, its Poisson counts less their means."""

    def _by_row(self, draws: Array) -> Array | None:
        shape = np.shape(draws)
        if not self._rows or self._rows not in shape:
            return None
        return np.moveaxis(draws, shape.index(self._rows), 0).reshape(self._rows, -1)

    def _keep(self, scores: Array) -> None:
        columns = self._by_row(scores)
        if columns is not None and self._kept < _MAX_SHOCKS:
            self._normals.append(columns)
            self._kept += columns.shape[1]

    def _scored(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        """What the method of that name draws. Its scores are kept."""
        draws = getattr(self._plain, name)(*arguments, **keywords)
        if self._rows in np.shape(draws):
            law = QUANTILES[name]
            quantiles = law(np.asarray(draws), self._plain, *arguments, **keywords)
            if quantiles is not None:
                self._keep(special.ndtri(np.clip(quantiles, 1e-15, 1 - 1e-15)))
        return draws

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        shape = out.shape if out is not None else size
        if shape is None:
            return self._scale * self._plain.standard_normal()
        draws = normals(self._plain, tuple(shape) if np.iterable(shape) else (shape,))
        self._keep(draws)
        # A new array, which the model may overwrite.
        return np.multiply(draws, self._scale, out=out, dtype=dtype)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if np.any(np.less(scale, 0)):
            raise ValueError("scale < 0")
        shape = np.broadcast(loc, scale).shape or None if size is None else size
        return loc + self.standard_normal(shape) * scale

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        means = np.broadcast_to(lam, np.shape(lam) if size is None else size)
        small = means.size and 0 <= np.min(lam) <= np.max(lam) <= _LARGEST_INVERTED_MEAN
        if not small or not means.ndim:
            return self._plain.poisson(lam, size)
        counts = _poisson_quantiles(self._plain.random(means.shape), np.asarray(lam))
        surprise = self._by_row(counts - means)
        if surprise is None:
            return counts
        if self.jumps is None:
            self.jumps = np.zeros(self._rows)
            if self._extra_jump:
                by_row = np.moveaxis(counts, counts.shape.index(self._rows), 0)
                by_row.flat[:: surprise.shape[1]] += 1
        self.jumps += surprise.sum(axis=1)
        return counts

    def shocks(self, count: int | None = None) -> Array:
        """The normals kept, of shape (rows, count), cut short or filled up with unused ones."""
        parts = self._normals or [np.empty((self._rows, 0))]
        if count is not None and self._kept < count:
            parts = [*parts, normals(self._plain, (self._rows, count - self._kept))]
        return np.ascontiguousarray((parts[0] if len(parts) == 1 else np.hstack(parts))[:, :count])


for _name in QUANTILES:
    setattr(RecordingGenerator, _name, partialmethod(RecordingGenerator._scored, _name))
