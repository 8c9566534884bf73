"""Risk sets: which systems were observed at each age, and what happened to them there.

The age axis is cut into cells: the distinct event times, or the pieces between the edges of counted
intervals. A window of observation covers a range of cells, so every sum over a risk set is a cumulative sum,
and no matrix of systems by ages is needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..fleet import Fleet
from .arrays import ratio, run_heads, totals_before
from .observed import counted_intervals, stretches, window_of

# A loose limit is enough, because each system's expected count converges long before single cells do.
_MOST_EM_STEPS, _EM_TOLERANCE = 200, 1e-5


@dataclass(frozen=True)
class Spans:
    """Ranges of cells, `first:stop`, sorted by `owner`, which is the position of the range's system.

    In every sum, a span counts once for each of its `units`.
    """

    owner: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    n_cells: int
    units: np.ndarray | None = None

    def by_cell(self, weights: np.ndarray | None = None) -> np.ndarray:
        """For each cell, the number of spans that cover it, or the sum of their weights."""
        return self.begun_less_ended(weights, weights)

    def begun_less_ended(self, on: np.ndarray | None, off: np.ndarray | None) -> np.ndarray:
        """For each cell, the sum of `on` over the spans begun by then, minus `off` over those ended."""
        if self.units is not None:
            on, off = (self.units if each is None else self.units * each for each in (on, off))
        changes = np.bincount(self.first, on, self.n_cells + 1)
        changes -= np.bincount(self.stop, off, self.n_cells + 1)
        return np.cumsum(changes, out=changes)[:-1]

    def by_span(self, values: np.ndarray) -> np.ndarray:
        """Given a value per cell, its sum over each span."""
        totals = totals_before(values)
        return totals[self.stop] - totals[self.first]

    def by_system(self, values: np.ndarray) -> np.ndarray:
        """Given a value per cell, its sum over each system's spans."""
        sums = self.by_span(values)
        return np.bincount(self.owner, sums if self.units is None else self.units * sums)


@dataclass(frozen=True)
class RiskSets:
    """The systems observed in each cell, and the entries: events or counted intervals, with their amounts."""

    time: np.ndarray  # each cell's right edge, from the first age observed to the last
    windows: Spans
    owner: np.ndarray  # each entry's system
    amount: np.ndarray  # each entry's failures or cost

    @cached_property
    def at_risk(self) -> np.ndarray:
        return self.windows.by_cell()

    @cached_property
    def share(self) -> np.ndarray:
        """1 / (units at risk) in each cell. It is 1 where none is at risk, since no event falls there."""
        return 1.0 / np.maximum(self.at_risk, 1)

    @cached_property
    def total(self) -> np.ndarray:
        """The amount in each cell."""
        return self._total()

    @cached_property
    def step(self) -> np.ndarray:
        """The rise of Nelson's estimator in each cell."""
        return self.total * self.share

    @property
    def exact(self) -> bool:
        """Whether every entry's amount is known to lie in a single cell."""
        return True

    def _total(self) -> np.ndarray:
        raise NotImplementedError

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        """Each entry's amount, times the weight of the cells it fell in."""
        raise NotImplementedError

    def likeliest_total(self) -> np.ndarray:
        """The failures in each cell under the Poisson maximum-likelihood MCF. It is `total` if `exact`."""
        return self.total


@dataclass(frozen=True)
class EventRiskSets(RiskSets):
    """For exact event times. An entry adds up the events of one system at one age."""

    cell: np.ndarray  # each entry's cell
    window: np.ndarray  # each entry's position in `windows`

    def _total(self) -> np.ndarray:
        return np.bincount(self.cell, self.amount, len(self.time)).astype(float, copy=False)

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        return self.amount * weights[self.cell]


@dataclass(frozen=True)
class CountRiskSets(RiskSets):
    """For interval counts. An entry is an interval, whose amount is spread evenly over its length."""

    intervals: Spans
    count: np.ndarray  # each entry's failures

    @cached_property
    def width(self) -> np.ndarray:
        return np.diff(self.time, prepend=self.time[0])

    @cached_property
    def rate(self) -> np.ndarray:
        return ratio(
            self.amount, self.time[self.intervals.stop - 1] - self.time[self.intervals.first - 1], 0.0
        )

    @property
    def exact(self) -> bool:
        return bool((self.intervals.stop - self.intervals.first == 1)[self.amount > 0].all())

    def _total(self) -> np.ndarray:
        if self.exact:
            return np.bincount(self.intervals.first, self.amount, len(self.time) + 1)[:-1]
        # The last factor gives an exact 0 where nothing happened, in place of rounding error.
        return self.intervals.by_cell(self.rate) * self.width * (self.intervals.by_cell(self.amount > 0) > 0)

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        return self.rate * self.intervals.by_span(weights * self.width)

    def likeliest_total(self) -> np.ndarray:
        """Found by the EM algorithm, which does not assume that a count is spread evenly."""
        if self.exact:
            return self.total
        size, used = len(self.time) + 1, self.amount > 0
        ranges, which = np.unique(
            (self.intervals.first * size + self.intervals.stop)[used], return_inverse=True
        )
        spans, counts = (
            Spans(ranges, ranges // size, ranges % size, size - 1),
            np.bincount(which, self.amount[used]),
        )
        total = self.total
        for _ in range(_MOST_EM_STEPS):
            step = total * self.share
            before, total = total, step * np.maximum(spans.by_cell(counts / spans.by_span(step)), 0)
            if np.abs(np.cumsum((total - before) * self.share)).max() < _EM_TOLERANCE * step.sum():
                break
        return total


def risk_sets(fleet: Fleet, amounts: np.ndarray | None = None) -> RiskSets:
    """`amounts` has a number to add up for each row of the fleet, by default the row's failures."""
    return count_risk_sets(fleet, amounts) if fleet.has_counts else event_risk_sets(fleet, amounts)


def event_risk_sets(fleet: Fleet, amounts: np.ndarray | None) -> EventRiskSets:
    amounts = fleet.count if amounts is None else amounts
    owner, start, stop, units, opening = stretches(fleet)
    rows = np.flatnonzero(amounts != 0)
    ages, amount = fleet.time[rows], amounts[rows].astype(float)
    window = window_of(fleet, rows) if opening is None else np.searchsorted(opening, rows, "right") - 1
    # A system is not at risk at the very age at which its window starts, unless that is the first age
    # observed or some system fails there just as its own window starts.
    closed = np.isin(start, np.append(ages[ages == start[window]], start.min()))
    system = owner[window]
    heads = run_heads(ages) | run_heads(system)
    if not heads.all():
        amount = np.add.reduceat(amount, np.flatnonzero(heads))
        ages, window, system = ages[heads], window[heads], system[heads]
    time, cell = np.unique(np.append(ages, [start.min(), stop.max()]), return_inverse=True)
    first = np.searchsorted(time, start, "right") - closed
    last = np.searchsorted(time, stop, "right")
    # Two windows of a system can touch, as when usage stands still between them. Count it once.
    first = np.where(run_heads(owner), first, np.maximum(first, np.roll(last, 1)))
    return EventRiskSets(time, Spans(owner, first, last, len(time), units), system, amount, cell[:-2], window)


def count_risk_sets(fleet: Fleet, amounts: np.ndarray | None) -> CountRiskSets:
    amounts = fleet.count if amounts is None else amounts
    rows, start = counted_intervals(fleet)
    time, edge = np.unique(np.append(start, fleet.time[rows]), return_inverse=True)
    intervals = Spans(fleet.owner[rows], edge[: len(rows)] + 1, edge[len(rows) :] + 1, len(time))
    owner, start, stop, units, _ = stretches(fleet)
    windows = Spans(
        owner, np.searchsorted(time, start, "right"), np.searchsorted(time, stop, "right"), len(time), units
    )
    return CountRiskSets(
        time, windows, intervals.owner, amounts[rows].astype(float), intervals, fleet.count[rows]
    )
