"""PMs of several modes under one set-up cost: a visit at equal intervals, and each mode at every k-th visit.

One mode is served at every visit, and is charged with the set-up. Each of the others takes the whole number
of visits that is cheapest for it. This is the indirect grouping of the joint replenishment problem.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..plans.costing import Costing
from ..plans.periodic import evenly, periodic
from ..plans.searches import or_infinite

_TRIED = 400  # times between visits
_TRIED_IN_A_LIFE = 24

Rate = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the time between visits, and the visits to a PM


class Candidate(NamedTuple):
    """A mode for which PM pays once the set-up is paid for."""

    alone: Costing  # with the set-up in its PM's cost
    joining: Costing  # without
    longest: float  # its best interval alone
    shortest: float  # and when it joins a visit


class Grouped(NamedTuple):
    visit: float
    every: dict[str, float]  # visits to a PM; infinite for none
    rates: dict[str, float]  # one of which holds the set-up
    leader: str
    curve: pd.Series  # the least cost rate, by the time between visits


def grouped(candidates: Mapping[str, Candidate], life: float | None) -> Grouped:
    longest = np.minimum([each.longest for each in candidates.values()], life or np.inf)
    low = min(each.shortest for each in candidates.values()) / 1.5
    high = min(1.2 * longest.max(), 4 * longest.min(), 100 * low)
    visits = np.geomspace(low, high, _TRIED_IN_A_LIFE if life else _TRIED)
    if life:
        visits = life / np.unique(np.maximum(np.round(life / visits), 2))[::-1]
    once, leading, joining, every = np.ones(len(visits)), [], [], []
    for each in candidates.values():
        leading.append(_rate_of(each.alone, low, high)(visits, once))
        nearest = np.floor(each.shortest / visits)
        choices = np.maximum(nearest + np.arange(-1, 3)[:, None], 1)
        rate = _rate_of(each.joining, each.shortest / 2, max(2 * each.shortest, high))
        rates = np.array([rate(visits, own) for own in choices])
        joining.append(rates.min(axis=0))
        every.append(choices[rates.argmin(axis=0), np.arange(len(visits))])
    with np.errstate(invalid="ignore"):
        totals = or_infinite(np.sum(joining, axis=0) + np.subtract(leading, joining))  # by leader and visit
    # Modes that are served at every visit tie, so the set-up goes to the one that needs PM soonest.
    rank = np.argsort(np.argsort([each.shortest for each in candidates.values()]))
    leader, at = np.unravel_index(np.argmin(totals * (1 + 1e-4 * rank[:, None])), totals.shape)
    joining[leader], every[leader] = leading[leader], once
    chosen = [own[at] if not life or own[at] * visits[at] < life * (1 - 1e-9) else np.inf for own in every]
    return Grouped(
        float(visits[at]),
        dict(zip(candidates, chosen, strict=True)),
        {mode: float(own[at]) for mode, own in zip(candidates, joining, strict=True)},
        list(candidates)[leader],
        pd.Series(totals.min(axis=0), pd.Index(visits, name="interval"), name="cost_rate"),
    )


def _rate_of(costing: Costing, low: float, high: float) -> Rate:
    """In the long run it is known for intervals from `low` to `high`, and is infinite for others."""
    from scipy.interpolate import CubicSpline

    if life := costing.life:

        def over_life(visits: np.ndarray, every: np.ndarray) -> np.ndarray:
            pairs = zip(np.round(life / visits).astype(int), every.astype(int), strict=True)
            return or_infinite(costing.over_life([evenly(n - 1, life)[k - 1 :: k] for n, k in pairs]))

        return over_life
    # The curve of a given interval runs from half of it to twice it.
    centres = 2 * low * 4.0 ** np.arange(np.ceil(np.log(high / low) / np.log(4) - 1e-9))
    curves = [periodic(replace(costing, interval=centre)).curve for centre in centres]
    curve = pd.concat([curves[0], *(each.iloc[1:] for each in curves[1:])])
    curve = curve[np.isfinite(curve)]
    if len(curve) < 2:
        return lambda visits, every: np.full(len(visits), np.inf)
    spline = CubicSpline(np.log(curve.index), np.log(curve), extrapolate=False)
    return lambda visits, every: or_infinite(np.exp(spline(np.log(visits * every))))
