"""The figures of Mun, Bae and Kvam (2013)."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize
from support import reference

import jaxrel as jr
from jaxrel.inference.fit import fitted_of
from jaxrel.process.process import parameterised_of

EXPECTED = reference("papers/expected.json")
INPUTS = EXPECTED["inputs"]["mun2013"]
FIGURES = [figure for figure in EXPECTED["figures"] if figure["paper"] == "mun2013"]
MODEL = jr.Model("superposed-log-linear")


def figures(pattern, table=None):
    """Each figure whose name matches, with the numbers in that name."""
    matches = [(re.fullmatch(pattern, each["quantity"]), each) for each in FIGURES]
    return [
        (*map(float, match.groups()), each)
        for match, each in matches
        if match and table in (None, str(each["table"]))
    ]


def printed(figure):
    value = figure["published" if figure["status"] == "reproduced" else "computed"]
    return pytest.approx(value, abs=figure["tolerance"])


@cache
def engine(number):
    params = dict(INPUTS["parameters"][f"{number:g}"])
    shift = params.pop("shift")
    return MODEL.with_params(params), shift


@cache
def plan(number, rho, cost_ratio, **options):
    process, shift = engine(number)
    options = {"count": 5, "shift": shift} | options
    return jr.plan_maintenance(
        process, "intensity-limit", pm_cost=cost_ratio, repair_cost=1, rho=rho, **options
    )


def test_every_first_pm_time_of_table_3():
    cells = figures(r"xi1\[id=(\d),rho=(.+),cost_ratio=(.+)\]", "3")
    assert len(cells) == 144
    for number, rho, cost_ratio, figure in cells:
        assert plan(number, rho, cost_ratio).times[0] == printed(figure), figure["quantity"]


def test_every_schedule_of_table_4():
    cells = figures(r"xi(\d)\[rho=(.+),cost_ratio=(.+)\]", "4")
    assert len(cells) == 90
    for place, rho, cost_ratio, figure in cells:
        assert plan(1, rho, cost_ratio).times[int(place) - 1] == printed(figure), figure["quantity"]


def test_the_age_of_least_intensity_is_the_default_shift():
    cells = figures(r"tau\[id=(\d)\]")
    assert len(cells) == 8
    for number, figure in cells:
        assert engine(number)[0].least_intensity_age == printed(figure)
    assert plan(1, 0.9, 5.0, shift=None).times == pytest.approx(plan(1, 0.9, 5.0).times, abs=0.02)


def test_the_objective_as_printed_covers_the_whole_life():
    assert plan(1, 1.0, 0.1, window="life").times[0] == pytest.approx(999.58, abs=0.01)


@pytest.mark.parametrize("count", [1, 5, 12])
def test_the_strongest_pm_meets_the_first_order_condition_for_any_count(count):
    (a1, b1, a2, b2), shift = engine(1)[0].params, engine(1)[1]

    def total(t):
        return a2 / b2 * np.expm1(b2 * t) - a1 / b1 * np.expm1(-b1 * t)

    def condition(x):
        return (a1 * np.exp(-b1 * x) + a2 * np.exp(b2 * x)) * (x - shift) - total(x) + total(shift) - 5.0

    first, result = optimize.brentq(condition, shift, 3000), plan(1, 1.0, 5.0, count=count)
    assert result.times[0] == pytest.approx(first, rel=1e-6)
    assert result.cost_rate == pytest.approx((total(first) - total(shift) + 5.0) / (first - shift))


def test_just_the_degenerate_schedules_are_flagged():
    cells = figures(r"xi1\[id=(\d),rho=(.+),cost_ratio=(.+)\]", "3")
    flagged = {tuple(cell[:3]) for cell in cells if "degenerate" in plan(*cell[:3]).summary()}
    assert flagged == {(number, 0.8, 0.1) for number in (4, 5, 7, 8)}


def test_a_weak_pm_names_the_age_that_no_schedule_passes():
    result = plan(1, 0.8, 5.0)
    assert f"none can come after {(result.times[0] - 733.22) / 0.2:.5g}" in result.notes[-1]


def test_the_expected_count_of_the_first_engine():
    ((figure,),) = figures(r"Lambda\(1452\)\[id=1\]")
    assert jr.forecast(engine(1)[0], 1452.0).total["expected"] == printed(figure)


def test_the_intervals_that_follow_from_the_printed_covariance():
    """The paper's data is not public, so its estimates and covariance are put into some other fit."""
    process, shift = engine(1)
    other = jr.fit(jr.Model(), jr.dataset("air-conditioners"))
    fit = jr.Fit(
        replace(fitted_of(other), process=parameterised_of(process), cov=np.array(INPUTS["covariance_id1"]))
    )
    ends = fit.confint()
    for name in fit.params.index:
        ((figure,),) = figures(rf"se\({name}\)\[id=1\]")
        assert fit.stderr[name] == printed(figure)
        for side in ("lower", "upper"):
            ((figure,),) = figures(rf"{side}95\({name}\)\[id=1\]")
            assert ends.loc[name, side] == printed(figure)
    for side in ("lower", "upper"):
        cells = figures(rf"{side}(\d\d)\(Lambda\(tau\)\)\[id=1\]")
        assert len(cells) == 2
        for level, figure in cells:
            assert fit.expected_failures(shift, level=level / 100)[side].iloc[0] == printed(figure)


def test_free_times_beat_the_papers_policy_over_a_life():
    costs = {"pm_cost": 1.0, "repair_cost": 1.0, "rho": 0.8, "life": 2500.0}
    rates = {
        policy: jr.plan_maintenance(engine(1)[0], policy, **costs).cost_rate
        for policy in ("optimal", "periodic", "intensity-limit")
    }
    assert rates["optimal"] < 0.995 * min(rates["periodic"], rates["intensity-limit"])
