"""The bootstrap: what its replicates keep, and its intervals against exact ones."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from worlds import CONSTANT, END, POWER_LAW, fitted, histories, log_of, on_bound, own_fit

import jaxrel as jr
from jaxrel.events import FAILURE, PM
from jaxrel.inference.fit import fitted_of
from jaxrel.inference.resampling import batches
from jaxrel.inference.resampling.percentiles import METHODS, Sample, interval
from jaxrel.inference.resampling.replicates import parametric

TAILS = np.array([0.025, 0.975])


@cache
def bootstrapped(name, replicates=2000):
    return fitted(name).bootstrap(replicates)


def whole_window(p):
    return 10 * (END / p["eta"]) ** p["beta"]


@pytest.mark.parametrize("name", ["power-law", "stopped", "counts", "ara", "frail", "loaded", "rich"])
def test_a_replicate_is_the_fit_of_a_fleet_like_the_observed_one(name):
    fit = fitted(name)
    again = jr.fit(fit.model, fit.process.simulate(like=fit.fleet, seed=5, replicate=3))
    np.testing.assert_allclose(fit.bootstrap(4, seed=5).params.loc[3], again.params, rtol=1e-4)


def test_replicates_keep_windows_pms_usage_and_covariates():
    fit = fitted("rich")
    frame, (rows,) = fit.fleet.to_frame(), parametric(fitted_of(fit), 0).simulated(np.arange(3)).rows
    ends = frame.groupby("system").last()
    np.testing.assert_allclose(rows.by_system(rows.gap), np.tile(ends["time"], 3))
    np.testing.assert_allclose(rows.by_system(rows.gap * rows.rate), np.tile(ends["usage"], 3))
    np.testing.assert_array_equal(rows.x.steady[:, 0], np.tile(ends["load"], 3))
    ages = pd.Series(rows.gap).groupby(np.repeat(np.arange(36), rows.lengths)).cumsum()
    np.testing.assert_allclose(ages[rows.kind == PM], np.tile(frame.query("event == 'pm'")["time"], 3))
    assert len({tuple(each) for each in rows.failures.reshape(3, -1)}) == 3


def test_a_system_that_ends_at_a_failure_keeps_its_count_and_the_others_their_time():
    log = pd.concat([log_of([30.0, 60.0, 80.0]), log_of([50.0, 90.0], END).assign(system=2)])
    (rows,) = parametric(fitted_of(jr.fit(POWER_LAW.model, log)), 0).simulated(np.arange(50)).rows
    failures, ends = rows.failures.reshape(-1, 2), rows.by_system(rows.gap).reshape(-1, 2)
    assert (failures[:, 0] == 3).all() and (rows.kind[rows.offsets[1::2] - 1] == FAILURE).all()
    assert ends[:, 0].std() > 5 and failures[:, 1].std() > 0.5
    np.testing.assert_allclose(ends[:, 1], END)


@pytest.mark.parametrize("name", ["power-law", "counts"])
def test_the_whole_window_count_is_poisson(name):
    """Averaging draws without refitting, as Arasan and Ehsani describe, gives a far smaller variance."""
    totals, n = whole_window(bootstrapped(name).params), fitted(name).fleet.n_failures
    assert totals.mean() == pytest.approx(n, abs=4 * np.sqrt(n / 2000))
    assert totals.var() == pytest.approx(n, rel=4 * np.sqrt(2 / 2000))


def test_beta_after_a_fixed_count_has_its_known_distribution_and_bias():
    beta, bootstrap = fitted("stopped").params["beta"], bootstrapped("stopped", 20_000)
    assert stats.kstest(24 * beta / bootstrap.params["beta"], stats.chi2(22).cdf).pvalue > 0.01
    assert bootstrap.bias["beta"] == pytest.approx(beta * (12 / 10 - 1), rel=0.05)
    assert bootstrap.stderr["beta"] == pytest.approx(beta * 12 / 10 / 3, rel=0.05)


@pytest.mark.parametrize(("method", "tolerance"), [("bootstrap-t", 0.015), ("bca", 0.04)])
def test_the_second_order_methods_find_the_exact_interval(method, tolerance):
    """With 12 failures, where the percentile interval is a third too high."""
    exact, bootstrap = fitted("stopped").confint(0.9, "exact").loc["beta"], bootstrapped("stopped", 20_000)
    np.testing.assert_allclose(bootstrap.confint(0.9, method).loc["beta"], exact, rtol=tolerance)
    assert (bootstrap.confint(0.9, "percentile").loc["beta"] > 1.25 * exact).all()


def test_percentile_and_log_normal_intervals_by_hand():
    bootstrap, beta = bootstrapped("ara"), fitted("ara").params["beta"]
    wanted = np.quantile(bootstrap.params, TAILS, axis=0, method="weibull").T
    np.testing.assert_allclose(bootstrap.confint(method="percentile"), wanted)
    wanted = beta * np.exp(stats.norm.ppf(TAILS) * np.log(bootstrap.params["beta"]).std())
    np.testing.assert_allclose(bootstrap.confint(method="log-normal").loc["beta"], wanted)


def test_bca_matches_scipy_on_a_skewed_mean():
    data = np.random.default_rng(1).exponential(size=30) ** 2
    theirs = stats.bootstrap((data,), np.mean, n_resamples=50_000, random_state=0)
    means = theirs.bootstrap_distribution
    sample = Sample(data.mean(), 1.0, means, np.ones(len(means)), means - data.mean(), True)
    np.testing.assert_allclose(interval(sample, "bca", TAILS), theirs.confidence_interval, rtol=0.01)


@given(seed=st.integers(0, 1000), method=st.sampled_from(METHODS), factor=st.floats(1e-6, 1e6))
def test_intervals_nest_and_follow_the_unit(seed, method, factor):
    values, errors, influence = np.random.default_rng(seed).lognormal(0, 0.3, (3, 400))
    sample = Sample(1.0, 0.3, values, errors, influence, bool(seed % 2))
    wide, narrow = interval(sample, method, TAILS), interval(sample, method, np.array([0.2, 0.8]))
    assert wide[0] < narrow[0] < narrow[1] < wide[1]
    scaled = Sample(*(factor * each for each in sample[:5]), sample.positive)
    np.testing.assert_allclose(interval(scaled, method, TAILS), factor * wide)


@pytest.mark.parametrize("method", METHODS)
def test_a_function_gets_the_interval_that_a_parameter_would(method):
    bootstrap = bootstrapped("power-law")
    table = bootstrap.confint(method=method, function=lambda p: {"twice": 2 * p["beta"]}).loc["twice"]
    np.testing.assert_allclose(table[["lower", "upper"]], 2 * bootstrap.confint(method=method).loc["beta"])
    assert table["bias"] == pytest.approx(2 * bootstrap.bias["beta"])


@pytest.mark.parametrize("method", ["bca", "bootstrap-t"])
def test_expected_failures_at_a_constant_rate_get_the_chi_square_interval(method):
    fit = jr.fit(CONSTANT.model, CONSTANT.simulate(failures=12))
    table = fit.bootstrap(10_000).confint(0.9, method, lambda p: 500 * p["rate"]).iloc[0]
    wanted = table["estimate"] * stats.chi2.ppf([0.05, 0.95], 24) / 24
    np.testing.assert_allclose(table[["lower", "upper"]], wanted, rtol=0.04)


def test_curves_match_the_same_thing_as_a_function():
    bootstrap = bootstrapped("power-law")
    wanted = bootstrap.confint(method="bca", function=lambda p: (150 / p["eta"]) ** p["beta"])
    np.testing.assert_allclose(bootstrap.expected_failures(150.0), wanted, rtol=2e-3)
    wanted = bootstrap.confint(0.9, "percentile", lambda p: p["beta"] / 50 * (50 / p["eta"]) ** p["beta"])
    np.testing.assert_allclose(bootstrap.intensity(50.0, 0.9, "percentile"), wanted, rtol=1e-8)
    with pytest.raises(jr.ModelError, match="Choose from: bca, percentile, log-normal"):
        bootstrap.intensity(50.0, method="bootstrap-t")


def test_a_simulated_mean_gets_about_the_delta_methods_interval():
    delta = fitted("ara").expected_failures(END).iloc[0]
    table = bootstrapped("ara", 600).expected_failures(END, method="log-normal").iloc[0]
    assert table["estimate"] == pytest.approx(delta["estimate"])
    assert table["upper"] - table["lower"] == pytest.approx(delta["upper"] - delta["lower"], rel=0.1)


def test_replicates_where_a_function_is_undefined_are_left_out_with_a_warning():
    bootstrap = bootstrapped("power-law")
    beta = bootstrap.params["beta"]
    least = beta.nsmallest(10).max() + 1e-9
    with pytest.warns(jr.FitWarning, match="not finite in 10 replicates"):
        table = bootstrap.confint(method="percentile", function=lambda p: jnp.log(p["beta"] - least))
    wanted = np.quantile(np.log(beta[beta > least] - least), TAILS, method="weibull")
    np.testing.assert_allclose(table[["lower", "upper"]].iloc[0], wanted)


@pytest.mark.parametrize("resample", ["parametric", "systems"])
def test_a_replicate_depends_only_on_the_seed_and_its_number(resample, monkeypatch):
    fit = fitted("frail")
    whole = fit.bootstrap(30, resample=resample, seed=1).params
    assert not np.allclose(fit.bootstrap(30, resample=resample, seed=2).params, whole)
    monkeypatch.setattr(batches, "batch_size", lambda rows: 7)
    np.testing.assert_allclose(fit.bootstrap(16, resample=resample, seed=1).params, whole[:16], rtol=1e-7)


def test_resampling_systems_matches_a_plain_loop():
    fleet = fitted("frail").fleet
    failures, spread = np.array([(len(t), np.log(END / t).sum()) for t, _ in histories(fleet)]).T
    chosen = np.random.default_rng(0).integers(40, size=(4000, 40))
    beta = failures[chosen].sum(axis=1) / spread[chosen].sum(axis=1)
    eta = END / failures[chosen].mean(axis=1) ** (1 / beta)
    params = jr.fit(jr.Model(), fleet).bootstrap(2000, resample="systems").params
    assert stats.ks_2samp(params["beta"], beta).pvalue > 0.01
    assert stats.ks_2samp(params["eta"], eta).pvalue > 0.01


@pytest.mark.parametrize("method", ["bca", "bootstrap-t"])
def test_robust_errors_do_not_change_a_bootstrap(method):
    plain, robust = (
        jr.fit(jr.Model(), fitted("frail").fleet, robust=each).bootstrap(200, resample="systems")
        for each in (False, True)
    )
    np.testing.assert_allclose(robust.confint(method=method), plain.confint(method=method), rtol=1e-4)


def test_replicates_without_a_failure_are_counted_as_failed():
    with pytest.warns(jr.FitWarning, match="replicates failed"):
        bootstrap = jr.fit(POWER_LAW.model, log_of([40.0, 70.0], END)).bootstrap(1000)
    failed = bootstrap.status == "failed"
    assert stats.binomtest(failed.sum(), 1000, np.exp(-2)).pvalue > 0.01
    assert bootstrap.params[failed].isna().all(axis=None)
    assert f"{failed.sum()} failed" in " ".join(bootstrap.summary().split())
    assert bootstrap.confint(method="percentile").notna().all(axis=None)


def test_replicates_on_a_bound_are_counted_and_kept():
    bootstrap = on_bound().bootstrap(300)
    rho = bootstrap.params["rho"]
    assert 0.35 < (rho == 0).mean() < 0.65
    assert (rho[bootstrap.status == "boundary"].isin([0, 1])).all()
    assert not rho[bootstrap.status == "converged"].isin([0, 1]).any()
    for method in ("bca", "bootstrap-t"):
        wanted = np.quantile(rho, TAILS, method="weibull")
        np.testing.assert_allclose(bootstrap.confint(method=method).loc["rho"], wanted)


def test_fixed_values_and_bounds_hold_in_every_replicate():
    fit = jr.fit(fitted("ara").model, fitted("ara").fleet, fixed={"beta": 3.0}, bounds={"rho": (0.65, 0.75)})
    bootstrap = fit.bootstrap(100)
    assert (bootstrap.params["beta"] == 3).all()
    assert bootstrap.params["rho"].agg(["min", "max"]).tolist() == [0.65, 0.75]
    for method in METHODS:
        table = bootstrap.confint(method=method)
        assert (table.loc["beta"] == 3).all() and table.loc["rho"].between(0.65, 0.75).all()


def test_a_users_own_part_gives_the_built_in_ones_replicates():
    np.testing.assert_allclose(
        own_fit().bootstrap(50).params, bootstrapped("power-law").params[:50], rtol=1e-4
    )


def test_too_little_to_go_on_is_pointed_out():
    fit = fitted("power-law")
    with pytest.warns(jr.FitWarning, match="38 replicates cannot reach"):
        fit.bootstrap(38).confint()
    with pytest.warns(jr.FitWarning, match="Resampling 10 systems"):
        fit.bootstrap(5, resample="systems")
    with pytest.raises(jr.DataError, match="One system"):
        fitted("stopped").bootstrap(resample="systems")


@pytest.mark.parametrize(
    "options",
    [{"replicates": 1}, {"replicates": 10**7}, {"replicates": 2.5}, {"seed": -1}, {"resample": "rows"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(jr.ModelError, match=next(iter(options))):
        fitted("power-law").bootstrap(**options)


def test_the_progress_bar_goes_to_stderr_when_asked_for(capsys):
    fitted("power-law").bootstrap(10, progress=True)
    shown = capsys.readouterr()
    assert "Bootstrap" in shown.err and "100%" in shown.err and not shown.out


@pytest.mark.parametrize(
    ("wanted", "watched", "long", "shown"),
    [
        (None, True, True, True),
        (None, False, True, False),
        (None, True, False, False),
        (False, True, True, False),
    ],
)
def test_the_progress_bar_comes_unasked_only_on_a_long_watched_run(
    wanted, watched, long, shown, monkeypatch, capsys
):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(batches, "_is_watched", lambda: watched)
    monkeypatch.setattr(batches, "_LONG", -1.0 if long else np.inf)
    with batches.progress_bar("Work", 2, wanted) as advance:
        advance(1)
    assert ("Work" in capsys.readouterr().err) == shown
