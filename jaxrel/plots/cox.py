"""Plots of a Cox regression."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .canvas import BLUE, GREY, MOST_NAMED, RED, Legend, axes, finish, literal, log_scale, thinned
from .mcf import curves

_WIDEST = 1e6  # a ratio beyond this, or its inverse, is drawn there


def ratios(table: pd.DataFrame, level: float, ax: Axes | None = None) -> Axes:
    """Each covariate's `rate_ratio` between its `lower` and `upper` limit. Without those, nothing."""
    ax, shown = axes(ax), table.head(MOST_NAMED).clip(1 / _WIDEST, _WIDEST)
    place = np.arange(len(shown))
    legend: Legend = [
        (ax.plot(shown["rate_ratio"].where(shown["lower"].notna()), place, "o", color=BLUE)[0], "estimate"),
        (ax.hlines(place, shown["lower"], shown["upper"], color=BLUE), f"{100 * level:g}% interval"),
        (ax.axvline(1, color=GREY, linestyle="--", linewidth=1), "no effect"),
    ]
    ax.set_yticks(place, [literal(name, 30) for name in shown.index])
    ax.set_ylim(len(shown) - 0.5, -0.5)
    log_scale(ax, "x")
    return finish(ax, "Rate ratio for one unit more", "", legend, thinned(len(shown), len(table), "terms"))


def baseline(table: pd.DataFrame, level: float, x: str, ax: Axes | None = None) -> Axes:
    """The `cumulative` rate with its `lower` and `upper` limit, by age or by strata and age."""
    table, index = table.rename(columns={"cumulative": "mcf"}), table.index
    if index.nlevels > 2:
        strata = [", ".join(map(str, each[:-1])) for each in index]
        names = [", ".join(map(str, index.names[:-1])), index.names[-1]]
        table.index = pd.MultiIndex.from_arrays([strata, index.get_level_values(-1)], names=names)
    ax = curves(table, level=level, linear=False, x=x, amount="failures", ax=ax, single="baseline")
    ax.set_ylabel("Cumulative rate at the mean covariates")
    return ax


def by_age(
    bands: pd.DataFrame, overall: float, p_value: float, level: float, x: str, ax: Axes | None = None
) -> Axes:
    """One covariate's `rate_ratio`, `lower` and `upper` in bands of `age`, beside its ratio over all ages."""
    ax, shown = axes(ax), bands[["rate_ratio", "lower", "upper"]].clip(1 / _WIDEST, _WIDEST)
    legend: Legend = [
        (ax.plot(bands["age"], shown["rate_ratio"], "o", color=BLUE)[0], "in a band of ages"),
        (ax.vlines(bands["age"], shown["lower"], shown["upper"], color=BLUE), f"{100 * level:g}% interval"),
        (ax.axhline(overall, color=RED, linewidth=1), "over all ages"),
    ]
    ax.set_xlim(left=0)
    log_scale(ax, "y")
    note = f"test of one ratio at all ages: p = {p_value:.2g}" * bool(np.isfinite(p_value))
    return finish(ax, x, f"Rate ratio for {bands.index[0]}", legend, note)
