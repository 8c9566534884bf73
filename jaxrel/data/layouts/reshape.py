"""SurPyval's arrays and times between failures, each turned into an event log."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ..cells.numbers import to_numbers
from ..options import Options, option
from ..table import Table, key
from .build import check_times
from .log import UNTIMED, Log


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
    if log.dated or log.start is not None:
        raise DataError(
            f"{log.origin.name} holds dates or intervals. Leave out {option('times_between', True)}."
        )
    gaps = np.where(log.kind == UNTIMED, 0.0, log.time)
    check_times(gaps, "the time between events", log.origin)
    ages = pd.Series(gaps).groupby(log.owner()).cumsum()
    log.table.note("Times were read as times between events, and added up in the order of the rows.")
    return replace(log, time=ages.to_numpy(copy=True))


def check_rising(log: Log) -> None:
    """A bare list that goes up and down is far more often times between failures than shuffled ages."""
    same = np.diff(log.owner()) == 0
    log.origin.refuse(
        np.append(False, same & (np.diff(log.time) < 0)),
        f"a time is lower than the one before. If these are times between failures, add "
        f"{option('times_between', True)}; if they are ages, {option('times_between', False)}.",
    )
