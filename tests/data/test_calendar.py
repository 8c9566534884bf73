"""Time as people write it, and the dates and retirements that a fleet remembers."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr
from jaxrel.inference.storage.fleets import fleet_in, fleet_out

MONTHS = pd.to_datetime(["2023-02-01", "2023-05-01", "2023-11-01", "2024-03-01"])
UNIX = (MONTHS - pd.Timestamp(0)).total_seconds().astype("int64")


@pytest.mark.parametrize(
    "column",
    [
        *({"date": MONTHS.strftime(form)} for form in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%Y%m")),
        {"date": MONTHS},
        *({name: UNIX * ticks} for name in ("timestamp", "time", "date") for ticks in (1, 1000)),
    ],
)
def test_months_and_unix_times(column):
    for in_service in ("2023-01", "first"):
        fleet = jr.read(column, in_service=in_service, unit="days" if "time" in column else None)
        assert list(fleet.to_frame(dates=True)["date"]) == list(MONTHS)
        assert list(np.diff(fleet.time)) == [89, 184, 121] and fleet.calendar.resolution == "month"


def test_large_ages_are_not_unix_times():
    assert jr.read({"cycles": UNIX}).time[0] == jr.read({"time": UNIX}, in_service=0).time[0] == UNIX[0]


@pytest.mark.parametrize("in_service", ["first", "born", int(UNIX[0])])
def test_size_alone_does_not_rescale_ages_that_count_from_a_number(in_service):
    log = {"system": "A", "time": UNIX, "born": UNIX[0], "event": "failure"}
    fleet = jr.read(log, time="time", in_service=in_service)
    assert list(fleet.time) == list(UNIX - UNIX[0]) and "may be Unix times" in " ".join(fleet.notes)
    assert list(jr.read(log, time="time", in_service=in_service, unit="days").time) == [0, 89, 273, 394]


def test_years_and_months_give_whole_ages():
    fleet = jr.read({"system": "A", "year": [2011, 2016], "built": 1972}, time="year", in_service="built")
    assert (list(fleet.time), fleet.unit, fleet.calendar.resolution) == ([39, 44], "years", "year")
    assert list(fleet.dates().astype(str)) == ["2011-01-01T00:00:00", "2016-01-01T00:00:00"]
    fleet = jr.read(
        {"date": ["2023-02", "2023-05"]}, in_service="2023-01", observed_until="2023-12", unit="months"
    )
    assert list(fleet.time) == [1, 4, 12]
    assert list(fleet.dates().astype(str)) == [
        f"{month}-01T00:00:00" for month in ("2023-02", "2023-05", "2024-01")
    ]


def test_a_round_number_in_a_dated_log_is_still_an_age():
    assert jr.read({"date": ["2001-05-06"]}, in_service="2000-01-01", observed_until=2000).end_time[0] == 2000


def test_an_asset_table_may_mix_dates_and_years():
    log = {"system": ["A", "B"], "date": "2020-01-01", "installed": ["2019", "2019-12-22"]}
    assert list(jr.read(log).time) == [365, 10]


def test_counts_by_month_cover_their_months(rows):
    table = {"month": ["2023-01", "2023-02", "2023-03"], "failures": [3, 0, 2]}
    assert "--stop month" in jr.read(table, time="month", in_service="2022-12-01").notes[0]
    expected = [(1, 0, 31, 3), (1, 31, 59, 0), (1, 59, 90, 2)]
    assert rows(jr.read(table, stop="month", in_service="first")) == expected


def test_hours_and_minutes(read_text):
    text = "system,time,event\nA,36:30,failure\nA,120:15:00,end\n"
    fleet = read_text(text)
    assert (list(fleet.time), fleet.unit) == ([36.5, 120.25], "hours")
    assert read_text(text, unit="minutes").time[0] == 2190
    with pytest.raises(jr.DataError, match="time of day.*--time Date"):
        read_text("system,Date,Time,event\nA,2023-01-05,08:30,failure\n")


def test_a_row_of_units_gives_the_unit(read_text):
    assert read_text("system,time,event\n,h,\nA,10,failure\nA,30,end\n").unit == "hours"


def test_ages_in_an_asset_table():
    log, assets = {"system": ["A"], "date": ["2023-01-11"]}, {"system": ["A"], "Age": [2]}
    given = {"systems": assets, "in_service": "age (weeks)", "observed_from": "2023-01-01"}
    assert list(jr.read(log, **given).time) == [14, 24]
    assert list(jr.read(log, **given, age_at="2023-01-08").time) == [7, 17]
    for changes, flag in [
        ({"in_service": "age"}, "--unit"),
        ({"observed_from": None}, "--observed-from"),
        ({"in_service": None}, "--in-service Age"),
    ]:
        with pytest.raises(jr.DataError, match=flag):
            jr.read(log, **given | changes)


@pytest.mark.parametrize(
    ("dates", "resolution"),
    [
        (["2023-01-05 08:00", "2023-01-09 09:30"], "second"),
        (["2023-01-01", "2023-02-01"], "day"),
        (MONTHS - pd.Timedelta("1D"), "month"),
    ],
)
def test_resolution(dates, resolution):
    assert jr.read({"date": dates}, in_service="2022-01-01").calendar.resolution == resolution


@pytest.fixture
def fleet():
    log = {
        "system": ["B", "A", "B", "C"],
        "date": ["2020-03-01", "2020-02-01", "2020-04-01", "2020-05-01"],
        "event": ["failure", "failure", "scrapped", "failure"],
        "hours down": [48, 24, None, 0],
        "Total cost": [5, 6, 0, 7],
    }
    assets = {"system": list("ABCD"), "installed": ["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"]}
    assets["sold"] = [None, None, "2020-06-01", "2021-06-01"]
    return jr.read(log, systems=assets, observed_until=["sold", "2020-12-31"], downtime="hours down")


def test_a_fleet_keeps_its_dates_and_retirements(fleet):
    frame = fleet.to_frame(dates=True, retirements=True)
    assert list(frame["date"].dt.strftime("%m-%d")) == [
        "02-01",
        "12-31",
        "03-01",
        "04-01",
        "05-01",
        "06-01",
        "12-31",
    ]
    assert list(frame["system"][frame["event"] == "retired"]) == ["B", "C"]
    assert set(fleet.to_frame()["event"]) == {"failure", "end"}


@pytest.mark.parametrize(
    "carried",
    [
        lambda fleet: pickle.loads(pickle.dumps(fleet)),
        lambda fleet: fleet_in(json.loads(json.dumps(fleet_out(fleet)))),
        lambda fleet: fleet.select(np.array([3, 2, 1, 0])).select(np.array([3, 2, 1, 0])),
        lambda fleet: jr.read(fleet, merge_ties=True),
        lambda fleet: jr.read(fleet, in_service=5),
    ],
)
def test_they_are_carried(fleet, carried):
    again = carried(fleet)
    assert list(again.dates()) == list(fleet.dates()) and again.calendar.resolution == "day"
    assert list(again.retired) == list(fleet.retired) and list(again.downtime) == list(fleet.downtime)
    assert again.column("total cost", "this").sum() == 18


def test_a_frame_reads_back_with_its_retirements(fleet):
    for source in (fleet.to_frame(), io.StringIO(fleet.to_frame(retirements=True).to_csv(index=False))):
        assert list(jr.read(source).retired) == [False, True, True, False]
    frame = fleet.to_frame()
    assert list(jr.read(frame[frame["time"] < 120]).retired) == [False, True, False]
    counts = jr.read({"system": ["A", "B"], "start": 0, "stop": 5, "count": 2, "event": ["count", "sold"]})
    assert list(jr.read(counts.to_frame(retirements=True)).retired) == [False, True]


def test_a_history_that_is_cut_short_is_not_retired(fleet):
    cut = fleet.with_rows(np.arange(7), time=np.minimum(fleet.time, 100))
    assert list(cut.retired) == [False, True, False, False]


def test_only_the_log_s_own_name_for_the_cost_is_known(fleet):
    with pytest.raises(jr.DataError, match="no column 'repair cost'"):
        fleet.column("repair cost", "this")


@pytest.mark.parametrize(
    ("event_map", "words"),
    [("*=ignore", ["failure"]), ("*=end", ["failure", "retired"]), ("sold=end", ["failure", "end"])],
)
def test_the_map_overrules_a_word_for_a_disposal(event_map, words):
    fleet = jr.read({"time": [1, 2], "event": ["failure", "sold"]}, event_map=event_map)
    assert list(fleet.to_frame(retirements=True)["event"]) == words


def test_the_log_s_last_date_in_a_column_of_retirements_is_none():
    assets = {"system": ["A", "B"], "retired": ["2020-06-01", "2020-12-31"]}
    fleet = jr.read({"system": ["A"], "date": ["2020-02-01"]}, systems=assets, in_service="2020-01-01")
    assert list(fleet.retired) == [True, False]
