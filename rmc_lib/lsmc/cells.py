"""Bouchard and Warin's (2012) piecewise-linear regression, on cells of equal probability."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmc_lib.kriging.emulator import Emulator, training_data
from rmc_lib.lsmc.polynomial import solve_normal_equations
from rmc_lib.support import Array, ArrayLike, Indices, checks, compiled, stored_as

_SITES_PER_COEFFICIENT = 3


@compiled
def _refine(points: Array, j: int, edges: Array, cell: Indices) -> None:
    """Split each point's cell along coordinate j, at that cell's row of `edges`."""
    for i in range(len(points)):
        parent, part = cell[i], 0
        for k in range(edges.shape[1]):
            part += points[i, j] >= edges[parent, k]
        cell[i] = parent * (edges.shape[1] + 1) + part


@compiled
def _moments(points: Array, values: Array, cell: Indices, n: int) -> tuple[Array, Array]:
    """Per cell, a point in it, and the sums of products of (1, x - that point, value)."""
    dim = points.shape[1]
    anchors, sums, row = np.zeros((n, dim)), np.zeros((n, dim + 1, dim + 2)), np.ones(dim + 2)
    for i in range(len(points)):
        c = cell[i]
        if sums[c, 0, 0] == 0:
            for j in range(dim):
                anchors[c, j] = points[i, j]
        for j in range(dim):
            row[j + 1] = points[i, j] - anchors[c, j]
        row[dim + 1] = values[i]
        for j in range(dim + 1):
            for k in range(dim + 2):
                sums[c, j, k] += row[j] * row[k]
    return anchors, sums


@stored_as("CellSurface")
@dataclass(frozen=True, eq=False, repr=False)
class CellSurface:
    """A piecewise-linear function on nested cells.

    `edges[j]` has a row of cuts along coordinate j for each cell of the earlier coordinates.

    `planes` has each final cell's intercept and slopes.
    """

    edges: list[Array]
    planes: Array

    def __post_init__(self) -> None:
        sizes = [1] + [len(cuts) * (cuts.shape[1] + 1) for cuts in self.edges]
        if [len(table) for table in (*self.edges, self.planes)] != sizes or (
            self.planes.shape[1] != len(sizes)
        ):
            raise ValueError("the cells' edges and planes do not match")

    def predict(self, points: ArrayLike) -> Array:
        points = checks.points("points", points, len(self.edges))
        cell = np.zeros(len(points), dtype=np.int64)
        for j, cuts in enumerate(self.edges):
            _refine(points, j, cuts, cell)
        planes = self.planes.take(cell, axis=0)
        return planes[:, 0] + np.einsum("ij,ij->i", planes[:, 1:], points)


@dataclass(frozen=True)
class BouchardWarin(Emulator):
    """Bouchard and Warin's piecewise-linear regression, on cells of equal probability.

    Parameters
    ----------
    splits : int, default 8
        The number of parts into which each coordinate is cut in turn. It is lowered if there are
        too few sites.
    """

    splits: int = 8

    def __post_init__(self) -> None:
        checks.field(self, "splits", checks.count)

    def fit(
        self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None
    ) -> CellSurface:
        x, y, _ = training_data(sites, values)
        n, dim = x.shape
        affordable = int((n / (_SITES_PER_COEFFICIENT * (dim + 1))) ** (1 / dim))
        splits = max(min(self.splits, affordable), 1)
        cell = np.zeros(n, dtype=np.int64)
        edges = []
        for j in range(dim):
            # NumPy sorts small integers in linear time.
            by_cell = cell.astype(np.min_scalar_type(splits**j)).argsort(kind="stable")
            cuts = np.zeros((splits**j, splits - 1))
            for parent, group in enumerate(np.split(x[by_cell, j], np.bincount(cell).cumsum())):
                if len(group):
                    group.sort()
                    cuts[parent] = group[np.arange(1, splits) * len(group) // splits]
            _refine(x, j, cuts, cell)
            edges.append(cuts)
        anchors, sums = _moments(x, y, cell, splits**dim)
        planes = solve_normal_equations(sums[..., :-1], sums[..., -1])
        planes[:, 0] -= np.sum(planes[:, 1:] * anchors, axis=1)
        planes[sums[:, 0, 0] == 0, 0] = y.mean()  # Ties can leave a cell empty.
        return CellSurface(edges, planes)
