"""Views of a fleet that the model-free tools share: its clock, its intervals and its time on test."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.fleet import Fleet
from ..data.read import FleetLike, read
from ..errors import ModelError
from ..events import COUNT, START
from ..results import check_choice

STOPPED_AT_FAILURES = (
    "Assumes that systems whose record ends at a failure were not watched beyond it; "
    "if they were, add their `end` rows."
)


def on_scale(source: FleetLike, scale: str) -> Fleet:
    """The fleet, with its ages in time or in usage."""
    check_choice(scale, "scale", ["time", "usage"])
    fleet = read(source)
    if fleet.sharded:
        raise ModelError("This process holds only a part of the fleet. Read the whole of it to explore it.")
    if scale == "time":
        return fleet
    if fleet.has_counts:
        fleet.origin.refuse(
            fleet.kind == START,
            "the usage at the start of this interval is unknown, as no interval ends there. "
            "Give start and stop in usage, or work on the time scale.",
        )
    fleet = replace(fleet, time=fleet.usage(), unit=None)
    if fleet.has_counts:
        rows, start = counted_intervals(fleet)
        fleet.origin.take(rows).refuse(
            (start == fleet.time[rows]) & (fleet.count[rows] > 0),
            "failures were counted while usage stood still. Merge the interval with a neighbour, "
            "or work on the time scale.",
        )
    return fleet


def counted_intervals(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The rows that hold counts, and where their intervals start."""
    edges = np.flatnonzero((fleet.kind == COUNT) | (fleet.kind == START))
    start = np.where(run_heads(fleet.owner[edges]), 0.0, np.roll(fleet.time[edges], 1))
    counted = fleet.kind[edges] == COUNT
    return edges[counted], start[counted]


def window_of(fleet: Fleet, rows: np.ndarray) -> np.ndarray:
    """The position of each of these rows in `fleet.windows()`."""
    resumes = fleet.kind == START
    resumes[fleet.offsets[:-1]] = False
    return (fleet.owner + np.cumsum(resumes) if resumes.any() else fleet.owner)[rows]


def closing_failures(fleet: Fleet, rows: np.ndarray) -> np.ndarray:
    """Among all the failures' rows, marks the one of each system that ends its observation."""
    owner = fleet.owner[rows]
    return np.roll(run_heads(owner), -1) & (fleet.time[rows] == fleet.end_time[owner])


def time_on_test(fleet: Fleet, ages: np.ndarray) -> np.ndarray:
    """The time for which systems were observed below each age, summed over the fleet."""
    edges, observed = systems_observed(fleet)
    return np.interp(ages, edges, totals_before(observed * np.diff(edges)))


def systems_observed(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which observation starts or stops, and how many systems it covers between them."""
    _, start, stop = fleet.windows()
    start, stop = np.sort(start), np.sort(stop)
    edges = np.union1d(start, stop)
    return edges, np.searchsorted(start, edges[:-1], "right") - np.searchsorted(stop, edges[:-1], "right")


def fleet_mtbf(fleet: Fleet, span: float, final_mcf: float) -> pd.Series:
    """Total time over total failures, the MCF's span over its last value, and how far they differ."""
    by_exposure, by_mcf = ratio([fleet.exposure.sum(), span], [fleet.n_failures, final_mcf])
    error = abs(1 - float(ratio(by_mcf, by_exposure)))
    return pd.Series({"by_exposure": by_exposure, "by_mcf": by_mcf, "relative_error": error}, name="mtbf")


def observed_span(fleet: Fleet) -> tuple[float, float]:
    """The length of the ages at which some system was observed, and of the holes between them."""
    edges, observed = systems_observed(fleet)
    lengths = np.diff(edges)
    return float(lengths[observed > 0].sum()), float(lengths[observed == 0].sum())


def ratio(top: object, bottom: object, otherwise: float = np.nan) -> np.ndarray:
    """`top / bottom` where the bottom is positive."""
    above, below = np.broadcast_arrays(np.asarray(top, float), np.asarray(bottom, float))
    return np.divide(above, below, out=np.full(above.shape, otherwise), where=below > 0)


def run_heads(labels: np.ndarray) -> np.ndarray:
    """Marks the first of each run of equal labels."""
    heads = np.ones(len(labels), bool)
    np.not_equal(labels[1:], labels[:-1], out=heads[1:])
    return heads


def totals_before(values: np.ndarray) -> np.ndarray:
    """Cumulative sums with a leading 0: entry k sums the values before position k."""
    totals = np.zeros(len(values) + 1)
    np.cumsum(values, out=totals[1:])
    return totals


def earlier_in_run(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The sum of the earlier values in each run of equal labels."""
    totals = totals_before(values)[:-1]
    heads = np.flatnonzero(run_heads(labels))
    totals -= np.repeat(totals[heads], np.diff(heads, append=len(labels)))
    return totals
