"""Okabe and Ito's colours, which colour-blind readers can tell apart, and shared axis ranges."""

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes

from rmc_lib.problem.problem import Problem
from rmc_lib.problem.volatility import ExpOUVol, Heston
from rmc_lib.simulation.paths import simulate
from rmc_lib.support.arrays import Array

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, PALE = COLOURS[0], COLOURS[1], "#BFDCEF"
MARKERS = "osD^vPX*"
Span = tuple[float, float]


def use_style() -> None:
    """Make the project's look matplotlib's default."""
    plt.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.figsize": (7, 4),
            "legend.fontsize": "small",
            "legend.frameon": False,
            "pdf.fonttype": 42,
        }
    )


def axes(ax: Axes | None) -> Axes:
    """The given axes, or new ones."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def coordinate_name(problem: Problem, j: int) -> str:
    """The axis label of state coordinate j."""
    if j < problem.model.n_assets:
        return "Asset price" if problem.model.n_assets == 1 else f"Price of asset {j + 1}"
    known: dict[type, str] = {Heston: "Variance", ExpOUVol: "Log volatility"}
    return known.get(type(problem.model), f"State coordinate {j + 1}")


def grid(problem: Problem, j: int, span: Span | None, n: int) -> Array:
    """Values of coordinate j over `span`, or over where nearly all paths stay."""
    if span is None:
        ends = Problem(problem.model, problem.payoff, problem.maturity, 4)
        low, high = np.quantile(simulate(ends, 2000).states[..., j], [0.002, 0.99])
        start = problem.start[j]
        span = min(low, start - abs(start) / 20), max(high, start + (abs(start) or 1) / 20)
    return np.linspace(*span, n)


def through_start(problem: Problem, *coordinates: Array) -> Array:
    """States with these leading coordinates, and the others as at time 0."""
    states = np.tile(problem.start, (coordinates[0].size, 1))
    for j, values in enumerate(coordinates):
        states[:, j] = values.ravel()
    return states
