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
from ..alerts import WARNING
from ..options import Options, option
from ..origin import Origin
from ..table import PADDING, Table, counted, is_value
from .encoding import as_utf8
from .foreign import refuse_markup
from .header import HEAD_ROWS, Header, find_header, from_text, read_header
from .ragged import holds_lists, may_be_split_numbers
from .spaced import is_spaced_table, with_tabs

_CELL_LINES = 200  # a quoted cell may run over this many
_UNIT_SEPARATOR = "\x1f"  # in no file, so that each line is one cell
_NAMED: dict[str | None, str] = {"tab": "\t", "\\t": "\t", "space": " "}
_DECLARED = re.compile(r'"?sep=([ -~\t])"?\W*', re.IGNORECASE)  # Excel's own first line
_STRAY_SHARE = 0.2  # more long lines than this share are a layout, and not accidents
_LONE_SHARE = 0.1  # one long line that is less than this share may well be an accident
_RAGGED = 0.01  # the merit of a separator that splits lines, but none as it splits the header


def read_delimited(data: bytes, name: str, options: Options, known: frozenset[str]) -> Table:
    notes: list[str] = []
    data = as_utf8(data, name, options.encoding, notes)
    refuse_markup(data, name)
    head, lines = _head(data, name)
    separator = options.separator
    if declared := _DECLARED.fullmatch(lines[0]):
        separator, lines[0] = separator or declared[1], ""
    separator = written = _NAMED.get(separator, separator) or _separator(lines, known)
    if separator == " " and (tabbed := with_tabs(data, [_split(line, " ") for line in lines], known)):
        data, separator = tabbed, "\t"
        head, lines = _head(data, name)

    rows = [_split(line, separator) for line in lines]
    at = find_header(rows, known)[0]
    if lines[at].count('"') % 2:  # a name that wraps over lines
        rows[at], after = _quoted_record(lines, at, separator, None)
        rows[at + 1 : after] = [[]] * (after - at - 1)
    else:
        after = 0
    limits.check_columns(name, len(rows[at]))
    values = [text for cell in rows[at] if (text := cell.strip(PADDING))]
    listed_across = len(values) > 2 and all(map(is_value, values)) and not options.wide
    if listed_across and not data[sum(map(len, head[: at + 1])) :].strip():  # one line of failure times
        header = read_header([*rows[:at], values[:1]], at, known, "line", notes)
        origin = Origin(name, pd.RangeIndex(1, len(values) + 1), "value")
        return from_text(header, [pa.array(values)], origin, notes)
    header = read_header(rows, at, known, "line", notes)
    header.first = first = max(header.first, after)

    body = memoryview(data)[sum(map(len, head[:first])) :]
    n_lines = data.count(b"\n") + (not data.endswith(b"\n")) - first
    if columns := _regular(body, separator, len(header.cells), n_lines):
        origin = Origin(name, pd.RangeIndex(first + 1, first + 1 + n_lines), "line")
        table = from_text(header, columns, origin, notes)
    else:
        table = _irregular(str(body, "utf-8").split("\n"), header, separator, written, name, options, notes)
    table.separator = written
    return table


def _head(data: bytes, name: str) -> tuple[list[bytes], list[str]]:
    """The first lines, as bytes and as text."""
    head = list(islice(io.BytesIO(data), HEAD_ROWS))
    limits.check(name, "bytes in a line", max(map(len, head), default=0), 2**22, "Export it as CSV.")
    lines = [line.decode().rstrip("\n") for line in head]
    if not "".join(lines).strip(PADDING):
        raise DataError(f"{name} is empty. Give a header, then one row for each event.")
    return head, lines


def _separator(lines: Sequence[str], known: frozenset[str]) -> str:
    """The one that brings out the most known names, or else splits the most lines evenly."""
    texts = [line for line in lines if line.strip(PADDING)] or [""]

    def merit(separator: str) -> tuple[int, float]:
        rows = [_split(line, separator) for line in texts]
        at, names = find_header(rows, known)
        width, below = len(rows[at]), rows[at + 1 :]
        # `time` over `12,5` is one column. Where no name is known, numbers may be the header.
        titled = known and at and len(rows[at - 1]) == 1 and all(map(is_value, rows[at]))
        if width < 2 or (titled and (separator == " " or may_be_split_numbers(rows[at:], 1, separator, 0))):
            return 0, 0.0
        even = np.mean([1.0 if len(row) == width else 0.5 * (len(row) < width) for row in below] or [1.0])
        plainly = bool(names > 1 and even >= 0.9)
        if separator == " " and not is_spaced_table(rows[at:], texts[at], plainly):
            return 0, 0.0
        return names * (names > 1), max(float(even), _RAGGED * any(len(row) > 1 for row in below))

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
    header: Header,
    separator: str,
    written: str,
    name: str,
    options: Options,
    notes: list[str],
) -> Table:
    """Line by line, for files with short or long rows, line breaks in cells, or stray quotes.

    `written` is the file's own separator: a space, where the lines have since been given tabs.
    """
    width = len(header.cells)

    def rows() -> Iterator[list[str]]:
        records = _records(lines, separator, width)
        return ([cell.strip(PADDING) for cell in row] for _, row, _ in records)

    columns, lengths, origin = _parsed(lines, header, width, separator, name, notes)
    long, ragged = lengths > width, not header.named
    if long.any():
        lists = not options.wide and holds_lists(rows(), header.cells)
        lone = long.sum() == 1 and long.mean() < _LONE_SHARE
        ragged = lists and not (header.named and (lone or may_be_split_numbers(rows(), width, written, 1)))
        if ragged:
            limits.check_columns(name, lengths.max())
            columns, lengths, origin = _parsed(lines, header, int(lengths.max()), separator, name, [])
        elif options.skip_bad_lines:
            notes.append(
                f"{WARNING}Skipped {counted(long.sum(), 'line')} with more cells than the header's {width} "
                f"({origin.place(long)})."
            )
            columns, lengths = [column.filter(~long) for column in columns], lengths[~long]
            origin = origin.take(~long)
        else:
            # Where a line may be a whole system, or part of every system, skipping it is no cure.
            by_system = len(columns[0].unique()) == len(long) and long.sum() > max(
                1, _STRAY_SHARE * len(long)
            )
            fix = _fix(
                lists,
                bool(options.wide or by_system or long.all() or not header.named),
                lengths.max() - width,
                written,
            )
            origin.refuse(long, f"more cells than the header's {width}. {fix}")
    short = lengths < header.named
    if short.any() and not (options.wide or ragged):
        notes.append(
            f"{origin.place(short)}: fewer cells than the header; the last ones were taken as blank."
        )
    return from_text(header, columns, origin, notes)


def _fix(lists: bool, keep_all: bool, extra: int, separator: str) -> str:
    quotes = f"Put text that holds {separator!r} in quotes"
    if lists:
        more = (' ""' if separator == " " else separator) * extra
        return (
            f"If they are further failure times, add {more!r} to the end of the header. "
            f"If not, {quotes.lower()}."
        )
    other = (
        "give every column a header"
        if keep_all
        else f"leave such lines out with {option('skip_bad_lines', True)}"
    )
    return f"{quotes}, correct {option('separator')}, or {other}."


def _parsed(
    lines: list[str], header: Header, n_columns: int, separator: str, name: str, notes: list[str]
) -> tuple[list[pa.Array], np.ndarray, Origin]:
    """The first `n_columns` columns, the number of cells on each row, and each row's line."""
    limits.check(name, "cells", n_columns * len(lines), limits.FILE_BYTES, "Give one row for each event.")
    numbers, lengths, padded, batches = [], [], [], []
    records = _records(lines, separator, len(header.cells))
    # Small batches, or the garbage collector spends longer on the rows than the parser.
    while batch := list(islice(records, 200)):
        numbers += [at + header.first + 1 for at, _, _ in batch]
        lengths += [len(row) for _, row, _ in batch]
        padded += [at + header.first + 1 for at, _, cut in batch if cut]
        rows = [row if len(row) == n_columns else (row + [""] * n_columns)[:n_columns] for _, row, _ in batch]
        batches.append([pa.array(cells, pa.large_string()) for cells in zip(*rows, strict=True)])
    columns = [
        pa.chunked_array([batch[at] for batch in batches], pa.large_string()).combine_chunks()
        for at in range(n_columns)
    ]
    origin = Origin(name, pd.Index(numbers, dtype=np.int64), "line")
    if padded and 2 * len(padded) <= len(numbers) and max(lengths) <= n_columns:
        notes.append(
            f"{origin.place(origin.labels.isin(padded))}: more separators than the header, with nothing "
            "after the last. If one is a stray, the cells after it were read in the wrong columns."
        )
    return columns, np.array(lengths, int), origin


def _records(lines: list[str], separator: str, width: int) -> Iterator[tuple[int, list[str], bool]]:
    """Each row's first line, its cells, and whether it had blanks cut off after a filled last cell."""
    at = 0
    while at < len(lines):
        if '"' in lines[at]:
            row, after = _quoted_record(lines, at, separator, width)
        else:
            row, after = _split(lines[at], separator), at + 1
        cut = len(row) > width and not "".join(row[width:]).strip(PADDING)
        if cut:
            row = row[:width]
        if "".join(row).strip(PADDING):
            yield at, row, cut and bool(row[-1].strip(PADDING))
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
