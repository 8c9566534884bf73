"""Delta-method intervals, by hand and as the papers print them."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import reference
from worlds import END, fitted, on_bound

import jaxrel as jr
from jaxrel.inference.fit import fitted_of
from jaxrel.process.process import parameterised_of

Z = stats.norm.ppf(0.975)
PAPERS = reference("papers/expected.json")


def assert_figure(paper, quantity, value):
    (figure,) = (each for each in PAPERS["figures"] if (each["paper"], each["quantity"]) == (paper, quantity))
    wanted = figure["published" if figure["status"] == "reproduced" else "computed"]
    assert value == pytest.approx(wanted, abs=figure["tolerance"])


def by_hand(fit, value, gradient):
    stderr = np.sqrt(gradient @ fit.cov.to_numpy() @ gradient)
    return [value, stderr, *(value * np.exp(np.array([-Z, Z]) * stderr / value))]


def test_expected_failures_in_a_window():
    fit = fitted("power-law")
    (eta, beta), ages = fit.params, np.array([30.0, 150.0])
    means = (ages / eta) ** beta
    gradient = np.diff([-beta / eta * means, means * np.log(ages / eta)])[:, 0]
    wanted = by_hand(fit, means[1] - means[0], gradient)
    np.testing.assert_allclose(fit.expected_failures(150.0, 30.0).iloc[0], wanted, rtol=1e-6)

    def window(p):
        return (150 / p["eta"]) ** p["beta"] - (30 / p["eta"]) ** p["beta"]

    np.testing.assert_allclose(fit.estimate(window, method="log-normal").iloc[0], wanted, rtol=1e-10)


def test_intensity_and_mtbf():
    fit = fitted("power-law")
    eta, beta = fit.params
    rate = beta / eta * (70 / eta) ** (beta - 1)
    gradient = rate * np.array([-beta / eta, 1 / beta + np.log(70 / eta)])
    np.testing.assert_allclose(fit.intensity([90, 70]).loc[70], by_hand(fit, rate, gradient), rtol=1e-6)
    np.testing.assert_allclose(fit.mtbf(70).loc[70], by_hand(fit, 1 / rate, gradient / rate**2), rtol=1e-6)
    estimate, stderr, lower, upper = fit.intensity(70, method="normal").iloc[0]
    assert [lower, upper] == pytest.approx([estimate - Z * stderr, estimate + Z * stderr])


@pytest.mark.parametrize("name", ["power-law", "counts"])
def test_the_whole_window_has_the_variance_of_its_count(name):
    fit = fitted(name)
    total = fit.fleet.n_systems * fit.expected_failures(END).iloc[0]
    assert [total["estimate"], total["stderr"] ** 2] == pytest.approx([fit.fleet.n_failures] * 2, rel=1e-4)


def test_usage_covariates_and_pms_of_the_system_count():
    fit = fitted("rich")
    eta, beta, gamma, coef = fit.params
    mean = 3 * np.exp(1.5 * coef) * (2**gamma * 20 / eta) ** beta
    slopes = np.array([-beta / eta, np.log(2**gamma * 20 / eta), beta * np.log(2), 1.5])
    table = fit.expected_failures(60.0, usage_rate=2.0, covariates={"load": 1.5}, pm=20.0)
    np.testing.assert_allclose(table.iloc[0], by_hand(fit, mean, mean * slopes), rtol=1e-6)


def test_the_simulated_mean_under_imperfect_repair():
    fit, rng = fitted("ara"), np.random.default_rng(0)
    shocks = rng.exponential(size=(30, 40_000))

    def mean_count(eta, beta, rho):
        time, count = np.zeros(shocks.shape[1]), 0.0
        for shock in shocks:
            time = rho * time + eta * (((1 - rho) * time / eta) ** beta + shock) ** (1 / beta)
            count += np.mean(time < END)
        return count

    centre, axes = fit.params.to_numpy(), np.linalg.cholesky(fit.cov).T / 2
    slopes = [mean_count(*centre + axis) - mean_count(*centre - axis) for axis in axes]
    table = fit.expected_failures(END).iloc[0]
    assert table["estimate"] == pytest.approx(mean_count(*centre), rel=0.005)
    assert table["stderr"] == pytest.approx(np.linalg.norm(slopes), rel=0.03)


def test_a_dict_of_results_keeps_its_names():
    fit = fitted("power-law")
    table = fit.estimate(lambda p: {"shape": p["beta"], "ages": p["eta"] * jnp.array([1.0, 2.0])})
    assert list(table.index) == ["shape", "ages[0]", "ages[1]"]
    np.testing.assert_allclose(table["stderr"], fit.stderr[["beta", "eta", "eta"]] * [1, 1, 2])


def test_windows_share_a_start_or_a_stop():
    fit = fitted("power-law")
    early, whole = fit.expected_failures([40.0, END])["estimate"]
    assert fit.expected_failures(END, [0.0, 40.0])["estimate"].tolist() == pytest.approx(
        [whole, whole - early]
    )


def test_with_every_parameter_fixed_nothing_is_uncertain():
    fit = jr.fit(jr.Model(), fitted("power-law").fleet, fixed={"eta": 50.0, "beta": 2.0})
    assert fit.expected_failures(END).iloc[0].tolist() == pytest.approx([4, 0, 4, 4])


def test_a_parameter_without_a_standard_error_is_pointed_out():
    with pytest.warns(jr.FitWarning, match="rho"):
        on_bound().estimate(lambda p: p["rho"] + p["beta"])
    assert "rho" in on_bound().expected_failures(END).attrs["notes"][0]


def test_bad_requests_are_refused():
    fit = fitted("power-law")
    for request, words in [
        (lambda: fit.estimate(lambda p: p["rho"]), "The parameters are: eta, beta"),
        (lambda: fit.estimate(lambda p: np.log(p["eta"])), "jax.numpy"),
        (lambda: fit.estimate("beta"), "dict of parameters"),
        (lambda: fit.estimate(lambda p: -p["eta"], method="log-normal"), "positive quantity"),
        (lambda: fit.intensity([10, -1]), "ages must be"),
        (lambda: fit.intensity([]), "ages must be"),
        (lambda: fit.expected_failures(10, 20), "after its start"),
        (lambda: fit.expected_failures([10, 20, 30], [1, 2]), "one start for each stop"),
    ]:
        with pytest.raises(jr.ModelError, match=words):
            request()


@pytest.fixture(scope="module")
def mun():
    """The first system of Mun, Bae and Kvam, from their estimates and covariance."""
    inputs = PAPERS["inputs"]["mun2013"]
    params = {name: value for name, value in inputs["parameters"]["1"].items() if name != "shift"}
    process = jr.Model("superposed-log-linear").with_params(params)
    cov = np.array(inputs["covariance_id1"])
    return jr.Fit(replace(fitted_of(fitted("stopped")), process=parameterised_of(process), cov=cov))


def test_muns_parameter_intervals(mun):
    for name, (lower, upper) in mun.confint().iterrows():
        assert_figure("mun2013", f"se({name})[id=1]", mun.stderr[name])
        assert_figure("mun2013", f"lower95({name})[id=1]", lower)
        assert_figure("mun2013", f"upper95({name})[id=1]", upper)


@pytest.mark.parametrize("percent", [90, 95])
def test_muns_interval_for_the_early_failures(mun, percent):
    table = mun.expected_failures(mun.process.least_intensity_age, level=percent / 100).iloc[0]
    for side in ("lower", "upper"):
        assert_figure("mun2013", f"{side}{percent}(Lambda(tau))[id=1]", table[side])


def test_arasans_constant_rate():
    """Its estimate and standard error depend only on the total count and time."""
    inputs = PAPERS["inputs"]["arasan2011"]
    counts = pd.DataFrame({"system": [1], "start": [0], "stop": [inputs["T"]], "count": [inputs["N"]]})
    fit = jr.fit(jr.Model("constant"), counts)
    assert_figure("arasan2011", "hpp.rate", fit.params["rate"])
    assert_figure("arasan2011", "hpp.se", fit.stderr["rate"])
