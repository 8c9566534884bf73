"""Simulation and forecasts with retirement, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxrel as jr

RATE, HAZARD, END = 2.0, 0.15, 6.0
EITHER = RATE + HAZARD
SILENT = jr.Model("constant", retirement="silent").with_params({"rate": RATE, "rate_retirement": HAZARD})
VARIANCE = 0.5
JOINT = jr.Model("constant", frailty="gamma", retirement=jr.Retirement("constant", power=2)).with_params(
    {"rate": RATE, "frailty_variance": VARIANCE, "rate_retirement": HAZARD}
)
LOG = pd.DataFrame(
    [
        (1, 1, "failure"),
        (1, 3, "retired"),
        (2, 2, "failure"),
        (2, 3, "end"),
        (3, 1, "failure"),
        (3, 3, "end"),
    ],
    columns=["system", "time", "event"],
)


def still_running(silence, rate=RATE, hazard=HAZARD):
    stayed = np.exp(-(rate + hazard) * silence)
    return stayed / (stayed + hazard / (rate + hazard) * (1 - stayed))


def over_frailty(function):
    return integrate.quad(lambda z: function(z) * stats.gamma.pdf(z, 1 / VARIANCE, scale=VARIANCE), 0, 40)[0]


@pytest.fixture(scope="module")
def fit():
    return jr.fit(SILENT.model, SILENT.simulate(3000, END, seed=1))


def test_a_retired_system_has_no_future_under_a_model_without_retirement():
    process = jr.Model("constant").with_params({"rate": RATE})
    ahead = jr.forecast(process, 1.5, fleet=LOG)
    assert ahead.table.loc[1].tolist() == [0, 0, 0, 0]
    assert ahead.total["expected"] == pytest.approx(2 * RATE * 1.5)
    assert ahead.distribution(1).to_dict() == {0: 1.0}
    assert jr.reliability(process, 1.0, fleet=LOG).table[1.0].tolist() == pytest.approx(
        [1, *[np.exp(-RATE)] * 2]
    )
    waits = jr.next_failure(process, fleet=LOG).table
    assert waits["mean"].tolist() == pytest.approx([np.inf, 1 / RATE, 1 / RATE])
    plan = jr.plan_maintenance(process, "repair-or-replace", fleet=LOG, repair_cost=1, replacement_cost=9)
    assert plan.table["action"].tolist() == ["retired", "keep", "keep"]


def test_silent_retirement_is_recovered_and_each_chance_is_right(fit):
    assert (abs(fit.params - SILENT.params) < 3 * fit.stderr).all()
    table = fit.running()
    assert table["running"].to_numpy() == pytest.approx(
        still_running(table["silent_for"], *fit.params), abs=1e-7
    )
    assert table["running"].mean() == pytest.approx(np.exp(-HAZARD * END), abs=0.03)


def test_residuals_allow_for_the_systems_that_left(fit):
    table, (rate, hazard) = fit.residuals(), fit.params
    gaps = table["time"] - table.groupby("system")["time"].shift(fill_value=0.0)
    quiet = (hazard + rate * np.exp(-(rate + hazard) * gaps)) / (rate + hazard)
    assert table["residual"].to_numpy() == pytest.approx(-np.log(quiet), abs=1e-6)
    curves = fit.fitted_mcf(10)
    assert curves["fitted"].to_numpy() == pytest.approx(curves["observed"], rel=0.03)


def test_a_fit_says_that_pms_hide_retirements(fit):
    serviced = jr.fit(SILENT.model, SILENT.simulate(50, END, pm=0.5))
    assert ["tend to be too low" in " ".join(each.notes) for each in (fit, serviced)] == [False, True]


def test_the_bootstrap_agrees_with_the_information(fit):
    small = jr.fit(SILENT.model, SILENT.simulate(100, END, seed=2))
    assert small.bootstrap(300).stderr.to_numpy() == pytest.approx(small.stderr, rel=0.15)


@pytest.mark.parametrize("paths", [20_000, 200])
def test_a_forecast_counts_those_that_have_left_and_those_that_will(paths):
    ahead, running = (
        jr.forecast(SILENT, 4.0, fleet=LOG, periods=2, paths=paths),
        still_running(np.array([1, 2])),
    )
    means = RATE / HAZARD * -np.expm1(-HAZARD * np.array([2.0, 4.0]))
    assert ahead.table["expected"].tolist() == pytest.approx([0, *running * means[1]])
    assert ahead.periods["cumulative"].tolist() == pytest.approx(list(running.sum() * means))
    fails = running * RATE / EITHER * -np.expm1(-4 * EITHER)
    assert ahead.table["p_failure"].tolist() == pytest.approx([0, *fails])
    assert 1 - jr.reliability(SILENT, 4.0, fleet=LOG).table[4.0].to_numpy() == pytest.approx([0, *fails])

    rng = np.random.default_rng(0)
    lives = np.minimum(rng.exponential(1 / HAZARD, (10**5, 2)), 4.0) * (rng.random((10**5, 2)) < running)
    counts = rng.poisson(RATE * lives)
    assert ahead.table["upper"].iloc[1:].to_numpy() == pytest.approx(
        np.quantile(counts, 0.97, axis=0), abs=1.5
    )
    assert ahead.distribution(2)[0] == pytest.approx(1 - fails[0], abs=0.015)
    total = ahead.distribution()
    variance = total @ total.index.to_numpy() ** 2 - (total @ total.index.to_numpy()) ** 2
    assert variance == pytest.approx(counts.sum(axis=1).var(), rel=0.1)


def test_a_forecast_learns_of_the_frailty_from_a_long_life():
    def given_history(z):  # of system 2
        return z * np.exp(-3 * (z * RATE + z**2 * HAZARD))

    mean = over_frailty(lambda z: given_history(z) * RATE * -np.expm1(-2 * z**2 * HAZARD) / (z * HAZARD))
    mean /= over_frailty(given_history)
    ahead = jr.forecast(JOINT, 2.0, fleet=LOG)
    assert ahead.table.loc[2, "expected"] == pytest.approx(mean, rel=1e-6)
    simulated = ahead.distribution(2)
    assert simulated @ simulated.index.to_numpy() == pytest.approx(mean, rel=0.025)


@pytest.mark.parametrize("intervals", [None, 4])
def test_simulated_late_entrants_are_survivors(intervals):
    def alive(z, age):
        return np.exp(-(z**2) * HAZARD * age)

    fleet = JOINT.simulate(20_000, END, start=2.0, intervals=intervals)
    entered = over_frailty(lambda z: alive(z, 2.0))
    stayed = over_frailty(lambda z: alive(z, END)) / entered
    failures = over_frailty(lambda z: RATE * (alive(z, 2.0) - alive(z, END)) / (z * HAZARD)) / entered
    assert 1 - fleet.retired.mean() == pytest.approx(stayed, abs=0.01)
    assert fleet.n_failures / 20_000 == pytest.approx(failures, rel=0.02)
    assert (fleet.end_time < END).tolist() == fleet.retired.tolist()


def test_a_fleet_like_a_log_is_watched_past_the_retirements_in_it():
    log = JOINT.simulate(4000, np.linspace(1, 9, 4000), seed=3)
    again = JOINT.simulate(like=log, seed=4)
    assert again.retired.mean() == pytest.approx(log.retired.mean(), abs=0.03)
    assert again.end_time.mean() == pytest.approx(log.end_time.mean(), rel=0.04)
