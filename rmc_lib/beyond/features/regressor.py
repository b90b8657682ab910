"""Any regressor from scikit-learn as an emulator, with the noise and the variance that it knows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.kriging.emulator import Emulator, Surface, training_data
from rmc_lib.support import Array, ArrayLike, checks
from rmc_lib.support.abilities import parameters
from rmc_lib.support.arrays import spread

# A batch whose paths all stop at once shows almost no variance, and must not take all the weight.
_LEAST_NOISE = 0.02
# The least noise of a Gaussian process, as a share of the values' mean square.
_JITTER = 1e-10


def _last_step(estimator: Any) -> tuple[Any, str]:
    """The estimator that ends a pipeline, and the prefix by which its parameters are passed."""
    from sklearn.pipeline import Pipeline

    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return estimator, prefix


def _takes(method: Any, name: str) -> bool:
    return name in [parameter.name for parameter in parameters(method)]


@dataclass(frozen=True, eq=False, repr=False)
class _Fitted:
    """A fitted estimator, which reads (points - `centre`) / `scale`."""

    estimator: Any
    centre: Array
    scale: Array

    def __repr__(self) -> str:
        return f"Regressor({type(self.estimator).__name__})"

    def _inputs(self, points: ArrayLike) -> Array:
        return (checks.points("points", points, len(self.centre)) - self.centre) / self.scale

    def predict(self, points: ArrayLike) -> Array:
        return np.ravel(self.estimator.predict(self._inputs(points)))


@dataclass(frozen=True, eq=False, repr=False)
class _WithVariance(_Fitted):
    """One that also gives a standard deviation, which includes the variance `own_noise`."""

    own_noise: float

    def variance(self, points: ArrayLike) -> Array:
        _, sd = self.estimator.predict(self._inputs(points), return_std=True)
        return np.maximum(np.ravel(sd) ** 2 - self.own_noise, 0.0)


class _WithCovariance(_WithVariance):
    """A Gaussian process."""

    def covariance(self, points: ArrayLike) -> Array:
        _, covariance = self.estimator.predict(self._inputs(points), return_cov=True)
        return covariance - self.own_noise * np.eye(len(covariance))


def _fit_gaussian_process(estimator: Any, x: Array, y: Array, noise: Array | None) -> Surface:
    """On raw inputs, so that its lengths mean what they mean in `Kriging`."""
    process, _ = _last_step(estimator)
    unit = 1.0
    if process.normalize_y:
        unit = float(y.var()) or 1.0
    if noise is not None:
        process.set_params(alpha=np.maximum(noise, _JITTER * (np.mean(y**2) or 1.0)) / unit)
    estimator.fit(x, y)
    # Only a kernel's white noise tells a point from another point in the same place.
    site = process.X_train_[:1]
    white = process.kernel_.diag(site)[0] - process.kernel_(site, site)[0, 0]
    dim = x.shape[1]
    return _WithCovariance(estimator, np.zeros(dim), np.ones(dim), unit * white)


def _fit_other(estimator: Any, x: Array, y: Array, noise: Array | None) -> Surface:
    """On standardised inputs. The weights have a mean of 1, so a penalty keeps its strength."""
    from sklearn.linear_model import ARDRegression, BayesianRidge

    last, prefix = _last_step(estimator)
    centre = x.mean(axis=0)
    scale = spread(x)
    options = {}
    if noise is not None and noise.any() and _takes(last.fit, "sample_weight"):
        weights = 1 / np.maximum(noise, _LEAST_NOISE * noise.mean())
        options[f"{prefix}sample_weight"] = weights / weights.mean()
    estimator.fit((x - centre) / scale, y, **options)
    if isinstance(last, BayesianRidge | ARDRegression):
        return _WithVariance(estimator, centre, scale, own_noise=1 / last.alpha_)
    if _takes(last.predict, "return_std"):
        return _WithVariance(estimator, centre, scale, own_noise=0.0)
    return _Fitted(estimator, centre, scale)


@dataclass(frozen=True)
class Regressor(Emulator):
    """An adapter that turns any scikit-learn regressor into an emulator.

    A `GaussianProcessRegressor` gets the raw inputs, and the batch variances as its `alpha`. Any
    other estimator gets standardised inputs, and the inverse variances as its `sample_weight` if it
    takes one. If its `predict` takes `return_std`, the fitted surface has a `variance`, so you can
    use it in `Sequential`.

    Parameters
    ----------
    estimator : regressor or pipeline
        The regressor, which is cloned for each fit. If it has a `random_state`, fix that so that
        your runs can be repeated.
    """

    estimator: object

    def __post_init__(self) -> None:
        checks.offers("estimator", self.estimator, "fit", "predict", "get_params")

    def fit(self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None) -> Surface:
        from sklearn.base import clone
        from sklearn.gaussian_process import GaussianProcessRegressor

        x, y, variances = training_data(sites, values, noise)
        estimator = clone(self.estimator)
        if isinstance(_last_step(estimator)[0], GaussianProcessRegressor):
            return _fit_gaussian_process(estimator, x, y, variances)
        return _fit_other(estimator, x, y, variances)
