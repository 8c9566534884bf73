"""Text split by runs of spaces, where a name may hold a space and a blank cell leaves only a wider gap."""

import io
import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import islice

from ..table import is_value
from .header import find_header, is_record

Span = tuple[int, int]

_WORD = re.compile(r'"[^"]*"|\S+')
_PHRASE = re.compile(r'"[^"]*"|\S+(?: \S+)*')  # words with single spaces between them
_INSIDE_A_NAME = re.compile(
    r"(?i)(?<=\S) (?=(?:at|of|between|since|per|id|no\.?|number)(?: |$)|[(\[])"
    r"|(?<= at) |(?<= of) |(?<= between) |(?<= since) |(?<= per) "
    r"|(?:(?<=failure)|(?<=breakdown)|(?<=repair)|(?<=operating)) (?=(?:time|hour|age|date|day)s?\b)"
)
_OTHER_SEPARATOR = re.compile(r"[;|]|,\S*,|\D,|,\D|,$")  # and not a decimal comma
_GROUPED = re.compile(r"\d{1,3}( \d{3})*([.,]\d+)?( ?\+)?|\S+ \D+")  # one number: 1 200, or 40 h
_MONTH = r"(jan|feb|ma[ryi]|apr|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\S*\d[-/.]\w+[-/.]\d+,? \d\d?:\S+( [ap]m| utc| [+-]\S+)?"
    rf"|(\d\d?\.? {_MONTH}|{_MONTH} \d\d?,?) \d+( \d\d?:.*)?",
    re.IGNORECASE,
)


def is_spaced_table(rows: list[list[str]], first_line: str, plainly: bool) -> bool:
    """Whether spaces part real cells, and not words, a date from its time, or the groups of `1 200`.

    `rows` holds each line's words, from the header down. `plainly` says that usual names head even rows.
    """
    headed = not is_record(rows[0])
    split = [row for row in rows[headed:] if len(row) > 1]
    if split and all(_DATE.fullmatch(" ".join(row)) for row in split):
        return False
    if plainly:
        return True
    records = [row for row in split if is_record(row) or (len(row) > 2 and any(map(is_value, row)))]
    if not records or 2 * len(records) < len(split) or (len(rows) > 1 and split == rows[:1]):
        return False
    if (headed and re.search("[\t;,|]", first_line)) or any(
        _OTHER_SEPARATOR.search(" ".join(row)) for row in records
    ):
        return False
    lists = [row[1:] for row in records if len(row) > 2]
    rising = bool(lists) and all(times == sorted(set(times)) for times in lists)
    many_widths = len({len(row) for row in records}) > 2
    return rising or many_widths or not all(_GROUPED.fullmatch(" ".join(row)) for row in records)


def with_tabs(data: bytes, head: Sequence[Sequence[str]], known: frozenset[str]) -> bytes | None:
    """The same lines with a tab between cells, or None if each word of each line is plainly a cell.

    `head` holds the words of the first lines.
    """
    at = find_header(head, known)[0]
    header = next(islice(io.BytesIO(data), at, None)).decode()
    widths = {len(line.split()) for line in islice(io.BytesIO(data), at, None) if b'"' not in line}
    if widths <= {0, len(head[at])} and not _has_phrases(header):
        return None
    lines = data.decode().expandtabs().split("\n")
    headed = not is_record(head[at]) or not known
    body = lines[at + headed :]
    pattern = _PHRASE if _keeps_wide_gaps(body) else _WORD
    rows = [list(pattern.finditer(line)) for line in body]
    names = _names(lines[at], rows) if headed else []
    table = [names, *rows] if headed else rows
    spans = [[cell.span() for cell in row] for row in rows]
    # A long name may reach over the next columns, and then only its first letter shows where it is.
    columns = _columns([[name.span() for name in names], *spans])
    columns = columns or _columns([[(name.start(), name.start() + 1) for name in names], *spans])
    if columns and _has_gaps(spans, len(names), columns):
        cells = [_placed(row, columns) for row in table]
    else:
        cells = [[cell[0] for cell in row] for row in table]
    text = ["\t".join(row) for row in cells]
    text[0] = text[0].replace("\xa0", " ")
    return "\n".join(lines[:at] + text).encode()


def _has_phrases(header: str) -> bool:
    return "  " in header.strip() and any(map(_INSIDE_A_NAME.search, _PHRASE.findall(header)))


def _keeps_wide_gaps(lines: list[str]) -> bool:
    """Whether cells are two or more spaces apart throughout, so that a single space is inside a cell."""
    for line in lines:
        cells = _PHRASE.findall(line)
        if len(cells) == 1 and " " in cells[0] and len(cells[0].split()) > 2:
            return False
        for words in map(str.split, cells):
            if len(words) > 1 and all(map(is_value, words[-2:])) and ":" not in words[-1]:
                return False
    return any("  " in line.strip() for line in lines)


def _names(line: str, rows: list[list[re.Match[str]]]) -> list[re.Match[str]]:
    line = line.replace("\xa0", " ")
    words, phrases = list(_WORD.finditer(line)), list(_PHRASE.finditer(line))
    if all(len(row) in (0, len(words)) for row in rows) and not _has_phrases(line):
        return words
    starts, ends = ({edge(cell) for row in rows for cell in row} for edge in (re.Match.start, re.Match.end))
    aligned = all(word.start() in starts for word in words) or all(word.end() in ends for word in words)
    if aligned and any("  " in row[0].string for row in rows if row):
        return words
    if len(phrases) > 1:
        return phrases
    # With single spaces only, the words themselves must show that `failure times` is one name.
    return list(re.finditer(r'"[^"]*"|[^ ]+', _INSIDE_A_NAME.sub("\xa0", line)))


def _columns(rows: list[list[Span]]) -> list[Span] | None:
    """The stretches that the cells cover, if no row has two cells in one stretch."""
    columns: list[Span] = []
    for start, end in sorted({cell for row in rows for cell in row}):
        if columns and start < columns[-1][1]:
            columns[-1] = (columns[-1][0], max(end, columns[-1][1]))
        else:
            columns.append((start, end))
    apart = all(len({_position(start, columns) for start, _ in row}) == len(row) for row in rows)
    return columns if apart else None


def _position(start: int, columns: list[Span]) -> int:
    return bisect_left(columns, (start + 1, 0)) - 1


def _has_gaps(rows: list[list[Span]], n_names: int, columns: list[Span]) -> bool:
    """Whether the header or some row fills every column, and so shows them, while another skips one."""
    shown = len(columns) in (n_names, *map(len, rows))
    return shown and any(_position(row[-1][0], columns) >= len(row) for row in rows if row)


def _placed(row: list[re.Match[str]], columns: list[Span]) -> list[str]:
    cells = [""] * len(columns)
    for cell in row:
        cells[_position(cell.start(), columns)] = cell[0]
    return cells
