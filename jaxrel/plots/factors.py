"""Plots of how the systems of a fleet differ."""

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
    chance_range,
    finish,
    literal,
    log_scale,
    outline,
    spaced,
    thinned,
)

_FACTOR = "Acceleration factor (below 1 is worse)"


def acceleration_factors(every: pd.DataFrame, level: float, ax: Axes | None = None) -> Axes:
    """Each system's factor against the range that chance allows: by name for a few, a funnel plot for many.

    `every` has a row per system, with `eaf`, `expected`, `imputed` and `worse`.
    """
    ax = axes(ax)
    # An imputed factor below 1 would show a system that never failed among the worst.
    table = every[every["eaf"] > np.where(every["imputed"], 1, 0)]
    notes = [f"{len(every) - len(table):,} without failures left out"] * (len(table) < len(every))
    limits = min(table["eaf"].min(), 1) / 1.5, max(table["eaf"].max(), 1) * 1.5
    named = len(every) <= MOST_NAMED
    if named:
        table = table.sort_values("eaf", kind="stable")
        place = np.arange(len(table))
        low, high = _by_chance(table["expected"].to_numpy(), level, limits)
        band = ax.hlines(place, low, high, PALE, linewidth=5)
        legend = _marks(ax, table, table["eaf"].to_numpy(), place, 5)
        ax.axvline(1, color=GREY, linewidth=0.8)
        ax.set_yticks(place, [literal(name, 16) for name in table.index])
        ax.tick_params(axis="y", length=0, labelsize="small")
        ax.set(xlim=limits, ylim=(len(table) - 0.3, -0.7))
    else:
        kept = spaced(len(table))
        notes.insert(0, thinned(len(kept), len(table), "systems"))
        # Systems at evenly spaced ranks include the best and the worst, and keep the spread of the rest.
        table = table.sort_values("eaf", kind="stable").iloc[kept]
        grid = np.geomspace(table["expected"].min() / 1.2, table["expected"].max() * 1.2, 100)
        band = ax.fill_between(grid, *_by_chance(grid, level, limits), color=PALE, linewidth=0)  # type: ignore[assignment]
        legend = _marks(ax, table, table["expected"].to_numpy(), table["eaf"].to_numpy(), 3)
        ax.axhline(1, color=GREY, linewidth=0.8)
        ax.set(xlim=grid[[0, -1]], ylim=limits)
        log_scale(ax, "y")
    log_scale(ax, "x")
    legend.append((band, f"about {100 * level:g}% by chance"))
    labels = (_FACTOR, "System") if named else ("Failures expected of an average system", _FACTOR)
    return finish(ax, *labels, legend, "; ".join(filter(None, notes)), "upper right" if named else "best")


def _by_chance(expected: np.ndarray, level: float, limits: tuple[float, float]) -> np.ndarray:
    """The lowest and the highest factor that chance gives an average system, cut to the axis limits."""
    fewest, most = chance_range(expected, level)
    return np.clip([expected / most, expected / np.maximum(fewest, 1e-12)], *limits)


def _marks(ax: Axes, table: pd.DataFrame, x: np.ndarray, y: np.ndarray, size: float) -> Legend:
    worse, imputed = table["worse"].to_numpy(), table["imputed"].to_numpy()
    kinds = [
        (~worse & ~imputed, "system", "o", BLUE, BLUE),
        (worse, "worse than chance allows", "D", RED, RED),
        (imputed, "no failures: imputed", "o", BLUE, "white"),
    ]
    return [
        (ax.plot(x[own], y[own], marker, color=edge, mfc=face, markersize=size, mew=0.7)[0], label)
        for own, label, marker, edge, face in kinds
        if own.any()
    ]


def probability(points: pd.DataFrame, name: str, ax: Axes | None = None) -> Axes:
    """The factors' probability plot for the named distribution: `ordinate` and `line` against `quantile`."""
    ax = axes(ax)
    kept = points.iloc[outline(points["quantile"].to_numpy(), points["ordinate"].to_numpy())]
    legend: Legend = [
        (ax.plot(kept["quantile"], kept["ordinate"], "o", color=BLUE, markersize=4)[0], "systems"),
        (ax.plot(kept["quantile"], kept["line"], color=RED)[0], f"fitted {name}"),
    ]
    y = {"weibull": "ln factor", "lognormal": "ln factor", "lognormal3": "ln (factor - location)"}
    x = {"gamma": "Gamma", "weibull": "Smallest-extreme-value"}.get(name, "Normal") + " quantile"
    note = thinned(len(kept), len(points), "systems")
    return finish(ax, x, y.get(name, "Acceleration factor"), legend, note, "upper left")
