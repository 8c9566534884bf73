from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import real_data

import jaxrel as jr
from jaxrel.data.views.pictures import duane, ttt
from jaxrel.nonparametric.anderson_darling import upper_tail

TESTS = ["laplace", "mil-hdbk-189", "lewis-robinson", "anderson-darling", "vaurio"]
TIMES = np.array([3.0, 11, 14, 26, 29, 35, 37, 38])


def test_the_loader():
    table = jr.trend(real_data("lhd_single_2000h.csv"))
    assert table.loc[["laplace", "lewis-robinson"], "statistic"].tolist() == pytest.approx(
        [0.605, 0.681], abs=5e-4
    )


@pytest.mark.parametrize(("end", "tested"), [(40, TIMES), (38, TIMES[:-1])])
def test_one_system_under_time_and_failure_truncation(log_of, end, tested):
    table, n, gaps = jr.trend(log_of((TIMES, end))), len(tested), np.diff(TIMES, prepend=0)
    laplace = (tested.mean() - end / 2) / (end / np.sqrt(12 * n))
    handbook = 2 * np.log(end / tested).sum()
    uniform = {"loc": 0, "scale": end}
    darling = stats.goodness_of_fit(stats.uniform, tested, known_params=uniform, n_mc_samples=1).statistic
    vaurio = (np.abs(tested - end / 2).sum() - n * end / 4) / (end * np.sqrt(n / 48))
    assert list(table.index) == TESTS
    assert_allclose(
        table["statistic"], [laplace, handbook, laplace / stats.variation(gaps, ddof=1), darling, vaurio]
    )
    assert_allclose(
        table["p_value"].iloc[:2], [2 * stats.norm.sf(laplace), 2 * stats.chi2.cdf(handbook, 2 * n)]
    )
    assert table["note"].str.contains("Fewer than 10").all()


def test_a_fleet_by_hand(log_of):
    found = jr.trend(log_of(([1, 6], 8), ([2, 3], 4)))["statistic"]
    assert found["laplace"] == pytest.approx((12 - 8 - 4 + 0) / np.sqrt((2 * 64 + 2 * 16) / 12))
    assert found["mil-hdbk-189"] == pytest.approx(2 * np.log(8 * 8 / 6 * 2 * 4 / 3))
    assert found["vaurio"] == pytest.approx((3 + 2 + 0 + 1 - 4 - 2) / np.sqrt(160 / 48))
    on_test = jr.trend(log_of(([2, 4, 6, 10], 12)))["statistic"]
    assert_allclose(found[[name + "-ttt" for name in TESTS]], on_test)


def test_pooled_tests_leave_out_each_closing_failure(log_of):
    found = jr.trend(log_of(([1, 6, 8], 8), ([1, 4], 4)))["statistic"]
    assert found["laplace"] == pytest.approx((-3 + 2 - 1) / np.sqrt((2 * 64 + 16) / 12))
    assert found["laplace-ttt"] == pytest.approx((2 + 2 + 8 + 10 - 4 * 6) / (12 * np.sqrt(4 / 12)))


def test_pooled_lewis_robinson_has_permutation_moments(log_of):
    gaps = [[5, 4, 1, 2], [9, 2, 3]]
    sums = [np.array([np.cumsum(order).sum() for order in permutations(own)]) for own in gaps]
    expected = sum(own[0] - own.mean() for own in sums) / np.sqrt(sum(own.var() for own in sums))
    table = jr.trend(log_of(*[(np.cumsum(own), 20) for own in gaps]))
    assert table.loc["lewis-robinson", "statistic"] == pytest.approx(expected)


def test_unobserved_stretches_are_spliced_out(log_of):
    log = log_of((np.where(TIMES > 20, TIMES + 50, TIMES + 5), 90))
    edges = pd.DataFrame({"system": 0, "time": [5, 25, 70], "event": ["start", "end", "start"]})
    found, whole = jr.trend(pd.concat([log, edges], ignore_index=True)), jr.trend(log_of((TIMES, 40)))
    assert_allclose(found["statistic"].drop("lewis-robinson"), whole["statistic"].drop("lewis-robinson"))


@given(seed=st.integers(0, 10**6))
def test_labels_order_and_units_do_not_matter(awkward_log, relabelled, seed):
    log, _ = awkward_log(seed)
    before, after = (
        jr.trend(log),
        jr.trend(relabelled(log, seed)[0].assign(usage=lambda d: d.time), scale="usage"),
    )
    assert_allclose(after[["statistic", "p_value"]], before[["statistic", "p_value"]], atol=1e-9)


@pytest.mark.parametrize(
    ("law", "tests", "direction"),
    [
        ((2, 1), TESTS[:4], "increasing"),
        ((0.5, 1), TESTS[:4], "decreasing"),
        ((0.4, 0.4), TESTS[3:], "bathtub"),
        ((3, 3), TESTS[3:], "inverted bathtub"),
        ((1, 1), TESTS, "no clear trend"),
    ],
)
def test_directions(log_of, law, tests, direction):
    rng = np.random.default_rng(0)
    table = jr.trend(log_of(*[(rng.beta(*law, 80), 1) for _ in range(3)]), level=0.99)
    assert set(table.loc[tests + [name + "-ttt" for name in tests], "direction"]) == {direction}


@pytest.mark.parametrize("by_failure", [False, True])
def test_size_at_30_failures(log_of, by_failure):
    ages = np.random.default_rng(0).exponential(size=(500, 31)).cumsum(axis=1)
    logs = (log_of((row[:30], row[29 if by_failure else 30])) for row in ages)
    rejected = np.mean([jr.trend(log)["p_value"] <= 0.05 for log in logs], axis=0)
    assert np.abs(rejected - 0.05).max() < 0.03  # three standard errors


def test_anderson_darling_tail():
    assert [upper_tail(value) for value in (1.933, 2.492)] == pytest.approx([0.10, 0.05], abs=5e-5)
    values = np.linspace(0, 25, 1001)
    tail = np.array([upper_tail(value) for value in values])
    # A sum of chi-squares with weights 1 / (j (j + 1)) has mean 1 and variance 2 (pi^2 - 9) / 3.
    assert np.trapezoid(tail, values) == pytest.approx(1, abs=1e-5)
    assert np.trapezoid(2 * values * tail, values) == pytest.approx(1 + 2 * (np.pi**2 - 9) / 3, abs=2e-4)


def test_fine_interval_counts_approach_the_failure_times(log_of):
    histories, rows = [(TIMES, 40), (TIMES[:4] + 1, 30)], []
    for system, (times, end) in enumerate(histories):
        edges = np.linspace(0, end, 4001)
        counts = np.histogram(times, edges)[0]
        rows.append(pd.DataFrame({"system": system, "start": edges[:-1], "stop": edges[1:], "count": counts}))
    counted, exact = jr.trend(pd.concat(rows, ignore_index=True)), jr.trend(log_of(*histories))
    possible = counted.index.str.match("laplace|vaurio")
    assert_allclose(counted["statistic"][possible], exact["statistic"][possible], atol=3e-3)
    assert counted["note"][~possible].str.contains("Needs failure times").all()


@pytest.mark.parametrize(
    ("history", "test", "reason"),
    [
        (([], 5), "laplace", "No failure"),
        (([5], 5), "vaurio", "No failure"),
        (([0, 0], 0), "laplace", "No failure"),
        (([0, 1, 3], 5), "mil-hdbk-189", "very start"),
        (([1, 5, 5], 5), "anderson-darling", "very end"),
        (([1, 3], 5), "lewis-robinson", "three"),
        (([1, 2, 3, 4], 5), "lewis-robinson", "do not vary"),
    ],
)
def test_a_test_that_does_not_apply_says_why(log_of, history, test, reason):
    row = jr.trend(log_of(history)).loc[test]
    assert np.isnan(row["statistic"]) and np.isnan(row["p_value"])
    assert row["direction"] == "not tested" and reason in row["note"]


def test_one_count_a_system_shows_no_trend():
    assert jr.trend(jr.dataset("harvesters"))["p_value"].isna().all()


def test_plot_points_by_hand(log_of):
    log = log_of(([1, 6], 8), ([2], 4))
    assert_allclose(
        ttt(jr.read(log)), [[0, 0, 0], [1, 1 / 3, 2 / 12], [2, 2 / 3, 4 / 12], [6, 1, 10 / 12], [8, 1, 1]]
    )
    assert_allclose(duane(jr.read(log)), [[1, 0.5, 2], [2, 1, 2], [6, 2, 3]])
    with pytest.raises(jr.DataError, match="needs failures"):
        ttt(jr.read(log_of(([], 3))))
