"""One date's fit along the first asset's price, with any other coordinates as at time 0."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from rmc_lib.kriging.posterior import Posterior
from rmc_lib.plots.style import BLUE, RED, Span, axes, grid, slice_on
from rmc_lib.policy.policy import Policy
from rmc_lib.problem.quadrature import Quadrature
from rmc_lib.support.arrays import Array
from rmc_lib.support.calendar import TimeLike


def _curve(
    policy: Policy,
    date: TimeLike,
    function: Callable[..., Array],
    label: str,
    ax: Axes | None,
    span: Span | None,
) -> tuple[Axes, Array, Array]:
    ax = axes(ax)
    states = slice_on(policy.problem, date, grid(policy.problem, 0, span, 400))
    values = function(date, states, warn=False)
    ax.plot(states[:, 0], values, color=BLUE, label="Fit", zorder=3)
    ax.set(xlabel=policy.problem.coordinates[0], ylabel=label)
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
    """Draw one date's fitted timing value along the first price, with any 95% band.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    date : time
        An exercise date.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on new axes.
    span : pair of floats, optional
        The range of the first asset's price; by default where nearly all paths stay.
    truth : Quadrature, optional
        Also draw its true timing value.
    error_bars : bool, default False
        Whether the batch means, which are shown in one dimension, get 95% intervals.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax, states, mean = _curve(policy, date, policy.timing_value, "Timing value", ax, span)
    rule = policy.rule(date)
    x = states[:, 0]
    if isinstance(rule.surface, Posterior):
        margin = 1.96 * policy.timing_sd(date, states, warn=False)
        ax.fill_between(
            x, mean - margin, mean + margin, color=BLUE, alpha=0.2, lw=0, label="95% band"
        )
    batches = rule.batches
    if batches is not None and policy.problem.dim == 1:
        bars = 1.96 * np.sqrt(batches.variances / batches.sizes) if error_bars else None
        label = "Batch means" + (", 95% intervals" if error_bars else "")
        sites = batches.sites[:, 0]
        ax.errorbar(sites, batches.means, bars, fmt="o", ms=3, lw=0.7, color=RED, label=label)
    if truth is not None:
        ax.plot(x, truth.timing_value(date, states), "k--", lw=1.2, label="True", zorder=4)
    ax.axhline(0, color="grey", lw=0.6)
    ax.set_xlim(x[0], x[-1])
    return ax


def posterior_sd(
    policy: Policy, date: TimeLike, ax: Axes | None = None, *, span: Span | None = None
) -> Axes:
    """Draw the posterior standard deviation of one date's kriged timing value.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    date : time
        An exercise date.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on new axes.
    span : pair of floats, optional
        The range of the first asset's price; by default where nearly all paths stay.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return _curve(policy, date, policy.timing_sd, "Posterior sd", ax, span)[0]


def local_loss(
    policy: Policy, date: TimeLike, ax: Axes | None = None, *, span: Span | None = None
) -> Axes:
    """Draw the expected cost of a wrong decision on one date (eq. 3.8).

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    date : time
        An exercise date.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on new axes.
    span : pair of floats, optional
        The range of the first asset's price; by default where nearly all paths stay.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return _curve(policy, date, policy.local_loss, "Local loss", ax, span)[0]
