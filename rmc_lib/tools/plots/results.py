"""Plots of result tables."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from rmc_lib.tools.contracts.cases import case
from rmc_lib.tools.plots.style import BLUE, COLOURS, MARKERS, PALE, RED, axes


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


_OURS = "Ours on fresh paths, 95% interval"
_PRINTED = "Printed in the paper, 95% interval"


def _measured(results: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """With `ours`, `printed` and their 95% bars, and the label of their axis.

    They are shortfalls, or values if a case has no true price.
    """
    known = results.true_price.notna().all()
    if known:
        label = "Shortfall from the true price, %"
    else:
        label = "Value of the policy"
    truth = results.true_price if known else 0.0
    unit = -abs(truth) / 100 if known else 1.0
    measured = results.assign(
        name=results.get("name", results.method),
        ours=(results.fresh_value - truth) / unit,
        printed=(results.paper_value - truth) / unit,
        our_bar=1.96 * results.fresh_stderr / abs(unit),
        printed_bar=1.96 * results.get("paper_stderr", 0) / abs(unit),
    )
    return measured, label


def _title(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    heading = first.get("heading") or case(first.case).title
    if pd.isna(first.true_price):
        return heading
    return f"{heading}: true price {first.true_price:.5g}"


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
    ax = axes(ax)
    y = np.arange(len(results))
    rows, measure = _measured(results)
    sizes = [name for name in ("M", "N") if results[name].nunique() > 1]
    labels = [
        ", ".join([row["name"], *[f"{n} = {row[n]:,}" for n in sizes if pd.notna(row[n])][:1]])
        for row in rows.to_dict("records")
    ]
    ax.errorbar(rows.ours, y, xerr=rows.our_bar, fmt="o", ms=4, color=BLUE, label=_OURS, zorder=3)
    if rows.printed.notna().any():
        style: dict[str, Any] = {"fmt": "D", "ms": 4, "mfc": "white", "color": RED, "lw": 0.8}
        ax.errorbar(rows.printed, y + 0.25, xerr=rows.printed_bar, label=_PRINTED, **style)
    if results.true_price.notna().all():
        ax.axvline(0, color="k", lw=0.8)
    ax.set_yticks(y, labels)
    ax.set(xlabel=measure, ylim=(len(y) - 0.4, -0.5))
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
    alike = bool(results.true_price.notna().all())
    panels = figure.subplots(len(groups), sharex=alike, squeeze=False, height_ratios=heights)
    for (_, group), ax in zip(groups, panels.flat, strict=True):
        shortfalls(group, ax).set_title(_title(group))
        if alike:
            ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def shortfall_against_simulations(results: pd.DataFrame) -> Figure:
    """Draw what each method's simulations buy, with a panel for each case of a comparison.

    Parameters
    ----------
    results : pandas.DataFrame
        From `Job.compare`. A method's rows of different budgets are joined by a line.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure. Open markers are the paper's printed values.
    """
    results = results[results.simulations.notna()]
    groups = results.groupby("case", sort=False)
    figure = plt.figure(figsize=(max(3.6 * len(groups), 7.2), 4.2), layout="constrained")
    styles = dict(zip(results.method.unique(), cycle(zip(COLOURS, MARKERS, strict=False))))
    keys = {}
    panels = figure.subplots(1, len(groups), squeeze=False)
    for (_, group), ax in zip(groups, panels.flat, strict=True):
        measured, measure = _measured(group)
        for method, rows in measured.sort_values("simulations").groupby("method", sort=False):
            colour, marker = styles[method]
            style = {"color": colour, "marker": marker, "ms": 4.5}
            keys[method] = ax.errorbar(rows.simulations, rows.ours, rows.our_bar, **style)
            keys[method].set_label(rows.name.iloc[0])
            ax.errorbar(
                rows.paper_simulations,
                rows.printed,
                rows.printed_bar,
                ls="",
                mfc="white",
                elinewidth=0.6,
                **style,
            )
        ax.set(xscale="log", xlabel="Simulated steps of one fit", ylabel=measure)
        ax.set_title(_title(group).replace(": ", "\n"))
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_ylim(bottom=min(ax.get_ylim()[0], 0) if group.true_price.notna().all() else None)
        ax.grid(color="0.92")
    key = "Filled: ours on fresh paths. Open: printed in the paper. Bars: 95% intervals."
    if results.paper_value.notna().any():
        title = key
    else:
        title = _OURS
    handles = [keys[method] for method in styles]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, title=title)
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
    y = np.arange(len(table))
    ours = "Our 95% interval for the true value"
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
    ax = axes(ax)
    numeric = pd.api.types.is_numeric_dtype(table[x])
    if by:
        groups = table.groupby(by, sort=False, dropna=False)
    else:
        groups = [((), table)]
    for (key, group), colour, marker in zip(groups, cycle(COLOURS), cycle(MARKERS)):
        pairs = zip(by or [], key, strict=True)
        parts = [v if isinstance(v, str) else f"{k} = {v}" for k, v in pairs if pd.notna(v)]
        if numeric:
            group = group.sort_values(x)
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
