"""The names of systems."""

import numpy as np
import pandas as pd

from ..table import Table, as_text, listed, matches


def system_ids(table: Table, column: str) -> pd.Series:
    """Typed ids stay as they are. Text is trimmed, and one spelling stands for all letter cases."""
    cells = table.frame[column]
    if table.typed and (cells.dtype != object or pd.api.types.infer_dtype(cells) in ("string", "integer")):
        return cells
    codes, names = pd.factorize(as_text(cells).to_pandas())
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


def whole_if_plain(names: pd.Index) -> pd.Index:
    """Integers, if that loses nothing: `007` and `1.10` stay text."""
    if len(names) and matches(as_text(names.to_series()), r"(0|[1-9]\d{0,17})(\.0+)?").all():
        return names.str.replace(r"\.0+$", "", regex=True).astype(np.int64)
    return names


def match_keys(ids: pd.Index) -> pd.Index:
    """What two tables' ids must share to name one system."""
    return pd.Index(as_text(ids.to_series()).to_pandas()).str.lower()


def lookalikes(ids: pd.Index) -> pd.Index:
    """Text ids that differ from another only in spaces or letter case."""
    if ids.dtype.kind != "O" or ids.inferred_type != "string":
        return ids[:0]
    folded = ids.str.strip().str.lower()
    return ids[:0] if folded.equals(ids) else ids[folded.duplicated(keep=False)]
