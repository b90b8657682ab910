"""Plots of result tables."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, Formatter, LogLocator, NullFormatter, StrMethodFormatter

from rmc_lib.tools.contracts.cases import price_name
from rmc_lib.tools.plots.style import BLUE, COLOURS, MARKERS, PALE, RED, axes
from rmc_lib.tools.stored_results import upgraded


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


_OURS = "Ours on fresh paths, 95% interval"
_PRINTED = "Printed in the paper, 95% interval"


_SHORTFALL = "Shortfall from the true price, %"


def _measured(results: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """With the shortfalls `ours` and `printed` and their 95% bars, and the label of their axis."""
    results = upgraded(results)
    percent = results.true_price.abs() / 100
    measured = results.assign(
        name=results.get("name", results.method).map(literal),
        ours=results.shortfall_pct,
        printed=(results.true_price - results.paper_value) / percent,
        our_bar=1.96 * results.shortfall_stderr_pct,
        printed_bar=1.96 * results.paper_stderr / percent,
    )
    if results.reference.isin(["benchmark", "quadrature"]).all():
        return measured, _SHORTFALL
    return measured, _SHORTFALL.replace("true", "reference")


def _title(rows: pd.DataFrame, between: str = ": ") -> str:
    first = rows.iloc[0]
    return f"{literal(first.heading)}{between}{price_name(first.reference)} {first.true_price:.5g}"


def shortfalls(results: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw how far each row of a comparison falls below the true price, beside the paper's value.

    Parameters
    ----------
    results : pandas.DataFrame
        The results of `Job.compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.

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
        The results of `Job.compare`.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.
    """
    groups = upgraded(results).groupby("case", sort=False)
    size = 7, 0.9 + 0.24 * len(results) + 0.35 * len(groups)
    figure = plt.figure(figsize=size, layout="constrained")
    heights = groups.size().tolist()
    panels = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)
    for (_, group), ax in zip(groups, panels.flat, strict=True):
        shortfalls(group, ax).set_title(_title(group))
        ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


# A shortfall below this, in percent, is drawn at this height: a log axis has no zero.
_LEAST_SHORTFALL = 0.01


def _plain_log_ticks(axis: Axis, formatter: Formatter, subs: tuple[int, ...]) -> None:
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter(formatter)
    axis.set_minor_formatter(NullFormatter())


def _method_line(ax: Axes, rows: pd.DataFrame, style: dict[str, Any]) -> ErrorbarContainer:
    """One method's shortfalls, and any printed ones as open markers."""
    heights = rows.ours.clip(lower=_LEAST_SHORTFALL)
    below = np.minimum(rows.our_bar, heights - _LEAST_SHORTFALL / 2)
    line = ax.errorbar(rows.simulations, heights, [below, rows.our_bar], elinewidth=0.8, **style)
    printed = rows[rows.printed > _LEAST_SHORTFALL]
    if len(printed):
        bars = [np.minimum(printed.printed_bar, printed.printed * 0.9), printed.printed_bar]
        open_markers: dict[str, Any] = {"ls": "", "mfc": "white", "elinewidth": 0.6}
        ax.errorbar(printed.paper_simulations, printed.printed, bars, **open_markers, **style)
    return line


def shortfall_against_simulations(results: pd.DataFrame, by: str | None = None) -> Figure:
    """Draw each method's shortfall against its simulations, with a panel for each case.

    Parameters
    ----------
    results : pandas.DataFrame
        The results of `Job.compare`. The rows of one method at different budgets are joined by a
        line.
    by : str, optional
        The name of a further column. Each of its values gets a row of panels.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure. Open markers are the paper's printed values.
    """
    results, measure = _measured(results[results.simulations.notna()])
    results = results.assign(panel_row=results[by] if by else "")
    cases = list(results.case.unique())
    panel_rows = list(results.panel_row.unique())
    size = max(3.5 * len(cases), 7.2), 1.2 + 3 * len(panel_rows)
    figure = plt.figure(figsize=size, layout="constrained")
    panels = figure.subplots(len(panel_rows), len(cases), squeeze=False, sharex="col", sharey=True)
    styles = dict(zip(results.method.unique(), cycle(zip(COLOURS, MARKERS, strict=False))))
    keys = {}
    for (case, panel_row), group in results.groupby(["case", "panel_row"], sort=False):
        ax = panels[panel_rows.index(panel_row), cases.index(case)]
        for method, rows in group.sort_values("simulations").groupby("method", sort=False):
            colour, marker = styles[method]
            keys[method] = _method_line(ax, rows, {"color": colour, "marker": marker, "ms": 4.5})
        ax.set(xscale="log", yscale="log", xlabel="All simulated steps of one fit")
        ax.set_ylabel(f"{literal(panel_row)}\n{measure}".strip())
        if panel_row == panel_rows[0]:
            ax.set_title(_title(group, between="\n"))
        _plain_log_ticks(ax.xaxis, EngFormatter(sep=""), (1, 3))
        _plain_log_ticks(ax.yaxis, StrMethodFormatter("{x:g}"), (1, 2, 5))
        ax.grid(color="0.92")
        ax.label_outer()
    title = "Prices on fresh paths, with 95% intervals"
    if results.paper_value.notna().any():
        title = "Filled: ours on fresh paths. Open: printed in the paper. Bars: 95% intervals."
    names = results.groupby("method", sort=False).name.first()
    handles: list[Any] = [keys[method] for method in names.index]
    inches_for_each = 0.65 + 0.07 * names.str.len().mean()
    columns = max(min(len(names), 2 + len(cases), int(size[0] / inches_for_each)), 1)
    figure.legend(handles, list(names), loc="outside upper center", ncols=columns, title=title)
    return figure


def beside_published(
    table: pd.DataFrame,
    published: dict[str, str],
    ax: Axes | None = None,
    *,
    relative: bool = False,
) -> Axes:
    """Draw our intervals beside published figures, all as distances from our value.

    Parameters
    ----------
    table : pandas.DataFrame
        A table with the columns `case`, `value`, `low` and `high`, as `certify` gives them.
    published : dict
        A mapping from the columns that hold published figures to their labels.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    relative : bool, default False
        Whether to show the distances in percent of our value. Otherwise they are in money.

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
        The table to draw from.
    x, y : str
        The names of the columns for the two axes.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default new ones are created.
    by : list of str, optional
        The names of the columns to group by. Each group gets its own line.
    error : str, optional
        The name of a column of standard errors, which are drawn as 95% error bars.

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
