"""Paths from another simulator, in place of a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from rmc_lib.problem.curves import average, levels, number_or_curve
from rmc_lib.problem.dynamics import Dynamics
from rmc_lib.problem.lognormal import Lognormal, matrix_root
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask, assign


def _numbers(paths: Any) -> Array:
    if getattr(getattr(paths, "columns", None), "nlevels", 1) > 1:
        raise ValueError(
            "paths has several levels of columns: reshape it to (paths, dates, assets)"
        )
    if isinstance(paths, list | tuple):
        sizes = [np.size(row) if not isinstance(row, list | tuple) else len(row) for row in paths]
        if (row := next((i for i, size in enumerate(sizes) if size != sizes[0]), None)) is not None:
            raise ValueError(
                f"paths is ragged: row {row} has {sizes[row]} entries, row 0 {sizes[0]}"
            )
    try:
        if hasattr(paths, "to_numpy"):
            return paths.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(np.ma.filled(np.ma.asarray(paths, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"paths must hold only numbers, in rows of one length: {error}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Independent risk-neutral `paths`, of shape (n, dates) or (n, dates, assets).

    There is a column for each date and fixing, and there may be one more in front for time 0.
    The share `held_out` is kept from the fit, for pricing. If only the first `n_assets` entries of
    the last axis are prices, the others still inform the regression.
    """

    paths: Any
    rate: Any
    held_out: float = 0.5
    n_assets: Any = None

    def __post_init__(self) -> None:
        paths = _numbers(self.paths)
        if paths.ndim not in (2, 3) or not paths.size:
            raise ValueError(
                f"paths must have shape (n, dates) or (n, dates, assets), got {paths.shape}"
            )
        if len(gaps := np.argwhere(~np.isfinite(paths))):
            raise ValueError(
                f"paths has {len(gaps):,} gaps or infinities, the first in row {gaps[0, 0]}, "
                f"column {gaps[0, 1]}. Fill them in: dropping those paths could bias the price"
            )
        paths = np.ascontiguousarray(np.atleast_3d(paths))
        paths.flags.writeable = False
        n = paths.shape[2] if self.n_assets is None else checks.count("n_assets", self.n_assets)
        share = checks.number("held_out", self.held_out, 0, 0.99)
        assign(
            self, paths=paths, rate=number_or_curve("rate", self.rate), held_out=share, n_assets=n
        )
        checks.warn_if_percent("rate", levels(self.rate), 0.99)

    def __repr__(self) -> str:
        return f"Scenarios({len(self.paths):,} paths, rate={self.rate})"

    def on(self, times: Array, with_time_0: bool) -> Dynamics:
        """The paths as dynamics on a contract's times."""
        return Observed(self, times, with_time_0)


def _shared(column: Array) -> bool:
    return bool(np.allclose(column, column[0], rtol=1e-9, atol=0))


class Observed(Dynamics):
    """`paths` of shape (n, times, dim), which are all the model there is."""

    simulates = False
    n_shocks = 0
    exact_steps = has_jumps = False

    def __init__(self, model: Any, times: Array, with_time_0: bool) -> None:
        paths, needed = model.paths, len(times)
        (n, given, self.dim), self.n_assets = paths.shape, model.n_assets
        self.model, self.times, self.positive = model, times, False
        has_spot = n > 1 and _shared(paths[:, 0])
        fits = given == needed + has_spot
        if n in (needed, needed + 1) and (not fits or (_shared(paths[0]) and not has_spot)):
            raise ValueError(
                f"paths looks transposed: it has {n} rows and {given} columns for {needed} dates. "
                "Give a row for each path and a column for each date"
            )
        if not fits or (with_time_0 and not has_spot):
            first = "the same on every path, so it is read as" if has_spot else "not one spot for"
            raise ValueError(
                f"paths has {given} columns, and the contract {needed} dates and fixings after "
                f"time 0{', and one at time 0' if with_time_0 else ''}. "
                f"The first column is {first} time 0"
            )
        if n > 3 and np.array_equal(np.diff(paths[:, 0, 0]), np.ones(n - 1)):
            raise ValueError("the first column of paths counts the rows: drop that index")
        if self.n_assets > self.dim:
            raise ValueError(f"n_assets is {self.n_assets}, but paths has {self.dim} coordinates")
        self._share = model.held_out
        self.paths = paths[:, int(has_spot) :]
        # Without a spot, the start only sets the scale of features and plots.
        self.start = paths[0, 0].copy() if has_spot else paths[:, 0].mean(axis=0)

    def advance(self, *_: Any) -> NoReturn:
        raise ValueError("this needs a simulator, and Scenarios holds only fixed paths")

    def forward(self, t: float, dt: float) -> None:
        return None

    @cached_property
    def held_out(self) -> Mask:
        """Chosen by a hash of each path, so that neither the order nor a repeated path leaks."""
        keys = np.zeros(len(self.paths), dtype=np.uint64)
        for column in np.ascontiguousarray(self.paths[:, :, 0].T).view(np.uint64):
            keys = (keys ^ column) * np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(29)
        return keys < np.sort(keys)[int(self._share * len(keys))]

    @cached_property
    def positive_paths(self) -> bool:
        return bool(self.paths[:, :, : self.n_assets].min() > 0)

    @cached_property
    def sketch(self) -> Lognormal | None:
        """The lognormal law nearest to the fit's paths, if the assets are many."""
        if not (3 < self.n_assets == self.dim and self.positive_paths and len(self.times) > 1):
            return None
        first, last = self.paths[~self.held_out][:, [0, -1]].transpose(1, 0, 2)
        span = self.times[-1] - self.times[0]
        covariance = np.cov(np.log(last / first), rowvar=False) / span
        if (vol := np.sqrt(covariance.diagonal())).min() < 1e-9:
            return None
        rate = average(self.model.rate, 0, self.times[-1])
        dividend = rate - np.log(np.mean(last / first, axis=0)) / span
        return Lognormal(rate, dividend, vol, matrix_root(covariance / np.outer(vol, vol)))
