"""The answers on simulated fleets whose truth is known, and their figures against the results."""

import numpy as np
import pytest
from report.helpers import log_of, numbers, power_law, renewals, said
from support import real_data

import jaxrel as jr
from jaxrel.reporting import adequacy, models
from jaxrel.reporting.analysis import analyse
from jaxrel.reporting.answers import ageing, drivers, maintenance
from jaxrel.reporting.words import figure, listed


def models_of(fleet, model=None, **shared):
    """The fits alone, which spares the kernels of forecasts and tests of fit."""
    return models.Models(jr.read(fleet), model, jr.Model(**shared), 0)


@pytest.fixture
def unchecked(monkeypatch):
    """`analyse` without the test of fit, which compiles a simulator and refits 199 fleets."""
    monkeypatch.setattr("jaxrel.reporting.analysis._check", lambda *args: None)
    return analyse


@pytest.fixture
def look_back(monkeypatch, unchecked):
    """And without the forecast, which compiles more kernels for each model."""
    monkeypatch.setattr("jaxrel.reporting.analysis._look_ahead", lambda *args: None)
    return unchecked


def test_the_figures_are_those_of_the_results(conditioners):
    fit, forecast = conditioners.fit, conditioners.forecast
    assert fit.model == jr.compare(conditioners.fleet).best.model
    beta = [fit.params["beta"], *fit.confint().loc["beta"]]
    doubling = [2 ** (each - 1) for each in beta]
    assert numbers(said(conditioners, "wearing").answer)[:3] == pytest.approx(doubling, abs=0.005)
    expected, lower, upper = forecast.total.iloc[:3]
    assert numbers(said(conditioners, "next").verdict) == [round(expected), 200, lower, upper]
    assert "system 6, with 30 failures" in said(conditioners, "stand out").answer
    best = fit.params["eta"] * (1 / 5 / (fit.params["beta"] - 1)) ** (1 / fit.params["beta"])
    assert numbers(said(conditioners, "maintain").verdict)[0] == round(best)


def test_air_conditioners_differ_but_none_is_blamed_and_the_trend_is_in_doubt(conditioners):
    assert said(conditioners, "wearing").verdict.startswith("Possibly")
    assert said(conditioners, "repairs").verdict.startswith("No clear sign")
    assert "no one unit" in said(conditioners, "stand out").verdict


@pytest.mark.parametrize(("beta", "verdict"), [(2.0, "Yes: failures come faster"), (0.6, "No: failures")])
def test_trend(beta, verdict, look_back):
    analysis = look_back(power_law(3, [15] * 8, beta))
    assert said(analysis, "wearing").verdict.startswith(verdict)
    assert not said(analysis, "repairs").verdict.startswith("Yes")
    assert said(analysis, "stand out").verdict == "None clearly."


def test_a_certain_but_slight_trend_is_called_slight():
    fleet = power_law(0, [100] * 200, 1.07)
    assert jr.trend(fleet).loc["laplace", "p_value"] < 1e-6
    assert ageing.answer(fleet, jr.trend(fleet), models_of(fleet, jr.Model())).verdict.startswith("Hardly")


def test_constant_rates_are_mostly_left_in_peace():
    trends, repairs = [], []
    for seed in range(10):
        fleet = power_law(seed, [15] * 8)
        found = models_of(fleet)
        trends.append(ageing.answer(fleet, jr.trend(fleet), found).verdict)
        repairs.append(maintenance.repairs(fleet, found).verdict)
    assert trends.count("No clear sign of it.") >= 8
    assert not any(verdict.startswith("Yes") for verdict in trends + repairs)


def test_heterogeneity_is_not_taken_for_a_trend_or_a_repair_effect(look_back):
    # Constant rates, but the worse systems were watched for longer.
    fleet = power_law(0, [8] * 10 + [40] * 4, ends=[50.0] * 10 + [150.0] * 4)
    assert jr.trend(fleet).loc["laplace-ttt", "direction"] == "increasing"
    analysis = look_back(fleet)
    assert said(analysis, "wearing").verdict == "No clear sign of it."
    assert said(analysis, "repairs").verdict.startswith(("No clear sign", "This data cannot tell"))


def test_wear_that_repairs_undo_is_not_called_wearing_out():
    analysis = analyse(renewals(0, shape=3.0))
    assert analysis.fit.params["beta"] > 2
    assert said(analysis, "wearing").verdict.startswith("Between repairs, yes. In the long run")
    assert said(analysis, "repairs").verdict.startswith("Yes")


def test_clustered_failures_are_not_called_good_repairs(look_back):
    analysis = look_back(renewals(0, shape=0.6))
    assert said(analysis, "repairs").verdict == "Not visibly: failures are more likely just after a repair."


def test_a_bad_unit_is_named(look_back):
    analysis = look_back(power_law(0, [10, 10, 10, 50, 10, 10], names=list("ABCDEF")))
    assert said(analysis, "stand out").verdict == "System D fails more often than chance allows."


@pytest.mark.parametrize(("pm", "verdict"), [("perfect", "Yes"), ("minimal", "No clear sign")])
def test_pms(pm, verdict):
    process = jr.Model(pm=pm).with_params({"eta": 15.0 if pm == "perfect" else 35.0, "beta": 2.5})
    fleet = process.simulate(10, 100.0, pm=30.0, seed=1)
    assert maintenance.pms(fleet, models_of(fleet, jr.Model())).verdict.startswith(verdict)


def test_a_chosen_model_is_used_and_its_poor_fit_is_said_first():
    analysis = analyse(renewals(0, shape=3.0), model=jr.Model())
    assert analysis.fit.model == jr.Model()
    assert analysis.alerts[0].startswith("The model does not fit well")
    assert "ahead of the one used here" in analysis.alerts[1]


@pytest.mark.parametrize(("shape", "poor"), [(1.0, False), (1.5, True)])
def test_the_fit_of_a_large_log_is_judged_without_simulation(shape, poor):
    fit = jr.fit(jr.Model(), renewals(0, shape, systems=400))
    result = adequacy.adequacy(fit, 0)
    assert result.poor == poor and "percentage points" in result.words


def test_a_large_fleet_is_searched_on_a_sample_and_fitted_in_full(monkeypatch):
    monkeypatch.setattr(models, "SEARCH_ROWS", 600)
    fleet = renewals(0, 3.0, systems=100)
    found = models_of(fleet)
    assert found.searched.n_systems == 30
    assert found.chosen.loglik == pytest.approx(found.chosen.process.loglik(fleet))
    assert found.chosen.params["beta"] == pytest.approx(3, abs=0.2)


def test_covariates():
    log = power_law(0, [5] * 10 + [20] * 10).to_frame()
    found = models_of(log.assign(load=(log["system"] >= 10) * 1.0), jr.Model(covariates="load"))
    answer = drivers.covariates(found)
    assert answer.verdict == "Yes: load."
    assert numbers(answer.answer) == pytest.approx(list(found.chosen.rate_ratios().iloc[0]), rel=5e-3)


def test_usage():
    rates = np.tile([0.5, 2.0], 6)
    log = power_law(0, 10 * rates).to_frame()
    found = models_of(log.assign(usage=log["time"] * rates[log["system"]]), jr.Model(scale="usage"))
    assert drivers.usage(found).verdict == "Usage matters."


def test_a_repair_effect_is_judged_on_the_chosen_scale():
    log = renewals(0, shape=3.0).to_frame()
    log = log.assign(usage=log["time"], time=log["time"] * 3.0 ** log["system"])
    found = models_of(log, jr.Model(scale="usage"))
    assert found.get(jr.Model(repair="ara1")).aic > found.chosen.aic  # as a comparison would have tried
    assert maintenance.repairs(found.fleet, found).verdict.startswith("Yes")


def test_no_failures_gives_a_bound():
    analysis = analyse(log_of([[], [], []], 100.0), horizon=50.0, pm_cost=1.0, repair_cost=2.0)
    assert analysis.fit is None
    assert numbers(said(analysis, "next").verdict) == [1.5, 50]  # the rule of three
    assert (
        said(analysis, "maintain").verdict == said(analysis, "wearing").verdict == "Too few failures to tell."
    )


def test_a_few_failures_get_only_a_constant_rate():
    analysis = analyse(log_of([[90.0, 95.0, 99.0]], 100.0), horizon=100.0)
    assert analysis.fit.params.to_dict() == pytest.approx({"rate": 0.03})
    assert said(analysis, "wearing").verdict == "Too few failures to tell."
    assert "past the oldest age" in said(analysis, "next").answer
    assert not any("stand out" in each.question for each in analysis.answers)


def test_counts_in_one_interval_show_no_trend_and_no_repairs(unchecked):
    analysis = unchecked(jr.dataset("harvesters"), model=jr.Model("constant"), horizon=200.0)
    assert said(analysis, "wearing").verdict == said(analysis, "repairs").verdict == "This data cannot tell."
    assert numbers(said(analysis, "next").verdict)[0] == 127


def test_late_entry_names_the_flag_that_would_show_repairs():
    log = power_law(0, [15] * 4).to_frame().query("time > 20")
    fleet = jr.read(log, observed_from=20)
    assert "--unobserved" in maintenance.repairs(fleet, models_of(fleet, jr.Model())).answer


def test_a_part_that_fails_says_why_and_stops_nothing(monkeypatch, unchecked):
    def refuse(*args, **options):
        raise jr.ModelError("The future explodes.")

    monkeypatch.setattr("jaxrel.reporting.answers.future.combined", refuse)
    analysis = unchecked(power_law(3, [15] * 8, 2.0), pm_cost=1.0, repair_cost=5.0)
    assert said(analysis, "next").answer.endswith("The future explodes.")
    assert said(analysis, "maintain").verdict.startswith("About every")


def test_failures_at_age_zero_and_many_ties_are_refused_with_their_flags(look_back):
    with pytest.raises(jr.DataError, match="--drop-age-zero.*--merge-ties"):
        look_back(log_of([[0, 3, 3, 5, 8, 9]], 10.0))
    with pytest.raises(jr.DataError, match="4 of 8 failures.*--merge-ties"):
        look_back(log_of([[1, 1, 3, 3, 5, 5, 8, 8]], 10.0))
    allowed = look_back(log_of([[0, 3, 4, 5, 8, 9]], 10.0), model=jr.Model("log-linear"))
    assert "--drop-age-zero" in allowed.alerts[0]


def test_a_few_ties_are_said_first(unchecked):
    analysis = unchecked(real_data("valve_seats.csv"), pm_cost=1.0, repair_cost=3.0)
    assert said(analysis, "maintain").verdict.startswith("No plan is clearly cheaper")
    assert analysis.alerts[0].startswith("Tied failures: 2 of 48")
    assert said(analysis, "repairs").verdict.startswith("No clear sign")


def test_records_without_ends_weaken_the_verdict(look_back):
    log = power_law(3, [6] * 20, 2.5).to_frame().query("event == 'failure'")
    analysis = look_back(log, model=jr.Model())
    assert "--observed-until" in analysis.alerts[0]
    assert said(analysis, "wearing").verdict.startswith("Probably")


@pytest.mark.parametrize("options", [{"pm_cost": 1.0}, {"horizon": -1.0}, {"model": "power-law"}])
def test_bad_arguments(options):
    with pytest.raises(jr.ModelError, match="(?i)" + next(iter(options)).replace("_", "-")):
        analyse(jr.dataset("harvesters"), **options)


def test_words():
    assert [figure(x) for x in (0.012345, 99.96, 123456, 1e-9)] == ["0.0123", "100", "123,000", "1e-09"]
    assert [listed(x, 2) for x in ("a", "ab", "abcd")] == ["a", "a and b", "a, b and 2 more"]
