"""Other ways to lay out a history, each turned into an event log."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ...events import END, FAILURE, PM, READING, START
from ..cells.ids import whole_if_plain
from ..cells.numbers import MISSING, to_numbers
from ..options import COLUMN_KEYWORDS, Options, option
from ..table import Table, as_text, counted, key, listed, matches
from .build import chain, check_times
from .log import Log

_COUNTER_NAMES = (
    "column1",
    "unnamed0",
    "no",
    "n",
    "i",
    "#",
    "number",
    "index",
    "failure",
    "failureno",
    "failurenumber",
)


def from_wide(table: Table, options: Options) -> tuple[Table, pd.Index]:
    """One column a system, to rows of system and time. Also returns all systems, empty ones too."""
    for keyword in COLUMN_KEYWORDS:
        if getattr(options, keyword) is not None:
            raise DataError(
                f"With {option('wide', True)} every column is a system. Leave out {option(keyword)}."
            )
    frame, first = table.frame, table.frame.columns[0]
    if frame.shape[1] > 1 and _numbers_rows(table, first):
        table.note(f"Column {first!r} numbers the rows and was not taken as a system.")
        frame = frame.iloc[:, 1:]
    systems = whole_if_plain(frame.columns)
    filled = frame.notna().to_numpy().T
    owner, rows = np.nonzero(filled)
    cells = pd.Series(frame.to_numpy(object).T[filled]).infer_objects()
    if cells.dtype.kind in "OU":
        given = ~matches(as_text(cells).fill_null("na"), MISSING)
        if marks := as_text(cells[~given]).drop_null().unique().to_pylist():
            table.note(f"Cells that hold {listed(marks)} were taken as blank.")
        owner, rows, cells = owner[given], rows[given], cells[given]
    if not len(cells):
        raise DataError(f"{table.origin.name} has no times. Put each system's failure times under its name.")
    long = pd.DataFrame({"system": systems.take(owner), "time": cells.array})
    return replace(table, frame=long, origin=table.origin.take(rows)), systems


def _numbers_rows(table: Table, column: str) -> bool:
    cells = as_text(table.frame[column]).to_pylist()
    named = key(column) in _COUNTER_NAMES
    counts = [[str(n) for n in range(first, first + len(cells))] for first in (0, 1)]
    return cells in counts and (named or len(cells) > 4)


def from_surpyval(table: Table, options: Options) -> tuple[Table, Options]:
    """SurPyval's x, i, c, n, with tl and tr, under our names. Any other table passes through."""
    names = {key(name): name for name in table.names}
    arrays = ("x" in names or {"xl", "xr"} <= names.keys()) and not names.keys().isdisjoint(
        {"i", "c", "n", "xl"}
    )
    if not arrays or options.time or options.stop or not names.keys().isdisjoint({"time", "stop", "date"}):
        return table, options
    n_rows = len(table.frame)
    flag = to_numbers(table, names["c"]) if "c" in names else np.full(n_rows, 0 if "x" in names else 2)
    table.origin.refuse(
        ~np.isin(flag, (-1, 0, 1, 2)), "c is not one of SurPyval's flags -1, 0, 1, 2. Correct it."
    )
    grouped = np.isin(flag, (-1, 2))
    ours = {"i": "system", "n": "count", "x": "time", "xr": "time"}
    frame = table.frame.drop(columns=[names[name] for name in ("c", "xl") if name in names])
    if grouped.any():
        table.origin.refuse(
            ~grouped, "exact times are mixed with counts in intervals. Give these rows as intervals too."
        )
        start = to_numbers(table, names["xl"]) if "xl" in names else np.nan
        frame = frame.assign(start=np.where(flag == -1, 0.0, start), **({} if "n" in names else {"count": 1}))
        ours |= {"x": "stop", "xr": "stop"}
    else:
        frame = frame.assign(event=np.where(flag == 1, "end", "failure"))
    frame = frame.rename(columns={names[name]: new for name, new in ours.items() if name in names})
    if frame.columns.has_duplicates:
        raise DataError(f"{table.origin.name} mixes SurPyval's column names with ours. Keep one set.")
    table.note(
        "Read as SurPyval's arrays: x the time, i the system, c = 1 the end, n the number of failures."
    )
    for name, keyword in (("tl", "observed_from"), ("tr", "observed_until")):
        if name in names and getattr(options, keyword) is None:
            bound = to_numbers(table, names[name])
            frame[names[name]] = np.where(np.isinf(bound), np.nan, bound)
            options = replace(options, **{keyword: names[name]})  # type: ignore[arg-type]
    if "system" not in frame and options.system is None:
        frame = frame.assign(system=1)
    return replace(table, frame=frame), options


def from_gaps(log: Log) -> Log:
    """Times between events, in the order of the rows, to ages."""
    if log.day is not None or log.start is not None:
        raise DataError(
            f"{log.origin.name} holds dates or intervals. Leave out {option('times_between', True)}."
        )
    check_times(log.time, "the time between events", log.origin)
    ages = pd.Series(log.time).groupby(pd.factorize(log.system)[0]).cumsum()
    log.table.note("Times were read as times between events, and added up in the order of the rows.")
    return replace(log, time=ages.to_numpy(copy=True))


def check_rising(log: Log) -> None:
    """A bare list that goes up and down is far more often times between failures than shuffled ages."""
    same = np.diff(pd.factorize(log.system)[0]) == 0
    log.origin.refuse(
        np.append(False, same & (np.diff(log.time) < 0)),
        f"a time is lower than the one before. If these are times between failures, add "
        f"{option('times_between', True)}; if they are ages, {option('times_between', False)}.",
    )


def starts_from_stops(log: Log) -> np.ndarray:
    """With no start column, each interval begins where its system's previous one stopped."""
    owner = pd.factorize(log.system)[0]
    order = np.lexsort((log.time, owner))
    start = np.empty(len(order))
    start[order] = np.where(np.diff(owner[order], prepend=-1) == 0, np.roll(log.time[order], 1), 0.0)
    log.table.note("There is no start column, so each interval begins at the previous stop, or at age 0.")
    return start


def from_intervals(log: Log, start: np.ndarray) -> Log:
    """Rows of start, stop and the event at the stop. Time between two rows was not observed."""
    origin, stop = log.origin, log.time
    check_times(start, "start", origin)
    check_times(stop, "stop", origin)
    origin.refuse(stop < start, "stop is before start. Correct the interval.")
    origin.refuse(
        log.kind == START, "an interval cannot end in `start`. Remove the row: its gap says as much."
    )
    order, opens, resumes = chain(pd.factorize(log.system)[0], start, stop, origin)
    closes = np.append((opens | resumes)[1:], True)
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
