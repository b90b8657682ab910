"""A policy's decisions: one date's fit, where and when it exercises, and where it is unsure."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.patches import Patch

from rmc_lib.kriging.posterior import Posterior
from rmc_lib.pricing.policy import Policy
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.quadrature import Quadrature
from rmc_lib.support import Array
from rmc_lib.support.times import TimeLike
from rmc_lib.tools.plots import style
from rmc_lib.tools.plots.style import Span, axes, grid, slice_on, slices

Ask = Callable[..., Array]


def _curve(
    problem: Problem, date: TimeLike, ask: Ask, label: str, ax: Axes | None, span: Span | None
) -> tuple[Axes, Array, Array]:
    """Draw the answers of one of a policy's methods, along the first price."""
    ax = axes(ax)
    states = slice_on(problem, date, grid(problem, 0, span, 400))
    values = ask(date, states, warn=False)
    ax.plot(states[:, 0], values, color=style.BLUE, label="Fit", zorder=3)
    ax.set(xlabel=problem.coordinates[0], ylabel=label)
    return ax, states, values


def timing_value(
    policy: Policy,
    date: TimeLike,
    ax: Axes | None = None,
    *,
    span: Span | None = None,
    truth: Quadrature | None = None,
    error_bars: bool = False,
) -> Axes:
    """Draw one date's fitted timing value against the first price, with a 95% band if it has one.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    date : time
        One of the exercise dates.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    span : pair of floats, optional
        The range of the first asset's price. By default it covers nearly all the paths.
    truth : Quadrature, optional
        The result of `quadrature`, whose true timing value is then drawn too.
    error_bars : bool, default False
        Whether to draw 95% intervals around the batch means, which are shown only in one dimension.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax, states, mean = _curve(policy.problem, date, policy.timing_value, "Timing value", ax, span)
    rule = policy.rule(date)
    x = states[:, 0]
    if rule.uncertain:
        margin = 1.96 * policy.timing_sd(date, states, warn=False)
        low = mean - margin
        high = mean + margin
        ax.fill_between(x, low, high, color=style.BLUE, alpha=0.2, lw=0, label="95% band")
    batches = rule.batches
    if batches is not None and policy.problem.dim == 1:
        bars = None
        if error_bars:
            bars = 1.96 * np.sqrt(batches.variances / batches.sizes)
        label = "Batch means" + (", 95% intervals" if error_bars else "")
        sites = batches.sites[:, 0]
        ax.errorbar(sites, batches.means, bars, fmt="o", ms=3, lw=0.7, color=style.RED, label=label)
    if truth is not None:
        ax.plot(x, truth.timing_value(date, states), "k--", lw=1.2, label="True", zorder=4)
    ax.axhline(0, color="grey", lw=0.6)
    ax.set_xlim(x[0], x[-1])
    return ax


def posterior_sd(
    policy: Policy, date: TimeLike, ax: Axes | None = None, *, span: Span | None = None
) -> Axes:
    """Draw the posterior standard deviation of one date's fitted timing value.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    date : time
        One of the exercise dates.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    span : pair of floats, optional
        The range of the first asset's price. By default it covers nearly all the paths.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return _curve(policy.problem, date, policy.timing_sd, "Posterior sd", ax, span)[0]


def local_loss(
    policy: Policy, date: TimeLike, ax: Axes | None = None, *, span: Span | None = None
) -> Axes:
    """Draw the expected cost of a wrong decision on one date (eq. 3.8).

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    date : time
        One of the exercise dates.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    span : pair of floats, optional
        The range of the first asset's price. By default it covers nearly all the paths.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return _curve(policy.problem, date, policy.local_loss, "Local loss", ax, span)[0]


_SHADE = ListedColormap(["white", style.PALE])


def _over_time(problem: Problem, ax: Axes | None, span: Span | None) -> tuple[Axes, Array, Array]:
    """Axes of time against the first price, the edges of each date's strip, and the prices."""
    ax = axes(ax)
    dates = problem.dates
    if len(dates) > 1:
        half = np.diff(dates) / 2
    else:
        half = dates / 2
    edges = np.r_[dates[0] - half[0], (dates[:-1] + dates[1:]) / 2, dates[-1] + half[-1]]
    if problem.dynamics.dim == 1:
        rest = ""
    else:
        rest = "\n(the rest of the state as at time 0)"
    rest += "\n(on a path that has stayed there)" if problem.has_memory else ""
    ax.set(xlabel="Date, years", ylabel=problem.coordinates[0] + rest)
    return ax, edges, grid(problem, 0, span, 600)


def _shading_key(ax: Axes, label: str = "Exercise") -> None:
    patches = [Patch(fc=style.PALE, ec="grey", label=label), Patch(fc="w", ec="grey", label="Wait")]
    ax.legend(handles=[*patches, *ax.get_legend_handles_labels()[0]], frameon=True)


def exercise_boundary(
    policy: Policy, ax: Axes | None = None, *, span: Span | None = None, rights: int | None = None
) -> Axes:
    """Draw where to exercise, over time and the first asset's price.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    span : pair of floats, optional
        The range of the first asset's price. By default it covers nearly all the paths.
    rights : int, optional
        The number of rights left. By default a boundary is drawn for each of a few numbers.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    problem = policy.problem
    ax, edges, x = _over_time(problem, ax, span)
    spaced = np.unique(np.geomspace(1, problem.rights, 4).round().astype(int)).tolist()
    if rights:
        shown = [rights]
    elif problem.rights > 6:
        shown = spaced
    else:
        shown = list(range(1, problem.rights + 1))
    for i, left in enumerate(shown):
        pairs = zip(problem.dates, slices(problem, x), strict=True)
        stop = np.array([policy.should_exercise(*pair, rights=left, warn=False) for pair in pairs])
        if not i:
            ax.pcolormesh(edges, x, stop.T[:-1], cmap=_SHADE, vmin=0, vmax=1, rasterized=True)
        when, where = np.nonzero(np.diff(stop))
        label = None
        if problem.rights > 1:
            label = f"Boundary, {left} left"
        marker = style.MARKERS[i]
        colour = style.COLOURS[i]
        ax.plot(problem.dates[when], x[where + 1], marker, ms=3, color=colour, label=label)
    _shading_key(ax, "Exercise" if len(shown) == 1 else "Exercise, even the last right")
    return ax


def exercise_region(
    policy: Policy,
    date: TimeLike,
    ax: Axes | None = None,
    *,
    spans: tuple[Span | None, Span | None] = (None, None),
    rights: int | None = None,
) -> Axes:
    """Draw where to exercise on one date, over the first two coordinates.

    Any other coordinates keep their values from time 0.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    date : time
        One of the exercise dates.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    spans : pair, optional
        The range of each of the two coordinates, or None for its default.
    rights : int, optional
        The number of rights that the holder has left and is free to use; by default all.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    problem = policy.problem
    if problem.dim < 2:
        raise ValueError("exercise_region needs two state coordinates: use exercise_boundary")
    x, y = np.meshgrid(*(grid(problem, j, span, 250) for j, span in enumerate(spans)))
    states = slice_on(problem, date, x, y)
    stop = policy.should_exercise(date, states, rights=rights, warn=False).reshape(x.shape)
    ax = axes(ax)
    ax.pcolormesh(x, y, stop, cmap=_SHADE, vmin=0, vmax=1, rasterized=True)
    ax.set(xlabel=problem.coordinates[0], ylabel=problem.coordinates[1])
    ax.set_title(f"t = {problem.dates[problem.date_index(date)]:.3g}")
    _shading_key(ax)
    return ax


def exercise_times(
    policy: Policy, ax: Axes | None = None, *, n_paths: int = 50_000, seed: int = 0
) -> Axes:
    """Draw the probability of exercise on each date.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    n_paths : int, default 50_000
        The number of paths to simulate.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes(ax)
    dates = policy.problem.dates
    odds = policy.exercise_probabilities(n_paths, seed=seed).value
    ax.bar(dates, 100 * odds, 0.8 * np.diff(dates).min(initial=dates[-1] / 4), color=style.BLUE)
    ax.set(xlabel="Date, years", ylabel="Probability of exercise, %", ylim=(0, None))
    rights = policy.problem.rights
    unused = max(1 - np.sum(odds) / rights, 0)
    ax.set_title(f"{'Rights never' if rights > 1 else 'Never'} exercised: {unused:.0%}")
    return ax


def uncertainty(policy: Policy, ax: Axes | None = None, *, span: Span | None = None) -> Axes:
    """Draw the local loss over time and the first price. It is dark where decisions are in doubt.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    span : pair of floats, optional
        The range of the first asset's price. By default it covers nearly all the paths.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    problem = policy.problem
    ax, edges, x = _over_time(problem, ax, span)
    loss = np.zeros((problem.n_dates, len(x) - 1))
    for index, states in zip(range(problem.n_dates - 1), slices(problem, x[1:]), strict=False):
        date = problem.dates[index]
        if isinstance(policy.rule(date).surface, Posterior):
            loss[index] = policy.local_loss(date, states, warn=False)
    if not loss.any():
        ax.text(0.5, 0.5, "No decision here rests on kriging", ha="center", transform=ax.transAxes)
    top = max(loss.max(), 1e-9)
    scale = PowerNorm(0.33, 0, top)
    ticks = top * np.array([0, 0.01, 0.1, 0.4, 1])
    mesh = ax.pcolormesh(edges, x, loss.T, cmap="Greys", norm=scale, rasterized=True)
    label = "Expected cost of a wrong decision"
    ax.figure.colorbar(mesh, ax=ax, ticks=ticks, format="%.2g", label=label)
    return ax
