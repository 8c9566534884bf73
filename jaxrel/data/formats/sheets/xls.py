"""The records of an xls file, for its error cells and its unformatted numbers. See [MS-CFB] and [MS-XLS]."""

import struct
from collections.abc import Iterator

from .values import ERRORS

_FORMULA, _END, _SHEET, _CELL_FORMAT, _BOOL_OR_ERROR, _BEGIN = 0x06, 0x0A, 0x85, 0xE0, 0x205, 0x809
_PIECE = 64  # bytes in the smallest sector; every larger one is a whole number of these


def error_cells(data: bytes, position: int) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each error in the sheet at this position."""
    stream = _joined(data, _workbook_pieces(data))
    sheets = [struct.unpack_from("<I", stream, at)[0] for kind, at in _records(stream, 0) if kind == _SHEET]
    for kind, at in _records(stream, sheets[position]):
        if kind == _BOOL_OR_ERROR and stream[at + 7]:
            code = stream[at + 6]
        elif kind == _FORMULA and stream[at + 6] == 2 and stream[at + 12 : at + 14] == b"\xff\xff":
            code = stream[at + 8]
        else:
            continue
        row, column = struct.unpack_from("<HH", stream, at)
        yield row, column, ERRORS.get(code, "#VALUE!")


def without_formats(data: bytes) -> bytes:
    """A copy in which every cell has the General format."""
    pieces, copy = _workbook_pieces(data), bytearray(data)
    for kind, at in _records(_joined(data, pieces), 0):
        if kind == _CELL_FORMAT:
            for byte in (at + 2, at + 3):
                copy[pieces[byte // _PIECE] + byte % _PIECE] = 0
    return bytes(copy)


def _records(stream: bytes, at: int) -> Iterator[tuple[int, int]]:
    """The type of each record of one sheet, and where its content starts. Charts inside it are left out."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth < 1:
            return
        if depth == 1:
            yield kind, at + 4
        at += 4 + length


def _joined(data: bytes, pieces: list[int]) -> bytes:
    return b"".join(data[at : at + _PIECE] for at in pieces)


def _workbook_pieces(data: bytes) -> list[int]:
    """Where each piece of the workbook's stream lies. The file is a small file system of chained sectors."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    n_tables, directory, _, small, small_table, _, more, n_more = struct.unpack_from("<8I", data, 44)

    def numbers(sector: int) -> tuple[int, ...]:
        return struct.unpack_from(f"<{size // 4}I", data, (sector + 1) * size)

    tables = list(struct.unpack_from("<109I", data, 76))
    for _ in range(min(n_more, len(data) // size)):
        *listed, more = numbers(more)
        tables += listed
    following = [number for sector in tables[:n_tables] for number in numbers(sector)]

    def pieces(first: int) -> list[int]:
        return [
            (sector + 1) * size + at for sector in _chain(first, following) for at in range(0, size, _PIECE)
        ]

    entries = _joined(data, pieces(directory))
    streams = {
        entries[at : at + 64].decode("utf-16-le", "replace").split("\0")[0].lower(): at + 116
        for at in range(0, len(entries), 128)
    }
    if not (entry := streams.get("workbook") or streams.get("book")):
        raise EOFError("it holds no sheets")
    first, length = struct.unpack_from("<II", entries, entry)
    if length >= small:
        return pieces(first)
    # A short stream lies in small sectors, inside the stream of the first entry.
    outer = pieces(struct.unpack_from("<I", entries, 116)[0])
    inner = [number for sector in _chain(small_table, following) for number in numbers(sector)]
    return [outer[sector] for sector in _chain(first, inner[: len(outer)])]


def _chain(sector: int, following: list[int]) -> list[int]:
    chain: list[int] = []
    while sector < len(following) and len(chain) < len(following):  # a damaged chain may be a loop
        chain.append(sector)
        sector = following[sector]
    return chain
