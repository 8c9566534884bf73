"""Plans under a discount rate and with a cost of downtime, against closed forms and plain quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special

import jaxrel as jr

ETA, BETA, COSTS = 10.0, 2.4, {"pm_cost": 1.0, "repair_cost": 3.0}


def power_law(beta=BETA):
    return jr.Model().with_params({"eta": ETA, "beta": beta})


def worth_of_failures(rate, until, beta=BETA):
    """The integral of exp(-rate t) against the power law's intensity."""
    return special.gamma(beta + 1) * special.gammainc(beta, rate * until) / (rate * ETA) ** beta


def annuity(rate, until):
    return -np.expm1(-rate * until) / rate


def least(function, low, high):
    return optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9})


def over_life(times, life, rho, rate):
    """When a PM at x leaves the age (1 - rho) x."""
    edges = [0.0, *times, life]
    repairs = sum(
        integrate.quad(
            lambda t, a=a: np.exp(-rate * t) * BETA / ETA * ((t - rho * a) / ETA) ** (BETA - 1), a, b
        )[0]
        for a, b in zip(edges, edges[1:], strict=False)
    )
    return (np.exp(-rate * np.array(times)).sum() + 3 * repairs) / annuity(rate, life)


@settings(max_examples=4)
@given(st.floats(1e-6, 0.2), st.floats(1.5, 5.0))
def test_periodic_renewal_has_the_incomplete_gamma_form(rate, beta):
    plan = jr.plan_maintenance(power_law(beta), discount_rate=rate, **COSTS)
    best = least(
        lambda t: (np.exp(-rate * t) + 3 * worth_of_failures(rate, t, beta)) / annuity(rate, t), 1, 50
    )
    assert plan.times == pytest.approx([best.x], rel=1e-3)
    assert plan.cost_rate == pytest.approx(best.fun, rel=1e-5)
    idle = 3 * worth_of_failures(rate, plan.window[1], beta) / annuity(rate, plan.window[1])
    assert plan.saving == pytest.approx(1 - best.fun / idle, abs=1e-4)


@pytest.mark.parametrize("beta", [0.7, 1.0])
def test_a_discount_does_not_make_a_useless_pm_pay(beta):
    assert not len(jr.plan_maintenance(power_law(beta), discount_rate=0.05, **COSTS).times)


@pytest.mark.parametrize("policy", ["periodic", "intensity-limit", "optimal"])
def test_each_policy_over_a_life(policy):
    plan = jr.plan_maintenance(power_law(), policy, rho=0.8, life=30.0, discount_rate=0.06, **COSTS)
    assert plan.cost_rate == pytest.approx(over_life(plan.times, 30.0, 0.8, 0.06), rel=1e-5)
    if policy == "optimal":
        best = optimize.minimize(over_life, plan.times + 0.3, (30.0, 0.8, 0.06))
        np.testing.assert_allclose(plan.times, best.x, atol=0.02)


def test_pms_and_then_a_replacement():
    options = {"rho": 0.8, "count": 2, "replacement_cost": 4.0, "discount_rate": 0.06}
    plan = jr.plan_maintenance(power_law(), **options, **COSTS)

    def rate(t):
        return over_life([t, 2 * t], 3 * t, 0.8, 0.06) + 4 * np.exp(-0.18 * t) / annuity(0.06, 3 * t)

    assert (plan.times[0], plan.cost_rate) == pytest.approx(
        (least(rate, 1, 30).x, least(rate, 1, 30).fun), 1e-4
    )


@pytest.mark.parametrize("rate", [1e-4, 0.05])
def test_imperfect_pms_for_ever(rate):
    """With beta = 2, the interval after k PMs starts at the age T (1 - 2 ** -k), so the sum is geometric."""
    plan = jr.plan_maintenance(power_law(2.0), pm="ara-inf", rho=0.5, times=6.0, discount_rate=rate, **COSTS)
    q = np.exp(-6 * rate)
    ages = 6 * (1 / (1 - q) - 1 / (1 - q / 2))
    repairs = worth_of_failures(rate, 6, 2.0) / (1 - q) + 2 * ages / ETA**2 * annuity(rate, 6)
    assert plan.cost_rate == pytest.approx(rate * (q / (1 - q) + 3 * repairs), rel=1e-5)


def test_simulated_costs_are_discounted_too():
    """Under renewal the failures are worth f / (1 - f), where f is the worth of the first."""
    process = jr.Model(repair="perfect").with_params({"eta": ETA, "beta": BETA})
    f = integrate.quad(lambda u: np.exp(-u - 0.05 * ETA * u ** (1 / BETA)), 0, np.inf)[0]
    plan = jr.plan_maintenance(process, times=[], life=400.0, discount_rate=0.05, **COSTS)
    assert plan.cost_rate == pytest.approx(3 * 0.05 * f / (1 - f), rel=0.01)


def test_an_old_unit_is_kept_up_to_the_best_age_of_replacement():
    fleet = {"system": ["young", "old"], "time": [2.0, 30.0], "event": "end"}
    costs = {"replacement_cost": 5.0, "repair_cost": 3.0, "discount_rate": 0.06}
    plan = jr.plan_maintenance(power_law(), "repair-or-replace", fleet=fleet, **costs)
    best = least(lambda t: (5 + 3 * worth_of_failures(0.06, t)) / annuity(0.06, t), 1, 50)
    later = np.exp(0.12) * (worth_of_failures(0.06, best.x) - worth_of_failures(0.06, 2.0))
    assert plan.cost_rate == pytest.approx(best.fun, rel=1e-5)
    assert plan.table["replace_in"].tolist() == pytest.approx([0, best.x - 2], rel=0.01)
    assert plan.table["value"]["young"] == pytest.approx(
        best.fun * annuity(0.06, best.x - 2) - 3 * later, 0.01
    )


def test_a_yearly_rate_is_put_in_the_logs_unit():
    fleet = jr.read({"time": [5.0], "event": ["end"]}, unit="months")
    yearly = jr.plan_maintenance(power_law(), fleet=fleet, discount_rate="8% a year", **COSTS)
    plain = jr.plan_maintenance(power_law(), discount_rate=np.log(1.08) / 12, **COSTS)
    assert yearly.cost_rate == pytest.approx(plain.cost_rate) and "8% a year" in " ".join(yearly.notes)


def test_the_cost_of_downtime_and_the_availability_have_barlow_and_hunters_form():
    times = {"repair_time": 0.5, "pm_time": 0.1, "downtime_cost": 20.0}
    for own, (pm, repair) in (COSTS, (3.0, 13.0)), (dict.fromkeys(COSTS, 0), (2.0, 10.0)):
        plan = jr.plan_maintenance(power_law(), **times, **own)
        best = ETA * (pm / repair / (BETA - 1)) ** (1 / BETA)
        assert (plan.times[0], plan.cost_rate) == pytest.approx((best, pm * BETA / (BETA - 1) / best))
        assert plan.availability == pytest.approx(best / (best + 0.1 + 0.5 * (best / ETA) ** BETA))
    assert jr.plan_maintenance(power_law(), **COSTS).availability is None


def test_a_plan_takes_its_times_from_the_log():
    log = {"time": [3, 9, 15, 30], "event": ["failure", "pm", "failure", "end"], "hours down": [1, 0.5, 2, 0]}
    fleet = jr.read(log, downtime="hours down", unit="hours")
    logged = jr.plan_maintenance(power_law(), fleet=fleet, downtime_cost=2.0, **COSTS)
    assert logged.cost_rate == pytest.approx(
        jr.plan_maintenance(power_law(), pm_cost=2, repair_cost=6).cost_rate
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount_rate": -0.1}, "such as '8% a year'"),
        ({"discount_rate": "8% a year"}, "how long a year is"),
        ({"discount_rate": 8}, "worth nothing"),
        ({"downtime_cost": 5.0}, "how long a repair takes"),
        ({"repair_time": "soon"}, "must be a length of time"),
        ({"repair_time": 1.0, "downtime_cost": 5.0, "pm_cost": 0}, "pm_cost must be a positive"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jr.ModelError, match=message):
        jr.plan_maintenance(power_law(), **COSTS | options)
