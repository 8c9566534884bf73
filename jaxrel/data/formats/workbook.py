"""One sheet of an Excel or OpenDocument workbook, to a Table of text."""

import io
import re
import unicodedata
import zipfile
import zlib
from functools import reduce
from typing import Any

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from ...errors import DataError
from .. import limits
from ..options import Options, option
from ..origin import Origin
from ..table import Table, key, listed, spell
from .header import HEAD_ROWS, find_header, from_text, read_header


def read_workbook(data: bytes, name: str, options: Options, known: frozenset[str]) -> Table:
    try:
        if data.startswith(b"PK"):
            _check_archive(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        wanted = [title for title in titles if options.sheet is None or key(title) == key(options.sheet)]
        wanted = [options.sheet] if options.sheet in titles else wanted
        if len(wanted) > 1 and isinstance(options.systems, str):  # the sheet of systems is not the log
            wanted = [title for title in wanted if key(title) != key(options.systems)]
        sheets = {title: book.get_sheet_by_name(title) for title in wanted}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). Save it again with no password, or as CSV; "
            "unpack it first if it is a zip archive."
        ) from None
    if not sheets:
        raise DataError(f"{name} has no sheet {options.sheet!r}. Its sheets are: {listed(titles, 30)}.")

    notes: list[str] = []
    title = _chosen({title: sheet for title, sheet in sheets.items() if sheet.height}, name, known, notes)
    limits.check_columns(name, sheets[title].width)
    name = f"{name}, sheet {title!r}" if len(titles) > 1 else name
    rows = _rows(sheets[title], options.decimal)
    at = find_header(rows[:HEAD_ROWS], known)[0]
    header = read_header(rows[:HEAD_ROWS], at, known, "row", notes)
    first = header.first
    columns = [
        pa.array([row[n] for row in rows[first:]], pa.large_string()) for n in range(len(header.cells))
    ]
    return from_text(header, columns, Origin(name, pd.RangeIndex(first + 1, len(rows) + 1)), notes)


def _rows(sheet: Any, decimal: str | None, most: int | None = None) -> list[list[str]]:
    return [
        [unicodedata.normalize("NFC", spell(cell, decimal)) for cell in row]
        for row in sheet.to_python(skip_empty_area=False, nrows=most)
    ]


def _chosen(sheets: dict[str, Any], name: str, known: frozenset[str], notes: list[str]) -> str:
    if not sheets:
        raise DataError(f"{name} is empty. Give a header, then one row for each event.")
    if len(sheets) == 1:
        return next(iter(sheets))
    logs = [title for title in sheets if find_header(_rows(sheets[title], None, HEAD_ROWS), known)[1] > 1]
    if len(logs) != 1:
        raise DataError(f"{name} has the sheets {listed(sheets, 30)}. Choose one with {option('sheet')}.")
    notes.append(f"Read only sheet {logs[0]!r} of {listed(sheets)}; {option('sheet')} chooses another.")
    return logs[0]


def _check_archive(data: bytes, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one value in a far corner can take all memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(name, sum(part.file_size for part in archive.infolist()), "bytes when unpacked")
        for part in archive.namelist():
            if not re.search(r"worksheets/[^/]+\.xml$", part):
                continue
            height, letters = 0, set()
            for cell in re.finditer(rb'c r="([A-Z]{1,7})(\d{1,12})"[^>/]*>', archive.read(part)):
                letters.add(cell[1])
                height = max(height, int(cell[2]))
            width = max((reduce(lambda n, letter: 26 * n + letter - 64, at, 0) for at in letters), default=0)
            fix = "Delete the cells far outside the table, or save it as CSV."
            limits.check(name, "cells in a sheet", height * width, limits.SHEET_CELLS, fix)
