"""Time spent down, taken out of each system's age: a system neither ages nor fails while it is down."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, FAILURE, PM, START
from ..alerts import WARNING
from ..cells.durations import SECONDS, one_duration, unit_in, unit_named, words_in
from ..cells.numbers import unreadable
from ..cells.times import SERIAL, UNIX, says_meter, to_times
from ..export import DOWNTIME_EXCLUDED
from ..layouts.log import Log
from ..layouts.names import Roles
from ..layouts.tidy import merged
from ..options import NONE, Options, is_word, option
from ..table import Table, counted, listed

# Words in a column's name: for where an outage ends, for its length, and for ages that leave it out.
_ENDS = "end ended stop to until up restored repaired back finish finished completed closed returned date"
_LENGTHS = {"down", "downtime", "duration", "length", "ttr", "mttr", "outage", "lost", "repair"}
_RUNNING = {"operating", "running", "run", "engine", "flight", "meter", "uptime", "smu"}


def downtime_of(log: Log, table: Table, roles: Roles, options: Options) -> np.ndarray | None:
    """By row, in the log's unit: from a fixed duration, a column of durations, or where each outage ends."""
    if roles.downtime is None and (options.downtime is None or is_word(options.downtime, NONE)):
        return None
    if roles.intervals and roles.count:
        raise DataError(
            f"{table.origin.name} holds counts, and {option('downtime')} needs the time of each failure. "
            "Leave it out, and give the intervals in running time."
        )
    if roles.downtime != DOWNTIME_EXCLUDED and says_meter(roles.time) and not log.unit:
        raise DataError(
            f"{roles.time!r} is a meter, which already stands still while a system is down. Leave out "
            f"{option('downtime')}."
        )
    if roles.downtime is None:
        return np.where(log.kind == FAILURE, _fixed(log, table, options.downtime), 0.0)
    down = _from_column(log, table, roles.downtime, str(options.downtime))
    counts = (log.kind >= 0) & ~np.isnan(log.time)
    table.origin.refuse(
        counts & ((down < 0) | np.isinf(down)),
        f"by {roles.downtime!r}, the outage ends before it starts, or never. Correct it, or leave it blank.",
    )
    if (unknown := np.isnan(down) & (log.kind == FAILURE) & counts).any():
        table.note(
            f"{roles.downtime!r} is blank for {counted(unknown.sum(), 'failure')}, taken as no downtime "
            f"({table.origin.place(unknown)})."
        )
    return np.where(counts & ~np.isin(log.kind, (START, END)), np.nan_to_num(down), 0.0)


def _fixed(log: Log, table: Table, given: object) -> float:
    length = one_duration(given, "downtime", log.unit)
    if np.isnan(length):
        raise DataError(
            f"{option('downtime')} is {given!r}, which is neither a duration such as '4 hours' nor a column. "
            f"{table.listing()}"
        )
    table.note(f"Each failure was taken to keep its system down for {_amount(length, log.unit)}.")
    return length


def _from_column(log: Log, table: Table, column: str, given: str) -> np.ndarray:
    words = set(words_in(column))
    named_end = not words.isdisjoint(_ENDS.split()) and not {"time", "to"} <= words
    numbers = () if not log.dated else (SERIAL, UNIX) if named_end else (UNIX,)
    times = to_times(table, column, log.unit, numbers)
    table.origin.refuse(
        unreadable(table, column, times.values) & (log.kind >= 0),
        f"{column!r} is not {'a date' if times.dated else 'a number or a duration'}. Correct it, or leave "
        "it blank.",
    )
    if column == DOWNTIME_EXCLUDED:
        return times.values
    if times.dated and not log.dated:
        raise DataError(f"{column!r} holds dates, but {table.origin.name} holds ages. Give both as dates.")
    earlier, later = (times.values < log.time).sum(), (times.values >= log.time).sum()
    unnamed = not words & _LENGTHS and not unit_in(column)
    if times.dated or (not log.dated and (later > earlier if named_end else unnamed and not earlier)):
        log.headings["up_again"] = column
        table.note(f"Column {column!r} was read as the end of each outage.")
        return (times.values - log.time) / (SECONDS[log.unit] if log.dated and log.unit else 1.0)
    unit = times.unit or unit_in(given) or unit_named(table.units.get(column)) or unit_in(column)
    if unit and log.unit:
        table.note(
            f"Column {column!r} was read as the length of each outage{f', in {unit}' * (not times.unit)}."
        )
        return times.values * (SECONDS[unit] / SECONDS[log.unit])
    if unit:
        table.note(
            f"{WARNING}{column!r} is in {unit}, and the ages were taken to be in {unit} too. If they are "
            f"not, name their unit with {option('unit')}."
        )
    elif log.dated:
        table.note(
            f"{WARNING}Nothing gives the unit of {column!r}, so it was taken as {log.unit}. To give another, "
            f"write it after the name, as in '{column} (minutes)'."
        )
    else:
        table.note(f"Column {column!r} was read as the length of each outage, in the unit of the ages.")
    return times.values


def in_running_time(log: Log, down: np.ndarray, step: float, gaps: bool) -> Log:
    """For a log of ages with its `start` and `end` rows.

    `step` is the length of the day, month or year by which the log is dated, or 0. `gaps` says that its times
    were given as times between failures, which count from the end of each repair.
    """
    if log.headings.get("downtime") == DOWNTIME_EXCLUDED:
        return log
    if gaps or (not log.dated and _RUNNING.intersection(words_in(log.headings["time"]))):
        log.table.note(f"{log.headings['time']!r} is already running time, so no downtime was taken from it.")
        return log
    order = np.lexsort((log.kind, log.time, log.owner()))
    log = replace(log, down=down).take(order)
    owner, clock, down = log.owner(), log.time, down[order]
    opens = np.diff(owner, prepend=-1) != 0

    # Short outages of one date took place one after another, for all that the log can tell.
    short = pd.Series(np.where(down < step, down, 0.0))
    begins = clock + (short.groupby([owner, clock]).cumsum() - short).to_numpy()
    closes = pd.Series(np.where(log.kind == END, clock, np.nan)).groupby(owner).bfill().to_numpy()
    ends = np.fmin(begins + down, closes)
    up_again = pd.Series(ends).groupby(owner).cummax().to_numpy()
    up_since = np.where(opens, 0.0, np.roll(up_again, 1))
    ran = np.where(np.isclose(clock, up_since, rtol=1e-12, atol=0), 0.0, clock - up_since)
    # The part of a row's outage that no earlier outage covers.
    own = np.where(ran >= 0, np.fmin(down, closes - clock), np.maximum(ends - np.fmax(up_since, begins), 0))
    # pandas compensates its sums, so that adding 0 can move one: a row that ran no time copies the last age.
    totals = pd.Series(np.maximum(ran, 0)).groupby(owner).cumsum().where(ran > 0, 0.0)
    running = totals.groupby(owner).cummax().to_numpy(copy=True)

    # Events at the very time of the one that began the outage are ties, not events within it.
    during = pd.Series((ran < 0) & (-ran >= step)).groupby([owner, clock]).transform("first").to_numpy()
    if own.sum() > np.maximum(ran, 0).sum():
        log.table.note(
            f"{WARNING}Systems are down for longer than they run. Check {option('downtime')} and its unit."
        )
    _note(log, own, down - own > 1e-9 * down, begins + down > closes, during)
    return _without_failures_while_down(replace(log, time=running, down=own), owner, during)


def _note(log: Log, down: np.ndarray, shortened: np.ndarray, cut: np.ndarray, during: np.ndarray) -> None:
    note, place = log.table.note, log.origin.place
    note(
        f"Ages are running time: they leave out {_amount(down.sum(), log.unit)} of downtime, in "
        f"{counted((down > 0).sum(), 'outage')}."
    )
    remarks = (
        (shortened & ~cut, "outage", "overlapped an earlier one, and the shared time counts once"),
        (shortened & cut, "outage", "ran past the end of observation, and counted only up to it"),
        (during & (log.kind == PM), "PM", "came during an outage, and took the age at which it began"),
    )
    for rows, noun, what in remarks:
        if rows.any():
            note(f"{counted(rows.sum(), noun)} {what} ({place(rows)}).")


def _without_failures_while_down(log: Log, owner: np.ndarray, during: np.ndarray) -> Log:
    """A further order raised during a failure's outage is part of that failure."""
    failures = np.flatnonzero(log.kind == FAILURE)
    repeats = np.zeros(len(failures), bool)
    repeats[1:] = (np.diff(owner[failures]) == 0) & (np.diff(log.time[failures]) == 0) & during[failures[1:]]
    found = np.zeros(len(owner), bool)
    found[failures[during[failures] & ~repeats]] = True
    if found.any():
        log.table.note(
            f"{counted(found.sum(), 'failure')} came during a planned outage, and took the age at which it "
            f"began ({log.origin.place(found)})."
        )
    if not repeats.any():
        return log
    gone = np.isin(np.arange(len(owner)), failures[repeats])
    log.table.note(
        f"{WARNING}{counted(repeats.sum(), 'failure')} came while the system was still down from an earlier "
        f"one, and counted as part of it ({log.origin.place(gone)}). If that is wrong, check "
        f"{option('downtime')} and its unit."
    )
    others = np.flatnonzero(log.kind != FAILURE)
    return merged(log, np.append(failures, others), np.append(repeats, np.zeros(len(others), bool)))


def note_unused(table: Table) -> None:
    if found := [name for name in table.names if {"down", "downtime"}.intersection(words_in(name))]:
        table.note(
            f"Ages include any time spent down. To take out {listed(found)}, name it in {option('downtime')}."
        )


def _amount(length: float, unit: str | None) -> str:
    number = f"{length:.4g}" if length < 1000 else f"{length:,.0f}"
    return f"{number} {(unit or 'time units').removesuffix('s' * (number == '1'))}"
