"""Wald, profile and exact intervals, against closed forms and plain SciPy."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from worlds import (
    ARA,
    CONSTANT,
    END,
    POWER_LAW,
    ara1_loglik,
    failure_times,
    fitted,
    histories,
    log_of,
    on_bound,
)

import jaxrel as jr
from jaxrel.inference.intervals.parameters import wald

Z, CRITICAL = stats.norm.ppf(0.975), stats.chi2.ppf(0.95, 1)
TAILS = np.array([0.025, 0.975])


def test_covariance_is_the_inverse_of_the_power_laws_information():
    fit = fitted("power-law")
    (eta, beta), n = fit.params, fit.fleet.n_failures
    span = np.log(END / eta)
    cross = -n * beta * span / eta
    information = [[n * beta**2 / eta**2, cross], [cross, n / beta**2 + n * span**2]]
    np.testing.assert_allclose(fit.cov, np.linalg.inv(information), rtol=1e-4)


def test_wald_is_on_the_log_and_logit_scales():
    fit = fitted("ara")
    table, (eta, _, rho), (eta_error, _, rho_error) = fit.confint(), fit.params, fit.stderr
    reach = np.array([-Z, Z])
    np.testing.assert_allclose(table.loc["eta"], eta * np.exp(reach * eta_error / eta))
    logits = special.logit(rho) + reach * rho_error / (rho * (1 - rho))
    np.testing.assert_allclose(table.loc["rho"], special.expit(logits))
    np.testing.assert_allclose(fit.confint(method="natural").loc["rho"], rho + reach * rho_error)


@given(
    share=st.floats(0.01, 0.99),
    stderr=st.floats(1e-6, 0.01),
    lower=st.sampled_from([-np.inf, 2.0]),
    upper=st.sampled_from([np.inf, 3.0]),
)
def test_wald_intervals_nest_inside_the_range_and_mirror(share, stderr, lower, upper):
    def ends(estimate, limits, level):
        ranges = np.array(limits)[:, None]
        return wald(np.array([estimate]), np.array([stderr]), ranges, np.array([False]), level)[:, 0]

    narrow, wide = (ends(2 + share, [lower, upper], level) for level in (0.8, 0.99))
    assert lower < wide[0] < narrow[0] < 2 + share < narrow[1] < wide[1] < upper
    np.testing.assert_allclose(ends(-2 - share, [-upper, -lower], 0.99), -wide[::-1])


def test_profile_of_beta_matches_its_closed_form():
    fit = fitted("power-law")
    n, estimate = fit.fleet.n_failures, fit.params["beta"]

    def deviance(beta):
        return 2 * n * (beta / estimate - 1 - np.log(beta / estimate))

    wanted = [optimize.brentq(lambda b: deviance(b) - CRITICAL, estimate, far) for far in (0.1, 10)]
    np.testing.assert_allclose(fit.confint(method="profile").loc["beta"], wanted, rtol=1e-5)
    curve = fit.profile("beta").table
    np.testing.assert_allclose(curve["deviance"], deviance(curve.index.to_numpy()), atol=1e-7)
    assert curve["deviance"].iloc[[0, -1]].to_numpy() == pytest.approx(stats.chi2.ppf(0.999, 1), abs=0.01)


def plain_deviance(fit, at, value):
    """By Nelder-Mead, over the two other parameters of `ara1`."""
    data, start = list(histories(fit.fleet)), np.delete(fit.params.to_numpy(), at)
    limits = np.delete([(1e-3, 1e3), (1e-3, 20), (0, 1)], at, axis=0)

    def loss(others):
        return -ara1_loglik(data, *np.insert(others, at, value))

    best = optimize.minimize(loss, start, method="Nelder-Mead", bounds=limits, tol=1e-7)
    return 2 * (fit.loglik + best.fun)


def test_profile_ends_are_where_a_plain_profile_crosses():
    fit = fitted("ara")
    for at, ends in enumerate(fit.confint(0.9, "profile").to_numpy()):
        assert ends[0] < fit.params.iloc[at] < ends[1]
        for end in ends:
            assert plain_deviance(fit, at, end) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=2e-3)


def test_on_a_bound_wald_turns_to_the_profile():
    fit = on_bound()
    lower, upper = fit.confint().loc["rho"]
    assert lower == 0
    assert plain_deviance(fit, 2, upper) == pytest.approx(CRITICAL, abs=2e-3)
    assert fit.confint(method="natural").loc["rho"].isna().all()


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_intervals_respect_fixed_values_and_bounds(method):
    free = fitted("ara")
    eta = free.params["eta"]
    fit = jr.fit(
        free.model, free.fleet, fixed={"beta": free.params["beta"]}, bounds={"eta": (eta - 0.1, None)}
    )
    table = fit.confint(method=method)
    assert (table.loc["beta"] == free.params["beta"]).all()
    assert table.loc["eta", "lower"] == pytest.approx(eta - 0.1, rel=1e-12)
    with pytest.raises(jr.ModelError, match="was fixed"):
        fit.profile("beta")


def test_a_profile_can_free_a_fixed_parameter():
    free = fitted("power-law")
    fit = jr.fit(free.model, free.fleet, fixed={"beta": 1.0})
    assert fit.profile("beta", [free.params["beta"]]).table["loglik"].item() == pytest.approx(free.loglik)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_intervals_follow_the_unit_of_time(method):
    fit = fitted("ara")
    frame = fit.fleet.to_frame()
    scaled = jr.fit(fit.model, frame.assign(time=frame["time"] * 3.6e6)).confint(method=method)
    np.testing.assert_allclose(scaled, fit.confint(method=method) * np.array([[3.6e6], [1], [1]]), rtol=1e-4)


def test_rate_ratios_are_the_coefficients_exponentiated():
    fit = fitted("loaded")
    wanted = np.exp([fit.params["coef_load"], *fit.confint(0.9).loc["coef_load"]])
    np.testing.assert_allclose(fit.rate_ratios(0.9).loc["load"], wanted)


def test_robust_errors_match_a_plain_sandwich():
    fleet = fitted("frail").fleet
    plain, robust = jr.fit(jr.Model(), fleet), jr.fit(jr.Model(), fleet, robust=True)
    eta, beta = plain.params
    scores = []
    for times, end in histories(fleet):
        mean, n = (end / eta) ** beta, len(times)
        by_beta = n / beta + np.log(times / eta).sum() - mean * np.log(end / eta)
        scores.append([beta / eta * (mean - n), by_beta])
    influence = np.array(scores) @ plain.cov.to_numpy()
    np.testing.assert_allclose(robust.cov, influence.T @ influence, rtol=1e-4)
    with pytest.warns(jr.FitWarning, match="trusts the model"):
        robust.confint(method="profile")


@pytest.mark.parametrize(("name", "lost"), [("power-law", 0), ("stopped", 1)])
def test_exact_beta_is_chi_square(name, lost):
    fit = fitted(name)
    n = fit.fleet.n_failures
    wanted = fit.params["beta"] * stats.chi2.ppf(TAILS, 2 * (n - lost)) / (2 * n)
    table = fit.confint(method="exact")
    np.testing.assert_allclose(table.loc["beta"], wanted, rtol=1e-6)
    assert table.loc["eta"].notna().all() == (name == "stopped")


@pytest.mark.parametrize(("design", "more"), [({"end": END}, 2), ({"failures": 4}, 0)])
def test_exact_rate_is_chi_square(design, more):
    fit = jr.fit(CONSTANT.model, CONSTANT.simulate(3, **design))
    time = sum(end for _, end in histories(fit.fleet))
    wanted = stats.chi2.ppf(TAILS, 2 * fit.fleet.n_failures + np.array([0, more])) / (2 * time)
    np.testing.assert_allclose(fit.confint(method="exact").loc["rate"], wanted)
    np.testing.assert_allclose(fit.mtbf(method="exact")[["upper", "lower"]].iloc[0], 1 / wanted)


def test_exact_eta_and_mtbf_after_a_fixed_count_match_simulated_pivots():
    fit, rng = fitted("stopped"), np.random.default_rng(0)
    n, last = 12, failure_times(fit.fleet)[-1]
    times = rng.exponential(size=(200_000, n)).cumsum(axis=1)  # eta = beta = MTBF = 1
    beta = n / np.log(times[:, -1:] / times).sum(axis=1)
    eta, mtbf = times[:, -1] / n ** (1 / beta), times[:, -1] / (n * beta)

    pivots = fit.params["beta"] * np.log(fit.params["eta"] / fit.confint(method="exact").loc["eta"])
    assert [np.mean(beta * np.log(eta) > each) for each in pivots] == pytest.approx(TAILS, abs=0.0015)
    table = fit.mtbf(method="exact").iloc[0]
    assert table["estimate"] == pytest.approx(last / (n * fit.params["beta"]), rel=1e-6)
    ratios = table[["lower", "upper"]] / table["estimate"]
    assert [np.mean(1 / mtbf < each) for each in ratios] == pytest.approx(TAILS, abs=0.0015)


@pytest.mark.parametrize("n", [2, 10, 300])
def test_exact_mtbf_after_a_fixed_time_solves_crows_equation(n):
    fit = jr.fit(POWER_LAW.model, log_of(np.linspace(20, 90, n), END))
    table = fit.mtbf(method="exact").iloc[0]

    def at_most(count, mtbf):
        x, k = 2 * n * np.sqrt(table["estimate"] / mtbf), np.arange(1, count + 1)
        terms = (2 * k - 1) * np.log(x / 2) - special.gammaln(k) - special.gammaln(k + 1) - x
        return np.exp(terms).sum() / special.ive(1, x)

    assert at_most(n, table["lower"]) == pytest.approx(0.025, rel=1e-3)
    assert at_most(n - 1, table["upper"]) == pytest.approx(0.975, rel=1e-4)


def test_one_failure_sets_no_upper_limit_on_the_mtbf():
    table = jr.fit(POWER_LAW.model, log_of([50.0], END)).mtbf(method="exact").iloc[0]
    assert 0 < table["lower"] < table["estimate"] < table["upper"] == np.inf


@pytest.mark.parametrize("name", ["ara", "counts", "frail", "loaded"])
def test_exact_is_refused_where_it_does_not_exist(name):
    with pytest.raises(jr.ModelError, match="Use method='profile'"):
        fitted(name).confint(method="exact")


def test_exact_mtbf_needs_the_end_of_a_common_window():
    with pytest.raises(jr.ModelError, match="end of observation"):
        fitted("power-law").mtbf(50.0, method="exact")
    with pytest.raises(jr.ModelError, match="up to one age"):
        jr.fit(POWER_LAW.model, POWER_LAW.simulate(2, [90.0, 100.0])).mtbf(method="exact")


def test_bad_requests_are_refused():
    fit = fitted("ara")
    for request, words in [
        (lambda: fit.confint(95), "between 0 and 1"),
        (lambda: fit.confint(method="bca"), "Choose from: wald"),
        (lambda: fit.profile("theta"), "Choose from: eta"),
        (lambda: fit.profile("rho", [2.0]), "must lie in"),
        (lambda: fit.profile("rho", []), "empty"),
        (fit.rate_ratios, "no covariates"),
    ]:
        with pytest.raises(jr.ModelError, match=words):
            request()


def test_nothing_follows_from_an_unbounded_fit():
    with pytest.warns(jr.FitWarning):
        fit = jr.fit(ARA.model, log_of([10.0, 20.0, 30.0]))
    for request in fit.confint, fit.bootstrap, fit.goodness_of_fit, fit.mtbf:
        with pytest.raises(jr.ModelError, match="unbounded"):
            request()


def test_a_plain_fit_and_its_summary_import_no_scipy_routines():
    code = (
        "import sys, jaxrel as jr; jr.fit(jr.Model(), jr.dataset('air-conditioners')).summary();"
        "print([name for name in ('special', 'stats', 'optimize') if f'scipy.{name}' in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
