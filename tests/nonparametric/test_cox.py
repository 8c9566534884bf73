"""Cox regression against R's survival, a plain likelihood, and its own invariances."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from plain_cox import breslow, simulated_log, start_stop
from support import REFERENCE, real_data, reference

import jaxrel as jr
from jaxrel.cli.main import cli

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.FitWarning", "error::RuntimeWarning")
KINDS, NAMES = ["andersen-gill", "pwp-total", "pwp-gap"], ["load", "old"]
TIED = REFERENCE / "extended" / "cox_ties.csv"
LOG = simulated_log(1, 60)


def same(one, other, rtol=1e-8):
    assert_allclose(one.params, other.params, rtol)
    assert_allclose(one.cov, other.cov, rtol, atol=1e-15)


@pytest.mark.parametrize("kind", KINDS)
def test_the_cgd_trial_as_in_r(kind):
    path = real_data("../reference/extended/cox.csv")
    r = json.loads(path.with_name("expected.json").read_text())["cases"]["cox"]["values"][
        kind.replace("-", "_")
    ]
    robust, plain = (jr.cox(path, "treat,age,treat_late", kind=kind, robust=each) for each in (True, False))
    assert robust.params.to_dict() == pytest.approx(r["params"], rel=1e-8)
    assert_allclose([robust.cov, plain.cov], [r["cov_robust"], r["cov"]], 1e-8)
    assert_allclose(
        [robust.loglik, robust.loglik_at_zero], [r["partial_loglik"], r["partial_loglik_at_zero"]]
    )
    curve = r["baseline"]
    ours = robust.baseline(curve["time"])
    if kind == "andersen-gill":
        found = [ours["cumulative"], ours["stderr"], plain.baseline(curve["time"])["stderr"]]
        assert_allclose(found, [curve["cumulative"], curve["stderr_robust"], curve["stderr"]], 1e-7)
    else:
        assert_allclose(ours["cumulative"], curve["stratum1"] + curve["stratum2"] + curve["stratum3"], 1e-8)


@pytest.mark.parametrize(("case", "r"), reference("extended/cox_ties.json")["cases"].items())
def test_ties_strata_curves_and_the_test_as_in_r(case, r):
    kind, ties = case.split()
    strata = {"strata": "site"} if kind == "andersen-gill" else {"pool_from": 3}
    robust, plain = (
        jr.cox(TIED, NAMES, kind=kind, ties=ties, robust=each, **strata) for each in (True, False)
    )
    curve = plain.baseline([20, 40], {"load": 0.5, "old": 1})
    ours = {
        "params": robust.params,
        "cov_robust": robust.cov,
        "cov": plain.cov,
        "loglik": [plain.loglik_at_zero, plain.loglik],
        "zph": plain.proportionality()["statistic"],
        **curve[["cumulative", "stderr"]],
    }
    for name, wanted in r.items():
        assert_allclose(np.ravel(ours[name]), wanted, 1e-7, err_msg=name)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.sampled_from([0, 4]), st.booleans())
def test_a_plain_likelihood_with_gaps_and_repeated_failures(seed, kind, grain, by_site):
    log = simulated_log(seed, 15, grain=grain)
    failed = log["event"] == "failure"
    log = pd.concat([log, log[failed].iloc[::7]]).sort_index(kind="stable").reset_index(drop=True)
    ended = log.loc[log["event"] == "end", "system"]
    resumed = log[log["system"].isin(ended[::3]) & (log["event"] != "start")]
    resumed = pd.concat([resumed.groupby("system").head(1).assign(time=0.0, event="start"), resumed])
    log = pd.concat([log, resumed.assign(time=resumed["time"] + 128)], ignore_index=True)
    found = jr.cox(log, NAMES, kind=kind, strata="site" if by_site else None)
    table = start_stop(log, kind, found.pool_from)
    loglik, information, scores = breslow(
        table, NAMES, found.params.to_numpy(), ["number"] + ["site"] * by_site
    )
    influence = scores @ np.linalg.inv(information)
    assert found.loglik == pytest.approx(loglik, rel=1e-11)
    assert_allclose(influence.sum(axis=0), 0, atol=1e-8)
    assert_allclose(found.cov, influence.T @ influence, 1e-7)


def test_the_robust_error_of_a_gap_time_curve_is_that_of_reweighting_each_system():
    """A central difference: one system more and one fewer, among 40 copies of the fleet."""
    log, options = simulated_log(3, 8, late=0), {"kind": "pwp-gap", "pool_from": 2}
    copies = pd.concat([log.assign(system=log["system"] + 8 * k) for k in range(40)], ignore_index=True)

    def curve(table):
        return jr.cox(table, ["load"], **options).baseline([10.0], {"load": 1})

    moves = [
        curve(pd.concat([copies, own.assign(system=-1)]))["cumulative"]
        - curve(copies[copies["system"] != system])["cumulative"]
        for system, own in log.groupby("system")
    ]
    assert_allclose(curve(log)["stderr"], 20 * np.sqrt(np.sum(np.square(moves), axis=0)), 2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_units_order_and_split_intervals_change_nothing(kind):
    log = pd.read_csv(TIED)
    whole = jr.cox(log, NAMES, kind=kind)
    later = log[log["event"] != "start"]
    halves = later.assign(time=later["time"] - 0.5, event=np.where(later.index % 2, "reading", "pm"))
    same(whole, jr.cox(pd.concat([log, halves]).sample(frac=1, random_state=0), NAMES, kind=kind))
    same(whole, jr.cox(log.assign(time=log["time"] * 0.1 / 3, load=log["load"] + 2020), NAMES, kind=kind))
    same(
        whole,
        jr.cox(log.assign(usage=log["time"] * 7, time=log["time"] ** 2), NAMES, kind=kind, scale="usage"),
    )
    assert_allclose(
        jr.cox(log.assign(load=log["load"] * 1e9), NAMES, kind=kind).stderr * [1e9, 1], whole.stderr
    )


def test_a_covariate_that_grows_enormously_with_age_loses_no_digits():
    """Adding a function of age changes no risk set, but spreads their weights over 40 powers of ten."""
    table = start_stop(simulated_log(2, 30, late=0, grain=5.0))
    grid = pd.DataFrame({"time": np.arange(5.0, 101, 5)})
    log = pd.concat(
        pd.merge_asof(grid, own, on="time", direction="forward").dropna()
        for _, own in table.groupby("system")
    )
    log["event"] = np.where((log["time"] == log["stop"]) & (log["failures"] > 0), "failure", "reading")
    log = log[["system", "time", "event", "load"]]
    same(jr.cox(log, ["load"]), jr.cox(log.assign(load=log["load"] - 4 * log["time"]), ["load"]), 1e-7)


def test_with_no_effect_the_baseline_is_the_mcf_even_with_failures_at_entry():
    log = pd.read_csv(TIED)
    entering = log[log["event"] == "start"].head(3).assign(event="failure")
    log = pd.concat([log, entering, log[log["system"] == 0].tail(1).assign(time=0.0, event="failure")])
    twins = pd.concat([log.assign(x=0), log.assign(x=1, system=log["system"] + 100)])
    found = jr.cox(twins, ["x"])
    ours, mcf = found.baseline(covariates="mean"), jr.mcf(twins).table
    assert_allclose(ours[["cumulative", "stderr"]], mcf.loc[ours.index, ["mcf", "stderr"]])
    assert "just as observation began" in found.summary()


def test_counts_that_line_up_are_failures_at_their_ends():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(
        [(s, t, t + 1.0, s % 2) for s in range(30) for t in range(5)],
        columns=["system", "start", "stop", "x"],
    )
    counts["count"] = rng.poisson(1 + counts["x"])
    by_group = counts.groupby("x")["count"].sum()
    assert jr.cox(counts, "x").rate_ratios()["rate_ratio"].item() == pytest.approx(by_group[1] / by_group[0])
    with pytest.raises(jr.ModelError, match="only counts"):
        jr.cox(counts, "x", kind="pwp-gap")
    counts[["start", "stop"]] *= 1 + counts[["system"]].to_numpy() / 100
    with pytest.raises(jr.DataError, match="do not line up"):
        jr.cox(counts, "x")


@pytest.mark.parametrize("kind", KINDS)
def test_units_that_never_failed_equal_repeated_systems(kind):
    log = pd.read_csv(TIED)
    quiet = ~(log["event"] == "failure").groupby(log["system"]).transform("any")
    copies = pd.concat([log, *(log[quiet].assign(system=log["system"] + 100 * k) for k in range(1, 5))])
    fleets = jr.read(log.assign(n=1 + 4 * quiet), units="n"), copies
    one, other = (jr.cox(each, NAMES, kind=kind, ties="efron") for each in fleets)
    assert quiet.any() and one.loglik == pytest.approx(other.loglik, rel=1e-12)
    same(one, other)
    assert_allclose(one.baseline(), other.baseline(), 1e-8)
    assert_allclose(one.proportionality()["statistic"], other.proportionality()["statistic"])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cohorts_equal_their_units_one_by_one(ties):
    log = simulated_log(4, 60, late=0, grain=5.0).query("event == 'failure'").drop(columns="load")
    log = pd.concat([log, log.groupby("system").head(1).assign(time=100.0, event="end")])
    pooled = log.assign(system=log["site"] + log["old"].astype(str))
    pooled["n"] = log.groupby(["site", "old"])["system"].transform("nunique")
    cohorts = jr.read(
        pd.concat([pooled.query("event != 'end'"), pooled.query("event == 'end'").drop_duplicates()]),
        units="n",
    )
    same(*(jr.cox(each, "old,site", ties=ties, robust=False) for each in (cohorts, log)))
    with pytest.raises(jr.ModelError, match="holds cohorts"):
        jr.cox(cohorts, "old", kind="pwp-gap")


def test_formulas_and_categories():
    built = LOG.assign(b=LOG["site"] == "b", c=LOG["site"] == "c", both=LOG["load"] * LOG["old"])
    found = jr.cox(LOG, "C(site) + load:old")
    assert list(found.params.index) == ["coef_C(site)[T.b]", "coef_C(site)[T.c]", "coef_load:old"]
    same(found, jr.cox(built, ["b", "c", "both"]))
    at = found.baseline([50], {"site": "c", "load": 2, "old": 1}) / found.baseline([50])
    assert at["cumulative"].item() == pytest.approx(np.exp(found.params @ [0, 1, 2]))
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_a_fading_effect_is_found_and_a_steady_one_is_not():
    fading, steady = (jr.cox(simulated_log(5, 400, fading=each), NAMES) for each in (3.0, 0.0))
    tests = fading.proportionality()
    assert tests.loc["old", "p_value"] < 1e-3 < 0.05 < tests.loc["load", "p_value"]
    assert "the ratio for old falls" in " ".join(fading.summary().split())
    assert "No clear sign" in steady.summary() and not steady.notes
    by_age = fading.plot("proportionality", Figure().subplots()).lines[0].get_ydata()
    assert by_age[0] > 1 > by_age[-1]


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_with_no_failures_has_no_estimate_and_spoils_no_other(level):
    log = LOG[(LOG["site"] != level) | (LOG["event"] != "failure")]
    with pytest.warns(jr.FitWarning, match=r"No finite estimate for .*site\[T.c\]"):
        found = jr.cox(log, ["load", "site"])
    rest = jr.cox(log[log["site"] != level], ["load", "site"])
    assert found.status == "unbounded" and np.isnan(found.stderr["coef_site[T.c]"])
    assert_allclose(found.table.loc["load"], rest.table.loc["load"], 1e-5)
    with pytest.raises(jr.ModelError, match="unbounded"):
        found.baseline()


def test_a_rare_first_level_with_no_failures_is_found_among_millions_of_failures():
    counts = pd.DataFrame({"system": range(41), "start": 0, "stop": 1, "site": ["a", *"bc" * 20]})
    counts["count"] = (counts["site"] != "a") * (100_000 + 1000 * counts["system"])
    assert jr.cox(counts, "site").status == "unbounded"


def test_a_continuous_covariate_that_orders_the_failures_is_unbounded():
    ages = np.arange(1.0, 41)
    log = pd.DataFrame({"system": ages, "time": ages, "event": "failure", "x": np.sqrt(ages)})
    assert jr.cox(log, "x").status == "unbounded"


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (LOG[LOG["system"] < 12], {}, "only 12 systems"),
        (LOG[LOG["system"] < 3], {"covariates": "poly(load, 4)", "robust": False}, "too few for 4"),
        (LOG.assign(old=LOG["system"] < 3), {}, "evidence on old comes"),
        (LOG.assign(old=LOG["load"] + LOG["old"] / 50), {}, "Nearly collinear: load, old"),
        (LOG.assign(pair=LOG["system"] % 45), {"strata": "pair"}, "no other system at risk in their stratum"),
        (simulated_log(1, 60, frailty=2.0, rate=15), {"robust": False}, "Systems differ more"),
    ],
)
def test_doubts_are_warned_of(log, options, words):
    with pytest.warns(jr.FitWarning, match=words):
        assert words in " ".join(jr.cox(log, **{"covariates": NAMES} | options).notes)


def test_notes_on_pwp():
    notes = " ".join(jr.cox(simulated_log(1, 60, grain=20.0), NAMES, kind="pwp-gap", pool_from=9).notes)
    assert "Thin strata" in notes and "ties='efron'" in notes and "timed from entry" in notes
    reached = LOG[LOG["event"] == "failure"].groupby("system").cumcount().value_counts().sort_index()
    assert jr.cox(LOG, NAMES, kind="pwp-total").pool_from == (reached >= 10).sum() + 1 > 3


@pytest.mark.parametrize(
    ("log", "options", "words"),
    [
        (LOG.assign(old=0.1), {}, "'old' never differs"),
        (LOG.assign(old="yes"), {}, "'old' is the same on every row"),
        (LOG, {"strata": "old"}, "'old' never differs .* same stratum"),
        (LOG.assign(old=3 - 2 * LOG["load"]), {}, "'old' is collinear with 'load'"),
        (LOG.assign(load=LOG["load"].mask(LOG.index == 5)), {}, "row 5: the covariate 'load' is missing"),
        (
            LOG.assign(site=LOG["site"].mask(LOG["system"] == 0)),
            {"strata": "site"},
            "stratum 'site' is missing",
        ),
        (LOG[LOG["event"] != "failure"], {}, "no failures"),
        (LOG[LOG["system"] < 3], {"covariates": "poly(load, 3)"}, "more systems than coefficients"),
        (LOG, {"covariates": "lode"}, "no column 'lode'"),
        (LOG, {"covariates": []}, "at least one covariate"),
        (LOG, {"kind": "wlw"}, "Choose from"),
        (LOG, {"pool_from": 3}, "pool_from is for"),
        (LOG, {"strata": 3}, "names of columns"),
    ],
)
def test_refusals(log, options, words):
    with pytest.raises((jr.DataError, jr.ModelError), match=words):
        jr.cox(log, **{"covariates": NAMES} | options)


def test_the_baseline_says_where_it_has_nothing_to_go_on():
    found = jr.cox(LOG.assign(load=LOG["load"] + 5000), NAMES)
    with pytest.warns(jr.FitWarning, match="far from the data"):
        found.baseline([50])
    with pytest.warns(jr.FitWarning, match="No estimate past"):
        assert found.baseline([50, 500], "mean")["cumulative"].isna().tolist() == [False, True]
    with pytest.raises(jr.ModelError, match="each of: load, old"):
        found.baseline([50], {"load": 1})


def test_the_command(tmp_path):
    flags = "--covariates load,old --kind pwp-gap --strata site --at 10 --set load=1,old=0 --json --plot"
    ran = CliRunner().invoke(cli, ["cox", str(TIED), *flags.split(), str(tmp_path / "cox.svg")])
    document, found = json.loads(ran.stdout), jr.cox(TIED, NAMES, kind="pwp-gap", strata="site")
    assert document["params"] == found.params.to_dict()
    wanted = found.baseline([10], {"load": 1, "old": 0})["cumulative"]
    assert_allclose(np.array([row["cumulative"] for row in document["baseline"]], float), wanted)
    assert "Time since the last failure" in (tmp_path / "cox.svg").read_text()


def test_it_needs_no_jax():
    code = f"import sys, jaxrel; jaxrel.cox({str(TIED)!r}, 'load + old'); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
