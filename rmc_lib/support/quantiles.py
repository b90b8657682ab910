"""The quantile of a draw under its own law, for each of NumPy's methods that has a quick one.

A discrete draw's is spread evenly over its step, so that every quantile is exactly uniform. Each
function takes the draws, a generator for that, and the method's own arguments.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rmc_lib.support.arrays import Array

_UNDERFLOW = 1e-300


def _share(part: Array, whole: Array, rng: np.random.Generator) -> Array:
    with np.errstate(all="ignore"):
        return np.where(whole == 0, rng.random(part.shape), part / whole)


def _gamma(x: Array, rng: np.random.Generator, shape: ArrayLike, scale: ArrayLike = 1) -> Array:
    """A small shape gives draws that underflow to zero, and a shape or scale of zero only those."""
    with np.errstate(all="ignore"):
        quantiles = special.gammainc(shape, np.maximum(np.divide(x, scale), _UNDERFLOW))
    quantiles = np.where(np.isnan(quantiles), 1.0, quantiles)
    return np.where(x > _UNDERFLOW, quantiles, quantiles * rng.random(x.shape))


def _wald(x: Array, _: object, mean: Array, scale: Array, size: object = None) -> Array:
    root = np.sqrt(scale / x)
    reflected = np.exp(2 * np.divide(scale, mean) + special.log_ndtr(-root * (x / mean + 1)))
    return special.ndtr(root * (x / mean - 1)) + reflected


def _integers(
    x: Array,
    rng: np.random.Generator,
    low: Array,
    high: Array | None = None,
    size: object = None,
    dtype: object = None,
    endpoint: bool = False,
) -> Array:
    first, stop = (0, low) if high is None else (low, high)
    count = np.subtract(stop, first, dtype=float) + endpoint
    return (np.subtract(x, first, dtype=float) + rng.random(x.shape)) / count


def _binomial(x: Array, rng: np.random.Generator, n: Array, p: Array, size: object = None) -> Array:
    below = np.where(x > 0, special.bdtr(np.maximum(x - 1, 0), n, p), 0.0)
    return below + rng.random(x.shape) * (special.bdtr(x, n, p) - below)


def _choice(
    x: Array,
    rng: np.random.Generator,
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
    "noncentral_chisquare": lambda x, _, df, nonc, size=None: special.chndtr(x, df, nonc),
    "standard_t": lambda x, _, df, size=None: special.stdtr(df, x),
    "beta": lambda x, _, a, b, size=None: special.betainc(a, b, x),
    "wald": _wald,
    "integers": _integers,
    "binomial": _binomial,
    "choice": _choice,
}
