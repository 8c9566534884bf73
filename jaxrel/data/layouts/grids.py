"""Tables whose cells are all failure times: telling their shape, and reading a column for each system."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import DataError
from ..cells.dates import ANY_DATE, ANY_MONTH, ANY_YEAR, MONTH
from ..cells.durations import CLOCK
from ..cells.ids import whole_if_plain
from ..cells.numbers import MISSING
from ..cells.times import to_times
from ..options import COLUMN_KEYWORDS, Options, option
from ..table import SPACES, Table, as_text, key, listed, matches
from .names import is_usual

_COUNTERS = "column1 unnamed0 no n i # number index failure failureno failurenumber"
_TIME = rf"([-+]?[\d.,'’{SPACES}]*\d[.,]?(e[-+]?\d+)?|{ANY_DATE}|{ANY_MONTH}|{CLOCK}) ?\+?"
NUMBERING = r"\d+(?:st|nd|rd|th)?|\b(?:first|second|third|fourth|fifth|sixth|seventh|eighth|ninth|tenth)\b"
BY_PERIOD = "If its cells count failures in periods, give a row for each: system, start, stop, count."


def from_wide(table: Table, options: Options) -> tuple[Table, pd.Index]:
    """A column for each system, to rows of system and time. Also returns all systems, empty ones too."""
    for keyword in COLUMN_KEYWORDS:
        if getattr(options, keyword) is not None:
            raise DataError(
                f"With {option('wide', True)} every column is a system. Leave out {option(keyword)}."
            )
    frame, first = table.frame, table.frame.columns[0]
    counter = frame.shape[1] > 1 and _numbers_rows(table, first)
    if frame.shape[1] > 1 and (is_usual(first, "system") or _under_one_heading(table)):
        raise DataError(
            f"{table.origin.name} does not have a column for each system. {table.listing()} Leave out "
            f"{option('wide', True)}, which would read it sideways."
        )
    if counter:
        table.note(f"Column {first!r} numbers the rows and was not taken as a system.")
        frame = frame.iloc[:, 1:]
    systems = whole_if_plain(frame.columns)
    owner, rows = np.nonzero(filled_cells(table, list(frame), note=True).T)
    if not len(rows):
        raise DataError(f"{table.origin.name} has no times. Put each system's failure times under its name.")
    cells = pd.Series(frame.to_numpy(object)[rows, owner]).infer_objects()
    long = pd.DataFrame({"system": systems.take(owner), "time": cells.array})
    return replace(table, frame=long, origin=table.origin.take(rows), continues={}), systems


def _under_one_heading(table: Table) -> bool:
    return bool(table.continues) and table.names[0] not in table.continues.values()


def _numbers_rows(table: Table, column: str) -> bool:
    cells = as_text(table.frame[column]).to_pylist()
    counts = [[str(n) for n in range(first, first + len(cells))] for first in (0, 1)]
    return cells in counts and (key(column) in _COUNTERS.split() or len(cells) > 4)


def filled_cells(table: Table, columns: list[str], note: bool = False) -> np.ndarray:
    """By row and column: whether the cell holds more than a blank or a mark for one, such as `-`."""
    filled, marks = table.frame[columns].notna().to_numpy(copy=True), []
    for at, name in enumerate(columns):
        if table.frame[name].dtype.kind in "OU":
            text = as_text(table.frame[name])
            filled[:, at] = ~matches(text.fill_null("na"), MISSING)
            marks += text.filter(~filled[:, at]).drop_null().unique().to_pylist()
    if note and marks:
        table.note(f"Cells that hold {listed(dict.fromkeys(marks))} were taken as blank.")
    return filled


def holds_times(table: Table, column: str) -> bool:
    """Whether most of its filled cells look like times, so that a slip is refused by its own name."""
    if table.frame[column].dtype.kind in "iuf":
        return True
    text = as_text(table.frame[column].head(1000), table.decimal).drop_null()
    return 2 * matches(text, f"{_TIME}|{MISSING}").sum() >= len(text)


def first_times(table: Table, columns: list[str]) -> np.ndarray:
    """The first rows' times, to judge the table's shape by. NaN where there is none."""
    cells = table.frame[columns].head(1000)
    text = as_text(pd.Series(cells.to_numpy(object).ravel()), table.decimal).to_pandas().str.rstrip("+ ")
    origin = table.origin.take(np.arange(cells.size) // len(columns))
    flat = replace(table, frame=text.to_frame(columns[0]), origin=origin, notes=[])
    return to_times(flat, columns[0], None, sets_unit=True).values.reshape(cells.shape)


def are_lists(values: np.ndarray, rising: bool) -> bool:
    """Whether each row's values come first and its blanks after them; with `rising`, also in order."""
    blank = np.isnan(values)
    return not (blank[:, :-1] & ~blank[:, 1:]).any() and not (rising and (np.diff(values) < 0).any())


def stem_of(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(NUMBERING, "", re.sub(r"[(\[].*", "", name.lower())))


def staircase(table: Table) -> int:
    """The first column of a staircase of blanks, as in a Nevada chart; 0 if the table has none."""
    if min(table.frame.shape) < 3 or len(table.frame) > 1000:
        return 0
    blank = ~filled_cells(table, table.names)
    steps = blank.sum(axis=1)
    corner = int(blank[-1].argmax())
    stairs = (np.arange(blank.shape[1]) >= corner) & (np.arange(blank.shape[1]) < corner + steps[:, None])
    return corner * bool((np.diff(steps) == 1).all() and (blank == stairs).all() and not blank[:-1, -1].any())


def are_periods(table: Table, columns: list[str]) -> bool:
    """Whether these columns hold small counts, under years or months or with zeros among them."""
    if len(columns) < 2 or not all(holds_times(table, name) for name in columns):
        return False
    values = first_times(table, columns)
    known = values[~np.isnan(values)]
    if not len(known) or (known != np.floor(known)).any() or np.median(known) > 50:
        return False
    dated = all(re.fullmatch(f"{ANY_YEAR}|{ANY_MONTH}|{ANY_DATE}|{MONTH}", name.lower()) for name in columns)
    small = np.mean(known >= 10) <= 0.5 * np.mean(known > 0)  # zeros may also fill out rows of times
    return dated or bool(np.mean(known == 0) > 0.1 and small and len(columns) > 2)


def advice_on_shape(table: Table) -> str:
    """For a table with no time column: the keyword for the grid that it looks like, if any."""
    names = table.names
    if are_periods(table, names[1:]):
        return f" {BY_PERIOD}"
    if len(names) < 2 or not all(holds_times(table, name) for name in names[1:]):
        return ""
    by_row = (
        f" If each row is one system, with its failure times across, add {option('row_per_system', True)}."
    )
    by_column = f" If each column is one system, add {option('wide', True)}."
    ids_first = not holds_times(table, names[0]) or is_usual(names[0], "system") or _under_one_heading(table)
    across = (
        len(names) > 2 and table.frame[names[0]].is_unique and are_lists(first_times(table, names[1:]), False)
    )
    if ids_first:
        return by_row * across
    systems = names[1:] if _numbers_rows(table, names[0]) else names
    values = first_times(table, systems)
    headless = all(key(name) == f"column{at}" for at, name in enumerate(names, 1))
    headless &= not (values[0] == np.arange(1, len(systems) + 1)).all()  # systems called 1, 2, 3
    alike = len(set(map(stem_of, systems))) == 1 or all(len(name) < 3 for name in systems)
    ragged_or_rising = np.isnan(values).any() or (np.diff(values.T) > 0).all()
    down = are_lists(values.T, False) and (alike or ragged_or_rising) and not headless
    return (
        by_column if down else by_row * (across or (headless and are_lists(first_times(table, names), False)))
    )
