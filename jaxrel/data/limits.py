"""Sizes past which input is refused, so that a wrong or damaged file cannot exhaust the machine."""

from ..errors import DataError

FILE_BYTES = 2**30  # a text file or workbook, on disk and unpacked
PARQUET_BYTES = 2**34  # Parquet or Arrow: all the files of one read, unpacked
COLUMNS = 20_000
ROWS = 200_000_000  # of Parquet or Arrow, and rows after a quantity column is expanded
SHEET_CELLS = 50_000_000  # the rectangle from A1 to a sheet's farthest value


def check(name: str, what: str, size: float, limit: int, fix: str) -> None:
    if size > limit:
        raise DataError(f"{name} is over the limit of {limit:,} {what}. {fix}")


def check_bytes(name: str, size: int, what: str = "bytes") -> None:
    check(name, what, size, FILE_BYTES, "Export only the columns needed, or save it as Parquet.")


def check_columns(name: str, columns: int) -> None:
    check(name, "columns", columns, COLUMNS, "Give one row for each event, and only the columns needed.")


def check_typed(name: str, rows: int, size: int) -> None:
    """For Parquet and Arrow, whose size is the unpacked one."""
    fix = "Read a part of it, or only the columns needed."
    check(name, "rows", rows, ROWS, fix)
    check(name, "bytes when unpacked", size, PARQUET_BYTES, fix)
