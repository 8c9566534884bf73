"""Archives, other libraries' tables, formats that cannot be read, and ids and numbers from any source."""

import bz2
import datetime as dt
import gzip
import io
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr
from jaxrel.data import limits
from jaxrel.data.cells.numbers import to_numbers, unreadable
from jaxrel.data.formats.sources import load
from jaxrel.data.options import Options

TEXT = "system,time,event\nA,10,failure\nA,30,end\nB,20,end\n"
FRAME = pd.read_csv(io.StringIO(TEXT))
ROWS = [("A", 10, "failure"), ("A", 30, "end"), ("B", 20, "end")]


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "member",
    [TEXT, TEXT.encode("utf-16"), FRAME.to_parquet(), written(lambda f: FRAME.to_excel(f, index=False))],
    ids=["csv", "utf-16", "parquet", "xlsx"],
)
def test_a_zipped_table(member, read_text, rows):
    fleet = read_text(zipped({"out/": "", "out/log": member, "__MACOSX/out/._log": "x", ".DS_Store": "x"}))
    assert rows(fleet) == ROWS and fleet.notes == ()


def test_an_archive_of_several_files(read_text, rows):
    assert "'README.txt'" in read_text(zipped({"README.txt": "Hello", "log.csv": TEXT})).notes[0]
    archive = zipped({"data/2023.csv": TEXT, "data/2024.csv": TEXT.replace("30", "-1")})
    with pytest.raises(jr.DataError, match="'data/2023.csv', 'data/2024.csv'.*--sheet data/2023.csv"):
        read_text(archive)
    for name in ("data/2023.csv", "2023.csv", "2023"):
        fleet = read_text(archive, sheet=name)
        assert rows(fleet) == ROWS and "not 'data/2024.csv'" in fleet.notes[0]
    with pytest.raises(jr.DataError, match="file 'data/2024.csv', line 3"):
        read_text(archive, sheet="2024")


def test_the_table_of_systems_in_the_same_archive(read_text):
    archive = zipped({"log.csv": TEXT, "assets.csv": "system,end\nA,30\nB,20\nC,50\n"})
    fleet = read_text(archive, systems="assets.csv")
    assert list(fleet.systems) == ["A", "B", "C"] and "Read only" not in " ".join(fleet.notes)


def test_archives_that_are_refused(read_text, monkeypatch):
    for archive, message in [
        (zipped({}), "empty zip"),
        (zipped({"a.zip": zipped({"log.csv": TEXT})}), "inside another"),
        (zipped({"log.csv": TEXT})[:-30], "cannot be opened"),
    ]:
        with pytest.raises(jr.DataError, match=message):
            read_text(archive)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(jr.DataError, match="limit of 1,000 bytes when unpacked"):
        read_text(zipped({"log.csv": TEXT + "\n" * 5000}))


class Streamed:
    def __arrow_c_stream__(self, requested_schema=None):
        return pa.table(FRAME).__arrow_c_stream__(requested_schema)


def test_arrow_tables_and_files(rows, read_text, monkeypatch):
    table = pa.table(FRAME)
    for source in (table, table.to_batches()[0], table.to_reader(), Streamed()):
        assert rows(jr.read(source)) == ROWS
    assert rows(read_text(written(FRAME.to_feather))) == ROWS
    with pa.ipc.new_stream(file := io.BytesIO(), table.schema) as stream:
        stream.write(table)
    assert rows(read_text(file.getvalue())) == ROWS
    assert list(jr.read(pa.chunked_array([[3.0], [5.0]])).time) == [3, 5]
    monkeypatch.setattr(limits, "ROWS", 2)
    with pytest.raises(jr.DataError, match="limit of 2 rows"):
        jr.read(table)


def test_polars(rows):
    pl = pytest.importorskip("polars")
    frame = pl.read_csv(io.StringIO(TEXT))
    typed = frame.cast(
        {"system": pl.Categorical, "event": pl.Enum(["end", "failure"]), "time": pl.Decimal(9, 2)}
    )
    for source in (frame, frame.lazy(), typed):
        assert rows(jr.read(source)) == ROWS
    assert list(jr.read(pl.Series([3, 5])).time) == [3, 5]
    log = pl.DataFrame({"system": ["A"], "date": [dt.date(2020, 1, 11)]})
    assets = pl.DataFrame({"system": ["A"], "installed": [dt.date(2020, 1, 1)]})
    assert list(jr.read(log, systems=assets).time) == [10]


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))


R_HEADER = b"X\n\0\0\0\x03\0\x04\x03\x01\0\x03\x05\0\0\0\0\x05UTF-8"
COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504)
FOREIGN = [
    ("RData.*write.csv", gzip.compress(b"RDX3\n" + R_HEADER)),
    ("RDS.*readRDS", bz2.compress(R_HEADER)),
    ("SAS", bytes(12) + b"\xc2\xea\x81\x60\xb3\x14"),
    ("SPSS", b"$FL2@(#) IBM SPSS STATISTICS"),
    ("Stata.*read_stata", written(FRAME.to_stata)),
    ("Stata", written(lambda file: FRAME.to_stata(file, version=118))),
    ("MATLAB", written(lambda file: scipy.io.savemat(file, {"time": [1, 2]}))),
    ("Access", b"\0\x01\0\0Standard ACE DB\0"),
    ("PDF", b"%PDF-1.7\n"),
    ("Word", zipped({"word/document.xml": "<w/>"})),
    ("Word", COMPOUND + "WordDocument".encode("utf-16-le")),
    ("password", COMPOUND + "EncryptedPackage".encode("utf-16-le")),
    ("HTML.*Excel", FRAME.to_html().encode("utf-16")),
    ("XML.*Excel", b'<?xml version="1.0"?>\n<Workbook>'),
    ("JSON", FRAME.to_json().encode()),
    ("JSON", FRAME.to_json(orient="records", indent=2).encode()),
    ("pickle", pickle.dumps(FRAME)),
    ("NumPy", written(lambda file: np.save(file, [1.0]))),
    ("7z", b"7z\xbc\xaf\x27\x1c\0\x04"),
    ("RAR", b"Rar!\x1a\x07\x01\0"),
    ("tar", written(tar)),
    ("image", b"\x89PNG\r\n\x1a\n"),
    ("log.rds.*RDS", zipped({"log.rds": gzip.compress(R_HEADER)})),
]


@pytest.mark.parametrize(("named", "content"), FOREIGN, ids=[named for named, _ in FOREIGN])
def test_a_format_that_cannot_be_read_is_named(named, content):
    with pytest.raises(jr.DataError, match=named):
        jr.read(io.BytesIO(content))


def test_formats_known_by_their_files(tmp_path, rows):
    with closing(sqlite3.connect(tmp_path / "log")) as database:
        FRAME.to_sql("log", database)
    (tmp_path / "log.jmp").write_bytes(b"\xff\xff\0\0\x07\0\0\0")
    (tmp_path / "log.mpx").write_bytes(zipped({"sheets/0/sheet.json": "{}"}))
    for name, named in (("log", "SQLite"), ("log.jmp", "JMP"), ("log.mpx", "Minitab")):
        with pytest.raises(jr.DataError, match=f"is an? {named}"):
            jr.read(tmp_path / name)
    (tmp_path / "text.sav").write_text(TEXT)
    assert rows(jr.read(tmp_path / "text.sav")) == ROWS


def test_a_no_break_space_makes_no_new_system():
    fleet = jr.read(Path(__file__).parent / "files" / "hard_space.csv")
    assert list(fleet.systems) == ["Pump 1", "Pump 2"] and "spaces" in " ".join(fleet.notes)


SOURCES = {
    "csv": lambda frame: io.StringIO(frame.to_csv(index=False)),
    "frame": lambda frame: frame,
    "objects": lambda frame: frame.astype({"system": object}),
    "categories": lambda frame: frame.astype({"system": "category"}),
    "parquet": lambda frame: io.BytesIO(frame.to_parquet()),
    "arrow": pa.table,
}
ENDS = st.text(" \t\xa0\u202f\u200b\ufeff", max_size=2)
GAPS = st.sampled_from([" ", "  ", "\t", "\xa0", "\u202f", "\u2009", "\u3000", " \u200b", "\u200b"])


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@given(before=ENDS, gap=GAPS, after=ENDS)
def test_ids_that_differ_only_in_spaces_are_one(source, before, gap, after):
    frame = pd.DataFrame({"system": ["Pump 1", f"{before}Pump{gap}1{after}", "Pump 2"], "time": [1, 2, 3]})
    fleet = jr.read(source(frame))
    assert list(fleet.systems) == ["Pump 1", "Pump 2"] and list(fleet.time) == [1, 2, 3]
    assert gap == " " or "spaces" in " ".join(fleet.notes)


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_spaces_in_the_table_of_systems(source):
    log = pd.DataFrame({"system": ["Pump 1", "Pump1"], "time": [1, 2]})
    assets = pd.DataFrame({"system": ["Pump\xa01", "Pump1"], "end": [5, 6]})
    fleet = jr.read(log, systems=source(assets))
    assert list(fleet.time) == [1, 5, 2, 6] and "spaces" in " ".join(fleet.notes)


@pytest.mark.parametrize("beside", ["5", "5,5", "€5"])
@pytest.mark.parametrize("cell", ["inf", "-Inf", "+Infinity", "1e999", "∞", "1.#INF", "#DIV/0!"])
def test_infinity_never_becomes_a_blank(cell, beside):
    table = load(io.StringIO(f"time;cost\n1;{cell}\n2;{beside}\n"), Options(), frozenset({"time", "cost"}))
    values = to_numbers(table, "cost")
    assert np.isinf(values[0]) or unreadable(table, "cost", values)[0]


def test_a_damaged_feather_file_is_refused():
    data = written(lambda file: FRAME.to_feather(file, compression="uncompressed"))
    offsets = np.array([0, 7, 10, 13], np.int64)  # where each event word starts
    assert offsets.tobytes() in data
    with pytest.raises(jr.DataError, match="cannot be read as Feather"):
        jr.read(io.BytesIO(data.replace(offsets.tobytes(), (offsets * [1, 2**40, 1, 1]).tobytes())))
