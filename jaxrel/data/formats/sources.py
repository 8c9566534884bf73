"""Whatever the user hands over, to a Table. Files are told apart by content, not by name."""

import io
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from .. import limits
from ..options import Options, option
from ..origin import Origin
from ..table import Table, column_names, is_value, key
from . import archive, arrow, foreign
from .encoding import drained, unpacked
from .header import with_header_of_frame
from .parquet import MAGIC, parquet_files, read_parquet

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"


def load(source: Any, options: Options, known: frozenset[str]) -> Table:
    """`known` holds the column names, as keys, that mark a header."""
    try:
        table = _load(source, options, known)
    except OSError as error:
        raise DataError(
            f"{error.filename or source} cannot be opened: {error.strerror or error}. Check the path."
        ) from None
    table.decimal, table.date_order = options.decimal, options.date_order
    if not len(table.frame) or not table.frame.shape[1]:
        raise DataError(f"{table.origin.name} has no rows. Give a header, then one row for each event.")
    return table


def is_workbook(source: Any) -> bool:
    """Whether `sheet=` can choose a table in it: a workbook, or a zip archive."""
    if not (isinstance(source, str | PathLike) and Path(source).expanduser().is_file()):
        return False
    with Path(source).expanduser().open("rb") as file:
        return file.read(4) in (*archive.MAGIC, _XLS_MAGIC)


def _load(source: Any, options: Options, known: frozenset[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the DataFrame", known)
    if isinstance(source, str | PathLike):
        return _from_path(source, options, known)
    if arrow.is_arrow(source) and not isinstance(source, pd.Series):
        name = f"the {type(source).__name__}"
        return _from_frame(arrow.frame_from_arrow(source, name), name, known)
    if hasattr(source, "read"):
        name = str(getattr(source, "name", "the stream"))
        try:
            data = drained(source, name)
        except ValueError as error:
            raise DataError(f"{name} cannot be read ({error}). Give its path instead.") from None
        decoded = isinstance(source, io.TextIOBase)
        return _from_bytes(data, name, replace(options, encoding="utf-8") if decoded else options, known)
    if isinstance(source, Mapping):
        return _from_frame(_columns(source, options.wide), "the dict", known)
    if isinstance(source, list | tuple) and source and all(map(_is_path, source)):
        paths = [Path(path).expanduser() for path in source]
        if len(paths) == 1:
            return _from_path(paths[0], options, known)
        files = [file for path in paths for file in (parquet_files(path) if path.is_dir() else [path])]
        if len({file.resolve() for file in files}) < len(files):
            raise DataError("The list names one file twice, which would double its events. Remove one.")
        return read_parquet(files, "the Parquet files")
    if isinstance(source, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return _from_frame(_from_sequence(source, options.wide), "the list", known)
    raise DataError(
        f"Cannot read a {type(source).__name__}. Give a path, a pandas, polars or Arrow table, a dict of "
        "columns or a list of failure times."
    )


def _is_path(item: object) -> bool:
    return isinstance(item, PathLike) or (isinstance(item, str) and not is_value(item))


def _from_path(source: Any, options: Options, known: frozenset[str]) -> Table:
    path, name = Path(source).expanduser(), str(source)
    if not name or "\n" in name or "\0" in name:
        raise DataError(f"{name[:40]!r} is not a path. To read text itself, wrap it in io.StringIO.")
    if path.is_dir():
        return read_parquet(parquet_files(path), name)
    with path.open("rb") as file:
        if file.peek(4).startswith(MAGIC) and file.seekable():
            return read_parquet([path], name)
        limits.check_bytes(name, path.stat().st_size)
        return _from_bytes(drained(file, name), name, options, known)


def _from_bytes(
    data: bytes, name: str, options: Options, known: frozenset[str], zipped: bool = False
) -> Table:
    data = unpacked(data, name)
    foreign.refuse_by_content(data, name)
    if data.startswith(_XLS_MAGIC):
        foreign.refuse_office_document(data, name)
        return _from_workbook(data, name, options, known)
    if data.startswith(archive.MAGIC):
        members = archive.members(data, name)
        foreign.refuse_zipped_document(data, members, name)
        if archive.is_spreadsheet(members):
            return _from_workbook(data, name, options, known)
        if zipped:
            raise DataError(f"{name} is a zip archive inside another. Unpack it first.")
        data, name, options, notes = archive.unzipped(data, name, options)
        table = _from_bytes(data, name, options, known, zipped=True)
        table.notes[:0] = notes
        return table
    if data.startswith(MAGIC):
        return read_parquet([io.BytesIO(data)], name)
    if options.sheet is not None:
        raise DataError(
            f"{name} is not a workbook, and has no {options.sheet!r}. Leave out {option('sheet')}."
        )
    if data.startswith(arrow.MAGIC):
        frame = arrow.frame_from_feather(data, name)
        return _from_frame(frame.set_axis(frame.index + 1), name, known)
    from .delimited import read_delimited

    return read_delimited(data, name, options, known)


def _from_workbook(data: bytes, name: str, options: Options, known: frozenset[str]) -> Table:
    from .sheets.workbook import read_workbook

    return read_workbook(data, name, options, known)


def _from_frame(frame: pd.DataFrame, name: str, known: frozenset[str]) -> Table:
    limits.check_columns(name, frame.shape[1])
    origin, given = Origin(name, frame.index), frame.columns.tolist()
    levels = [n for n in frame.index.names if isinstance(n, str) and key(n) in known and n not in given]
    if levels:
        frame = frame.reset_index(levels)
        given = frame.columns.tolist()
    names = column_names(given)
    return with_header_of_frame(
        Table(frame if names == given else frame.set_axis(names, axis=1), origin), given
    )


def _from_sequence(values: Any, wide: bool) -> pd.DataFrame:
    if isinstance(values, pd.Series):
        return values.to_frame("time")
    items = values if isinstance(values, list | tuple) else np.atleast_1d(values)
    if not len(items) or not pd.api.types.is_list_like(items[0]):
        return pd.DataFrame({"time": values if isinstance(values, pd.Index) else items})
    if all(isinstance(item, Mapping) for item in items):
        return pd.DataFrame(list(items))
    if not wide:
        raise DataError(
            "A list of lists has no column names. Give a DataFrame, or, if each inner list holds one "
            f"system's failure times, {option('wide', True)}."
        )
    return _columns(dict(enumerate(items.T if isinstance(items, np.ndarray) else items, 1)), wide)


def _columns(given: Mapping[Any, Any], wide: bool) -> pd.DataFrame:
    columns = {name: values for name, values in given.items() if values is not None}
    try:
        if wide:
            return pd.DataFrame({name: pd.Series(list(values)) for name, values in columns.items()})
        if np.ndim(columns.get("x", ())) == 2:  # SurPyval's intervals
            columns["xl"], columns["xr"] = np.transpose(columns.pop("x"))
        if np.ndim(columns.get("Z", ())) == 2:  # and its covariates
            columns |= {f"Z{at}": values for at, values in enumerate(np.transpose(columns.pop("Z")), 1)}
        return pd.DataFrame(columns)
    except (ValueError, TypeError) as error:
        raise DataError(
            f"The dict is not a table ({error}). Give columns of one length, or, if each entry holds one "
            f"system's failure times, {option('wide', True)}."
        ) from None
