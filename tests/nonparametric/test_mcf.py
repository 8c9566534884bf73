import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import ROOT, real_data, reference

import jaxrel as jr

seeds = st.integers(0, 10**6)


def matrices(log, windows, ages, value=None):
    """Systems by ages: who is at risk, and what each had."""
    at_risk, amount = np.zeros((2, log["system"].nunique(), len(ages)))
    for system, start, stop in windows:
        at_risk[system] += (start < ages) & (ages <= stop)
    for row in log[log["event"] == "failure"].itertuples():
        amount[row.system] += (ages == row.time) * (getattr(row, value) if value else 1)
    return at_risk, amount


def lawless_nadeau(at_risk, amount):
    size = np.maximum(at_risk.sum(axis=0), 1)
    step = amount.sum(axis=0) / size
    return step.cumsum(), ((at_risk * (amount - step) / size).cumsum(axis=1) ** 2).sum(axis=0)


def test_valve_seats():
    figures = reference("real_fits.json")["valve_seats_mcf_lawless_nadeau"]
    found = jr.mcf(real_data("valve_seats.csv")).at([row["time"] for row in figures])
    assert list(found) == ["mcf", "lower", "upper"]
    assert_allclose(found, [[row["mcf"], *row["log_interval_95"]] for row in figures], rtol=1e-10)


@given(seed=seeds, value=st.sampled_from([None, "cost"]))
def test_ties_late_entry_and_gaps_match_the_matrix_formula(awkward_log, seed, value):
    log, windows = awkward_log(seed)
    table = jr.mcf(log, value=value).table
    at_risk, amount = matrices(log, windows, table.index.to_numpy(), value)
    mean, variance = lawless_nadeau(at_risk, amount)
    assert_allclose(table["at_risk"].iloc[1:], at_risk.sum(axis=0)[1:])
    assert_allclose(table["mcf"], mean)
    assert_allclose(table["stderr"] ** 2, variance, atol=1e-10)


@given(seed=seeds)
def test_uneven_interval_counts_match_the_matrix_formula(awkward_log, seed):
    rng, rows = np.random.default_rng(seed), []
    for system, start, stop in awkward_log(seed)[1]:
        edges = np.unique([start, *rng.integers(start, stop, 2), stop])
        rows += [(system, a, b, rng.poisson(2)) for a, b in zip(edges[:-1], edges[1:], strict=True)]
    at_risk, amount = np.zeros((2, 7, 30))
    for system, start, stop, count in rows:
        at_risk[system, start + 1 : stop + 1], amount[system, start + 1 : stop + 1] = (
            1,
            count / (stop - start),
        )
    mean, variance = lawless_nadeau(at_risk, amount)
    result = jr.mcf(pd.DataFrame(rows, columns=["system", "start", "stop", "count"]))
    edges = result.table.index.to_numpy(int)
    assert_allclose(result.at(np.arange(edges[-1] + 1))["mcf"], mean[: edges[-1] + 1], atol=1e-12)
    assert_allclose(result.table["stderr"] ** 2, variance[edges], atol=1e-10)
    assert any("spread evenly" in note for note in result.notes)


def test_counts_on_a_common_grid_agree_with_the_failure_times(poisson_log):
    end = np.repeat([2, 3, 5], 6)
    log = poisson_log(np.random.default_rng(1), 2.0 * end, end, shape=2)
    failures = log[log["event"] == "failure"]
    rows = [
        (system, age, age + 1, failures["time"][failures["system"] == system].between(age, age + 1).sum())
        for system in range(18)
        for age in range(end[system])
    ]
    counted = jr.mcf(pd.DataFrame(rows, columns=["system", "start", "stop", "count"]))
    assert_allclose(counted.at([1, 2, 3, 4, 5]), jr.mcf(log).at([1, 2, 3, 4, 5]))
    assert not any("spread evenly" in note for note in counted.notes)


@given(seed=seeds, method=st.sampled_from(["nelson", "smoothed", "robust"]))
def test_labels_order_and_units_do_not_matter(awkward_log, relabelled, seed, method):
    log, _ = awkward_log(seed)
    before, after = (jr.mcf(data, method=method).table for data in (log, relabelled(log, seed)[0]))
    assert_allclose(after.index, 24 * before.index)
    assert_allclose(after, before, atol=1e-6)


def test_usage_replaces_time(awkward_log):
    log, _ = awkward_log(3)
    usage = log["time"] * (log["system"] + 1.5)
    assert_allclose(
        jr.mcf(log.assign(usage=usage), scale="usage").table, jr.mcf(log.assign(time=usage)).table
    )


def test_a_system_is_at_risk_once_when_usage_stands_still_between_its_windows():
    rows = [(0, 5, "end", 4), (0, 7, "start", 4), (0, 8, "failure", 4), (0, 9, "end", 6), (1, 9, "end", 6)]
    table = jr.mcf(pd.DataFrame(rows, columns=["system", "time", "event", "usage"]), scale="usage").table
    assert table.loc[4.0, ["at_risk", "mcf", "stderr"]].tolist() == pytest.approx([2, 0.5, 8**-0.5])


def test_failures_at_age_zero_count(log_of):
    assert jr.mcf(log_of(([0, 0, 3], 4), ([], 4))).at([0, 3])["mcf"].tolist() == [1, 1.5]


def test_smoothed_and_robust_forms_by_hand(log_of):
    log = log_of(([1, 6], 8), ([2], 4))
    assert jr.mcf(log, method="smoothed").at([0, 1, 2, 4, 6, 8])["mcf"].tolist() == [
        0,
        0.25,
        0.75,
        1.125,
        1.5,
        2,
    ]
    robust = jr.mcf(log, method="robust")
    assert robust.table["mcf"].to_dict() == {0: 0, 1: 0.5, 2: 1, 5: 1.5, 6: 1.5}
    assert "too high when the rate rises" in robust.notes[0]


def test_outside_the_range_there_is_no_value(log_of):
    with pytest.warns(jr.FitWarning, match="No estimate at -1, 9: .* 0 to 8"):
        found = jr.mcf(log_of(([1, 6], 8), ([2], 4))).at([-1, 8, 9])
    assert_allclose(found["mcf"], [np.nan, 2, np.nan])


def test_one_system_gets_a_poisson_interval(log_of):
    result = jr.mcf(log_of(([1, 2, 3, 4], 5)), level=0.9)
    assert_allclose(result.at(5), [[4, 4 / np.exp(1.644854 / 2), 4 * np.exp(1.644854 / 2)]], rtol=1e-6)
    assert "Poisson" in result.summary()


def test_unobserved_ages_and_empty_curves_are_pointed_out(log_of):
    rows = [(0, 2, "start"), (0, 3, "failure"), (0, 4, "end"), (1, 7, "start"), (1, 9, "end")]
    notes = " ".join(jr.mcf(pd.DataFrame(rows, columns=["system", "time", "event"])).notes)
    assert "before age 2" in notes and "total length 3" in notes
    empty = jr.mcf(log_of(([], 3), ([], 5)))
    assert empty.at(4).to_numpy().tolist() == [[0, 0, 0]] and "Nothing has happened" in empty.summary()


def test_the_cost_of_pms_is_included_and_said_to_be():
    rows = [
        (0, 1, "failure", 4),
        (0, 2, "pm", 1),
        (0, 3, "pm", None),
        (0, 4, "end", None),
        (1, 4, "end", None),
    ]
    result = jr.mcf(pd.DataFrame(rows, columns=["system", "time", "event", "cost"]), value="cost")
    assert result.at(4)["mcf"].item() == 2.5
    assert "1 with none given count as 0" in result.notes[0]


@given(seed=seeds, value=st.sampled_from([None, "cost"]))
def test_groups_and_their_difference(awkward_log, seed, value):
    log, windows = awkward_log(seed, systems=12)
    log["batch"] = np.where(log["system"] % 3 == 0, "a", "b")
    result = jr.mcf(log, by="batch", value=value)
    a, b = (jr.mcf(log[log["batch"] == name], value=value) for name in "ab")
    assert_allclose(result.table.loc["b"], b.table)
    difference = result.difference()
    ages = difference.table.index
    assert_allclose(difference.at(ages)["difference"], a.at(ages)["mcf"] - b.at(ages)["mcf"])

    at_risk, amount = matrices(log, windows, np.arange(30), value)
    size, in_a = np.maximum(at_risk.sum(axis=0), 1), (np.arange(12) % 3 == 0)[:, None]
    contrast = in_a - (in_a * at_risk).sum(axis=0) / size
    scores = (contrast * (amount - at_risk * amount.sum(axis=0) / size)).sum(axis=1)
    assert difference.statistic == pytest.approx(scores.sum() / np.sqrt(scores @ scores))
    assert result.difference("b", "a").statistic == pytest.approx(-difference.statistic)


def test_a_real_difference_is_found_and_covered(poisson_log):
    log = poisson_log(np.random.default_rng(0), np.repeat([8, 4], 60), 1)
    difference = jr.mcf(log, by=pd.Series(np.repeat(["old", "new"], 60), name="design")).difference(
        "old", "new"
    )
    _, lower, upper = difference.at(1).iloc[0]
    assert 0 < lower < 4 < upper and difference.p_value < 1e-6
    assert "design old lies higher" in difference.summary()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda log: jr.mcf(log, method="kaplan"), jr.ModelError, "Choose from: nelson"),
        (lambda log: jr.mcf(log, level=95), jr.ModelError, "between 0 and 1"),
        (lambda log: jr.mcf(log, scale="usage"), jr.DataError, "no column 'usage'"),
        (lambda log: jr.mcf(log, value="price"), jr.DataError, "no column 'price'"),
        (lambda log: jr.mcf(log, by=[1, 2]), jr.ModelError, "name or a Series"),
        (lambda log: jr.mcf(log.assign(cost=np.nan), value="cost"), jr.DataError, "rows.*missing"),
        (lambda log: jr.mcf(log.assign(cost=-1), value="cost"), jr.DataError, "negative"),
        (lambda log: jr.mcf(log, value="cost").mtbf, jr.ModelError, "without `value`"),
        (lambda log: jr.mcf(log).at("soon"), jr.ModelError, "list of ages"),
        (lambda log: jr.mcf(log).difference(), jr.ModelError, "two groups"),
        (lambda log: jr.mcf(log, by="system").difference(0, 99), jr.ModelError, "two different groups"),
        (lambda log: jr.mcf(jr.dataset("harvesters"), method="robust"), jr.ModelError, "failure times"),
    ],
)
def test_bad_requests_are_refused(awkward_log, call, error, message):
    with pytest.raises(error, match=message):
        call(awkward_log(0)[0])


def test_nothing_slow_is_imported():
    code = (
        "import sys, jaxrel as jr; fleet = jr.dataset('air-conditioners');"
        "jr.mcf(fleet), jr.trend(fleet), jr.heterogeneity(fleet).groups();"
        "print([name for name in ('jax', 'scipy.stats', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"
