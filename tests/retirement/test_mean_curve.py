"""The mean cumulative function with retirement, against its formula and against R."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import jaxrel as jr

AGES = np.arange(1.0, 9.0)
system = st.tuples(
    st.integers(0, 3), st.integers(4, 8), st.booleans(), st.lists(st.integers(1, 8), max_size=5)
)


def log_of(systems):
    rows = []
    for n, (start, end, retired, failures) in enumerate(systems):
        rows += [(n, start, "start", 0)] * (start > 0)
        rows += [(n, age, "failure", 10.0 * age) for age in sorted(failures) if start < age <= end]
        rows.append((n, end, "retired" if retired else "end", 0))
    return pd.DataFrame(rows, columns=["system", "time", "event", "cost"])


def by_formula(systems, cost=False):
    """With a row for each system and a column for each age."""
    at_risk = np.array([(start < AGES) & (end >= AGES) for start, end, _, _ in systems])
    failed = at_risk * [[each[3].count(age) * (10 * age if cost else 1) for age in AGES] for each in systems]
    left = np.array([retired & (end == AGES) for _, end, retired, _ in systems])
    n = np.maximum(at_risk.sum(axis=0), 1)
    before = np.append(1, np.cumprod(1 - left.sum(axis=0) / n)[:-1])
    mean = np.cumsum(before * failed.sum(axis=0) / n)
    own, gone = ((each - at_risk * each.sum(axis=0) / n) / n for each in (failed, left))
    influence = [((before * own - (mean[t] - mean) * gone)[:, : t + 1]).sum(axis=1) for t in range(len(AGES))]
    return mean, (np.array(influence) ** 2).sum(axis=1)


@given(st.lists(system, min_size=1, max_size=7), st.booleans())
def test_it_follows_ghosh_and_lin_with_ties_late_entry_and_costs(systems, cost):
    systems = [(0, 8, False, [2]), *systems]
    found = jr.mcf(log_of(systems), value="cost" if cost else None, retirement=True).at(AGES)
    mean, variance = by_formula(systems, cost)
    assert list(found) == ["mcf", "stderr", "lower", "upper"]
    assert found["mcf"].to_numpy() == pytest.approx(mean)
    assert found["stderr"].to_numpy() ** 2 == pytest.approx(variance, abs=1e-8)


def test_counts_give_the_same_curve_at_their_edges():
    systems = [(0, 8, False, [2, 7]), (0, 4, True, [1, 1, 4]), (2, 6, True, [5]), (0, 7, False, [3, 7])]
    rows = [
        (n, age - 1, age, failures.count(age), int(retired and age == end))
        for n, (start, end, retired, failures) in enumerate(systems)
        for age in range(start + 1, end + 1)
    ]
    counts = pd.DataFrame(rows, columns=["system", "start", "stop", "count", "scrapped"])
    found, (mean, variance) = jr.mcf(counts, retirement=True).at(AGES), by_formula(systems)
    assert found["mcf"].to_numpy() == pytest.approx(mean)
    assert found["stderr"].to_numpy() ** 2 == pytest.approx(variance)


def test_groups_differ_by_retirement_alone():
    rng = np.random.default_rng(0)
    ends = np.append(np.full(150, 8), rng.integers(2, 9, 150))
    failures = [rng.integers(1, 9, rng.poisson(4)).tolist() for _ in range(150)] * 2
    log = log_of([(0, end, end < 8, own) for end, own in zip(ends, failures, strict=True)])
    log["site"] = log["system"] // 150
    ordinary = jr.mcf(log, by="site")
    assert ordinary.difference().p_value > 0.05
    assert "retirement=True" in ordinary.notes[0]
    assert jr.mcf(log, by="site", retirement=True).difference().statistic > 3


def test_it_matches_r_on_the_readmission_data():
    path = ROOT.parent / "shared" / "reference" / "extended" / "terminal_mcf.csv"
    if not path.exists():
        pytest.skip("terminal_mcf.csv is not beside the checkout")
    wanted = json.loads(path.with_name("expected.json").read_text())["cases"]["terminal_mcf"]["values"]
    found = jr.mcf(path, retirement=True).at(wanted["time"])
    assert found["mcf"].tolist() == pytest.approx(wanted["mean"], rel=1e-12)
    assert found["stderr"].tolist() == pytest.approx(wanted["stderr"], rel=1e-10)
    assert jr.mcf(path).at(wanted["time"])["mcf"].tolist() == pytest.approx(wanted["mcf_retired_as_end"])
