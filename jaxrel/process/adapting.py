"""What a model's parts may learn from a fleet before the fit, such as knots and dates."""

import numpy as np

from ..data.fleet import Fleet
from ..data.views.arrays import run_heads
from ..engine.exchange import gathered_bytes
from ..events import COUNT, START
from ..models.protocol.kinds import FleetAges, FleetDates
from ..models.structure import Structure
from ..ragged import shifted
from .inputs import years_of

_MOST_REPEATS = 1000  # of one interval's failures, among the ages that a part may learn from


def adapted(structure: Structure, fleet: Fleet) -> Structure:
    if not structure.awaits_data:
        return structure
    ages = fleet_ages(fleet.time, fleet.count, fleet.end_time, fleet.sharded)
    return structure.for_data(
        ages._replace(dated=fleet_dates(fleet)) if "history year" in structure.reads else ages
    )


def fleet_ages(ages: np.ndarray, failures: np.ndarray, ends: np.ndarray, sharded: bool) -> FleetAges:
    """From the age and the failures on each row."""
    at_failures = np.repeat(ages, np.minimum(failures.astype(int), _MOST_REPEATS))
    return FleetAges(np.sort(_of_all(at_failures, sharded)), np.sort(_of_all(ends, sharded)))


def fleet_dates(fleet: Fleet) -> FleetDates:
    """The failures of a count take the date on which its interval begins."""
    first, pace = years_of(fleet).T
    year, birth = first + pace * fleet.time, first[fleet.offsets[:-1]]
    dates = year
    if fleet.has_counts:
        # A PM may split an interval, and does not begin one.
        opens = np.where(
            np.isin(fleet.kind, (COUNT, START)), np.arange(len(year)), fleet.offsets[fleet.owner] - 1
        )
        opened = shifted(np.maximum.accumulate(opens), fleet.offsets, -1)
        dates = np.where(opened >= fleet.offsets[fleet.owner], year[opened], birth[fleet.owner])
    failed = np.repeat(np.arange(len(year)), fleet.count.astype(int))
    begins, units = fleet.kind == START, fleet.units
    begins[fleet.offsets[:-1]] = True
    if units is not None:
        begins |= run_heads(units)
    rows = np.flatnonzero(begins)
    births = birth[fleet.owner[rows]]
    starts, stops = (
        np.where(fleet.kind[rows] == START, year[rows], shifted(year, fleet.offsets, 0.0)[rows]),
        year[np.r_[rows[1:], len(year)] - 1],
    )
    starts = np.where(starts == 0, births, starts)
    sizes = np.ones(len(rows)) if units is None else units[rows]
    own = dates[failed], birth[fleet.owner[failed]], starts, stops, births, sizes
    return FleetDates(*(_of_all(each, fleet.sharded) for each in own))


def _of_all(values: np.ndarray, sharded: bool) -> np.ndarray:
    return np.frombuffer(b"".join(gathered_bytes(values.astype(float).tobytes()))) if sharded else values
