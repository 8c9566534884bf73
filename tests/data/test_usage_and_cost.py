"""Which columns are usage and cost, and the usage on the rows that reading adds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxrel as jr

LOG = pd.DataFrame({"system": list("AAAB"), "time": [2, 5, 9, 4], "event": ["failure"] * 2 + ["end"] * 2})
OPEN = LOG.iloc[:2]


@pytest.mark.parametrize("meter", ["Odometer", "Mileage (km)", "hour_meter"])
@pytest.mark.parametrize("cost", ["Costs", "Total Cost [$]"])
def test_usual_names(meter, cost, read_text):
    log = LOG.assign(**{meter: [20, 70, 90, 30], cost: ["$1,200.50", "$3", "", ""]})
    fleet = read_text(log.iloc[::-1].to_csv(index=False))
    assert list(fleet.usage()) == [20, 70, 90, 30]
    assert f"{meter!r} as the usage" in fleet.notes[0] and f"{cost!r} as the cost" in fleet.notes[1]
    for name in "cost", cost:
        assert jr.mcf(fleet, value=name).at(9)["mcf"].item() == 1200.5 / 2 + 3
    pd.testing.assert_frame_equal(jr.read(fleet.to_frame()).to_frame(), fleet.to_frame())


def test_they_are_not_candidates_for_a_missing_event_column():
    fleet = jr.read({"time": [1, 1, 3], "Odometer": [5, 5, 8], "Costs": [1, 2, 4]}, merge_ties=True)
    assert fleet.columns[["usage", "cost"]].to_numpy().tolist() == [[5, 3], [8, 4]]


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"Mileage": [20, 50, 40, 30]}, "falls within a system"),
        ({"Mileage": [20, 20, 20, 30]}, "never rises"),
        ({"Mileage": ["low", "low", "high", "low"]}, "not a column of numbers"),
        ({"time": [0, 5, 9, 4], "Mileage": [20, 70, 90, 30]}, "above 0 at age 0"),
        ({"Mileage": [1, 2, 3, 4], "Odometer": [1, 2, 3, 4]}, "Any of"),
        ({"Costs": [7, 7, 7, 8]}, "same on all"),
    ],
)
def test_values_that_say_otherwise_leave_a_covariate(columns, reason):
    log = LOG.assign(**columns)
    fleet = jr.read(log)
    assert fleet.to_frame().to_dict("list") == log.to_dict("list")
    assert reason in fleet.notes[0]


def test_a_meter_that_is_the_time_scale_is_not_usage_too():
    log = LOG.rename(columns={"time": "Mileage"})
    with pytest.raises(jr.DataError, match="'Mileage'.*--time"):
        jr.read(log)
    fleet = jr.read(log, time="Mileage")
    assert list(fleet.time) == [2, 5, 9, 4] and not fleet.has_usage


def test_a_meter_stays_a_covariate_and_gives_way_to_the_user():
    log = OPEN.assign(Mileage=[20, 70])
    assert list(jr.read(log, observed_until=9).columns["Mileage"]) == [20, 70, 70]
    assert list(jr.read(log.assign(usage=[1, 2])).usage()) == [1, 2]
    declined = jr.read(log, usage="none")
    assert not declined.has_usage and not jr.read(declined, merge_ties=True).has_usage


def test_usage_missing_on_an_added_row_says_where_to_give_it():
    log = OPEN.assign(usage=[20, 70])
    with pytest.raises(jr.DataError, match="row 1: usage is missing at the end.*--systems"):
        jr.mcf(jr.read(log, observed_until=9), scale="usage")
    with pytest.raises(jr.DataError, match="row 0: usage is missing at the start"):
        jr.trend(jr.read(log, observed_from=1), scale="usage")
    with pytest.raises(jr.DataError, match="row 1: usage is missing or not"):
        jr.read(OPEN.assign(usage=[20, np.nan]), observed_until=9).usage()


@pytest.mark.parametrize(("meter", "options"), [("usage", {}), ("Odometer", {}), ("km", {"usage": "km"})])
def test_the_table_of_systems_gives_the_last_reading(meter, options):
    systems = {"system": ["B", "A"], meter: [30, 90], "end": [4, 9]}
    added = jr.read(OPEN.assign(**{meter: [20, 70]}), systems=systems, **options)
    del systems["end"]
    blank = jr.read(LOG.assign(**{meter: [20, 70, None, None]}), systems=systems, **options)
    for fleet in added, blank:
        assert_array_equal(fleet.usage(), [20, 70, 90, 30])
        assert jr.mcf(fleet, scale="usage").at(80)["mcf"].item() == 1 / 2 + 1


def test_dropping_age_zero_does_not_hide_a_meter_that_starts_high():
    fleet = jr.read(OPEN.assign(usage=[5020, 5070]), in_service="first", drop_age_zero=True)
    assert "usage above 0" in " ".join(fleet.notes)
