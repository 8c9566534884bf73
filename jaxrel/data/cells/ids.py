"""The names of systems."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..table import INVISIBLE, SPACES, Table, as_text, listed, matches

_ODD_SPACE = f"[{SPACES[1:]}{INVISIBLE[1:]}]|\\x00|  "
_SHEET_ERROR = r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|N/A|SPILL!|CALC!|NO RESULT:.*)|Err:\d{3}"


def system_ids(table: Table, column: str) -> pd.Series:
    """Ids that differ only in their spaces are one. In a text file or a sheet, letter case is ignored too.

    A spreadsheet's error, such as `#REF!`, names no system, and counts as a blank.
    """
    cells = table.frame[column]
    if table.typed and (cells.dtype != object or pd.api.types.infer_dtype(cells) in ("string", "integer")):
        return _typed_ids(table, cells)
    codes, names = pd.factorize(as_text(cells).to_pandas())
    if (errors := matches(as_text(names.to_series()), _SHEET_ERROR)).any():
        codes = np.append(np.where(errors, -1, np.cumsum(~errors) - 1), -1)[codes]
        names = names[~errors]
    if not (spelling := _one_spelling(table, names, ignore_case=True)).equals(names):
        merged, names = pd.factorize(spelling)
        codes = np.append(merged, -1)[codes]
    groups, folded = pd.factorize(names.str.lower())
    if len(folded) < len(names):
        usual_first = np.lexsort((names.to_numpy(object), -np.bincount(codes[codes >= 0]), groups))
        spelling = names[usual_first[np.unique(groups[usual_first], return_index=True)[1]]][groups]
        others = listed(names[names != spelling])
        table.note(f"Ids that differ only in letter case were taken as one system: {others}.")
        names = spelling
    ids = whole_if_plain(names)
    missing = codes < 0
    if missing.any():
        ids = ids.astype("Int64") if ids.dtype.kind == "i" else ids
        return pd.Series(ids.array.take(codes, allow_fill=True))
    return pd.Series(ids.take(codes))


def _typed_ids(table: Table, cells: pd.Series) -> pd.Series:
    names = _doubtful_names(cells)
    if names is None:
        return cells
    spelling = _one_spelling(table, names, ignore_case=False)
    errors = matches(as_text(names.to_series()), _SHEET_ERROR)
    if spelling.equals(names) and not errors.any():
        return cells
    return cells.astype(names.dtype).map(pd.Series(spelling, names).mask(errors))


def _one_spelling(table: Table, names: pd.Index, ignore_case: bool) -> pd.Index:
    """Plain spaces in each name that another one matches. A name with no match stays as it was given."""
    plain = _with_plain_spaces(names)
    odd = np.asarray(plain != names)
    if not odd.any():
        return names
    merged = odd & (plain.str.lower() if ignore_case else plain).duplicated(keep=False)
    # An odd space inside a name may yet meet a plain one in the table of systems.
    if (said := merged | (odd & np.asarray(plain != names.str.strip()))).any():
        table.note(
            f"Ids that differ only in the kind or number of spaces are one system: {listed(names[said])}."
        )
    return names.where(~merged, plain)


def _doubtful_names(cells: pd.Series) -> pd.Index | None:
    """The distinct text ids, or None where a quick look shows that none needs attention."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        names = cells.cat.remove_unused_categories().cat.categories
        return names if names.inferred_type == "string" else None
    if cells.dtype.kind not in "OU":
        return None
    ids = cells.to_numpy() if cells.dtype == object else cells.array
    in_arrow = isinstance(ids, pd.arrays.ArrowExtensionArray)
    if in_arrow and _is_plain_ascii(ids, with_spaces=False):
        return None
    # Logs come mostly in runs of one id, and comparing is faster than hashing. A missing id may not compare.
    with suppress(TypeError, ValueError):
        ids = ids[np.append(True, np.asarray(ids[1:] != ids[:-1], bool))]
    if in_arrow and _is_plain_ascii(ids, with_spaces=True):
        return None
    names = pd.Index(ids).dropna().unique()
    return names if names.inferred_type == "string" else None


def _is_plain_ascii(ids: Any, with_spaces: bool) -> bool:
    """Whether Arrow text is printable ASCII with no error cell, and no spaces but single ones inside."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.array(ids)
    if not (pa.types.is_string(text.type) or pa.types.is_large_string(text.type)):
        return False
    for chunk in getattr(text, "chunks", [text]):
        letters = np.frombuffer(chunk.buffers()[2] or b"", np.int8)  # outside ASCII, these are below 0
        lowest = letters.min(initial=127)
        if lowest > ord("#"):
            continue
        if lowest < ord(" ") or not with_spaces:
            return False
        edges = (pc.starts_with(chunk, " "), pc.ends_with(chunk, " "), pc.starts_with(chunk, "#"))
        space = letters == ord(" ")
        if any(pc.any(edge).as_py() for edge in edges) or (space[1:] & space[:-1]).any():
            return False
    return True


def _with_plain_spaces(names: pd.Index) -> pd.Index:
    """One ordinary space for each run of spaces of any kind, none at the ends, and nothing invisible."""
    import pyarrow.compute as pc

    text = as_text(names.to_series()).fill_null("")

    def spelled(invisible_as: str) -> pd.Index:
        visible = pc.replace_substring_regex(text, f"[{INVISIBLE[1:]}\\x00]", invisible_as)
        return pd.Index(pc.replace_substring_regex(visible, f"[{SPACES}]+", " ").to_pandas())

    if not pc.any(pc.match_substring_regex(text, _ODD_SPACE)).as_py():
        return pd.Index(text.to_pandas())
    # A zero-width space stands for nothing, unless only an id with a real space there is in use.
    closed, opened = spelled(""), spelled(" ")
    return closed.where(closed.isin(names) | ~opened.isin(names), opened)


def whole_if_plain(names: pd.Index) -> pd.Index:
    """Integers, if that loses nothing: `007` and `1.10` stay text."""
    if len(names) and matches(as_text(names.to_series()), r"(0|[1-9]\d{0,17})(\.0+)?").all():
        return names.str.replace(r"\.0+$", "", regex=True).astype(np.int64)
    return names


def match_keys(ids: pd.Index) -> pd.Index:
    """What two tables' ids must share to name one system."""
    return _with_plain_spaces(ids).str.lower()


def lookalikes(ids: pd.Index) -> pd.Index:
    """Text ids that differ from another only in letter case, which a typed source keeps apart."""
    if ids.dtype.kind != "O" or ids.inferred_type != "string":
        return ids[:0]
    folded = ids.str.strip().str.lower()
    return ids[:0] if folded.equals(ids) else ids[folded.duplicated(keep=False)]
