"""The change point: against R, closed forms, and trying every candidate."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import REFERENCE, reference

import jaxrel as jr
from jaxrel.cli.main import cli

R = reference("extended/change_point.json")["values"]
PATH = REFERENCE / "extended" / "change_point.csv"
MODEL, END = jr.Model("change-point"), 100.0


@pytest.fixture(scope="module")
def fit():
    return jr.fit(MODEL, PATH)


def ages_of(seed, n, beta1, beta2, tau=40.0):
    """Of n failures up to END."""
    total = np.sort(np.random.default_rng(seed).random(n)) * (END / tau) ** beta2
    return tau * total ** (1 / np.where(total > 1, beta2, beta1))


def log_of(ages, systems=3):
    system = np.append(np.arange(len(ages)) % systems, np.arange(systems))
    event = np.repeat(["failure", "end"], [len(ages), systems])
    return pd.DataFrame({"system": system, "time": np.append(ages, [END] * systems), "event": event})


def closed_form(ages, tau, n1, systems=3):
    """The profile log-likelihood with a common end, and the first n1 failures in the first phase."""
    n, logs = len(ages), np.append(0, np.cumsum(np.log(ages)))
    beta1 = n1 / (n1 * np.log(tau) - logs[n1])
    beta2 = (n - n1) / (n1 * np.log(END / tau) + (n - n1) * np.log(END) - (logs[n] - logs[n1]))
    return n * np.log(n / systems) - 2 * n - logs[n] + n1 * np.log(beta1) + (n - n1) * np.log(beta2)


def every_limit(ages):
    n1 = np.repeat(np.arange(3, len(ages) - 2), 2)
    tau = ages[n1 - np.tile([1, 0], len(n1) // 2)]
    return tau, closed_form(ages, tau, n1)


def test_as_in_r(fit):
    known = jr.fit(jr.Model("change-point:400"), PATH), jr.fit(MODEL, PATH, fixed={"tau": 400})
    for found, r in (fit, R["estimated_tau"]), *((each, R["known_tau"]) for each in known):
        names = list(r["params"])
        assert found.status == "converged" and found.loglik == pytest.approx(r["loglik"], abs=1e-6)
        assert_allclose(
            [found.params[names], found.stderr[names]],
            [[*r["params"].values()], [*r["stderr"].values()]],
            1e-5,
        )
    assert 0 < 404.978 - fit.params["tau"] < 1e-5 and np.isnan(fit.stderr["tau"])
    assert [each.n_params for each in (fit, *known)] == [6, 3, 3]
    plain = jr.fit(jr.Model(), PATH)
    for each in known:
        wanted = stats.chi2.sf(2 * (R["known_tau"]["loglik"] - R["loglik_no_change"]), 1)
        assert jr.lr_test(plain, each).p_value == pytest.approx(wanted, rel=1e-5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([6, 20, 70, 500]),
    st.sampled_from([(1, 1), (0.6, 2), (3, 0.5), (1, 1.4)]),
)
def test_the_peak_is_the_best_of_both_limits_at_every_failure(seed, n, shapes):
    ages = ages_of(seed, n, *shapes)
    found, (tau, loglik) = jr.fit(MODEL, log_of(ages)), every_limit(ages)
    assert_allclose([found.loglik, found.params["tau"]], [loglik.max(), tau[loglik.argmax()]], 1e-7)
    assert found.status == (
        "boundary" if loglik.argmax() in (0, 1, 2, len(tau) - 3, len(tau) - 2, len(tau) - 1) else "converged"
    )


def test_the_interval_ends_where_the_closed_form_crosses_its_limit():
    ages = ages_of(0, 600, 0.8, 1.7)
    grid = np.union1d(np.linspace(ages[2], ages[-3], 100_000)[:-1], ages[3:-3])
    deviance = 2 * (
        every_limit(ages)[1].max() - closed_form(ages, grid, np.searchsorted(ages, grid, "right"))
    )
    accepted = grid[(1 - np.exp(-deviance / 2)) ** 2 <= 0.95]
    found = jr.fit(MODEL, log_of(ages))
    assert_allclose(found.confint().loc["tau"], accepted[[0, -1]], 1e-4)
    assert "below 7.35" in found.profile("tau").summary()
    assert found.profile("tau", [40.0]).table["loglik"].item() == pytest.approx(
        closed_form(ages, 40.0, (ages <= 40).sum())
    )


def test_the_simulated_test_has_the_null_of_the_closed_form():
    """The statistic is far above chi-square's 5% point of 5.99 by chance alone."""

    def statistic(ages):
        n = len(ages)
        plain = n * np.log(n / 3) - 2 * n - np.log(ages).sum() + n * np.log(n / np.log(END / ages).sum())
        return 2 * (every_limit(ages)[1].max() - plain)

    null = np.array([statistic(ages_of(seed, 40, 1, 1)) for seed in range(2000)])
    log = log_of(ages_of(int(np.argsort(null)[1600]), 40, 1, 1))
    test = jr.lr_test(jr.fit(jr.Model(), log), jr.fit(MODEL, log), replicates=299)
    assert test.null == "bootstrap" and test.statistic == pytest.approx(np.sort(null)[1600])
    assert test.statistic > 5.99 and test.p_value == pytest.approx(0.2, abs=0.06)


def test_a_failure_at_a_given_age_is_in_the_first_phase():
    ages = np.round(ages_of(1, 50, 0.6, 2), 1)
    found = jr.fit(MODEL, log_of(ages), fixed={"tau": ages[20]})
    assert found.loglik == pytest.approx(closed_form(ages, ages[20], (ages <= ages[20]).sum()))


def test_units_bounds_groups_and_saving(fit, tmp_path):
    log = pd.read_csv(PATH)
    seconds = jr.fit(MODEL, log.assign(time=log["time"] * 3600))
    assert_allclose(seconds.params / [3600, 1, 1, 3600], fit.params, 1e-5)
    ages = ages_of(2, 80, 0.6, 2)
    tau, loglik = every_limit(ages)
    ends = closed_form(ages, np.array([60.0, 80.0]), np.searchsorted(ages, [60, 80]))
    best = np.append(loglik[(tau > 60) & (tau < 80)], ends).max()
    assert jr.fit(MODEL, log_of(ages), bounds={"tau": (60, 80)}).loglik == pytest.approx(best)
    sites = [log, log_of(ages), log_of(ages[:5])]
    joined = pd.concat(own.assign(site=at, system=own["system"] + 100 * at) for at, own in enumerate(sites))
    each = jr.fit_each(MODEL, joined, by="site")
    assert_allclose(each["aic"][:2], [fit.aic, 12 - 2 * loglik.max()])
    assert each["status"][2] == "failed" and "3 different ages" in each["message"][2]
    fit.save(tmp_path / "fit.json")
    assert jr.load(tmp_path / "fit.json").summary() == fit.summary()


def test_a_bootstrap_searches_again(fit):
    lower, upper = fit.bootstrap(39).confint(0.9).loc["tau"]
    assert 250 < lower < 390 and 410 < upper < 600


def test_counts_have_their_peak_between_the_edges():
    edges = np.linspace(0, END, 11)
    counts = np.histogram(ages_of(3, 900, 0.6, 2, tau=45.0), edges)[0]

    def loss(logs):
        eta, beta1, beta2, tau = np.exp(logs)
        total = (tau / eta) ** beta1 * (edges / tau) ** np.where(edges > tau, beta2, beta1)
        return -stats.poisson.logpmf(counts, np.diff(total)).sum()

    best = optimize.minimize(
        loss, np.log([0.01, 0.6, 2, 45]), method="Nelder-Mead", tol=1e-9, options={"maxiter": 9999}
    )
    found = jr.fit(
        MODEL, pd.DataFrame({"system": 1, "start": edges[:-1], "stop": edges[1:], "count": counts})
    )
    assert found.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert found.params["tau"] == pytest.approx(np.exp(best.x[3]), rel=1e-3)


def test_a_repair_that_moves_failures_across_it_is_scanned_too():
    model, truth = (
        jr.Model("change-point", "ara1"),
        {"eta": 4.0, "beta1": 0.7, "beta2": 2.5, "tau": 40.0, "rho": 0.3},
    )
    fleet = model.with_params(truth).simulate(6, END, seed=1)
    found = jr.fit(model, fleet)
    held = found.profile("rho", np.linspace(0, 1, 17)).table["loglik"]
    assert found.loglik >= max(held.max(), model.with_params(truth).loglik(fleet))
    assert found.loglik == pytest.approx(found.process.loglik(fleet), abs=1e-8)
    known = jr.fit(model, fleet, fixed={"tau": 40.0})
    lower, upper = known.confint().loc["rho"]
    assert 0 < lower < 0.3 < upper < 0.8
    log = fleet.to_frame()
    with pytest.warns(jr.FitWarning, match="Tied failures"):
        jr.fit(model, pd.concat([log, log[log["event"] == "failure"]]), fixed={"tau": 40.0})


def test_without_a_change_the_summary_claims_none():
    words = " ".join(jr.fit(MODEL, log_of(ages_of(1, 60, 1, 1))).summary().split())
    assert "No age stands out" in words and "lr_test" in words
    with pytest.warns(jr.FitWarning, match="both sides of the change point"):
        jr.fit(MODEL, PATH, fixed={"tau": 1e5})


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"baseline": "change-point:0"}, "one positive age"),
        ({"baseline": "change-point+change-point"}, "tau1, tau2, and only one"),
        ({"repair": "ara1", "pm": "ara1"}, "rho, rho_pm, and only one"),
        ({"repair": "geometric"}, "two bounds"),
        ({"vary": {"tau": "x"}}, "cannot follow a formula"),
    ],
)
def test_refusals(parts, words):
    log = log_of(ages_of(0, 30, 1, 1))
    log.loc[0, "event"] = "pm"
    with pytest.raises(jr.ModelError, match=words):
        jr.fit(jr.Model(**{"baseline": "change-point"} | parts), log.assign(x=log["system"]))


def test_modes_that_share_a_frailty_need_the_age():
    log = pd.read_csv(PATH)
    log["cause"] = np.where(log.index % 2, "seal", "pump")
    with pytest.raises(jr.ModelError, match="cannot be searched for under a shared"):
        jr.fit(jr.Modes("cause", MODEL, frailty="gamma"), log)


def test_the_command(tmp_path):
    flags = ["fit", str(PATH), "--baseline", "change-point", "--json"]
    CliRunner().invoke(cli, [*flags, "--plot", str(tmp_path / "fit.svg")], catch_exceptions=False)
    assert "Age of the change" in (tmp_path / "fit.svg").read_text()
    ran = CliRunner().invoke(cli, [*flags, "--fixed", "tau=400", "--against", "power-law"])
    wanted = 2 * (R["known_tau"]["loglik"] - R["loglik_no_change"])
    assert json.loads(ran.stdout)["against"]["statistic"] == pytest.approx(wanted)
