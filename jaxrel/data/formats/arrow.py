"""Arrow tables and Feather files, and tables of polars or any library with the Arrow stream interface."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ...errors import DataError
from .. import limits

MAGIC = (b"ARROW1\0\0", b"\xff\xff\xff\xff")  # a file, a stream


def is_arrow(source: Any) -> bool:
    return hasattr(type(source), "__arrow_c_stream__") or _is_lazy(source)


def _is_lazy(source: Any) -> bool:
    return type(source).__module__.startswith("polars.") and hasattr(source, "collect")


def frame_from_arrow(source: Any, name: str) -> pd.DataFrame:
    import pyarrow as pa

    source = source.collect() if _is_lazy(source) else source
    try:
        if isinstance(source, pa.ChunkedArray) or type(source).__name__ == "Series":
            return to_frame(pa.table({"time": pa.chunked_array(source)}))
        reader = pa.RecordBatchReader.from_stream(source)
        return _gathered(reader, reader.schema, name)
    except pa.ArrowException as error:
        raise DataError(f"{name} cannot be read ({error}). Give a pandas DataFrame instead.") from None


def frame_from_feather(data: bytes, name: str) -> pd.DataFrame:
    import pyarrow as pa

    try:
        if not data.startswith(MAGIC[0]):
            reader = pa.ipc.open_stream(data)
            return _gathered(map(_checked, reader), reader.schema, name)
        file = pa.ipc.open_file(data)
        batches = map(file.get_batch, range(file.num_record_batches))
        return _gathered(map(_checked, batches), file.schema, name)
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{name} cannot be read as Feather or Arrow ({error}). Save it again.") from None


def _checked(batch: Any) -> Any:
    """Arrow trusts a file's offsets, and a damaged one would crash the process."""
    batch.validate(full=True)
    return batch


def _gathered(batches: Iterable[Any], schema: Any, name: str) -> pd.DataFrame:
    import pyarrow as pa

    limits.check_columns(name, len(schema))
    kept, rows, size = [], 0, 0
    for batch in batches:
        rows, size = rows + batch.num_rows, size + 8 * batch.num_rows * batch.num_columns
        limits.check_typed(name, rows, size)
        kept.append(batch)
    return to_frame(pa.Table.from_batches(kept, schema))


def to_frame(table: Any) -> pd.DataFrame:
    """Without the row labels that pandas may have stored, and with dates as datetime64."""
    import pyarrow as pa

    table = table.drop_columns([name for name in table.column_names if name.startswith("__index_level_")])
    columns = [_plain(column) for column in table.columns]
    frame = pa.table(columns, [str(at) for at in range(len(columns))]).to_pandas(
        date_as_object=False, split_blocks=True
    )
    frame.columns = table.column_names
    return frame


def _plain(column: Any) -> Any:
    """Polars keeps text as views, and numbers its categories without a sign. pandas takes neither."""
    import pyarrow as pa

    if pa.types.is_string_view(column.type):
        return column.cast(pa.large_string())
    if pa.types.is_dictionary(column.type) and pa.types.is_unsigned_integer(column.type.index_type):
        chunks = [
            pa.DictionaryArray.from_arrays(chunk.indices.cast(pa.int32()), _plain(chunk.dictionary))
            for chunk in column.chunks
        ]
        return pa.chunked_array(chunks) if chunks else column
    return column
