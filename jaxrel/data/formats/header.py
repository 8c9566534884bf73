"""Which rows of a file are its header, and what each column is called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import WARNING
from ..cells.numbers import MISSING
from ..origin import Origin
from ..table import PADDING, Table, column_names, counted, is_value, key, listed, spell, trimmed
from .units import is_unit, units_in

HEAD_ROWS = 100  # the header is looked for in these
Rows = Sequence[Sequence[str]]

_NO_NAME = re.compile(r"|Unnamed: \d+|__UNNAMED__\d+|_duplicated_\d+")  # as pandas and polars fill a blank
_NUMBERED = re.compile(
    r"(?:#|no\.?|nr\.?|[fnt]|fail(?:ure)?|event|repair)?[ _#]*(\d{1,3})(?:st|nd|rd|th|\.)?(?: failure)?", re.I
)
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


@dataclass
class Header:
    cells: list[str]  # blank where a column has no name of its own
    first: int  # the position of the first row of data
    units: dict[int, str] = field(default_factory=dict)  # by the column's position

    @property
    def named(self) -> int:
        """The number of columns up to the last one with a name."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)


def is_entry(cell: str) -> bool:
    """Whether a cell is a time, a time marked as the end (`500+`), or a mark for no value."""
    return is_value(cell) or bool(re.fullmatch(MISSING, cell, re.IGNORECASE))


def is_record(row: Sequence[str]) -> bool:
    """Whether a row is numbers or dates, after an id or not. `Unit, 1, 2, 3` is a header."""
    cells = _filled(row)
    rest = cells[1:] if cells and not is_value(cells[0]) else cells
    numbering = len(rest) < len(cells) and _count_up(rest)
    return any(map(is_value, rest)) and all(map(is_entry, rest)) and not numbering


def find_header(rows: Rows, known: frozenset[str]) -> tuple[int, int]:
    """Which of a file's first rows starts its table, and how many `known` column names that row holds."""
    filled = [_filled(row) for row in rows]
    scores = [len(known.intersection(map(key, cells))) for cells in filled]
    at = scores.index(max(scores)) if max(scores) >= 2 else _by_shape(rows, filled, scores, bool(known))
    if at and _is_units_of(rows[at - 1], rows[at], rows[at + 1 :]):  # `hours` is also a usual name
        at -= 1
    return at, scores[at]


def _by_shape(rows: Rows, filled: list[list[str]], scores: list[int], over_gaps: bool) -> int:
    """Titles are narrower than the table, and never come below its numbers."""
    for at, cells in enumerate(filled):  # `Unit, 1, 2, 3`, whatever stands above it. `C` may be an id.
        numbered = scores[at] and len(cells[0]) > 1 and cells[1:3] == ["1", "2"] and _count_up(cells[1:])
        if numbered and not is_value(cells[0]) and sum(other[:1] == cells[:1] for other in filled) == 1:
            return at
    widths = [len(cells) for cells in filled]
    numbers = next((at for at, cells in enumerate(filled) if cells and all(map(is_value, cells))), None)
    if numbers is None:
        full = Counter(filter(None, reversed(widths))).most_common(1)[0][0] if any(widths) else 0
    else:
        full = max(widths[: numbers + 1])
    if full == 1 and numbers is not None:  # a single column: its name, if any, is just above its numbers
        return scores.index(1) if any(scores[:numbers]) else numbers - (widths[numbers - 1 : numbers] == [1])
    # The corner over a column of row numbers may be blank.
    corner = [width > 1 and not row[0].strip(PADDING) for width, row in zip(widths, rows, strict=True)]
    at = next(at for at, width in enumerate(widths) if width + corner[at] >= full)
    numbered = scores[at] and _count_up(filled[at][1:]) and not (at and is_record(filled[at - 1]))
    if numbered or 2 * sum(map(is_value, filled[at])) < widths[at]:
        return at
    # That row is data. A header with merged or missing names is narrower than its rows, and lies above.
    for above in reversed(range(at)):
        if is_record(filled[above]) and (above or not scores[above]):
            at = above
        elif widths[above] > 1:
            return at if any(map(is_value, filled[above])) and not _count_up(filled[above][1:]) else above
        elif not (over_gaps or widths[above]):
            break
    return at


def read_header(rows: Rows, at: int, known: frozenset[str], noun: str, notes: list[str]) -> Header:
    """The names in row `at`, with a second row of names and a row of units if there are such.

    With no `known` names, each column is a system, and its name may be a number.
    """
    rows = [[cell.strip(PADDING) for cell in row] for row in rows]
    cells, top, last = list(rows[at]), at, at
    values = _filled(cells)
    if len(values) == 1 and is_value(values[0]) and all(len(_filled(row)) < 2 for row in rows[at:]):
        cells, last = ["time" if cell else "" for cell in cells], at - 1
    elif known and _is_first_record(rows, at, known):
        cells, last = [""] * len(cells), at - 1
        notes.append(f"The table has no header, so {noun} {at + 1} was read as data.")
    elif at and (joined := _joined(rows[at - 1], cells, rows[at + 1 :])):
        cells, top = joined, at - 1
    elif _is_second_row(rows, at, known) and (joined := _joined(cells, rows[at + 1], rows[at + 2 :])):
        cells, last = joined, at + 1
    if titles := sum(any(row) for row in rows[:top]):
        doubt = WARNING * (last < at)  # above a table with no header, they may be faulty records
        notes.append(
            f"{doubt}Skipped {counted(titles, noun)} above the table, which starts on {noun} {top + 1}."
        )
    if last > top:
        notes.append(f"The names of the columns were read from {noun}s {top + 1} and {last + 1} together.")

    header = Header(cells, last + 1)
    under = next((n for n in range(last + 1, len(rows)) if any(rows[n])), None)
    if last >= at and under and (units := units_in(rows[under], rows[under + 1 :])) is not None:
        header.first, header.units = under + 1, units
        notes.append(_units_note(f"{noun} {under + 1}", units))
    return header


def _filled(row: Sequence[str]) -> list[str]:
    return [text for cell in row if (text := cell.strip(PADDING))]


def _count_up(cells: Sequence[str]) -> bool:
    """Whether these are `1, 2, 3`, `1st, 2nd`, `F1, F2` or `first, second`. Bare numbers must start at 1."""
    numbers = [_number(cell) for cell in cells]
    if len(cells) < 2 or not all(numbers):
        return False
    return numbers == list(range(1, len(cells) + 1)) or not any(map(is_value, cells))


def _number(cell: str) -> int:
    word = cell.lower().removesuffix(" failure")
    if word in _ORDINALS:
        return _ORDINALS.index(word) + 1
    return int(found[1]) if (found := _NUMBERED.fullmatch(cell)) else 0


def _is_first_record(rows: Rows, at: int, known: frozenset[str]) -> bool:
    """Whether the table has no header. `Unit, 2022, 2023` is one, unless `Unit` comes again as an id."""
    lead = _filled(rows[at])[:1]
    if not is_record(rows[at]):
        return False
    if key(lead[0]) in known:
        return any(_filled(row)[:1] == lead for row in rows[at + 1 :])
    below = [cells[0] for row in rows[at + 1 :] if (cells := _filled(row))]
    return is_value(lead[0]) or not below or not all(map(is_value, below))


def _is_units_of(names: Sequence[str], row: Sequence[str], below: Rows) -> bool:
    pairs = [(a.strip(PADDING), b.strip(PADDING)) for a, b in zip_longest(names, row, fillvalue="")]
    pairs = [(name, unit) for name, unit in pairs if name or unit]
    if not all(name and not is_value(name) for name, _ in pairs):
        return False
    marked = not all(unit[:1].isalpha() for _, unit in pairs)  # by a blank, a dash or a bracket
    only_units = len(pairs) > 1 and all(is_unit(unit) for _, unit in pairs)
    return (marked or only_units) and bool(units_in(row, below))


def _is_second_row(rows: Rows, at: int, known: frozenset[str]) -> bool:
    """Whether the row under the names may hold more names. A record has an id in its first column."""
    if at + 2 >= len(rows) or not any(rows[at]) or units_in(rows[at + 1], rows[at + 2 :]) is not None:
        return False
    lead = next(under for name, under in zip_longest(rows[at], rows[at + 1], fillvalue="") if name)
    return not lead or key(lead) in known or lead in ("#", "No", "No.")


def _joined(upper: Sequence[str], lower: Sequence[str], below: Rows) -> list[str] | None:
    """One name for each column, if the upper row's titles are merged over groups of the lower row's names."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    starts = [at for at, (title, _) in enumerate(pairs) if title]
    if not starts or any(map(is_value, _filled(upper))) or len(_filled(lower)) < 2:
        return None
    names = [name for _, name in pairs]
    repeated = {name for name, times in Counter(map(key, _filled(names))).items() if times > 1}
    grouped = False
    for start, stop in zip(starts, [*starts[1:], len(pairs)], strict=True):
        title, group = pairs[start][0], names[start:stop]
        grouped |= len(_filled(group)) > 1
        if group[0] and _count_up(_filled(group)):  # they only number the columns under the title
            names[start:stop] = [title] + [""] * (len(group) - 1)
        elif any(map(is_entry, _filled(group))):
            return None
        elif repeated.intersection(map(key, group)):
            names[start:stop] = [f"{title} {name}" if name else "" for name in group]
        names[start] = names[start] or title
    if len(starts) == 1 and not any(lower[: starts[0]]):  # one title over the whole table
        return None
    changed = names != [name for _, name in pairs]
    return names if grouped and changed and any(is_value(cell) for row in below for cell in row) else None


def _units_note(place: str, units: dict[int, str]) -> str:
    what = f"units ({listed(dict.fromkeys(units.values()))})" if units else "only dashes"
    return f"Under the header, {place} holds {what} and was not read as a record."


def from_text(header: Header, columns: Sequence[Any], origin: Origin, notes: list[str]) -> Table:
    """From Arrow arrays of text, less blank rows and columns that have neither a name nor a value."""
    import pyarrow as pa

    given = header.cells + [""] * (len(columns) - len(header.cells))
    names = column_names(given)
    cells = {
        name: column
        for name, cell, column in zip(names, given, map(trimmed, columns), strict=True)
        if cell or column.null_count < len(column)
    }
    table = Table(pa.table(cells).to_pandas(), origin, notes, typed=False)
    table.continues = {name: left for name, left in _continues(given, names).items() if name in cells}
    table.units = {name: header.units[at] for at, name in enumerate(names) if at in header.units}
    if unheaded := [name for name, cell in zip(names, given, strict=True) if name in cells and not cell]:
        table.note(f"Columns with data but no header of their own were named {listed(unheaded)}.")
    if all(column.null_count for column in cells.values()):
        return table.take(np.flatnonzero(table.frame.notna().any(axis=1)))
    return table


def _continues(given: Sequence[object], names: Sequence[str]) -> dict[str, str]:
    continues, left = {}, None
    for cell, name in zip(given, names, strict=True):
        if not _NO_NAME.fullmatch(str(cell).strip(PADDING)):
            left = name
        elif left:
            continues[name] = left
    return continues


def with_header_of_frame(table: Table, given: Sequence[object]) -> Table:
    """A DataFrame that another library read from a file may still have its blank names and row of units."""
    frame = table.frame
    unheaded = _continues(given, table.names)
    table.continues = {name: left for name, left in unheaded.items() if frame[name].notna().any()}
    if len(frame) < 2 or any(dtype.kind in "iub" for dtype in frame.dtypes):
        return table
    first = frame.iloc[0].dropna()
    if not len(first) or not all(isinstance(cell, str) and not is_value(cell) for cell in first):
        return table
    head = frame.head(HEAD_ROWS).astype(object)
    rows = [[spell(cell) for cell in row] for row in head.where(pd.notna(head), "").to_numpy()]
    if units := units_in(rows[0], rows[1:]):
        table.units = {table.names[at]: unit for at, unit in units.items()}
        table.note(_units_note("the first row", units))
        return table.take(np.arange(1, len(frame)))
    return table
