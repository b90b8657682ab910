"""Okabe and Ito's colours, which colour-blind readers can tell apart, and shared axis ranges."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Purpose
from rmc_lib.support.files import replacing
from rmc_lib.support.times import TimeLike

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, PALE = COLOURS[0], COLOURS[1], "#BFDCEF"
MARKERS = "osD^vPX*"
Span = tuple[float, float]


def use_style() -> None:
    """Set matplotlib's defaults to the project's colours and layout.

    The colours are Okabe and Ito's, which colour-blind readers can tell apart. `Job` calls this.
    """
    plt.style.use(Path(__file__).with_name("style.mplstyle"))
    plt.rc("axes", prop_cycle=plt.cycler(color=COLOURS))


def save_figure(figure: Figure, stem: Path) -> None:
    """Write a figure as PNG and as PDF, with no date or version that would change the bytes."""
    for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
        with replacing(f"{stem}.{kind}") as file:
            figure.savefig(file, format=kind, dpi=160, metadata=metadata)


def axes(ax: Axes | None) -> Axes:
    """The given axes, or new ones."""
    if ax is None:
        return plt.subplots(layout="constrained")[1]
    return ax


def grid(problem: Problem, j: int, span: Span | None, n: int) -> Array:
    """Values of coordinate j over `span`, or where nearly all paths stay; 0 and 1 for a flag."""
    if span is None:
        n_paths = int(np.clip(20_000_000 // (problem.n_dates * problem.dim), 50, 2000))
        paths = sample_paths(problem, n_paths, 0, Purpose.TEST_SET)
        seen = paths[:: -max(len(paths) // 4, 1), :, j]
        start = problem.start[j]
        if j >= problem.dynamics.dim and np.isin(seen, (0, 1)).all():
            return np.arange(2.0)
        low, high = np.quantile(seen, [0.002, 0.99])
        low = min(low, start - abs(start) / 20)
        high = max(high, start + (abs(start) or 1) / 20)
        return np.linspace(low, high, n)
    return np.linspace(span[0], span[1], n)


def slices(problem: Problem, *coordinates: Array) -> Iterator[Array]:
    """For each date, states with these leading coordinates and the model's others as at time 0.

    Any further memory is that of a path which has stayed there.
    """
    leading = np.column_stack([values.ravel() for values in coordinates])
    states = np.tile(problem.start, (len(leading), 1))
    states[:, : len(coordinates)] = leading
    for legs in problem.schedule.legs:
        for _, end in legs:
            states = problem.apply_fixing(states, end)
            states[:, : len(coordinates)] = leading
        yield states


def slice_on(problem: Problem, date: TimeLike, *coordinates: Array) -> Array:
    """One date's states of `slices`."""
    return next(islice(slices(problem, *coordinates), problem.date_index(date), None))
