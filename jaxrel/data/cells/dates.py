"""Calendar dates, in any usual spelling, to seconds since 1970."""

import datetime as dt
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..options import DATE_ORDERS, option
from ..table import Table, as_text, key

_CLOCK = r"[ T,]+\d\d?:\d\d.*"
_YEAR_FIRST = r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
_YEAR_LAST = r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_NAMED = rf"(?:[a-z]+,? )?(?:{_DAY}[-/ .]*{MONTH}|{MONTH}[-/ ]*{_DAY})[-/ ,]+(?:\d{{4}}|\d\d)"
ANY_DATE = f"(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED})(?:{_CLOCK})?"
ANY_YEAR, _MONTH_NUMBER = r"(?:1[89]|2[01])\d\d", "(?:0?[1-9]|1[0-2])"
_MONTHS = (  # each as (the pattern of its year and month, whether the year comes first)
    (rf"({ANY_YEAR})(?:[-/]|-?m)({_MONTH_NUMBER})", True),
    (rf"({ANY_YEAR})[-/ ]({MONTH})", True),
    (rf"({_MONTH_NUMBER})[-/]({ANY_YEAR})", False),
    (rf"({MONTH})(?:[-/ ,]*({ANY_YEAR})|[-'](\d\d))", False),
)
ANY_MONTH = "|".join(pattern for pattern, _ in _MONTHS)
_FIRST_OF_1900S = 69  # of years with two digits, as in POSIX
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def says_date(column: str) -> bool:
    return bool(re.search("(?<!to)(?<!up)(?<!vali)date|datum|fecha", key(column)))


def is_date(given: object) -> bool:
    """Whether a keyword's value is a date, or the name of a column of dates."""
    return is_one_date(given) or (isinstance(given, str) and says_date(given))


def is_one_date(given: object) -> bool:
    if isinstance(given, str):
        return bool(re.fullmatch(f"{ANY_DATE}|{ANY_MONTH}", given, re.IGNORECASE))
    return isinstance(given, dt.date | np.datetime64)


def spell_date(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).removesuffix("T00:00:00").replace("T", " ")


def from_typed(cells: pd.Series, table: Table) -> np.ndarray:
    if getattr(getattr(cells.dtype, "pyarrow_dtype", cells.dtype), "tz", None):
        _note_zones(table)
    return _seconds(pd.to_datetime(cells, utc=True))


def from_digits(values: np.ndarray) -> np.ndarray:
    """Numbers such as 20240131."""
    digits = as_text(pd.Series(values)).to_pandas().str.extract(r"^(\d{8})$")[0]
    return _seconds(pd.to_datetime(digits, format="%Y%m%d", errors="coerce", utc=True))


def from_months(text: Any) -> np.ndarray:
    """The first day of months such as `2023-01`, `01/2023` and `Jan-23`."""
    codes, months = _distinct(text)
    return np.append(from_digits(np.array([_month_digits(cell) for cell in months], float)), np.nan)[codes]


def _month_digits(cell: str) -> float:
    for pattern, year_first in _MONTHS:
        if found := re.fullmatch(pattern, cell.lower()):
            parts = [part for part in found.groups() if part]
            year, month = parts if year_first else parts[::-1]
            number = int(month) if month.isdigit() else MONTH_NAMES.index(month[:3]) + 1
            century = 0 if len(year) == 4 else 2000 if int(year) < _FIRST_OF_1900S else 1900
            return (century + int(year)) * 10_000 + number * 100 + 1
    return np.nan


def _seconds(dates: pd.Series) -> np.ndarray:
    naive = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
    return (naive - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _note_zones(table: Table) -> None:
    table.note("Dates with a time zone were converted to UTC, and any without one were taken as UTC.")


def from_text(text: Any, table: Table, column: str) -> np.ndarray:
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
    century = np.where(year.str.len() != 2, "", np.where(year.astype(int) < _FIRST_OF_1900S, "20", "19"))
    iso = century.astype(object) + year.astype(object) + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)
    iso = iso.astype(object)
    return iso.where(pd.to_datetime(iso, format="%Y-%m-%d", errors="coerce").notna())
