"""One sheet of an Excel or OpenDocument workbook, to a Table of text."""

import io
import struct
import zipfile
import zlib
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ....errors import DataError
from ... import limits
from ...alerts import with_unread_pms
from ...options import Options, option
from ...origin import Origin
from ...table import Table, is_value, key, listed
from ..archive import other_tables
from ..header import HEAD_ROWS, find_header, from_text, read_header
from . import xls, zipped
from .values import as_rows, cell_name, doubtful_point, has_clock, panics_caught, with_durations

_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    IndexError,
)
_NO_DATE = 1e8  # days either side of 1900 that no calendar reaches


def read_workbook(data: bytes, name: str, options: Options, known: frozenset[str]) -> Table:
    notes: list[str] = []
    try:
        book = _Book(data, name)
        title = _chosen(book, options, known, notes)
        cells = book.cells(title)
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). Save it again with no password, or as CSV."
        ) from None
    if options.decimal is None and (example := doubtful_point(cells)):
        notes.append(
            f"The point in the text {example!r} was read as a decimal point; if not, set "
            f"{option('decimal', ',')}."
        )
    rows = as_rows(cells, options.decimal)
    del cells
    at = find_header(rows[:HEAD_ROWS], known)[0]
    header = read_header(rows[:HEAD_ROWS], at, known, "row", notes)
    body = rows[header.first :]
    columns = [pa.array([row[n] for row in body], pa.large_string()) for n in range(len(header.cells))]
    origin = Origin(book.place(title), pd.RangeIndex(header.first + 1, len(rows) + 1))
    return from_text(header, columns, origin, notes)


class _Book:
    """A workbook whose error cells hold their text, as they do in a CSV file."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name, self._data, self._zipped = name, data, data.startswith(b"PK")
        self._book = _opened(zipped.with_errors_as_text(data, name) if self._zipped else data)
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.titles = [sheet.name for sheet in sheets]
        self.hidden = {sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}
        self._sheets: dict[str, Any] = {}

    def place(self, title: str) -> str:
        return f"{self.name}, sheet {title!r}" if len(self.titles) > 1 else self.name

    def listing(self, titles: list[str]) -> str:
        return ", ".join(listed([title]) + " (hidden)" * (title in self.hidden) for title in titles)

    def sheet(self, title: str) -> Any:
        if title not in self._sheets:
            with panics_caught():
                self._sheets[title] = self._book.get_sheet_by_name(title)
        return self._sheets[title]

    def head(self, title: str) -> list[list[str]]:
        """The first rows, enough to judge whether this is the log."""
        try:
            return as_rows(_cells(self.sheet(title), HEAD_ROWS), None)
        except RuntimeError:
            return as_rows(self._plain(title, HEAD_ROWS), None)

    def cells(self, title: str) -> list[list[Any]]:
        limits.check_columns(self.name, self.sheet(title).width)
        try:
            cells = _cells(self.sheet(title))
        except RuntimeError:
            self._refuse_impossible_date(title)
            raise
        if not self._zipped:
            position = self._book.sheet_names.index(title)
            for row, column, text in xls.error_cells(self._data, position):
                cells[row][column] = text
        return with_durations(cells, self._plain(title)) if has_clock(cells) else cells

    @cached_property
    def _unformatted(self) -> Any:
        return _opened((zipped if self._zipped else xls).without_formats(self._data))

    def _plain(self, title: str, most: int | None = None) -> list[list[Any]]:
        """The cells with no formats, so that each date or time is the number that the file stores."""
        with panics_caught():
            return _cells(self._unformatted.get_sheet_by_name(title), most)

    def _refuse_impossible_date(self, title: str) -> None:
        sheet = self.sheet(title)
        read = 0
        try:
            with panics_caught():
                for _ in sheet.iter_rows():
                    read += 1
        except RuntimeError:
            for column, cell in enumerate(self._plain(title)[read]):
                if isinstance(cell, int | float) and abs(cell) > _NO_DATE:
                    raise DataError(
                        f"{self.place(title)}, cell {cell_name(read, column)}: {cell:g} is formatted as a "
                        "date or a time, but cannot be one. Correct the cell, or format it as a number."
                    ) from None


def _opened(data: bytes) -> Any:
    with panics_caught():
        return CalamineWorkbook.from_filelike(io.BytesIO(data))


def _cells(sheet: Any, most: int | None = None) -> list[list[Any]]:
    with panics_caught():
        return sheet.to_python(skip_empty_area=False, nrows=most)


def _chosen(book: _Book, options: Options, known: frozenset[str], notes: list[str]) -> str:
    """The sheet to read. The notes name each other sheet with data, unless an option reads it too."""
    elsewhere = set(map(key, other_tables(options)))
    if options.sheet is None:
        filled = [title for title in book.titles if book.sheet(title).height]
        title = _the_log(book, [t for t in filled if key(t) not in elsewhere] or filled, known)
    else:
        title = _asked_for(book, options.sheet)
    if title in book.hidden:
        notes.append(f"Sheet {title!r} is hidden in {book.name}, and was read.")
    others = [other for other in book.titles if other != title and key(other) not in elsewhere]
    if key(title) not in elsewhere and (unread := [other for other in others if _has_data(book, other)]):
        note = (
            f"Read only sheet {title!r}, and not {book.listing(unread)}; {option('sheet')} chooses another."
        )
        notes.append(with_unread_pms(note, unread))
    return title


def _has_data(book: _Book, title: str) -> bool:
    try:
        return bool(book.sheet(title).height)
    except _DAMAGE:  # a damaged sheet need not stop the reading of another
        return True


def _asked_for(book: _Book, wanted: str) -> str:
    alike = [wanted] if wanted in book.titles else [t for t in book.titles if key(t) == key(wanted)]
    if len(alike) != 1:
        raise DataError(f"{book.name} has no sheet {wanted!r}. Its sheets are: {book.listing(book.titles)}.")
    if not book.sheet(alike[0]).height:
        raise DataError(f"{book.place(alike[0])} is empty. Its sheets are: {book.listing(book.titles)}.")
    return alike[0]


def _the_log(book: _Book, filled: list[str], known: frozenset[str]) -> str:
    if not filled:
        raise DataError(f"{book.name} is empty. Give a header, then one row for each event.")
    if len(filled) == 1:
        return filled[0]
    visible = [title for title in filled if title not in book.hidden]
    logs = [title for title in visible if find_header(book.head(title), known)[1] > 1]
    if len(visible) == 1 and sum(any(map(is_value, row)) for row in book.head(visible[0])) > 1:
        logs = visible
    if len(logs) != 1:
        raise DataError(
            f"{book.name} has the sheets {book.listing(filled)}. Choose one with {option('sheet')}."
        )
    return logs[0]
