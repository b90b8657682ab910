"""Paths from another simulator, in place of a model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rmc_lib.beyond.models.scenario_checks import check_alike, check_labels, check_not_copied
from rmc_lib.simulator.model_adapter import ModelAdapter
from rmc_lib.support import Array, Mask, Meant, assign, checks, unlisted
from rmc_lib.support.curves import CurveLike, rate_or_yield


def _numbers(paths: Any) -> Array:
    if getattr(getattr(paths, "columns", None), "nlevels", 1) > 1:
        raise ValueError(
            "paths has several levels of columns: reshape it to (paths, dates, assets)"
        )
    if isinstance(paths, list | tuple):
        sizes = [np.size(row) if not isinstance(row, list | tuple) else len(row) for row in paths]
        for row, size in enumerate(sizes):
            if size != sizes[0]:
                raise ValueError(
                    f"paths is ragged: row {row} has {size} entries, but row 0 has {sizes[0]}"
                )
    try:
        if hasattr(paths, "to_numpy"):
            return paths.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return np.array(np.ma.filled(np.ma.asarray(paths, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"paths must hold only numbers, in rows of one length: {error}") from None


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Paths from another simulator, which take the place of a model.

    The paths must be independent and risk-neutral.

    Parameters
    ----------
    paths : array or DataFrame of shape (n, times) or (n, times, coordinates)
        The paths, with a row for each path and a column for each date and fixing. There may be one
        more column in front, for time 0.
    rate : float or Curve
        The continuously compounded interest rate, as an annual fraction.
    held_out : float, default 0.5
        The share of the paths that is not used in the fit, so that the policy can be priced on
        them.
    n_assets : int, optional
        The number of coordinates that are prices; by default all. The payoff does not see the
        others, but the regression does.
    meant : str or list of str, optional
        The unusual inputs that are intended. "rate" allows a rate above 99%, and "paths" allows
        identical paths, which would otherwise be taken for copies.
    """

    paths: ArrayLike
    rate: CurveLike
    held_out: float = 0.5
    n_assets: int | None = None
    meant: Meant = unlisted(())
    # A DataFrame's column labels, and whether `n_assets` was left out. `replace` keeps both.
    _labels: tuple[object, ...] = unlisted(())
    _assets_assumed: bool = unlisted(False)

    def __post_init__(self) -> None:
        if hasattr(self.paths, "columns"):
            assign(self, _labels=tuple(self.paths.columns))
        paths = _numbers(self.paths)
        if paths.ndim not in (2, 3) or not paths.size:
            raise ValueError(
                f"paths must have shape (n, dates) or (n, dates, assets), got {paths.shape}"
            )
        gaps = np.argwhere(~np.isfinite(paths))
        if len(gaps):
            raise ValueError(
                f"paths has {len(gaps):,} gaps or infinities, the first in row {gaps[0, 0]}, "
                f"column {gaps[0, 1]}. Fill them in: dropping those paths could bias the price"
            )
        paths = np.ascontiguousarray(np.atleast_3d(paths))
        paths.flags.writeable = False
        if self.n_assets is None:
            n = paths.shape[2]
        else:
            n = checks.count("n_assets", self.n_assets)
        share = checks.number("held_out", self.held_out, 0, 0.99)
        assumed = self.n_assets is None or (self._assets_assumed and n == paths.shape[2])
        assign(self, paths=paths, held_out=share, n_assets=n, _assets_assumed=assumed)
        rate_or_yield(self, "rate")
        if not checks.is_meant(self, "paths"):
            check_not_copied(paths)

    def __repr__(self) -> str:
        return f"Scenarios({len(np.asarray(self.paths)):,} paths, rate={self.rate})"

    def on(self, times: Array, with_time_0: bool) -> ModelAdapter:
        """Return the paths on a contract's `times` after 0.

        With `with_time_0`, the contract also needs the prices at time 0.
        """
        return _GivenPaths(self, times, with_time_0)


def _shared(column: Array) -> bool:
    return bool(np.allclose(column, column[0], rtol=1e-9, atol=0))


def _hashed(keys: NDArray[np.uint64], columns: Array) -> NDArray[np.uint64]:
    """The keys, each mixed with the bits of its row of `columns`."""
    for column in np.ascontiguousarray(columns.T).view(np.uint64):
        keys = (keys ^ column) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys


def _check_shape(paths: Array, n_times: int, has_spot: bool, needs_spot: bool) -> None:
    n, n_columns, _ = paths.shape
    fits = n_columns == n_times + has_spot
    if n in (n_times, n_times + 1) and (not fits or (_shared(paths[0]) and not has_spot)):
        raise ValueError(
            f"paths looks transposed: it has {n} rows and {n_columns} columns for {n_times} dates. "
            "Give a row for each path and a column for each date"
        )
    if not fits:
        if has_spot:
            first = "the same on every path, so it is read as"
        else:
            first = "not one spot for"
        raise ValueError(
            f"paths has {n_columns} columns, but the contract has {n_times} dates and fixings "
            f"after time 0. The first column is {first} time 0"
        )
    if needs_spot and not has_spot:
        raise ValueError(
            "the contract's dates, fixings or initial_memory need the prices at time 0: "
            "put a column for time 0 in front of paths"
        )
    if n > 3 and np.array_equal(np.diff(paths[:, 0, 0]), np.ones(n - 1)):
        raise ValueError(
            "the first column of paths counts the rows, so it looks like an index: drop that column"
        )


class _GivenPaths(ModelAdapter):
    """Paths of shape (n, times, dim), which are all the model there is."""

    simulates = False

    def __init__(self, model: Scenarios, times: Array, needs_spot: bool) -> None:
        paths = np.asarray(model.paths)
        has_spot = len(paths) > 1 and _shared(paths[:, 0])
        _check_shape(paths, len(times), has_spot, needs_spot)
        check_labels(model._labels, np.append(0, times) if has_spot else times)
        self.knows_spot = has_spot
        self._assets_assumed = model._assets_assumed
        self.model = model
        self.times = times
        self.dim = paths.shape[2]
        self.n_assets = model.n_assets or self.dim
        if self.n_assets > self.dim:
            raise ValueError(f"n_assets is {self.n_assets}, but paths has {self.dim} coordinates")
        # Without a spot, the start only sets the scale of features and plots.
        if has_spot:
            self.start = paths[0, 0].copy()
        else:
            self.start = paths[:, 0].mean(axis=0)
        self._paths = paths[:, 1:] if has_spot else paths
        self._share = model.held_out

    def check_prices_are_alike(self) -> None:
        if self._assets_assumed:
            check_alike(self._paths)

    def advance(self, *_: object) -> NoReturn:
        raise ValueError("this needs a simulator, and Scenarios holds only fixed paths")

    @cached_property
    def _held_out(self) -> Mask:
        """Chosen by a hash of each path, so that the order of the rows does not matter.

        Equal paths, as from a tree, are separate draws: the k-th copy is hashed again with k.
        """
        n = len(self._paths)
        keys = _hashed(np.zeros(n, dtype=np.uint64), self._paths[:, :, 0])
        order = np.lexsort([_hashed(keys, self._paths.reshape(n, -1)), keys])
        keys = keys[order]
        copies = np.arange(n) - keys.searchsorted(keys)
        keys = np.where(copies > 0, _hashed(keys, np.c_[copies, copies].astype(float)), keys)
        held = np.zeros(n, dtype=bool)
        held[order[keys.argsort()[: int(self._share * n)]]] = True
        return held

    def given_paths(self, held_out: bool | None) -> Array:
        if held_out is None:
            chosen = self._paths
        else:
            chosen = self._paths[self._held_out == held_out]
        if len(chosen) < 2:
            raise ValueError(
                f"{len(chosen)} of the {len(self._paths)} paths are left for "
                f"{'pricing' if held_out else 'the fit'}: change held_out, or use in_sample"
            )
        return chosen
