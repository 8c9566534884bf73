"""Each row of a log as Cox regression sees it: an interval on some clock, in some stratum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.fleet import Fleet
from ...events import FAILURE, START
from ...ragged import running_sum, shifted

THIN = 10  # failures, below which a baseline is too rough to stand alone
_LEAST_NUMBERS = 3  # first, second and later failures: with fewer, PWP would be Andersen-Gill by another name
_DIGITS = 12  # of the greatest age, that a difference of two ages keeps


@dataclass(frozen=True)
class Intervals:
    """The rows in which a system was at risk. A failure tied with the row before is counted on that row."""

    rows: np.ndarray
    failures: np.ndarray  # at the end of each
    ages: np.ndarray  # the distinct readings of the clock at which there were failures
    first: np.ndarray  # each covers `ages[first:stop]`
    stop: np.ndarray
    end: np.ndarray  # the clock at its end
    at_entry: int  # failures at the very moment at which observation begins


def intervals_of(fleet: Fleet, restarts: bool) -> Intervals:
    """With `restarts`, the clock is the time since the last failure, or else since entry."""
    clock, anew = _since_failure(fleet) if restarts else (fleet.time, fleet.offsets[:-1])
    ages, stop = _ranked(clock, fleet.count > 0)
    start, first = np.roll(clock, 1), np.roll(stop, 1)
    start[anew], first[anew] = 0.0, ages[0] == 0
    at_risk = (clock > start) & (fleet.kind != START)
    # As in the MCF: where one system fails just as it enters, all who enter then are at risk.
    opens = np.flatnonzero(shifted(fleet.kind, fleet.offsets, START) == START)
    opens = opens[fleet.kind[opens] != START]
    instant = opens[~at_risk[opens] & (fleet.count[opens] > 0)]
    closed = opens[np.isin(start[opens], start[instant])]
    at_risk[closed] = True
    first[closed] -= 1
    if at_risk.all():
        rows, failures = np.arange(len(clock)), fleet.count.astype(float)
    else:
        rows = np.flatnonzero(at_risk)
        failures, first, stop = np.add.reduceat(fleet.count, rows, dtype=float), first[rows], stop[rows]
    return Intervals(rows, failures, ages, first, stop, clock[rows], len(instant))


def _ranked(clock: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct failure ages, and for each row how many of them are no greater than its own."""
    order = np.argsort(clock)
    rising = clock[order]
    is_new = np.append(True, rising[1:] != rising[:-1])
    place = np.cumsum(is_new) - 1
    has_failure = np.zeros(place[-1] + 1, bool)
    has_failure[place[failed[order]]] = True
    rank = np.empty(len(clock), np.intp)
    rank[order] = np.cumsum(has_failure)[place]
    return rising[is_new][has_failure], rank


def _since_failure(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """The gap time at each row, and the rows whose intervals begin at gap time 0."""
    heads, resets = fleet.offsets[:-1], fleet.kind == FAILURE
    resets[heads] |= fleet.kind[heads] == START
    anew = np.flatnonzero(shifted(resets, fleet.offsets, True))
    origin = np.repeat(shifted(fleet.time, fleet.offsets, 0.0)[anew], np.diff(anew, append=len(resets)))
    # Without rounding, 0.3 - 0.1 would not be tied with 0.2.
    digits = _DIGITS - int(np.ceil(np.log10(fleet.time.max() or 1.0)))
    clock = np.maximum(np.round(fleet.time - origin, digits), 10.0**-digits)
    clock[fleet.time == origin] = 0.0
    # A tied failure belongs to the gap that has just ended, and not to a new one of length 0.
    tied = (fleet.kind == FAILURE) & (fleet.gap == 0) & (shifted(fleet.kind, fleet.offsets, START) == FAILURE)
    clock = clock[np.maximum.accumulate(np.where(tied, 0, np.arange(len(tied))))]
    return clock, anew[~tied[anew]]


def failure_numbers(fleet: Fleet, rows: np.ndarray, pool_from: int | None) -> tuple[np.ndarray, int]:
    """The failure that each row waits for, counted from 1; and the number from which they are pooled."""
    if pool_from is None:
        most = np.sort(fleet.failures)[-THIN] if fleet.n_systems >= THIN else 0
        pool_from = max(int(most) + 1, _LEAST_NUMBERS)
    before = running_sum(fleet.count.astype(np.int64), fleet.offsets) - fleet.count
    return np.minimum(before[rows].astype(np.int64) + 1, pool_from), pool_from


def strata_of(fleet: Fleet, rows: np.ndarray, columns: tuple[str, ...]) -> dict[str, pd.Series]:
    found = {}
    for name in columns:
        own = name == "system" and name not in fleet.columns
        values = pd.Series(fleet.systems[fleet.owner]) if own else fleet.column(name, "strata")
        found[name] = values.take(rows).reset_index(drop=True)
        problem = f"the stratum {name!r} is missing. Fill it in on every row."
        fleet.origin.take(rows).refuse(found[name].isna().to_numpy(), problem)
    return found


def numbered(strata: dict[str, pd.Series], n_rows: int) -> tuple[np.ndarray, pd.Index | None]:
    """Each row's stratum by position, and the labels of the combinations that occur."""
    if not strata:
        return np.zeros(n_rows, np.intp), None
    groups = pd.DataFrame(strata).groupby(list(strata), observed=True)
    return groups.ngroup().to_numpy(np.intp), groups.size().index
