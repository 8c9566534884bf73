"""A log cut at an origin: all that was known then, and the failures that followed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...data.views.arrays import ratio
from ...errors import DataError
from ...events import COUNT, END, PM, START
from ...process.binding import has_usage_rates, usage_rates
from ...ragged import offsets_of

_ROUNDING = 1e-12  # relative: a row this close to an origin is on it


class Split(NamedTuple):
    """All but `known` and `later` are by system of `past`. Horizons are in calendar time."""

    past: Fleet
    known: np.ndarray  # the positions of its systems in the whole fleet
    horizon: np.ndarray  # 0 for a system that was not observed past the origin
    actual: np.ndarray
    later: np.ndarray  # by row of the whole fleet: its time from the origin if it is in the horizon, else 0
    closing: np.ndarray  # whether the last of the actual failures is the one that ends the record

    def pm_times(self, fleet: Fleet) -> list[np.ndarray]:
        """For each known system, the PMs that followed, counted from its origin."""
        due = (self.later > 0) & (fleet.kind == PM)
        times = np.split(self.later[due], offsets_of(fleet.by_system(due).astype(int))[1:-1])
        return [times[at] for at in self.known]


def age_at(fleet: Fleet, elapsed: np.ndarray) -> np.ndarray:
    """Each system's age after so much calendar time. It stands still in an outage."""
    if fleet.downtime is None:
        return elapsed
    lost = np.clip(elapsed[fleet.owner] - fleet.elapsed(), 0.0, fleet.downtime)
    return elapsed - fleet.by_system(lost)


def split(
    fleet: Fleet,
    ages: np.ndarray,
    horizon: np.ndarray | float = np.inf,
    *,
    elapsed: np.ndarray | None = None,
    retiring: np.ndarray | None = None,
    hindsight: bool = False,
) -> Split:
    """Cut each system at an age, and follow it for `horizon`, or for as long as it was observed.

    Args:
        elapsed: The calendar time at those ages, if it is known. It may fall within an outage.
        retiring: By system: how long after its age 0 the log ends. With this, a system that was retired is
            followed for the whole horizon, since the forecast could not know when it would leave.
        hindsight: Take the usage and the covariates at the origin from the row that comes after it.
    """
    cut = _cuts(fleet, np.clip(ages, 0.0, fleet.end_time))
    known, until = _windows(fleet, cut)
    past, clock, first = (
        _before(fleet.select(known), cut[known], hindsight),
        fleet.elapsed(),
        fleet.offsets[:-1],
    )
    now = cut.copy()  # in calendar time, as is all that follows
    if past.downtime is not None:
        now[known] = past.elapsed()[past.last]
        if not hindsight:
            past = _with_outages_cut(past, (now if elapsed is None else elapsed)[known])
    stop = (now if elapsed is None or fleet.has_counts else elapsed) + horizon
    observed = (fleet.time > cut[fleet.owner]) & (fleet.time <= until[fleet.owner])
    if fleet.has_counts:
        stop = _nearest_edge(fleet, np.where(observed & (fleet.kind == COUNT), clock, np.inf), stop)
    last = np.maximum.reduceat(np.where(observed, clock, 0.0), first)
    if retiring is not None and fleet.retired is not None:
        last = np.where(
            fleet.retired & (until == fleet.end_time) & (until > cut), np.fmax(retiring, last), last
        )
    stop = np.minimum(stop, last)
    inside = observed & (clock <= stop[fleet.owner] * (1 + _ROUNDING))
    span, actual = np.maximum(stop - now, 0.0), fleet.by_system(fleet.count * inside)
    closing = fleet.ends_at_failure & inside[fleet.last]
    later = np.where(inside, clock - now[fleet.owner], 0.0)
    return Split(past, known, span[known], actual[known], later, closing[known])


def _cuts(fleet: Fleet, cut: np.ndarray) -> np.ndarray:
    """An interval's count cannot be split, so there a cut moves back to the edge."""
    reached = fleet.time <= cut[fleet.owner] * (1 + _ROUNDING)
    rows = reached & (fleet.kind == COUNT) if fleet.has_counts else reached
    latest = np.maximum.reduceat(np.where(rows, fleet.time, 0.0), fleet.offsets[:-1])
    return latest if fleet.has_counts else np.where(latest >= cut * (1 - _ROUNDING), latest, cut)


def _nearest_edge(fleet: Fleet, edges: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Each system's last edge up to `stop`, or else its first. `edges` is by row, and infinite for none."""
    first, within = fleet.offsets[:-1], np.isfinite(edges) & (edges <= stop[fleet.owner] * (1 + _ROUNDING))
    return np.maximum(
        np.maximum.reduceat(np.where(within, edges, 0.0), first), np.minimum.reduceat(edges, first)
    )


def _windows(fleet: Fleet, cut: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The systems seen before their cut, and for all systems the age to which observation runs on."""
    owner, start, stop = fleet.windows()
    begun = start < cut[owner]
    spans = begun & (cut[owner] < stop)
    if not spans.any():
        raise DataError(
            "No system is observed on both sides of the cut-off. Choose one inside the histories."
        )
    until = cut.copy()
    until[owner[spans]] = stop[spans]
    return np.unique(owner[begun]), until


def _before(fleet: Fleet, cut: np.ndarray, hindsight: bool) -> Fleet:
    """The row that a cut falls in becomes an `end` there."""
    limit, heads = cut[fleet.owner], np.zeros(len(fleet.time), bool)
    heads[fleet.offsets[:-1]] = True
    crosses = (fleet.time > limit) & (heads | (np.roll(fleet.time, 1) < limit)) & (fleet.kind != START)
    kept = ((fleet.time <= limit) & ~((fleet.kind == START) & (fleet.time == limit))) | crosses
    rows, time = np.flatnonzero(kept), np.minimum(fleet.time, limit)
    # With no earlier row, a system's first is the only one that says what kind of system it is.
    columns = fleet.columns.take(rows - (crosses & ~heads & (not hindsight))[rows]).reset_index(drop=True)
    if has_usage_rates(fleet):
        columns = columns.assign(usage=_usage(fleet, time, crosses, heads, hindsight)[rows])
    return fleet.with_rows(
        rows,
        offsets=offsets_of(fleet.by_system(kept).astype(int)),
        time=time[rows],
        kind=np.where(crosses, END, fleet.kind)[rows].astype(np.int8),
        count=(fleet.count * ~crosses)[rows],
        columns=_without_unused_levels(columns),
        notes=(),
    )


def _usage(
    fleet: Fleet, time: np.ndarray, crosses: np.ndarray, heads: np.ndarray, hindsight: bool
) -> np.ndarray:
    """By row. From the last reading to the cut, it grows at the last rate known, or at the fleet's mean."""
    usage, rate = fleet.usage(), usage_rates(fleet)[0]
    if hindsight:
        return usage - rate * (fleet.time - time)
    read = time == fleet.time
    mean = ratio((rate * fleet.gap)[read].sum(), fleet.gap[read].sum(), 0.0)
    then, before = (np.where(heads, 0.0, np.roll(each, 1)) for each in (fleet.time, usage))
    return np.where(crosses, before + np.where(then > 0, np.roll(rate, 1), mean) * (time - then), usage)


def _without_unused_levels(columns: pd.DataFrame) -> pd.DataFrame:
    kinds = columns.select_dtypes("category")
    return columns.assign(**{name: kinds[name].cat.remove_unused_categories() for name in kinds})


def _with_outages_cut(past: Fleet, now: np.ndarray) -> Fleet:
    """How long an outage would go on was not known at the origin. An `end` row says that it is cut short."""
    assert past.downtime is not None
    so_far = np.minimum(past.downtime, np.maximum(now[past.owner] - past.elapsed(), 0.0))
    down = past.by_system(past.downtime - so_far) > 0
    down &= past.kind[past.last] != END
    copies = np.ones(len(past.time), int)
    copies[past.last[down]] = 2
    rows, offsets = np.repeat(np.arange(len(copies)), copies), offsets_of(np.diff(past.offsets) + down)
    added = np.zeros(len(rows), bool)
    added[offsets[1:][down] - 1] = True
    longer = past.with_rows(
        rows,
        offsets=offsets,
        kind=np.where(added, END, past.kind[rows]).astype(np.int8),
        count=past.count[rows] * ~added,
    )
    return replace(longer, downtime=so_far[rows] * ~added)
