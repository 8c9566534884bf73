"""A column of times, however it is written: ages stay as they are, and dates become seconds since 1970."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..calendar import DAY, YEAR, Resolution, as_dates, period_start
from ..table import Table, as_text, matches
from . import dates, durations
from .numbers import to_numbers, unreadable

# The ways in which a plain number can be a date.
SERIAL = "serial"  # a spreadsheet's day number, or digits such as 20240131 and 202401
YEARS = "years"
UNIX = "unix"
ANY_NUMBER = (SERIAL, YEARS, UNIX)

_SERIAL_1970 = 25_569  # spreadsheets count days from 1899-12-30
_UNIX_SECONDS = 1e8, 4.2e9  # 1973 to 2103
_UNIX_TICKS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_METER_WORDS = "odometer odo mileage miles km kilometres kilometers cycles meter hourmeter smu landings"


class Times(NamedTuple):
    values: np.ndarray  # NaN where there is none
    period: Resolution | None = None  # of dates: `month` or `year` if they name no day, else `day`
    unit: str | None = None  # of durations: the unit that they were turned into

    @property
    def dated(self) -> bool:
        return self.period is not None


def says_meter(name: str) -> bool:
    return not set(_METER_WORDS.split()).isdisjoint(durations.words_in(name))


def to_times(
    table: Table, column: str, unit: str | None, numbers: Collection[str] = (), sets_unit: bool = False
) -> Times:
    """Durations are given in `unit`; if there is none, a column that `sets_unit` may choose its own.

    `numbers` lists the ways in which plain numbers may be taken for dates, if their size agrees.
    """
    cells = table.frame[column]
    if cells.dtype == object:
        cells = cells.infer_objects()
    if cells.dtype.kind == "m":
        name, length = durations.calendar_unit(unit)
        return Times(cells.dt.total_seconds().to_numpy(float, na_value=np.nan) / length, unit=name)
    if cells.dtype.kind == "M":
        return Times(dates.from_typed(cells, table), "day")
    if cells.dtype.kind not in "iufb":
        text = as_text(cells, table.decimal)
        if (written := _from_text(text, table, column, unit, sets_unit)) is not None:
            return written
    if not dates.says_date(column) and (says_meter(column) or _in_hours(table, column)):
        numbers = {UNIX}.intersection(numbers)  # a meter passes 2,000 and 45,000 too
    return _from_numbers(to_numbers(table, column), table, column, numbers)


def _heading(table: Table, column: str) -> str:
    return f"{column} {table.units.get(column, '')}"


def _in_hours(table: Table, column: str) -> bool:
    heading = _heading(table, column)
    return any(durations.unit_named(word) == "hours" for word in durations.words_in(heading))


def _from_text(text: Any, table: Table, column: str, unit: str | None, sets_unit: bool) -> Times | None:
    """None if most cells are plain numbers."""
    head = text.drop_null()[:1000]
    days, months = matches(head, dates.ANY_DATE), matches(head, dates.ANY_MONTH)
    lengths = matches(head, durations.DURATION)
    plain = (matches(head, r"[\d.,]+") & ~days & ~months & ~matches(head, "0")).sum()
    if days.sum() > plain and days.sum() >= months.sum():
        return Times(dates.from_text(text, table, column), "day")
    if months.sum() > plain:
        table.note(f"The dates in {column!r} give only a month, so each was taken as its first day.")
        return Times(dates.from_months(text), "month")
    if lengths.sum() <= plain:
        return None
    example = head[int(lengths.argmax())].as_py()
    unit = unit or (durations.unit_of(example) if sets_unit else None)
    values = durations.in_unit(durations.to_seconds(text), unit, f"{example!r} in {column!r}")
    if example.count(":") == 1 and re.search(r"(?<![:a-z])m+:ss", _heading(table, column).lower()):
        values = values / 60
    elif ":" in example:
        table.note(f"Times such as {example!r} in {column!r} were read as hours and minutes.")
    return Times(values, unit=durations.unit_named(unit))


def _from_numbers(values: np.ndarray, table: Table, column: str, numbers: Collection[str]) -> Times:
    known = values[~np.isnan(values)] if numbers else values[:0]
    if not len(known):
        return Times(values)
    middle = np.median(known)
    if SERIAL in numbers and 10_000 <= middle <= 80_000:
        table.note(f"The numbers in {column!r} were read as spreadsheet dates (45292 is 2024-01-01).")
        plausible = (values >= 1) & (values <= 200_000)
        return Times(np.where(plausible, np.round((values - _SERIAL_1970) * DAY), np.nan), "day")
    if SERIAL in numbers and 1900_01_01 <= middle <= 2200_01_01:
        return Times(dates.from_digits(values), "day")
    monthly = SERIAL in numbers and 1900_01 <= middle <= 2200_12 and durations.unit_in(column) != "weeks"
    if monthly and np.isin(known % 100, range(1, 13)).all():
        table.note(f"The numbers in {column!r} were read as a year and a month (202401 is 2024-01-01).")
        return Times(dates.from_digits(values * 100 + 1), "month")
    if YEARS in numbers and are_years(np.floor([middle])) and (known == np.floor(known)).all():
        return from_years(values, table, column)
    for ticks, per_second in _UNIX_TICKS.items() if UNIX in numbers else ():
        first, last = (per_second * end for end in _UNIX_SECONDS)
        if first <= middle <= last:
            example = dates.spell_date(middle / per_second)
            table.note(
                f"The numbers in {column!r} were read as Unix {ticks} ({middle:.0f} is {example} UTC)."
            )
            return Times(np.where((values > 0) & (values <= 2 * last), values / per_second, np.nan), "day")
    return Times(values)


def with_coarser_dates(times: Times, table: Table, column: str) -> Times:
    """An asset table often has full dates for new systems, and only a year or a month for old ones."""
    if table.frame[column].dtype.kind not in "OU" or not unreadable(table, column, times.values).any():
        return times
    text = as_text(table.frame[column], table.decimal)
    years = pd.to_numeric(text.to_pandas().where(matches(text, dates.ANY_YEAR))).to_numpy(float)
    coarse = np.fmin(dates.from_digits(years * 10_000 + 101), dates.from_months(text))
    if np.isnan(coarse).all() or not matches(text, f"{dates.ANY_DATE}|{dates.ANY_MONTH}").any():
        return times
    table.note(f"Where {column!r} gives only a year or a month, its first day was taken.")
    return Times(np.where(np.isnan(coarse), dates.from_text(text, table, column), coarse), "day")


def are_years(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known) and ((known >= 1800) & (known <= 2100) & (known == np.floor(known))).all())


def from_years(years: np.ndarray, table: Table, name: str) -> Times:
    """A fraction, as in 2020.5, names a moment and not a whole year."""
    table.note(f"The numbers in {name!r} were read as years, each beginning on 1 January.")
    whole = np.floor(years)
    first = dates.from_digits(np.where(years >= 1700, whole * 10_000 + 101, np.nan))
    return Times(first + (years - whole) * YEAR, "day" if (years > whole).any() else "year")


def year_of(seconds: float) -> int:
    return int(as_dates(np.array(seconds)).astype("datetime64[Y]").astype(int)) + 1970


def resolution_of(seconds: np.ndarray, period: Resolution) -> Resolution:
    """How finely events are dated. A spreadsheet keeps `2023-01` as 1 January, so the values decide too."""
    if period != "day" or not len(seconds):
        return period
    clock = seconds % DAY
    if (clock != clock[0]).any():
        return "second"
    days = pd.unique(seconds - clock[0])
    if len(days) < 4:  # too few to rule out chance
        return "second" if clock[0] else "day"
    coarse: Resolution
    for coarse in ("year", "month"):
        if any(
            (period_start(edge, coarse) == edge).all() for edge in (days, days + DAY)
        ):  # first or last day
            return coarse
    return "day"
