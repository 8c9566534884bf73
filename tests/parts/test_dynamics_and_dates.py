"""Drift, rework, the spline and the calendar: recovery, what is said of them, and when they are tried."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import jaxrel as jr
from jaxrel.cli.main import cli
from jaxrel.inference.estimation import quiet_fit
from jaxrel.inference.fit import fitted_of
from jaxrel.inference.selection import candidates, hints

FIRST, DAYS = pd.Timestamp("2018-01-01"), 1500
STAGGERED = np.arange(60) * 15
FOLLOWING = jr.Model("constant", dynamics=["drift", "rework"])
TRUTH = {"rate": 1.0, "drift_variance": 0.6, "drift_fade": 0.15, "share": 0.25, "delay": 0.03}


def dated_log(rate, births=STAGGERED, most=0.05):
    """By thinning. `rate` takes the day and the age."""
    rng = np.random.default_rng(1)
    system = np.repeat(np.arange(len(births)), rng.poisson(most * (DAYS - births)))
    day = rng.uniform(births[system], DAYS)
    kept = rng.random(len(day)) < rate(day, day - births[system]) / most
    system = np.r_[system[kept], : len(births)]
    days = {"date": np.r_[day[kept], [DAYS] * len(births)], "installed": births[system]}
    dates = {name: FIRST + pd.to_timedelta(each, "D").round("s") for name, each in days.items()}
    events = ["failure"] * kept.sum() + ["end"] * len(births)
    return pd.DataFrame({"system": system, "event": events, **dates})


def season_and_step(day, age):
    return 0.01 * np.where(day > 900, 2, 1) * (1 + 0.4 * np.sin(2 * np.pi * day / 365.25))


def hump(day, age):
    return 0.008 + 0.03 * np.exp(-(((age - 500) / 200) ** 2))


def reloaded(fit, folder):
    fit.save(folder / "fit.json")
    again = jr.load(folder / "fit.json")
    assert again.model == fit.model
    assert fitted_of(again).structure == fitted_of(fit).structure
    assert again.aic == fit.aic
    return again


@pytest.fixture(scope="module")
def following():
    return FOLLOWING.with_params(TRUTH).simulate(150, 30.0, seed=1)


def test_drift_and_rework_are_recovered(following, tmp_path):
    fit = reloaded(jr.fit(FOLLOWING, following), tmp_path)
    assert fit.status == "converged"
    assert ((fit.params - pd.Series(TRUTH)).abs() < 3 * fit.stderr).all()
    assert (fit.stderr < 0.3 * fit.params).all()
    assert f"Rework: about {fit.params['share']:.0%} of failures" in fit.summary()


def test_together_they_keep_the_mean_and_do_not_explode():
    """A drift has a mean of 1, and each failure brings `share` more."""
    wild = TRUTH | {"drift_variance": 3.0, "drift_fade": 0.5, "share": 0.8}
    counts = FOLLOWING.with_params(wild).simulate(400, 20.0).failures
    assert counts.mean() == pytest.approx(20 / (1 - 0.8), abs=3 * stats.sem(counts))
    assert stats.sem(counts) < 10


def test_a_season_and_a_step_are_found(tmp_path):
    dated_log(season_and_step).to_csv(tmp_path / "log.csv", index=False)
    words = ["fit", str(tmp_path / "log.csv"), "--baseline", "constant", "--calendar", "season+steps"]
    result = CliRunner().invoke(cli, [*words, "--save", str(tmp_path / "saved.json")], catch_exceptions=False)
    fit = reloaded(jr.load(tmp_path / "saved.json"), tmp_path)
    (step,) = fit.params.filter(like="step").index
    assert abs(pd.Timestamp(step[5:-1]) - FIRST - pd.Timedelta(days=900)).days < 30
    assert (abs(fit.params - [0.01, 0.0, 0.4, 2.0]) < 3 * fit.stderr).all()
    assert fit.n_params == 4 + 3
    said = " ".join(result.stdout.split())
    assert f"About {step[5:-1]} the rate rose by {fit.params[step] - 1:.0%}" in said
    assert "fastest in March" in said or "fastest in April" in said
    assert "cannot be told apart" not in said


def test_one_cohort_cannot_tell_age_from_date():
    model = jr.Model("constant", calendar=["season", "steps:2020-06-19"])
    fit = jr.fit(model, dated_log(season_and_step, np.zeros(30)))
    assert "Age and calendar date cannot be told apart" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("parts", "error", "words"),
    [
        ({"calendar": "season"}, jr.DataError, "Use a dated log"),
        ({"calendar": "steps:1/2/2020"}, jr.ModelError, "year-month-day"),
        ({"dynamics": "drift+drift"}, jr.ModelError, "twice"),
        ({"baseline": "spline:2"}, jr.ModelError, "from 4 to 20"),
    ],
)
def test_refusals(parts, error, words):
    with pytest.raises(error, match=words):
        jr.fit(jr.Model(**parts), [1.0, 2.5, 4.0])


def test_the_spline_follows_a_hump_and_smooths_a_level_rate_away(tmp_path):
    model = jr.Model("spline:6")
    fit = reloaded(jr.fit(model, dated_log(hump)), tmp_path)
    ages = np.array([100.0, 500.0, 1200.0, 3000.0, 9000.0])
    found = fit.intensity(ages).iloc[:, 0].to_numpy()
    np.testing.assert_allclose(found[:3], hump(0, ages[:3]), rtol=0.25)
    assert found[3] == pytest.approx(found[4])
    assert jr.fit(model, dated_log(lambda day, age: 0.015)).n_params < 3 < 4.5 < fit.n_params


def searched(log, base, **leader):
    """What the default search tries, if only `base` with these changes can be fitted."""
    fleet, leader = jr.read(log), replace(base, **leader)
    constant = jr.Fit(quiet_fit(jr.Model("constant"), fleet, shared=True))
    refusal = jr.ModelError("not fitted")
    trials = candidates.Trials(lambda some: [constant if m == leader else refusal for m in some], "aic")
    rounds = []
    candidates.search(trials, fleet, base, rounds.append)
    assert sum(rounds) == candidates.ROUNDS
    return list(trials.outcomes)


def asked_for(log):
    names = " ".join(model.name for model in searched(log, jr.Model(), baseline="constant"))
    return {
        word for word in ("drift", "rework", "spline", "season", "steps", "cohort", "silent") if word in names
    }


def test_the_search_tries_what_the_data_hints_at(following):
    assert asked_for(dated_log(lambda day, age: 0.015)) == set()
    assert asked_for(following) >= {"drift", "rework"}
    assert asked_for(dated_log(season_and_step)) >= {"season", "steps"}
    assert "spline" in asked_for(dated_log(hump))
    assert "cohort" in asked_for(dated_log(lambda day, age: 0.006 * np.exp((day - age) / 500)))


def test_the_date_goes_on_the_plain_model_if_the_best_has_no_room():
    base = jr.Model(dynamics="drift", retirement="silent")
    dated = [model for model in searched(dated_log(season_and_step), base, repair="ara1") if model.calendar]
    assert any(model.dynamics for model in dated) and {model.repair for model in dated} == {"minimal"}


def test_retirement_is_kept_apart_from_a_frailty_that_it_cannot_share():
    log = jr.Model("constant").with_params({"rate": 1.0}).simulate(8, 3.0).to_frame()
    base = jr.Model(frailty="gamma", dynamics="rework")
    tried = searched(log.astype({"event": str}).replace({"event": {"end": "retired"}}), base)
    assert [model for model in tried if model.retirement] == [
        replace(base, retirement=jr.Retirement(power=0))
    ]


def test_only_a_rate_that_falls_and_then_rises_hints_at_a_bathtub():
    bathtub = dated_log(lambda day, age: 0.005 + 0.04 * (age / 750 - 1) ** 2)
    assert hints.is_hint(hints.bathtub(jr.read(bathtub)), len(bathtub))
    assert hints.bathtub(jr.read(dated_log(hump))) == 0
