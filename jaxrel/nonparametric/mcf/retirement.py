"""The mean failures of a system that may retire (Cook and Lawless), with Ghosh and Lin's variance."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.fleet import Fleet
from ...data.views.observed import counted_intervals, window_of
from ...data.views.risk_sets import EventRiskSets, count_risk_sets, event_risk_sets
from ...errors import ModelError
from ...ragged import expand
from .variance import lawless_nadeau_of_events

_MOST_PIECES = 20_000_000  # into which counted intervals are cut


class Marginal(NamedTuple):
    """At the end of each cell of `sets`."""

    sets: EventRiskSets  # with the failures alone as amounts
    survival: np.ndarray  # Kaplan-Meier, of retirement
    value: np.ndarray
    variance: np.ndarray


def marginal(
    fleet: Fleet, amounts: np.ndarray | None, weight: Callable[[np.ndarray], np.ndarray] = np.ones_like
) -> Marginal:
    """Each step of Nelson's curve, times the share still in service just before it and a `weight` by age."""
    sets, retires = _sets_and_retirements(fleet, fleet.count if amounts is None else amounts)
    survival = np.cumprod(1 - replace(sets, amount=retires).step)
    kept = np.append(1.0, survival[:-1]) * weight(sets.time)
    value = np.cumsum(kept * sets.step)
    # A system's influence at age t is a - value(t) * b, where a and b are residuals as in Nelson's curve.
    # So the sum of its squares follows from those of a, b and a + b. The unit keeps them of like size.
    unit = value[-1] or 1.0
    a, share = (sets.amount * kept[sets.cell] + retires * value[sets.cell]) / unit, value / unit
    aa, bb, both = (
        lawless_nadeau_of_events(replace(sets, amount=each)) for each in (a, retires, a + retires)
    )
    variance = np.where(value > 0, aa - share * (both - aa - bb) + share**2 * bb, 0.0)
    return Marginal(sets, survival, value, variance * unit**2)


def _sets_and_retirements(fleet: Fleet, amounts: np.ndarray) -> tuple[EventRiskSets, np.ndarray]:
    """With an entry for each retirement too, and by entry whether it holds one."""
    retired = np.zeros(fleet.n_systems) if fleet.retired is None else fleet.retired.astype(float)
    if fleet.has_counts:
        sets = _spread(fleet, amounts)
        return sets, np.append(sets.owner[1:] != sets.owner[:-1], True) * retired[sets.owner]
    marked = amounts.astype(float)
    marked[fleet.last] += retired
    sets = event_risk_sets(fleet, marked)
    retires = retired[sets.owner] * (sets.time[sets.cell] == fleet.end_time[sets.owner])
    return replace(sets, amount=sets.amount - retires), retires


def _spread(fleet: Fleet, amounts: np.ndarray) -> EventRiskSets:
    """Counted intervals as an entry in each cell that they cover."""
    sets = count_risk_sets(fleet, amounts)
    cells = sets.intervals.stop - sets.intervals.first
    if cells.sum() > _MOST_PIECES:
        raise ModelError(
            "These intervals overlap in too many ways for a curve with retirement. Round their ends to a "
            "common grid."
        )
    entry, cell = np.repeat(np.arange(len(cells)), cells), expand(sets.intervals.first, cells)
    window = window_of(fleet, counted_intervals(fleet)[0])[entry]
    amount = sets.rate[entry] * sets.width[cell]
    return EventRiskSets(sets.time, sets.windows, sets.owner[entry], amount, cell, window)


def difference_test(first: Fleet, second: Fleet, amounts: list[np.ndarray | None]) -> float:
    """The difference between two such curves' steps, with the log-rank weight, over its standard error."""

    def weight(ages: np.ndarray) -> np.ndarray:
        one, other = (_at_risk(fleet, ages) for fleet in (first, second))
        return one * other / np.maximum(one + other, 1)

    one, other = (marginal(*each, weight) for each in zip((first, second), amounts, strict=True))
    gap, variance = one.value[-1] - other.value[-1], one.variance[-1] + other.variance[-1]
    return float(gap / variance**0.5) if variance > 1e-14 * (one.value[-1] + other.value[-1]) ** 2 else np.nan


def _at_risk(fleet: Fleet, ages: np.ndarray) -> np.ndarray:
    _, start, stop = fleet.windows()
    return np.searchsorted(np.sort(start), ages) - np.searchsorted(np.sort(stop), ages)
