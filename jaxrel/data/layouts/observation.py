"""Each system's clock: when it was new, and from when until when it was observed."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, START
from ..cells.dates import DAY, YEAR, calendar_unit, is_one_date, spell_date
from ..options import Options, option
from ..table import counted
from .log import Log
from .names import as_list
from .roster import Roster


@dataclass(frozen=True)
class Windows:
    """Ages by system, NaN where none was given."""

    opens: np.ndarray
    closes: np.ndarray


def to_ages(log: Log, roster: Roster, options: Options) -> tuple[Log, Windows]:
    log.origin.refuse(np.isinf(log.time), "time is infinite. Give the age at which observation stopped.")
    dated = log.day is not None
    unit, length = calendar_unit(options.unit) if dated else ("", 1.0)
    new = _in_service(log, roster, options.in_service, unit)

    def ages(keyword: str, given: object) -> np.ndarray:
        closing = keyword == "observed_until"
        if closing and isinstance(given, str) and given == "last":
            return (_latest(log) - new) / length
        times, are_dates = roster.times(given, keyword, serials=dated and length >= DAY)
        if are_dates and not dated:
            raise DataError(f"{option(keyword)} gives a date, but {log.origin.name} holds ages. Give an age.")
        if are_dates and closing and (log.time % DAY).any():
            times = np.where(times % DAY == 0, times + DAY, times)  # a bare date includes its whole day
        return (times - new) / length if are_dates or not dated else times

    bounds = []
    for keyword in ("observed_from", "observed_until"):
        given = as_list(getattr(options, keyword))
        if (usual := roster.usual(keyword)) and usual not in [
            roster.second and roster.second.find(n) for n in given
        ]:
            log.table.note(f"Took column {usual!r} as {option(keyword)}.")
            given = [usual, *given]
        bound = np.full(len(new), np.nan)
        for each in given:
            # The records cannot run past the date on which they were extracted, whatever a column says.
            extracted = keyword == "observed_until" and is_one_date(each)
            value = ages(keyword, each)
            if extracted and (cut := bound > value).any():
                log.table.note(f"An end after {each} was moved back to it: {roster.origin.place(cut)}.")
            bound = np.fmin(bound, value) if extracted else np.where(np.isnan(bound), value, bound)
        bounds.append(bound)

    zero = new[roster.owner]
    if new.any():
        log.origin.refuse(
            (log.time if log.start is None else np.fmin(log.start, log.time)) < zero,
            f"the record is from before its system was in service. Correct it or {option('in_service')}.",
        )
    if dated:
        _note_placeholders(log, roster, zero, bounds[1] * length)
    start = None if log.start is None else (log.start - zero) / length
    system = pd.Series(roster.ids.take(roster.owner))
    return replace(log, system=system, time=(log.time - zero) / length, start=start), Windows(*bounds)


def _latest(log: Log) -> float:
    last, spell = log.time.max(), "{:g}".format if log.day is None else spell_date
    log.table.note(f"The log's latest record is at {spell(last)}.")
    before = np.partition(log.time, -2)[-2] if len(log.time) > 1 else last
    # Over 5% of the log's span, and 20 of its mean gaps, which chance all but never gives.
    if last - before > np.ptp(log.time) * max(0.05, 20 / len(log.time)):
        log.table.note(
            f"It stands alone: the one before is at {spell(before)}. If it is a slip, every system "
            f"gains failure-free time that nobody observed ({log.origin.place(log.time == last)})."
        )
    return float(last)


def _note_placeholders(log: Log, roster: Roster, zero: np.ndarray, closes: np.ndarray) -> None:
    old = closes > 100 * YEAR
    old[roster.owner[log.time - zero > 100 * YEAR]] = True
    if old.any():
        log.table.note(
            f"{roster.origin.place(old)}: ages are over 100 years. If a date such as 1900-01-01 or "
            "9999-12-31 stands for none, blank it."
        )


def _in_service(log: Log, roster: Roster, given: object, unit: str) -> np.ndarray:
    dated, ages = log.day is not None, f"Ages are {unit}" if unit else "Ages are counted"
    if given is None:
        given = roster.usual("in_service") if dated else None
    if given is None and dated:
        raise DataError(
            f"{log.origin.name} holds calendar dates, so each system's age 0 is needed. Give "
            f"{option('in_service')} a column or one date, or start each system at its first record with "
            f"{option('in_service', 'first')}."
        )
    if given is None:
        return np.zeros(len(roster.ids))
    if isinstance(given, str) and given == "first":
        new = np.full(len(roster.ids), np.nan)
        np.fmin.at(new, roster.owner, log.time if log.start is None else np.fmin(log.start, log.time))
        log.table.note(
            f"{ages} since each system's first record. A system that was already in use then is older than "
            "it looks, which hides wear-out."
        )
    else:
        new, are_dates = roster.times(given, "in_service", serials=dated)
        if are_dates != dated:
            have, need = ("dates", "a date") if dated else ("numbers", "a number")
            raise DataError(
                f"{log.origin.name} holds {have}, so {option('in_service')} must give {need} too."
            )
        log.table.note(f"{ages} since {str(given)!r}.")
    roster.origin.refuse(
        np.isnan(new),
        f"nothing says when it went into service. Give {option('in_service')} a value for each system.",
    )
    return new


def with_windows(log: Log, roster: Roster, windows: Windows) -> Log:
    """Adds `start` and `end` rows where the log has none of its own, and the systems with no rows."""
    opens, closes = windows.opens, windows.closes
    owner, n_logged = roster.owner, int(roster.owner.max()) + 1
    if n_logged == len(roster.ids) and np.isnan(opens).all() and np.isnan(closes).all():
        return log
    order = np.lexsort((log.kind, log.time, owner))
    heads = np.flatnonzero(np.diff(owner[order], prepend=-1))
    first, last = order[heads], order[np.append(heads[1:], len(order)) - 1]
    late = (opens[:n_logged] > 0) & (log.kind[first] != START)
    unended = ~np.isnan(closes[:n_logged]) & (log.kind[last] != END)
    log.origin.refuse(
        late[owner] & (log.time < opens[owner]),
        f"the record is from before observation began. Correct it or {option('observed_from')}.",
    )
    log.origin.refuse(
        log.time > closes[owner],
        f"the record is from after observation ended. Correct it or {option('observed_until')}.",
    )

    quiet = np.arange(len(roster.ids)) >= n_logged
    roster.origin.refuse(
        quiet & np.isnan(closes),
        f"no events, and nothing says how long it was observed. Give {option('observed_until')} a date, an "
        "age or a column.",
    )
    unseen = quiet & (closes <= np.fmax(opens, 0))
    if unseen.any():
        log.table.note(f"Left out, as never in service while observed: {roster.origin.place(unseen)}.")
    added = np.flatnonzero(quiet & ~unseen)

    ended = unended.sum() + len(added)
    log = log.with_markers(last[unended], closes[:n_logged][unended], END)
    like = np.append(first[late], len(log.time) + np.flatnonzero(opens[added] > 0))
    log = _with_quiet_systems(log, roster.ids[added], closes[added])
    starts = np.append(opens[:n_logged][late], opens[added][opens[added] > 0])
    if ended:
        carried = ", carrying the last covariates forward" * bool(log.table.frame.shape[1])
        log.table.note(f"{option('observed_until')} gave {counted(ended, 'system')} an end{carried}.")
    if len(like):
        log.table.note(f"{option('observed_from')} gave {counted(len(like), 'system')} a late start.")
    return log.with_markers(like, starts, START) if len(like) else log


def _with_quiet_systems(log: Log, ids: pd.Index, ends: np.ndarray) -> Log:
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


def refuse_windows(roster: Roster, windows: Windows) -> None:
    """Intervals say for themselves what was observed."""
    for keyword, ages in (("observed_from", windows.opens), ("observed_until", windows.closes)):
        if not np.isnan(ages).all():
            raise DataError(
                f"The intervals of {roster.origin.name} already say what was observed. "
                f"Leave out {option(keyword)}."
            )
    roster.origin.refuse(
        np.arange(len(roster.ids)) > roster.owner.max(),
        "no interval says when it was observed. Add a row for each.",
    )
