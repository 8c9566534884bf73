"""Plots of forecasts and maintenance plans."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..curves import planned_rates
from .canvas import BLUE, COLOURS, GREY, RED, Legend, axes, finish, with_unit
from .fits import rate_label

if TYPE_CHECKING:
    from ...decisions.forecasts.forecast import Forecast
    from ...decisions.forecasts.reliability import Reliability
    from ...decisions.plans.plan import Plan


def forecast(result: "Forecast", ax: Axes | None = None) -> Axes:
    """The fleet's cumulative failures, with their prediction band."""
    ax, periods = axes(ax), result.periods
    ahead = np.append(0, periods.index)
    mean, lower, upper = (np.append(0, periods[f"cumulative{end}"]) for end in ("", "_lower", "_upper"))
    line = ax.plot(ahead, mean, ".-" if len(periods) < 30 else "-", color=BLUE)[0]
    if len(periods) > 1:
        band: object = ax.fill_between(ahead, lower, upper, color=BLUE, alpha=0.18, linewidth=0)
    else:
        # Nothing is known of the way there, so no fan is drawn.
        line.set_linestyle(":")
        band = ax.vlines(ahead[1:], lower[1:], upper[1:], color=BLUE, alpha=0.3, linewidth=8)
    ax.set(xlim=(0, None), ylim=(0, None))
    legend: Legend = [(line, "expected"), (band, f"{100 * result.level:g}% prediction interval")]
    note = "" if np.isfinite(mean).all() else "undefined from where the line stops: see the notes"
    return finish(
        ax, with_unit("Time ahead", result._unit), "Cumulative failures", legend, note, "upper left"
    )


def reliability(result: "Reliability", ax: Axes | None = None) -> Axes:
    """Each system's chance of no failure. Of many, the median, the middle 80% and the most at risk."""
    ax, table = axes(ax), result.table.sort_index(axis=1)
    ahead, note = table.columns.to_numpy(float), ""
    style = ".-" if len(ahead) < 15 else "-"
    legend: Legend = []
    if len(table) <= len(COLOURS):
        for (name, row), colour in zip(table.iterrows(), COLOURS, strict=False):
            legend.append((ax.plot(ahead, row, style, color=colour)[0], name))
    else:
        low, median, high = table.quantile([0.1, 0.5, 0.9]).to_numpy()
        worst = int(np.argmin(table.mean(axis=1).fillna(np.inf)))
        legend += [
            (ax.plot(ahead, median, style, color=BLUE)[0], "median system"),
            (ax.fill_between(ahead, low, high, color=BLUE, alpha=0.18), "middle 80% of systems"),
            (ax.plot(ahead, table.iloc[worst], style, color=RED)[0], f"most at risk: {table.index[worst]}"),
        ]
        note = f"summary of {len(table):,} systems"
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    return finish(ax, with_unit("Time ahead", result._unit), "Chance of no failure", legend, note)


def cost_curve(plan: "Plan", ax: Axes | None = None) -> Axes:
    """The cost rate against the policy's main choice, with the plan marked."""
    ax, curve = axes(ax), plan.curve.sort_index()
    choice = str(curve.index.name)
    legend: Legend = [
        (ax.plot(curve.index, curve, ".-" if choice == "count" else "-", color=BLUE)[0], "cost")
    ]
    if len(plan.times) and len(curve):
        chosen = {"interval": plan.times[0], "count": len(plan.times)}.get(choice, curve.idxmin())
        if choice == "count" and plan._costing.life is None:
            chosen = (curve - plan.cost_rate).abs().idxmin()
        legend.append((ax.plot([chosen], [plan.cost_rate], "o", color=RED)[0], f"the plan: {chosen:,.5g}"))
    if choice == "count":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    # From 0, so that a flat optimum looks flat.
    ax.set_ylim(
        0, 1.05 * min(curve.max(), 4 * plan.cost_rate) if curve.max() > 0 and plan.cost_rate > 0 else None
    )
    labels = {"interval": with_unit("Time between PMs", plan._unit), "count": "Number of PMs"}
    labels["first_pm"] = with_unit("Age at the first PM", plan._unit)
    x = labels.get(choice, choice.replace("_", " ").capitalize())
    return finish(ax, x, "Cost a unit of time", legend, "" if len(plan.times) else "no PM pays")


def schedule(plan: "Plan", ax: Axes | None = None) -> Axes:
    """The mean failure rate of a new system under the plan, and with no PM."""
    rates, times = planned_rates(plan)
    ax = axes(ax)
    legend: Legend = [(ax.plot(rates.index, rates["without"], "--", color=GREY)[0], "no PM")]
    if len(times):
        legend.append((ax.plot(rates.index, rates["with"], color=BLUE)[0], "the plan"))
        legend.append((ax.plot(times, np.zeros(len(times)), "^", color=RED, clip_on=False)[0], "PM"))
        # Left alone, the rate may grow a thousandfold and flatten the plan's own.
        ax.set_ylim(0, 1.05 * min(rates.max().max(), 2.5 * rates["with"].max()))
    ax.set(xlim=(0, None), ylim=(0, None))
    note = f"the first {len(times)} of {len(plan.times):,} PMs" if len(times) < len(plan.times) else ""
    return finish(ax, with_unit("Age", plan._unit), rate_label(plan._unit), legend, note)
