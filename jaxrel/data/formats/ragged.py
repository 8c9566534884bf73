"""Lines with more cells than the header: a list of times for each system, or a stray separator?"""

import re
from collections.abc import Iterable, Sequence

from ..table import is_value, key
from .header import is_entry

_ONE_PER_ROW = re.compile("cost|price|amount|usage|count|quantity|qty")  # names that never head a list
_DIGITS = re.compile(r"\d+")


def holds_lists(rows: Iterable[Sequence[str]], header: Sequence[str]) -> bool:
    """Whether each row is one system, with a list of times that starts in the last named column.

    A stray separator moves the cells on its right, which leaves a blank, or a word among numbers.
    """
    width = len(header)
    last = max((at for at, name in enumerate(header) if name), default=None)
    if last is not None and (last == 0 or _ONE_PER_ROW.search(key(header[last]))):
        return False
    ids = set()
    numbers, words = set[int](), set[int]()  # the columns with a number on any row, and a word on a long one
    for row in rows:
        if last is not None and row[0] in ids:
            return False
        ids.add(row[0])
        if not all(is_entry(cell) for cell in row[last or 1 :] if cell):
            return False
        numbers.update(at for at, cell in enumerate(row[:width]) if is_value(cell))
        if len(row) > width:
            if not all(row[:width]):
                return False
            words.update(at for at, cell in enumerate(row[:width]) if at and cell and not is_entry(cell))
    return not numbers & words


def may_be_split_numbers(rows: Iterable[Sequence[str]], width: int, separator: str, n_ids: int) -> bool:
    """Whether separators in numbers (`1,200`, `12,5`, `1 200`) would explain each row over `width` cells."""
    if separator not in (",", " "):
        return False
    for row in rows:
        cells = list(row[n_ids:])
        while cells and not cells[-1]:
            cells.pop()
        extra = n_ids + len(cells) - width
        if separator == ",":
            joins = _most_joins(cells)
        else:
            joins = len(re.findall(r"(?<!\S)\d \d{3}(?!\d)", " ".join(cells)))
        if joins < extra:
            return False
    return True


def _most_joins(cells: list[str]) -> int:
    """How many of the commas between these cells could lie inside numbers."""
    joins = at = 0
    while at + 1 < len(cells):
        whole, following = cells[at], cells[at + 1]
        at += 1
        if not _DIGITS.fullmatch(whole):
            continue
        if re.fullmatch(r"\d\d?|0\d+", following):
            joins, at = joins + 1, at + 1
        # Three digits, then a larger three, are far more often two ages than hundreds of thousands.
        elif len(whole) < 3 or (len(whole) == 3 and whole >= following):
            for _ in range(1 + (len(whole) == 1)):  # thousands, or a few millions
                if at < len(cells) and re.fullmatch(r"\d{3}(\.\d+)?", cells[at]):
                    joins, at = joins + 1, at + 1
    return joins
