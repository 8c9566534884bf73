"""From the columns of an event log or a table of counts to a validated Fleet, with no loop over systems."""

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import COUNT, END, FAILURE, PM, READING, START, UNITS
from ...ragged import offsets_of, shifted
from ..fleet import Fleet
from ..origin import Origin

_MOST_IN_AN_INTERVAL = 1e12


def from_events(
    system: pd.Series,
    time: np.ndarray,
    kind: np.ndarray,
    columns: pd.DataFrame,
    origin: Origin,
    downtime: np.ndarray | None = None,
) -> Fleet:
    """`kind` holds codes from jaxrel.events. Rows may come in any order."""
    check_times(time, "time", origin)
    fleet = _sorted(system, time, kind, (kind == FAILURE).view(np.int8), columns, origin, downtime)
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
    check_times(stop, "stop", origin)
    only_pm = is_pm & (np.isnan(start) | (start == stop))
    start, count = np.where(only_pm, stop, start), np.where(only_pm & np.isnan(count), 0, count)
    check_times(start, "start", origin)
    waiting = (
        (stop == 0) & (start == 0) & (count == 0) & (UNITS in columns)
    )  # shipped, and not yet in service
    origin.refuse(
        (stop <= start) & ~only_pm & ~waiting, "stop is not after start. Give each interval a length."
    )
    origin.refuse(
        ~((count >= 0) & (count <= _MOST_IN_AN_INTERVAL) & (count == np.floor(count))),
        "the count is missing, negative, huge or not whole. Give the number of failures in the interval, "
        "0 for none.",
    )
    origin.refuse(only_pm & (count > 0), "a PM with no interval has a count. Move it to an interval's row.")

    counted = np.flatnonzero(~only_pm)
    if not len(counted):
        raise DataError(f"{origin.name} has no counted intervals. Give rows of system, start, stop, count.")
    owner = pd.factorize(system)[0]
    order, _, resumes = chain(owner[counted], start[counted], stop[counted], origin.take(counted))
    resumed, pms = counted[order[resumes]], np.flatnonzero(is_pm)
    rows = np.concatenate([resumed, counted, pms])
    kind = np.repeat(np.array([START, COUNT, PM], np.int8), [len(resumed), len(counted), len(pms)])
    columns = columns.take(rows).reset_index(drop=True)
    # A row's cost is counted once, and its usage is the reading at its stop.
    if "cost" in columns:
        columns["cost"] = columns["cost"].where((kind == COUNT) | only_pm[rows], 0)
    if "usage" in columns:
        columns["usage"] = columns["usage"].where(kind != START)
    fleet = _sorted(
        system.iloc[rows],
        np.where(kind == START, start[rows], stop[rows]),
        kind,
        np.where(kind == COUNT, count[rows], 0).astype(np.int64),
        columns,
        origin.take(rows),
    )
    return _with_pms_inside_intervals(fleet) if len(pms) else fleet


def chain(
    owner: np.ndarray, start: np.ndarray, stop: np.ndarray, origin: Origin
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intervals' order; then, in that order, which are a system's first, and which follow a gap."""
    order = np.lexsort((stop, start, owner))
    opens = np.diff(owner[order], prepend=-2) != 0
    reached = np.where(opens, 0.0, np.roll(stop[order], 1))
    # 0.1 + 0.2 must meet 0.3.
    apart = ~np.isclose(start[order], reached, rtol=1e-12, atol=0)
    origin.take(order).refuse(
        apart & (start[order] < reached),
        "the interval overlaps another of its system. Merge or correct them.",
    )
    return order, opens, apart


def check_times(time: np.ndarray, name: str, origin: Origin) -> None:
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
    downtime: np.ndarray | None = None,
) -> Fleet:
    heads, codes, systems = _runs(system, origin)
    lengths = np.diff(heads, append=len(time))
    offsets = offsets_of(np.bincount(codes, lengths).astype(np.int64))
    # The copy keeps the fleet apart from a DataFrame that its owner goes on to edit.
    fleet = Fleet(
        systems, offsets, time.copy(), kind, count, columns.reset_index(drop=True), origin, downtime=downtime
    )
    if (np.diff(codes) > 0).all() and _in_order(fleet):
        return fleet
    owner = np.repeat(codes, lengths)
    # Most logs are already in time order within each system, which spares the costly sort.
    grouped = fleet.with_rows(np.argsort(owner, kind="stable"))
    if _in_order(grouped):
        return grouped
    del grouped
    return fleet.with_rows(np.lexsort((kind, time, owner)))


def _in_order(fleet: Fleet) -> bool:
    time, kind = fleet.time, fleet.kind
    suspect = time[1:] <= time[:-1]
    suspect[fleet.last[:-1]] = False
    at = np.flatnonzero(suspect)
    return bool(((time[at + 1] == time[at]) & (kind[at + 1] >= kind[at])).all())


def _runs(system: pd.Series, origin: Origin) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """Where each run of one id begins, that id's rank, and the sorted ids. Logs come mostly in runs."""
    if system.array.isna().any():
        origin.refuse(system.isna().to_numpy(), "the system is missing. Name it on every row.")
    is_text = isinstance(system.dtype, pd.StringDtype)
    ids = system.array if is_text or isinstance(system.dtype, pd.CategoricalDtype) else system.to_numpy()
    heads = np.flatnonzero(np.append(True, np.asarray(ids[1:] != ids[:-1], bool)))
    first = pd.Index(ids[heads] if is_text else np.asarray(ids[heads]), name="system")
    first = first.infer_objects() if first.dtype == object else first
    if first.is_monotonic_increasing:
        return heads, np.arange(len(heads)), first
    codes, labels = pd.factorize(first, sort=True)
    return heads, codes, pd.Index(labels, name="system")


def _checked_windows(fleet: Fleet) -> Fleet:
    kind = fleet.kind
    if not (kind == START).any() and np.count_nonzero(kind == END) == (kind[fleet.last] == END).sum():
        return fleet
    fleet = _without_seams(fleet)
    kind, before = fleet.kind, shifted(fleet.kind, fleet.offsets, -1)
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
    return fleet


def _without_seams(fleet: Fleet) -> Fleet:
    """An `end` and a `start` at one time, in mid-history, interrupt nothing: the `end` becomes a reading."""
    kind, owner = fleet.kind, fleet.owner
    edges = np.flatnonzero((kind == START) | (kind == END))
    a, b = edges[:-1], edges[1:]
    tied = (kind[a] == START) & (kind[b] == END) & (fleet.time[a] == fleet.time[b]) & (owner[a] == owner[b])
    a, b = a[tied], b[tied]
    before = shifted(kind, fleet.offsets, -1)[a]
    goes_on = ~np.isin(b, fleet.last) & (np.append(kind, START)[b + 1] != START)
    # Otherwise the pair is a window of no length.
    seam = (before != END) & ((before != -1) | goes_on)
    if not seam.any():
        return fleet
    kind = kind.copy()
    kind[b[seam]] = READING
    rows = np.delete(np.arange(len(kind)), a[seam])
    rows = rows[np.lexsort((kind[rows], fleet.time[rows], owner[rows]))]
    return fleet.with_rows(rows, kind=kind[rows], offsets=offsets_of(np.bincount(owner[rows])))


def _with_pms_inside_intervals(fleet: Fleet) -> Fleet:
    """A PM takes the covariates of the counted interval that it splits or ends."""
    rows, is_pm, owner = np.arange(len(fleet.time)), fleet.kind == PM, fleet.owner
    before = np.maximum.accumulate(np.where(is_pm, 0, rows))
    after = np.minimum.accumulate(np.where(is_pm, rows[-1], rows)[::-1])[::-1]
    on_edge = ~is_pm[before] & (owner[before] == owner) & (fleet.time[before] == fleet.time)
    inside = (owner[after] == owner) & ((fleet.kind[after] == COUNT) | (~is_pm[after] & (fleet.time == 0)))
    fleet.origin.refuse(
        ~(on_edge | inside),
        "the PM lies outside its system's counted intervals. Correct its time or remove it.",
    )
    columns = fleet.columns.take(np.where(on_edge, before, after)).reset_index(drop=True)
    # What the intervals leave blank, such as the type of a PM, is the PM's own.
    for name in [name for name, column in columns.items() if column.hasnans and name != "usage"]:
        columns[name] = columns[name].fillna(fleet.columns[name])
    if "cost" in columns:
        columns["cost"] = fleet.columns["cost"]
    if "usage" in columns:
        own = fleet.columns["usage"]
        columns["usage"] = own.where(own.notna() | ~on_edge, columns["usage"])
    return fleet.with_rows(rows, columns=columns)
