"""CSV and its relatives, to a Table of text that knows each row's line."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ...errors import DataError
from .. import limits
from ..options import Options, option
from ..origin import Origin
from ..table import PADDING, Table, counted, find_header, from_text, is_value
from .encoding import as_utf8

_HEAD_LINES = 100  # the header is looked for in these
_CELL_LINES = 200  # a quoted cell may run over this many
_UNIT_SEPARATOR = "\x1f"  # in no file, so that each line is one cell


def read_delimited(data: bytes, name: str, options: Options, known: frozenset[str]) -> Table:
    notes: list[str] = []
    data = as_utf8(data, name, options.encoding, notes)
    head = list(islice(io.BytesIO(data), _HEAD_LINES))
    limits.check(name, "bytes in a line", max(map(len, head), default=0), 2**22, "Export it as CSV.")
    lines = [line.decode().rstrip("\n") for line in head]
    if not "".join(lines).strip(PADDING):
        raise DataError(f"{name} is empty. Give a header, then one row for each event.")
    separator = options.separator
    if declared := re.fullmatch(r'"?sep=([ -~\t])"?\W*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    separator = "\t" if separator in ("tab", "\\t") else separator or _separator(lines, known)

    rows = [_split(line, separator) for line in lines]
    at = find_header(rows, known)[0]
    header, first = rows[at], at + 1
    if lines[at].count('"') % 2:  # a name that wraps over lines
        header, first = _quoted_record(lines, at, separator, None)
    limits.check_columns(name, len(header))
    if titles := sum(bool("".join(row).strip(PADDING)) for row in rows[:at]):
        notes.append(f"Skipped {counted(titles, 'line')} above the table, which starts on line {at + 1}.")
    values = [text for cell in header if (text := cell.strip(PADDING))]
    if values and all(map(is_value, values)) and (len(header) == 1 or not options.wide):
        if len(values) > 2 and not data[sum(map(len, head[:first])) :].strip():
            origin = Origin(name, pd.RangeIndex(1, len(values) + 1), "value")
            return from_text(["time"], [pa.array(values)], origin, notes)
        if len(values) == 1:
            header, first = ["time"], at

    body = memoryview(data)[sum(map(len, head[:first])) :]
    n_lines = data.count(b"\n") + (not data.endswith(b"\n")) - first
    if columns := _regular(body, separator, len(header), n_lines):
        origin = Origin(name, pd.RangeIndex(first + 1, first + 1 + n_lines), "line")
        table = from_text(header, columns, origin, notes)
    else:
        table = _irregular(str(body, "utf-8").split("\n"), first, header, separator, name, options, notes)
    table.separator = separator
    return table


def _separator(lines: Sequence[str], known: frozenset[str]) -> str:
    """The one that brings out the most known names, or else splits the most lines evenly."""

    def merit(separator: str) -> tuple[int, float]:
        rows = [_split(line, separator) for line in lines if line.strip(PADDING)] or [[""]]
        at, names = find_header(rows, known)
        width, below = len(rows[at]), rows[at + 1 :]
        # `time` over `12,5` is one column. Where no name is known, numbers may be the header.
        titled = known and at and len(rows[at - 1]) == 1 and all(map(is_value, rows[at]))
        if width < 2 or titled or (separator == " " and names < 2):
            return 0, 0.0
        even = np.mean([1.0 if len(row) == width else 0.5 * (len(row) < width) for row in below] or [1.0])
        if separator == " " and even < 0.9:
            return 0, 0.0
        return names * (names > 1), float(even)

    merits = {separator: merit(separator) for separator in "\t;,| "}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best] > (0, 0.0) else _UNIT_SEPARATOR


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip()
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _regular(body: memoryview, separator: str, width: int, n_lines: int) -> list[pa.ChunkedArray] | None:
    """The columns, by the fast parser, if every line is exactly one row."""
    if separator == " " or re.search(re.escape(separator).encode() + rb' +"', body):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return table.columns if table.num_rows == n_lines else None


def _irregular(
    lines: list[str],
    before: int,
    header: list[str],
    separator: str,
    name: str,
    options: Options,
    notes: list[str],
) -> Table:
    """Line by line, for files with short or long rows, line breaks in cells, or stray quotes."""
    width = len(header)
    limits.check(name, "cells", width * len(lines), limits.FILE_BYTES, "Give one row for each event.")
    numbers, lengths, batches = [], [], []
    records = _records(lines, separator, width)
    # Small batches, or the garbage collector spends longer on the rows than the parser.
    while batch := list(islice(records, 200)):
        numbers += [at + before + 1 for at, _ in batch]
        lengths += [len(row) for _, row in batch]
        rows = [row if len(row) == width else (row + [""] * width)[:width] for _, row in batch]
        batches.append([pa.array(cells, pa.large_string()) for cells in zip(*rows, strict=True)])
    columns = [pa.chunked_array([batch[at] for batch in batches], pa.large_string()) for at in range(width)]
    columns = [column.combine_chunks() for column in columns]
    origin = Origin(name, pd.Index(numbers, dtype=np.int64), "line")
    named = max((at + 1 for at, cell in enumerate(header) if cell.strip(PADDING)), default=0)
    short, long = np.array(lengths) < named, np.array(lengths) > width
    if short.any() and not options.wide:
        notes.append(
            f"{origin.place(short)}: fewer cells than the header; the last ones were taken as blank."
        )
    if long.any():
        problem = f"more cells than the header's {width}"
        if not options.skip_bad_lines:
            origin.refuse(
                long,
                f"{problem}. Put text that holds {separator!r} in quotes, correct {option('separator')}, "
                f"or leave such lines out with {option('skip_bad_lines', True)}.",
            )
        notes.append(f"Skipped {counted(long.sum(), 'line')} with {problem} ({origin.place(long)}).")
        columns, origin = [column.filter(~long) for column in columns], origin.take(~long)
    return from_text(header, columns, origin, notes)


def _records(lines: list[str], separator: str, width: int) -> Iterator[tuple[int, list[str]]]:
    at = 0
    while at < len(lines):
        if '"' in lines[at]:
            row, after = _quoted_record(lines, at, separator, width)
        else:
            row, after = _split(lines[at], separator), at + 1
        if len(row) > width and not "".join(row[width:]).strip(PADDING):
            row = row[:width]
        if "".join(row).strip(PADDING):
            yield at, row
        at = after


def _quoted_record(lines: list[str], at: int, separator: str, width: int | None) -> tuple[list[str], int]:
    """The row that starts on this line, and the line after it. A stray quote never swallows other rows."""
    following = (lines[n].strip(" ") + "\n" for n in range(at, min(at + _CELL_LINES, len(lines))))
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    literal = lines[at].split(separator)
    try:
        row = next(reader)
    except csv.Error:
        return (literal if len(literal) == width else _split(lines[at], separator)), at + 1
    after = at + reader.line_num
    if after > at + 1 and width is not None:
        swallowed = min(len(literal), lines[after - 1].count(separator) + 1) >= width
        if swallowed or len(row) != width:
            return literal, at + 1
    return row, after
