"""A sheet gives what the same table gives as CSV, and nothing in a workbook is passed over in silence."""

import datetime as dt
import io
import struct
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import jaxrel as jr
from jaxrel.data.formats.sources import load
from jaxrel.data.layouts.names import known_names
from jaxrel.data.options import Options

FILES = Path(__file__).parent / "files"
LOG = [["system", "time", "event"], ["A", 10, "failure"], ["A", 30, "end"]]
OLD = [["system", "time", "event"], ["Z", 1, "failure"], ["Z", 2, "end"]]


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return io.BytesIO(file.getvalue())


def edited(file, old, new):
    with zipfile.ZipFile(file) as archive:
        parts = {
            name: archive.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
            for name in archive.namelist()
        }
    assert any(old in content for content in parts.values())
    return zipped({name: content.replace(old, new) for name, content in parts.items()})


def cells(source):
    frame = load(source, Options(), known_names(Options())).frame
    return [[cell if isinstance(cell, str) else "" for cell in row] for row in frame.to_numpy(object)]


def test_error_cells_get_the_refusal_that_they_get_as_csv():
    rows = openpyxl.load_workbook(FILES / "error_cells.xlsx").active.values
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    refusals = []
    for source in (FILES / "error_cells.xlsx", io.StringIO(text)):
        with pytest.raises(jr.DataError, match="(row|line) 4.*#REF!") as error:
            jr.read(source, observed_until=["sold", 1000])
        refusals.append(str(error.value).split(": ", 1)[1])
    assert refusals[0] == refusals[1]


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!", "#NAME?"])
def test_an_error_is_no_system(error):
    with pytest.raises(jr.DataError, match="row 4.*'system' is missing"):
        jr.read(saved(book_of(Log=[*LOG, [error, 5, "failure"]])))


def test_formulas_with_and_without_a_result():
    book = book_of(Log=[[*LOG[0], "cost"], ["A", 10, "failure", "=2*3"], ["A", 30, "end", 0]])
    for stored in (b"<v/>", b"", b"<v>0</v>"):  # writers that cannot calculate leave any of these
        with pytest.raises(jr.DataError, match="row 2: 'cost' holds '#NO RESULT: recalculate"):
            jr.read(edited(saved(book), b"</f><v/>", b"</f>" + stored))
    assert cells(edited(saved(book), b"</f><v/>", b"</f><v>6</v>"))[0][3] == "6"
    assert cells(edited(saved(book), b'"D2"><f>', b'"D2" t="str"><f>'))[0][3] == ""
    book.calculation.fullCalcOnLoad = False
    assert cells(edited(saved(book), b"</f><v/>", b"</f><v>0</v>"))[0][3] == "0"


def test_errors_and_times_in_xls():
    """Written with xlwt. Its times are 36.5, 12 and 1,452 hours, formatted as `h:mm`."""
    assert cells(FILES / "error_cells.xls") == [
        ["A", "36:30:00", "failure", "5"],
        ["A", "12:00:00", "failure", "#DIV/0!"],
        ["#REF!"] * 4,
        ["B", "1452:00:00", "end", "0"],
    ]


def test_errors_in_xlsb():
    def record(kind, content=b""):
        return (
            (bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128]))
            + bytes([len(content)])
            + content
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def row(number, *cells):
        stored = [record(kind, struct.pack("<II", at, 0) + cell) for at, (kind, cell) in enumerate(cells)]
        return record(0, struct.pack("<I", number) + bytes(21)) + b"".join(stored)

    sheet = record(148, struct.pack("<4I", 0, 2, 0, 1)) + record(145)
    sheet += row(0, (6, text("system")), (6, text("time"))) + row(
        1, (6, text("A")), (5, struct.pack("<d", 4))
    )
    sheet += row(2, (3, b"\x17"), (11, b"\x07" + bytes(10))) + record(146)
    parts = {
        "_rels/.rels": '<Relationships><Relationship Id="r" Target="xl/workbook.bin" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
        "xl/workbook.bin": record(156, bytes(8) + text("r1") + text("Log")) + record(144) + record(157),
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="r1" Target="worksheets/sheet1.bin" '
        'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>',
        "xl/worksheets/sheet1.bin": sheet,
    }
    assert cells(zipped(parts)) == [["A", "4"], ["#REF!", "#DIV/0!"]]


def test_errors_and_durations_in_ods():
    def cell(attributes, shown=""):
        return f"<table:table-cell {attributes}>{shown and f'<text:p>{shown}</text:p>'}</table:table-cell>"

    word, formula = 'office:value-type="string"', 'table:formula="of:=1/0"'
    times = [
        cell(f'{formula} {word} office:string-value="" calcext:value-type="error"', "#DIV/0!"),
        cell(f'{formula} office:value-type="float" office:value="0"', "Err:502"),
        f"<table:table-cell {formula}/>",
        cell('office:value-type="time" office:time-value="PT36H30M00S"'),
        cell('office:value-type="time" office:time-value="PT12H30M00S"'),
    ]
    rows = [cell(word, "system") + cell(word, "time"), *(cell(word, "PT1H") + time for time in times)]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f'<office:spreadsheet><table:table table:name="Log">{table}</table:table>'
        "</office:spreadsheet>",
    }
    ids, read = zip(*cells(zipped(parts)), strict=True)
    assert [text[:10] for text in read] == ["#DIV/0!", "Err:502", "#NO RESULT", "36:30:00", "12:30:00"]
    assert set(ids) == {"PT1H"}


@pytest.mark.parametrize(("code", "mac"), [("[h]:mm", False), ("h:mm", False), ("mm:ss", True)])
@given(seconds=st.lists(st.integers(-(10**5), 10**8), max_size=3))
def test_durations_lose_nothing(code, mac, seconds):
    seconds = [3600, 86_400, 131_400, 5_227_200, *seconds]
    book = book_of(Log=[["system", "time"], *(["A", n / 86_400] for n in seconds)])
    book.epoch = CALENDAR_MAC_1904 if mac else book.epoch
    for cell in book.active["B"]:
        cell.number_format = code
    spelled = [f"{'-' * (n < 0)}{abs(n) // 3600:02}:{abs(n) // 60 % 60:02}:{abs(n) % 60:02}" for n in seconds]
    assert [row[1] for row in cells(saved(book))] == spelled


def test_an_early_date_among_dates_stays_a_date():
    log = [["system", "date"], ["A", dt.datetime(1900, 1, 1, 12)], ["A", dt.date(2020, 1, 1)]]
    assert [row[1] for row in cells(saved(book_of(Log=log)))] == ["1900-01-01T12:00:00", "2020-01-01"]


def test_an_impossible_date_is_named_without_a_backtrace(capfd):
    book = book_of(Notes=[["Checked"]], Log=[[], *([None, *row] for row in LOG)])
    book["Log"]["C4"], book["Log"]["C4"].number_format = -1e12, "yyyy-mm-dd"
    with pytest.raises(jr.DataError, match=r"sheet 'Log', cell C4: -1e\+12 is formatted as a date"):
        jr.read(saved(book))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_not_chosen_over_a_visible_one(state):
    book = book_of(Log=[["Pumpe", "Alter"], ["A", 10], ["A", 30]], Old=OLD)
    book["Old"].sheet_state = state
    assert cells(saved(book)) == [["A", "10"], ["A", "30"]]
    fleet = jr.read(saved(book), system="Pumpe", time="Alter")
    assert list(fleet.systems) == ["A"] and "not 'Old' (hidden)" in " ".join(fleet.notes)
    assert list(jr.read(saved(book), sheet="Old").systems) == ["Z"]

    book = book_of(Cover=[["Prepared in March"]], Old=OLD)
    book["Old"].sheet_state = state
    with pytest.raises(jr.DataError, match=r"'Cover', 'Old' \(hidden\).*--sheet"):
        jr.read(saved(book))


def test_sheets_that_were_not_read_are_named():
    notes = jr.read(saved(book_of(Log=LOG, Empty=[], Old=OLD)), sheet="Log").notes
    assert len(notes) == 1 and "not 'Old';" in notes[0]


def test_the_sheet_of_systems_counts_as_read(tmp_path):
    book_of(Log=LOG, Assets=[["system", "load"], ["A", 1]]).save(tmp_path / "log.xlsx")
    assert "Read only" not in " ".join(jr.read(tmp_path / "log.xlsx", systems="Assets").notes)


def test_hidden_rows_and_columns_are_read():
    book = book_of(Log=LOG)
    book.active.row_dimensions[2].hidden = book.active.column_dimensions["B"].hidden = True
    assert list(jr.read(saved(book)).time) == [10, 30]


def test_a_point_in_a_number_typed_as_text_is_pointed_out():
    book = book_of(Log=[["system", "time"], ["A", 980.5], ["A", "1.120"]])
    assert "'1.120'" in jr.read(saved(book), times_between=False).notes[0]
    assert list(jr.read(saved(book), decimal=",").time) == [980.5, 1120]
