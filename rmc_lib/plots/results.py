"""Plots of result tables."""

from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmc_lib.plots.style import BLUE, COLOURS, MARKERS, PALE, RED, axes
from rmc_lib.problem.cases import case


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def shortfalls(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each row of a comparison as a percentage below the true price, beside the paper's."""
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
    """A figure with a panel of `shortfalls` for each case."""
    groups = results.groupby("case", sort=False)
    size = 7, 0.9 + 0.24 * len(results) + 0.35 * len(groups)
    ratios = {"height_ratios": groups.size().tolist()}
    figure, panels = plt.subplots(
        len(groups),
        figsize=size,
        sharex=True,
        squeeze=False,
        gridspec_kw=ratios,
        layout="constrained",
    )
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
    """Each `case`'s interval and published figures, as distances from our `value`.

    `published` maps columns of the table to their labels. `relative` distances are in percent.
    """
    if ax is None:
        ax = plt.subplots(figsize=(7, 1.7 + 0.3 * len(table)), layout="constrained")[1]
    y, ours = np.arange(len(table)), "Our 95% interval for the true value"
    unit = table.value.abs() / 100 if relative else 1
    ax.barh(
        y,
        (table.high - table.low) / unit,
        0.6,
        (table.low - table.value) / unit,
        color=PALE,
        label=ours,
    )
    for (column, label), colour, marker in zip(
        published.items(), COLOURS[1:], "Dos^", strict=False
    ):
        ax.plot(
            (table[column] - table.value) / unit, y, marker, mfc="none", color=colour, label=label
        )
    ax.axvline(0, color=BLUE, lw=1.2, label="Our policy")
    ax.use_sticky_edges = False
    ax.set_yticks(y, [f"{row['case']}: {row['value']:.5g}" for row in table.to_dict("records")])
    ax.set(xlabel="Distance from our policy's value" + ", %" * relative, ylim=(len(y) - 0.5, -0.5))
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
    """Column `y` against `x`, a line for each group of `by`; a standard `error` adds 95% bars."""
    ax, numeric = axes(ax), pd.api.types.is_numeric_dtype(table[x])
    groups = table.groupby(by, sort=False, dropna=False) if by else [((), table)]
    for (key, group), colour, marker in zip(groups, cycle(COLOURS), cycle(MARKERS)):
        pairs = zip(by or [], key, strict=True)
        label = ", ".join(
            v if isinstance(v, str) else f"{k} = {v}" for k, v in pairs if pd.notna(v)
        )
        group = group.sort_values(x) if numeric else group
        ax.errorbar(
            group[x].astype(float) if numeric else group[x].map(literal),
            group[y],
            None if error is None else 1.96 * group[error],
            fmt=f"{marker}-" if numeric else marker,
            ms=4,
            lw=1.2,
            color=colour,
            label=literal(label),
        )
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if by:
        ax.legend()
    return ax
