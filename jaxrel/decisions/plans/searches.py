"""The least of a cost curve, over a positive number or over a count. Costs are asked for in batches."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...errors import ModelError

Rate: TypeAlias = Callable[[np.ndarray], np.ndarray]

_EXACT = 1e-6  # less noise than this is rounding
_PAST_THE_BEST = 1.3  # a cost this many times the least so far ends the search


def or_infinite(rates: np.ndarray | float) -> np.ndarray:
    """A schedule under which the process breaks down is never the best."""
    return np.where(np.isfinite(rates), rates, np.inf)


def least(
    rate: Rate, start: float, noise: float, too_far: Callable[[float, float], bool]
) -> tuple[float, float, pd.Series]:
    """The positive argument at which `rate` is least, that rate, and its curve. Infinity if it only falls."""

    def safe(points: np.ndarray) -> np.ndarray:
        return or_infinite(rate(points))

    ratio, batch = (1.25, 48) if noise < _EXACT else (1.6, 3)
    curve = _bracketing(safe, start, ratio, batch, too_far)
    if curve.empty:
        raise ModelError("No cost can be worked out: the intensity turns negative or explodes in every plan.")
    if curve.iloc[-1] <= curve.min() * (1 + noise):
        return np.inf, float(curve.iloc[-1]), curve.loc[start / 30 : 1e3 * start]
    refined = _zoomed if noise < _EXACT else _smoothed
    best, value = refined(safe, float(curve.idxmin()), np.log(ratio))
    curve.loc[best] = value
    return best, value, curve.sort_index().loc[best / 6 : best * 6]


def _bracketing(
    rate: Rate, start: float, ratio: float, batch: int, too_far: Callable[[float, float], bool]
) -> pd.Series:
    """Finite rates on a geometric grid that grows until it holds their least."""
    points = start * ratio ** np.arange(-batch - 3.0, 1)
    rates = rate(points)
    while True:
        if np.argmin(rates) == 0 and points[0] > 1e-12 * start:
            more = points[0] * ratio ** np.arange(-batch, 0.0)
            points, rates = np.append(more, points), np.append(rate(more), rates)
        elif rates[-1] < _PAST_THE_BEST * rates.min() and not too_far(points[-1], rates[-1]):
            more = points[-1] * ratio ** np.arange(1.0, batch + 1)
            points, rates = np.append(points, more), np.append(rates, rate(more))
        else:
            return pd.Series(rates, points)[np.isfinite(rates)]


def _zoomed(rate: Rate, best: float, width: float) -> tuple[float, float]:
    for _ in range(4):
        points = best * np.exp(width * np.linspace(-1, 1, 65))
        values = rate(points)
        best, width = points[np.argmin(values)], width / 32
    return float(best), float(values.min())


def _smoothed(rate: Rate, best: float, width: float) -> tuple[float, float]:
    """A cubic through noisy values places the minimum better than their least does."""
    for _ in range(2):
        steps = np.linspace(-1, 1, 9)
        values = rate(best * np.exp(width * steps))
        if np.isfinite(values).all():
            cubic, steps = np.polyfit(steps, values, 3), np.linspace(-1, 1, 401)
            values = np.polyval(cubic, steps)
        best, width = best * np.exp(width * steps[np.argmin(values)]), width / 1.3
    return float(best), float(values.min())


def best_count(rate: Rate, most: int, asked: int | None) -> pd.Series:
    """Cost rates by number of PMs: the best, its neighbours, and the number `asked` for."""
    known: dict[int, float] = {}

    def add(counts: np.ndarray) -> pd.Series:
        new = np.setdiff1d(np.round(counts).astype(int), list(known))
        if len(new):
            known.update(zip(new.tolist(), or_infinite(rate(new)), strict=True))
        return pd.Series(known).sort_index().rename_axis("count")

    curve = add(np.arange(6))
    while curve.index[-1] < most and curve.iloc[-1] <= 1.05 * curve.min():
        curve = add(np.minimum(curve.index[-1] * 1.3 ** np.arange(1, 5), most))
    for _ in range(4):
        at = int(np.argmin(curve))
        curve = add(np.linspace(curve.index[max(at - 1, 0)], curve.index[min(at + 1, len(curve) - 1)], 9))
    return curve if asked is None else add(np.array([asked]))
