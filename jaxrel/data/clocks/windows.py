"""The `start` and `end` rows that keywords and a table of systems call for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, FAILURE, READING, START
from ..layouts.faults import likely_end_column
from ..layouts.log import Log
from ..options import option
from ..table import counted
from .ages import Clocks
from .roster import Roster


def with_windows(log: Log, roster: Roster, clocks: Clocks) -> Log:
    """Adds `start` and `end` rows where the log has none of its own, and the systems with no events."""
    opens, closes, owner = clocks.opens, clocks.closes, roster.owner
    timed = log.kind >= 0
    unbounded = np.isnan(opens).all() and np.isnan(closes).all() and not clocks.opens_at_first
    if unbounded and timed.all() and owner.max() + 1 == len(roster.ids):
        return log
    first, last = _first_and_last(log, owner, len(roster.ids))
    logged = first >= 0
    if clocks.opens_at_first:
        opens = np.where(logged, log.time[first], np.nan)
        log = _without_opening_failures(log, roster, opens, first)
    late = logged & (opens > 0) & (log.kind[first] != START)
    unended = logged & ~np.isnan(closes) & (log.kind[last] != END)
    log.origin.refuse(
        late[owner] & timed & (log.time < opens[owner]),
        f"the record is from before observation began. Correct it or {option('observed_from')}.",
    )
    log.origin.refuse(
        timed & (log.time > closes[owner]),
        f"the record is from after observation ended. Correct it or {option('observed_until')}.",
    )

    quiet = _quiet_systems(log, roster, ~logged, opens, closes, clocks.opens_at_first)
    # A row that only names its system gives that system's covariates.
    first[owner[~timed & ~logged[owner]]] = np.flatnonzero(~timed & ~logged[owner])
    named, listed = quiet & (first >= 0), quiet & (first < 0)
    all_timed = timed.all()
    if not all_timed:
        log = replace(log, time=np.where(timed, log.time, np.nan))
    del timed
    log = log.with_markers(
        np.append(last[unended], first[named]), np.append(closes[unended], closes[named]), END
    )
    first[listed] = len(log.time) + np.arange(listed.sum())
    log = _with_listed_systems(log, roster.ids[listed], closes[listed])
    if ended := unended.sum() + quiet.sum():
        carried = ", carrying the last covariates forward" * bool(log.table.frame.shape[1])
        log.table.note(f"{option('observed_until')} gave {counted(ended, 'system')} an end{carried}.")
    if (late := late | (quiet & (opens > 0))).any():
        log.table.note(f"{option('observed_from')} gave {counted(late.sum(), 'system')} a late start.")
        log = log.with_markers(first[late], opens[late], START)
    return log if all_timed else log.take(np.flatnonzero(log.kind >= 0))


def _first_and_last(log: Log, owner: np.ndarray, n_systems: int) -> tuple[np.ndarray, np.ndarray]:
    """Each system's first and last event, by row, or -1."""
    order = np.lexsort((log.kind, log.time, owner))
    if log.kind.min() < 0:
        order = order[log.kind[order] >= 0]
    heads = np.flatnonzero(np.diff(owner[order], prepend=-1))
    first, last = np.full((2, n_systems), -1)
    if len(order):
        systems = owner[order[heads]]
        first[systems], last[systems] = order[heads], order[np.append(heads[1:], len(order)) - 1]
    return first, last


def _without_opening_failures(log: Log, roster: Roster, opens: np.ndarray, first: np.ndarray) -> Log:
    """Counting a failure that is chosen to open the record would overstate the rate."""
    owner = roster.owner
    opening = (
        (log.kind == FAILURE)
        & (log.time == opens[owner])
        & (log.kind[first] != START)[owner]
        & (log.time > 0)
    )
    if opening.any():
        log.table.note(
            f"Each system is observed from its first record, so {counted(opening.sum(), 'failure')} only "
            "marked a start and did not count."
        )
    return replace(log, kind=np.where(opening, np.int8(READING), log.kind))


def _quiet_systems(
    log: Log, roster: Roster, eventless: np.ndarray, opens: np.ndarray, closes: np.ndarray, at_first: bool
) -> np.ndarray:
    """The systems with no events that were observed for some time."""
    if (unknown := eventless & np.isnan(closes) & ~roster.optional).any():
        column = likely_end_column(log)
        fix = (
            f"Add {option('observed_until', column)}"
            if column
            else f"Give {option('observed_until')} a date, an age or a column"
        )
        roster.origin.refuse(unknown, f"no events, and nothing says how long it was observed. {fix}.")
    roster.origin.refuse(
        eventless & at_first,
        f"no events, so it has no first record. Give {option('observed_from')} a date, an age or a column.",
    )
    if (unseen := eventless & (closes <= np.fmax(opens, 0))).any():
        log.table.note(f"Left out, as never in service while observed: {roster.origin.place(unseen)}.")
    return eventless & (closes > np.fmax(opens, 0))


def _with_listed_systems(log: Log, ids: pd.Index, ends: np.ndarray) -> Log:
    """An `end` row, with blank covariates, for each system that no row names."""
    if not len(ids):
        return log
    n_rows, table = len(log.time), log.table
    grown = log.with_markers(np.zeros(len(ids), int), ends, END)
    if grown.usage is not None:
        grown.usage[n_rows:] = np.nan
    labels = table.origin.labels.to_flat_index().append(pd.Index([f"added for {name}" for name in ids]))
    frame = table.frame.reset_index(drop=True).reindex(range(len(labels)))
    table = replace(table, frame=frame, origin=replace(table.origin, labels=labels))
    return replace(grown, table=table, system=pd.concat([log.system, ids.to_series()], ignore_index=True))


def refuse_windows(roster: Roster, clocks: Clocks) -> None:
    """Intervals say for themselves what was observed."""
    for keyword, ages in (("observed_from", clocks.opens), ("observed_until", clocks.closes)):
        if not np.isnan(ages).all() or (clocks.opens_at_first and keyword == "observed_from"):
            raise DataError(
                f"The intervals of {roster.origin.name} already say what was observed. "
                f"Leave out {option(keyword)}."
            )
    roster.origin.refuse(
        np.arange(len(roster.ids)) > roster.owner.max(),
        "no interval says when it was observed. Add a row for each.",
    )
