"""Forecasts for a log with downtime, against closed forms and a plain simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrel as jr

CONSTANT = jr.Model("constant").with_params({"rate": 0.5})


def log(times, events, down):
    return jr.read(pd.DataFrame({"system": 1, "time": times, "event": events, "down": down}), downtime="down")


def renewals(horizon, down=2.0, rate=0.5):
    """The mean count of an alternating process: the nth failure needs n waits and n - 1 outages."""
    n = np.arange(1, 200)
    return stats.gamma.cdf(horizon - (n - 1) * down, n, scale=1 / rate).sum()


@pytest.mark.parametrize(
    ("times", "events", "down", "left"),
    [
        ([3, 9, 20], ["failure", "failure", "end"], [1, 3, 0], 0.0),
        ([3, 9], ["failure", "failure"], [1, 3], 3.0),  # the record stops as the outage starts
        ([3, 9, 20, 21.5], ["failure"] * 3 + ["end"], [1, 3, 9, 0], 1.5),  # as in the one longer outage
    ],
)
def test_an_alternating_renewal_process(times, events, down, left):
    fleet = log(times, events, down)
    forecast = jr.forecast(CONSTANT, 20.0, fleet=fleet, periods=4)
    # The outage that was cut short outlasted the first, so it counts like the second.
    mttr = (1 + 3 + 3) / 3 if len(times) == 4 else 2.0
    assert jr.availability(fleet).total["mttr"] == pytest.approx(mttr)
    means = [renewals(until - left, mttr) for until in (5, 10, 15, 20)]
    assert forecast.periods["cumulative"].tolist() == pytest.approx(means, abs=0.025)
    assert "calendar time" in forecast.notes[0] and (len(forecast.notes) > 1) == (left > 0)
    chances = jr.reliability(CONSTANT, [1.0, 6.0], fleet=fleet).table.iloc[0]
    assert chances.tolist() == pytest.approx(np.exp(-0.5 * np.maximum(np.array([1, 6]) - left, 0)))
    assert jr.next_failure(CONSTANT, fleet=fleet).table["mean"].item() == pytest.approx(left + 2)
    new = jr.forecast(CONSTANT, 20.0, fleet=fleet, new=2).total["expected"]
    assert new == pytest.approx(2 * renewals(20, mttr), rel=0.005)


def plainly(rng, horizon, every, repair, service):
    """Minimal repair of a new power-law system with perfect PMs, on the calendar."""
    clock, age, failures = 0.0, 0.0, 0
    for stop in [*np.arange(every, horizon, every), horizon]:
        while clock < stop:
            wait = 3 * np.sqrt((age / 3) ** 2 + rng.exponential()) - age
            if clock + wait > stop:
                break
            clock, age, failures = clock + wait + repair, age + wait, failures + 1
        clock, age = max(clock, stop) + service, 0.0
    return failures


def test_pms_and_failures_agree_with_a_plain_simulation():
    process = jr.Model(pm="perfect").with_params({"eta": 3.0, "beta": 2.0})
    fleet = log([2, 6, 12, 15], ["failure", "pm", "pm", "end"], [1.5, 1, 1, 0])
    rng = np.random.default_rng(0)
    counts = np.array([plainly(rng, 26.0, 6.0, 1.5, 1.0) for _ in range(8000)])
    forecast = jr.forecast(process, 26.0, fleet=fleet, new=1)  # the PMs were 6 apart on the calendar
    assert forecast.total["expected"] == pytest.approx(counts.mean(), abs=4 * stats.sem(counts))
    chances = forecast.distribution()
    assert chances.cumsum().tolist() == pytest.approx(
        [(counts <= n).mean() for n in chances.index], abs=0.025
    )

    # With a PM each 1.25 it runs for 1.25, and then for 0.25 of each interval.
    median = jr.next_failure(process, [0.5], fleet=fleet, new=1, pm=1.25).table["q50"].item()
    cycles, rest = divmod(np.log(2) - (1.25 / 3) ** 2, (0.25 / 3) ** 2)
    assert median == pytest.approx(1.25 * (cycles + 1) + 1 + 3 * np.sqrt(rest))


def test_a_backtest_forecasts_the_calendar_time_that_followed():
    frame = CONSTANT.simulate(60, 60.0, seed=2).to_frame()
    frame["time"] += 2.0 * frame.groupby("system").cumcount()
    fleet = jr.read(frame[frame["event"] == "failure"].query("time < 60"), downtime=2.0, observed_until=60.0)
    check = jr.backtest(CONSTANT.model, fleet, 10.0)
    early = fleet.by_system(fleet.count * (fleet.time <= 10))
    assert check.table["horizon"].tolist() == pytest.approx(60 - 10 - 2 * early)
    assert check.total["lower"] <= check.total["actual"] <= check.total["upper"]
    assert check.naive_error == pytest.approx(check.mean_absolute_error, rel=0.1)
