"""PMs and event words that are kept in other tables, patterns of words, and bursts of orders."""

import numpy as np
import pandas as pd
import pytest

import jaxrel as jr

FAILURES = pd.DataFrame(
    {
        "Asset": ["p1", "p1", "p2"],
        "Failure date": ["2020-01-11", "2020-01-31", "2020-01-21"],
        "Site": ["N", "N", "S"],
        "Cost": [5, 6, 7],
    }
)
PMS = pd.DataFrame({"Equipment": ["P1", "P3"], "Done": ["2020-01-16", "2020-01-06"], "Type": ["oil", "belt"]})
WINDOW = {"in_service": "2020-01-01", "observed_until": "2020-02-10"}


@pytest.mark.parametrize("kept", ["frames", "files", "sheets"])
def test_failures_and_pms_apart(kept, tmp_path):
    source, pms = FAILURES, PMS
    if kept == "files":
        source, pms = tmp_path / "failures.csv", str(tmp_path / "pms.csv")
        FAILURES.to_csv(source, index=False)
        PMS.to_csv(pms, index=False)
    if kept == "sheets":
        with pd.ExcelWriter(source := tmp_path / "book.xlsx") as book:
            PMS.to_excel(book, sheet_name=(pms := "Services"), index=False)
            FAILURES.to_excel(book, sheet_name="Breakdowns", index=False)
    frame = jr.read(source, pms=pms, **WINDOW).to_frame()
    events = frame[frame["event"] != "end"]
    assert list(zip(events["system"], events["time"], events["event"], strict=True)) == [
        ("P3", 5, "pm"),
        ("p1", 10, "failure"),
        ("p1", 15, "pm"),
        ("p1", 30, "failure"),
        ("p2", 20, "failure"),
    ]
    assert frame["cost"].sum() == 18 and set(frame["Site"][frame["system"] == "p1"]) == {"N"}


def test_a_fault_among_the_pms_names_their_file(tmp_path, read_text):
    (pms := tmp_path / "pms.csv").write_text("system,time\nA,5\nA,50\n")
    with pytest.raises(jr.DataError, match=r"line 3 of \S*pms.csv: the record is from after"):
        read_text("system,time\nA,10\n", pms=pms, observed_until=20)
    with pytest.raises(jr.DataError, match="same spelling"):
        read_text("system,time\n0A,10\n", pms=pms)


ORDERS = {"time": [1, 2, 3, 4, 5], "event": ["fault_pump", "FAULT_test", "W1", "W2", "end"]}
KINDS = ["failure", "pm", "end"]


@pytest.mark.parametrize(
    "event_map",
    [
        "fault_*=failure,fault_te*=ignore,w1=pm,*=ignore",
        {"*_pump": "failure", "fault_test": "ignore", "W1": "pm", "W*": "ignore"},
        pd.Series({"fault_pump": "failure", "W1": "pm", "*": "ignore"}),
        pd.DataFrame(
            {
                "Text": ["Pump", "Test", "Oil", "Wash", "Unused"],
                "Code": ["fault_*", "fault_test", "W1", "W2", "W3"],
                "Class": ["Corrective", "ignore", "Preventive", "ignore", "odd"],
            }
        ),
    ],
)
def test_patterns_and_look_up_tables(event_map):
    fleet = jr.read(ORDERS, event_map=event_map)
    assert list(fleet.to_frame()["event"]) == KINDS and "no row has" not in str(fleet)


@pytest.mark.parametrize("header", ["code,category\n", ""])
def test_a_look_up_file_with_its_own_categories(header, tmp_path):
    (path := tmp_path / "codes.csv").write_text(
        f"{header}fault_pump,breakdown\nfault_test,Check\nW1,pm\nW2,Check\n"
    )
    with pytest.raises(jr.DataError, match="'check'.*--event-map"):
        jr.read(ORDERS, event_map=path)
    assert list(jr.read(ORDERS, event_map=f"{path},check=ignore").to_frame()["event"]) == KINDS


def test_patterns_that_disagree_are_refused():
    with pytest.raises(jr.DataError, match="'w1' fits both"):
        jr.read(ORDERS, event_map="fault*=failure,w*=pm,*1=failure")


def test_a_system_with_only_ignored_rows_keeps_its_covariates_but_not_their_cost(rows):
    log = {
        "system": ["A", "B"],
        "time": [4, 7],
        "event": ["seal", "belt"],
        "Total cost": [1, 2],
        "site": ["N", "S"],
    }
    fleet = jr.read(log, event_map="seal=failure,*=ignore", observed_until=9, observed_from=1)
    assert rows(fleet)[-2:] == [("B", 1, "start", 0, "S"), ("B", 9, "end", 0, "S")]


def test_an_interval_that_ends_in_an_ignored_event_was_observed():
    log = {"id": [1, 1, 2], "start": [0, 4, 0], "stop": [4, 9, 6], "event": ["belt", "seal", "belt"]}
    assert list(jr.read(log, event_map="seal=failure,*=ignore").exposure) == [9, 6]


@pytest.mark.parametrize("name", ["cost", "Repair cost"])
def test_an_infinite_cost_is_refused(name):
    with pytest.raises(jr.DataError, match="row 1: the cost .* is infinite"):
        jr.read({"time": [1, 2], "event": "failure", name: [3, np.inf]})


@pytest.mark.parametrize("window", [0.5, "30 minutes", "0:30", pd.Timedelta("30min")])
def test_a_burst_becomes_its_first_failure(window, rows):
    minutes = [60, 80, 110, 141, 90, 70]
    log = {
        "system": list("AAAAAB"),
        "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(minutes, "min"),
        "event": [*["failure"] * 4, "pm", "failure"],
        "cost": 1,
    }
    frame = jr.read(log, in_service="2020-01-01", unit="hours", merge_within=window).to_frame()
    assert list((60 * frame["time"]).round()) == [60, 90, 141, 70] and list(frame["cost"]) == [3, 1, 1, 1]


def test_a_sheet_of_pms_that_is_left_unread_is_said_first(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        FAILURES.to_excel(book, sheet_name="Breakdowns", index=False)
        PMS.to_excel(book, sheet_name="PM log", index=False)
    assert "--pms 'PM log'" in jr.read(path, sheet="Breakdowns", event="none", **WINDOW).notes[0]


def test_a_row_of_totals_among_the_systems_is_no_system(tmp_path):
    (path := tmp_path / "assets.csv").write_text("system,end\nA,5\nB,7\nTotal,12\n")
    log = {"system": ["A"], "time": [1]}
    with pytest.raises(jr.DataError, match="line 4: this is a row of totals"):
        jr.read(log, systems=path)
    assert jr.read(log, systems=path, skip_bad_lines=True).n_systems == 2


@pytest.mark.parametrize("footer", ["```", "Printed by the planning office"])
def test_a_footer_is_no_system_that_never_failed(footer, read_text):
    with pytest.raises(jr.DataError, match="line 4"):
        read_text(f"system,time\nA,1\nB,\n{footer},\n", observed_until=5)


def test_modes_beside_an_event_column_are_pointed_out():
    log = {"time": [1, 2, 3, 4], "event": [*["failure"] * 3, "end"], "part": ["seal", "belt", "seal", None]}
    with pytest.raises(jr.DataError, match="looks like failure modes.*--modes part"):
        jr.mcf(log | {"system": "A"}, by="part")
