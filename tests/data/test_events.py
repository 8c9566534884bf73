"""Event logs and tables of counts: what is accepted, what is refused, and what the options do."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr

ORDER = ["start", "failure", "reading", "pm", "end"]


def log(*rows, more=()):
    return pd.DataFrame(rows, columns=["system", "time", "event", *more])


@st.composite
def histories(draw):
    """Valid rows in their right order, with ties, late entry and gaps."""
    rows = []
    for system in range(draw(st.integers(1, 3))):
        clock = 0
        for window in range(draw(st.integers(1, 2))):
            if window or draw(st.booleans()):
                clock += draw(st.integers(1, 3))
                rows.append((system, clock, "start"))
            events = draw(st.lists(st.tuples(st.integers(0, 3), st.sampled_from(ORDER[1:4])), max_size=4))
            events.sort(key=lambda event: (event[0], ORDER.index(event[1])))
            rows += [(system, clock + after, word) for after, word in events]
            clock += 3
            rows.append((system, clock, "end"))
    return rows


@given(histories(), st.randoms())
def test_row_order_does_not_matter_and_fleets_read_back(expected, random):
    shuffled = log(*random.sample(expected, len(expected)))
    for source in (shuffled, io.StringIO(shuffled.to_csv(index=False)), jr.read(shuffled).to_frame()):
        assert list(jr.read(source).to_frame().itertuples(index=False, name=None)) == expected


@pytest.mark.parametrize("dtype", [object, "string", "category", "str"])
def test_a_long_log_in_any_dtype(dtype):
    words = np.random.default_rng(0).choice(["failure", "pm", "reading"], 12_000, p=[0.8, 0.1, 0.1])
    frame = pd.DataFrame({"system": "A", "time": np.arange(12_000), "event": words})
    frame = frame.astype({"system": dtype, "event": dtype, "time": "Int64"})
    assert list(jr.read(frame).to_frame()["event"]) == list(words)
    frame.loc[11_000, "event"] = None
    with pytest.raises(jr.DataError, match="row 11000: 'event' is missing"):
        jr.read(frame)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("A", -1, "failure"), "negative"),
        (("A", np.nan, "failure"), "missing"),
        (("A", np.inf, "failure"), "infinite"),
        ((None, 2, "failure"), "missing"),
        (("A", 2, "overhaul"), "'overhaul'.*event_map=.*--event-map"),
        (("A", 10, "failure"), "after its system's `end`"),
        (("A", 5, "start"), "already observed"),
    ],
)
def test_a_refusal_names_the_row(row, message):
    frame = log(("A", 1, "failure"), row, ("A", 9, "end")).set_axis(["x", "y", "z"])
    with pytest.raises(jr.DataError, match=f"row y: .*{message}"):
        jr.read(frame)


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"encoding": "nope"}, {"date_order": "dym"}, {"time": "age"}, {"event_map": "a=b"}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(jr.DataError, match=f"--{next(iter(options)).replace('_', '-')}"):
        jr.read(log(("A", 1, "failure")), **options)


def test_no_failures_and_failures_at_age_zero_are_read():
    assert jr.read(log(("A", 5, "end"))).n_failures == 0
    assert jr.read(log(("A", 0, "failure"))).n_failures == 1


def test_the_fleet_and_its_source_are_independent():
    frame = log(("A", 1.0, "failure", 2.0, 3.0), more=["cost", "load"])
    before, fleet = frame.copy(), jr.read(frame)
    assert frame.equals(before)
    frame.loc[0, ["time", "cost", "load"]] = 9.0
    assert fleet.to_frame().equals(before)


def test_only_a_missing_end_gets_the_note_on_bias():
    assert jr.read(log(("A", 1, "failure"), ("A", 1, "end"))).notes == ()
    (note,) = jr.read(log(("A", 1, "failure"), ("B", 1, "end"))).notes
    assert "1 of 2 systems" in note and "overstates" in note and "--observed-until" in note


def test_exposure_leaves_out_late_entry_and_gaps():
    fleet = jr.read(log(("A", 2, "start"), ("A", 5, "end"), ("A", 8, "start"), ("A", 9, "failure")))
    assert fleet.exposure[0] == 4


@pytest.mark.parametrize("earlier", [[], [("A", 1, "failure", 1)]])
def test_an_end_and_a_start_at_one_time_interrupt_nothing(earlier, rows):
    seam = [("A", 5, "end", 1), ("A", 5, "start", 2), ("A", 5, "failure", 1), ("A", 9, "end", 2)]
    fleet = jr.read(log(*earlier, *seam, more=["load"]))
    assert rows(fleet) == [*earlier, ("A", 5, "failure", 1), ("A", 5, "reading", 1), ("A", 9, "end", 2)]
    assert fleet.exposure[0] == 9


def test_event_map(rows):
    frame = log(("A", 1, "PM01"), ("A", 2, "pm02"), ("A", 3, "PM06"), ("A", 4, "end"), ("B", 1, "PM13"))
    expected = [("A", 1, "failure"), ("A", 2, "pm"), ("A", 4, "end")]
    with pytest.raises(jr.DataError, match=r"rows 2, 4: unknown event 'PM06', 'PM13'.*\*=ignore"):
        jr.read(frame, event_map="PM01=failure,PM02=pm")
    fleet = jr.read(frame, event_map="PM01=failure,PM02=pm,*=ignore")
    assert rows(fleet) == expected
    assert "1 system with no rows" in fleet.notes[0] and "Ignored 2 rows" in fleet.notes[2]
    as_dict = {"PM01": "failure", "PM02": "pm", "PM06": "ignore", "PM13": "ignore"}
    assert rows(jr.read(frame, event_map=as_dict)) == expected


def test_ones_and_zeros_need_a_name_or_a_map():
    frame = log(("A", 1, 1), ("B", 2, 0))
    with pytest.raises(jr.DataError, match="failed or censored.*--event-map 1=failure,0=end"):
        jr.read(frame)
    assert list(jr.read(frame, event_map={1: "failure", 0: "end"}).failures) == [1, 0]
    assert list(jr.read(frame.rename(columns={"event": "failed"})).failures) == [1, 0]
    assert list(jr.read(frame.rename(columns={"event": "censored"})).failures) == [0, 1]


def test_an_unrecognised_column_is_not_assumed_to_be_harmless():
    frame = pd.DataFrame({"Gerät": ["A", "B"], "time": [1, 2], "event": "failure"})
    with pytest.raises(jr.DataError, match="--system none"):
        jr.read(frame)
    assert jr.read(frame, system="gerät").n_systems == 2
    assert jr.read(frame, system="none").n_systems == 1


def test_a_displaced_column_is_kept_and_the_fleet_reads_back():
    frame = log(("A", 1, "failure", 100, 7), more=["miles", "count"])
    fleet = jr.read(frame, time="miles", count_column="none")
    assert list(fleet.columns) == ["original_time", "original_count"]
    assert jr.read(fleet.to_frame()).to_frame().equals(fleet.to_frame())


def test_a_quantity_is_the_same_as_repeated_rows(rows):
    frame = log(
        ("A", 1, "failure", 2, 10), ("A", 2, "failure", 0, 1), ("A", 3, "end", 0, 0), more=["qty", "cost"]
    )
    assert "--count-column qty" in jr.read(frame).notes[0]
    fleet = jr.read(frame, count_column="qty")
    assert rows(fleet) == [
        ("A", 1, "failure", 5),
        ("A", 1, "failure", 5),
        ("A", 2, "reading", 1),
        ("A", 3, "end", 0),
    ]
    for bad, message in ((1.5, "not whole"), (1e15, "limit")):
        with pytest.raises(jr.DataError, match=f"{message}.*--count-column none"):
            jr.read(frame.assign(qty=[bad, 1, 0]), count_column="qty")


def test_merge_ties_and_drop_age_zero(rows):
    events = [("A", 0, "failure", 1), ("A", 2, "failure", 2), ("A", 2, "pm", 4), ("A", 2, "failure", 8)]
    frame = log(*events, ("B", 0, "failure", 1), ("C", 2, "failure", 1), more=["cost"])
    fleet = jr.read(frame, merge_ties=True, drop_age_zero=True)
    assert rows(fleet) == [("A", 2, "failure", 10), ("A", 2, "pm", 4), ("C", 2, "failure", 1)]
    assert "2 failures at age 0, and with them 1 system" in fleet.notes[0]
    assert "Merged 1 failure " in " ".join(fleet.notes)
    assert rows(jr.read(jr.read(frame), merge_ties=True, drop_age_zero=True)) == rows(fleet)


def counts(*rows, more=()):
    return pd.DataFrame(rows, columns=["system", "start", "stop", "count", *more])


def test_counts_with_late_entry_and_a_gap(rows):
    table = [("A", 2, 5, 3, 10), ("A", 7, 9, 0, 20), ("B", 0, 0.1 + 0.2, 1, 5), ("B", 0.3, 1, 1, 5)]
    fleet = jr.read(counts(*table[::-1], more=["cost"]))
    assert list(fleet.exposure) == [5, 1] and fleet.n_failures == 5
    assert fleet.columns["cost"].sum() == 40
    assert rows(fleet)[:2] == table[:2] and "2 gaps" in fleet.notes[0]


def test_pms_among_counts_take_their_interval_s_covariates():
    pms = [("A", None, at, None, "pm", None, 1) for at in (0, 3, 3, 14)]
    table = counts(
        ("A", 0, 10, 2, "pm", 7, 10), ("A", 10, 20, 1, None, 8, 100), *pms, more=["event", "load", "cost"]
    )
    fleet = jr.read(table)
    assert list(fleet.time) == [0, 3, 3, 10, 10, 14, 20]
    assert list(fleet.columns["load"]) == [7, 7, 7, 7, 7, 8, 8]
    assert fleet.columns["cost"].sum() == 114
    assert jr.read(fleet.to_frame()).to_frame().equals(fleet.to_frame())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("A", 4, 8, 1, None), "overlaps"),
        (("A", 8, 8, 1, None), "not after start"),
        (("A", 5, 8, -1, None), "negative"),
        (("A", 5, 8, None, None), "missing"),
        (("A", 9, 8, 0, "pm"), "not after start"),
        (("A", 8, 8, 0, "pm"), "outside"),
    ],
)
def test_bad_counts(row, message):
    with pytest.raises(jr.DataError, match=f"row 1: .*{message}"):
        jr.read(counts(("A", 0, 5, 1, None), row, more=["event"]))


def test_counts_by_the_end_of_each_interval(rows):
    fleet = jr.read({"hours": [100, 62], "failures": [6, 12]}, stop="hours")
    assert rows(fleet) == [(1, 0, 62, 12), (1, 62, 100, 6)]
