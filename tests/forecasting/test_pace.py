import warnings

import numpy as np
import pandas as pd
import pytest
from forecasting.fleets import by_rates
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr
from jaxrel.decisions.forecasts.pace import Recent


def recent_of(log, horizon):
    fleet = jr.read(log)
    return Recent.of(fleet, np.full(fleet.n_systems, horizon))


def test_the_pace_by_hand():
    # A fails once in each unit of time, and B only early. C has retired, so it has no time ahead.
    rows = [("A", time + 0.5, "failure") for time in range(100)] + [("B", 3.0, "failure")]
    rows += [("A", 100.0, "end"), ("B", 100.0, "end"), ("C", 10.0, "retired")]
    log = pd.DataFrame(rows, columns=["system", "time", "event"])
    assert recent_of(log, 20.0).pace == pytest.approx(20)
    assert [recent_of(log, horizon).window for horizon in (1.0, 20.0, 500.0)] == [10.5, 20, 25]


def test_a_failure_that_ends_a_record_is_left_out_and_a_count_is_spread():
    log = pd.DataFrame({"system": "A", "time": [1.0, 4.0, 8.0], "event": "failure"})
    assert recent_of(log, 4.0).pace == pytest.approx(2 / 8 * 4)
    ended = jr.read(pd.concat([log, pd.DataFrame({"system": ["B"], "time": 20.0, "event": "end"})]))
    assert Recent.of(ended, np.array([0.0, 4.0])).failures(0.0).tolist() == [3, 0]  # it ended long ago
    counts = pd.DataFrame({"system": "A", "start": [0, 10], "stop": [10, 14], "count": [5, 4]})
    assert recent_of(counts, 6.0).failures(0.0, 6.0) == pytest.approx([1 + 4])


@given(st.floats(0, 40), st.floats(0.1, 80), st.floats(1, 100))
def test_fading_sums_are_the_plain_ones(near, width, memory):
    log = by_rates([[0.5], [0.1]], 50.0)
    recent, back = recent_of(log, 5.0), 50 - log["time"]
    inside = (log["event"] == "failure") & (back >= near) & (back < near + width)
    failures = (inside * np.exp((near - back) / memory)).groupby(log["system"]).sum()
    assert recent.failures(near, near + width, memory) == pytest.approx(failures.to_numpy())
    exposure = memory * (1 - np.exp(-min(width, 50 - near) / memory))
    assert recent.exposure(near, near + width, memory) == pytest.approx([exposure] * 2)


@pytest.mark.parametrize(("rates", "way"), [([1, 1, 1, 0.2], "rise"), ([0.2, 0.2, 0.2, 2], "fall")])
def test_a_forecast_far_from_the_pace_warns(rates, way):
    fit = jr.fit(jr.Model("constant"), by_rates([rates] * 5, 100.0))
    with pytest.warns(jr.FitWarning, match=f"far from the recent pace.*a {way}"):
        assert "recent pace" in fit.forecast(20.0).notes[-1]


def test_no_warning_near_the_pace_or_with_too_few_failures_to_tell():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed, rate in enumerate([1.0] + [0.01] * 10):
            fit = jr.fit(jr.Model("constant"), by_rates([[rate]] * 8, 100.0, seed))
            assert not any("pace" in note for note in fit.forecast(20.0).notes)
