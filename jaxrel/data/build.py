"""From the columns of an event log or a table of counts to a validated Fleet, with no loop over systems."""

import numpy as np
import pandas as pd

from ..errors import DataError
from ..events import COUNT, END, FAILURE, PM, READING, START
from ..ragged import offsets_of, shifted
from .fleet import Fleet
from .origin import Origin


def from_events(
    system: pd.Series, time: np.ndarray, kind: np.ndarray, columns: pd.DataFrame, origin: Origin
) -> Fleet:
    """`kind` holds codes from jaxrel.events. Rows may come in any order."""
    _check_times(time, "time", origin)
    fleet = _sorted(system, time, kind, (kind == FAILURE).view(np.int8), columns, origin)
    return _checked_windows(fleet)


def from_counts(
    system: pd.Series,
    start: np.ndarray,
    stop: np.ndarray,
    count: np.ndarray,
    is_pm: np.ndarray,
    columns: pd.DataFrame,
    origin: Origin,
) -> Fleet:
    """Rows under `is_pm` put a PM at `stop`; those with start < stop are counted intervals as well."""
    _check_times(stop, "stop", origin)
    only_pm = is_pm & ~(start < stop)
    start, count = np.where(only_pm, stop, start), np.where(only_pm & np.isnan(count), 0, count)
    _check_times(start, "start", origin)
    origin.refuse((stop <= start) & ~only_pm, "stop is not after start. Give each interval a length.")
    origin.refuse(
        ~(np.isfinite(count) & (count >= 0) & (count == np.floor(count))),
        "the count is missing, negative or not whole. Give the number of failures in the interval, 0 for none.",
    )
    origin.refuse(only_pm & (count > 0), "a PM with no interval has a count. Move it to an interval's row.")

    counted = np.flatnonzero(~only_pm)
    if not len(counted):
        raise DataError(f"{origin.name} has no counted intervals. Give rows of system, start, stop, count.")
    owner = pd.factorize(system)[0]
    counted = counted[np.lexsort((start[counted], owner[counted]))]
    same = np.append(False, np.diff(owner[counted]) == 0)
    reached = np.where(same, np.roll(stop[counted], 1), 0.0)
    origin.take(counted).refuse(
        start[counted] < reached, "the interval overlaps another of its system. Merge or correct them."
    )
    resumed, pms = counted[start[counted] > reached], np.flatnonzero(is_pm)
    rows = np.concatenate([resumed, counted, pms])
    kind = np.repeat(np.int8([START, COUNT, PM]), [len(resumed), len(counted), len(pms)])
    fleet = _sorted(
        system.iloc[rows],
        np.where(kind == START, start[rows], stop[rows]),
        kind,
        np.where(kind == COUNT, count[rows], 0).astype(np.int64),
        columns.take(rows),
        origin.take(rows),
    )
    return _with_pms_inside_intervals(fleet) if len(pms) else fleet


def _check_times(time: np.ndarray, name: str, origin: Origin) -> None:
    if not len(time):
        raise DataError(f"{origin.name} has no rows. Give one row for each event.")
    if time.min() >= 0 and time.max() < np.inf:
        return
    origin.refuse(np.isnan(time), f"{name} is missing. Fill it in or remove the row.")
    origin.refuse(np.isinf(time), f"{name} is infinite. Give the age at which observation stopped.")
    origin.refuse(time < 0, f"{name} is negative. Times are ages, counted from when the system was new.")


def _sorted(
    system: pd.Series,
    time: np.ndarray,
    kind: np.ndarray,
    count: np.ndarray,
    columns: pd.DataFrame,
    origin: Origin,
) -> Fleet:
    heads, codes, systems = _runs(system, origin)
    lengths = np.diff(heads, append=len(time))
    offsets = offsets_of(np.bincount(codes, lengths).astype(np.int64))
    # The copy keeps the fleet apart from a DataFrame that its owner goes on to edit.
    fleet = Fleet(systems, offsets, time.copy(), kind, count, columns.reset_index(drop=True), origin)
    if (np.diff(codes) > 0).all() and _in_order(fleet):
        return fleet
    order = np.argsort(time, kind="stable")
    if (np.diff(time[order]) == 0).any():
        order = np.lexsort((kind, time))
    owner = np.repeat(codes, lengths)
    return fleet.with_rows(order[np.argsort(owner[order], kind="stable")])


def _in_order(fleet: Fleet) -> bool:
    if fleet.gap.min() < 0:
        return False
    tied = fleet.gap == 0
    return not (tied.any() and (tied & (fleet.kind < shifted(fleet.kind, fleet.offsets, START))).any())


def _runs(system: pd.Series, origin: Origin) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """Where each run of one id begins, that id's rank, and the sorted ids. Logs come mostly in runs."""
    if system.hasnans:
        origin.refuse(system.isna().to_numpy(), "the system is missing. Name it on every row.")
    ids = system.to_numpy() if isinstance(system.dtype, np.dtype) else system.array
    heads = np.flatnonzero(np.append(True, np.asarray(ids[1:] != ids[:-1], bool)))
    first = pd.Index(np.asarray(ids[heads]), name="system")
    if first.is_monotonic_increasing:
        return heads, np.arange(len(heads)), first
    codes, labels = pd.factorize(first, sort=True)
    return heads, codes, pd.Index(labels, name="system")


def _checked_windows(fleet: Fleet) -> Fleet:
    kind = fleet.kind
    if not (kind == START).any() and (kind == END).sum() == (kind[fleet.last] == END).sum():
        return fleet
    kind = kind.copy()
    edges = np.flatnonzero((kind == START) | (kind == END))
    a, b = edges[:-1], edges[1:]
    # An `end` and a `start` at one time, in mid-history, interrupt nothing.
    seamless = (kind[a] == START) & (kind[b] == END) & (fleet.time[a] == fleet.time[b])
    seamless &= (fleet.owner[a] == fleet.owner[b]) & ~np.isin(shifted(kind, fleet.offsets, END)[a], [END])
    kind[a[seamless]] = kind[b[seamless]] = READING
    before = shifted(kind, fleet.offsets, -1)
    fleet.origin.refuse(
        (before == END) & (kind != START),
        "an event comes after its system's `end`. Correct the time, move the `end`, or add a `start` row "
        "where observation resumed.",
    )
    fleet.origin.refuse(
        (kind == START) & (before != END) & (before != -1),
        "`start` comes while the system is already observed. Remove the earlier rows, or add an `end` row "
        "where observation paused.",
    )
    return fleet.with_rows(np.arange(len(kind)), kind=kind) if seamless.any() else fleet


def _with_pms_inside_intervals(fleet: Fleet) -> Fleet:
    """A PM that splits a counted interval takes that interval's covariates."""
    rows = np.arange(len(fleet.time))
    closer = np.minimum.accumulate(np.where(fleet.kind == PM, rows[-1], rows)[::-1])[::-1]
    inside = (fleet.kind[closer] == COUNT) & (fleet.owner[closer] == fleet.owner)
    splits = (fleet.kind == PM) & (fleet.gap > 0)
    fleet.origin.refuse(
        splits & ~inside, "the PM lies outside its system's counted intervals. Correct its time or remove it."
    )
    columns = fleet.columns.take(np.where(splits, closer, rows - ((fleet.kind == PM) & (rows > 0))))
    columns = columns.reset_index(drop=True)
    first_pm = np.zeros(len(rows), bool)
    first_pm[fleet.offsets[:-1]] = fleet.kind[fleet.offsets[:-1]] == PM
    columns.loc[first_pm] = fleet.columns.take(closer[first_pm]).set_axis(rows[first_pm])
    for own in {"usage", "cost"} & set(columns):
        columns[own] = fleet.columns[own]
    return fleet.with_rows(rows, columns=columns)
