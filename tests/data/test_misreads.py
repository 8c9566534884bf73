"""Ordinary files that could be read wrongly without a word, and their look-alikes that must still be read."""

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr


@pytest.mark.parametrize(
    ("header", "system", "time"),
    [
        ("", "column 1", "column 2"),
        ("Presses of the north site\nUnit,1,2,3\n", "Unit", "1"),
        ("Anlage,Ausfall 1,Ausfall 2,Ausfall 3\n", "Anlage", "Ausfall 1"),
        ("system,time,time2,time3\n", "system", "time"),
        ("system,time,time,time\n", "system", "time"),
    ],
)
def test_naming_the_first_column_of_times_loses_no_others(read_text, header, system, time):
    text, named = header + "A,310,720,880\nB,150,660,\nC,90,,\n", {"system": system, "time": time}
    with pytest.raises(jr.DataError, match="--row-per-system"):
        read_text(text, **named, event="none")
    assert list(read_text(text, **named, row_per_system=True).time) == [310, 720, 880, 150, 660, 90]
    assert read_text(text, **named, event="none", row_per_system=False).n_failures == 3


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Anlage,Ausfall 1,Ausfall 2,Ende\nA,10,20,90\nB,15,,90\n", {"time": "Ausfall 1"}),
        ("Anlage,Panne 1,Prix 1,Panne 2,Prix 2\nA,10,11,20,21\nB,15,16,,\n", {"time": "Panne 1"}),
        ("Unit,Failure 1,Failure 2,Failure 3\nA,10,20,0\nB,15,0,0\n", {}),
        ("A 2 10 20\nB 1 15\n", {}),
    ],
)
def test_only_failure_times_are_taken_from_a_row(read_text, text, options):
    assert list(read_text(text, row_per_system=True, **options).time) == [10, 20, 15]


def test_two_sets_of_numbered_columns_need_a_choice(read_text):
    with pytest.raises(jr.DataError, match="several sets"):
        read_text("Anlage,Panne 1,Prix 1,Panne 2,Prix 2\nA,10,11,20,21\n", row_per_system=True)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (
            "asset,time,,asset,time\nA,5,,B,7\n",
            {"time": "time", "system": "asset", "event": "none"},
            "beside",
        ),
        ("Unit,Failure 1,Failure 2,PM 1,PM 2\nA,10,20,15,30\nB,15,,12,40\n", {}, "not read as PMs"),
        ("asset,hours\nA,900\n", {"pms": {"asset": ["A"], "hours": [2]}}, "how long the work took"),
        ("asset,hours\nA,9\n", {"pms": {"asset": ["A"], "hours": [2], "status": ["Cancelled"]}}, "as done"),
        ("asset,date\nA,1998-04-01\n", {"in_service": "1996-01-01", "observed_until": 2000}, "as an age"),
    ],
)
def test_warnings(read_text, text, options, said):
    assert any(note.startswith("Warning") and said in note for note in read_text(text, **options).notes)


@pytest.mark.parametrize(
    "text",
    [
        "A,20\nA,30\nA Total,50\nB,10\nB Total,10\nGrand Total,60\n",
        "A,20\nA,30\nB,10\nTotal,60\nAverage,20\n",
        "A,20\nA,30\nB,10\nSumme,60\n",
    ],
)
def test_totals_and_averages_are_no_systems(read_text, text):
    with pytest.raises(jr.DataError, match=r"totals.*--skip-bad-lines"):
        read_text("asset,time\n" + text)
    assert list(read_text("asset,time\n" + text, skip_bad_lines=True).time) == [20, 30, 10]


def test_a_name_may_hold_the_word_total(read_text):
    assert read_text("asset,time\nTotal Garage,5\nSummit,7\nMean Machine,9\n").n_systems == 3


def test_a_meter_is_no_date():
    assert jr.read({"Hours this year": [1995, 2003]}).time[0] == 1995
    with pytest.raises(jr.DataError, match="holds numbers"):
        jr.read({"hours": [41000, 43000]}, in_service="2005-01-01")
    with pytest.raises(jr.DataError, match="--age-at"):
        jr.read({"date": ["2023-02-01"], "SMU": [24000]}, in_service="SMU")


@pytest.mark.parametrize("log", [{"time": [1.1e9, 1.5e9]}, {"year": [1995, 2003]}])
def test_ages_that_look_like_dates_are_told_the_way_out(log):
    with pytest.raises(jr.DataError, match="--in-service 0"):
        jr.read(log)
    assert [list(jr.read(log, in_service=0).time)] == list(log.values())


def test_an_end_in_another_unit_is_refused():
    for name in ("Odometer now", "Hours run"):
        with pytest.raises(jr.DataError, match="ages in days"):
            jr.read({"date": ["2023-02-01"], name: [46000]}, in_service="2023-01-01", observed_until=name)
    with pytest.raises(jr.DataError, match="ages in hours"):
        jr.read({"hours": [20], "Days observed": [400]}, observed_until="Days observed")
    assert jr.read({"hours": [20], "At year end": [400]}, observed_until="At year end").end_time[0] == 400


@pytest.mark.parametrize(("built", "until"), [(1990, 2020.5), (1990.5, 2020.25)])
def test_years_with_a_fraction(built, until):
    fleet = jr.read({"year": [2005], "built": [built]}, time="year", in_service="built", observed_until=until)
    np.testing.assert_allclose(fleet.time, [2005 - built, until - built], atol=1 / 365)


def test_minutes_and_seconds(read_text):
    assert list(read_text("asset,time\n,mm:ss\nA,45:30\n", unit="minutes").time) == [pytest.approx(45.5)]
    assert list(read_text("asset,time (hh:mm:ss)\nA,45:30\n").time) == [45.5]


def test_ignored_rows_after_the_last_record_are_said_first():
    log = {"system": list("AABB"), "time": [10, 300, 40, 500], "event": ["seal", "belt"] * 2}
    assert (
        "--observed-until 500"
        in jr.read(log, event_map="seal=failure,*=ignore", observed_until="last").notes[0]
    )
    notes = jr.read(log, event_map="belt=failure,*=ignore", observed_until="last").notes
    assert not any("run on" in note for note in notes)


@pytest.mark.parametrize(("entry", "narrow"), [(180_000, True), (90_000, False)])
def test_a_narrow_span_of_ages(entry, narrow):
    fleet = jr.read([183_900, 186_400, 189_800], observed_from=entry, observed_until=191_000)
    assert any("too narrow" in note for note in fleet.notes) == narrow


ORDERS = {"time": [10, 30, 50, 70, 90], "event": ["Service A", "failure", "overhaul", "Service B", "end"]}


@pytest.mark.parametrize(
    "event_map",
    [
        "service*=pm:minor,overhaul=pm:major",
        {"overhaul": "pm:major", "*": "pm:minor"},
        pd.DataFrame({"code": ["service*", "overhaul"], "kind": ["pm:minor", "pm:major"]}),
    ],
)
def test_types_of_pm_from_the_event_column(event_map):
    types = jr.read(ORDERS, event_map=event_map).to_frame()["pm_type"]
    assert list(types.fillna("")) == ["minor", "", "major", "minor", ""]


def test_asking_for_the_event_column_says_how_to_keep_its_words():
    with pytest.raises(jr.DataError, match="pm:minor"):
        jr.read(ORDERS, event_map="service*=pm,overhaul=pm").column("event", "By")


@pytest.mark.parametrize("title", ["Site,4", "Printed,2024-01-01", "Plant,North,Line,B", "Presses, north"])
def test_any_title_may_stand_above_numbered_columns(read_text, title):
    fleet = read_text(f"{title}\nUnit,1,2,3\nA,310,720,880\nB,150,,\n", row_per_system=True)
    assert (list(fleet.systems), list(fleet.time)) == (["A", "B"], [310, 720, 880, 150])


def test_columns_that_only_resemble_the_time_stay_covariates(read_text):
    assert read_text("system,Time (h),Time (days)\nA,48,2\n", time="Time (h)", event="none").n_failures == 1
    assert list(read_text("P1,P2\n10,20\n30,40\n", time="P1", system="none", event="none").time) == [10, 30]


def test_a_unit_that_is_no_time_means_ages():
    assert jr.read({"time": [1.1e9, 1.5e9]}, unit="cycles").time[0] == 1.1e9


def test_a_week_is_no_month():
    with pytest.raises(jr.DataError, match="holds numbers"):
        jr.read({"week": [202305, 202311]}, in_service="2023-01-01")


def test_outages_with_a_count_are_not_all_that_was_observed():
    days = ["2023-02-01", "2023-06-01", "2023-09-01"]
    log = {"start": [f"{day} 06:00" for day in days], "end": [f"{day} 18:00" for day in days], "failures": 1}
    with pytest.raises(jr.DataError, match="--downtime end"):
        jr.read(log, in_service="2023-01-01")
    fleet = jr.read(log, in_service="2023-01-01", observed_until="2023-12-31", downtime="end")
    assert (fleet.n_failures, fleet.exposure[0]) == (3, 365 - 1.5)
    assert jr.read(log, in_service="2023-01-01", downtime="none").exposure[0] == pytest.approx(1.5)
    assert jr.read(log | {"failures": [1, 0, 2]}, in_service="2023-01-01").has_counts


def test_a_log_of_running_and_down():
    log = {
        "start": [0, 100, 104, 300, 302],
        "end": [100, 104, 300, 302, 400],
        "status": ["up", "fault"] * 2 + ["up"],
    }
    assert "--downtime end" in jr.read(log, event_map="up=ignore").notes[0]
    fleet = jr.read(log, event_map="up=ignore", downtime="end", observed_until=400)
    assert list(fleet.time) == [100, 296, 394]
