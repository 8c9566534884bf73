"""The checks of a record find what was done to it, and leave clean simulated logs alone."""

import numpy as np
import pandas as pd
import pytest
from data.made_up import event_log, failure_ages, log_linear, power_law

import jaxrel as jr

END = 1000.0
# By name: the cumulative rate for about so many failures, and the share of the age that a repair leaves.
CLEAN = {
    "improving": (lambda n: power_law(0.5, n, END), 1.0),
    "constant": (lambda n: power_law(1, n, END), 1.0),
    "wearing out": (lambda n: power_law(3, n, END), 1.0),
    "dying away": (lambda n: log_linear(-4, n, END), 1.0),
    "taking off": (lambda n: log_linear(4, n, END), 1.0),
    "regular": (lambda n: power_law(4, n**4, END), 0.0),
    "in bursts": (lambda n: power_law(0.7, n**0.7, END), 0.0),
    "partly repaired": (lambda n: power_law(3, (n / 2) ** 3, END), 0.8),
}


def doubts(fleet):
    return " ".join(note for note in fleet.notes if note.startswith("Check the record"))


def histories(seed, systems=12, failures=20):
    rng = np.random.default_rng(seed)
    return [failure_ages(rng, power_law(1, failures, END), END) for _ in range(systems)]


def test_clean_logs_are_rarely_doubted():
    rng, alarms = np.random.default_rng(0), []
    for rate, kept in CLEAN.values():
        for systems in (2, 5, 10, 40):
            for failures in (3, 8, 20) * 3:
                ends = rng.uniform(0.3 * END, END, systems)
                log = event_log([failure_ages(rng, rate(failures), end, kept) for end in ends], ends)
                alarms.append(bool(doubts(jr.read(log))))
    assert np.mean(alarms) < 0.01


def test_silent_systems_unless_they_were_retired():
    ages = [[age for age in each if n > 2 or age < 400] for n, each in enumerate(histories(1))]
    log = event_log(ages, [END] * 12)
    assert "3 of 12 systems ('P1', 'P2', 'P3') fell silent" in doubts(jr.read(log))
    log.loc[(log["event"] == "end") & log["system"].isin(["P1", "P2", "P3"]), ["time", "event"]] = (
        400,
        "retired",
    )
    assert not doubts(jr.read(log))


def test_a_log_that_starts_on_a_date_after_its_systems_did():
    log = event_log(histories(2), [END] * 12)
    born = pd.Timestamp("2015-01-01") + pd.to_timedelta(25 * log["system"].str[1:].astype(int), "D")
    log = log.assign(time=born + pd.to_timedelta(np.ceil(log["time"]), "D"), in_service=born)
    assert not doubts(jr.read(log))
    late = log[log["time"] >= "2016-07-01"]
    first = f"{late['time'].min():%Y-%m-%d}"
    assert f"--observed-from {first}" in doubts(jr.read(late))
    assert not doubts(jr.read(late, observed_from=first))


def test_meters_that_each_start_at_their_own_reading():
    log = event_log([np.add(ages, 5000 * n) for n, ages in enumerate(histories(3, 5, 8))]).assign(
        event="failure"
    )
    assert "4 of 5 systems" in doubts(jr.read(log)) and "bought used" in doubts(jr.read(log))
    assert "bought used" not in doubts(jr.read(jr.read(log), observed_from="first"))


@pytest.mark.parametrize("at_first", [0, 80_000])
def test_usage_that_starts_far_above_zero(at_first):
    log = event_log(histories(4), [END] * 12)
    assert ("usage of 12 of 12" in doubts(jr.read(log.assign(usage=at_first + 30 * log["time"])))) == bool(
        at_first
    )


def test_a_large_fleet_is_judged_by_a_sample():
    rng = np.random.default_rng(5)
    log = pd.DataFrame({"system": np.repeat(np.arange(41_000), 10), "time": rng.uniform(500, 1000, 410_000)})
    assert "in a sample" in doubts(jr.read(log))


def test_an_unused_date_of_sale():
    log, assets = (
        {"system": ["A"], "date": ["2020-02-01"]},
        {"system": ["A", "B"], "Sold": [None, "2020-05-01"]},
    )
    given = {"systems": assets, "in_service": "2020-01-01"}
    assert "'Sold' seems to say" in doubts(jr.read(log, observed_until="2020-12-31", **given))
    assert not doubts(jr.read(log, observed_until=["Sold", "2020-12-31"], **given))


def test_one_age_is_not_advised_for_meters_that_start_apart():
    log = event_log([np.add(ages, 50_000 + 3000 * n) for n, ages in enumerate(histories(3, 5, 8))])
    assert "--observed-from first" in doubts(jr.read(log))
