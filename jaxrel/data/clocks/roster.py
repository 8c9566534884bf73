"""The fleet's systems, and what is known of each from the log or from a second table."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END
from ..cells.dates import says_date
from ..cells.event_map import IGNORED
from ..cells.ids import match_keys, system_ids
from ..cells.numbers import to_numbers, typed_column, unreadable
from ..cells.times import SERIAL, Times, to_times, with_coarser_dates
from ..layouts.companions import load_companion
from ..layouts.faults import total_row
from ..layouts.log import Log
from ..layouts.names import usual_column
from ..options import Options, option
from ..origin import Origin
from ..table import Table, counted, key, listed


@dataclass(eq=False)
class Roster:
    """The log's systems come first in `ids`, then those that only the second table has."""

    ids: pd.Index
    owner: np.ndarray  # of each row of the log, by position in `ids`
    log: Table
    second: Table | None  # a row for each of `ids`
    unit: str | None
    optional: np.ndarray  # by system: all its rows are ignored, so it is left out if too little is known
    used: set[str] = field(default_factory=set)  # the keywords' values that named a column

    @property
    def origin(self) -> Origin:
        return Origin(self.log.origin.name, self.ids, "system")

    def usual(self, keyword: str) -> str | None:
        """A column with a usual name for this keyword. In a log, `end` may mean too many things."""
        tables = [self.second, self.log] if keyword == "in_service" else [self.second]
        found = (usual_column(table, keyword, list(table.frame)) for table in tables if table)
        return next(filter(None, found), None)

    def has(self, name: object) -> bool:
        """Whether this names a column, or did before the column was used up."""
        tables = filter(None, (self.second, self.log))
        return isinstance(name, str) and (name in self.used or any(table.find(name) for table in tables))

    def heading(self, name: object) -> str:
        """The column's own name, followed by its unit if a row of units gives one."""
        for table in filter(None, (self.second, self.log)):
            if isinstance(name, str) and (column := table.find(name)):
                return f"{column} {table.units.get(column, '')}"
        return ""

    def times(self, given: Any, keyword: str, numbers: Collection[str], loose: bool = False) -> Times:
        """A time for each system, from a column (which is used up) or from one value.

        With `loose`, a column of dates may give only a year or a month for some systems.
        """
        for table, owner in ((self.second, np.arange(len(self.ids))), (self.log, self.owner)):
            if table and isinstance(given, str) and (column := table.find(given)):
                self.used.add(given)
                times = to_times(table, column, self.unit, (*numbers, *[SERIAL] * says_date(column)))
                if loose and (numbers or times.dated):
                    times = with_coarser_dates(times, table, column)
                return self._by_system(table, column, owner, times)
        origin = Origin(option(keyword), pd.Index([repr(given)]), "value")
        cell = replace(self.log, frame=pd.DataFrame({keyword: [given]}), origin=origin, separator=None)
        times = to_times(cell, keyword, self.unit, numbers)
        if not np.isfinite(times.values[0]):
            columns = [name for table in (self.log, self.second) if table for name in table.frame]
            raise DataError(
                f"{option(keyword)} is {given!r}, which is not a date such as 2024-01-31, a number, or one "
                f"of the further columns ({listed(columns, 30) or 'there are none'})."
            )
        return times._replace(values=np.full(len(self.ids), times.values[0]))

    def _by_system(self, table: Table, column: str, owner: np.ndarray, times: Times) -> Times:
        values, needed = times.values, ~self.optional[owner]
        table.origin.refuse(
            needed & (unreadable(table, column, values) | np.isinf(values)),
            f"{column!r} is not {'a date' if times.dated else 'a number'}. Correct it, or leave it blank.",
        )
        given = np.isfinite(values)
        each = np.full(len(self.ids), np.nan)
        each[owner[given][::-1]] = values[given][::-1]
        table.origin.refuse(
            needed & given & (values != each[owner]),
            f"{column!r} changes within a system. Give each system one value.",
        )
        table.frame = table.frame.drop(columns=column)
        return times._replace(values=each)

    def with_final_usage(self, log: Log) -> Log:
        """The second table's usage is each system's reading when its observation ended."""
        second = self.second
        if second is None or not (
            column := second.find("usage") or second.find(log.headings.get("usage", "usage"))
        ):
            return log
        final = to_numbers(second, column)
        second.origin.refuse(unreadable(second, column, final), f"{column!r} is not a number. Correct it.")
        second.frame = second.frame.drop(columns=column)
        owner, end_time = self.ids.get_indexer(log.system), np.zeros(len(self.ids))
        np.maximum.at(end_time, owner, log.time)
        usage = np.full(len(owner), np.nan) if log.usage is None else log.usage
        filled = (log.kind == END) & (log.time == end_time[owner]) & np.isnan(usage) & ~np.isnan(final[owner])
        log.table.note(
            f"Column {column!r} of the table of systems gave the usage at the end of observation for "
            f"{counted(filled.sum(), 'system')}."
        )
        return replace(log, usage=np.where(filled, final[owner], usage)) if filled.any() else log

    def with_attributes(self, log: Log) -> Log:
        """The second table's remaining columns, on every row. Where both have a value, the log's stands."""
        if self.second is None:
            return log
        owner = self.ids.get_indexer(log.system)
        frame = log.table.frame.reset_index(drop=True)
        for name in self.second.frame:
            values = pd.Series(typed_column(self.second, name)[owner])
            if own := next((column for column in frame if key(column) == key(name)), None):
                log.table.note(
                    f"Both tables have {name!r}; the table of systems only fills the log's blanks."
                )
                mine = frame[own].astype(object)
                frame[own] = mine.where(mine.notna(), values).infer_objects()
            else:
                frame[name] = values
        return replace(log, table=replace(log.table, frame=frame))


def roster_of(log: Log, source: Any, options: Options, named: pd.Index | None) -> Roster:
    """`named` lists systems that the source itself has, with or without rows."""
    owner, ids = pd.factorize(log.system)
    ids = pd.Index(np.asarray(ids))
    if named is not None:
        ids = ids.append(named[~match_keys(named).isin(match_keys(ids))])
    if options.systems is None:
        optional = np.isin(np.arange(len(ids)), owner[log.kind == IGNORED])
        return Roster(ids, owner, log.table, None, log.unit, optional)

    second, theirs = _second_table(source, options)
    log.table.notes.extend(second.notes)
    second.notes = log.table.notes
    ours, keys = match_keys(ids), match_keys(theirs)
    if theirs.is_unique and keys.has_duplicates:  # typed ids that differ in case are different systems
        ours, keys = ids, theirs
    second.origin.refuse(keys.duplicated(), "the system is listed twice. Give each system one row.")
    rows = keys.get_indexer(ours)
    Origin(log.origin.name, ids, "system").refuse(
        rows < 0,
        f"not in the table of systems, {second.origin.name}, which has {listed(theirs, 3)}. Add a row "
        f"for each to {option('systems')}, with the same spelling and leading zeros.",
    )
    quiet = np.setdiff1d(np.arange(len(keys)), rows)
    if len(quiet):
        if ids.dtype != theirs.dtype and not (ids.dtype.kind in "iuf" and theirs.dtype.kind in "iuf"):
            ids, theirs = (pd.Index(np.asarray(each.astype(str))) for each in (ids, theirs))
        ids = ids.append(theirs[quiet])
    log.table.note(
        f"The table of systems lists {counted(len(keys), 'system')}, {len(quiet):,} of them with no rows "
        "in the log."
    )
    return Roster(
        ids, owner, log.table, second.take(np.append(rows, quiet)), log.unit, np.zeros(len(ids), bool)
    )


def _second_table(source: Any, options: Options) -> tuple[Table, pd.Index]:
    table = load_companion(options.systems, source, options, "systems")
    for total in total_row(table):
        if not options.skip_bad_lines:
            table.origin.refuse(total.rows, f"{total.cause}. {total.fix}.")
        table.note(f"Skipped a row of totals ({table.origin.place(total.rows)}).")
        table = table.take(np.flatnonzero(~total.rows))
    column = (options.system and table.find(options.system)) or usual_column(
        table, "system", list(table.frame)
    )
    if not column:
        raise DataError(
            f"{table.origin.name}: found no system column. {table.listing()} Call it `system`, or what "
            f"{option('system')} names in the log."
        )
    ids = system_ids(table, column)
    table.origin.refuse(ids.isna().to_numpy(), "the system is missing. Name it on every row.")
    table.frame = table.frame.drop(columns=column)
    return table, pd.Index(np.asarray(ids))
