"""Where and when a policy exercises, and where it is unsure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.patches import Patch

from rmc_lib.emulators.posterior import Posterior
from rmc_lib.plots.style import BLUE, PALE, Span, axes, coordinate_name, grid, through_start
from rmc_lib.policy.policy import Policy
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array

_SHADE = ListedColormap(["white", PALE])


def _over_time(problem: Problem, ax: Axes | None, span: Span | None) -> tuple[Axes, Array, Array]:
    """Axes of time against the first price, the edges of each date's strip, and the prices."""
    ax, dates = axes(ax), problem.dates
    half = np.diff(dates) / 2 if len(dates) > 1 else dates / 2
    edges = np.concatenate(
        [dates[:1] - half[0], (dates[:-1] + dates[1:]) / 2, dates[-1:] + half[-1]]
    )
    rest = "" if problem.dim == 1 else "\n(the rest of the state as at time 0)"
    ax.set(xlabel="Date, years", ylabel=coordinate_name(problem, 0) + rest)
    return ax, edges, grid(problem, 0, span, 600)


def _shading_key(ax: Axes) -> None:
    patches = [Patch(fc=PALE, ec="grey", label="Exercise"), Patch(fc="w", ec="grey", label="Wait")]
    ax.legend(handles=patches, frameon=True)


def exercise_boundary(policy: Policy, ax: Axes | None = None, *, span: Span | None = None) -> Axes:
    """The first asset's prices at which to exercise on each date, with dots on the boundary."""
    problem = policy.problem
    ax, edges, x = _over_time(problem, ax, span)
    states = through_start(problem, x)
    stop = np.array([policy.should_exercise(date, states) for date in problem.dates])
    ax.pcolormesh(edges, x, stop.T[:-1], cmap=_SHADE, vmin=0, vmax=1, rasterized=True)
    when, where = np.nonzero(np.diff(stop))
    ax.plot(problem.dates[when], x[where + 1], "o", ms=3, color=BLUE)
    _shading_key(ax)
    return ax


def exercise_region(
    policy: Policy,
    date: float,
    ax: Axes | None = None,
    *,
    spans: tuple[Span | None, Span | None] = (None, None),
) -> Axes:
    """Where to exercise on one date, over the first two coordinates; others are as at time 0."""
    problem = policy.problem
    if problem.dim < 2:
        raise ValueError("exercise_region needs two state coordinates: use exercise_boundary")
    x, y = np.meshgrid(*(grid(problem, j, span, 250) for j, span in enumerate(spans)))
    stop = policy.should_exercise(date, through_start(problem, x, y)).reshape(x.shape)
    ax = axes(ax)
    ax.pcolormesh(x, y, stop, cmap=_SHADE, vmin=0, vmax=1, rasterized=True)
    ax.set(xlabel=coordinate_name(problem, 0), ylabel=coordinate_name(problem, 1))
    ax.set_title(f"t = {date:.3g}")
    _shading_key(ax)
    return ax


def exercise_times(
    policy: Policy, ax: Axes | None = None, *, n_paths: int = 50_000, seed: int = 0
) -> Axes:
    """The probability of exercise on each date."""
    ax, dates = axes(ax), policy.problem.dates
    odds = policy.exercise_probabilities(n_paths, seed=seed).value
    ax.bar(dates, 100 * odds, 0.8 * np.diff(dates).min(initial=dates[-1] / 4), color=BLUE)
    ax.set(xlabel="Date, years", ylabel="Probability of exercise, %", ylim=(0, None))
    ax.set_title(f"Never exercised: {max(1 - odds.sum(), 0):.0%}")
    return ax


def uncertainty(policy: Policy, ax: Axes | None = None, *, span: Span | None = None) -> Axes:
    """The local loss over time and the first asset's price: dark where the decision is unsure."""
    problem = policy.problem
    ax, edges, x = _over_time(problem, ax, span)
    loss = np.zeros((problem.n_dates, len(x) - 1))
    for index, rule in enumerate(policy.rules):
        if isinstance(rule.surface, Posterior):
            loss[index] = policy.local_loss(problem.dates[index], through_start(problem, x[1:]))
    top = max(loss.max(), 1e-9)
    scale, ticks = PowerNorm(0.33, 0, top), top * np.array([0, 0.01, 0.1, 0.4, 1])
    mesh = ax.pcolormesh(edges, x, loss.T, cmap="Greys", norm=scale, rasterized=True)
    ax.figure.colorbar(
        mesh, ax=ax, ticks=ticks, format="%.2g", label="Expected cost of a wrong decision"
    )
    return ax
