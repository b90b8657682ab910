"""A generator that records what a model draws, so that a control variate can hedge it."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import special

from rmc_lib.beyond.models import quantiles
from rmc_lib.support import Array, Generator, Indices

_MAX_SHOCKS = 2000
_LARGEST_INVERTED_MEAN = 30


def _poisson_quantiles(uniforms: Array, means: Array) -> Indices:
    """Counts by inversion, one uniform each, so that nearby models keep common random numbers."""
    counts = np.zeros(uniforms.size, dtype=np.int64)
    mass = np.broadcast_to(np.exp(-means), uniforms.shape).ravel()
    left = uniforms.ravel() - mass
    where = np.flatnonzero(left > 0)
    mean = np.broadcast_to(means, uniforms.shape).flat[where]
    left = left[where]
    mass = mass[where]
    while len(where):
        counts[where] += 1
        mass = mass * mean / counts[where]
        left = left - mass
        going = (left > 0) & (mass > 0)
        left, mass, mean, where = (part[going] for part in (left, mass, mean, where))
    return counts.reshape(uniforms.shape)


def _recorded(quantiles_of: Callable[..., Any]) -> Any:
    """A method of `RecordingGenerator` that draws as NumPy's does."""

    def method(self: "RecordingGenerator", *arguments: Any, **keywords: Any) -> Any:
        return self._scored(quantiles_of, *arguments, **keywords)

    return method


class RecordingGenerator(Generator):
    """Draws from `source`, and keeps the draws that have `rows` rows.

    Poisson counts with a mean of up to 30 are kept with it. Any other draw is kept as its normal
    score: the standard normal with the same quantile. The scores are independent, whatever the
    parameters.

    `scale` multiplies every normal. Any value is a possible draw, so a model that is moved this
    way only reaches states that it could reach anyway. `extra_jumps` are added to each row's first
    Poisson count.
    """

    def __init__(
        self, source: Generator, rows: int = 0, scale: float = 1.0, extra_jumps: int = 0
    ) -> None:
        super().__init__(source.bit_generator)
        self._plain = source
        self._rows = rows
        self._scale = scale
        self._extra_jumps = extra_jumps
        self._normals: list[Array] = []
        self._kept = 0
        self.jumps: Array | None = None
        """For each row, the sum of its Poisson counts and the sum of their means."""

    def _by_row(self, draws: Any) -> Array | None:
        shape = np.shape(draws)
        if not self._rows or self._rows not in shape:
            return None
        return np.moveaxis(draws, shape.index(self._rows), 0).reshape(self._rows, -1)

    def _keep(self, scores: Array) -> None:
        columns = self._by_row(scores)
        if columns is not None and self._kept < _MAX_SHOCKS:
            self._normals.append(columns)
            self._kept += columns.shape[1]

    def _keep_quantiles(self, uniforms: Array | None) -> None:
        if uniforms is not None:
            self._keep(special.ndtri(np.clip(uniforms, 1e-15, 1 - 1e-15)))

    def _scored(self, quantiles_of: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Draw by the method that `quantiles_of` is named after, and keep the draws' scores."""
        method = getattr(self._plain, quantiles_of.__name__)
        draws = method(*arguments, **keywords)
        if self._rows in np.shape(draws):
            found = quantiles_of(np.asarray(draws), self._plain, *arguments, **keywords)
            self._keep_quantiles(found)
        return draws

    random = _recorded(quantiles.random)
    uniform = _recorded(quantiles.uniform)
    standard_exponential = _recorded(quantiles.standard_exponential)
    exponential = _recorded(quantiles.exponential)
    standard_gamma = _recorded(quantiles.standard_gamma)
    gamma = _recorded(quantiles.gamma)
    chisquare = _recorded(quantiles.chisquare)
    noncentral_chisquare = _recorded(quantiles.noncentral_chisquare)
    standard_t = _recorded(quantiles.standard_t)
    beta = _recorded(quantiles.beta)
    wald = _recorded(quantiles.wald)
    integers = _recorded(quantiles.integers)
    binomial = _recorded(quantiles.binomial)

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        shape = out.shape if out is not None else size
        if shape is None:
            return self._scale * self._plain.standard_normal()
        draws = self._plain.standard_normal(shape)
        self._keep(draws)
        # A new array, which the model may overwrite.
        return np.multiply(draws, self._scale, out=out, dtype=dtype)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        loc = np.asarray(loc, dtype=float)
        scale = np.asarray(scale, dtype=float)
        if np.any(scale < 0):
            raise ValueError("scale < 0")
        if size is None:
            size = np.broadcast(loc, scale).shape or None
        else:  # As in NumPy, the parameters must not enlarge the shape that was asked for.
            loc = np.broadcast_to(loc, size)
            scale = np.broadcast_to(scale, size)
        return loc + self.standard_normal(size) * scale

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        if np.ndim(a) < 2 or not replace or np.asarray(a).dtype.kind not in "biuf":
            return self._scored(quantiles.choice, a, size, replace, p, axis, shuffle)
        # Rows of a table are drawn by their rank in the sum of their entries.
        table = np.moveaxis(np.asarray(a), axis, 0)
        order = table.reshape(len(table), -1).sum(axis=1).argsort()
        rows = self._plain.choice(len(table), size, p=p)
        odds = None if p is None else np.asarray(p)[order]
        if self._rows in np.shape(rows):
            self._keep_quantiles(
                quantiles.choice(order.argsort()[rows], self._plain, len(table), p=odds)
            )
        return np.take(a, rows, axis=axis)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        means = np.broadcast_to(lam, np.shape(lam) if size is None else size)
        small = means.size and 0 <= np.min(lam) <= np.max(lam) <= _LARGEST_INVERTED_MEAN
        if not small or not means.ndim:
            return self._scored(quantiles.poisson, lam, size)
        counts = _poisson_quantiles(self._plain.random(means.shape), np.asarray(lam, float))
        if self._by_row(counts) is None:
            return counts
        if self.jumps is None:
            self.jumps = np.zeros((self._rows, 2))
            by_row = np.moveaxis(counts, counts.shape.index(self._rows), 0)
            by_row.flat[:: counts.size // self._rows] += self._extra_jumps
        for column, drawn in enumerate((counts, means)):
            self.jumps[:, column] += cast(Array, self._by_row(drawn)).sum(axis=1)
        return counts

    def spawn(self, n_children: int) -> list[Generator]:
        """Plain generators, whose draws are not kept."""
        return self._plain.spawn(n_children)

    def shocks(self, count: int | None = None) -> Array:
        """The normals kept, of shape (rows, count), cut short or filled up with unused ones."""
        parts = self._normals or [np.empty((self._rows, 0))]
        if count is not None and self._kept < count:
            parts = [*parts, self._plain.standard_normal((self._rows, count - self._kept))]
        return np.ascontiguousarray((parts[0] if len(parts) == 1 else np.hstack(parts))[:, :count])
