"""Lengths of time as people write them: `36:30`, `4 h`, `2 days`, or a number under `Hours down`."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..calendar import DAY, YEAR
from ..options import option

SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": YEAR / 12,
    "years": YEAR,
}
# A bare `m` is left out: it may be minutes, months, miles or metres.
_SHORT = {
    "seconds": "s sec secs",
    "minutes": "min mins",
    "hours": "h hr hrs std stunden heures horas",
    "days": "d tage jours",
    "weeks": "w wk wks",
    "months": "mo mth mths",
    "years": "y yr yrs jahre",
}
_UNITS = {word: unit for unit, short in _SHORT.items() for word in (unit, unit[:-1], *short.split())}

CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
_AMOUNT = rf"(\d+(?:\.\d+)?) ?({'|'.join(sorted(_UNITS, key=len, reverse=True))})"
DURATION = rf"(?:{_AMOUNT},? ?)+(?:{CLOCK})?|{CLOCK}"


def unit_named(unit: str | None) -> str | None:
    """`hrs` is `hours`. None for anything that is not a unit of time."""
    return _UNITS.get((unit or "").strip().lower().rstrip("."))


def calendar_unit(unit: str | None) -> tuple[str, float]:
    """The unit's full name and its length in seconds."""
    name = unit_named(unit or "days")
    if name is None:
        raise DataError(
            f"With dates or durations, {option('unit')} is one of {', '.join(SECONDS)}; got {unit!r}."
        )
    return name, SECONDS[name]


def words_in(heading: str) -> list[str]:
    """`DowntimeHours` and `downtime_hours` both give `downtime`, `hours`."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def unit_in(heading: str) -> str | None:
    """The one unit of time that a column's name mentions. A single letter counts only at the end."""
    words = words_in(heading)
    telling = [word for word in words if len(word) > 1] + words[1:][-1:]
    units = {_UNITS[word] for word in telling if word in _UNITS}
    return units.pop() if len(units) == 1 else None


def seconds_in(text: str) -> float:
    """NaN if the text is not a duration."""
    text = text.strip().lower()
    if not re.fullmatch(DURATION, text):
        return np.nan
    total = sum(float(amount) * SECONDS[_UNITS[unit]] for amount, unit in re.findall(_AMOUNT, text))
    if clock := re.search(CLOCK, text):
        total += sum(
            float(part or 0) * each for part, each in zip(clock.groups(), (3600, 60, 1), strict=True)
        )
    return total


def to_seconds(text: Any) -> np.ndarray:
    """For an Arrow array of text. Zero needs no unit."""
    codes, distinct = pd.factorize(text.to_pandas())
    return np.array([*(0.0 if cell == "0" else seconds_in(cell) for cell in distinct), np.nan])[codes]


def unit_of(example: str) -> str:
    """The unit in which a duration is written: hours for `36:30`."""
    amount = re.search(_AMOUNT, example.lower())
    return _UNITS[amount[2]] if amount else "hours"


def in_unit(seconds: Any, unit: str | None, what: str) -> Any:
    """Durations in the log's unit of time. `what` names them, for the error if that unit is unknown."""
    if (name := unit_named(unit)) is None:
        raise DataError(
            f"{what} is a length of time, but nothing says which unit of time the log's ages are in. "
            f"Give {option('unit')} one of {', '.join(SECONDS)}."
        )
    return seconds / SECONDS[name]


def one_duration(given: Any, keyword: str, unit: str | None) -> float:
    """A keyword's value in the log's unit, or NaN if it is no duration. A bare number is in that unit."""
    if isinstance(given, dt.timedelta | np.timedelta64):
        return in_unit(pd.Timedelta(given).total_seconds(), unit, option(keyword))
    if isinstance(given, str) and not np.isnan(seconds := seconds_in(given)):
        return in_unit(seconds, unit, option(keyword, given))
    try:
        return np.nan if isinstance(given, bool) or not 0 <= float(given) < np.inf else float(given)
    except (TypeError, ValueError):
        return np.nan
