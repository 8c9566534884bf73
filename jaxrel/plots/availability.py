"""Plots of downtime and availability."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .canvas import (
    BLUE,
    COLOURS,
    GREY,
    MOST_NAMED,
    RED,
    Legend,
    axes,
    finish,
    literal,
    log_scale,
    outline,
    thinned,
    with_unit,
)


def by_period(table: pd.DataFrame, overall: float, unit: str | None, ax: Axes | None = None) -> Axes:
    """The share of each period spent down, from `uptime`, `repairs` and `planned`."""
    ax, at = axes(ax), np.arange(len(table))
    repairs, planned = _shares(table)
    legend: Legend = [(ax.bar(at, repairs, color=RED), "repairs")]
    if planned.any():
        legend.append((ax.bar(at, planned, bottom=repairs, color=BLUE), "planned stops"))
    legend.append((ax.axhline(1 - overall, color=GREY, linestyle="--"), "overall"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    return finish(ax, _name_periods(ax, table.index, "Age", unit), "Time down", legend)


def worst_systems(table: pd.DataFrame, overall: float, ax: Axes | None = None) -> Axes:
    """Likewise by system, the least available at the top."""
    ax, worst = axes(ax), table.sort_values("availability", kind="stable").head(MOST_NAMED)[::-1]
    at, (repairs, planned) = np.arange(len(worst)), _shares(worst)
    legend: Legend = [(ax.barh(at, repairs, color=RED), "repairs")]
    if planned.any():
        legend.append((ax.barh(at, planned, left=repairs, color=BLUE), "planned stops"))
    legend.append((ax.axvline(1 - overall, color=GREY, linestyle="--"), "fleet"))
    ax.set_yticks(at, [literal(name, 20) for name in worst.index], fontsize="small")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.locator_params("x", nbins=5)
    return finish(
        ax, "Time down", "System", legend, thinned(len(worst), len(table), "systems"), "lower right"
    )


def repair_times(curves: dict[Any, pd.Series], unit: str | None, ax: Axes | None = None) -> Axes:
    """For each group, the share of its repairs that are done by each time."""
    ax = axes(ax)
    legend: Legend = []
    for (name, curve), colour in zip(curves.items(), COLOURS, strict=False):
        curve = curve[curve.index > 0]
        kept = curve.iloc[outline(curve.index.to_numpy(), curve.to_numpy())]
        style = "." if len(kept) < 30 else ""
        legend.append((ax.plot(kept, color=colour, drawstyle="steps-post", marker=style)[0], name))
    if any(curve.index.max() > 0 for curve in curves.values()):
        log_scale(ax, "x")
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    note = thinned(len(legend), len(curves), "groups")
    return finish(ax, with_unit("Time down", unit), "Repairs done", legend * (len(legend) > 1), note)


def forecast(periods: pd.DataFrame, level: float, unit: str | None, ax: Axes | None = None) -> Axes:
    """Each period's `availability`, with a bar from its `lower` to its `upper`."""
    ax, at, width = axes(ax), np.arange(len(periods)), min(8, 200 / len(periods))
    band = ax.vlines(at, periods["lower"], periods["upper"], color=BLUE, alpha=0.3, linewidth=width)
    line = ax.plot(at, periods["availability"], "o", color=BLUE, markersize=min(5, width))[0]
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.2 * (high - low), high)  # room for the legend
    legend: Legend = [(line, "expected"), (band, f"{100 * level:g}% prediction interval")]
    return finish(
        ax, _name_periods(ax, periods.index, "Time ahead", unit), "Availability", legend, loc="lower right"
    )


def _shares(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    whole = table[["uptime", "repairs", "planned"]].sum(axis=1)
    return (table["repairs"] / whole).fillna(0), (table["planned"] / whole).fillna(0)


def _name_periods(ax: Axes, labels: pd.Index, clock: str, unit: str | None) -> str:
    """Returns the label of the axis."""
    named, by_age = np.arange(len(labels))[:: -(-len(labels) // 5)], labels.name == "until"
    ax.set_xticks(
        named, [f"{each:,.4g}" if by_age else str(each).partition("/")[0] for each in labels[named]]
    )
    ax.set_xlim(-0.6, len(labels) - 0.4)
    return with_unit(f"{clock}, up to", unit) if by_age else str(labels.name).capitalize()
