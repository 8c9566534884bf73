"""One small fleet, laid out in every way, against its event log."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr

FLEET = [(1, 10, "failure"), (1, 45, "failure"), (1, 60, "end"), (2, 30, "end")]
LAYOUTS = {
    "times between": ("system,tbf,event\n1,10,failure\n2,30,end\n1,35,failure\n1,15,end\n", {}),
    "times between, with an ignored row": (
        "system,time,event\n1,10,failure\n1,5,wash\n1,30,failure\n1,15,end\n2,30,end\n",
        {"times_between": True, "event_map": "wash=ignore"},
    ),
    "wide": ("Pumps\n1,2\n10,30+\n45\n60+,\n", {"wide": True}),
    "wide between": ("No,1,2\n1,10,30+\n2,35,-\n3,15+,\n", {"wide": True, "times_between": True}),
    "start, stop, event": ("id,start,stop,event\n1,10,45,1\n1,0,10,1\n1,45,60,0\n2,0,30,0\n", {}),
    "surpyval": ("x,i,c,n\n10,1,0,1\n45,1,0,1\n60,1,1,1\n30,2,1,1\n", {}),
    "dates": (
        "asset,date,type,in_service\n1,2020-01-11,failure,2020-01-01\n1,2020-02-15,failure,\n"
        "2,2020-03-01,end,2020-01-31\n",
        {"observed_until": "2020-03-01"},
    ),
    "a table of systems": (
        "system,time\n1,10\n1,45\n",
        {"systems": pd.DataFrame({"system": [2, 1], "end": [30, 60]})},
    ),
    "meter readings": (
        "system,time,event,fitted\n1,20010,failure,20000\n1,20045,failure,\n1,20060,end,\n2,40030,end,40000\n",
        {"in_service": "fitted", "unit": "hours"},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_same_as_the_event_log(layout, read_text, rows):
    text, options = LAYOUTS[layout]
    assert rows(read_text(text, **options)) == FLEET


@pytest.mark.parametrize("make", [list, tuple, np.array, pd.Series])
def test_a_list_of_times(make):
    assert list(jr.read(make([3, 5, 9])).time) == [3, 5, 9]


@pytest.mark.parametrize("text", ["3\n5.5\n9", "Hours run\n3\n5.5\n9\n", "3, 5.5, 9\n", "time\n3\n5,5\n9\n"])
def test_a_file_of_times(text, read_text):
    assert list(read_text(text).time) == [3, 5.5, 9]


@pytest.mark.parametrize("first", ["n/a", "about 2", "#REF!"])
def test_a_faulty_first_time_is_not_taken_for_a_heading(first, read_text):
    with pytest.raises(jr.DataError, match="heading or a faulty time"):
        read_text(f"{first}\n5\n9\n")
    with pytest.raises(jr.DataError, match="line 2"):
        read_text(f"A,B\n{first}x,1\n5,6\n", wide=True)


def test_a_list_that_falls_must_be_explained():
    with pytest.raises(jr.DataError, match="--times-between.*--no-times-between"):
        jr.read([5, 3, 9])
    assert list(jr.read([5, 3, 9], times_between=True).time) == [5, 8, 17]
    assert list(jr.read([5, 3, 9], times_between=False).time) == [3, 5, 9]


def test_an_empty_column_is_a_system_that_never_failed(rows):
    with pytest.raises(jr.DataError, match="system B.*--observed-until"):
        jr.read({"A": [1, 2], "B": []}, wide=True)
    fleet = jr.read({"A": [1, 2], "B": []}, wide=True, observed_until=5)
    assert rows(fleet) == [("A", 1, "failure"), ("A", 2, "failure"), ("A", 5, "end"), ("B", 5, "end")]


def test_intervals_with_late_entry_a_gap_and_changing_covariates(read_text, rows):
    fleet = read_text("id,start,stop,event,x\n1,2,4,0,7\n1,4,6,1,8\n1,9,12,0,9\n")
    words = ["start", "reading", "failure", "end", "start", "end"]
    assert rows(fleet) == list(zip([1] * 6, [2, 4, 6, 6, 9, 12], words, [7, 7, 8, 8, 9, 9], strict=True))


def test_surpyval_truncation_and_intervals(rows):
    fleet = jr.read({"x": [4, 4.5], "n": [2, 1], "c": None, "tl": [1, 1], "tr": [9, 9]})
    assert [row[1:] for row in rows(fleet)] == [
        (1, "start"),
        *[(4, "failure")] * 2,
        (4.5, "failure"),
        (9, "end"),
    ]
    fleet = jr.read({"x": [[0, 5], [5, 9]], "c": [2, 2], "n": [3, 1]})
    assert rows(fleet) == [(1, 0, 5, 3), (1, 5, 9, 1)]


DATE_FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y %H:%M",
    "%d-%b-%y",
    "%B %d, %Y",
]


@pytest.mark.parametrize("form", DATE_FORMATS)
@given(st.lists(st.dates(dt.date(2001, 1, 1), dt.date(2030, 1, 1)), max_size=3))
def test_ages_are_differences_of_dates(form, dates):
    dates = sorted([*dates, dt.date(2010, 3, 25)])
    fleet = jr.read({"date": [date.strftime(form) for date in dates]}, in_service=dt.date(2001, 1, 1))
    assert list(fleet.time) == [(date - dt.date(2001, 1, 1)).days for date in dates]


def test_spreadsheet_serials_and_typed_dates():
    for dates in (
        [45292, 45323],
        pd.array([dt.date(2024, 1, 1), dt.date(2024, 2, 1)], "date32[pyarrow]"),
        pd.to_datetime(["2024-01-01", "2024-02-01"]),
        ["1/1/2024 12:00 AM", "2024-02-01"],
    ):
        assert list(jr.read({"date": dates}, in_service="2023-12-31").time) == [1, 32]
    assert jr.read({"time": pd.to_timedelta(["36h"])}).time[0] == 1.5


def test_units_and_time_zones():
    fleet = jr.read(
        {"date": ["2020-03-29T01:00+01:00", "2020-03-29T04:00+02:00"]}, in_service="first", unit="hours"
    )
    assert list(fleet.time) == [0, 2] and fleet.unit == "hours"


def test_an_ambiguous_date_asks_for_the_order(read_text):
    text = "system,date\nA,03/04/2020\n"
    with pytest.raises(jr.DataError, match="line 2.*'03/04/2020'.*--date-order dmy.*--date-order mdy"):
        read_text(text, in_service="2020-03-01")
    assert read_text(text, in_service="2020-03-01", date_order="dmy").time[0] == 33
    assert read_text(text, in_service="2020-03-01", date_order="mdy").time[0] == 3
    assert read_text(text + "A,13/04/2020\n", in_service="01/03/2020").time[0] == 33
    with pytest.raises(jr.DataError, match="unlike the other dates"):
        read_text(text + "A,13/04/2020\nA,04/14/2020\n", in_service="first")


@pytest.mark.parametrize(
    ("last", "options", "message"),
    [
        ("2020-02-01", {}, "in_service=.*--in-service first"),
        ("2020-02-30", {"in_service": "first"}, "line 3.*not a date"),
        ("March", {"in_service": "first"}, "line 3.*not a date"),
        ("2020-02-01", {"in_service": "2020-01-15"}, "line 2.*before its system was in service"),
        ("2020-02-01", {"in_service": "bought"}, "--in-service.*'bought'"),
        ("2020-02-01", {"in_service": "first", "observed_until": "2020-01-15"}, "line 3.*after observation"),
        ("2020-02-01", {"in_service": "first", "observed_from": "2020-01-15"}, "line 2.*before observation"),
        ("2020-02-01", {"in_service": "first", "unit": "miles"}, "--unit"),
    ],
)
def test_dates_that_cannot_become_ages(last, options, message, read_text):
    with pytest.raises(jr.DataError, match=message):
        read_text(f"system,date\nA,2020-01-01\nA,{last}\n", **options)


def test_same_day_orders_merge_whatever_their_hour():
    dates = ["2020-01-02 18:00", "2020-01-02 06:00", "2020-01-03 00:00"]
    assert list(jr.read({"date": dates}, in_service="2020-01-01", merge_ties=True).time) == [1.25, 2]


def test_the_log_s_last_record_as_the_end(read_text):
    fleet = read_text(
        "system,date\nA,2020-01-01\nB,2020-01-11\nB,2020-01-21\n", in_service="first", observed_until="last"
    )
    assert list(fleet.end_time) == [20, 10]


def test_a_table_of_systems(read_text, rows, tmp_path):
    table = tmp_path / "systems.csv"
    table.write_text(
        "Asset;In service;Retired;Make;Usage\n01;2019-12-22;;X;900\n02;2020-01-05;2020-01-15;Y;50,5\n"
        "03;2010-01-01;2015-01-01;Y;1\n"
    )
    window = {"observed_from": "2020-01-01", "observed_until": "2020-01-31"}
    fleet = read_text("asset,date,usage\n01,2020-01-11,400\n", systems=table, **window)
    assert rows(fleet)[1:] == [
        ("01", 20, "failure", 400, "X"),
        ("01", 40, "end", 900, "X"),
        ("02", 10, "end", 50.5, "Y"),
    ]
    assert list(fleet.exposure) == [30, 10] and "system 03" in " ".join(fleet.notes)
    with pytest.raises(jr.DataError, match="system 1: not in the table of systems.*leading zeros"):
        read_text("asset,date\n1,2020-01-11\n", systems=table, **window)


def test_ids_match_between_tables_of_different_types(rows):
    systems = {"system": ["1", "spare"], "load": [2, 3]}
    fleet = jr.read({"system": [1], "time": [4]}, systems=systems, observed_until=9)
    assert rows(fleet) == [("1", 4, "failure", 2), ("1", 9, "end", 2), ("spare", 9, "end", 3)]


def test_the_sheet_of_systems_is_not_taken_for_the_log(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        assets = pd.DataFrame({"system": ["a", "b"], "in_service": ["2020-01-01", "2020-01-03"], "end": 50})
        assets.to_excel(book, sheet_name="Assets", index=False)
        orders = pd.DataFrame(
            {"system": ["a", "b"], "date": ["2020-01-11", "2020-01-23"], "event": "failure"}
        )
        orders.to_excel(book, sheet_name="Orders", index=False)
    log = jr.read(path, systems="Assets", in_service="in_service").to_frame()
    assert list(log.loc[log["event"] == "failure", "time"]) == [10, 20]
