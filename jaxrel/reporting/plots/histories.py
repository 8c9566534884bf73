"""Plots of the data alone: events, the mean cumulative function, TTT and Duane."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...data.fleet import Fleet
from ...events import FAILURE, PM
from ...nonparametric import plot_data
from ...nonparametric.histories import counted_intervals
from ...results import check_choice
from .canvas import (
    BLUE,
    COLOURS,
    GREY,
    PALE,
    RED,
    Legend,
    axes,
    finish,
    literal,
    log_scale,
    outline,
    spaced,
    thinned,
    with_unit,
)

if TYPE_CHECKING:
    from ...nonparametric.difference import MCFDifference
    from ...nonparametric.mcf import MCF

MOST_SYSTEMS, MOST_NAMED = 50, 25
_MOST_BANDS = 3  # more would hide each other


def fleet(data: Fleet, kind: str = "events", ax: Axes | None = None) -> Axes:
    kinds = {"events": events, "ttt": ttt, "duane": duane}
    return kinds[check_choice(kind, "kind", kinds)](data, ax=ax)


def events(data: Fleet, ax: Axes | None = None) -> Axes:
    """Each system's history on a line. Of many, a spread from the longest record to the shortest."""
    ax, shown, notes = axes(ax), data, []
    if data.n_systems > MOST_NAMED:
        order = np.argsort(-data.end_time, kind="stable")
        shown = data.select(order[spaced(data.n_systems, MOST_SYSTEMS)])
        notes.append(thinned(shown.n_systems, data.n_systems, "systems"))
    owner, start, stop = shown.windows()
    size = float(np.clip(120 / shown.n_systems, 3, 9))
    ax.hlines(owner, start, stop, color=PALE if shown.n_systems > MOST_NAMED else "#bbbbbb", linewidth=1)
    legend: Legend = []
    if shown.has_counts:
        legend += _counts(ax, shown)
    for kind, label, style in (
        (FAILURE, "failure", {"marker": "|", "color": BLUE, "markersize": size}),
        (PM, "PM", {"marker": "v", "color": RED, "markersize": size / 2}),
    ):
        rows = np.flatnonzero(shown.kind == kind)
        if len(rows):
            # Marks closer than a pixel would only make the file larger.
            pixel = np.round(shown.time[rows] / (shown.time.max() or 1) * 1000) + 1001 * shown.owner[rows]
            kept = rows[np.unique(pixel, return_index=True)[1]] if len(rows) > 5000 else rows
            notes += ["marks that overlap are drawn once"] * (len(kept) < len(rows))
            legend.append((ax.plot(shown.time[kept], shown.owner[kept], linestyle="", **style)[0], label))  # type: ignore[arg-type]
    named = data.n_systems <= MOST_NAMED
    ax.set_yticks(range(shown.n_systems * named), [literal(name, 16) for name in shown.systems if named])
    ax.tick_params(axis="y", length=0, labelsize="small")
    # The legend gets a strip of its own below the last system.
    ax.set_ylim(shown.n_systems - 0.5 + max(0.14 * shown.n_systems, 0.3), -0.8)
    ax.set_xlim(left=0)
    note = "; ".join(filter(None, dict.fromkeys(notes)))
    y = "System" if named else "Systems, longest record first"
    return finish(ax, with_unit("Age", data.unit), y, legend, note, "lower right")


def _counts(ax: Axes, data: Fleet) -> Legend:
    rows, start = counted_intervals(data)
    edges = np.round(data.time[rows] / data.time.max() * 200) + 201 * data.owner[rows]
    edges = rows[np.unique(edges, return_index=True)[1]]
    ax.plot(data.time[edges], data.owner[edges], "|", color=GREY, markersize=3)
    some = data.count[rows] > 0
    rows, middle = rows[some], ((start + data.time[rows]) / 2)[some]
    if not len(rows):
        return []
    # Intervals too narrow to tell apart share a dot.
    spot = np.unique(np.round(middle / data.time.max() * 200) + 201 * data.owner[rows], True, True)
    count = np.bincount(spot[2], data.count[rows])
    area = count / count.max() * np.clip(2000 / data.n_systems, 40, 120)
    dots = ax.scatter(middle[spot[1]], data.owner[rows][spot[1]], area, BLUE, linewidths=0, zorder=3)
    return [(dots, f"failures in the interval, by area (largest: {count.max():,.0f})")]


def mcf(result: "MCF | MCFDifference", ax: Axes | None = None) -> Axes:
    """A mean cumulative function with its band, one for each group, or the difference between two."""
    ax, table, band = axes(ax), result.table, f"{100 * result.level:g}% interval"
    names = getattr(result, "_names", None)
    column = "difference" if names else "mcf"
    parts: list[tuple[Any, pd.DataFrame]] = [(" minus ".join(names) if names else "observed", table)]
    notes = []
    if table.index.nlevels > 1:
        groups = table.groupby(level=0, sort=False, observed=True)
        ends = groups["mcf"].last()
        chosen = ends.index
        if len(ends) > len(COLOURS):
            chosen = ends.sort_values(ascending=False, kind="stable").index[spaced(len(ends), len(COLOURS))]
            notes.append(f"{thinned(len(chosen), len(ends), 'groups')}, from highest to lowest")
        parts = [(label, table.xs(label, level=0)) for label in chosen]
    legend: Legend = []
    for (label, part), colour in zip(parts, COLOURS, strict=False):
        kept = part.iloc[outline(part.index.to_numpy(), part[column].to_numpy())]
        notes += ["thinned for drawing"] * (len(kept) < len(part))
        style = "default" if result.linear else "steps-post"
        legend.append((ax.plot(kept.index, kept[column], color=colour, drawstyle=style)[0], label))
        if len(parts) <= _MOST_BANDS:
            step: Any = None if result.linear else "post"
            shade = ax.fill_between(
                kept.index, kept["lower"], kept["upper"], step=step, color=colour, alpha=0.18, linewidth=0
            )
    if len(parts) == 1:
        legend.append((shade, band))
    else:
        notes.append(f"shaded: {band}s" if len(parts) <= _MOST_BANDS else "intervals left out")
    if names:
        ax.axhline(0, color=GREY, linewidth=0.8)
    else:
        ax.set_ylim(bottom=0)
    unit = getattr(getattr(result, "_fleet", None), "unit", None)
    x = "Usage" if result.scale == "usage" else with_unit("Age", unit)
    if getattr(result, "method", None) == "robust":
        x = f"Mean {result.scale} on test"
    y = (
        "Difference in MCF"
        if names
        else f"Cumulative {getattr(result, 'value', None) or 'failures'} a system"
    )
    finish(ax, x, y, legend, "; ".join(dict.fromkeys(notes)), "best" if names else "upper left")
    if table.index.nlevels > 1 and (box := ax.get_legend()):
        box.set_title(literal(table.index.names[0]))
        box.get_title().set_fontsize("small")
    return ax


def ttt(data: Fleet, ax: Axes | None = None) -> Axes:
    """The total-time-on-test plot: above the diagonal for a rising rate, below it for a falling one."""
    points = plot_data.ttt(data)
    ax, (x, y) = axes(ax), points[["failure_share", "exposure_share"]].to_numpy().T
    kept = outline(x, y)
    legend: Legend = [
        (ax.plot(x[kept], y[kept], color=BLUE)[0], "observed: above if the rate rises"),
        (ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)[0], "constant rate"),
    ]
    note = thinned(len(kept), len(x))
    return finish(ax, "Share of failures", "Share of total time on test", legend, note)


def duane(data: Fleet, ax: Axes | None = None) -> Axes:
    """Cumulative MTBF against age on log-log axes, where a power law is a line of slope 1 - beta."""
    points = plot_data.duane(data)
    ax, (x, y) = axes(ax), points[["time", "cumulative_mtbf"]].to_numpy().T
    kept = outline(np.log(x), np.log(y))
    legend: Legend = [(ax.plot(x[kept], y[kept], "o", color=BLUE, markersize=3)[0], "observed")]
    if len(x) > 1:
        slope, intercept = np.polyfit(np.log(x), np.log(y), 1)
        line = ax.plot(x[[0, -1]], np.exp(intercept) * x[[0, -1]] ** slope, color=RED)[0]
        legend.append((line, f"least squares, slope {slope:.2f}"))
    if len(x):
        log_scale(ax, "x")
        log_scale(ax, "y")
    labels = with_unit("Age", data.unit), with_unit("Cumulative MTBF", data.unit)
    return finish(ax, *labels, legend, thinned(len(kept), len(x)))
