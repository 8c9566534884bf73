import numpy as np
import pandas as pd
import pytest
from decisions.brute_force import CASES, HISTORY, SHAPE, Systems

import jaxrel as jr

BEST_AGE = 10.0 * (5.0 / 1.4) ** (1 / 2.4)  # Barlow and Hunter's, at these costs
COSTS = {"replacement_cost": 5.0, "repair_cost": 1.0}


def judged(process, log, **options):
    return jr.plan_maintenance(process, "repair-or-replace", fleet=log, **COSTS | options)


def units(ages, **columns):
    return pd.DataFrame({"system": range(len(ages)), "time": ages, "event": "end", **columns})


def test_under_minimal_repair_a_unit_is_kept_to_the_best_replacement_age():
    ages = np.array([1.0, 8.0, 13.0, 16.0, 18.0, 40.0])
    plan = judged(jr.Model().with_params(SHAPE), units(ages))
    left = np.maximum(BEST_AGE - ages, 0.0)
    value = plan.cost_rate * left - ((ages + left) / 10) ** 2.4 + (ages / 10) ** 2.4
    assert plan.cost_rate == pytest.approx((5.0 + (BEST_AGE / 10) ** 2.4) / BEST_AGE)
    assert plan.table["action"].tolist() == ["keep"] * 4 + ["replace"] * 2
    assert plan.table["replace_in"].tolist() == pytest.approx(left, abs=0.01)
    assert plan.table["value"].tolist() == pytest.approx(value, abs=1e-3)
    assert plan.table["if_it_fails"].tolist() == ["repair"] * 2 + ["replace"] * 4
    assert plan.message.startswith("Replace 2 of 6 units now, and 4 if they were to fail now.")


def test_a_hard_worked_unit_is_set_against_a_successor_that_works_as_hard():
    rates, ages = np.array([0.05, 1.0, 20.0]), np.array([20.0, 5.0, 1.0])
    plan = judged(CASES["usage"].process, units(ages, usage=rates * ages))
    assert plan.table["replace_in"].tolist() == pytest.approx(BEST_AGE / rates**0.7 - ages, rel=0.01)


def test_of_two_units_of_one_age_the_frail_one_goes():
    failures = pd.DataFrame({"system": 1, "time": np.linspace(2, 11, 9), "event": "failure"})
    plan = judged(CASES["gamma frailty"].process, pd.concat([failures, units([12.0, 12.0])]))
    assert plan.table["action"].sort_index().tolist() == ["keep", "replace"]


def test_without_wear_out_every_unit_is_kept():
    plan = judged(jr.Model().with_params({"eta": 10.0, "beta": 1.0}), units([5.0, 50.0]))
    assert plan.table.to_numpy().tolist() == [["keep", np.inf, pytest.approx(5.0), "repair"]] * 2
    assert "price is spread over 50;" in plan.notes[-1]


def test_the_value_of_an_imperfectly_repaired_unit_agrees_with_brute_force():
    """No replacement pays, so a unit is worth a new one less the further repairs that its age brings."""
    case = CASES["ara"]
    plan = judged(case.process, HISTORY, replacement_cost=20.0, life=40.0, **case.given)
    old, new = (Systems(case, 20_000, history).run(40.0).mean() for history in (HISTORY, None))
    assert plan.table["value"].item() == pytest.approx(20.0 - (old - new), abs=0.12)
    assert plan.table[["action", "replace_in"]].iloc[0].tolist() == ["keep", np.inf]


def test_a_fit_gives_an_interval_for_the_cost_and_no_pm_time():
    fit = jr.fit(jr.Model(), jr.Model().with_params(SHAPE).simulate(4, 30.0, seed=0))
    spread = jr.plan_maintenance(fit, "repair-or-replace", **COSTS).uncertainty
    periodic = jr.plan_maintenance(fit, **COSTS).uncertainty
    pd.testing.assert_frame_equal(spread, periodic.drop("first_pm"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rho": 0.5}, "plans no PMs"), ({"replacement_cost": None}, "replacement_cost must be a positive")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jr.ModelError, match=message):
        judged(jr.Model().with_params(SHAPE), HISTORY, **options)
