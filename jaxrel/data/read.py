"""`jaxrel.read`: a file or a DataFrame to a Fleet."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ..errors import DataError
from ..events import FAILURE, PM, START
from .cells.dates import calendar_unit
from .cells.ids import lookalikes
from .cells.numbers import typed_column
from .fleet import Fleet
from .formats.sources import load
from .layouts import observation, reshape, tidy
from .layouts.build import from_counts, from_events
from .layouts.likely import with_likely_columns
from .layouts.log import Log, parse, without_ignored
from .layouts.names import BETWEEN, LIKELY, Roles, find_roles, known_names, without_clashes
from .layouts.roster import roster_of
from .options import NONE, Options, option
from .table import counted, key, listed

Source: TypeAlias = (
    pd.DataFrame | str | PathLike[str] | IO[Any] | Mapping[Any, Any] | Sequence[Any] | np.ndarray | pd.Series
)
FleetLike: TypeAlias = Fleet | Source
When: TypeAlias = str | float | dt.date


def read(
    source: FleetLike,
    *,
    system: str | None = None,
    time: str | None = None,
    event: str | None = None,
    start: str | None = None,
    stop: str | None = None,
    count_column: str | None = None,
    usage: str | None = None,
    cost: str | None = None,
    event_map: Mapping[Any, str] | str | None = None,
    times_between: bool | None = None,
    wide: bool = False,
    in_service: When | None = None,
    observed_from: When | None = None,
    observed_until: When | Sequence[When] | None = None,
    unit: str | None = None,
    systems: Source | None = None,
    merge_ties: bool = False,
    drop_age_zero: bool = False,
    skip_bad_lines: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Fleet:
    """Read an event log (`system, time, event`) or a table of counts (`system, start, stop, count`).

    What was assumed or changed is in the fleet's `notes`. What cannot be settled raises `DataError`.

    Args:
        source: A CSV, TSV (plain or compressed), Excel or Parquet file; a directory or list of Parquet
            files; an open file; a DataFrame; a dict of columns, such as SurPyval's x, i, c, n; a list of
            failure times; or a Fleet.
        system, time, event: These columns' names, where they are not usual ones. "none" says that there
            is no such column: one system, or only failures.
        start, stop: The columns that bound each row's interval, in place of `time`.
        count_column: The failures in each interval, or at each time.
        usage, cost: The columns of cumulative usage and of each event's cost.
        event_map: Your event words as `failure`, `pm`, `end`, `start`, `reading` or `ignore`: a dict, or
            "PM01=failure,PM02=pm". The word "*" stands for all that are not recognised.
        times_between: Each time is counted from the system's previous row.
        wide: Each column holds one system's failure times.
        in_service: Age 0: a column, one date, or "first" for each system's first record.
        observed_from: When records begin, for systems already in service then: a column, date or age.
        observed_until: When records end: a column, date or age, or "last" for the log's latest record.
            Of several, each system takes the first that has a value for it, but none runs past a date.
        unit: What dates become: seconds, minutes, hours, days (default), weeks, months or years. For ages,
            only a label.
        systems: A second table with a row a system, or the name of another sheet that holds it.
        merge_ties: Count a system's failures at one time, or on one date, as one; likewise its PMs.
        drop_age_zero: Leave out failures and PMs at age 0.
        skip_bad_lines: Leave out rows that cannot be read.
        sheet, encoding, separator, decimal, date_order: How the file is written, where it does not show.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    if not isinstance(source, Fleet):
        return _read(source, options)
    if options.is_default:
        return source
    # The first reading settled that there are no such columns.
    absent: Any = {role: NONE for role in LIKELY if role not in source.columns and not getattr(options, role)}
    fleet = _read(source.to_frame(), replace(options, **absent))
    notes = tuple(note for note in source.notes if not note.startswith(_NO_END)) + fleet.notes
    return replace(fleet, notes=notes, unit=fleet.unit or source.unit, sharded=source.sharded)


def _read(source: Any, options: Options) -> Fleet:
    table, named = load(source, options, known_names(options)), None
    if options.wide:
        table, named = reshape.from_wide(table, options)
    else:
        table, options = reshape.from_surpyval(table, options)
    roles = find_roles(table, options)
    if options.times_between is None and key(roles.time) in BETWEEN:
        options = replace(options, times_between=True)
    log = parse(table, roles, options)
    calendar = log.day is not None or table.frame[roles.time].dtype.kind == "m"
    unit = calendar_unit(options.unit)[0] if calendar else options.unit
    del table  # frees the text of a large file

    bare = options.wide or not (roles.system or roles.event or roles.intervals)
    if options.times_between:
        log = reshape.from_gaps(log)
    elif options.times_between is None and bare and log.day is None:
        reshape.check_rising(log)
    log = _on_own_clocks(without_ignored(log), source, roles, options, named)
    if roles.intervals and log.start is None:
        log.start = reshape.starts_from_stops(log)
    fleet = _counts(log, options) if roles.intervals and roles.count else _events(log, roles, options)

    if roles.intervals:
        reshape.note_unobserved(log.table, int((fleet.kind == START).sum()))
    else:
        _note_missing_ends(fleet, log)
    if len(alike := lookalikes(fleet.systems)):
        log.table.note(f"Ids that differ only in spaces or letter case were kept apart: {listed(alike)}.")
    headings = {"cost": log.cost_name} if log.cost_name else {}
    return replace(fleet, notes=tuple(log.table.notes), unit=unit, headings=headings)


def _on_own_clocks(log: Log, source: Any, roles: Roles, options: Options, named: pd.Index | None) -> Log:
    """Ages in place of dates, the bounds of observation as rows, and the further columns typed."""
    given = (
        log.day,
        named,
        options.systems,
        options.in_service,
        options.observed_from,
        options.observed_until,
    )
    if all(value is None for value in given):
        return _typed(log, options)
    roster = roster_of(log, source, options, named)
    log, windows = observation.to_ages(log, roster, options)
    if roles.intervals:
        observation.refuse_windows(roster, windows)
        return roster.with_attributes(_typed(log, options))
    log = observation.with_windows(_typed(log, options), roster, windows)
    return roster.with_attributes(roster.with_final_usage(log))


def _typed(log: Log, options: Options) -> Log:
    table = log.table
    if not table.frame.shape[1]:
        return log
    if any(dtype.kind in "OU" for dtype in table.frame.dtypes):
        table.frame = pd.DataFrame({name: typed_column(table, name) for name in table.frame}, copy=False)
    return with_likely_columns(log, options)


def _columns(log: Log, roles: Roles) -> pd.DataFrame:
    frame = without_clashes(log.table, roles).frame
    for name, values in (("cost", log.cost), ("usage", log.usage)):
        if values is not None:
            frame.insert(0, name, values)
    return frame


def _events(log: Log, roles: Roles, options: Options) -> Fleet:
    if log.start is not None:
        log = reshape.from_intervals(log, log.start)
    if roles.count and log.count is not None:
        log = tidy.expand_quantities(log, log.count, roles.count)
    if options.merge_ties:
        log = tidy.merge_ties(log)
    if options.drop_age_zero:
        log = tidy.drop_age_zero(log)
    return from_events(log.system, log.time, log.kind, _columns(log, roles), log.origin)


def _counts(log: Log, options: Options) -> Fleet:
    assert log.start is not None and log.count is not None
    for keyword in ("merge_ties", "drop_age_zero"):
        if getattr(options, keyword):
            raise DataError(
                f"{log.origin.name} holds counts, not times of failure. Leave out {option(keyword, True)}."
            )
    log.origin.refuse(
        log.kind == START, "a table of counts has no `start` rows. Leave a gap between intervals."
    )
    columns = _columns(log, Roles("stop", count="count", intervals=True))
    return from_counts(log.system, log.start, log.time, log.count, log.kind == PM, columns, log.origin)


_NO_END = "No end of observation"


def _note_missing_ends(fleet: Fleet, log: Log) -> None:
    last = fleet.kind[fleet.last]
    if unended := int(((last == FAILURE) | (last == PM)).sum()):
        whom = (
            "the system" if fleet.n_systems == 1 else f"{unended:,} of {counted(fleet.n_systems, 'system')}"
        )
        log.table.note(
            f"{_NO_END} is given for {whom}, so it is taken to be the last event. If the records in fact ran "
            "on, that failure-free time is missing, as are systems that never failed, and a fit overstates "
            f"the failure rate and the wear-out. Add `end` rows, or {option('observed_until')}."
        )
