"""The report's answers on fleets whose systems retire."""

import jaxrel as jr
from jaxrel.reporting.answers import ageing
from jaxrel.reporting.models import Models


def test_silent_systems_do_not_pass_for_improvement():
    truth = jr.Model("constant", retirement="silent").with_params({"rate": 2.0, "rate_retirement": 0.15})
    fleet = truth.simulate(60, 6.0)
    trend = jr.trend(fleet)
    assert trend.loc["laplace", "direction"] == "decreasing"
    answer = ageing.answer(fleet, trend, Models(fleet, jr.Model(retirement="silent"), jr.Model(), 0))
    assert answer.verdict == "No clear sign of it."
    assert "left without a record" in answer.answer
