"""However a file was saved, it gives the fleet of the clean file, or a message that names the cause."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr
from jaxrel.data import limits
from jaxrel.data.formats.parquet import parquet_files

CLEAN = """system,time,event,cost,site
007,1200.5,failure,10.5,Köln
007,2300,pm,1234.5,Köln
007,2400,end,0,Köln
012,90,end,0,Nord
"""
ROWS = [
    ("007", 1200.5, "failure", 10.5, "Köln"),
    ("007", 2300, "pm", 1234.5, "Köln"),
    ("007", 2400, "end", 0, "Köln"),
    ("012", 90, "end", 0, "Nord"),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ö".encode(), b"\xf6", 1),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200").replace("2300", "2.300"),
    "thousands spaces": GERMAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("2300", '"2,300"'),
    "currency": CLEAN.replace("1234.5", '"$1,234.50"'),
    "title": "Fleet report, March\nDate,2024-03-01\n\n" + CLEAN,
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "blank rows": CLEAN.replace("\n007,24", "\n\n  \n,,,,\n007,24") + "\n\n",
    "case and spaces": CLEAN.replace("system,time", " SYSTEM , Time (h)").replace("pm", " PM "),
    "quoted": "\n".join(", ".join(f'"{c}"' for c in line.split(",")) for line in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "usual names": CLEAN.replace("system,time,event", "Asset ID,Age,Type").replace("end", "Censored"),
}


@pytest.mark.parametrize("how", SAVED_AS)
def test_same_as_the_clean_file(how, read_text, rows):
    assert rows(read_text(SAVED_AS[how])) == ROWS


@pytest.mark.parametrize(
    ("how", "note"),
    [
        ("cp1252", "cp1252"),
        ("title", "Skipped 2 lines"),
        ("decimal comma", "decimal comma"),
        ("usual names", "'Age'"),
    ],
)
def test_what_was_assumed_is_noted(how, note, read_text):
    assert note in " ".join(read_text(SAVED_AS[how]).notes)
    assert read_text(CLEAN).notes == ()


def test_cyrillic_code_page(read_text):
    text = "system,time,event,what\n1,5,failure,Замена масляного насоса и проверка давления\n"
    assert read_text(text.encode("cp1251")).columns["what"][0].startswith("Замена масляного")
    with pytest.raises(jr.DataError, match="line 2.*--encoding"):
        read_text(text.encode("cp1251"), encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [('system,time\nA,"1,234"\n', 1234, 1.234), ("system;time\nA;1.234\n", 1.234, 1234)],
)
def test_an_ambiguous_number_asks_for_the_decimal_mark(text, point, comma, read_text):
    with pytest.raises(jr.DataError, match="line 2.*decimal=.*--decimal"):
        read_text(text)
    assert read_text(text, decimal=".").time[0] == point
    assert read_text(text, decimal=",").time[0] == comma


def test_another_column_settles_the_decimal_mark(read_text):
    assert read_text("system;time;cost\nA;1.234;2,5\n").time[0] == 1234
    assert read_text("system;time;cost\nA;1.234;2.5\n").time[0] == 1.234


def test_mixed_decimal_marks_are_refused(read_text):
    with pytest.raises(jr.DataError, match="line 4.*mixes"):
        read_text("system;time\nA;1.5\nA;2.5\nA;3,5\n", skip_bad_lines=True)


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=6), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_read_as_python_formats_them(times, marks):
    spelled = [f"{time:,.2f}".translate(str.maketrans(",.", marks)) for time in times]
    fleet = jr.read(io.StringIO("system;time\n" + "".join(f"A;{text}\n" for text in spelled)))
    assert list(fleet.time) == sorted(float(f"{time:.2f}") for time in times)


def test_ids_are_numbers_only_if_nothing_is_lost(read_text):
    assert list(read_text("system,time\n10,1\n9,1\n9.0,2\n").systems) == [9, 10]
    assert list(read_text("system,time\n07,1\n7,1\n").systems) == ["07", "7"]
    assert list(read_text("system,time\n1.1,1\n1.10,1\nNA,1\n").systems) == ["1.1", "1.10", "NA"]


def test_letter_case_in_ids(read_text):
    fleet = read_text("system,time\nt1,1\nT1,2\nT1 ,3\n")
    assert list(fleet.systems) == ["T1"] and "letter case" in " ".join(fleet.notes)
    fleet = jr.read(pd.DataFrame({"system": ["t1", "T1"], "time": [1, 2]}))
    assert fleet.n_systems == 2 and "kept apart" in " ".join(fleet.notes)


def test_further_columns_are_numeric_where_they_are(read_text):
    fleet = read_text("system,time,event,a,b,code,c\n1,1,failure,1,n/a,01,2\n1,2,end,2,0.5,02,#REF!\n")
    assert [dtype.kind for dtype in fleet.columns.dtypes] == ["i", "f", "O", "O"]
    assert "'c' is kept as text" in fleet.notes[0] and "line 3" in fleet.notes[0]


def test_line_numbers_survive_titles_blank_lines_and_line_breaks(read_text):
    text = 'Title\n\nsystem,time,event,what\nA,1,failure,"two\nlines"\n\nA,-2,failure,x\n'
    with pytest.raises(jr.DataError, match="line 7: time is negative"):
        read_text(text)
    assert read_text(text.replace("-2", "2")).columns["what"][0] == "two\nlines"


@pytest.mark.parametrize("closing", ["hose", 'hose 6"', '"hose'])
def test_a_stray_quote_swallows_no_rows(closing, read_text):
    text = f'system,what,time,event\nA,"big leak,1,failure\nA,seal,2,failure\nA,{closing},3,failure\n'
    assert list(read_text(text).time) == [1, 2, 3]


@pytest.mark.parametrize(
    "line",
    ["A,2,failure,1,extra", "A,soon,failure,1", "A,,failure,1", ",2,failure,1", "A,2,,1", "A,2,failure,x"],
)
def test_a_bad_line_is_refused_or_skipped_and_named(line, read_text):
    text = f"system,time,event,cost\nA,1,failure,1\n{line}\nA,3,end,0\n"
    with pytest.raises(jr.DataError, match="line 3.*skip_bad_lines=True.*--skip-bad-lines"):
        read_text(text)
    fleet = read_text(text, skip_bad_lines=True)
    assert list(fleet.time) == [1, 3] and "line 3" in fleet.notes[0]


def test_a_row_of_totals_is_not_a_system(read_text):
    with pytest.raises(jr.DataError, match="line 4.*totals"):
        read_text("system,time\nA,1\nB,2\nTotal,3\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("system,time,event\n", "no rows"),
        (bytes(range(256)), "not text"),
        pytest.param(gzip.compress(CLEAN.encode())[:-20], "unpacked", id="cut gzip"),
        (b"PK\x03\x04 damaged", "workbook"),
        (b"PAR1 damaged", "Parquet"),
        ("A,5,failure\nA,7,end\n", "add a header"),
        ("system,time,time\nA,1,2\n", "--time"),
    ],
)
def test_files_that_are_not_logs(content, message, read_text):
    with pytest.raises(jr.DataError, match=message):
        read_text(content)


def test_missing_file(tmp_path):
    with pytest.raises(jr.DataError, match="absent.csv cannot be opened"):
        jr.read(tmp_path / "absent.csv")


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from([*',;"\n\t .-/0e\0', ""])), max_size=6))
def test_damaged_text_gives_a_valid_fleet_or_a_data_error(edits):
    text = CLEAN
    for at, character in edits:
        text = text[:at] + character + text[at + 1 :]
    try:
        fleet = jr.read(io.StringIO(text))
    except jr.DataError as error:
        assert "the stream" in str(error)
    else:
        assert (fleet.gap >= 0).all()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook(tmp_path, rows):
    table = [["Fleet report"], [], ["system", "time", "event", "cost", "site"], *ROWS]
    path = workbook(tmp_path / "log.xlsx", Cover=[["Prepared in March"]], Log=table)
    assert rows(jr.read(path)) == ROWS
    assert rows(jr.read(path, decimal=",", sheet="log")) == ROWS
    with pytest.raises(jr.DataError, match="no sheet 'Data'.*'Cover', 'Log'"):
        jr.read(path, sheet="Data")
    with pytest.raises(jr.DataError, match="sheet 'Log', row 8"):
        jr.read(workbook(path, Cover=[], Log=[*table, ["013", -1, "end"]]))


def test_workbook_with_a_sheet_of_systems(tmp_path, rows):
    log = [["asset", "date"], [1, dt.datetime(2020, 1, 11, 12)]]
    assets = [["asset", "installed"], [1, dt.date(2020, 1, 1)], [2, dt.date(2020, 1, 21)]]
    path = workbook(tmp_path / "log.xlsx", Orders=log, Assets=assets)
    with pytest.raises(jr.DataError, match="--sheet"):
        jr.read(path)
    fleet = jr.read(path, sheet="Orders", systems="Assets", observed_until="2020-01-30")
    assert rows(fleet) == [(1, 10.5, "failure"), (1, 30, "end"), (2, 10, "end")]


def test_a_value_in_a_far_corner_of_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "time", 1
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(jr.DataError, match="limit of .* cells in a sheet"):
        jr.read(tmp_path / "log.xlsx")


def test_parquet_file_directory_and_list(tmp_path, rows):
    frame = pd.DataFrame(ROWS, columns=["system", "time", "event", "cost", "site"])
    frame.set_axis([9, 4, 7, 1]).to_parquet(tmp_path / "log.parquet")
    frame.to_parquet(tmp_path / "parts", partition_cols=["system", "site"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    files = parquet_files(tmp_path / "parts")
    assert [file.parts[-3] for file in files] == ["system=007", "system=012"]
    for source in (tmp_path / "log.parquet", tmp_path / "parts", files[::-1]):
        assert rows(jr.read(source)) == ROWS
    assert rows(jr.read(files[1:])) == ROWS[3:]
    with pytest.raises(jr.DataError, match="twice"):
        jr.read([*files, files[0]])


def test_an_error_names_the_parquet_file(tmp_path):
    for name, times in (("a", [1.0, 2.0]), ("b", [3.0, -4.0])):
        pd.DataFrame({"system": name, "time": times}).to_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(jr.DataError, match=r"row 2 of .*b\.parquet: time is negative"):
        jr.read(tmp_path)


def test_limits(monkeypatch, read_text, tmp_path):
    with pytest.raises(jr.DataError, match="limit of 20,000 columns"):
        read_text("system,time" + ",x" * 20_000 + "\n1,2\n")
    long = CLEAN.encode() + b"\n" * 5000
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/workbook.xml", long)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    with pytest.raises(jr.DataError, match=r"limit of 1,000 bytes\."):
        read_text(long)
    for content in (gzip.compress(long), gzip.compress(long) + gzip.compress(b""), archive.getvalue()):
        with pytest.raises(jr.DataError, match="limit of 1,000 bytes when unpacked"):
            read_text(content)
    monkeypatch.setattr(limits, "ROWS", 2)
    pd.DataFrame({"time": [1, 2, 3]}).to_parquet(tmp_path / "log.parquet")
    with pytest.raises(jr.DataError, match="limit of 2 rows"):
        jr.read(tmp_path / "log.parquet")


def test_reading_imports_only_what_it_needs():
    script = """
import sys
import jaxrel.cli.reading
assert "pandas" not in sys.modules
jaxrel.dataset("harvesters")
assert not {"jax", "python_calamine", "charset_normalizer"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
