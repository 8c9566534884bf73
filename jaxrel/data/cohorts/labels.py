"""The names of periods, such as `Feb`, `2023-02`, `Q1 2023`, `2023-W05` or `Week 5`, placed on one axis."""

import datetime as dt
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..calendar import DAY, as_dates
from ..cells.dates import ANY_DATE, ANY_MONTH, ANY_YEAR, MONTH, MONTH_NAMES, from_months, from_text
from ..cells.durations import unit_in
from ..origin import Origin
from ..table import Table, as_text

_NAMES = "january|february|march|april|june|july|august|september|sept|october|november|december"
_SERIAL_OF_1970 = 25_569
_YEAR = rf"({ANY_YEAR})"
_KINDS = {
    "date": ANY_DATE,
    "month": rf"{ANY_MONTH}|{MONTH} \d\d",
    "quarter": rf"{_YEAR}[-/ ]?q([1-4])|q([1-4])[-/ ]?{_YEAR}",
    "week": rf"{_YEAR}[-/ ]?w(\d\d?)|w(\d\d?)[-/ ]{_YEAR}",
    "year": ANY_YEAR,
    "name": rf"(?:{_NAMES}|{'|'.join(MONTH_NAMES)})\.?",  # of a month, with no year
    "serial": r"[3-5]\d{4}",  # a spreadsheet's number for a date
    "number": r"(?:(?:month|week|quarter|year|period|day|wk|[mwpq])[ _-]?)?\d{1,3}",
}


class Axis(NamedTuple):
    """Labels as whole numbers of one unit of time."""

    places: np.ndarray
    unit: str | None
    dated: bool  # so that place 0 begins on 1970-01-01
    cycle: int = 0  # after so many places the labels repeat

    def seconds(self, places: np.ndarray) -> np.ndarray:
        """The dates on which these places begin."""
        return (
            places.astype("datetime64[M]" if self.unit == "months" else "datetime64[D]")
            .astype("datetime64[s]")
            .astype(float)
        )


def kind_of(label: str) -> str | None:
    return next((kind for kind, form in _KINDS.items() if re.fullmatch(form, label, re.IGNORECASE)), None)


def axis_of(labels: list[str], table: Table) -> Axis | None:
    """None unless all are periods of one sort. `table` knows the order of day and month."""
    labels = [label.lower() for label in labels]
    kinds = np.array([kind_of(label) or "" for label in labels])
    if (kinds == "name").all():
        return Axis(np.array([MONTH_NAMES.index(label[:3]) for label in labels]), "months", False, 12)
    if (kinds == "number").all():
        numbers = np.array([int(re.sub(r"\D", "", label)) for label in labels])
        return Axis(numbers, unit_in(labels[0]), False, 4 * labels[0].startswith("q"))
    if np.isin(kinds, ("", "name", "number")).any():
        return None
    seconds = np.array([_start(label, kind) for label, kind in zip(labels, kinds, strict=True)])
    if (whole := kinds == "date").any():
        named = replace(table, origin=Origin(table.origin.name, pd.Index(labels)[whole], "period"))
        seconds[whole] = from_text(as_text(pd.Series(labels)[whole]), named, "the periods")
    if np.isnan(seconds).any():
        return None
    months, days = as_dates(seconds).astype("datetime64[M]").astype(int), (seconds // DAY).astype(int)
    by_month = "week" not in kinds and (np.diff(np.unique(days)) >= 28).all()
    return Axis(months, "months", True) if by_month else Axis(days, "days", True)


def _start(label: str, kind: str) -> float:
    """In seconds. NaN for a whole date, since those are read together."""
    if kind == "serial":
        return (int(label) - _SERIAL_OF_1970) * DAY
    if kind == "month":
        return float(from_months(as_text(pd.Series([re.sub(r" (\d\d)$", r"-\1", label)])))[0])
    number, year = [1, *sorted(map(int, re.findall(r"\d+", label)))][-2:]
    try:
        if kind == "week":
            return float((dt.date.fromisocalendar(year, number, 1) - dt.date(1970, 1, 1)).days * DAY)
        return np.nan if kind == "date" else pd.Timestamp(year, 3 * number - 2, 1).timestamp()
    except ValueError:
        return np.nan
