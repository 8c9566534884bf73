from dataclasses import replace

import numpy as np
import pytest
from decisions.brute_force import CASES, HISTORY, SHAPE, Systems
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxrel as jr
from jaxrel.inference.fit import fitted_of
from jaxrel.process.process import parameterised_of

COSTS = {"pm_cost": 1.0, "repair_cost": 3.0}
POLICIES = ("periodic", "intensity-limit", "optimal")


def power_law(beta=2.4, eta=10.0):
    return jr.Model().with_params({"eta": eta, "beta": beta})


def brute_rate(case, end, pms=(), fixed=None, n=30_000):
    counts = Systems(case, n).run(end, pms)
    return ((len(pms) if fixed is None else fixed) + 3.0 * counts.mean()) / end


def reduced_rate(times, rho, life):
    """Under the default power law, when a PM at x leaves the age (1 - rho) x."""
    edges = np.array([0.0, *times, life])
    begins, ends = (1 - rho) * edges[:-1], edges[1:] - rho * edges[:-1]
    return (len(times) + 3.0 * ((ends / 10) ** 2.4 - (begins / 10) ** 2.4).sum()) / life


@given(st.floats(1e-3, 1e6), st.floats(1.05, 8.0), st.floats(1e-3, 1e3))
def test_periodic_renewal_of_a_power_law_has_barlow_and_hunters_form(eta, beta, ratio):
    plan = jr.plan_maintenance(power_law(beta, eta), pm_cost=ratio, repair_cost=1.0)
    best = eta * (ratio / (beta - 1)) ** (1 / beta)
    assert plan.times == pytest.approx([best], rel=1e-9)
    assert plan.cost_rate == pytest.approx((ratio + (best / eta) ** beta) / best)
    assert plan.saving == pytest.approx(1 - beta * 10 ** (1 - beta))
    assert plan.curve.min() == pytest.approx(plan.cost_rate) and len(plan.curve) > 10


def test_periodic_renewal_of_another_baseline_is_the_least_of_its_formula():
    def rate(t):
        return (1.0 + 3.0 * np.expm1(0.1 * t)) / t

    best = optimize.minimize_scalar(rate, bounds=(0.1, 50), options={"xatol": 1e-9})
    process = jr.Model("log-linear").with_params({"alpha": 0.1, "beta": 0.1})
    plan = jr.plan_maintenance(process, replacement_cost=1.0, repair_cost=3.0)
    assert (*plan.times, plan.cost_rate) == pytest.approx((best.x, best.fun))


@pytest.mark.parametrize("name", ["gamma frailty", "lognormal frailty, ara", "usage"])
def test_periodic_renewal_agrees_with_brute_force(name):
    case = CASES[name]
    plan = jr.plan_maintenance(case.process, pm_cost=1.0, repair_cost=3.0, **case.given)
    sooner, chosen, later = (brute_rate(case, plan.times[0] * by, fixed=1.0) for by in (0.7, 1.0, 1.4))
    assert plan.cost_rate == pytest.approx(chosen, rel=0.02)
    assert chosen < min(sooner, later)


@pytest.mark.parametrize("name", CASES)
def test_even_pms_over_a_life_agree_with_brute_force(name):
    case = CASES[name]
    plan = jr.plan_maintenance(case.process, life=30.0, **COSTS, **case.given)
    assert plan.cost_rate == pytest.approx(brute_rate(case, 30.0, plan.times), rel=0.015)
    assert plan.saving == pytest.approx(1 - plan.cost_rate / brute_rate(case, 30.0, n=10_000), abs=0.015)
    assert plan.curve.idxmin() == len(plan.times) > 0


@pytest.mark.parametrize("name", ["ara", "usage"])
def test_optimal_pms_agree_with_brute_force(name):
    case, options = CASES[name], {"life": 30.0, **COSTS, **CASES[name].given}
    plan = jr.plan_maintenance(case.process, "optimal", **options)
    assert plan.cost_rate <= jr.plan_maintenance(case.process, "periodic", **options).cost_rate
    assert plan.cost_rate == pytest.approx(brute_rate(case, 30.0, plan.times), rel=0.015)


def test_endless_imperfect_pms_are_costed_in_their_steady_state():
    def rate(t, rho=0.4):
        return (1.0 + 3.0 * (1 - (1 - rho) ** 2.4) * (t / rho / 10) ** 2.4) / t

    best = optimize.minimize_scalar(rate, bounds=(0.1, 50), options={"xatol": 1e-9})
    plan = jr.plan_maintenance(power_law(), pm="ara-inf", rho=0.4, **COSTS)
    assert (*plan.times, plan.cost_rate) == pytest.approx((best.x, best.fun), rel=1e-5)


def test_endless_imperfect_pms_and_repairs_agree_with_brute_force():
    case = replace(CASES["ara"], keywords=CASES["ara"].keywords | {"pm": "ara-inf"})
    plan = jr.plan_maintenance(case.process, **COSTS, **case.given)
    systems, pms = Systems(case, 2000), plan.times[0] * np.arange(1, 30)
    systems.run(30 * plan.times[0], pms)
    counts = systems.run(30 * plan.times[0], [0.0, *pms])
    assert plan.cost_rate == pytest.approx((1.0 + 3.0 * counts.mean() / 30) / plan.times[0], rel=0.02)


def test_pms_that_never_stop_the_ageing_need_a_life_or_a_replacement():
    with pytest.raises(jr.ModelError, match="no long-run cost rate"):
        jr.plan_maintenance(power_law(), rho=0.7, **COSTS)
    plan = jr.plan_maintenance(power_law(), rho=0.7, count=3, replacement_cost=8.0, **COSTS)
    best = optimize.minimize_scalar(
        lambda t: reduced_rate(t * np.arange(1, 4), 0.7, 4 * t) + 2.0 / t,
        bounds=(0.1, 50),
        options={"xatol": 1e-9},
    )
    assert [*plan.times, plan.cost_rate] == pytest.approx([*best.x * np.arange(1, 5), best.fun])


def test_optimal_finds_what_a_general_optimiser_does():
    def least(count):
        start = np.linspace(0, 50, count + 2)[1:-1]
        return optimize.minimize(lambda times: reduced_rate(times, 0.8, 50.0), start, tol=1e-10)

    best = min(map(least, range(1, 20)), key=lambda result: result.fun)
    plan = jr.plan_maintenance(power_law(), "optimal", rho=0.8, life=50.0, **COSTS)
    assert plan.cost_rate == pytest.approx(best.fun, rel=1e-8)
    assert plan.times == pytest.approx(best.x, rel=1e-3)
    assert jr.plan_maintenance(power_law(), "optimal", rho=0.8, life=50.0, count=2, **COSTS).times == (
        pytest.approx(least(2).x, rel=1e-4)
    )


@settings(max_examples=15)
@given(st.floats(0.05, 1.0), st.floats(3.0, 70.0), st.none() | st.integers(1, 6))
def test_optimal_is_never_worse_than_the_others_on_one_objective(rho, life, count):
    plans = [
        jr.plan_maintenance(power_law(), each, rho=rho, life=life, count=count, **COSTS) for each in POLICIES
    ]
    for plan in plans:
        assert plan.cost_rate == pytest.approx(reduced_rate(plan.times, rho, life))
        assert (np.diff(np.r_[0.0, plan.times, life]) >= 0).all()
    assert plans[2].cost_rate <= min(plans[0].cost_rate, plans[1].cost_rate)


def test_the_intensity_limit_counts_usage():
    fast = jr.plan_maintenance(
        CASES["usage"].process, "intensity-limit", rho=0.9, shift=2.0, usage_rate=3.0, **COSTS
    )
    plain = jr.plan_maintenance(power_law(), "intensity-limit", rho=0.9, shift=2.0, **COSTS)
    assert fast.times * 3**0.7 == pytest.approx(plain.times, rel=1e-6)
    assert fast.saving == pytest.approx(plain.saving, rel=1e-5)


@pytest.mark.parametrize(("window", "shift"), [("wear-out", 2.0), ("life", 0.0)])
def test_the_intensity_limit_under_imperfect_repair_agrees_with_brute_force(window, shift):
    case = CASES["lognormal frailty, ara"]

    def epochs(first):
        return (first - shift) * np.cumsum(0.9 ** np.arange(6)) + shift * 0.9 ** np.arange(6)

    def rate(first):
        times, systems = epochs(first), Systems(case.planned(0.9, shift), 30_000)
        span = (times[4] if window == "wear-out" else times[5]) - shift
        systems.run(shift)
        return (5.0 + 3.0 * systems.run(span, times[:5] - shift).mean()) / span

    options = {"rho": 0.9, "count": 5, "window": window, "shift": shift or None}
    plan = jr.plan_maintenance(case.process, "intensity-limit", **options, **COSTS)
    sooner, chosen, later = (rate(plan.times[0] * by) for by in (0.75, 1.0, 1.3))
    assert plan.times == pytest.approx(epochs(plan.times[0])[:5])
    assert plan.cost_rate == pytest.approx(chosen, rel=0.015)
    assert chosen < min(sooner, later)
    assert "remove 90% of the virtual age" in plan.notes[0] and "not be the same at each PM" in plan.notes[1]


def test_under_imperfect_repair_the_policies_share_one_pm_and_optimal_is_never_worse():
    case = CASES["lognormal frailty, ara"]
    plans = [jr.plan_maintenance(case.process, each, rho=0.8, life=18.0, **COSTS) for each in POLICIES]
    for plan in plans:
        assert plan.cost_rate == pytest.approx(brute_rate(case.planned(0.8), 18.0, plan.times), rel=0.015)
    assert plans[2].cost_rate <= min(plans[0].cost_rate, plans[1].cost_rate)


@pytest.mark.parametrize("objective", [{}, {"window": "life"}, {"life": 20.0}], ids=str)
def test_the_intensity_limit_with_repairs_that_do_nothing_is_the_papers(objective):
    case = CASES["lognormal frailty, ara"]
    idle = replace(case, params=case.params | {"rho": 0.0, "frailty_variance": 1e-4}).process
    simulated, exact = (
        jr.plan_maintenance(process, "intensity-limit", rho=0.8, shift=2.0, **objective, **COSTS)
        for process in (idle, power_law())
    )
    assert simulated.times == pytest.approx(exact.times, rel=0.02)
    assert (simulated.cost_rate, simulated.saving) == pytest.approx((exact.cost_rate, exact.saving), rel=2e-3)


@pytest.mark.parametrize("beta", [0.7, 1.0])
@pytest.mark.parametrize(
    ("policy", "life"), [*((each, 50.0) for each in POLICIES), *((each, None) for each in POLICIES[:2])]
)
def test_without_wear_out_there_is_no_pm(policy, life, beta):
    plan = jr.plan_maintenance(power_law(beta), policy, life=life, **COSTS)
    assert not len(plan.times) and plan.saving == 0
    assert plan.message.startswith("Plan no PM: failures do not come faster with age")
    assert plan.cost_rate == pytest.approx(3.0 * (plan.window[1] / 10) ** beta / plan.window[1])


def test_no_pm_has_other_reasons_too():
    assert "at these costs" in jr.plan_maintenance(power_law(), pm_cost=1e3, repair_cost=1, life=20.0).message
    for policy in POLICIES[:2]:
        assert (
            "no PM: this PM changes nothing"
            in jr.plan_maintenance(power_law(), policy, rho=0, **COSTS).message
        )
    case = CASES["ara"]
    settled = jr.plan_maintenance(case.process, replacement_cost=30.0, repair_cost=1.0, **case.given)
    assert "no PM: at these costs" in settled.message


@pytest.mark.parametrize("beta", [2.0, 1.15, 0.95])
def test_the_intervals_are_the_ranges_over_the_confidence_ellipse(beta):
    fit = jr.fit(jr.Model(), power_law(beta, 100 / 25 ** (1 / beta)).simulate(4, 100.0, seed=3))
    plan, angles = jr.plan_maintenance(fit, **COSTS), np.linspace(0, 2 * np.pi, 2000)
    root = np.linalg.cholesky(fit.cov / np.outer(fit.params, fit.params))
    eta, beta = fit.params.to_numpy()[:, None] * np.exp(
        stats.norm.ppf(0.975) * root @ [np.cos(angles), np.sin(angles)]
    )
    best = np.where(beta > 1, eta * (3.0 * np.abs(beta - 1)) ** (-1 / beta), np.inf)
    cycle = plan.times[0] if len(plan.times) else 100.0
    rate = (len(plan.times) + 3.0 * (cycle / eta) ** beta) / cycle
    ends = plan.uncertainty[["lower", "upper"]].to_numpy()
    assert ends == pytest.approx(np.array([[best.min(), best.max()], [rate.min(), rate.max()]]), rel=0.03)
    assert ("The data also allows" in plan.summary()) == (beta.min() < 1 < beta.max())


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_has_intervals_around_its_estimates(policy):
    fit = jr.fit(jr.Model(), power_law().simulate(4, 30.0, seed=0))
    plan = jr.plan_maintenance(fit, policy, rho=0.8, life=60.0, **COSTS)
    estimate, lower, upper = plan.uncertainty.to_numpy().T
    assert estimate.tolist() == [plan.times[0], plan.cost_rate]
    assert (lower < estimate).all() and (estimate < upper).all()
    assert "well past the oldest age in the data, 30" in plan.summary()


def test_a_saving_that_rests_on_ages_past_the_data_says_so():
    plan = jr.plan_maintenance(jr.fit(jr.Model(), power_law().simulate(4, 30.0, seed=0)), **COSTS)
    assert plan.times[0] < 30 < plan.window[1] / 1.5 and "The saving is against no PM" in plan.notes[-1]


def simulated_fit(beta, variances):
    """Estimates put into some other fit, which spares compiling their own."""
    case = CASES["lognormal frailty, ara"]
    process = replace(case, params=case.params | {"beta": beta}).process
    other = fitted_of(jr.fit(jr.Model(), HISTORY))
    return jr.Fit(replace(other, process=parameterised_of(process), cov=np.diag([*variances, 0.0, 0.0])))


def test_a_simulated_plan_has_intervals_around_its_estimates():
    plan = jr.plan_maintenance(simulated_fit(2.4, [4.0, 0.05]), "optimal", life=20.0, **COSTS)
    estimate, lower, upper = plan.uncertainty.to_numpy().T
    assert (lower < estimate).all() and (estimate < upper).all()


@pytest.mark.parametrize(("variance", "allowed"), [(0.3, True), (0.001, False)])
def test_a_simulated_plan_of_no_pm_says_if_the_data_allows_one(variance, allowed):
    plan = jr.plan_maintenance(simulated_fit(0.9, [1.0, variance]), life=20.0, **COSTS)
    assert not len(plan.times) and ("a PM would pay" in plan.summary()) == allowed


def test_no_pm_is_not_advised_for_a_system_that_explodes_when_left_alone():
    process = jr.Model(repair="geometric").with_params(SHAPE | {"speed": 30.0})
    with pytest.raises(jr.ModelError, match="No plan can be advised"):
        jr.plan_maintenance(process, replacement_cost=500.0, repair_cost=1.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "weekly"}, "Unknown policy 'weekly'"),
        ({"pm_cost": None}, "pm_cost must be a positive"),
        ({"repair_cost": 0}, "repair_cost must be a positive"),
        ({"replacement_cost": np.inf}, "replacement_cost must be a positive"),
        ({"rho": 1.5}, "from 0 to 1"),
        ({"rho": np.nan}, "from 0 to 1"),
        ({"rho": 0.5, "shift": -1.0}, "shift must be a positive"),
        ({"shift": 3.0}, "shift belongs to"),
        ({"pm": "perfect", "rho": 0.5}, "has no rho"),
        ({"pm": "ara1"}, "needs rho_pm"),
        ({"count": 0}, "count must be a whole number"),
        ({"life": -1.0}, "life must be a positive"),
        ({"window": "all"}, "Unknown window"),
        ({"policy": "optimal"}, "give life="),
        ({"policy": "intensity-limit", "pm": "ara1"}, "its own kind of PM"),
        ({"policy": "repair-or-replace"}, "give fleet="),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jr.ModelError, match=message):
        jr.plan_maintenance(power_law(), **COSTS | options)


def test_a_model_that_a_policy_cannot_serve_is_refused():
    with pytest.raises(jr.ModelError, match="cut the age, and repair='ari2' cuts the intensity"):
        jr.plan_maintenance(CASES["ari"].process, "intensity-limit", **COSTS)
    with pytest.raises(jr.ModelError, match="never fails"):
        jr.plan_maintenance(CASES["usage"].process, usage_rate=0.0, **COSTS)
