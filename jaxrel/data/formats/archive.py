"""A zip archive: a workbook, or tables packed for sending."""

import io
import lzma
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import PurePosixPath

from ...errors import DataError
from .. import limits
from ..alerts import with_unread_pms
from ..options import Options, option
from ..table import key, listed
from .encoding import drained

MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^/.]|Thumbs\.db$|desktop\.ini$)|/$")
_NO_TABLE = re.compile(
    r"(^|/)(read_?me|licen[cs]e|notice|changelog)[^/]*$|\.(md|pdf|docx?|rtf|html?|xml|json|png|jpe?g|r|py)$",
    re.I,
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


def members(data: bytes, name: str) -> list[str]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return [member for member in archive.namelist() if not _LITTER.search(member)]
    except _DAMAGE as error:
        raise DataError(
            f"{name} cannot be opened as a workbook or a zip archive ({error}). Copy or save it again."
        ) from None


def is_spreadsheet(members: list[str]) -> bool:
    lower = {member.lower().replace("\\", "/") for member in members}
    return bool(lower & {"xl/workbook.xml", "xl/workbook.bin"}) or {"mimetype", "content.xml"} <= lower


def other_tables(options: Options) -> list[str]:
    """The sheets or files that other keywords read, and that are therefore not the log."""
    given = {keyword: value for keyword, value in vars(options).items() if isinstance(value, str)}
    look_ups = [item.strip() for item in given.get("event_map", "").split(",") if "=" not in item]
    return [name for name in (given.get("systems"), given.get("pms"), *look_ups) if name]


def unzipped(data: bytes, name: str, options: Options) -> tuple[bytes, str, Options, list[str]]:
    """The table's bytes and name, the options to read it with, and notes."""
    files = members(data, name)
    if not files:
        raise DataError(f"{name} is an empty zip archive. Pack the log into it again.")
    second = [file for wanted in other_tables(options) for file in _called(wanted, files)]
    tables = [file for file in files if not _NO_TABLE.search(file)] or files
    tables = [file for file in tables if file not in second] or tables
    if named := _called(options.sheet, files):
        tables, options = named, replace(options, sheet=None)
    if len(tables) > 1 or len(set(files)) < len(files):
        wrong = f" and no {options.sheet!r}" if options.sheet else ""
        raise DataError(
            f"{name} holds {', '.join(map(repr, tables[:30]))}{wrong}. Choose one with "
            f"{option('sheet', tables[0])}, for example."
        )
    file, place = tables[0], f"{name}, file {tables[0]!r}"
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.check_bytes(place, archive.getinfo(file).file_size, "bytes when unpacked")
            with archive.open(file) as stream:
                content = drained(stream, place, "bytes when unpacked")
    except DataError:
        raise
    except _DAMAGE as error:
        why = "it has a password" if "password" in str(error) else error
        raise DataError(f"{place} cannot be unpacked ({why}). Unpack it first.") from None
    unread = [] if file in second else [other for other in files if other != file and other not in second]
    note = f"Read only {file!r} in {name}, and not {listed(unread)}; {option('sheet')} chooses another."
    return content, place, options, [with_unread_pms(note, unread)] * bool(unread)


def _called(wanted: str | None, files: list[str]) -> list[str]:
    """The files of this name, with or without their folder and ending."""
    if wanted is None:
        return []
    if wanted in files:
        return [wanted]
    paths = {file: PurePosixPath(file) for file in files}
    return [file for file, path in paths.items() if key(wanted) in (key(path.name), key(path.stem))]
