"""The keywords of `jaxrel.read`, checked, and how a message names one."""

import codecs
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any

from ..errors import DataError

NONE = "none"  # in place of a column's name: there is no such column
COLUMN_KEYWORDS = ("system", "time", "event", "start", "stop", "count_column", "usage", "cost")
DATE_ORDERS = ("dmy", "mdy", "ymd")


def option(keyword: str, value: str | bool | None = None) -> str:
    """`decimal="," (--decimal ,)`: one message serves Python and the command line."""
    flag = keyword.replace("_", "-")
    if value is None:
        return f"{keyword}= (--{flag})"
    if isinstance(value, bool):
        return f"{keyword}={value} (--{'' if value else 'no-'}{flag})"
    return f'{keyword}="{value}" (--{flag} {shlex.quote(value)})'


def as_list(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def is_word(given: object, word: str) -> bool:
    """For keywords that may also hold a date, a number or a table."""
    return isinstance(given, str) and given == word


@dataclass(frozen=True)
class Options:
    """`jaxrel.read` documents each field."""

    system: str | None = None
    time: str | None = None
    event: str | None = None
    start: str | None = None
    stop: str | None = None
    count_column: str | None = None
    usage: str | None = None
    cost: str | None = None
    downtime: Any = None
    units: Any = None
    event_map: Any = None
    times_between: bool | None = None
    wide: bool = False
    row_per_system: bool | None = None
    in_service: Any = None
    age_at: Any = None
    observed_from: Any = None
    observed_until: Any = None
    unit: str | None = None
    systems: Any = None
    pms: Any = None
    merge_ties: bool = False
    merge_within: Any = None
    drop_age_zero: bool = False
    skip_bad_lines: bool = False
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for keyword in ("unit", "sheet", "encoding", "separator", "decimal", "date_order"):
            self._require(keyword, isinstance(getattr(self, keyword), str), "text")
        for keyword in COLUMN_KEYWORDS:
            self._require(keyword, isinstance(getattr(self, keyword), str | int), "the name of a column")
        is_size = isinstance(self.units, Real) and self.units is not True and 1 <= float(self.units) < 1e12
        self._require("units", is_size or isinstance(self.units, str), "a column, or a number from 1 up")
        is_map = isinstance(self.event_map, Mapping | str | PathLike) or hasattr(self.event_map, "shape")
        self._require("event_map", is_map, "a dict, WORD=KIND pairs or a look-up table")
        self._require("decimal", self.decimal in (".", ","), '"." or ","')
        self._require("date_order", self.date_order in DATE_ORDERS, f"one of {', '.join(DATE_ORDERS)}")
        self._require("separator", _is_separator(self.separator or ""), 'one character, "tab" or "space"')
        self._require("encoding", _is_encoding(self.encoding or "utf-8"), "an encoding, such as cp1252")
        if self.times_between and self.skip_bad_lines:
            raise DataError(
                f"{option('skip_bad_lines', True)} cannot go with {option('times_between', True)}: a skipped "
                "line would shift every later age of its system. Correct the lines instead."
            )
        if self.wide and self.row_per_system:
            raise DataError(f"Give {option('wide')} or {option('row_per_system')}, not both.")
        if self.age_at is not None and self.in_service is None:
            raise DataError(
                f"{option('age_at')} needs the column of ages. Name it with {option('in_service')}."
            )

    @property
    def is_default(self) -> bool:
        return all(value is getattr(Options, keyword) for keyword, value in vars(self).items())

    def _require(self, keyword: str, valid: bool, what: str) -> None:
        if not valid and getattr(self, keyword) is not None:
            raise DataError(f"{option(keyword)} must be {what}; got {getattr(self, keyword)!r}.")


def _is_separator(text: str) -> bool:
    return text in ("tab", "\\t", "space") or (len(text) == 1 and text.isascii() and text not in '"\r\n\0')


def _is_encoding(name: str) -> bool:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        return False
    return True
