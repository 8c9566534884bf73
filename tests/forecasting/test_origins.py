"""Backtests by date and over several origins."""

import numpy as np
import pandas as pd
import pytest
from forecasting.fleets import MODELS, START, by_rates, dated
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import jaxrel as jr
from jaxrel.inference.forecasting.scores import Claim, scored
from jaxrel.inference.forecasting.splits import split

LOG = by_rates(np.geomspace(0.005, 0.05, 20)[:, None], 1461.0)
FLEET = dated(LOG, "2023-12-31")
DATES = ["2022-01-01", "2023-01-01"]


def failures(first, last):
    return ((LOG["event"] == "failure") & LOG["time"].between(first, last)).groupby(LOG["system"]).sum()


@pytest.fixture(scope="module")
def check():
    return jr.backtest(jr.Model("constant"), FLEET, DATES[::-1], horizon=200.0)


def test_dates_by_hand(check):
    assert check.origins.index.tolist() == list(map(pd.Timestamp, DATES))
    deviances = []
    for date in check.origins.index:
        day, table = (date - START).days, check.table.loc[date].sort_index()
        actual, mean = failures(day, day + 200), failures(0, day).mean() / day * 200
        assert table["actual"].tolist() == actual.tolist()
        assert table["expected"].tolist() == pytest.approx([mean] * 20, rel=1e-5)
        deviances += [2 * (stats.poisson.logpmf(actual, actual) - stats.poisson.logpmf(actual, mean))]
    assert check.deviance == pytest.approx(np.mean(deviances), rel=1e-5)
    assert check.top_tenth == pytest.approx(0.1)  # it ranks no system above another
    assert check.scores.loc["same as last period", "top_tenth"] > 0.15
    assert "did not beat the best simple rule" in check.summary()


def test_the_plots_show_the_tables(check):
    drawn = [line.get_ydata().tolist() for line in check.plot(ax=Figure().add_subplot()).lines]
    assert all(check.origins[name].tolist() in drawn for name in ("actual", "expected", "recent_pace"))
    shares, found = check.plot("ranking", Figure().add_subplot()).lines[0].get_data()
    assert np.interp(10, shares, found) == pytest.approx(100 * check.top_tenth)


def test_without_a_model_it_is_the_comparisons_forecast_from_the_log_as_it_stood():
    check = jr.backtest(None, FLEET, DATES[1], horizon=200.0, models=MODELS)
    then = jr.compare(dated(LOG, "2022-12-31"), MODELS).forecast(200.0)
    assert check.table["expected"].tolist() == pytest.approx(then.table["expected"].tolist())
    assert check.deviance < check.scores["deviance"].iloc[1:].min()


def test_a_retirement_to_come_is_not_known_at_the_origin():
    rows = [("a", 2, "failure"), ("a", 30, "end"), ("b", 4, "failure"), ("b", 12, "retired")]
    log = pd.DataFrame(rows, columns=["system", "time", "event"])
    table = jr.backtest(jr.Model("constant"), log, 10.0, horizon=5.0).table
    assert table["expected"].tolist() == pytest.approx([0.5, 0.5])


def test_scores_by_hand():
    actual, expected = np.array([0.0, 6, 1, 1]), np.array([1.0, 3, 2, 2])
    claim = Claim(np.array([expected, [0, 1, 0, 0], [2, 5, 4, 4]]), np.array([8.0, 3, 7]))
    marks = scored([actual], [claim], 0.9)
    assert marks == pytest.approx(
        {
            "deviance": 2 * np.log(2),
            "mean_absolute_error": 1.5,
            "interval_score": (14 + 20) / 4,
            "coverage": 0.75,
            "top_tenth": 0.4 * 6 / 8,
            "total_error": 0,
            "totals_held": 0,
        }
    )


@given(st.floats(1, 1400), st.floats(1, 2000))
def test_a_split_loses_and_invents_no_failure(age, horizon):
    cut = split(jr.read(LOG), np.full(20, age), horizon)
    assert cut.past.failures.tolist() == failures(0, age).tolist()
    assert cut.actual.tolist() == failures(age, age + horizon).tolist()
    assert cut.horizon == pytest.approx(np.full(20, min(horizon, 1461 - age)))


@pytest.mark.parametrize(
    ("fleet", "cutoff", "words"),
    [
        (FLEET, "2030-01-01", "The log runs from 2020-01-01 to 2024-01-01"),
        (FLEET, ["2022-01-01", 300.0], "all of them dates or all of them ages"),
        (FLEET, [], "empty"),
        (LOG, "2022-01-01", "needs dates"),
        (LOG, [300.0, 600.0], "give horizon="),
    ],
)
def test_bad_origins(fleet, cutoff, words):
    with pytest.raises((jr.DataError, jr.ModelError), match=words):
        jr.backtest(jr.Model("constant"), fleet, cutoff)
