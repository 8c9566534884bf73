"""Plots of a fitted model, and of the likelihood around it."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ...errors import ModelError
from ...nonparametric.histories import time_on_test
from ...results import check_choice, normal_quantile
from ..curves import exponential_quantiles, fitted_scale
from .canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    Legend,
    axes,
    chance_range,
    finish,
    log_scale,
    outline,
    spaced,
    thinned,
    with_unit,
)

if TYPE_CHECKING:
    from ...inference.fit import Fit
    from ...inference.intervals.profiles import Profile
    from ...inference.selection.compare import Comparison


def fit(result: "Fit", kind: str = "mcf", ax: Axes | None = None) -> Axes:
    kinds = {"mcf": _mcf, "rate": _rate, "intensity": _intensity, "residuals": _residuals, "scales": _scales}
    draw = kinds[check_choice(kind, "kind", kinds)]
    result._check_usable()
    return draw(result, ax)


def _mcf(result: "Fit", ax: Axes | None) -> Axes:
    curves = result.fitted_mcf(200 if len(result.fleet.time) < 5000 else 40)
    ax = axes(ax)
    legend: Legend = [
        (ax.plot(curves.index, curves["observed"], color=BLUE)[0], "observed"),
        (ax.plot(curves.index, curves["fitted"], "--", color=RED)[0], "fitted, given each history"),
    ]
    ax.set(xlim=(0, None), ylim=(0, None))
    x = with_unit("Age", result.fleet.unit)
    return finish(ax, x, "Cumulative failures a system", legend, loc="upper left")


def _rate(result: "Fit", ax: Axes | None) -> Axes:
    """The failure rate in bands of age, with the scatter that chance would give around the fitted one."""
    data = result.fleet
    bands = int(np.clip(np.sqrt(data.n_failures), 4, 20))
    if data.has_counts:
        bands = min(bands, int(np.diff(data.offsets).max()))
    curves = result.fitted_mcf(bands)
    ax, edges = axes(ax), curves.index.to_numpy()
    exposure = np.diff(time_on_test(data, edges))
    exposure[exposure <= 0] = np.nan
    observed, fitted = np.diff(curves[["observed", "fitted"]].to_numpy().T) / np.diff(edges) + 0 * exposure
    low, high = (count / exposure for count in chance_range(fitted * exposure))
    shade = ax.stairs(high, edges, baseline=low, fill=True, color=RED, alpha=0.15, linewidth=0)
    legend: Legend = [
        (ax.plot((edges[1:] + edges[:-1]) / 2, observed, "o", color=BLUE, markersize=5)[0], "observed"),
        (ax.stairs(fitted, edges, baseline=None, color=RED, linewidth=1.5), "fitted"),
        (shade, "about 95% by chance"),
    ]
    # A band that was barely observed must not set the scale.
    top = min(np.nanmax(np.r_[high, observed]), 1.6 * np.nanmax([observed, fitted]))
    ax.set(xlim=(0, edges[-1]), ylim=(0, 1.4 * top))
    return finish(ax, with_unit("Age", data.unit), rate_label(data.unit), legend)


def rate_label(unit: str | None) -> str:
    return f"Failure rate (1/{unit})" if unit else "Failures a unit of time"


def _intensity(result: "Fit", ax: Axes | None) -> Axes:
    ages = np.linspace(0, result.fleet.end_time.max(), 61)[1:]
    table = result.intensity(ages)
    ax = axes(ax)
    shade = ax.fill_between(ages, table["lower"], table["upper"], color=RED, alpha=0.18, linewidth=0)
    legend: Legend = [
        (ax.plot(ages, table["estimate"], color=RED)[0], "mean of a system followed from new"),
        (shade, "95% interval"),
    ]
    ax.set(xlim=(0, None), ylim=(0, None))
    return finish(ax, with_unit("Age", result.fleet.unit), rate_label(result.fleet.unit), legend)


def _residuals(result: "Fit", ax: Axes | None) -> Axes:
    if result.fleet.has_counts:
        return _counts(result, ax)
    residual, quantile = exponential_quantiles(result)
    ax, kept = axes(ax), outline(quantile, residual)
    top = [0, quantile.max()]
    legend: Legend = [
        (ax.plot(quantile[kept], residual[kept], "o", color=BLUE, markersize=3)[0], "times between failures"),
        (ax.plot(top, top, "--", color=GREY, linewidth=1)[0], "if the model is right"),
    ]
    note = thinned(len(kept), len(residual))
    return finish(ax, "Exponential quantile", "Rescaled time between failures", legend, note, "upper left")


def _counts(result: "Fit", ax: Axes | None) -> Axes:
    table = result.residuals("martingale")
    ax, kept = axes(ax), table.sort_values("residual").iloc[spaced(len(table))]
    grid = np.linspace(0, 1.1 * table["expected"].max(), 100)
    shade = ax.fill_between(grid, *chance_range(grid), color=RED, alpha=0.15, linewidth=0)
    legend: Legend = [
        (ax.plot(kept["expected"], kept["observed"], "o", color=BLUE, markersize=3)[0], "intervals"),
        (ax.plot(grid, grid, color=RED, linewidth=1)[0], "as expected"),
        (shade, "about 95% by chance"),
    ]
    return finish(
        ax, "Failures expected", "Failures counted", legend, thinned(len(kept), len(table), "intervals")
    )


def _scales(result: "Fit", ax: Axes | None) -> Axes:
    """Failures against time, usage and the fitted scale, each as a share of the system's total on it."""
    data = result.fleet
    clocks = [("time", data.time, INK), ("usage", data.usage(), BLUE)]
    if result.process._structure.scale.name not in ("time", "usage"):
        clocks.append((f"fitted {result.process._structure.scale.name} scale", fitted_scale(result), RED))
    ax, rows, note = axes(ax), np.flatnonzero(data.count), ""
    legend: Legend = []
    for (label, clock, colour), style in zip(clocks, (":", "-", "--"), strict=False):
        share = clock[rows] / np.maximum(clock[data.last][data.owner[rows]], 1e-300)
        order = np.argsort(share, kind="stable")
        x, y = np.append(0, share[order]), np.append(0, np.cumsum(data.count[rows][order]))
        kept = outline(x, y)
        note = "thinned for drawing" if len(kept) < len(x) else note
        legend.append((ax.plot(x[kept], y[kept], style, color=colour)[0], label))
    y_label = "Failures" if data.n_systems == 1 else "Failures, all systems together"
    return finish(ax, "Share of the system's total on the scale", y_label, legend, note, "upper left")


def profile(result: "Profile", ax: Axes | None = None) -> Axes:
    """The deviance against one parameter. The 95% interval is where it stays below the line."""
    ax, table, critical = axes(ax), result.table.sort_index(), normal_quantile(0.95) ** 2
    legend: Legend = [
        (ax.plot(table.index, table["deviance"], ".-", color=BLUE, markersize=3)[0], "profile"),
        (ax.axhline(critical, color=GREY, linestyle="--", linewidth=1), "95% limit"),
    ]
    if table.index[0] > 0 and table.index[-1] > 30 * table.index[0]:
        log_scale(ax, "x")
    return finish(ax, str(table.index.name), "Twice the drop in log-likelihood", legend)


def memory(result: "Comparison", ax: Axes | None = None) -> Axes:
    """The log-likelihood of the ARA and ARI models against their memory."""
    table = result.memory.dropna(axis=1, how="all")
    if table.empty:
        raise ModelError(
            "This comparison has no search over memory. That comes with the default candidates, on failure "
            "times that can show imperfect repair."
        )
    ax, finite = axes(ax), np.isfinite(table.index)
    longest = table.index[finite].max() if finite.any() else 0
    place = np.where(finite, table.index, longest + max(1, longest // 6))
    legend: Legend = []
    for family, colour, marker in zip(table, (BLUE, GREEN), "os", strict=False):
        values = table[family].to_numpy()
        joined = finite & np.isfinite(values)
        ax.plot(place[joined], values[joined], color=colour, linewidth=1)
        label = {"ara": "ARA: repairs reduce age", "ari": "ARI: repairs reduce intensity"}[family]
        legend.append((ax.plot(place, values, marker, color=colour, markersize=4)[0], label))
    named = ~finite | (len(table) < 12) | (place % 2 == 0)
    ax.set_xticks(place[named], [f"{each:g}" if np.isfinite(each) else "∞" for each in table.index[named]])
    ax.ticklabel_format(axis="y", useOffset=False, style="plain")
    return finish(ax, "Memory", "Log-likelihood", legend)
