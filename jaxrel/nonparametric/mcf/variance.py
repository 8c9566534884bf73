"""The variance of the mean cumulative function, at the end of each cell of the risk sets.

Lawless and Nadeau's variance is the sum over systems of the squared residual. A system's residual adds up
(its amount - step) * share over the cells so far in which it was at risk. The functions here expand the
square, so that the work grows with the number of events and not with systems times events.
"""

from dataclasses import replace

import numpy as np

from ...data.fleet import Fleet
from ...data.views.arrays import earlier_in_run, totals_before
from ...data.views.observed import counted_intervals
from ...data.views.risk_sets import (
    CountRiskSets,
    EventRiskSets,
    RiskSets,
    count_risk_sets,
    event_risk_sets,
    risk_sets,
)


def risk_sets_and_variance(
    fleet: Fleet, amounts: np.ndarray | None, poisson: bool
) -> tuple[RiskSets, np.ndarray]:
    """The risk sets, and Lawless and Nadeau's variance of the MCF.

    With `poisson` the variance is that of the fleet's cumulative total, assuming independent events.
    """
    if pools_amounts(fleet, amounts):
        squares = risk_sets(fleet, squared_amounts(fleet, amounts))
        return risk_sets(fleet, amounts), np.cumsum(squares.total * (1.0 if poisson else squares.share**2))
    if fleet.has_counts:
        counts = count_risk_sets(fleet, amounts)
        units = None if fleet.units is None else fleet.units[counted_intervals(fleet)[0]]
        return counts, _poisson_of_counts(counts) if poisson else _lawless_nadeau_of_counts(counts, units)
    events = event_risk_sets(fleet, amounts)
    return events, _poisson_of_events(events) if poisson else lawless_nadeau_of_events(events)


def pools_amounts(fleet: Fleet, amounts: np.ndarray | None) -> bool:
    """Whether the units' own residuals are unknown, so that failures have to be taken as independent."""
    if fleet.units is None:
        return False
    return fleet.is_pooled or (amounts is not None and bool(amounts[fleet.units > 1].any()))


def squared_amounts(fleet: Fleet, amounts: np.ndarray | None) -> np.ndarray:
    """By row, the sum of the squares of its failures' amounts, which are taken to be alike."""
    return fleet.count if amounts is None else amounts**2 / np.maximum(fleet.count, 1)


def _poisson_of_events(sets: EventRiskSets) -> np.ndarray:
    return np.cumsum(np.bincount(sets.cell, sets.amount**2, len(sets.time)), dtype=float)


def _poisson_of_counts(sets: CountRiskSets) -> np.ndarray:
    # Only an interval's total cost is known, so its failures are taken to have cost the same.
    return np.cumsum(sets.intervals.by_cell(sets.rate * sets.amount / np.maximum(sets.count, 1)) * sets.width)


def lawless_nadeau_of_events(sets: EventRiskSets) -> np.ndarray:
    # A residual jumps up at each of the system's own events, and falls in every cell where it is at risk.
    windows, jump, fall = sets.windows, sets.weighted(sets.share), sets.step * sets.share
    fallen = totals_before(fall)
    change = np.bincount(sets.window, jump, len(windows.owner)) - (
        fallen[windows.stop] - fallen[windows.first]
    )
    at_start = earlier_in_run(change, windows.owner)  # the residual at the start of each window
    before = earlier_in_run(jump, sets.window)  # becomes the residual just before each event
    before += (at_start + fallen[windows.first])[sets.window]
    before -= fallen[sets.cell]
    # The sum of the residuals at risk. All residuals sum to 0, so it is minus the sum of those not at risk.
    at_risk = windows.begun_less_ended(at_start, at_start + change)
    rise = np.bincount(sets.cell, jump * (2 * before + jump), len(sets.time)) - fall * (
        2 * at_risk + sets.step
    )
    return np.cumsum(rise, out=rise)


def _lawless_nadeau_of_counts(sets: CountRiskSets, units: np.ndarray | None) -> np.ndarray:
    spans, rate = replace(sets.intervals, units=units), sets.rate
    clock, fallen = totals_before(sets.width * sets.share), totals_before(sets.step * sets.share)
    change = sets.weighted(sets.share) - spans.by_span(sets.step * sets.share)
    at_start = earlier_in_run(change, spans.owner)  # the residual at the start of each interval
    # Within an interval the residual is base + rate * clock - fallen. Sum its square over the risk set.
    base = at_start - rate * clock[spans.first] + fallen[spans.first]
    clock, fallen, summed = clock[1:], fallen[1:], spans.by_cell
    squares = summed(base**2) + clock**2 * summed(rate**2) + fallen**2 * sets.at_risk
    squares += 2 * (clock * summed(base * rate) - fallen * (summed(base) + clock * summed(rate)))
    # A system that is not at risk keeps the residual with which it left.
    return squares - spans.begun_less_ended(at_start**2, (at_start + change) ** 2)
