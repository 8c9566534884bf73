"""Public data, against plain pandas and the figures published with it."""

import pandas as pd
import pytest
from support import real_data

import jaxrel as jr

SYSTEMS_AND_FAILURES = {
    "amc_one_car": (1, 18),
    "toledo_trucks": (5, 129),
    "offroad_engines": (141, 208),
    "valve_seats": (41, 48),
    "halfbeak": (1, 71),
    "cylinders": (120, 206),
    "braking_grids": (33, 50),
    "earth_moving_machines": (23, 550),
    "lhd_single_2000h": (1, 36),
    "coetzee_dump_truck": (1, 128),
    "bus_engines_time_mileage": (162, 124),
    "readmission": (403, 458),
    "bladder_panel_counts": (85, 402),
    "csfrat_counts_covariates": (2, 92),
    "crow_growth_22_TEXTBOOK": (1, 22),
    "crow_helicopter_grouped_TEXTBOOK": (1, 70),
}


@pytest.mark.parametrize("name", SYSTEMS_AND_FAILURES)
def test_tidy_files_need_no_options(name):
    fleet = jr.read(real_data(f"{name}.csv"))
    assert (fleet.n_systems, fleet.n_failures) == SYSTEMS_AND_FAILURES[name]
    assert jr.read(fleet.to_frame()).to_frame().equals(fleet.to_frame())


def test_excavators_with_each_refusal_naming_the_next_flag():
    path, options = real_data("excavators_workorders_raw.csv"), {}
    for flag, more in [
        ("--event-map", {"event_map": "PM01=failure,PM02=pm"}),
        (r"\*=ignore", {"event_map": "PM01=failure,PM02=pm,*=ignore"}),
        ("--in-service first", {"in_service": "first"}),
    ]:
        with pytest.raises(jr.DataError, match=flag):
            jr.read(path, **options)
        options |= more
    fleet = jr.read(path, **options, merge_ties=True, drop_age_zero=True)

    raw = pd.read_csv(path, parse_dates=["BscStartDate"]).query("PMType in ('PM01', 'PM02')")
    raw["age"] = (raw["BscStartDate"] - raw.groupby("Asset")["BscStartDate"].transform("min")).dt.days
    raw = raw[raw["age"] > 0]
    assert list(fleet.time) == list(raw.groupby(["Asset", "age", "PMType"]).size().reset_index()["age"])
    assert fleet.columns["cost"].sum() == pytest.approx(raw["Cost"].astype(float).sum(), rel=1e-12)


def test_cincinnati():
    path = real_data("cincinnati_fleet.csv.gz")
    fleet = jr.read(path, merge_ties=True, drop_age_zero=True)
    raw = pd.read_csv(path, usecols=["system", "time", "event"], dtype={"system": str})
    raw = raw[raw["time"] > 0].drop_duplicates().sort_values(["system", "time", "event"])
    assert (fleet.to_frame()[list(raw)].to_numpy() == raw.to_numpy()).all()
