"""Plots of the failure histories alone: events, total time on test, and Duane."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .canvas import (
    BLUE,
    GREY,
    MOST_NAMED,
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

_MOST_SYSTEMS = 50
_MOST_MARKS = 5000  # above this, marks that overlap are merged to keep an SVG file small
_MARK_PLACES, _COUNT_PLACES = 1000, 200  # places along the age axis that the eye can tell apart


def systems_to_draw(ends: np.ndarray) -> np.ndarray:
    """The positions of the systems that `events` has room for, given each system's last age.

    A small fleet keeps its order. Of a large one, an even spread runs from the longest record to the
    shortest.
    """
    if len(ends) <= MOST_NAMED:
        return np.arange(len(ends))
    return np.argsort(-ends, kind="stable")[spaced(len(ends), _MOST_SYSTEMS)]


def events(
    names: pd.Index,
    *,
    windows: pd.DataFrame,
    failures: pd.DataFrame,
    pms: pd.DataFrame,
    counts: pd.DataFrame | None,
    fleet_size: int,
    unit: str | None,
    ax: Axes | None = None,
) -> Axes:
    """Each system's history on a line of its own.

    Args:
        names: The systems to draw. Every table has a `system` column of positions among these.
        windows: The `start` and `stop` of each period of observation.
        failures, pms: The `age` at each event.
        counts: For interval counts, each interval's `start`, `stop` and `count`.
        fleet_size: The number of systems that `names` were chosen from.
    """
    ax, n, named = axes(ax), len(names), fleet_size <= MOST_NAMED
    notes, end = [thinned(n, fleet_size, "systems")], windows["stop"].max() or 1
    size = float(np.clip(120 / n, 3, 9))
    colour = "#bbbbbb" if named else PALE
    ax.hlines(windows["system"], windows["start"], windows["stop"], color=colour, linewidth=1)
    legend = [] if counts is None else _counts(ax, counts, end, n)
    kinds: list[tuple[pd.DataFrame, str, dict[str, Any]]] = [
        (failures, "failure", {"marker": "|", "color": BLUE, "markersize": size}),
        (pms, "PM", {"marker": "v", "color": RED, "markersize": size / 2}),
    ]
    for marks, label, style in kinds:
        kept = marks
        if len(marks) > _MOST_MARKS:
            kept = marks.iloc[_merged(marks["system"], marks["age"] / end, _MARK_PLACES)[0]]
        notes += ["marks that overlap are drawn once"] * (len(kept) < len(marks))
        if len(kept):
            legend.append((ax.plot(kept["age"], kept["system"], linestyle="", **style)[0], label))
    ax.set_yticks(range(n * named), [literal(name, 16) for name in names if named])
    ax.tick_params(axis="y", length=0, labelsize="small")
    # Leave room for the legend below the last system.
    ax.set_ylim(n - 0.5 + max(0.14 * n, 0.3), -0.8)
    ax.set_xlim(left=0)
    note = "; ".join(filter(None, dict.fromkeys(notes)))
    y = "System" if named else "Systems, longest record first"
    return finish(ax, with_unit("Age", unit), y, legend, note, "lower right")


def _counts(ax: Axes, counts: pd.DataFrame, end: float, n_systems: int) -> Legend:
    """A tick at the end of each interval, and a dot in its middle whose area shows the count."""
    ticks = counts.iloc[_merged(counts["system"], counts["stop"] / end, _COUNT_PLACES)[0]]
    ax.plot(ticks["stop"], ticks["system"], "|", color=GREY, markersize=3)
    counts = counts[counts["count"] > 0]
    if counts.empty:
        return []
    middle = (counts["start"] + counts["stop"]) / 2
    first, dot = _merged(counts["system"], middle / end, _COUNT_PLACES)
    total = np.bincount(dot, counts["count"])
    area = total / total.max() * np.clip(2000 / n_systems, 40, 120)
    dots = ax.scatter(middle.iloc[first], counts["system"].iloc[first], area, BLUE, linewidths=0, zorder=3)
    return [(dots, f"failures in the interval, by area (largest: {total.max():,.0f})")]


def _merged(system: pd.Series, share: pd.Series, places: int) -> tuple[np.ndarray, np.ndarray]:
    """Group the marks that fall at the same place on a system's line. `share` runs from 0 to 1 along it.

    Returns the position of each group's first mark, and each mark's group.
    """
    place = np.round(share.to_numpy() * places) + (places + 1) * system.to_numpy()
    return np.unique(place, return_index=True, return_inverse=True)[1:]


def ttt(points: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The total-time-on-test plot: `exposure_share` against `failure_share`."""
    ax, (x, y) = axes(ax), points[["failure_share", "exposure_share"]].to_numpy().T
    kept = outline(x, y)
    legend: Legend = [
        (ax.plot(x[kept], y[kept], color=BLUE)[0], "observed: above if the rate rises"),
        (ax.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1)[0], "constant rate"),
    ]
    note = thinned(len(kept), len(x))
    return finish(ax, "Share of failures", "Share of total time on test", legend, note)


def duane(points: pd.DataFrame, unit: str | None, ax: Axes | None = None) -> Axes:
    """`cumulative_mtbf` against `time` on log-log axes, with a least-squares line."""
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
    labels = with_unit("Age", unit), with_unit("Cumulative MTBF", unit)
    return finish(ax, *labels, legend, thinned(len(kept), len(x)))
