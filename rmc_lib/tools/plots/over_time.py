"""Plots of what the holder has, and does: exposure, levels and moves."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.pricing.policy import Policy
from rmc_lib.support.times import TimeLike
from rmc_lib.tools.plots.style import BLUE, COLOURS, PALE, RED, Span, axes, grid, slice_on

_MOST_LEVELS_DRAWN = 150


def exposure(profile: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw an exposure profile.

    Parameters
    ----------
    profile : pandas.DataFrame
        The table that `Policy.exposure` returns.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes(ax)
    if "level" in profile.attrs:
        level = f"{profile.attrs['level']:.0%} "
    else:
        level = ""
    potential = f"Potential future exposure, {level}quantile"
    ax.plot(profile.pfe, "s--", ms=3, color=RED, label=potential)
    ax.plot(profile.epe, "o-", ms=3, color=BLUE, label="Expected positive exposure, discounted")
    if profile.ene.any():
        negative = "Expected negative exposure, discounted"
        ax.plot(profile.ene, "^:", ms=3, color=COLOURS[2], label=negative)
    ax.axhline(0, color="k", lw=0.8)
    ax.set(xlabel="Time, years", ylabel="Exposure")
    ax.legend()
    return ax


def action(
    policy: Policy, date: TimeLike, ax: Axes | None = None, span: Span | None = None
) -> Axes:
    """Draw the volume that is moved on one date, over the price and the level.

    Any other coordinates keep their values from time 0. Levels from which the contract's limits
    cannot be met are grey.

    Parameters
    ----------
    policy : Policy
        A fitted policy for a contract with levels, such as `Storage`.
    date : time
        One of the contract's dates.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    span : pair of floats, optional
        The range of the price. By default it covers nearly all the paths.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    problem = policy.problem
    if not problem.switching:
        raise ValueError("this plot needs a contract with levels: use exercise_boundary")
    index = problem.date_index(date)
    prices = grid(problem, 0, span, 150)
    states = slice_on(problem, date, prices)
    values = levels_of(problem).values
    drawn = np.arange(len(values))[:: -(-len(values) // _MOST_LEVELS_DRAWN)]
    moves = np.full((len(drawn), len(prices)), np.nan)
    for row in np.flatnonzero(levels_of(problem).moves(index).feasible[drawn]):
        moves[row] = policy.action(date, states, values[drawn[row]], warn=False)

    ax = axes(ax)
    ax.set_facecolor("0.75")
    largest = np.nan_to_num(np.abs(moves)).max() or 1.0
    mesh = ax.pcolormesh(
        prices, values[drawn], moves, cmap="RdBu", vmin=-largest, vmax=largest, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="Change of level")
    ax.set(xlabel=problem.coordinates[0], ylabel="Level before the move")
    ax.set_title(f"The move at t = {problem.dates[index]:.3g}")
    return ax


def levels(policy: Policy, ax: Axes | None = None, *, n_paths: int = 5000, seed: int = 0) -> Axes:
    """Draw the quantiles of the holder's level over time, together with one sample path.

    Parameters
    ----------
    policy : Policy
        A fitted policy for a contract with levels or with several rights.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    n_paths : int, default 5000
        The number of paths to simulate.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    held = policy.simulate_levels(n_paths, seed=seed)
    dates = policy.problem.dates
    lowest, low, median, high, highest = np.quantile(held, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    ax = axes(ax)
    ax.fill_between(dates, lowest, highest, color=PALE, lw=0, label="5% to 95%")
    ax.fill_between(dates, low, high, color=COLOURS[5], lw=0, label="25% to 75%")
    ax.plot(dates, median, color=BLUE, label="Median")
    ax.plot(dates, held[:, 0], color=RED, lw=0.9, label="One path")
    ax.set(xlabel="Time, years", ylabel="Level" if policy.problem.switching else "Rights left")
    ax.legend()
    return ax
