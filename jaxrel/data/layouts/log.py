"""A Table's rows given their meaning: whose they are, when, and of what kind."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, FAILURE
from ..cells.dates import DAY, is_date, is_one_date, says_date, to_times
from ..cells.ids import system_ids
from ..cells.numbers import to_numbers, unreadable
from ..cells.words import BLANK, IGNORED, UNKNOWN, commonest, event_kinds, refuse_unknown
from ..options import NONE, Options, option
from ..origin import Origin
from ..table import Table, as_text, counted, listed, matches, spell
from .names import Roles

_ARRAYS = ("time", "kind", "start", "count", "usage", "cost", "day")
_LEFT_OUT = f"or leave such rows out with {option('skip_bad_lines', True)}"


@dataclass(eq=False)
class Log:
    """Arrays with a value a row, in the source's order."""

    table: Table  # the further columns
    system: pd.Series
    time: np.ndarray
    kind: np.ndarray
    start: np.ndarray | None = None
    count: np.ndarray | None = None
    usage: np.ndarray | None = None
    cost: np.ndarray | None = None
    day: np.ndarray | None = None  # each row's calendar day, where times are dates
    meter: str | None = None  # the name of the usage column
    cost_name: str | None = None  # and of the cost column

    @property
    def origin(self) -> Origin:
        return self.table.origin

    def take(self, rows: np.ndarray) -> "Log":
        arrays = {name: values[rows] for name in _ARRAYS if (values := getattr(self, name)) is not None}
        return replace(self, table=self.table.take(rows), system=self.system.take(rows), **arrays)

    def with_markers(self, like: np.ndarray, time: np.ndarray, kind: int) -> "Log":
        """Appends `start` or `end` rows, with the system and covariates of the rows `like`."""
        n = len(self.time)
        log = self.take(np.append(np.arange(n), like))
        if log.usage is not None:
            log.usage[n:] = np.where(time == self.time[like], log.usage[n:], np.where(time == 0, 0, np.nan))
        for values in (log.cost, log.count):
            if values is not None:
                values[n:] = 0
        log.time[n:], log.kind[n:] = time, kind
        return log

    def systems_lost(self, kept: "Log") -> int:
        return self.system.nunique() - kept.system.nunique()


def parse(table: Table, roles: Roles, options: Options) -> Log:
    """Rows that cannot be read are refused or skipped. Ignored ones stay, marked, for `without_ignored`."""
    kind = event_kinds(table, roles, options)
    if roles.event is None and not roles.intervals:
        table = _with_marked_ends(table, roles.time, kind)
    if roles.intervals and roles.count:
        kind[kind == BLANK] = FAILURE
    serials = says_date(roles.time) or is_date(options.in_service)
    time, dated = to_times(table, roles.time, options.unit, serials)
    system = system_ids(table, roles.system) if roles.system else pd.Series(np.ones(len(time), np.int64))
    day = time // DAY if dated else None
    log = Log(
        table.without(roles.taken()), system, time, kind, day=day, meter=roles.usage, cost_name=roles.cost
    )

    if not (dated or roles.intervals or options.time or roles.time == "time"):
        _note_unused_dates(log.table, roles.time)

    what = "a date" if dated else "a number"
    keyword = "stop" if roles.intervals else "time"
    faults = _total_row(table)
    if np.isnan(time.min()):
        faults += _missing(np.isnan(time), roles.time, table, time)
        other = "remove its column" if options.wide else f"name another column with {option(keyword)}"
        faults += _unreadable(table, roles.time, time, what, other)
    if roles.system and system.array.isna().any():
        faults += _missing(system.isna().to_numpy(), roles.system, table)
    if roles.event and kind.min() < 0:
        faults += _missing(kind == BLANK, roles.event, table)
    if roles.start:
        log.start, start_dated = to_times(table, roles.start, options.unit, dated)
        if start_dated != dated:
            raise DataError(
                f"{table.origin.name}: give {roles.start!r} and {roles.time!r} both as dates or both as ages."
            )
        faults += _unreadable(
            table, roles.start, log.start, what, f"name another column with {option('start')}"
        )
    for role, keyword in (("count", "count_column"), ("usage", "usage"), ("cost", "cost")):
        if column := getattr(roles, role):
            values = to_numbers(table, column)
            setattr(log, role, values)
            faults += _unreadable(table, column, values, "a number", f"set {option(keyword, NONE)}")
    log.table.date_order = table.date_order
    if not faults and kind.min() >= 0:
        return log
    return _without_faults(log, table, roles, faults, options)


def _note_unused_dates(table: Table, time: str) -> None:
    """In a table of work orders, `hours` or `Time` may be the labour spent."""
    for name in table.names:
        cells = table.frame[name]
        if cells.dtype.kind in "OUM" and is_one_date(cells.iloc[0]):
            table.note(
                f"Column {time!r} was read as each system's age. If it is a duration, and {name!r} says when "
                f"things happened, set {option('time', name)}."
            )
            return


Fault = tuple[np.ndarray, str, str]  # the rows, the cause, and the first part of the fix


def _missing(blank: np.ndarray, column: str, table: Table, values: np.ndarray | None = None) -> list[Fault]:
    if values is not None and blank.any():
        blank = blank & ~unreadable(table, column, values)
    return [(blank, f"{column!r} is missing", "Fill it in")] if blank.any() else []


def _unreadable(table: Table, column: str, values: np.ndarray, what: str, other: str) -> list[Fault]:
    bad = unreadable(table, column, values)
    if not bad.any():
        return []
    example = spell(table.frame[column][bad].iloc[0])[:40]
    return [(bad, f"{column!r} holds {example!r}, which is not {what}", f"Correct it, {other}")]


def _total_row(table: Table) -> list[Fault]:
    if table.typed:
        return []
    last = [cell.lower().rstrip(":") for cell in table.frame.iloc[-1] if isinstance(cell, str)]
    if not last or last[0] not in ("total", "totals", "grand total", "sum"):
        return []
    return [(np.arange(len(table.frame)) == len(table.frame) - 1, "this is a row of totals", "Remove it")]


def _without_faults(log: Log, table: Table, roles: Roles, faults: list[Fault], options: Options) -> Log:
    # The gap on an ignored row still counts toward later ages.
    matters = (log.kind != IGNORED) | bool(options.times_between)
    keep = np.ones(len(matters), bool)
    for rows, cause, _ in faults if options.skip_bad_lines else []:
        if (bad := rows & matters & keep).any():
            table.note(
                f"Skipped {counted(bad.sum(), table.origin.noun)}: {cause} ({table.origin.place(bad)})."
            )
            keep &= ~bad
    unknown = (log.kind == UNKNOWN) & keep
    # A row of totals, or one with no time, is a stray line and not a new kind of event.
    for rows, _, _ in _total_row(table):
        unknown &= ~rows
    if roles.event and (unknown & ~np.isnan(log.time)).any():
        refuse_unknown(table, roles.event, unknown)
    for rows, cause, fix in faults:
        table.origin.refuse(rows & matters & keep, f"{cause}. {fix}, {_LEFT_OUT}.")
    ignored = (log.kind == IGNORED) & keep
    if roles.event and ignored.any():
        words = commonest(table, roles.event, ignored)
        table.note(f"Ignored {counted(ignored.sum(), 'row')} with event {listed(words, 12)}.")
    if not (keep & ~ignored).any():
        raise DataError(f"{table.origin.name} has no rows left. {' '.join(table.notes)}")
    return log if keep.all() else log.take(np.flatnonzero(keep))


def without_ignored(log: Log) -> Log:
    if log.kind.min() >= 0:
        return log
    kept = log.take(np.flatnonzero(log.kind != IGNORED))
    if lost := log.systems_lost(kept):
        log.table.note(
            f"Ignoring them left {counted(lost, 'system')} with no rows. To keep such systems, map the words "
            f"to `reading` in {option('event_map')}, or list the systems in {option('systems')}."
        )
    return kept


def _with_marked_ends(table: Table, column: str, kind: np.ndarray) -> Table:
    """With no event column every time is a failure, except that `500+` ends the observation."""
    cells = table.frame[column]
    marked = np.zeros(len(kind), bool)
    if cells.dtype.kind in "OU":
        text = as_text(cells, table.decimal)
        marked = matches(text, r".*\d ?\+")
    if marked.any():
        kind[marked] = END
        bare = text.to_pandas().str.rstrip("+ ").array
        table = replace(table, frame=table.frame.assign(**{column: bare}))
    but = ", except that a time followed by + ends its system's observation" * bool(marked.any())
    table.note(f"There is no event column, so each time was read as a failure{but}.")
    return table
