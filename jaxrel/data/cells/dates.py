"""Cells to times: ages as they are, calendar dates as seconds since 1970."""

import datetime as dt
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..options import DATE_ORDERS, option
from ..table import Table, as_text, key, matches
from .numbers import to_numbers

DAY = 86_400.0
YEAR = 365.25 * DAY
_UNITS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": YEAR / 12,
    "years": YEAR,
}
_SERIAL_1970 = 25_569  # spreadsheets count days from 1899-12-30

_CLOCK = r"[ T,]+\d\d?:\d\d.*"
_YEAR_FIRST = r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
_YEAR_LAST = r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_NAMED = rf"(?:[a-z]+,? )?(?:{_DAY}[-/ .]*{_MONTH}|{_MONTH}[-/ ]*{_DAY})[-/ ,]+(?:\d{{4}}|\d\d)"
_ANY_DATE = f"(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED})(?:{_CLOCK})?"


def calendar_unit(unit: str | None) -> tuple[str, float]:
    """The unit's full name and its length in seconds."""
    name = (unit or "days").lower().removesuffix("s") + "s"
    if name not in _UNITS:
        raise DataError(
            f"With dates or durations, {option('unit')} is one of {', '.join(_UNITS)}; got {unit!r}."
        )
    return name, _UNITS[name]


def says_date(column: str) -> bool:
    return bool(re.search("(?<!to)(?<!up)(?<!vali)date|datum|fecha", key(column)))


def is_date(given: object) -> bool:
    """Whether a keyword's value is a date, or the name of a column of dates."""
    return is_one_date(given) or (isinstance(given, str) and says_date(given))


def is_one_date(given: object) -> bool:
    if isinstance(given, str):
        return bool(re.fullmatch(_ANY_DATE, given, re.IGNORECASE))
    return isinstance(given, dt.date | np.datetime64)


def spell_date(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).removesuffix("T00:00:00").replace("T", " ")


def to_times(table: Table, column: str, unit: str | None, serials: bool) -> tuple[np.ndarray, bool]:
    """The values, NaN where there is none, and whether they are dates.

    With `serials`, numbers that look like a spreadsheet's dates, or like 20240131, are read as dates.
    """
    cells = table.frame[column]
    if cells.dtype == object:
        cells = cells.infer_objects()
    if cells.dtype.kind == "m":
        return cells.dt.total_seconds().to_numpy(float, na_value=np.nan) / calendar_unit(unit)[1], False
    if cells.dtype.kind == "M":
        if getattr(getattr(cells.dtype, "pyarrow_dtype", cells.dtype), "tz", None):
            _note_zones(table)
        return _seconds(pd.to_datetime(cells, utc=True)), True
    if cells.dtype.kind not in "iufb":
        text = as_text(cells, table.decimal)
        head = text.drop_null()[:1000]
        dates = matches(head, _ANY_DATE)
        if dates.sum() > (matches(head, r"[\d.,]+") & ~dates).sum():
            return _parsed(text, table, column), True
    values = to_numbers(table, column)
    known = values[~np.isnan(values)] if serials else values[:0]
    if len(known) and 10_000 <= np.median(known) <= 80_000:
        table.note(f"The numbers in {column!r} were read as spreadsheet dates (45292 is 2024-01-01).")
        plausible = (values >= 1) & (values <= 200_000)
        return np.where(plausible, np.round((values - _SERIAL_1970) * DAY), np.nan), True
    if len(known) and 1900_01_01 <= np.median(known) <= 2200_01_01:
        digits = as_text(pd.Series(values)).to_pandas().str.extract(r"^(\d{8})$")[0]
        return _seconds(pd.to_datetime(digits, format="%Y%m%d", errors="coerce", utc=True)), True
    return values, False


def _seconds(dates: pd.Series) -> np.ndarray:
    naive = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
    return (naive - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _note_zones(table: Table) -> None:
    table.note("Dates with a time zone were converted to UTC, and any without one were taken as UTC.")


def _parsed(text: Any, table: Table, column: str) -> np.ndarray:
    """Days and clock times are parsed apart, since each takes few values where their pairs take many."""
    import pyarrow.compute as pc

    codes, days = _distinct(pc.replace_substring_regex(text, f"{_CLOCK}$", ""))
    # Only whole dates are parsed: a lenient parser would complete `March` from today's date.
    spelled = days.where(days.str.fullmatch(f"{_YEAR_FIRST}|{_NAMED}", case=False))
    parts = days.str.extract(f"^{_YEAR_LAST}$").dropna()
    if len(parts):
        spelled[parts.index] = _year_first(parts, days, codes, table, column)
    seconds = np.append(_by_pandas(spelled), np.nan)[codes]

    clock = pc.struct_field(pc.extract_regex(text, r"[ T,](?P<clock>\d\d?:\d\d.*)"), "clock")
    codes, clocks = _distinct(clock)
    if clocks.str.contains(r"Z|UTC|GMT|[+-]\d").any():
        _note_zones(table)
    return seconds + np.append(_by_pandas("1970-01-01 " + clocks), 0.0)[codes]


def _distinct(text: Any) -> tuple[np.ndarray, pd.Series]:
    codes, values = pd.factorize(text.to_pandas())
    return codes, pd.Series(values, dtype=object)


def _by_pandas(text: pd.Series) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about zone names it does not know
        return _seconds(pd.to_datetime(text, format="mixed", errors="coerce", utc=True))


def _year_first(
    parts: pd.DataFrame, text: pd.Series, codes: np.ndarray, table: Table, column: str
) -> pd.Series:
    readings = {order: _in_order(parts, order) for order in DATE_ORDERS}
    if table.date_order is None:
        # An order is ruled out only by dates that another one reads.
        readable = pd.concat(readings, axis=1).notna()
        possible = [order for order in DATE_ORDERS if (readable[order] == readable.any(axis=1)).all()]
        choice = " or ".join(option("date_order", order) for order in possible or DATE_ORDERS[:2])
        if not possible:
            odd = parts.index[~readable[readable.sum().idxmax()] & readable.any(axis=1)]
            problem = f"{text[odd[0]]!r} in {column!r} orders day and month unlike the other dates"
            table.origin.refuse(np.isin(codes, odd), f"{problem}. Correct it, or set {choice}.")
        differs = pd.concat([readings[order] for order in possible], axis=1).nunique(axis=1) > 1
        if differs.any():
            unclear = parts.index[differs]
            problem = f"nothing shows which part of {text[unclear[0]]!r} in {column!r} is the day"
            table.origin.refuse(np.isin(codes, unclear), f"{problem}. Set {choice}.")
        if len(possible) > 1:
            return readings[possible[0]]
        table.date_order = possible[0]
    return readings[table.date_order]


def _in_order(parts: pd.DataFrame, order: str) -> pd.Series:
    """As ISO dates, missing where this order gives no date."""
    year, month, day = (parts[order.index(part)] for part in "ymd")
    century = np.where(year.str.len() != 2, "", np.where(year.astype(int) < 69, "20", "19"))  # as POSIX
    iso = century.astype(object) + year.astype(object) + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)
    iso = iso.astype(object)
    return iso.where(pd.to_datetime(iso, format="%Y-%m-%d", errors="coerce").notna())
