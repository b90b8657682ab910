"""Random numbers: independent streams, and a generator that watches what a model draws.

There is a stream for each purpose and block of work.

The watching generator records a draw that is not normal by its quantile under its own law. A
discrete draw's is spread evenly over its step, so that every quantile is exactly uniform. Each
function in `QUANTILES` takes the draws, a generator for that, and the arguments of NumPy's method.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import partialmethod
from typing import Any, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, compiled

try:
    from numba.np.random import _constants as _ziggurat

    _EDGES, _WIDTHS, _HEIGHTS = _ziggurat.ki_double, _ziggurat.wi_double, _ziggurat.fi_double
    _TAIL, _FEW = _ziggurat.ziggurat_nor_r, 600.0
except (ImportError, AttributeError):  # Without the tables, NumPy draws the same numbers.
    _FEW = math.inf

_FIRST_CHILD = 2**30


class Purpose(IntEnum):
    """Keeps streams apart when one seed is given to several calls."""

    FIT = 0
    PRICE = 1
    TEST_SET = 2
    CONTROL = 3
    DUAL = 4
    GREEK = 5
    PILOT = 6
    HEDGE_RATIO = 7
    PATHWISE = 8
    VISITS = 9
    POOL = 10
    PROBE = 11
    REFINE = 12
    NETWORK = 13
    EXPOSURE = 14
    TAILS = 15
    VALUE = 16


def stream(seed: int, purpose: Purpose, *index: int) -> np.random.Generator:
    """The generator for one purpose. SFC64 is NumPy's fastest source of normals.

    Without an index, its children are numbered beyond any index, so as to repeat no stream.
    """
    sequence = np.random.SeedSequence(
        checks.count("seed", seed, 0),
        spawn_key=(int(purpose), *index),
        n_children_spawned=0 if index else _FIRST_CHILD,
    )
    return np.random.Generator(np.random.SFC64(sequence))


@compiled
def _fill(state: Any, out: Array) -> None:
    """Marsaglia and Tsang's ziggurat on SFC64, draw for draw as NumPy runs it."""
    u = np.uint64
    a, b, c, count = state[0], state[1], state[2], state[3]
    i, stage, layer, x, beyond, flip = 0, 0, u(0), 0.0, 0.0, False
    while i < len(out):
        bits = a + b + count
        a, b, c = b ^ (b >> u(11)), c + (c << u(3)), ((c << u(24)) | (c >> u(40))) + bits
        count += u(1)
        if stage == 0:
            layer, size = bits & u(255), (bits >> u(9)) & u(2**52 - 1)
            x = np.int64(size) * (1 - np.int64((bits >> u(7)) & u(2))) * _WIDTHS[layer]
            if size < _EDGES[layer]:
                out[u(i)] = x
                i += 1
            else:
                stage, flip = 1 if layer else 2, size & u(256) != 0
            continue
        uniform = np.int64(bits >> u(11)) * 2.0**-53
        if stage == 1:  # In a layer's wedge.
            low, high, stage = _HEIGHTS[layer], _HEIGHTS[layer - u(1)], 0
            # In logs, or LLVM would lift an exp of x alone out to every draw.
            if math.log((high - low) * uniform + low) < -0.5 * x * x:
                out[i] = x
                i += 1
        elif stage == 2:  # In the tail, which takes pairs of uniforms.
            beyond, stage = -math.log1p(-uniform) / _TAIL, 3
        elif -2 * math.log1p(-uniform) > beyond * beyond:
            out[i] = -_TAIL - beyond if flip else _TAIL + beyond
            i, stage = i + 1, 0
        else:
            stage = 2
    state[0], state[1], state[2], state[3] = a, b, c, count


def normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """`rng.standard_normal(shape)`: the same numbers, several times faster."""
    source = rng.bit_generator
    plain = type(rng) is np.random.Generator and type(source) is np.random.SFC64
    if math.prod(shape) < _FEW or not plain:
        return rng.standard_normal(shape)
    out, state = np.empty(shape), source.state
    _fill(state["state"]["state"], out.reshape(-1))
    source.state = state
    return out


# Draws that lie this near to an end of their range may have been rounded onto it.
_NEAR_ZERO = 1e-30
_NEAR_ONE = 1 - 1e-8


def _share(part: Array, whole: Array, rng: Generator) -> Array:
    with np.errstate(all="ignore"):
        return np.where(whole == 0, rng.random(part.shape), part / whole)


def _censored(
    cdf: Callable[[Array], Array], x: Array, rng: Generator, top: float = np.inf
) -> Array:
    """The quantiles of positive draws. Those near 0, or above `top`, are spread over that tail."""
    with np.errstate(all="ignore"):
        quantiles = np.nan_to_num(cdf(x.astype(float).clip(_NEAR_ZERO, top)), nan=1.0)
    spread = rng.random(x.shape)
    quantiles = np.where(x > top, 1 - spread * (1 - quantiles), quantiles)
    return np.where(x > _NEAR_ZERO, quantiles, spread * quantiles)


def _gamma(x: Array, rng: Generator, shape: ArrayLike, scale: ArrayLike = 1) -> Array:
    """A shape or a scale of zero gives only zeros."""
    return _censored(lambda y: special.gammainc(shape, np.divide(y, scale)), x, rng)


def _noncentral(x: Array, rng: Generator, df: Array, nonc: Array, size: Any = 0) -> Array:
    return _censored(lambda y: special.chndtr(y, df, nonc), x, rng)


def _beta(x: Array, rng: Generator, a: Array, b: Array, size: object = None) -> Array:
    return _censored(lambda y: special.betainc(a, b, y), x, rng, _NEAR_ONE)


def _wald(x: Array, _: object, mean: Array, scale: Array, size: object = None) -> Array:
    root = np.sqrt(scale / x)
    reflected = np.exp(2 * np.divide(scale, mean) + special.log_ndtr(-root * (x / mean + 1)))
    return special.ndtr(root * (x / mean - 1)) + reflected


def _integers(
    x: Array,
    rng: Generator,
    low: Array,
    high: Array | None = None,
    size: object = None,
    dtype: object = None,
    endpoint: bool = False,
) -> Array:
    first, stop = (0, low) if high is None else (low, high)
    count = np.subtract(stop, first, dtype=float) + endpoint
    return (np.subtract(x, first, dtype=float) + rng.random(x.shape)) / count


def _binomial(x: Array, rng: Generator, n: Array, p: Array, size: object = None) -> Array:
    n = np.asarray(n).astype(np.int64)
    below = np.where(x > 0, special.bdtr(np.maximum(x - 1, 0), n, p), 0.0)
    return below + rng.random(x.shape) * (special.bdtr(x, n, p) - below)


def _poisson(x: Array, rng: Generator, lam: Array, size: object = None) -> Array:
    below = np.where(x > 0, special.pdtr(np.maximum(x - 1, 0), lam), 0.0)
    return below + rng.random(x.shape) * (special.pdtr(x, lam) - below)


def _choice(
    x: Array,
    rng: Generator,
    a: ArrayLike,
    size: object = None,
    replace: bool = True,
    p: ArrayLike | None = None,
    *_: object,
    **__: object,
) -> Array | None:
    values = np.asarray(a) if np.ndim(a) else np.arange(cast(int, a))
    if values.ndim > 1 or values.dtype.kind not in "biuf" or not replace:
        return None
    order = values.argsort()
    odds = np.full(len(values), 1 / len(values)) if p is None else np.asarray(p)[order]
    steps = np.append(0, odds.cumsum())
    below, upto = (steps[values[order].searchsorted(x, side)] for side in ("left", "right"))
    return below + rng.random(x.shape) * (upto - below)


QUANTILES: dict[str, Callable[..., Array | None]] = {
    "random": lambda x, *_, **__: x.astype(float),
    "uniform": lambda x, _, low=0, high=1, size=None: _share(x - low, np.subtract(high, low), _),
    "standard_exponential": lambda x, *_, **__: -np.expm1(-x.astype(float)),
    "exponential": lambda x, _, scale=1, size=None: _gamma(x, _, 1, scale),
    "standard_gamma": lambda x, _, shape, *more, **named: _gamma(x, _, shape),
    "gamma": lambda x, _, shape, scale=1, size=None: _gamma(x, _, shape, scale),
    "chisquare": lambda x, _, df, size=None: _gamma(x, _, np.divide(df, 2), 2),
    "noncentral_chisquare": _noncentral,
    "standard_t": lambda x, _, df, size=None: special.stdtr(df, x),
    "beta": _beta,
    "wald": _wald,
    "integers": _integers,
    "binomial": _binomial,
    "poisson": _poisson,
    "choice": _choice,
}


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

    def _keep_quantiles(self, quantiles: Array | None) -> None:
        if quantiles is not None:
            self._keep(special.ndtri(np.clip(quantiles, 1e-15, 1 - 1e-15)))

    def _scored(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        """What the method of that name draws. Its scores are kept."""
        draws = getattr(self._plain, name)(*arguments, **keywords)
        if self._rows in np.shape(draws):
            law = QUANTILES[name]
            self._keep_quantiles(law(np.asarray(draws), self._plain, *arguments, **keywords))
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
        loc, scale = np.asarray(loc, dtype=float), np.asarray(scale, dtype=float)
        if np.any(scale < 0):
            raise ValueError("scale < 0")
        if size is None:
            size = np.broadcast(loc, scale).shape or None
        else:  # As in NumPy, the parameters must not enlarge the shape that was asked for.
            loc, scale = np.broadcast_to(loc, size), np.broadcast_to(scale, size)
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
            return self._scored("choice", a, size, replace, p, axis, shuffle)
        # Rows of a table are drawn by their rank in the sum of their entries.
        table = np.moveaxis(np.asarray(a), axis, 0)
        order = table.reshape(len(table), -1).sum(axis=1).argsort()
        rows = self._plain.choice(len(table), size, p=p)
        odds = None if p is None else np.asarray(p)[order]
        if self._rows in np.shape(rows):
            self._keep_quantiles(_choice(order.argsort()[rows], self._plain, len(table), p=odds))
        return np.take(a, rows, axis=axis)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(self.normal(mean, sigma, size))

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        means = np.broadcast_to(lam, np.shape(lam) if size is None else size)
        small = means.size and 0 <= np.min(lam) <= np.max(lam) <= _LARGEST_INVERTED_MEAN
        if not small or not means.ndim:
            return self._scored("poisson", lam, size)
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
            parts = [*parts, normals(self._plain, (self._rows, count - self._kept))]
        return np.ascontiguousarray((parts[0] if len(parts) == 1 else np.hstack(parts))[:, :count])


for _name in QUANTILES.keys() - {"poisson", "choice"}:
    setattr(RecordingGenerator, _name, partialmethod(RecordingGenerator._scored, _name))
