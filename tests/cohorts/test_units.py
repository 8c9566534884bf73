"""A system that stands for many units gives what those units give one by one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import ROOT

import jaxrel as jr

SIZES = ROOT / "tests" / "data" / "files" / "cohort_sizes.csv"


def one_by_one(seed, sizes=(60, 150, 40, 90), counts=False):
    """Units in batches. Each batch has its own end, and most units never fail."""
    rng, rows = np.random.default_rng(seed), []
    for batch, size in enumerate(sizes):
        end = 8.0 + batch
        for unit in range(size):
            ages = end * rng.random(rng.poisson((end / 20) ** 1.5 * rng.gamma(1.0))) ** (1 / 1.5)
            own = {"system": f"{batch}-{unit}", "batch": batch, "plant": "AB"[batch % 2]}
            if counts:
                found = np.histogram(ages, np.arange(end + 1))[0]
                rows += [own | {"start": k, "stop": k + 1, "count": n} for k, n in enumerate(found)]
            else:
                rows += [own | {"time": age, "event": "failure"} for age in ages]
                rows += [own | {"time": end, "event": "end"}]
    return pd.DataFrame(rows)


def pooled(log):
    log = log.assign(shipped=log.groupby("batch")["system"].transform("nunique"), system=log["batch"])
    if "count" in log:
        log = log.groupby(["system", "start", "stop", "shipped", "plant"], as_index=False)["count"].sum()
    return jr.read(log.drop_duplicates(), units="shipped")


def lumped(log):
    failures = log["count"] if "count" in log else log["event"] == "failure"
    sound = failures.groupby(log["system"]).transform("sum") == 0
    log = log.assign(name=log["system"].where(~sound, "rest " + log["batch"].astype(str)))
    log = log.assign(n=log.groupby("name")["system"].transform("nunique"), system=log["name"])
    return jr.read(log.drop(columns="name").drop_duplicates(), units="n")


@pytest.fixture(scope="module")
def log():
    return one_by_one(0)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans())
def test_curves_and_trend_equal_those_of_repeated_systems(seed, counts):
    log = one_by_one(seed, (12, 30, 9), counts)
    whole, together, cohorts = (jr.mcf(each, by="plant") for each in (log, lumped(log), pooled(log)))
    pd.testing.assert_frame_equal(together.table, whole.table, check_dtype=False, atol=1e-7)
    pd.testing.assert_frame_equal(together.mtbf, whole.mtbf)
    assert together.difference().statistic == pytest.approx(whole.difference().statistic, nan_ok=True)
    same = ["at_risk", "amount", "mcf"]
    pd.testing.assert_frame_equal(cohorts.table[same], whole.table[same], check_dtype=False)
    tests = [
        jr.trend(each).loc[["laplace", "laplace-ttt"], "statistic"] for each in (lumped(log), pooled(log))
    ]
    for each in tests:
        np.testing.assert_allclose(each, jr.trend(log).loc[each.index, "statistic"], atol=1e-9)


def test_the_field_file_fails_at_two_percent_a_month_in_every_cohort():
    fleet = jr.read(SIZES)
    table, spread = jr.mcf(fleet).table, jr.heterogeneity(fleet)
    assert (fleet.n_units, list(table["at_risk"][1:])) == (3600, [3600, 1600, 600, 100])
    np.testing.assert_allclose(table["mcf"], 0.02 * np.arange(5))
    np.testing.assert_allclose(table["stderr"][1:] ** 2, np.cumsum(0.02 / table["at_risk"][1:]))
    np.testing.assert_allclose(spread.table[["eaf", "own_mtbf"]], [[1, 50]] * 4)
    assert spread.p_value == 1 and not spread.table["worse"].any()
    assert any("stays at risk, being repaired" in note for note in fleet.notes)
    assert jr.read(SIZES, units="none").n_units == 4


def test_units_may_change_from_row_to_row():
    rows = {"start": [0, 1, 2, 4], "stop": [1, 2, 3, 5], "count": [8, 4, 2, 1], "units": [800, 400, 200, 100]}
    counts = jr.read(pd.DataFrame(rows))
    np.testing.assert_allclose(jr.mcf(counts).table["mcf"], [0, 0.01, 0.02, 0.03, 0.03, 0.04])
    assert jr.trend(counts).loc["laplace", "statistic"] == pytest.approx(0, abs=1e-9)
    events = {"time": [1, 2, 3, 3, 4], "event": ["failure", "reading", *["failure"] * 2, "end"]}
    curve = jr.mcf(jr.read(events | {"n": [50, 50, 20, 20, 20]}, units="n"))
    assert curve.at([4])["mcf"].item() == pytest.approx(1 / 50 + 2 / 20)
    assert curve.mtbf["by_exposure"] == pytest.approx((100 + 40) / 3)


@pytest.mark.parametrize("scale", [1, 40], ids=["simulated", "by moments"])
def test_heterogeneity_of_cohorts_has_the_multinomial_p_value(scale):
    sizes = np.array([100, 300, 900, 2700, 500])
    counts = np.round(sizes * 0.02 * scale + np.sqrt(scale) * np.array([2, -2, 5, -6, 1]))
    found = jr.heterogeneity({"system": range(5), "start": 0, "stop": 1, "count": counts, "units": sizes})
    due = counts.sum() * sizes / sizes.sum()
    drawn = np.random.default_rng(0).multinomial(counts.sum(), sizes / sizes.sum(), 100_000)
    assert found.p_value == pytest.approx(np.mean(((drawn - due) ** 2).sum(1) >= found.statistic), abs=0.025)
    np.testing.assert_allclose(found.table["p_value"], stats.binom.sf(counts - 1, counts.sum(), sizes / 4500))


def test_heterogeneity_of_units_listed_together(log):
    together, whole = jr.heterogeneity(lumped(log)), jr.heterogeneity(log)
    assert (together.statistic, together.p_value) == pytest.approx((whole.statistic, whole.p_value))


@pytest.mark.filterwarnings("ignore:The cohorts' failures scatter")
def test_a_pooled_fit_and_its_forecast_equal_those_of_repeated_systems(log, tmp_path):
    whole, cohorts = jr.fit(jr.Model(), log), jr.fit(jr.Model(), pooled(log))
    np.testing.assert_allclose([cohorts.params, cohorts.stderr], [whole.params, whole.stderr], rtol=1e-4)
    np.testing.assert_allclose(cohorts.fitted_mcf(5), whole.fitted_mcf(5), rtol=1e-6)
    np.testing.assert_allclose(cohorts.expected_failures(10), whole.expected_failures(10), rtol=1e-4)
    assert cohorts.process.loglik(log) == pytest.approx(whole.loglik)
    cohorts.save(tmp_path / "fit.json")
    for fit in pickle.loads(pickle.dumps(cohorts)), jr.load(tmp_path / "fit.json"):
        ahead, (eta, beta) = fit.forecast(2.0), whole.params
        ends = 8.0 + np.arange(4)
        due = np.array([60, 150, 40, 90]) * (((ends + 2) / eta) ** beta - (ends / eta) ** beta)
        np.testing.assert_allclose(ahead.table["expected"], due, rtol=1e-5)
    np.testing.assert_allclose(ahead.total[1:3], whole.forecast(2.0).total[1:3], atol=1)
    assert "340 units in 4 cohorts" in str(cohorts)


def test_counts_of_huge_cohorts_match_a_plain_poisson_likelihood():
    start, units = np.arange(12.0), 4e7 - 1e6 * np.arange(12)
    count = np.random.default_rng(1).poisson(units * np.diff((np.arange(13) / 9000) ** 1.7))
    fit = jr.fit(jr.Model(), {"start": start, "stop": start + 1, "count": count, "units": units})

    def loglik(z):
        return stats.poisson.logpmf(count, units * np.diff((np.arange(13) / np.exp(z[0])) ** z[1])).sum()

    best = optimize.minimize(lambda z: -loglik(z), [9.0, 1.7], method="Nelder-Mead", tol=1e-9)
    np.testing.assert_allclose([*fit.params, fit.loglik], [np.exp(best.x[0]), best.x[1], -best.fun], 1e-5)
    again = fit.process.simulate(like=fit.fleet, seed=2)
    assert again.n_units == 4e7 and abs(again.n_failures - count.sum()) < 5 * count.sum() ** 0.5


def test_units_listed_together_take_any_model(log, tmp_path):
    model = jr.Model(repair="ara-inf")
    whole, together = (jr.fit(model, each, robust=True) for each in (log, lumped(log)))
    np.testing.assert_allclose([together.params, together.stderr], [whole.params, whole.stderr], rtol=1e-5)
    assert (together.bic, together.process.loglik(lumped(log))) == pytest.approx((whole.bic, whole.loglik))
    assert len(together.residuals()) == len(whole.residuals())
    together.save(tmp_path / "fit.json")
    frail = jr.Model(repair="ara-inf", frailty="gamma").with_params({**whole.params, "frailty_variance": 1.0})
    fleets = jr.load(tmp_path / "fit.json").fleet, log
    ours, theirs = (jr.forecast(frail, 3.0, fleet=each, paths=2000) for each in fleets)
    assert ours.total["expected"] == pytest.approx(theirs.total["expected"], rel=0.01)
    np.testing.assert_allclose(ours.total[1:], theirs.total[1:], atol=3)
    assert ours.distribution("rest 1").sum() == pytest.approx(1)


def test_independent_units_add_their_variances():
    process = jr.Model("constant", frailty="gamma").with_params({"rate": 0.01, "frailty_variance": 2.0})
    fleet = jr.read({"time": [10], "event": ["end"]}, units=500)
    chances = jr.forecast(process, 5.0, fleet=fleet).distribution()
    np.testing.assert_allclose(chances, stats.nbinom.pmf(chances.index, 500 / 2, 0.6 / 0.65), atol=1e-8)


def test_a_fit_says_when_cohorts_differ():
    table = pd.read_csv(SIZES)
    assert not any("scatter" in note for note in jr.fit(jr.Model("constant"), table).notes)
    with pytest.warns(jr.FitWarning, match="Let cohorts differ"):
        jr.fit(jr.Model("constant"), table.assign(count=table["count"].mask(table["system"] == "Feb", 30)))


def test_the_forecast_of_a_comparison_counts_units():
    ahead = jr.compare(SIZES, [jr.Model("constant")]).forecast(warranty=4)
    np.testing.assert_allclose(
        ahead.table.loc[["Jan", "Feb", "Mar", "Apr"], "expected"], [0, 10, 40, 120], 1e-6
    )


def test_a_backtest_and_its_simple_rules_count_units():
    table = pd.read_csv(SIZES)
    result = jr.backtest(jr.Model("constant"), table, 2.0, horizon=1.0)
    assert result.origins.iloc[0][["actual", "expected", "recent_pace"]].tolist() == pytest.approx([12] * 3)


def test_the_sizes_may_come_from_the_table_of_systems_and_survive_a_round_trip():
    claims = pd.DataFrame({"system": ["Jan", "Jan", "Feb"], "time": [1.5, 1.5, 0.5]})
    lots = pd.DataFrame({"system": ["Jan", "Feb", "Mar"], "sold": ["1,000", "500", "80"], "end": [3, 2, 1]})
    fleet = jr.read(claims, systems=lots, units="sold", decimal=".")
    for each in fleet, jr.read(fleet.to_frame()), jr.read(fleet, observed_from=0):
        assert jr.mcf(each).at([3])["mcf"].item() == pytest.approx(1 / 1580 + 2 / 1500)
    unasked = jr.read(claims, systems=lots.drop(columns="sold").assign(shipped=[1000, 500, 80]))
    assert unasked.n_units == 3 and 'units="shipped"' in unasked.notes[0]


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ([0, 5, 5], {}, "row 0: 'n' is below 1"),
        (["many", "5", "5"], {}, "row 0: 'n' is not a number"),
        ([5, 6, None], {}, "row 2: 'n' is missing"),
        ([5, 5, 5], {"merge_ties": True}, "of different units"),
        ([5, 5, 5], {"downtime": 0.1}, "clock of its whole cohort"),
        ([5, 5, 5], {"units": "size"}, "no column 'size'"),
        ([5, 5, 5], {"units": -1}, "a number from 1 up"),
    ],
)
def test_bad_sizes_are_refused(sizes, options, message):
    log = {"system": "A", "time": [1, 2, 3], "event": ["failure", "failure", "end"], "n": sizes}
    with pytest.raises(jr.DataError, match=message):
        jr.read(pd.DataFrame(log), **{"units": "n"} | options)


def test_what_needs_each_units_own_history_refuses_cohorts(log):
    fleet = pooled(log)
    for model in jr.Model(repair="ara1"), jr.Model(dynamics="drift"), jr.Model(retirement="silent"):
        with pytest.raises(jr.ModelError, match="pools the units"):
            jr.fit(model, fleet)
    with pytest.raises(jr.ModelError, match="Leave out weights"):
        jr.fit(jr.Model(), fleet, weights=[1, 2, 1, 1])
    with pytest.raises(jr.ModelError, match="pooled in cohorts"):
        jr.mcf(fleet, retirement=True)
