"""Running time, against a clock that is stepped hour by hour."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr

NEW = pd.Timestamp("2022-01-01")
LOG = pd.DataFrame({"system": "A", "time": [10.0, 30, 50, 100], "event": ["failure", "pm", "failure", "end"]})


def at(hours):
    return NEW + pd.to_timedelta(list(hours), "h")


@given(
    st.lists(
        st.tuples(st.integers(1, 59), st.integers(0, 15), st.sampled_from(["failure", "pm"])),
        min_size=1,
        max_size=6,
        unique_by=lambda row: row[0],
    )
)
def test_a_system_neither_ages_nor_fails_while_down(outages):
    down = np.zeros(80, bool)
    for begin, length, _ in outages:
        down[begin : begin + length] = True
    ran = np.append(0, np.cumsum(~down))
    log = pd.DataFrame(outages, columns=["time", "down", "event"]).assign(system="A")
    fleet = jr.read(log, downtime="down", observed_until=60)
    assert fleet.end_time[0] == ran[60] and fleet.downtime.sum() == down[:60].sum()
    frame = fleet.to_frame()
    for kind in ("failure", "pm"):
        assert set(frame["time"][frame["event"] == kind]) == set(ran[log["time"][log["event"] == kind]])
    failures = log[log["event"] == "failure"]
    assert ("still down" in str(fleet)) == (fleet.n_failures < len(failures))


FORMS = {
    "the date when it ends": {"Restored": at([14, 32, 56, 100])},
    "hours by its name": {"Hours down": [4, 2, 6, None]},
    "minutes by its name": {"Downtime (min)": [240, 120, 360, 0]},
    "hours and minutes": {"Outage": ["4:00", "02:00:00", "6:00", None]},
    "units in the cells": {"Outage": ["4 h", "120 min", "0.25 days", "0"]},
    "typed durations": {"Outage": pd.to_timedelta([4, 2, 6, 0], "h")},
    "Unix seconds": {"Up again": (at([14, 32, 56, 100]) - pd.Timestamp(0)).total_seconds()},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("unit", "hours"), [(None, 24), ("hours", 1)])
def test_every_way_to_give_an_outage(form, unit, hours):
    log = LOG.assign(time=at(LOG["time"]), **FORMS[form])
    fleet = jr.read(log, downtime=next(iter(FORMS[form])), in_service=NEW, unit=unit)
    assert fleet.time * hours == pytest.approx([10, 26, 44, 88])
    assert fleet.downtime * hours == pytest.approx([4, 2, 6, 0])
    assert list(fleet.to_frame(dates=True)["date"]) == list(log["time"]) and "Warning" not in str(fleet)


@pytest.mark.parametrize("length", [4, "4", "4 hours", "240min", "4:00", dt.timedelta(hours=4)])
def test_one_duration_follows_each_failure(length):
    assert list(jr.read(LOG, downtime=length, unit="hours").time) == [10, 26, 46, 92]


@pytest.mark.parametrize(
    "column",
    [{"repaired": [14, 32, 56, None]}, {"x": [14, 32, 56, None]}, {"time to repair": [4, 2, 6, None]}],
)
def test_ages_and_a_column_with_no_unit(column):
    assert list(jr.read(LOG.assign(**column), downtime=next(iter(column))).time) == [10, 26, 44, 88]


def test_a_guessed_unit_is_said_first():
    log = LOG.assign(down=[4, 2, 6, 0])
    assert (
        jr.read(log.rename(columns={"down": "hours down"}), downtime="hours down")
        .notes[0]
        .startswith("Warning")
    )
    dated = log.assign(time=at(24 * log["time"]))
    assert "Nothing gives the unit" in jr.read(dated, downtime="down", in_service=NEW).notes[0]
    assert jr.read(dated, downtime="down (hours)", in_service=NEW).downtime.sum() == pytest.approx(0.5)
    with pytest.raises(jr.DataError, match="--unit"):
        jr.read(LOG, downtime="4 hours")


def test_an_hour_meter_has_no_downtime_to_take_out():
    log = LOG.rename(columns={"time": "Operating hours"}).assign(down=[4, 2, 6, 0])
    fleet = jr.read(log, downtime="down")
    assert list(fleet.time) == list(LOG["time"]) and list(fleet.downtime) == [4, 2, 6, 0]


def test_times_between_failures_count_from_the_end_of_each_repair():
    fleet = jr.read({"TBF": [10, 20], "TTR": [4, 2]}, downtime="TTR")
    assert list(fleet.time) == [10, 30] and list(fleet.downtime) == [4, 2]


def test_outages_of_one_date_add_up():
    log = {"date": ["2022-01-11", "2022-01-11", "2022-01-21"], "hours down": [6, 6, 0], "event": "failure"}
    fleet = jr.read(log, downtime="hours down", in_service=NEW, system="none")
    assert list(fleet.time) == [10, 10, 19.5]
    merged = jr.read(log, downtime="hours down", in_service=NEW, system="none", merge_ties=True)
    assert list(merged.downtime) == [0.5, 0]


@pytest.mark.parametrize(
    ("cell", "message"), [(-1, "before it starts"), (np.inf, "never"), ("long", "not a number")]
)
def test_a_bad_outage_names_its_row(cell, message):
    with pytest.raises(jr.DataError, match=f"row 1: .*{message}"):
        jr.read(LOG.assign(down=[4, cell, 6, 0]), downtime="down")


def test_downtime_is_taken_out_once():
    fleet = jr.read(LOG, downtime=4)
    for again in (fleet.to_frame(), io.StringIO(fleet.to_frame().to_csv(index=False))):
        assert jr.read(again).to_frame().equals(fleet.to_frame())
    assert list(jr.read(fleet, merge_ties=True).downtime) == [4, 0, 4, 0]
    with pytest.raises(jr.DataError, match="already leave out"):
        jr.read(fleet, downtime=4)


def test_named_starts_and_stops_may_be_outages():
    log = {"unit": "A", "Down at": [10, 50], "Up at": [14, 56], "event": "failure"}
    names = {"start": "Down at", "stop": "Up at"}
    with pytest.raises(jr.DataError, match="--downtime 'Up at'"):
        jr.read(log, **names)
    assert list(jr.read(log, **names, downtime="Up at").time) == [10, 46]


def test_windows_with_repairs_between_them_are_not_outages():
    assert jr.read({"id": 1, "start": [0, 14, 56], "stop": [10, 50, 90], "event": 1}).exposure[0] == 80


def test_an_interval_of_no_length_is_an_event_or_is_refused(rows):
    moments = {"id": 1, "start": [10, 50], "stop": [10, 50], "event": "failure"}
    assert rows(jr.read(moments, observed_until=60)) == [
        (1, 10, "failure"),
        (1, 50, "failure"),
        (1, 60, "end"),
    ]
    assert jr.read({"id": 1, "start": [0, 10, 10], "stop": [10, 10, 30], "event": [1, 1, 0]}).n_failures == 2
    with pytest.raises(jr.DataError, match="row 1: the interval has no length"):
        jr.read({"id": 1, "start": [0, 20, 25], "stop": [10, 20, 30], "event": [1, 1, 0]})
