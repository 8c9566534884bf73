import numpy as np
import pandas as pd
import plain
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.process.process import parameterised_of
from jaxrel.process.simulation import replicated
from jaxrel.process.templates import Template

WEIBULL = {"eta": 3.0, "beta": 2.2}
# Between them these hold every built-in part but Mun's PMs, which tests/models recovers.
CASES = [
    (jr.Model("constant", scale="usage"), {"rate": 0.5}),
    (jr.Model("power-law", "ari2", pm="perfect"), WEIBULL | {"rho": 0.5}),
    (jr.Model("log-linear", "ara1"), {"alpha": 0.2, "beta": 0.5, "rho": 0.7}),
    (jr.Model("bounded", scale="additive"), {"alpha": 1.0, "beta": 5.0, "gamma": 0.4}),
    (jr.Model("lognormal", "geometric"), {"median": 3.0, "sigma": 0.5, "speed": 1.1}),
    (jr.Model("gamma", "perfect"), {"eta": 1.0, "shape": 3.0}),
    (jr.Model("superposed-power-law"), {"eta1": 1.0, "beta1": 0.5, "eta2": 8.0, "beta2": 3.0}),
    (jr.Model("superposed-log-linear"), {"alpha1": 1.5, "beta1": 0.6, "alpha2": 0.05, "beta2": 0.3}),
    (jr.Model("bathtub-bounded"), {"a": 3.0, "b": 0.5, "alpha": 1.0, "beta": 6.0}),
    (jr.Model("piecewise:4", scale="time"), {"rate1": 1.0, "rate2": 0.4}),
    (jr.Model("change-point:4"), {"eta": 1.5, "beta1": 0.7, "beta2": 2.0}),
    (jr.Model(scale="exponential", frailty="lognormal"), WEIBULL | {"gamma": 0.5, "frailty_variance": 0.3}),
]
ARA = jr.Model(repair="ara-inf").with_params(WEIBULL | {"rho": 0.4})


def check_recovery(model, truth, fleet):
    fit = jr.fit(model, fleet)
    assert fit.status == "converged"
    assert 2 * (fit.loglik - model.with_params(truth).loglik(fleet)) < stats.chi2.isf(1e-3, len(truth))
    assert ((fit.params - pd.Series(truth)[fit.params.index]).abs() < 3.5 * fit.stderr).all()
    assert (fit.stderr < 0.25 * fit.params.abs()).all()
    return fit


@pytest.mark.parametrize(("model", "truth"), CASES, ids=[model.name for model, _ in CASES])
def test_gaps_are_unit_exponential_and_the_fit_recovers_the_truth(model, truth):
    rates = np.random.default_rng(1).uniform(0.3, 2.0, 600) if model.scale != "time" else None
    pm = 4.0 if model.pm != "minimal" else None
    fleet = model.with_params(truth).simulate(600, failures=8, usage_rate=rates, pm=pm, seed=2)
    fit = check_recovery(model, truth, fleet)
    if model.frailty:
        gaps = fit.residuals()["residual"]
    else:
        gaps = []
        for _, history in fleet.select(np.arange(250)).to_frame().groupby("system"):
            exposure = np.cumsum([row[1] for row in plain.walk(model, truth, history)])
            gaps += list(np.diff(exposure[history["event"] == "failure"], prepend=0))
    assert stats.kstest(gaps, "expon").pvalue > 0.005


def test_a_large_fleet_keeps_its_peak_when_the_components_swap():
    model, truth = jr.Model("superposed-power-law"), {"eta1": 50.0, "beta1": 0.5, "eta2": 200.0, "beta2": 3.0}
    check_recovery(model, truth, model.with_params(truth).simulate(2600, 400.0, seed=7))


def test_everything_at_once():
    model = jr.Model(repair="ara-inf", pm="ara1", scale="power", covariates=["load", "site"], frailty="gamma")
    truth = WEIBULL | {"rho": 0.3, "rho_pm": 0.7, "gamma": 0.6, "frailty_variance": 0.25}
    truth |= {"coef_load": 0.4, "coef_site[T.south]": -0.5}
    rng = np.random.default_rng(0)
    covariates = {"load": rng.normal(2, 1, 1500), "site": rng.choice(["north", "south"], 1500)}
    rates = rng.uniform(0.4, 2, 1500)
    fleet = model.with_params(truth).simulate(1500, 15.0, pm=2.0, covariates=covariates, usage_rate=rates)
    fit = check_recovery(model, truth, fleet)
    assert fit.rate_ratios().loc["load", "rate_ratio"] == pytest.approx(np.exp(0.4), rel=0.05)


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    def gaps(numbers, which):
        histories = replicated(parameterised_of(ARA), Template.built(3, 20.0), 7, np.array(numbers), False)[1]
        return histories.gap[histories.offsets[3 * which] : histories.offsets[3 * which + 3]]

    np.testing.assert_array_equal(gaps([1234], 0), gaps(range(3000), 1234))
    np.testing.assert_allclose(ARA.simulate(3, 20.0, seed=7, replicate=1234).gap, gaps([1234], 0), atol=1e-12)
    assert not ARA.simulate(3, 20.0, seed=8).to_frame().equals(ARA.simulate(3, 20.0, seed=7).to_frame())


def test_windows_schedules_and_long_histories_are_kept_whole():
    process = jr.Model().with_params({"eta": 1.0, "beta": 1.0})
    log = process.simulate(end=[30.0, 5000.0], start=[10.0, 0.0], pm=[[12, 20], []]).to_frame()
    first, second = (history for _, history in log.groupby("system"))
    planned = first[first["event"] != "failure"]
    assert list(zip(planned["time"], planned["event"], strict=True)) == [
        (10, "start"),
        (12, "pm"),
        (20, "pm"),
        (30, "end"),
    ]
    assert first["time"].min() == 10
    assert abs(len(second) - 5000) < 4 * 5000**0.5
    again = process.simulate(like=log, seed=1).to_frame()
    assert (
        again[again["event"] != "failure"].values.tolist() == log[log["event"] != "failure"].values.tolist()
    )
    assert process.simulate(50, 4.0, failures=3).failures.max() == 3


def test_a_covariate_left_out_is_0_and_a_category_can_be_one_level():
    plain_log = jr.Model().with_params(WEIBULL).simulate(3, 9.0)
    fleet = jr.Model(covariates=["load"]).with_params(WEIBULL | {"coef_load": 1.0}).simulate(3, 9.0)
    np.testing.assert_allclose(fleet.time, plain_log.time)
    assert "load, so 0 is assumed" in fleet.notes[1]
    sites = jr.Model(covariates="C(site)").with_params(WEIBULL | {"coef_C(site)[T.b]": 0.0})
    np.testing.assert_allclose(sites.simulate(3, 9.0, covariates={"site": "b"}).time, plain_log.time)
    with pytest.raises(jr.ModelError, match="needs the covariate 'site'"):
        sites.simulate(3, 9.0)
    with pytest.raises(jr.ModelError, match="Write it as 'b'"):
        sites.simulate(3, 9.0, covariates={"site": "B"})


def test_a_broken_usage_column_does_not_stop_a_model_on_the_time_scale():
    log = ARA.simulate(6, 20.0, usage_rate=2.0).to_frame()
    log.loc[3, "usage"] = 0.0
    assert "left out" in ARA.simulate(like=log).notes[1]
    assert len(jr.backtest(jr.Model(), log, 15.0).table) == 6


def test_counts_are_poisson():
    counts = (
        jr.Model().with_params(WEIBULL).simulate(4000, 6.0, intervals=2).to_frame().groupby("stop")["count"]
    )
    means = np.array([1, 2**2.2 - 1])
    np.testing.assert_allclose(counts.mean(), means, rtol=0.05)
    np.testing.assert_allclose(counts.var(), means, rtol=0.1)


@pytest.mark.parametrize(
    ("model", "params", "design", "words"),
    [
        (CASES[4][0], {"median": 1.0, "sigma": 0.5, "speed": 2.0}, {"end": 50.0}, "explodes"),
        (CASES[1][0], {"eta": 1.0, "beta": 0.4, "rho": 0.9}, {"end": 500.0}, "negative"),
        (CASES[2][0], {"alpha": 1.0, "beta": -1.0, "rho": 0.0}, {"failures": 30}, "dies away"),
        (jr.Model(), WEIBULL, {}, "when observation stops"),
        (jr.Model(), WEIBULL, {"end": -1}, "positive"),
        (jr.Model(), WEIBULL, {"end": 9, "pm": [[3, 6]]}, "one such list for each"),
        (jr.Model(), WEIBULL, {"end": 9, "pm": pd.Series({1: 3, 2: 6})}, "dict of lists"),
        (jr.Model(covariates="center(x)"), WEIBULL | {"coef_center(x)": 1}, {"end": 1}, "meaning from data"),
        (jr.Model(scale="usage"), WEIBULL, {"end": 1}, "usage_rate"),
    ],
)
def test_what_cannot_be_simulated_says_why(model, params, design, words):
    with pytest.raises(jr.ModelError, match=words):
        model.with_params(params).simulate(5, **design)


def test_an_explosion_is_not_lost_in_rounding():
    """Each repair adds 30% to the age, which passes 1e15 long before ten million failures."""
    harmful = {"eta": 10.0, "beta": 2.4, "rho": -0.3}
    process = jr.Model(repair="ara-inf").with_params(harmful, bounds={"rho": (-1, 1)})
    with pytest.raises(jr.ModelError, match="explodes"):
        process.simulate(3, 100.0)
