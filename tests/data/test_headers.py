"""Every cell with data reaches the table, under the right name."""

import io
import re

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr
from jaxrel.data.formats.sources import load
from jaxrel.data.layouts.names import known_names
from jaxrel.data.options import Options


def table_of(source, **keywords):
    options = Options(**keywords)
    return load(io.StringIO(source) if isinstance(source, str) else source, options, known_names(options))


def cells(table):
    return [[cell if isinstance(cell, str) else "" for cell in row] for row in table.frame.to_numpy(object)]


def sheet(text):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for line in text.splitlines():
        book.active.append([int(c) if c.isdigit() else c or None for c in line.split(",")])
    book.save(file)
    return io.BytesIO(file.getvalue())


def aligned(text):
    rows = [line.split(",") for line in text.splitlines()]
    return "\n".join("".join(cell.ljust(22) for cell in row).rstrip() for row in rows)


SAVED = {"csv": str, "semicolons": lambda text: text.replace(",", ";"), "sheet": sheet, "aligned": aligned}
saved = pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)

MERGED = "Q2,310,720,,880\nQ4,540,,,870\nQ6,150,660,830,905\n"


@saved
def test_columns_under_a_merged_header_are_kept(save):
    table = table_of(save("system,Failure time,,,Hours run\n" + MERGED))
    assert table.names == ["system", "Failure time", "column 3", "column 4", "Hours run"]
    assert table.continues == {"column 3": "Failure time", "column 4": "Failure time"}
    assert cells(table) == [line.split(",") for line in MERGED.splitlines()]
    assert "'column 3', 'column 4'" in " ".join(table.notes)


def test_a_frame_read_by_pandas_has_the_same_continuing_columns():
    frame = pd.read_csv(io.StringIO("system,Failure time,,,Hours run\n" + MERGED))
    assert table_of(frame).continues == {"Unnamed: 2": "Failure time", "Unnamed: 3": "Failure time"}


def test_a_first_column_with_no_header_continues_nothing():
    table = table_of(",system,time\n0,A,5\n1,A,7\n")
    assert table.names == ["column 1", "system", "time"] and table.continues == {}


@pytest.mark.parametrize("save", [str, sheet])
@pytest.mark.parametrize("numbers", ["1,2,3", "1st,2nd,3rd", "F1,F2,F3", "first,second,third"])
@pytest.mark.parametrize("names", ["system,Failure time,,,Hours run", "Presse,Ausfall,,,Laufzeit"])
def test_a_second_header_row_that_numbers_the_columns(names, numbers, save):
    table = table_of(save(f"{names}\n,{numbers},\n{MERGED}"))
    first, title, _, _, last = names.split(",")
    assert table.names == [first, title, "column 3", "column 4", last]
    assert set(table.continues.values()) == {title} and len(table.frame) == 3


@pytest.mark.parametrize("save", [str, sheet])
@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("system,What happened,,cost\n,time,event,", ["system", "time", "event", "cost"]),
        ("Asset,,Work order,\nsystem,site,time,cost", ["system", "site", "time", "cost"]),
        ("Pump,Failed,,Fixed,\n,Day,Shift,Day,Shift", ["Pump", "Failed Day", "Failed Shift", "Fixed Day"]),
        ("Fleet report,,,\n,system,time,cost", ["column 1", "system", "time", "cost"]),
    ],
)
def test_group_titles_over_the_names(header, names, save):
    table = table_of(save(f"{header}\nA,1,5,3\nB,2,7,4\n"))
    assert table.names[:4] == names and len(table.frame) == 2


LISTS = st.lists(st.lists(st.integers(1000, 9999), max_size=5).map(sorted), min_size=2, max_size=6).filter(
    lambda lists: lists[0] and sum(len(times) > 1 for times in lists) > 1 and len(set(map(len, lists))) > 1
)


@pytest.mark.parametrize(
    "save", [*SAVED.values(), lambda text: text.replace(",", " ")], ids=[*SAVED, "spaces"]
)
@pytest.mark.parametrize("header", ["", "Press,Hours at breakdown\n", "system,failure times\n"])
@given(lists=LISTS, prefix=st.sampled_from(["", "P"]))
def test_ragged_rows_lose_no_cell(header, save, lists, prefix):
    rows = [[f"{prefix}{n}", *map(str, times)] for n, times in enumerate(lists, 1)]
    table = table_of(save(header + "".join(",".join(row) + "\n" for row in rows)))
    assert [[cell for cell in row if cell] for row in cells(table)] == rows
    names = header.strip().split(",")
    assert table.names[:2] == (names if header else ["column 1", "column 2"])
    assert table.continues == (dict.fromkeys(table.names[2:], names[1]) if header else {})


def test_aligned_text_keeps_blank_cells_and_spaces_inside_cells():
    text = "system   time   event     cost\nPump 1   40     failure   5\nPump 1          end       0\n"
    assert cells(table_of(text)) == [["Pump 1", "40", "failure", "5"], ["Pump 1", "", "end", "0"]]


@pytest.mark.parametrize(
    "text",
    [
        "system,time\nA,900\nA,1,200\nA,1500\n",
        "system,time\nA,900\nB,1,200\nC,2,500\n",
        "system,time\nA,12,5\nB,13,75\nC,9\n",
        "system,time,cost\nA,1,200,500\nB,900,40\n",
        "system,site,time\nA,Paris, TX,100\nB,Rome,200\n",
        "system,what,load,time\nA,big, leak,5,100\nB,seal,6,200\n",
        "system;load;time\nA;;5;100\nB;6;200\nC;6;300;x\n",
        "system;load;time\nA;;5;100\nB;6;200\n",
        "system time event\nPump 1 40 failure\nB 50 failure\n",
    ],
)
def test_a_stray_separator_never_shifts_a_row(text):
    with pytest.raises(jr.DataError, match="line.* more cells than the header"):
        table_of(text, separator=" " if text.startswith("system ") else None)


@pytest.mark.parametrize(
    ("separator", "rows"),
    [
        (",", [["A", "40", "150"], ["B", "75", "210"], ["C", "90"]]),
        (" ", [["A", "4", "150"], ["B", "7", "210"], ["C", "90"]]),
        (";", [["A", "40", "150", "300"], *([f"P{n}", "90"] for n in range(20))]),
    ],
)
def test_the_advice_for_a_doubtful_list_keeps_every_time(separator, rows):
    header, body = f"system{separator}times", "".join("\n" + separator.join(row) for row in rows)
    with pytest.raises(jr.DataError, match="to the end of the header") as error:
        table_of(header + body)
    assert "skip" not in str(error.value)
    table = table_of(header + re.search("add '(.*?)'", str(error.value))[1] + body)
    assert [[cell for cell in row if cell] for row in cells(table)] == rows
    assert set(table.continues.values()) == {"times"}


def test_a_stray_separator_that_only_pushes_out_a_blank_is_reported():
    table = table_of("system,time,cost,note\nA,900,5,\nA,1,200,5,\nA,1500,5,\n")
    assert "line 3: more separators" in table.notes[0]


@pytest.mark.parametrize("header", ["", "unit times\n"])
def test_numbered_systems_split_by_spaces_are_not_millions(header):
    assert cells(table_of(header + "1 410 760\n2 520 830\n3 300\n"))[0] == ["1", "410", "760"]


@pytest.mark.parametrize("separator", ["\t", ", "])
def test_spaces_inside_names_do_not_beat_the_real_separator(separator):
    table = table_of(("system,Failure time,,,Hours run\n" + MERGED).replace(",", separator))
    assert table.names == ["system", "Failure time", "column 3", "column 4", "Hours run"]


def test_numbered_names_of_their_own_are_kept():
    table = table_of("system,time,Sensors,\n,,Temp 1,Temp 2\nA,5,20,21\n")
    assert table.names == ["system", "time", "Temp 1", "Temp 2"] and table.continues == {}


@pytest.mark.parametrize(
    "text",
    [
        "Failure date\nMay 3 2020\nMay 4 2020\n",
        "Failure date\n2020-01-01 10:00\n2020-01-02 11:00\n",
        "Total cycles\n1 200 000\n2 300 000\n",
        "time\n1 200\n2 300\n",
        "Failure time\n900\n1 200\n",
        "time\n12,5\n13,7\n",
    ],
)
def test_one_column_of_numbers_is_not_split(text):
    assert table_of(text).frame.shape == (2, 1)


RECORDS = "A,40,failure,5\nA,90,end,0\n"


@pytest.mark.parametrize("save", [str, sheet, lambda text: pd.read_csv(io.StringIO(text))])
@pytest.mark.parametrize("row", [",hours,,EUR", "-,(hours),-,(EUR)", "[-],[hours],[text],[EUR]"])
def test_a_row_of_units(row, save, rows):
    text = f"system,time,event,cost\n{row}\n{RECORDS}"
    assert table_of(save(text)).units == {"time": "hours", "cost": "EUR"}
    source = save(text)
    fleet = jr.read(io.StringIO(source) if isinstance(source, str) else source)
    assert rows(fleet) == [("A", 40, "failure", 5), ("A", 90, "end", 0)]
    assert "units ('hours', 'EUR')" in " ".join(fleet.notes)


def test_units_that_are_usual_names_are_not_the_header():
    table = table_of("Pump,Run,What,Down\n-,hours,-,days\n" + RECORDS)
    assert table.units == {"Run": "hours", "Down": "days"}


@pytest.mark.parametrize(
    "row", ["h,-,-,-", "A,hours,failure,EUR", "km,,end,", ",h,,5", ",soon,,", ",40 h,,EUR"]
)
def test_a_record_is_never_taken_for_units(row):
    table = table_of(f"system,time,event,cost\n{row}\n{RECORDS}")
    assert len(table.frame) == 3 and table.units == {}
