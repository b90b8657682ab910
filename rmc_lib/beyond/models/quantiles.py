"""The quantile of each draw under its own law, for the methods of NumPy's generator.

Each function has its method's name. It takes the draws, a generator, and the method's arguments. A
discrete draw's quantile is spread evenly over its step, so that every quantile is exactly uniform.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import special

from rmc_lib.support import Array, ArrayLike, Generator

# Draws that lie this near to an end of their range may have been rounded onto it.
_NEAR_ZERO = 1e-30
_NEAR_ONE = 1 - 1e-8


def _censored(
    cdf: Callable[[Array], Array], x: Array, rng: Generator, top: float = np.inf
) -> Array:
    """The quantiles of positive draws. Those near 0, or above `top`, are spread over that tail."""
    with np.errstate(all="ignore"):
        quantiles = np.nan_to_num(cdf(x.astype(float).clip(_NEAR_ZERO, top)), nan=1.0)
    spread = rng.random(x.shape)
    quantiles = np.where(x > top, 1 - spread * (1 - quantiles), quantiles)
    return np.where(x > _NEAR_ZERO, quantiles, spread * quantiles)


def gamma(
    x: Array, rng: Generator, shape: ArrayLike, scale: ArrayLike = 1, size: object = None
) -> Array:
    """A shape or a scale of zero gives only zeros."""
    return _censored(lambda y: special.gammainc(shape, np.divide(y, scale)), x, rng)


def noncentral_chisquare(x: Array, rng: Generator, df: Array, nonc: Array, size: Any = 0) -> Array:
    return _censored(lambda y: special.chndtr(y, df, nonc), x, rng)


def beta(x: Array, rng: Generator, a: Array, b: Array, size: object = None) -> Array:
    return _censored(lambda y: special.betainc(a, b, y), x, rng, _NEAR_ONE)


def wald(x: Array, _: object, mean: Array, scale: Array, size: object = None) -> Array:
    root = np.sqrt(scale / x)
    reflected = np.exp(2 * np.divide(scale, mean) + special.log_ndtr(-root * (x / mean + 1)))
    return special.ndtr(root * (x / mean - 1)) + reflected


def integers(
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


def binomial(x: Array, rng: Generator, n: Array, p: Array, size: object = None) -> Array:
    n = np.asarray(n).astype(np.int64)
    below = np.where(x > 0, special.bdtr(np.maximum(x - 1, 0), n, p), 0.0)
    return below + rng.random(x.shape) * (special.bdtr(x, n, p) - below)


def poisson(x: Array, rng: Generator, lam: Array, size: object = None) -> Array:
    below = np.where(x > 0, special.pdtr(np.maximum(x - 1, 0), lam), 0.0)
    return below + rng.random(x.shape) * (special.pdtr(x, lam) - below)


def choice(
    x: Array,
    rng: Generator,
    a: ArrayLike,
    size: object = None,
    replace: bool = True,
    p: ArrayLike | None = None,
    *_: object,
    **__: object,
) -> Array | None:
    if np.ndim(a):
        values = np.asarray(a)
    else:
        values = np.arange(cast(int, a))
    if values.ndim > 1 or values.dtype.kind not in "biuf" or not replace:
        return None
    order = values.argsort()
    if p is None:
        odds = np.full(len(values), 1 / len(values))
    else:
        odds = np.asarray(p)[order]
    steps = np.append(0, odds.cumsum())
    below, upto = (steps[values[order].searchsorted(x, side)] for side in ("left", "right"))
    return below + rng.random(x.shape) * (upto - below)


def random(x: Array, *_: object, **__: object) -> Array:
    return x.astype(float)


def uniform(x: Array, rng: Generator, low: Any = 0, high: Any = 1, size: object = None) -> Array:
    width = np.subtract(high, low)
    with np.errstate(all="ignore"):
        return np.where(width == 0, rng.random(x.shape), (x - low) / width)


def standard_exponential(x: Array, *_: object, **__: object) -> Array:
    return -np.expm1(-x.astype(float))


def exponential(x: Array, rng: Generator, scale: ArrayLike = 1, size: object = None) -> Array:
    return gamma(x, rng, shape=1, scale=scale)


def standard_gamma(x: Array, rng: Generator, shape: ArrayLike, *_: object, **__: object) -> Array:
    return gamma(x, rng, shape)


def chisquare(x: Array, rng: Generator, df: ArrayLike, size: object = None) -> Array:
    return gamma(x, rng, shape=np.divide(df, 2), scale=2)


def standard_t(x: Array, rng: Generator, df: ArrayLike, size: object = None) -> Array:
    return special.stdtr(df, x)
