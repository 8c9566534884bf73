from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import real_data

import jaxrel as jr
from jaxrel.nonparametric.heterogeneity import dispersion


def counts_of(counts):
    return pd.DataFrame({"system": range(len(counts)), "start": 0, "stop": 1, "count": counts})


def test_the_p_value_matches_a_full_enumeration(log_of):
    log = log_of(([1, 3, 4, 7, 8], 9), ([2], 5), ([], 9), ([6], 7.5))
    log.loc[len(log)] = (3, 2.5, "start")
    risk_sets = [(0, 1, 2)] * 2 + [(0, 1, 2, 3)] * 2 + [(0, 2, 3)] * 2 + [(0, 2)]
    counts = np.array([np.bincount(owners, minlength=4) for owners in product(*risk_sets)])
    spread = ((counts - counts.mean(axis=0)) ** 2).sum(axis=1)
    result = jr.heterogeneity(log)
    exact = (spread >= result.statistic - 1e-9).mean()
    assert_allclose(result.table["expected"], counts.mean(axis=0))
    assert result.p_value == pytest.approx(exact, abs=3 * np.sqrt(exact / dispersion.DRAWS))
    assert (result.table["p_value"].iloc[0] >= (counts[:, 0] >= 5).mean()) and result.table["p_value"].iloc[
        0
    ] < 0.1


def test_many_failures_in_equal_windows_give_pearsons_test():
    counts = [1000, 1050, 940, 1020, 985]
    assert jr.heterogeneity(counts_of(counts)).p_value == pytest.approx(
        stats.chisquare(counts).pvalue, rel=2e-3
    )


@pytest.mark.parametrize(("systems", "mean"), [(4, 150), (100, 6), (1500, 0.4)])
def test_moments_agree_with_simulation(poisson_log, monkeypatch, systems, mean):
    rng = np.random.default_rng(2)
    end = rng.uniform(0.1, 1.9, systems)
    log = poisson_log(rng, mean * end, end)
    simulated = jr.heterogeneity(log)
    monkeypatch.setattr(dispersion, "MOST_SIMULATED", 0)
    approximate = jr.heterogeneity(log)
    assert "simulated" in simulated.summary() and "large-sample" in approximate.summary()
    assert 0.02 < simulated.p_value < 0.98
    assert approximate.p_value == pytest.approx(simulated.p_value, abs=0.025)


def test_size_with_a_trend_and_unequal_windows(poisson_log):
    rng = np.random.default_rng(0)
    logs = (poisson_log(rng, 12 * end**1.5, end, 1.5) for end in rng.random((400, 10)))
    rejected = np.mean([jr.heterogeneity(log).heterogeneous for log in logs])
    assert abs(rejected - 0.05) < 0.033  # three standard errors


@given(seed=st.integers(0, 10**6))
def test_labels_order_and_units_do_not_matter(awkward_log, relabelled, seed):
    log, _ = awkward_log(seed)
    changed, labels = relabelled(log, seed)
    before, after = jr.heterogeneity(log), jr.heterogeneity(changed)
    columns = ["expected", "eaf", "reference_eaf", "frailty", "relative_error", "q_value"]
    assert_allclose(after.table.loc[labels, columns], before.table[columns], atol=1e-12)
    assert_allclose([after.p_value, after.ratio], [before.p_value, before.ratio], rtol=1e-12)
    assert after.groups()[labels].tolist() == before.groups().tolist()


def test_labels_do_not_matter_in_a_large_fleet(poisson_log, relabelled):
    rng = np.random.default_rng(0)
    end = rng.integers(1, 40, 3000)
    log = poisson_log(rng, end / 10, end)
    assert jr.heterogeneity(relabelled(log, 1)[0]).p_value == pytest.approx(
        jr.heterogeneity(log).p_value, rel=1e-10
    )


def test_a_trend_inside_uneven_intervals_is_not_taken_for_heterogeneity():
    rng, stop = np.random.default_rng(0), np.repeat([1.0, 2, 3, 4], 25)
    counts = counts_of(rng.poisson(5 * stop**2)).assign(stop=stop)
    result = jr.heterogeneity(counts)
    assert_allclose(result.table["expected"], counts.groupby("stop")["count"].transform("mean"), rtol=2e-3)
    assert not result.heterogeneous and "do not line up" in result.notes[-1]
    assert jr.heterogeneity(counts.assign(count=counts["count"] * (1 + counts.index % 2))).heterogeneous


def test_the_worse_systems_are_named():
    counts = np.array([9, 12, 31, 10, 8, 11, 27, 7, 13, 0])
    result = jr.heterogeneity(counts_of(counts))
    p_values = stats.binom.sf(counts - 1, counts.sum(), 0.1)
    assert_allclose(result.table["p_value"], p_values)
    assert_allclose(result.table["q_value"], stats.false_discovery_control(p_values))
    assert result.table.index[result.table["worse"]].tolist() == [2, 6]
    assert "5%: 2, 6." in result.summary()


def test_imputation_is_refused_when_it_would_not_be_positive():
    result = jr.heterogeneity(counts_of([1, 1, 10, 0]))
    assert_allclose(result.table["eaf"], [3, 3, 0.3, np.nan])
    assert result.ratio == pytest.approx(2.1 / np.std([3, 3, 0.3], ddof=1))
    assert "already sum to 6.3 of 4" in result.notes[0]


def test_an_imputed_factor_below_that_of_one_failure_is_flagged():
    # 9 failures in 4 systems: the formula leaves 4 - 2.25 * (1 + 1/2 + 1/6) = 0.25, the worst of all.
    result = jr.heterogeneity(counts_of([0, 1, 2, 6]))
    assert_allclose(result.table["eaf"], [0.25, 2.25, 1.125, 0.375])
    assert "Do not rank by them" in " ".join(result.notes)
    assert "Do not rank by them" not in " ".join(jr.heterogeneity(counts_of([0, 1, 1, 1])).notes)


def test_a_system_that_saw_no_risk_gets_no_factor(log_of):
    result = jr.heterogeneity(log_of(([5, 6], 9), ([7, 8], 9), ([], 1)))
    assert_allclose(result.table["eaf"], [1, 1, np.nan])
    assert result.ratio == np.inf and result.p_value == 1 and "no system failed" in result.notes[0]


def test_systems_that_never_overlap_are_not_tested(log_of):
    result = jr.heterogeneity(log_of(([5, 6], 9), ([], 1)))
    assert np.isnan(result.p_value) and not result.heterogeneous and "cannot be tested" in result.summary()


def test_groups_recover_three_kinds_of_system(poisson_log):
    rng, kind = np.random.default_rng(0), np.arange(600) % 3
    end = rng.uniform(0.8, 1.2, 600)
    log = poisson_log(rng, np.array([10, 60, 180])[kind] * end**2, end, shape=2)
    result = jr.heterogeneity(log)
    groups = result.groups()
    assert groups.tolist() == list(kind + 1)
    assert_allclose(jr.mcf(log, by=groups).at(1)["mcf"], [10, 60, 180], rtol=0.06)
    with pytest.warns(jr.FitWarning, match="With 2 groups"):
        assert result.groups(most=2).nunique() == 2


def test_a_homogeneous_fleet_is_one_group():
    assert set(jr.heterogeneity(jr.dataset("harvesters")).groups()) == {1}


def test_gamma_frailty_runs_from_one_to_the_raw_frailty():
    result = jr.heterogeneity(jr.dataset("simulated-fleet"))
    assert_allclose(result.gamma_frailty(1e-12), 1)
    assert_allclose(result.gamma_frailty(1e12), result.table["frailty"], atol=1e-9)
    assert_allclose(result.gamma_frailty(1, result.table["failures"][::-1]), 1)


@pytest.mark.parametrize("name", ["gamma", "weibull", "normal", "lognormal", "lognormal3"])
def test_probability_plots_follow_the_fitted_distribution(name):
    fits = jr.heterogeneity(jr.dataset("air-conditioners")).distributions()
    fit, points = fits.table.loc[name].fillna(0), fits.points(name)
    law = {
        "gamma": stats.gamma(fit["shape"], scale=fit["scale"]),
        "weibull": stats.weibull_min(fit["shape"], scale=fit["scale"]),
        "normal": stats.norm(fit["mu"], fit["sigma"]),
    }.get(name, stats.lognorm(fit["sigma"], fit["location"], np.exp(fit["mu"])))
    undo = (lambda y: y) if name in ("gamma", "normal") else (lambda y: fit["location"] + np.exp(y))
    assert_allclose(undo(points["ordinate"]), points["eaf"])
    assert_allclose(law.cdf(undo(points["line"])), points["probability"])
    assert_allclose([law.logpdf(points["eaf"]).sum(), law.mean() / law.std()], fit[["loglik", "ratio"]])


def test_left_skewed_factors_have_no_three_parameter_fit():
    fits = jr.heterogeneity(counts_of([60, 24, 22, 21, 20, 20])).distributions()
    assert "lognormal3" not in fits.table.index and "no three-parameter" in fits.summary()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jr.heterogeneity(counts_of([3])), jr.DataError, "one system"),
        (lambda: jr.heterogeneity(counts_of([0, 0])), jr.DataError, "no failures"),
        (lambda: jr.heterogeneity(counts_of([1, 2]), ties="paper"), jr.ModelError, "interval counts"),
        (lambda: jr.heterogeneity(counts_of([1, 2]), seed=-1), jr.ModelError, "seed"),
        (lambda: jr.heterogeneity(counts_of([2, 2, 2])).distributions(), jr.DataError, "not all equal"),
        (
            lambda: jr.heterogeneity(counts_of([1, 2])).gamma_frailty(1, pd.Series([1])),
            jr.ModelError,
            "each system",
        ),
    ],
)
def test_bad_requests_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_few_outliers_do_not_split_the_bulk():
    rng = np.random.default_rng(1)
    kind = np.repeat([0, 1, 2], [5, 400, 5])
    groups = jr.heterogeneity(counts_of(rng.poisson(np.array([40, 100, 180])[kind]))).groups()
    assert groups.nunique() == 3 and (groups == kind + 1).mean() > 0.98


def test_a_long_tail_ends_in_groups_that_each_pass():
    fleet = jr.read(real_data("bladder_panel_counts.csv"))
    groups = jr.heterogeneity(fleet).groups()
    log = fleet.to_frame()
    tested = [part for _, part in log.groupby(log["system"].map(groups)) if part["count"].any()]
    p_values = [jr.heterogeneity(part).p_value for part in tested if part["system"].nunique() > 1]
    assert min(p_values) > 0.05 / groups.nunique()
