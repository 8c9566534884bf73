"""xlsx, xlsm, xlsb and ods are zip archives. Calamine is given a copy whose error cells are text cells."""

import io
import re
import zipfile
from collections.abc import Callable, Mapping
from functools import partial, reduce

from ... import limits
from .values import ERRORS, NO_RESULT

_SHEET = re.compile(r"worksheets/[^/]+\.(xml|bin)$|^content\.xml$")
_TAG = rb"(?:\w+:)?"  # some writers put a prefix on every tag
_XLSX_CELL = re.compile(rb"<(%sc)((?:\s[^>]*)?)(?<!/)>(.*?)</\1>" % _TAG, re.DOTALL)
_XLSX_FORMULA = re.compile(rb"<%sf[\s>/]" % _TAG)
_XLSX_VALUE = re.compile(rb"<%sv(?:\s[^>]*)?(?<!/)>([^<]+)<" % _TAG)
_XLSX_TYPE = re.compile(rb"""\st\s*=\s*["'](\w+)["']""")
_ODS_CELL = re.compile(rb"<(table:(?:covered-)?table-cell)(\s[^>]*?)(?:/>|>(.*?)</\1>)", re.DOTALL)
_ODS_VALUE = re.compile(rb'\s(?:office|calcext):(?:\w+-)?value(?:-type)?="[^"]*"')
_ODS_ERROR = re.compile(rb"<text:p>(#[A-Z/0]+[!?]|#N/A|Err:\d+)</text:p>")
_XLSB_ERRORS, _XLSB_TEXT = (3, 11), 6  # the records BrtCellError, BrtFmlaError and BrtCellSt


def with_errors_as_text(data: bytes, name: str) -> bytes:
    """Also checks the sizes of the archive and of its sheets."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(name, sum(part.file_size for part in archive.infolist()), "bytes when unpacked")
        parts = archive.namelist()
        stale = "xl/workbook.xml" in parts and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        changed = {}
        for part in filter(_SHEET.search, parts):
            old = archive.read(part)
            mend: Callable[[bytes], bytes] = _xlsb if part.endswith(".bin") else _ods
            if part.endswith(".xml") and part != "content.xml":
                _check_extent(old, name)
                mend = partial(_xlsx, stale=stale)
            if (new := mend(old)) != old:
                changed[part] = new
        return _repacked(archive, changed) if changed else data


def without_formats(data: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _repacked(archive, {"xl/styles.xml": None, "xl/styles.bin": None})


def _repacked(archive: zipfile.ZipFile, changed: Mapping[str, bytes | None]) -> bytes:
    """A copy with these parts replaced, or left out for None."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as packed:
        for part in dict.fromkeys(archive.namelist()):
            if (content := changed[part] if part in changed else archive.read(part)) is not None:
                packed.writestr(part, content)
    return copy.getvalue()


def _check_extent(sheet: bytes, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one value in a far corner can take all memory."""
    height, letters = 0, set()
    for cell in re.finditer(rb'c r="([A-Z]{1,7})(\d{1,12})"[^>/]*>', sheet):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    width = max((reduce(lambda n, letter: 26 * n + letter - 64, at, 0) for at in letters), default=0)
    fix = "Delete the cells far outside the table, or save it as CSV."
    limits.check(name, "cells in a sheet", height * width, limits.SHEET_CELLS, fix)


def _xlsx(sheet: bytes, stale: bool) -> bytes:
    """`stale` says that the writer asked Excel to work out every formula on opening."""
    if not any(sign in sheet for sign in (b'"e"', b"'e'", b"<f", b":f")):
        return sheet
    # Such writers store 0, or nothing, as the result of every formula.
    formulas = (cell[3] for cell in _XLSX_CELL.finditer(sheet) if _XLSX_FORMULA.search(cell[3]))
    zeros = stale and all(_XLSX_VALUE.findall(inside) in ([], [b"0"]) for inside in formulas)

    def mended(cell: re.Match[bytes]) -> bytes:
        tag, attributes, inside = cell.groups()
        kind = b"".join(_XLSX_TYPE.findall(attributes))
        if kind != b"e" and not _XLSX_FORMULA.search(inside):
            return cell[0]
        value = _XLSX_VALUE.search(inside)
        if kind == b"e":
            text = value[1] if value else b"#VALUE!"
        elif (
            kind == b"inlineStr"
            or (value and not zeros)
            or (kind == b"str" and b"v" in inside.split(b"<")[-1])
        ):
            return cell[0]  # a result, which may be the empty text
        else:
            text = NO_RESULT.encode()
        v = tag[:-1] + b"v"
        return b'<%s%s t="str"><%s>%s</%s></%s>' % (tag, _XLSX_TYPE.sub(b"", attributes), v, text, v, tag)

    return _XLSX_CELL.sub(mended, sheet)


def _ods(content: bytes) -> bytes:
    def mended(cell: re.Match[bytes]) -> bytes:
        tag, attributes, inside = cell[1], cell[2], cell[3] or b""
        formula, shown = b"table:formula=" in attributes, _ODS_ERROR.search(inside)
        if b'value-type="error"' in attributes or (formula and shown):
            text = shown[1] if shown else b"#VALUE!"
        elif formula and b"value-type=" not in attributes and b"<text:p" not in inside:
            text = NO_RESULT.encode()
        else:
            return cell[0]
        kept = _ODS_VALUE.sub(b"", attributes)
        return b'<%s%s office:value-type="string"><text:p>%s</text:p></%s>' % (tag, kept, text, tag)

    return (
        _ODS_CELL.sub(mended, content) if b"table:formula=" in content or b'"error"' in content else content
    )


def _xlsb(sheet: bytes) -> bytes:
    """A record is its type, its length and its content. A cell's content starts with its column and style."""
    pieces, copied, at = [], 0, 0
    while at < len(sheet):
        kind, after = _varint(sheet, at)
        length, start = _varint(sheet, after)
        if kind in _XLSB_ERRORS and length > 8 and start + length <= len(sheet):
            text = ERRORS.get(sheet[start + 8], "#VALUE!")
            cell = sheet[start : start + 8] + len(text).to_bytes(4, "little") + text.encode("utf-16-le")
            pieces += [sheet[copied:at], bytes([_XLSB_TEXT, len(cell)]), cell]
            copied = start + length
        at = start + length
    return b"".join([*pieces, sheet[copied:]])


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number stored 7 bits to a byte, and the position after it."""
    number = 0
    for n, byte in enumerate(data[at : at + 4]):
        number |= (byte & 0x7F) << (7 * n)
        if byte < 0x80:
            return number, at + n + 1
    raise EOFError("a sheet is cut short")
