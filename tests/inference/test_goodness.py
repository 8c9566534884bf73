"""Residuals, frailties and tests of fit, against plain NumPy and SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from worlds import ARA, CONSTANT, END, POWER_LAW, ara1_gaps, failure_times, fitted, histories, log_of

import jaxrel as jr
from jaxrel.inference.diagnostics.goodness import cramer_von_mises
from jaxrel.inference.resampling.replicates import monte_carlo_p


def test_rescaled_and_martingale_residuals_by_hand():
    fit = fitted("ara")
    gaps = [ara1_gaps(times, end, *fit.params) for times, end in histories(fit.fleet)]
    table = fit.residuals()
    np.testing.assert_allclose(table["residual"], np.concatenate(gaps), rtol=1e-9)
    assert (table["censored"] == (table["time"] == END)).all()
    np.testing.assert_allclose(fit.residuals("martingale")["residual"], [len(g) - 1 - g.sum() for g in gaps])
    assert fit.squared_distances == pytest.approx(sum(((g[:-1] - 1).cumsum() ** 2).sum() for g in gaps))


def test_a_gap_runs_on_through_pms():
    fit = fitted("rich")
    table = fit.residuals()
    assert len(table) == fit.fleet.n_failures + fit.fleet.n_systems
    assert table["residual"].sum() == pytest.approx(fit.fleet.n_failures, rel=1e-6)


def count_means(fit):
    frame, (eta, beta) = fit.fleet.to_frame(), fit.params
    return frame["count"], (frame["stop"] / eta) ** beta - (frame["start"] / eta) ** beta


def test_residuals_and_deviance_of_counts():
    fit = fitted("counts")
    counts, means = count_means(fit)
    np.testing.assert_allclose(fit.residuals("martingale")["residual"], counts - means, atol=1e-9)
    deviance = 2 * (stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, means)).sum()
    assert fit.goodness_of_fit(9).loc["deviance", "statistic"] == pytest.approx(deviance)
    with pytest.raises(jr.ModelError, match="martingale"):
        fit.residuals()


def test_gamma_frailties_and_their_residuals_by_hand():
    fit = fitted("frail")
    eta, beta, variance = fit.params
    data = list(histories(fit.fleet))
    shape, rate = (
        1 / variance + np.array([len(times) for times, _ in data]),
        1 / variance + (END / eta) ** beta,
    )
    np.testing.assert_allclose(fit.frailties()[["frailty", "stderr"]].T, [shape / rate, shape**0.5 / rate])
    rates = [1 / variance + (np.r_[0, times, end] / eta) ** beta for times, end in data]
    gaps = [(1 / variance + np.arange(len(each) - 1)) * np.diff(np.log(each)) for each in rates]
    np.testing.assert_allclose(fit.residuals()["residual"], np.concatenate(gaps), atol=1e-9)
    with pytest.raises(jr.ModelError, match="no frailty"):
        fitted("ara").frailties()


def test_the_fitted_mcf_of_a_common_window():
    fit = fitted("power-law")
    table, (eta, beta) = fit.fitted_mcf(20), fit.params
    np.testing.assert_allclose(table["fitted"], (table.index / eta) ** beta, atol=1e-9)
    np.testing.assert_allclose(
        table["observed"], [(failure_times(fit.fleet) <= t).sum() / 10 for t in table.index]
    )


def test_the_fitted_mcf_under_imperfect_repair_is_the_mean_compensator():
    fit = fitted("ara")
    wanted = [ara1_gaps(times[times < 50], 50.0, *fit.params).sum() for times, _ in histories(fit.fleet)]
    assert fit.fitted_mcf(4).loc[50.0, "fitted"] == pytest.approx(np.mean(wanted))


def test_the_fitted_mcf_allows_for_late_entry_and_early_ends():
    fleet = POWER_LAW.simulate(6, [50, 75, 100] * 2, start=[0, 0, 0, 25, 25, 50])
    fit = jr.fit(POWER_LAW.model, fleet)
    table, (eta, beta) = fit.fitted_mcf(4), fit.params
    np.testing.assert_allclose(table["fitted"], (table.index / eta) ** beta, atol=1e-9)
    np.testing.assert_allclose(table["observed"][1:], jr.mcf(fleet).at(table.index[1:])["mcf"])


def test_the_fitted_mcf_of_counts_is_exact_at_their_edges():
    fit = fitted("counts")
    wanted = [each.to_numpy().reshape(10, 5).mean(axis=0).cumsum() for each in count_means(fit)]
    np.testing.assert_allclose(fit.fitted_mcf(10).iloc[2::2].T, wanted)


@given(sizes=st.lists(st.integers(2, 30), min_size=1, max_size=4), seed=st.integers(0, 100))
def test_uncensored_distances_are_scipys(sizes, seed):
    rng = np.random.default_rng(seed)
    values, group = rng.random(sum(sizes)), rng.permutation(np.repeat(2 * np.arange(len(sizes)), sizes))
    found = cramer_von_mises(values, np.ones(len(values)), group, 2 * len(sizes))
    wanted = [stats.cramervonmises(values[group == 2 * n], "uniform").statistic for n in range(len(sizes))]
    np.testing.assert_allclose(found[::2], wanted)
    assert np.isnan(found[1::2]).all()


def test_the_censored_distance_integrates_scipys_kaplan_meier_curve():
    fit = fitted("ara")
    table = fit.residuals()
    values = stats.expon.cdf(table["residual"])
    curve = stats.ecdf(stats.CensoredData.right_censored(values, table["censored"])).cdf
    grid = np.linspace(0, values.max() if table["censored"][values.argmax()] else 1, 400_001)
    wanted = fit.fleet.n_failures * np.trapezoid((curve.evaluate(grid) - grid) ** 2, grid)
    assert fit.goodness_of_fit(9).loc["cramer-von-mises", "statistic"] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("end_row", [False, True])
def test_the_trend_statistic_leaves_out_a_failure_that_ends_observation(end_row):
    times = failure_times(fitted("stopped").fleet)
    fit = jr.fit(POWER_LAW.model, log_of(times, times[-1] if end_row else None))
    wanted = stats.cramervonmises((times[:-1] / times[-1]) ** fit.params["beta"], "uniform").statistic
    assert fit.goodness_of_fit(9).loc["cramer-von-mises-trend", "statistic"] == pytest.approx(wanted)


@pytest.mark.parametrize("design", [{"end": END}, {"failures": 6}, {"end": END, "intervals": 5}])
def test_p_values_are_uniform_when_the_model_is_right(design):
    fits = [jr.fit(POWER_LAW.model, POWER_LAW.simulate(5, **design, seed=seed)) for seed in range(80)]
    tables = [fit.goodness_of_fit(39, seed=100 + seed)["p_value"] for seed, fit in enumerate(fits)]
    for _, p_values in pd.DataFrame(tables).items():
        quarters = np.bincount((p_values * 4 - 1e-9).astype(int), minlength=4)
        assert stats.chisquare(quarters).pvalue > 0.005


@pytest.mark.parametrize(
    ("truth", "design", "wrong", "test"),
    [
        (ARA, {}, POWER_LAW.model, "cramer-von-mises"),
        (POWER_LAW, {}, CONSTANT.model, "cramer-von-mises-trend"),
        (POWER_LAW, {"intervals": 5}, CONSTANT.model, "deviance"),
    ],
)
def test_a_wrong_model_is_rejected(truth, design, wrong, test):
    for seed in range(3):
        fit = jr.fit(wrong, truth.simulate(30, END, **design, seed=seed))
        assert fit.goodness_of_fit(99).loc[test, "p_value"] <= 0.02


@pytest.mark.parametrize("name", ["ara", "frail", "rich"])
def test_the_right_model_passes(name):
    table = fitted(name).goodness_of_fit(99, seed=1)
    assert (table["p_value"] > 0.02).all() and (table["replicates"] == 99).all()


def test_a_monte_carlo_p_value_counts_the_observation_and_its_ties():
    assert monte_carlo_p(2.0, np.array([1.0, 2.0 - 1e-12, 3.0, np.nan, 0.0])) == 3 / 5
    assert np.isnan(monte_carlo_p(np.nan, np.ones(3))) and np.isnan(monte_carlo_p(1.0, np.full(3, np.nan)))
