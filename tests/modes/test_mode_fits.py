"""Fits by mode, against separate fits and against a plain likelihood."""

import json
import pickle

import numpy as np
import pandas as pd
import plain_modes as plain
import pytest
from support import REFERENCE, reference

import jaxrel as jr
from jaxrel.engine.compiling import compiled

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")

CAUSE = REFERENCE / "extended" / "cause.csv"
MODES, ARA1 = ["belt", "seal"], jr.Model(repair="ara1")
TRUTH = {
    "eta[belt]": 50.0,
    "beta[belt]": 2.0,
    "rho[belt]": 0.3,
    "eta[seal]": 30.0,
    "beta[seal]": 3.0,
    "rho[seal]": 0.7,
}
FULL = TRUTH | {"coef_load[belt]": 0.4, "coef_load[seal]": -0.2, "frailty_variance": 0.3}
EVERYTHING = jr.Modes(
    "cause",
    jr.Model(repair="ara1", pm="perfect", covariates="load"),
    repairs="system",
    pms=plain.SERVES,
    frailty="gamma",
)


@pytest.fixture(scope="module")
def log():
    return plain.simulated(FULL, MODES, 80, 160.0, crossed=True, pms=[(40, "kit"), (90, "overhaul")])


@pytest.fixture(scope="module")
def fit(log):
    return jr.fit(EVERYTHING, log)


def near(fit, truth):
    return ((fit.params - pd.Series(truth)[fit.params.index]).abs() < 3 * fit.stderr).all()


def test_the_reference_case():
    expected, fit = reference("extended/cause.json")["values"]["power_law"], jr.fit(jr.Modes("cause"), CAUSE)
    assert fit.loglik == pytest.approx(expected.pop("total_loglik"), abs=1e-7)
    for mode, own in expected.items():
        assert fit.modes[mode].loglik == pytest.approx(own["loglik"], abs=1e-7)
        for name in ("eta", "beta"):
            assert fit.params[f"{name}[{mode}]"] == pytest.approx(own["params"][name], rel=1e-7)
            assert fit.stderr[f"{name}[{mode}]"] == pytest.approx(own["stderr"][name], rel=1e-4)
    assert "seal: Wearing out" in fit.summary()
    assert len(fit.plot().lines) == 6


def test_independent_modes_equal_separate_fits(log):
    """The load changes on rows that are another mode's failures, so those have to stay as readings."""
    log = log[log["event"] != "pm"].assign(load=lambda log: log["load"] + np.sin(log["time"] // 30))
    models = {"belt": jr.Model(covariates="load"), "seal": ARA1}
    fit = jr.fit(
        jr.Modes("cause", models), log.sample(frac=1, random_state=0), fixed={"rho": 0.5}, robust=True
    )
    for mode, fixed in ("belt", None), ("seal", {"rho": 0.5}):
        own = log.assign(event=log["event"].mask(log["cause"].fillna(mode) != mode, "reading"))
        alone = jr.fit(models[mode], own, fixed=fixed, robust=True)
        names = alone.params.index + f"[{mode}]"
        assert fit.params[names].tolist() == pytest.approx(alone.params.tolist(), rel=1e-6)
        assert fit.confint().loc[names].to_numpy() == pytest.approx(alone.confint().to_numpy(), rel=1e-4)
        assert fit.modes[mode].loglik == pytest.approx(alone.loglik)
    assert fit.n_params == 5
    assert fit.cov.loc["eta[belt]", "eta[seal]"] > 0  # the frailty that the model lacks is in both


def test_repairs_that_act_on_the_whole_system():
    log = plain.simulated(TRUTH, MODES, 60, 150.0, crossed=True, seed=1)
    found = jr.compare(log, {acts: jr.Modes("cause", ARA1, repairs=acts) for acts in ("own", "system")})
    for acts, fit in found.fits.items():
        assert fit.loglik == pytest.approx(
            plain.logliks(fit.params, plain.histories(log), MODES, acts == "system").sum()
        )
    assert found.table["weight"]["system"] > 0.99
    assert near(found.best, TRUTH)
    with pytest.raises(jr.ModelError, match="a repair acts on every mode"):
        jr.plan_maintenance(found.best, pm_cost=1, repair_cost=5)


def test_a_repair_may_do_less_for_another_mode_than_for_its_own():
    log = plain.simulated(TRUTH, MODES, 5, 150.0, seed=2)
    by_cause = jr.Model(repair=jr.By("cause", {"seal": "ara-inf", "belt": "ara-inf"}))
    shape = {name: value for name, value in TRUTH.items() if "rho" not in name}
    own = jr.Modes("cause", jr.Model(repair="ara-inf")).with_params(TRUTH)
    effects = {
        f"rho[{cause}][{mode}]": TRUTH[f"rho[{mode}]"] * (cause == mode) for cause in MODES for mode in MODES
    }
    crossed = jr.Modes("cause", by_cause, repairs="system").with_params(shape | effects)
    assert crossed.loglik(log) == pytest.approx(own.loglik(log))
    drawn = [each.simulate(20, 150.0).to_frame() for each in (own, crossed)]
    pd.testing.assert_frame_equal(*drawn)


def test_modes_that_fail_together_may_come_in_either_order():
    log = pd.DataFrame(
        {"system": 1, "event": "failure", "time": [10.5, 10.5, 30.5], "cause": ["seal", "belt", "seal"]}
    )
    process = jr.Modes("cause", ARA1, repairs="system").with_params(TRUTH)
    assert process.loglik(log) == pytest.approx(process.loglik(log.iloc[[1, 0, 2]]))


def test_everything_together_matches_a_plain_likelihood_and_its_truth(fit, log):
    systems, names, at, stderr = (
        plain.histories(log),
        fit.params.index,
        fit.params.to_numpy(),
        fit.stderr.to_numpy(),
    )

    def logliks(steps):
        return plain.logliks(zip(names, at + stderr * steps, strict=True), systems, MODES, crossed=True)

    assert (fit.status, fit.n_params) == ("converged", 9)
    assert near(fit, FULL)
    assert fit.loglik == pytest.approx(logliks(0).sum(), abs=1e-7) == fit.process.loglik(log)
    scores = np.array([logliks(1e-4 * unit) - logliks(-1e-4 * unit) for unit in np.eye(9)]) / 2e-4
    assert scores.sum(axis=1) == pytest.approx(0, abs=1e-4)
    correlation = fit.cov.to_numpy() / np.outer(stderr, stderr)
    for direction in np.random.default_rng(0).normal(size=(4, 9)) * 1e-3:
        curvature = (2 * logliks(0) - logliks(direction) - logliks(-direction)).sum()
        assert curvature == pytest.approx(direction @ np.linalg.solve(correlation, direction), rel=1e-3)
    sandwich = correlation @ scores @ scores.T @ correlation * np.outer(stderr, stderr)
    assert jr.fit(EVERYTHING, log, robust=True).cov.to_numpy() == pytest.approx(sandwich, rel=5e-3, abs=1e-7)
    _, _, failures, exposure = plain.replay(fit.params, systems[3], MODES, True)
    shape = 1 / fit.params["frailty_variance"]
    assert fit.frailties()["frailty"].iloc[3] == pytest.approx((shape + failures) / (shape + exposure))


def test_a_shared_frailty_on_its_bound_has_a_profile_interval():
    modes = jr.Modes("cause", frailty="gamma")
    fit = jr.fit(modes, CAUSE)
    lower, upper = fit.confint().loc["frailty_variance"]
    assert (fit.status, lower) == ("boundary", 0)
    assert fit.loglik - jr.fit(modes, CAUSE, fixed={"frailty_variance": upper}).loglik == pytest.approx(
        1.9207, abs=1e-3
    )


def test_likelihood_ratios():
    apart, shared = (jr.fit(jr.Modes("cause", frailty=frailty), CAUSE) for frailty in (None, "gamma"))
    steady = jr.fit(jr.Modes("cause", {"seal": jr.Model(), "*": jr.Model("constant")}), CAUSE)
    found = jr.lr_test(apart, steady)
    assert (found.df, found.null) == (2, "chi-square")
    assert found.p_value == pytest.approx(np.exp(steady.loglik - apart.loglik))
    assert (jr.lr_test(apart, shared).df, jr.lr_test(apart, shared).null) == (1, "mixture")
    with pytest.raises(jr.ModelError, match="not a special case"):
        jr.lr_test(shared, jr.fit(jr.Modes("cause", jr.Model(frailty="gamma")), CAUSE))


def test_a_pm_may_name_its_mode_in_the_same_column(fit, log):
    kits = log[log["pm_type"] == "kit"].index
    named = log.assign(cause=log["cause"].mask(log.index.isin(kits), "Seal")).drop(columns="pm_type")
    modes = jr.Modes("cause", EVERYTHING.models, repairs="system", pms="own", frailty="gamma")
    assert modes.with_params(fit.params).loglik(named) == pytest.approx(fit.loglik)


def test_the_simulator_makes_what_the_likelihood_describes():
    process, load = EVERYTHING.with_params(FULL), np.linspace(-1, 1, 500)
    fleet = process.simulate(500, 150.0, covariates={"load": load}, pm={"kit": [40], "overhaul": 90})
    assert near(jr.fit(EVERYTHING, fleet), FULL)
    again = process.simulate(like=fleet, seed=1).to_frame()
    assert again.groupby("pm_type")["time"].agg(set).to_dict() == {"kit": {40}, "overhaul": {90}}
    assert again["cause"].count() == pytest.approx(fleet.n_failures, rel=0.1)
    counted = process.simulate(3, failures=4, covariates={"load": 0.0}).to_frame()
    assert counted["event"].tolist() == ["failure"] * 12


def test_a_fit_survives_saving_and_pickling(fit, tmp_path):
    fit.save(path := tmp_path / "fit.json")
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    for again in jr.load(path), pickle.loads(pickle.dumps(fit)):
        assert (again.model, again.summary()) == (fit.model, fit.summary())
        pd.testing.assert_frame_equal(again.cov, fit.cov)
        pd.testing.assert_frame_equal(again.frailties(), fit.frailties())
    fit.modes["seal"].save(path := tmp_path / "seal.json")
    assert "other mode" in jr.load(path).history()["event"].tolist()


def test_more_modes_compile_nothing_more(monkeypatch):
    def fitted(modes):
        params = {f"part {n}": {"eta": 40.0 + n, "beta": 2.0, "rho": 0.5} for n in range(modes)}
        return jr.fit(
            jr.Modes("cause", ARA1), jr.Modes("cause", ARA1).with_params(params).simulate(10, 100.0)
        )

    fitted(2)
    monkeypatch.setattr(compiled.cache, "first_run", None)  # which every new kernel goes through
    assert len(fitted(12).modes) == 12


@pytest.mark.parametrize("model", [jr.Model(), ARA1], ids=str)
def test_a_large_fleet_is_condensed_and_gives_the_same_fit(model):
    ends = np.random.default_rng(0).uniform(1, 45, 12_000)
    fit = jr.fit(jr.Modes("cause", model), jr.Modes("cause", ARA1).with_params(TRUTH).simulate(end=ends))
    for own in fit.modes.values():
        alone = jr.fit(model, own.fleet)
        assert own.loglik == pytest.approx(alone.loglik, abs=1e-6)
        assert ((own.params - alone.params) / alone.stderr).abs().max() < 1e-4
        assert own.stderr.tolist() == pytest.approx(alone.stderr.tolist(), rel=1e-3)


def test_units_equal_repeated_systems():
    log = pd.read_csv(CAUSE).assign(n=1)
    rest = pd.DataFrame({"system": [101, 102, 103], "time": 800.0, "event": "end", "n": 1})
    together = jr.read(pd.concat([log, rest[:1].assign(n=3)]), units="n")
    one, other = (jr.fit(jr.Modes("cause"), each) for each in (together, pd.concat([log, rest])))
    assert one.params.tolist() == pytest.approx(other.params.tolist(), rel=1e-6)
    assert one.forecast(50.0).total["expected"] == pytest.approx(other.forecast(50.0).total["expected"])


def test_compare_picks_a_model_for_each_mode():
    candidates = [jr.Model("constant"), jr.Model()]
    found = jr.compare(CAUSE, candidates, modes="cause", criterion="bic")
    assert found.best.table["model"].to_dict() == {
        "bearing": "constant",
        "electrical": "constant",
        "seal": "power-law",
    }
    assert found.best.aic == pytest.approx(sum(own.best.aic for own in found.modes.values()))


def test_the_default_search_finds_a_frailty_that_the_modes_share():
    truth = {
        "eta[belt]": 60.0,
        "beta[belt]": 1.0,
        "eta[seal]": 80.0,
        "beta[seal]": 2.5,
        "frailty_variance": 1.0,
    }
    best = jr.compare(
        plain.simulated(truth, MODES, 30, 100.0, seed=3).drop(columns="load"), modes="cause"
    ).best
    assert best.model.frailty == "gamma"


def test_a_mode_in_which_systems_differ_is_doubted():
    rng, rates = np.random.default_rng(0), {"even": np.full(40, 8.0), "uneven": np.tile([2.0, 14.0], 20)}
    failures = [
        {"system": system, "time": time, "cause": mode}
        for mode, means in rates.items()
        for system, mean in enumerate(means)
        for time in rng.uniform(0, 100, rng.poisson(mean))
    ]
    fleet = jr.read(pd.DataFrame(failures), event="none", observed_until=100)
    with pytest.warns(jr.FitWarning, match="systems differ more") as caught:
        jr.fit(jr.Modes("cause"), fleet)
    assert [str(each.message).partition(":")[0] for each in caught] == ["uneven"]
    assert "systems differ more" not in jr.fit(jr.Modes("cause"), fleet, robust=True).summary()
