import numpy as np
import pandas as pd
import pytest
from decisions.brute_force import poisson_log

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("ignore:The forecast")
FLAT = {"fixed": {"beta": 1.0}, "paths": 1000}


def log(*rows):
    return pd.DataFrame(rows, columns=["system", "time", "event"])


def test_a_constant_rate_by_hand():
    history = log(
        *[("a", time, "failure") for time in (2, 6, 10, 13, 17)],
        ("a", 20, "end"),
        ("ends early", 3, "failure"),
        ("ends early", 5, "end"),
        ("starts late", 12, "start"),
        ("starts late", 14, "failure"),
        ("starts late", 30, "end"),
        ("pauses", 8, "failure"),
        ("pauses", 14, "end"),
        ("pauses", 20, "start"),
        ("pauses", 22, "failure"),
        ("pauses", 25, "end"),
    )
    result = jr.backtest(jr.Model(), history, 10.0, **FLAT)
    table = result.table.sort_index()
    # Five failures in 25 units of time before the cut-off, the one on it included.
    assert table.index.tolist() == ["a", "pauses"]
    assert table[["horizon", "actual", "expected"]].to_numpy() == pytest.approx(
        np.array([[10, 2, 2], [4, 0, 0.8]])
    )
    assert result.total[["actual", "expected"]].tolist() == pytest.approx([2, 2.8])
    assert (result.coverage, result.mean_absolute_error, result.naive_error) == pytest.approx((1.0, 0.4, 0.4))
    assert "there were 2, inside the interval" in result.summary()


def test_the_fit_sees_only_the_past_and_the_forecast_the_pms_that_followed():
    model = jr.Model(pm="perfect", scale="power")
    rates, cuts = np.linspace(0.5, 2.0, 6), np.linspace(30.0, 45.0, 6)
    frame = poisson_log(rates**1.5, 60.0, pms=[20.0, 50.0])
    frame["usage"] = rates[frame["system"] - 1] * frame["time"]
    before = frame["time"] <= cuts[frame["system"] - 1]
    ends = pd.DataFrame({"system": range(1, 7), "time": cuts, "event": "end", "usage": rates * cuts})
    fit = jr.fit(model, pd.concat([frame[before], ends]))

    result = jr.backtest(model, frame, cuts, paths=1000)
    forecast = fit.forecast(60.0 - cuts, pm=[[50.0 - cut] for cut in cuts], paths=1000)
    assert result.fit.params.tolist() == pytest.approx(fit.params.tolist())
    assert result.table["expected"].tolist() == pytest.approx(forecast.table["expected"].tolist())
    assert (
        result.table["actual"].tolist()
        == frame[~before].query("event == 'failure'").groupby("system").size().tolist()
    )


def test_counts_are_cut_at_the_edge_of_an_interval():
    counts = pd.DataFrame({"system": 1, "start": [0, 10, 20], "stop": [10, 20, 30], "count": [4, 7, 1]})
    row = jr.backtest(jr.Model(), counts, 15.0, **FLAT).table.iloc[0]
    assert row[["horizon", "actual", "expected"]].tolist() == pytest.approx([20, 8, 8.0])


def test_a_wrong_model_is_found_out():
    fleet = jr.Model().with_params({"eta": 10.0, "beta": 2.5}).simulate(20, 50.0, seed=0)
    right, wrong = (
        jr.backtest(jr.Model(), fleet, 35.0, paths=1000),
        jr.backtest(jr.Model(), fleet, 35.0, **FLAT),
    )
    assert right.coverage >= 0.85 and right.mean_absolute_error < right.naive_error / 3
    assert wrong.coverage <= 0.1 and "outside the interval" in wrong.summary()


def test_a_cutoff_outside_the_histories_is_refused():
    history = log(("a", 3, "failure"), ("a", 9, "end"))
    with pytest.raises(jr.DataError, match="both sides of the cut-off"):
        jr.backtest(jr.Model(), history, 9.0)
    with pytest.raises(jr.ModelError, match="cutoff must be finite and positive"):
        jr.backtest(jr.Model(), history, -1.0)
    with pytest.raises(jr.ModelError, match="Expected a jaxrel.Model"):
        jr.backtest("power-law", history, 5.0)
