"""Cells to numbers, whichever way their decimals and thousands are marked."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..options import option
from ..table import Table, as_text, matches

MISSING = r"n/?a|#n/a|nan|nat|null|none|[-.?–—]"
_SAMPLE = 1000


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}(([{thousands}]\d{{3}})+|( \d{{3}})+|('\d{{3}})+))"
    return rf"[+-]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?|inf(inity)?)"


_PATTERNS = {".": _number(".", ","), ",": _number(",", ".")}


def to_numbers(table: Table, column: str) -> np.ndarray:
    """Float64, with NaN where a cell is blank or is not a number."""
    cells = table.frame[column]
    if cells.dtype == object:
        cells = cells.infer_objects()
    if cells.dtype.kind in "iufb":
        plain = isinstance(cells.dtype, np.dtype)
        return cells.to_numpy(float) if plain else cells.to_numpy(float, na_value=np.nan)
    import pyarrow as pa
    import pyarrow.compute as pc

    text = as_text(cells, table.decimal)
    if table.decimal == "." or (table.decimal is None and _points_are_decimal(text, table)):
        try:
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
    text = _plain(text)
    decimal = table.decimal or _decimal_mark(text, table, column)
    valid = pc.if_else(matches(text, _PATTERNS[decimal]), text, None)
    bare = pc.replace_substring_regex(valid, "[ ',]" if decimal == "." else "[ '.]", "")
    return pc.replace_substring(bare, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)


def unreadable(table: Table, column: str, values: np.ndarray) -> np.ndarray:
    """Which cells hold something, yet gave no value."""
    bad = np.isnan(values)
    if bad.any():
        bad &= table.frame[column].notna().to_numpy()
        text = as_text(table.frame[column][bad])
        bad[bad] = ~matches(text.fill_null("na"), MISSING)
    return bad


def typed_column(table: Table, column: str) -> Any:
    """A further column: numbers if every cell is one, else as it was. Codes such as `007` stay text."""
    cells = table.frame[column]
    if cells.dtype.kind not in "OU" or isinstance(cells.dtype, pd.CategoricalDtype):
        return cells.array
    head = [cell for cell in cells.array[:20].tolist() if isinstance(cell, str) and cell.strip()]
    if head and not any(re.match(r"\W*\d|\s*(n/?a|nan|null|none|\W)\s*$", cell, re.I) for cell in head):
        return cells.array
    text = as_text(cells, table.decimal)
    filled = text.drop_null()[:_SAMPLE]
    numeric = matches(_plain(filled), "|".join([*_PATTERNS.values(), MISSING]))
    if len(filled) and (numeric.mean() < 0.5 or matches(text, r"0\d+|\d{16,}").any()):
        return cells.infer_objects().array
    values = to_numbers(table, column)
    bad = unreadable(table, column, values)
    if bad.any():
        table.note(
            f"Column {column!r} is kept as text, since {str(cells[bad].iloc[0])[:40]!r} is not a number "
            f"({table.origin.place(bad)})."
        )
    if bad.any() or (len(filled) and np.isnan(values).all()):
        return cells.array
    whole = (np.abs(values) < 2**53).all() and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else values


def _points_are_decimal(text: Any, table: Table) -> bool:
    """Whether the source, or a first look at the cells, rules out 1.234 for a thousand and more."""
    if table.separator in (None, ","):
        return True
    head = text.drop_null()[:_SAMPLE]
    return not matches(head, _PATTERNS[","]).all() or bool(matches(text.drop_null(), r"[^.]*").all())


def _plain(text: Any) -> Any:
    """With ASCII spaces and signs, and without the currency symbol if there is just one."""
    import pyarrow.compute as pc

    if pc.any(pc.match_substring_regex(text, "[\uff10-\uff19]")).as_py():  # full-width digits
        text = pc.utf8_normalize(text, "NFKC")
    for typeset, plain in (("[\xa0\u2009\u202f]", " "), ("\u2212", "-"), ("\u2019", "'")):
        text = pc.replace_substring_regex(text, typeset, plain)
    symbols = [symbol for symbol in "$€£¥₹" if pc.any(pc.match_substring(text, symbol)).as_py()]
    return pc.replace_substring_regex(text, f" ?[{symbols[0]}] ?", "") if len(symbols) == 1 else text


def _evidence(text: Any) -> tuple[set[str], np.ndarray, float]:
    """The marks that some cell proves, the cells whose value depends on the mark, and the numeric share."""
    point, comma = matches(text, _PATTERNS["."]), matches(text, _PATTERNS[","])
    proved = {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    share = (point | comma).sum() / max(len(text) - text.null_count, 1)
    return proved, (point | comma) & matches(text, ".*[.,].*"), share


def _decimal_mark(text: Any, table: Table, column: str) -> str:
    proved, marked, _ = _evidence(text)
    if not marked.any():
        return "."
    example = text[int(marked.argmax())].as_py()
    choice = f"{option('decimal', '.')} or {option('decimal', ',')}"
    if len(proved) == 2:
        point = matches(text, _PATTERNS["."])
        rarer = min(marked & point, marked & ~point, key=np.sum)
        table.origin.refuse(
            rarer, f"{column!r} mixes decimal points and commas. Correct it, or set {choice}."
        )
    only_points = not matches(text, ".*,.*").any()
    if not proved and only_points and table.separator in (None, ","):
        return "."
    if not proved:
        for _, cells in table.frame.items():
            if cells.dtype.kind in "OU":
                marks, _, share = _evidence(_plain(as_text(cells.head(_SAMPLE))))
                proved |= marks if share > 0.9 else set()
    if not proved and only_points and table.separator != ";":
        table.note(
            f"The point in {example!r} was read as a decimal point; if not, set {option('decimal', ',')}."
        )
        return "."
    if len(proved) != 1:
        table.origin.refuse(
            marked,
            f"{example!r} in {column!r} has a decimal mark or a thousands separator, and nothing shows "
            f"which. Name the decimal mark: {choice}.",
        )
    if proved == {","}:
        table.note(f"Numbers in {table.origin.name} were read with a decimal comma.")
    return proved.pop()
