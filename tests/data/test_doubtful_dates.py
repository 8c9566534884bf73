"""Dates that a maintenance system holds, but that are not what they seem."""

import pytest

import jaxrel as jr

ORDERS = {"system": ["A"], "date": ["2020-01-11"]}


@pytest.mark.parametrize("planned", ["2020-06-01", "9999-12-31"])
def test_no_record_runs_past_the_extraction_date(planned):
    systems = {"system": list("ABC"), "retired": [planned, "2020-01-21", None]}
    fleet = jr.read(ORDERS, systems=systems, in_service="2020-01-01", observed_until="2020-01-31")
    assert list(fleet.end_time) == [30, 20, 30]
    assert "moved back to it: the dict, system A." in " ".join(fleet.notes)
    assert "100 years" not in " ".join(fleet.notes)


@pytest.mark.parametrize(("new", "end"), [("1900-01-01", None), ("2020-01-01", "9999-12-31")])
def test_a_date_that_stands_for_none_is_pointed_out(new, end):
    fleet = jr.read(ORDERS, in_service=new, observed_until=end)
    assert "system A: ages are over 100 years" in " ".join(fleet.notes)


def test_labour_hours_beside_dates_are_pointed_out(read_text):
    text = "Asset,Opened,Hours,Type\nA,2021-01-13,2.5,repair\nA,2021-01-14,1,repair\n"
    assert "--time Opened" in " ".join(read_text(text).notes)
    assert "--time Opened" not in " ".join(read_text(text, time="Hours").notes)


@pytest.mark.parametrize(("last", "alone"), [(105, False), (400, True)])
def test_a_stray_last_record_is_pointed_out(last, alone):
    fleet = jr.read([*range(1, 100), last], observed_until="last")
    assert ("stands alone: the one before is at 99" in " ".join(fleet.notes)) == alone
