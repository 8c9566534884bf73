"""Parquet: one file, a list of files, or a directory of them."""

from collections.abc import Sequence
from itertools import accumulate, takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from ...errors import DataError
from .. import limits
from ..cells.ids import whole_if_plain
from ..origin import Origin
from ..table import Table, column_names
from .arrow import to_frame
from .header import with_header_of_frame

MAGIC = b"PAR1"


def parquet_files(directory: str | Path) -> list[Path]:
    """The Parquet files under a directory, in the same order on every machine."""
    root = Path(directory)
    found = [
        path
        for path in root.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(root).parts)
        and (path.suffix.lower() in (".parquet", ".pq", ".parq") or _has_magic(path))
    ]
    if not found:
        raise DataError(f"{directory} is a directory with no Parquet files. Give the path of the log itself.")
    return sorted(found, key=lambda path: path.parts)


def _has_magic(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == MAGIC


def read_parquet(files: Sequence[Any], name: str) -> Table:
    """`files` holds paths or buffers. Folders named `column=value` above a file add that column."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    tables, partitioned = [], set[str]()
    place, rows, size = name, 0, 0
    try:
        for file in files:
            place = str(file) if isinstance(file, Path) else name
            about = pq.read_metadata(file)
            rows += about.num_rows
            size += sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
            limits.check_columns(place, about.num_columns)
            # Runs of one value pack to almost nothing, so count 8 bytes a cell as well.
            limits.check_typed(name, rows, max(size, 8 * rows * about.num_columns))
        for file in files:
            place = str(file) if isinstance(file, Path) else name
            with pq.ParquetFile(file) as opened:
                table = opened.read()
            table = table.drop_columns([n for n in table.column_names if n.startswith("__index_level_")])
            for column, value in _partition(file).items():
                if column not in table.column_names:
                    table = table.append_column(column, pa.repeat(pa.scalar(value, pa.string()), len(table)))
                    partitioned.add(column)
            tables.append(table)
        place = name
        frame = to_frame(pa.concat_tables(tables, promote_options="permissive"))
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"{place} cannot be read as Parquet ({error}). Several files are read together only if all are "
            "Parquet, with columns of the same types. A second file that holds the PMs goes in pms= (--pms)."
        ) from None
    for column in partitioned:
        codes, values = pd.factorize(frame[column], use_na_sentinel=False)
        frame[column] = whole_if_plain(values).take(codes)
    given = frame.columns.tolist()
    frame.columns = column_names(given)
    parts = tuple(zip(accumulate(map(len, tables), initial=0), map(str, files), strict=False))
    origin = Origin(name, pd.RangeIndex(1, rows + 1), parts=parts if len(files) > 1 else ())
    return with_header_of_frame(Table(frame, origin), given)


def _partition(file: Any) -> dict[str, str | None]:
    folders = reversed(file.parts[:-1]) if isinstance(file, Path) else iter(())
    pairs = [folder.split("=", 1) for folder in takewhile(lambda folder: "=" in folder, folders)]
    return {
        unquote(column): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for column, value in reversed(pairs)
    }
