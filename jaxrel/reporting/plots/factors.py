"""Plots of how the systems of a fleet differ."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .canvas import (
    BLUE,
    GREY,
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
from .histories import MOST_NAMED

if TYPE_CHECKING:
    from ...nonparametric.distributions import FactorDistributions
    from ...nonparametric.heterogeneity import Heterogeneity

_FACTOR = "Acceleration factor (below 1 is worse)"


def acceleration_factors(result: "Heterogeneity", ax: Axes | None = None) -> Axes:
    """Each system's factor against what chance allows: by name for a few, as a funnel for many."""
    ax, every = axes(ax), result.table
    # An imputed factor below 1 would show a system that never failed among the worst.
    table = every[every["eaf"] > np.where(every["imputed"], 1, 0)]
    notes = [f"{len(every) - len(table):,} without failures left out"] * (len(table) < len(every))
    limits = min(table["eaf"].min(), 1) / 1.5, max(table["eaf"].max(), 1) * 1.5
    named = len(result.table) <= MOST_NAMED
    if named:
        table = table.sort_values("eaf", kind="stable")
        place = np.arange(len(table))
        low, high = _by_chance(table["expected"].to_numpy(), result.level, limits)
        band = ax.hlines(place, low, high, PALE, linewidth=5)
        legend = _marks(ax, table, table["eaf"].to_numpy(), place, 5)
        ax.axvline(1, color=GREY, linewidth=0.8)
        ax.set_yticks(place, [literal(name, 16) for name in table.index])
        ax.tick_params(axis="y", length=0, labelsize="small")
        ax.set(xlim=limits, ylim=(len(table) - 0.3, -0.7))
    else:
        kept = spaced(len(table))
        notes.insert(0, thinned(len(kept), len(table), "systems"))
        # Evenly by rank, which keeps the best, the worst and the share of each kind.
        table = table.sort_values("eaf", kind="stable").iloc[kept]
        grid = np.geomspace(table["expected"].min() / 1.2, table["expected"].max() * 1.2, 100)
        band = ax.fill_between(grid, *_by_chance(grid, result.level, limits), color=PALE, linewidth=0)  # type: ignore[assignment]
        legend = _marks(ax, table, table["expected"].to_numpy(), table["eaf"].to_numpy(), 3)
        ax.axhline(1, color=GREY, linewidth=0.8)
        ax.set(xlim=grid[[0, -1]], ylim=limits)
        log_scale(ax, "y")
    log_scale(ax, "x")
    legend.append((band, f"about {100 * result.level:g}% by chance"))
    labels = (_FACTOR, "System") if named else ("Failures expected of an average system", _FACTOR)
    return finish(ax, *labels, legend, "; ".join(filter(None, notes)), "upper right" if named else "best")


def _by_chance(expected: np.ndarray, level: float, limits: tuple[float, float]) -> np.ndarray:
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


def probability(result: "FactorDistributions", ax: Axes | None = None) -> Axes:
    """The probability plot of the factors under the distribution that fits them best."""
    ax, points, name = axes(ax), result.points(), result.best
    kept = points.iloc[outline(points["quantile"].to_numpy(), points["ordinate"].to_numpy())]
    legend: Legend = [
        (ax.plot(kept["quantile"], kept["ordinate"], "o", color=BLUE, markersize=4)[0], "systems"),
        (ax.plot(kept["quantile"], kept["line"], color=RED)[0], f"fitted {name}"),
    ]
    y = {"weibull": "ln factor", "lognormal": "ln factor", "lognormal3": "ln (factor - location)"}
    x = {"gamma": "Gamma", "weibull": "Smallest-extreme-value"}.get(name, "Normal") + " quantile"
    note = thinned(len(kept), len(points), "systems")
    return finish(ax, x, y.get(name, "Acceleration factor"), legend, note, "upper left")
