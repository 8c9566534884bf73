import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from decisions.brute_force import CASES, HISTORY, SHAPE, Systems, mean_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import jaxrel as jr

POWER_LAW, SERVICED = jr.Model(), jr.Model(pm="perfect")
FRAIL = jr.Model(pm="perfect", frailty="gamma")


def log(*times):
    """One system's failures, and last the end of its observation."""
    return pd.DataFrame({"system": 1, "time": times, "event": ["failure"] * (len(times) - 1) + ["end"]})


@pytest.mark.parametrize("history", [HISTORY, None], ids=["used", "new"])
@pytest.mark.parametrize("name", CASES)
def test_the_next_failure_agrees_with_brute_force(name, history):
    case, pms, ahead = CASES[name], [1.5, 6.0], [1.0, 4.0, 9.0]
    systems = Systems(case, 20_000, history)
    intensity, virtual_age = systems.intensity(), systems.age[0]
    first = systems.first_failure(pms)
    future = {"fleet": history, "pm": pms, **case.given}

    curve = jr.reliability(case.process, ahead, **future).table.iloc[0]
    for time in ahead:
        assert curve[time] == pytest.approx((first > time).mean(), abs=4 * 0.5 / np.sqrt(len(first)))
    row = jr.next_failure(case.process, **future).table.iloc[0]
    assert row["virtual_age"] == pytest.approx(virtual_age)
    assert row["intensity"] == mean_of(intensity, also=0.2)
    assert row["mean"] == mean_of(first)
    for share in (0.1, 0.5, 0.9):
        assert share == mean_of(first <= row[f"q{100 * share:g}"])


@given(st.floats(1e-3, 1e5), st.floats(0.3, 6.0), st.floats(0.01, 1.5))
def test_a_power_law_has_the_residual_life_of_a_weibull(eta, beta, age):
    process, used = POWER_LAW.with_params({"eta": eta, "beta": beta}), age**beta
    row = jr.next_failure(process, [0.5], fleet=log(age * eta / 2, age * eta)).table.iloc[0]
    tail = special.gamma(1 + 1 / beta) * special.gammaincc(1 / beta, used) * np.exp(used)
    assert row["mean"] == pytest.approx(eta * tail, rel=1e-7)
    assert row["q50"] == pytest.approx(eta * ((used + np.log(2)) ** (1 / beta) - age))
    assert row["intensity"] == pytest.approx(beta / eta * age ** (beta - 1))


@pytest.mark.parametrize(("beta", "intensity"), [(0.99, np.inf), (1.0, 0.1), (1.01, 0.0), (3.0, 0.0)])
def test_the_intensity_of_a_new_system_is_its_limit(beta, intensity):
    row = jr.next_failure(POWER_LAW.with_params({"eta": 10.0, "beta": beta})).table.iloc[0]
    assert row["intensity"] == pytest.approx(intensity, rel=1e-9, abs=0)


@pytest.mark.parametrize("interval", [6.0, 0.01])
def test_periodic_renewal_has_the_textbook_mean_even_over_millions_of_pms(interval):
    def survival(t):
        return np.exp(-((t / 10.0) ** 2.4))

    mean = integrate.quad(survival, 0, interval)[0] / (1 - survival(interval))
    row = jr.next_failure(SERVICED.with_params(SHAPE), pm=interval).table.iloc[0]
    assert row["mean"] == pytest.approx(mean, rel=2e-3)


def test_periodic_imperfect_pms_are_followed_one_by_one():
    case = CASES["ara"]
    first = Systems(case, 20_000, HISTORY).first_failure(np.arange(1, 100) * 2.0)
    row = jr.next_failure(case.process, fleet=HISTORY, pm=2.0, **case.given).table.iloc[0]
    assert row["mean"] == mean_of(first)


@pytest.mark.parametrize(("beta", "variance"), [(2.0, 0.5), (0.4, 0.25), (1.0, 0.8)])
def test_a_gamma_frailty_gives_a_burr_life(beta, variance):
    process, shape = (
        FRAIL.with_params({"eta": 10.0, "beta": beta, "frailty_variance": variance}),
        1 / variance,
    )
    row = jr.next_failure(process, [0.9]).table.iloc[0]
    scale = 10.0 * shape ** (1 / beta)
    assert row["mean"] == pytest.approx(
        scale * shape * special.beta(shape - 1 / beta, 1 + 1 / beta), rel=1e-6
    )
    assert row["q90"] == pytest.approx(scale * (0.1**-variance - 1) ** (1 / beta))


@pytest.mark.parametrize(("beta", "pm"), [(0.8, None), (2.0, 3.0)])
def test_a_tail_too_heavy_for_a_mean_is_called_infinite(beta, pm):
    result = jr.next_failure(FRAIL.with_params({"eta": 10.0, "beta": beta, "frailty_variance": 1.2}), pm=pm)
    assert result.table["mean"].item() == np.inf and np.isfinite(result.table["q90"].item())
    assert "infinite mean" in result.notes[-1]


def test_a_system_that_may_never_fail_has_no_mean_and_no_high_quantile():
    process = jr.Model("log-linear", pm="perfect").with_params({"alpha": 0.1, "beta": -0.1})
    row = jr.next_failure(process).table.iloc[0]
    assert (row["mean"], row["q90"]) == (np.inf, np.inf)
    assert row["q50"] == pytest.approx(-10 * np.log(1 - np.log(2)))


def test_an_idle_system_never_fails():
    row = jr.next_failure(CASES["usage"].process, fleet=HISTORY, usage_rate=0.0).table.iloc[0]
    assert (row["intensity"], row["mean"], row["q10"]) == (0.0, np.inf, np.inf)


def test_an_ari_intensity_gives_no_number_once_it_would_be_negative():
    params = {"eta": 10.0, "beta": 0.5, "rho": 0.5, "rho_pm": 0.0}
    process, history = CASES["ari"].process.model.with_params(params), log(4.0, 5.0)
    # The repair takes off half of h(4), and h has halved at age 16.
    curve = jr.reliability(process, [10.9, 11.1], fleet=history)
    exposure = np.sqrt(1.59) - np.sqrt(0.5) - 0.5 * 0.05 / np.sqrt(0.4) * 10.9
    assert curve.table.iloc[0].tolist() == pytest.approx([np.exp(-exposure), np.nan], nan_ok=True)
    waits = jr.next_failure(process, fleet=history)
    assert waits.table.iloc[0].isna().to_dict() == dict.fromkeys(waits.table, False) | dict.fromkeys(
        ["mean", "q50", "q90"], True
    )
    assert "turns negative" in curve.notes[-1] and "turns negative" in waits.notes[-1]
    with pytest.warns(jr.FitWarning, match="No forecast for 1 of the systems.*turns negative"):
        forecast = jr.forecast(process, 20.0, fleet=history)
    assert forecast.total.isna().all() and "Expect" not in forecast.summary()
    with pytest.raises(jr.ModelError, match="undefined"):
        forecast.spares()


def test_times_ahead_keep_their_order_and_may_be_zero_or_huge():
    table = jr.reliability(POWER_LAW.with_params(SHAPE), [10.0, 0.0, 1e200, 10.0], new=2).table
    assert table.to_numpy() == pytest.approx(np.tile([np.exp(-1), 1.0, 0.0, np.exp(-1)], (2, 1)))


class Weibull(jr.Baseline):
    parameters = ("eta", "beta")

    def cumulative(self, t, p):
        return jnp.power(t / p["eta"], p["beta"])


class Younger(jr.Effect):
    parameters = (jr.Parameter("rho", bounds=(0.0, 1.0)),)

    def apply(self, state, p):
        return state.replace(age=(1 - p["rho"]) * state.age)


def test_a_users_own_parts_give_what_the_built_in_ones_do():
    case = CASES["ara"]
    own = jr.Model(Weibull(), Younger(), pm=Younger()).with_params(SHAPE | {"rho": 0.3, "rho_pm": 0.7})
    built_in = jr.Model(**case.keywords | {"pm": "ara-inf"}).with_params(case.params | {"coef_load": 0.0})

    def answers(process, **load):
        future = {"fleet": HISTORY, "pm": [2.0], **load}
        plan = jr.plan_maintenance(process, pm_cost=1, repair_cost=3, life=12.0, **load)
        waits = jr.next_failure(process, **future).table
        total = jr.forecast(process, 9.0, paths=1000, **future).total
        return [*waits.iloc[0], *total, plan.cost_rate, *plan.times]

    assert answers(own) == pytest.approx(answers(built_in, **case.given), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: jr.reliability(p, -1.0), "ahead must be finite and 0 or more"),
        (lambda p: jr.reliability(p, []), "at least one time"),
        (lambda p: jr.next_failure(p, [0.5, 1.0]), "A quantile must lie between 0 and 1"),
        (lambda p: jr.next_failure(p, [0.5, 0.5]), "each quantile once"),
        (lambda p: jr.next_failure(p.model), "Expected a Fit, or a Process"),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises(jr.ModelError, match=message):
        call(POWER_LAW.with_params(SHAPE))
