"""Rows with a start and a stop: windows of observation, unless they are outages or single moments."""

from dataclasses import replace

import numpy as np

from ...errors import DataError
from ...events import END, FAILURE, PM, READING, START
from ..alerts import RECORD
from ..calendar import DAY, period_start
from ..cells.durations import words_in
from ..options import NONE, Options, is_word, option
from ..table import Table, counted
from .build import chain, check_times
from .log import Log
from .names import Roles

_OUTAGE_WORDS = {"down", "downtime", "outage", "repair", "repaired", "restored", "stoppage", "breakdown"}


def settled(log: Log, roles: Roles, options: Options) -> tuple[Log, Roles]:
    """Decides what the intervals are, before dates become ages."""
    if log.period in ("month", "year") and roles.count:
        return _whole_periods(log, log.period), roles
    if log.start is None:
        return log, roles
    if roles.count:
        _check_quiet_time_is_counted(log, log.start, roles, options)
        return log, roles
    events = np.isin(log.kind, (FAILURE, PM))
    if (log.start == log.time)[log.kind >= 0].all() and events.any():
        log.table.note(f"Each {roles.start!r} equals its {roles.time!r}, so each row was read as one event.")
        return replace(log, start=None), replace(roles, intervals=False, start=None)
    if not is_word(options.downtime, NONE) and _are_outages(log, log.start, events, roles):
        if log.down is not None and "up_again" not in log.headings:  # their lengths are given as well
            log.table.note(f"Each row was read as an outage that began at its {roles.start!r}.")
            day = None if log.day is None else log.start // DAY
            return replace(log, time=log.start, start=None, day=day), replace(
                roles, intervals=False, start=None
            )
        raise DataError(
            f"{log.origin.name}: the rows from {roles.start!r} to {roles.time!r} look like outages, not like "
            f"the times in which each system was observed. Read them as outages with "
            f"{option('downtime', roles.time)}. Only if nobody watched the systems between the rows, set "
            f"downtime to {NONE}."
        )
    if options.downtime is None and _are_states(log, log.start):
        log.table.note(
            f"{RECORD}The rows of failures are short, as if they were outages between rows of running. Each "
            f"failure was put at its {roles.time!r}, with no downtime. If they are outages, ignore the other "
            f"rows in {option('event_map')}, and give {option('downtime', roles.time)} and "
            f"{option('observed_until')}."
        )
    return log, roles


def _are_states(log: Log, start: np.ndarray) -> bool:
    """A log of running and down has a long row with no event for each short one with a failure."""
    failed, running = log.kind == FAILURE, log.kind == READING
    if not 2 <= failed.sum() <= running.sum():
        return False
    length = log.time - start
    return bool(0 < length[failed].mean() < 0.1 * length[running].mean())


def _check_quiet_time_is_counted(log: Log, start: np.ndarray, roles: Roles, options: Options) -> None:
    """Dated rows that all hold failures, and cover little of the time, are not all that was observed."""
    if not log.dated or options.downtime is not None or log.count is None or not (log.count >= 1).all():
        return
    if len(start) > 2 and _are_outages(log, start, log.count >= 1, roles):
        raise DataError(
            f"{log.origin.name}: every row has a failure, and the time between the rows would count as not "
            f"observed. If the rows are outages, add {option('downtime', roles.time)}. If periods with no "
            f"failure were left out, add them with a count of 0. Only if nobody watched the systems between "
            f"the rows, set downtime to {NONE}."
        )


def _are_outages(log: Log, start: np.ndarray, events: np.ndarray, roles: Roles) -> bool:
    """Windows of observation join up, or some end with no event. Outages are short, apart, and all events."""
    length = log.time - start
    lasting = (length > 0) & (log.kind >= 0)
    if not lasting.any() or (lasting & np.isin(log.kind, (END, START))).sum() > 0.1 * lasting.sum():
        return False
    owner = log.owner()
    order = np.lexsort((start, owner))
    opens = np.diff(owner[order], prepend=-2) != 0
    gap = start[order] - np.where(opens, np.nanmin(start) if log.dated else 0.0, np.roll(log.time[order], 1))
    apart = (gap > 1e-9 * np.abs(start[order])) | (opens & log.dated)
    if not 2 * apart[events[order]].sum() > events.sum():
        return False
    named = _OUTAGE_WORDS.intersection(words_in(f"{roles.start} {roles.time}"))
    return bool(named) or np.nansum(length) < np.nansum(np.maximum(gap, 0)) or len(start) == 1 and log.dated


def _whole_periods(log: Log, period: str) -> Log:
    """A count for `2023-01` covers all of January."""
    if log.start is not None and not (log.start == log.time).any() and np.isin(log.start, log.time).any():
        return log  # each stop is the next start, so the stops are not part of their intervals
    log.table.note(f"Each count was taken to run to the end of its {period}.")
    whole = replace(log, time=period_start(log.time, period, later=1))
    return whole if log.start is not None else replace(whole, start=_previous_stops(whole, log.time))


def _previous_stops(log: Log, first: np.ndarray) -> np.ndarray:
    owner = log.owner()
    order = np.lexsort((log.time, owner))
    start = np.empty(len(order))
    start[order] = np.where(np.diff(owner[order], prepend=-1) == 0, np.roll(log.time[order], 1), first[order])
    return start


def starts_from_stops(log: Log) -> np.ndarray:
    log.table.note("There is no start column, so each interval begins at the previous stop, or at age 0.")
    return _previous_stops(log, np.zeros(len(log.time)))


def to_events(log: Log, start: np.ndarray) -> Log:
    """Rows of start, stop and the event at the stop. Time between two rows was not observed."""
    origin, stop = log.origin, log.time
    check_times(start, "start", origin)
    check_times(stop, "stop", origin)
    origin.refuse(stop < start, "stop is before start. Correct the interval.")
    origin.refuse(
        log.kind == START, "an interval cannot end in `start`. Remove the row: its gap says as much."
    )
    order, opens, resumes = chain(log.owner(), start, stop, origin)
    closes = np.append((opens | resumes)[1:], True)
    window = np.cumsum(opens | resumes)
    unwatched = np.bincount(window, (stop - start)[order])[window] == 0
    origin.take(order).refuse(
        unwatched & (stop[order] > 0) & np.isin(log.kind[order], (FAILURE, PM)),
        "the interval has no length and touches no other, so its event happens while nobody watched. Give "
        "it the start of the time that led up to it.",
    )
    kind = log.kind.copy()
    kind[order[~closes & (kind[order] == END)]] = READING  # censored, only for the next row to go on
    unclosed = order[closes & np.isin(kind[order], (FAILURE, PM, READING))]
    log = replace(log, kind=kind, start=None).with_markers(unclosed, stop[unclosed], END)
    return log.with_markers(order[resumes], start[order[resumes]], START)


def note_unobserved(table: Table, stretches: int) -> None:
    if stretches:
        table.note(
            f"The intervals leave {counted(stretches, 'gap')} (before a system's first row, or between "
            "two rows), taken as not observed."
        )
