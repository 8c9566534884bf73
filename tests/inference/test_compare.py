import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, real_data

import jaxrel as jr
from jaxrel.inference.selection import candidates

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")


def simulated(name):
    return jr.read(REFERENCE / "simulated" / f"{name}.csv")


def test_the_ranking_follows_from_the_fits():
    fleet = simulated("arainf_fleet")
    comparison = jr.compare(fleet)
    table = comparison.table
    assert table["aic"].round(5).is_monotonic_increasing
    relative = np.exp((table["aic"].min() - table["aic"]) / 2)
    np.testing.assert_allclose(table["weight"], relative / relative.sum())
    assert comparison.best.aic == table["aic"].iloc[0]
    assert comparison.best.model.repair.startswith("ar")
    assert {1, 2, 3, 4, np.inf} <= set(comparison.memory.index)
    for model in jr.Model(), jr.Model(repair="ara-inf"), jr.Model("constant"):
        alone = jr.fit(model, fleet)
        assert table.loc[model.name, "loglik"] == pytest.approx(alone.loglik, abs=1e-7)
        assert table.loc[model.name, "squared_distances"] == pytest.approx(alone.squared_distances, rel=1e-4)


def test_a_candidate_that_fails_is_listed_and_stops_nothing():
    comparison = jr.compare(simulated("arainf_fleet"), [jr.Model(scale="usage"), jr.Model()])
    assert list(comparison.table["status"]) == ["converged", "failed"]
    assert "no column 'usage'" in comparison.table["message"].iloc[1]
    assert "Not ranked (power-law, scale=usage)" in comparison.summary()


@pytest.fixture(scope="module")
def late_burst():
    """Four failures just before the end, which a second component fits as a spike."""
    random = np.random.default_rng(4)
    times = np.sort(np.r_[random.uniform(0, 100, 18), random.uniform(98.5, 100, 4)]).round(2)
    return jr.read({"time": [*times, 100.1], "event": ["failure"] * 22 + ["end"]})


def test_an_unidentified_fit_is_listed_but_not_ranked(late_burst):
    spike = jr.Model("superposed-log-linear")
    sound = [jr.Model("log-linear"), jr.Model()]
    comparison = jr.compare(late_burst, [spike, *sound])
    table = comparison.table
    assert table["aic"].idxmin() == spike.name == table.index[-1]
    assert table["status"].iloc[-1] == "unidentified"
    assert comparison.best.model == sound[0]
    pd.testing.assert_series_equal(table["weight"].dropna(), jr.compare(late_burst, sound).table["weight"])
    assert f"Not ranked ({spike.name}): The data says next to nothing" in comparison.summary()
    assert jr.compare(late_burst, [spike]).best.model == spike


def test_the_search_does_not_build_on_an_unidentified_fit(late_burst):
    spike = jr.fit(jr.Model("superposed-log-linear"), late_burst)
    sound = jr.fit(jr.Model("log-linear"), late_burst)
    fits = {fit.model: fit for fit in (spike, sound)}
    trials = candidates.Trials(
        lambda models: [fits.get(m, jr.ModelError("not fitted")) for m in models], "aic"
    )
    trials.add(fits)
    candidates.search(trials, jr.read({"time": [1.0, 2.0], "usage": [1.0, 3.0]}), jr.Model())
    assert {model.baseline for model in trials.outcomes if model.scale == "usage"} == {
        "log-linear",
        "power-law",
    }


def test_the_scale_that_drives_failures_is_found(monkeypatch):
    monkeypatch.setattr(candidates, "SCALES", ["time", "usage"])  # each scale is a compilation
    process = jr.Model(scale="usage").with_params({"eta": 10.0, "beta": 2.0})
    fleet = process.simulate(60, 20.0, usage_rate=np.linspace(0.2, 3, 60), intervals=4)
    comparison = jr.compare(fleet)
    delta = comparison.table["delta_aic"]
    assert delta["power-law, scale=usage"] < 2 < 100 < delta["power-law"]
    assert f"The {comparison.best.model.scale} scale explains the failures best" in " ".join(comparison.notes)
    assert "counts do not show it" in " ".join(comparison.notes)


def test_a_repair_effect_that_the_time_scale_hides_is_found(monkeypatch):
    monkeypatch.setattr(candidates, "SCALES", ["time", "usage", "power"])
    truth = jr.Model(repair="ara1", scale="usage")
    process = truth.with_params({"eta": 10.0, "beta": 2.5, "rho": 0.6})
    comparison = jr.compare(process.simulate(40, 30.0, usage_rate=np.geomspace(0.15, 4, 40)))
    delta = comparison.table["delta_aic"]
    assert delta["power-law, ara-inf"] < delta["power-law, ara1"]  # on time alone, the wrong memory leads
    assert comparison.best.model == truth
    assert delta["power-law, ara1, scale=power"] <= 2  # it holds the truth, for one more parameter


def test_the_default_search_asks_for_every_scale():
    trials = candidates.Trials(lambda models: [jr.ModelError("not fitted")] * len(models), "aic")
    candidates.search(trials, jr.read({"time": [1.0, 2.0], "usage": [1.0, 3.0]}), jr.Model())
    assert {model.scale for model in trials.outcomes} == {"time", "usage", "additive", "power", "exponential"}


def test_unobserved_history_leaves_only_minimal_repair():
    log = pd.DataFrame({"system": 1, "time": np.arange(1.0, 10) ** 0.8, "event": ["start"] + ["failure"] * 8})
    comparison = jr.compare(log)
    assert {fit.model.repair for fit in comparison.fits.values()} == {"minimal"}
    assert "unobserved=" in " ".join(comparison.notes)


def test_the_trucks():
    loglik = jr.compare(real_data("toledo_trucks.csv")).table["loglik"]
    assert list(loglik[["power-law, ari-inf", "power-law, ara-inf"]].round(3)) == [-300.115, -300.316]
