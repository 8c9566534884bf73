"""When a fleet was observed: its windows, its counted intervals and its time on test."""

from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...events import COUNT, START
from ...ragged import shifted
from ..fleet import Fleet
from .arrays import run_heads, totals_before


def refuse_sharded(fleet: Fleet) -> None:
    if fleet.sharded:
        raise ModelError("This process holds only a part of the fleet. Read the whole of it to explore it.")


def counted_intervals(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The rows that hold counts, and where their intervals start."""
    edges = np.flatnonzero((fleet.kind == COUNT) | (fleet.kind == START))
    start = np.where(run_heads(fleet.owner[edges]), 0.0, np.roll(fleet.time[edges], 1))
    counted = fleet.kind[edges] == COUNT
    return edges[counted], start[counted]


def window_of(fleet: Fleet, rows: np.ndarray) -> np.ndarray:
    """For each of these rows, the position in `fleet.windows()` of the window that holds it."""
    resumes = fleet.kind == START
    resumes[fleet.offsets[:-1]] = False
    return (fleet.owner + np.cumsum(resumes) if resumes.any() else fleet.owner)[rows]


class Stretches(NamedTuple):
    """The windows of observation, cut wherever a system's number of units changes."""

    owner: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    units: np.ndarray | None  # None if each system is one unit
    first: np.ndarray | None = None  # its first row, if they are not just the windows


def stretches(fleet: Fleet) -> Stretches:
    if fleet.units is None:
        return Stretches(*fleet.windows(), None)
    first = np.flatnonzero(run_heads(fleet.units) | run_heads(fleet.owner) | (fleet.kind == START))
    before = shifted(fleet.time, fleet.offsets, 0.0)[first]
    start, last = np.where(fleet.kind[first] == START, fleet.time[first], before), np.append(first[1:], 0) - 1
    return Stretches(fleet.owner[first], start, fleet.time[last], fleet.units[first], first)


def closing_failures(fleet: Fleet, rows: np.ndarray) -> np.ndarray:
    """Given the rows of all failures, a mask of those at which a system's observation ends."""
    owner = fleet.owner[rows]
    return np.roll(run_heads(owner), -1) & (fleet.time[rows] == fleet.end_time[owner])


def time_on_test(fleet: Fleet, ages: np.ndarray) -> np.ndarray:
    """The time for which units were observed below each age, summed over the fleet."""
    edges, observed = systems_observed(fleet)
    return np.interp(ages, edges, totals_before(observed * np.diff(edges)))


def systems_observed(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which observation starts or stops, and how many units it covers between them."""
    _, start, stop, units, _ = stretches(fleet)
    edges = np.union1d(start, stop)
    if units is not None:
        on, off = (np.bincount(np.searchsorted(edges, at), units, len(edges)) for at in (start, stop))
        return edges, np.cumsum(on - off)[:-1].round(6)
    start, stop = np.sort(start), np.sort(stop)
    return edges, np.searchsorted(start, edges[:-1], "right") - np.searchsorted(stop, edges[:-1], "right")


def observed_span(fleet: Fleet) -> tuple[float, float]:
    """The total length of the ages at which some system was observed, and of the gaps between those."""
    edges, observed = systems_observed(fleet)
    lengths = np.diff(edges)
    return float(lengths[observed > 0].sum()), float(lengths[observed == 0].sum())
