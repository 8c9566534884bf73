"""A file's bytes: unpacked within the limits, then decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from typing import IO, Any

from ...errors import DataError
from .. import limits
from ..options import option
from .foreign import refuse_by_ending

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY&": bz2, b"\xfd7zXZ\0": lzma}
_MARKS = {  # UTF-32 first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_ESCAPED_TO_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def drained(stream: IO[Any], name: str, what: str = "bytes") -> bytes:
    """All of a stream whose size is not known in advance."""
    data = io.BytesIO()
    while chunk := stream.read(2**22):
        data.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        limits.check_bytes(name, data.tell(), what)
    return data.getvalue()


def unpacked(data: bytes, name: str) -> bytes:
    packer = next((packer for magic, packer in _PACKERS.items() if data.startswith(magic)), None)
    if packer is None:
        return data
    stated = int.from_bytes(data[-4:], "little")
    # A gzip file ends with its size. Deflate packs at most 1,032 to 1, so a larger figure is damage.
    if packer is gzip and stated <= 1032 * len(data):
        limits.check_bytes(name, stated, "bytes when unpacked (or it is cut short)")
    try:
        with packer.open(io.BytesIO(data)) as stream:
            return drained(stream, name, "bytes when unpacked")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"{name} cannot be unpacked ({error}). Copy or export it again.") from None


def as_utf8(data: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    """UTF-8 with no mark, composed accents, and a bare line feed after each line."""
    if b"\0" in data[:4096]:
        refuse_by_ending(name)
    encoding = encoding or _marked_encoding(data)
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > len(data[:4096]) / 50:
        refuse_by_ending(name)
        raise DataError(f"{name} is not text, a workbook or Parquet. Export the log as CSV.")
    if encoding or not data.isascii():
        text = _decoded(data, name, encoding) if encoding else _guessed(data, name, notes)
        data = unicodedata.normalize("NFC", text.removeprefix("\ufeff")).encode(errors="replace")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None


def _decoded(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{name}, line {line}: the text is not valid {encoding}. Name its encoding with "
            f"{option('encoding')}, such as cp1252, or save it as UTF-8."
        ) from None


def _guessed(data: bytes, name: str, notes: list[str]) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall("[^\0-\x7f]", text)) >= 2 * stray:
        how, text = "UTF-8, with its stray bytes as cp1252", text.translate(_ESCAPED_TO_WESTERN)
    else:
        how = _code_page(data)
        text = _decoded(data, name, how)
    notes.append(
        f"{name} is not UTF-8 and was read as {how}. If letters look wrong, set {option('encoding')}."
    )
    return text


def _code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    foreign = b"\n".join([line for line in data.split(b"\n") if not line.isascii()][:2000])
    # Accents stand alone among ASCII letters, and the detector cannot rank Latin pages on so little.
    if not re.search(rb"[\x80-\xff]{3}", foreign) and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", foreign):
        return "cp1252"
    best = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
