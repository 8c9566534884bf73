"""Formats that cannot be read, each refused by name and with the way to convert it."""

import re
from pathlib import PurePath

from ...errors import DataError

_IN_PANDAS = "In Python, pass pandas.{}(path) in its place, or save that table as CSV."
_EXPORT = "Export the table from {} as CSV."
_COPY = "Copy its table into a spreadsheet and save that as CSV, or export the records again as CSV."
_IN_EXCEL = "Open it in Excel and save it as xlsx or CSV."
_UNPACK = "Unpack it first, or pack the table as zip or gzip."
_WRITE_CSV = 'write.csv({}, "log.csv", row.names = FALSE)'

# What it is, the fix, its first bytes, and the endings that name it where its bytes do not.
_BINARY = [
    (
        "an R data file (RData)",
        f"In R, load() it, then run {_WRITE_CSV.format('table')}.",
        rb"RD[XAB]\d\r?\n",
        "rdata rda",
    ),
    (
        "an R data file (RDS)",
        f"In R, run {_WRITE_CSV.format('readRDS(path)')}.",
        rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\n[23]\n\d{6}\n\d{6}\n",
        "rds",
    ),
    (
        "a SAS data set",
        _IN_PANDAS.format("read_sas"),
        rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
        "sas7bdat xpt",
    ),
    ("an SPSS data file", _EXPORT.format("SPSS"), rb"\$FL[23]@\(#\)|.{0,200}SPSS PORT FILE", "sav zsav por"),
    (
        "a Stata data file",
        _IN_PANDAS.format("read_stata"),
        rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0",
        "dta",
    ),
    ("a MATLAB data file", 'In MATLAB, run writetable(table, "log.csv").', rb"MATLAB \d\.\d MAT-file", "mat"),
    ("an HDF5 file", _IN_PANDAS.format("read_hdf"), rb"\x89HDF\r\n", "h5 hdf5"),
    ("an Access database", _EXPORT.format("Access"), rb"\0\x01\0\0Standard (Jet|ACE) DB", "mdb accdb"),
    (
        "an SQLite database",
        "Export the table with: sqlite3 -header -csv FILE 'select * from TABLE' > log.csv",
        rb"SQLite format 3\0",
        "",
    ),
    ("a DuckDB database", _EXPORT.format("DuckDB"), rb".{8}DUCK.\0\0\0", "duckdb"),
    ("a dBase table", _IN_EXCEL, None, "dbf"),
    ("a JMP table", _EXPORT.format("JMP"), None, "jmp"),
    ("a Minitab file", _EXPORT.format("Minitab"), rb"MTB\d\d.{0,16}\0", "mtw mpj mwx mpx"),
    ("a ReliaSoft project", _EXPORT.format("ReliaSoft"), None, "rsgz rsr rsrp rsw"),
    ("an Apple Numbers file", _EXPORT.format("Numbers"), None, "numbers"),
    ("a PDF document", _COPY, rb"\s*%PDF-\d", ""),
    ("a Word document", _COPY, rb"\{\\rtf1", "doc docx"),
    (
        "a Python pickle",
        "If you trust its source, pass pandas.read_pickle(path) in its place.",
        rb"\x80[\x02-\x05][\x95c\]}(]",
        "pkl pickle",
    ),
    ("a NumPy file", "In Python, pass the arrays of numpy.load(path) in its place.", rb"\x93NUMPY", "npz"),
    ("an ORC file", _IN_PANDAS.format("read_orc"), rb"ORC[\0-\x08\x11]", "orc"),
    ("an Avro file", "Convert it to Parquet or CSV.", rb"Obj\x01", ""),
    ("a Feather file of version 1", _IN_PANDAS.format("read_feather"), rb"FEA1\0", ""),
    ("a 7z archive", _UNPACK, rb"7z\xbc\xaf\x27\x1c", ""),
    ("a RAR archive", _UNPACK, rb"Rar!\x1a\x07", ""),
    ("a tar archive", _UNPACK, rb".{257}ustar[\0 ]", ""),
    ("packed with Zstandard", _UNPACK, rb"\x28\xb5\x2f\xfd", ""),
    (
        "an image",
        "Type its table into a spreadsheet, or export the records again as CSV.",
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|BM.{4}\0{4}\x36|RIFF.{4}WEBP|.{4}ftyp(hei|avif)",
        "bmp",
    ),
]
_TEXT = [
    (
        "a web page (HTML), whatever its name",
        _IN_EXCEL,
        rb"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*"
        rb"<(!doctype html|html|head|meta|body|table|div|style)[\s>]|MIME-Version:",
    ),
    ("XML, whatever its name", _IN_EXCEL, rb"<\?xml\s|<[\w:]+(\s[^>]*)?>\s*<[\w:]"),
    ("JSON", _IN_PANDAS.format("read_json"), rb'(\[\s*)*\{\s*"[^"\n]*"\s*:|\[\s*\[|\[\s*[\d.]+\s*,'),
]
_BY_MEMBER = {"word/document.xml": "docx", "Index/Document.iwa": "numbers"}


def refuse_by_content(data: bytes, name: str) -> None:
    for what, fix, start, _ in _BINARY:
        if start and re.match(start, data[:512], re.DOTALL):
            raise _refusal(name, what, fix)


def refuse_markup(text: bytes, name: str) -> None:
    """`text` is UTF-8. Many systems export HTML or XML under the name .xls."""
    for what, fix, start in _TEXT:
        if re.match(start, text[:2048].lstrip(), re.DOTALL | re.IGNORECASE):
            raise _refusal(name, what, fix)


def refuse_by_ending(name: str, ending: str | None = None) -> None:
    """For a file that is known not to be text."""
    ending = ending or PurePath(name.rstrip("'")).suffix.lower().lstrip(".")
    for what, fix, _, endings in _BINARY:
        if ending in endings.split():
            raise _refusal(name, what, fix)


def refuse_zipped_document(data: bytes, members: list[str], name: str) -> None:
    for member in _BY_MEMBER.keys() & members:
        refuse_by_ending(name, _BY_MEMBER[member])
    if "ppt/presentation.xml" in members or re.search(rb"opendocument\.(text|presentation)", data[:100]):
        raise _refusal(name, "a text document or a presentation", _COPY)
    refuse_by_ending(name)


def refuse_office_document(data: bytes, name: str) -> None:
    """Word, and workbooks with a password, use the same container as xls."""
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise DataError(f"{name} is a workbook with a password. Save it again with none, or as CSV.")
    if "Workbook".encode("utf-16-le") not in data:
        refuse_by_ending(name, "doc" if "WordDocument".encode("utf-16-le") in data else None)


def _refusal(name: str, what: str, fix: str) -> DataError:
    return DataError(f"{name} is {what}, which jaxrel cannot read. {fix}")
