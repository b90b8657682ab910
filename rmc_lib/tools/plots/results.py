"""Plots of result tables."""

from __future__ import annotations

from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmc_lib.tools.contracts.cases import case
from rmc_lib.tools.plots.style import BLUE, COLOURS, MARKERS, PALE, RED, axes


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def shortfalls(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw each row of a comparison as a percentage below the true price, beside the paper's.

    Parameters
    ----------
    results : pandas.DataFrame
        From `Job.compare`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax, y = axes(ax), np.arange(len(results))
    sizes = [name for name in ("M", "N") if results[name].nunique() > 1]
    labels = [
        ", ".join([row["method"], *[f"{n} = {row[n]:,}" for n in sizes if pd.notna(row[n])][:1]])
        for row in results.to_dict("records")
    ]
    bars = 1.96 * results.shortfall_stderr_pct
    ours = "Ours on fresh paths, 95% interval"
    ax.errorbar(results.shortfall_pct, y, xerr=bars, fmt="o", ms=4, color=BLUE, label=ours)
    if results.paper_value.notna().any():
        printed = 100 * (results.true_price - results.paper_value) / results.true_price.abs()
        ax.plot(printed, y, "D", mfc="none", color=RED, label="Printed in the paper")
    ax.axvline(0, color="k", lw=0.8)
    ax.set_yticks(y, labels)
    ax.set(xlabel="Shortfall from the true price, %", ylim=(len(y) - 0.5, -0.5))
    ax.grid(axis="y", color="0.92")
    return ax


def shortfall_panels(results: pd.DataFrame) -> Figure:
    """Draw a panel of `shortfalls` for each case of a comparison.

    Parameters
    ----------
    results : pandas.DataFrame
        From `Job.compare`.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    groups = results.groupby("case", sort=False)
    size = 7, 0.9 + 0.24 * len(results) + 0.35 * len(groups)
    figure = plt.figure(figsize=size, layout="constrained")
    heights = groups.size().tolist()
    panels = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)
    for (name, group), ax in zip(groups, panels.flat, strict=True):
        known = case(str(name))
        shortfalls(group, ax).set_title(f"{known.title}: true price {known.price:.5g}")
        ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def beside_published(
    table: pd.DataFrame,
    published: dict[str, str],
    ax: Axes | None = None,
    *,
    relative: bool = False,
) -> Axes:
    """Draw intervals and published figures, as distances from our value.

    Parameters
    ----------
    table : pandas.DataFrame
        With the columns `case`, `value`, `low` and `high`, as `certify` gives them.
    published : dict
        From further columns to their labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on new axes.
    relative : bool, default False
        Whether distances are in percent, and not in money.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if ax is None:
        ax = plt.subplots(figsize=(7, 1.7 + 0.3 * len(table)), layout="constrained")[1]
    y, ours = np.arange(len(table)), "Our 95% interval for the true value"
    unit = table.value.abs() / 100 if relative else 1
    low, high = ((table[end] - table.value) / unit for end in ("low", "high"))
    ax.barh(y, high - low, 0.6, low, color=PALE, label=ours)
    for column, colour, marker in zip(published, COLOURS[1:], "Dos^", strict=False):
        distance = (table[column] - table.value) / unit
        ax.plot(distance, y, marker, mfc="none", color=colour, label=published[column])
    ax.axvline(0, color=BLUE, lw=1.2, label="Our policy")
    ax.use_sticky_edges = False
    ax.set_yticks(y, [f"{row['case']}: {row['value']:.5g}" for row in table.to_dict("records")])
    ax.set_xlabel("Distance from our policy's value" + (", %" if relative else ""))
    ax.set_ylim(len(y) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=6)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, columnspacing=1)
    return ax


def curves(
    table: pd.DataFrame,
    x: str,
    y: str,
    ax: Axes | None = None,
    *,
    by: list[str] | None = None,
    error: str | None = None,
) -> Axes:
    """Draw one column of a table against another.

    Parameters
    ----------
    table : pandas.DataFrame
        The data.
    x, y : str
        The columns.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on new axes.
    by : list of str, optional
        Columns whose groups each get a line.
    error : str, optional
        A column of standard errors, for 95% bars.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax, numeric = axes(ax), pd.api.types.is_numeric_dtype(table[x])
    groups = table.groupby(by, sort=False, dropna=False) if by else [((), table)]
    for (key, group), colour, marker in zip(groups, cycle(COLOURS), cycle(MARKERS)):
        pairs = zip(by or [], key, strict=True)
        parts = [v if isinstance(v, str) else f"{k} = {v}" for k, v in pairs if pd.notna(v)]
        group = group.sort_values(x) if numeric else group
        ax.errorbar(
            group[x].astype(float) if numeric else group[x].map(literal),
            group[y],
            None if error is None else 1.96 * group[error],
            fmt=f"{marker}-" if numeric else marker,
            ms=4,
            lw=1.2,
            color=colour,
            label=literal(", ".join(parts)),
        )
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if by:
        ax.legend()
    return ax
