"""What calamine returns for a cell, as the text that a CSV file would hold."""

import datetime as dt
import os
import re
import tempfile
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ...table import spell

# By the codes that xls and xlsb store.
ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
NO_RESULT = "#NO RESULT: recalculate, then save"  # for a formula that was never worked out

_LAST_CLOCK_YEAR = 1910  # `h:mm` past 24 hours comes back as a date just after 1900, or 1904
_OPEN_DURATION = re.compile(r"(-?)P(?=.*[DHMS]$)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?")
_POINTED = re.compile(r"\d+\.\d+")
_STDERR = threading.RLock()


def as_rows(cells: list[list[Any]], decimal: str | None) -> list[list[str]]:
    return [[_text(cell) if type(cell) is str else spell(cell, decimal) for cell in row] for row in cells]


def _text(cell: str) -> str:
    if cell[:2] in ("PT", "-P") or (cell[:1] == "P" and "DT" in cell):  # how OpenDocument stores 24 h or more
        found = _OPEN_DURATION.fullmatch(cell)
        if found and None not in found.groups()[2:]:
            days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
            with suppress(OverflowError):
                return found[1] + spell(dt.timedelta(days, seconds, minutes=minutes, hours=hours))
    return unicodedata.normalize("NFC", cell)


def doubtful_point(cells: list[list[Any]]) -> str | None:
    """A number typed as text, such as `1.120`, if no such text shows that the point is a decimal one."""
    pointed = [cell for row in cells for cell in row if type(cell) is str and _POINTED.fullmatch(cell)]
    doubtful = all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed)
    return pointed[0] if pointed and doubtful else None


def _is_clock(cell: Any) -> bool:
    return type(cell) is dt.time or (type(cell) is dt.datetime and cell.year <= _LAST_CLOCK_YEAR)


def has_clock(cells: list[list[Any]]) -> bool:
    return any(_is_clock(cell) for row in cells for cell in row)


def with_durations(cells: list[list[Any]], stored: list[list[Any]]) -> list[list[Any]]:
    """Columns formatted as a time of day, with the whole days and the sign that this format hides.

    `stored` holds the same cells as plain numbers of days.
    """
    for column in range(len(cells[0])):
        values = [row[column] for row in cells]
        dated = any(isinstance(cell, dt.date) and cell.year > _LAST_CLOCK_YEAR for cell in values)
        if dated or not any(map(_is_clock, values)):
            continue
        for row, numbers in zip(cells, stored, strict=False):
            if isinstance(row[column], dt.time | dt.date) and isinstance(numbers[column], int | float):
                row[column] = dt.timedelta(milliseconds=round(numbers[column] * 86_400_000))
    return cells


def cell_name(row: int, column: int) -> str:
    """`B3` for row 2 and column 1, counted from 0."""
    letters = ""
    while column >= 0:
        letters, column = chr(ord("A") + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


@contextmanager
def panics_caught() -> Iterator[None]:
    """Turns a Rust panic, which `except Exception` misses, into a RuntimeError, and hides its backtrace.

    Rust writes straight to the process's standard error. Whatever else arrives there meanwhile is passed on.
    """
    with _STDERR, ExitStack() as cleanup:
        held = None
        with suppress(OSError):  # no standard error, or no folder for temporary files
            original = os.dup(2)
            cleanup.callback(os.close, original)
            held = cleanup.enter_context(tempfile.TemporaryFile())
            os.dup2(held.fileno(), 2)
        try:
            yield
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # pyo3 does not export the class
                raise
            if held:
                held.truncate(0)
            raise RuntimeError(str(error)) from None
        finally:
            if held:
                os.dup2(original, 2)
                held.seek(0)
                if said := held.read():
                    os.write(2, said)
