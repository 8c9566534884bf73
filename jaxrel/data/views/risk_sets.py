"""Risk sets without a systems-by-times matrix.

The age axis is cut into cells: the distinct event times, or the pieces between the edges of counted
intervals. A window of observation covers a range of cells, so every sum over a risk set is a cumulative sum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..fleet import Fleet
from .arrays import earlier_in_run, ratio, run_heads, totals_before
from .observed import counted_intervals, window_of


@dataclass(frozen=True)
class Spans:
    """Ranges of cells, `first:stop`, each owned by a system and sorted by it."""

    owner: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    n_cells: int

    def by_cell(self, weights: np.ndarray | None = None) -> np.ndarray:
        """For each cell, the number of spans that cover it, or the sum of their weights."""
        return self.switched(weights, weights)

    def switched(self, on: np.ndarray | None, off: np.ndarray | None) -> np.ndarray:
        """For each cell, `on` summed over the spans that have begun, less `off` over those that are over."""
        changes = np.bincount(self.first, on, self.n_cells + 1)
        changes -= np.bincount(self.stop, off, self.n_cells + 1)
        return np.cumsum(changes, out=changes)[:-1]

    def by_span(self, values: np.ndarray) -> np.ndarray:
        """For each span, the sum of a value a cell."""
        totals = totals_before(values)
        return totals[self.stop] - totals[self.first]

    def by_system(self, values: np.ndarray) -> np.ndarray:
        """For each system, the sum of a value a cell over its spans."""
        return np.bincount(self.owner, self.by_span(values))


@dataclass(frozen=True)
class Grid:
    """Who was observed in each cell, and what happened there."""

    time: np.ndarray  # each cell's right edge, from the first age observed to the last
    windows: Spans
    owner: np.ndarray  # of each entry: an event, or a counted interval
    amount: np.ndarray  # each entry's failures or cost

    @cached_property
    def at_risk(self) -> np.ndarray:
        return self.windows.by_cell()

    @cached_property
    def share(self) -> np.ndarray:
        """One system's share of each cell's risk set. Nothing happens in an empty one."""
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
        """Every amount is known to lie in one cell."""
        return True

    def _total(self) -> np.ndarray:
        raise NotImplementedError

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        """Each entry's amount, times the weight of the cells it fell in."""
        raise NotImplementedError

    def poisson_variance(self) -> np.ndarray:
        """Of the cumulative total, if events come independently of each other."""
        raise NotImplementedError

    def variance(self) -> np.ndarray:
        """Lawless and Nadeau's: the sum over systems of the squared residual so far.

        A system's residual adds up (its amount - step) * share over the cells in which it is at risk.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class EventGrid(Grid):
    """An entry holds all that one system had at one time."""

    cell: np.ndarray
    window: np.ndarray

    def _total(self) -> np.ndarray:
        return np.bincount(self.cell, self.amount, len(self.time)).astype(float, copy=False)

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        return self.amount * weights[self.cell]

    def poisson_variance(self) -> np.ndarray:
        return np.cumsum(np.bincount(self.cell, self.amount**2, len(self.time)), dtype=float)

    def variance(self) -> np.ndarray:
        windows, own, drift = self.windows, self.weighted(self.share), self.step * self.share
        drifted = totals_before(drift)
        net = np.bincount(self.window, own, len(windows.owner)) - (
            drifted[windows.stop] - drifted[windows.first]
        )
        at_entry = earlier_in_run(net, windows.owner)
        before = earlier_in_run(own, self.window)
        before += (at_entry + drifted[windows.first])[self.window]
        before -= drifted[self.cell]
        # All residuals sum to zero, so those of the risk set sum to minus the frozen ones outside it.
        inside = windows.switched(at_entry, at_entry + net)
        rise = np.bincount(self.cell, own * (2 * before + own), len(self.time)) - drift * (
            2 * inside + self.step
        )
        return np.cumsum(rise, out=rise)


@dataclass(frozen=True)
class CountGrid(Grid):
    """An entry is a counted interval. One that covers several cells is spread evenly over its length."""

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
        # The mask clears the rounding that a cumulative sum leaves where nothing happened.
        return self.intervals.by_cell(self.rate) * self.width * (self.intervals.by_cell(self.amount > 0) > 0)

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        return self.rate * self.intervals.by_span(weights * self.width)

    def poisson_variance(self) -> np.ndarray:
        # Only an interval's total is known, so its failures are taken to have cost the same.
        return np.cumsum(
            self.intervals.by_cell(self.rate * self.amount / np.maximum(self.count, 1)) * self.width
        )

    def variance(self) -> np.ndarray:
        spans, rate = self.intervals, self.rate
        clock, drifted = totals_before(self.width * self.share), totals_before(self.step * self.share)
        net = self.weighted(self.share) - spans.by_span(self.step * self.share)
        at_entry = earlier_in_run(net, spans.owner)
        # Inside an interval the residual is base + rate * clock - drifted: expand its square.
        base = at_entry - rate * clock[spans.first] + drifted[spans.first]
        clock, drifted, summed = clock[1:], drifted[1:], spans.by_cell
        inside = summed(base**2) + clock**2 * summed(rate**2) + drifted**2 * self.at_risk
        inside += 2 * (clock * summed(base * rate) - drifted * (summed(base) + clock * summed(rate)))
        return inside - spans.switched(at_entry**2, (at_entry + net) ** 2)

    def likeliest_total(self) -> np.ndarray:
        """Failures by cell under the Poisson maximum-likelihood MCF, which assumes no even spread (EM)."""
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


# Expected counts settle long before the single cells do.
_MOST_EM_STEPS, _EM_TOLERANCE = 200, 1e-5


def grid_of(fleet: Fleet, amounts: np.ndarray | None = None) -> Grid:
    """`amounts` gives a number for each row of the fleet; by default, its failures."""
    amounts = fleet.count if amounts is None else amounts
    return _count_grid(fleet, amounts) if fleet.has_counts else _event_grid(fleet, amounts)


def _event_grid(fleet: Fleet, amounts: np.ndarray) -> EventGrid:
    owner, start, stop = fleet.windows()
    rows = np.flatnonzero(amounts != 0)
    ages, window, amount = fleet.time[rows], window_of(fleet, rows), amounts[rows].astype(float)
    # Windows are open on the left, except at ages where some system fails just as it enters.
    closed = np.isin(start, np.append(ages[ages == start[window]], start.min()))
    system = owner[window]
    heads = run_heads(ages) | run_heads(system)
    if not heads.all():
        amount = np.add.reduceat(amount, np.flatnonzero(heads))
        ages, window, system = ages[heads], window[heads], system[heads]
    time, cell = np.unique(np.append(ages, [start.min(), stop.max()]), return_inverse=True)
    first = np.searchsorted(time, start, "right") - closed
    last = np.searchsorted(time, stop, "right")
    # Two windows of a system can touch, as when usage stands still between them.
    first = np.where(run_heads(owner), first, np.maximum(first, np.roll(last, 1)))
    return EventGrid(time, Spans(owner, first, last, len(time)), system, amount, cell[:-2], window)


def _count_grid(fleet: Fleet, amounts: np.ndarray) -> CountGrid:
    rows, start = counted_intervals(fleet)
    time, edge = np.unique(np.append(start, fleet.time[rows]), return_inverse=True)
    intervals = Spans(fleet.owner[rows], edge[: len(rows)] + 1, edge[len(rows) :] + 1, len(time))
    owner, start, stop = fleet.windows()
    windows = Spans(
        owner, np.searchsorted(time, start, "right"), np.searchsorted(time, stop, "right"), len(time)
    )
    return CountGrid(
        time, windows, intervals.owner, amounts[rows].astype(float), intervals, fleet.count[rows]
    )
