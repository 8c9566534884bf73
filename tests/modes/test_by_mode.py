"""Results by mode that need no model, and how modes are read."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import REFERENCE, reference

import jaxrel as jr

CAUSE = REFERENCE / "extended" / "cause.csv"


def log_of(causes, **columns):
    """One failure on each of three systems in turn, and a fourth system that never fails."""
    n = len(causes)
    failures = {
        "system": np.arange(n) % 3,
        "time": np.arange(1.0, n + 1),
        "event": "failure",
        "cause": causes,
    }
    ends = {"system": range(4), "time": n + 1.0, "event": "end"}
    return pd.concat([pd.DataFrame(failures | columns), pd.DataFrame(ends)], ignore_index=True)


def test_the_curves_match_r():
    expected, curves = reference("extended/cause.json")["values"]["mcf"], jr.mcf(CAUSE, modes="cause")
    ages = expected.pop("time")
    for mode, own in expected.items():
        table = (curves.total if mode == "all" else curves.modes[mode]).table
        found = table.iloc[table.index.searchsorted(ages, "right") - 1]
        assert found["mcf"].tolist() == pytest.approx(own["mcf"], rel=1e-12)
        assert found["stderr"].tolist() == pytest.approx(own["stderr"], rel=1e-12)
    assert curves.at(ages).loc[("seal", 900), "mcf"] == pytest.approx(expected["seal"]["mcf"][-1])
    assert curves.plot().get_legend().get_texts()[2].get_text() == "seal"


@given(st.lists(st.sampled_from(["seal", " Seal", "belt", "7", "", None]), min_size=1, max_size=12))
def test_the_modes_add_up_to_the_whole(causes):
    log = log_of(["belt", *causes], cost=np.arange(len(causes) + 1.0) + 2)
    for value in (None, "cost"):
        parts, whole = (jr.mcf(log, value=value, modes=modes).at([1, 2]) for modes in ("cause", None))
        assert parts["mcf"].groupby(level=1).sum().tolist() == pytest.approx(whole["mcf"].tolist())
    assert jr.pareto(log, "cause").total.tolist() == [len(causes) + 1, log["cost"].sum()]


def test_a_record_that_ends_at_a_failure_ends_there_for_every_mode():
    log = pd.DataFrame(
        {"system": [1, 1, 2], "time": [2.0, 5, 8], "cause": ["a", "b", "b"], "cost": [1, 10, 100]}
    )
    log = jr.read(log, event="none")
    assert jr.mcf(log, modes="cause", value="cost").at([8])["mcf"].tolist() == [0.5, 105]
    assert jr.Modes("cause", fewest=1).split(log)["a"].to_frame()["event"].tolist() == [
        "failure",
        "end",
        "end",
    ]


def test_each_trend_is_that_of_the_log_with_one_mode():
    log, table = pd.read_csv(CAUSE), jr.trend(CAUSE, modes="cause")
    pd.testing.assert_frame_equal(table.loc["seal"], jr.trend(log[log["cause"].fillna("seal") == "seal"]))
    pd.testing.assert_frame_equal(table.loc["all"], jr.trend(log))


def test_the_pareto_ranks_by_what_is_asked():
    log = log_of(
        ["seal", "seal", "SEAL ", "belt", None], cost=[1, 1, None, 9, 3], down=[0.1, 0.1, 0.1, 0, 0.5]
    )
    fleet = jr.read(log, downtime="down")
    table = jr.pareto(fleet, "cause").table
    assert table.loc["seal", ["systems", "failures", "cost", "downtime"]].tolist() == pytest.approx(
        [3, 3, 2, 0.3]
    )
    assert table["cumulative"].tolist() == pytest.approx([0.6, 0.8, 1])
    assert list(jr.pareto(fleet, "cause", by="downtime").table.index) == ["unknown", "seal", "belt"]
    by_cost = jr.pareto(fleet, "cause", by="cost")
    assert "86% of the cost is down to 2 of 3 modes: belt, unknown" in by_cost.summary()
    assert [note.split()[-1] for note in by_cost.notes] == ["'unknown'.", "SEAL.", "given."]
    assert len(by_cost.plot().patches) == 9


def test_rare_modes_are_pooled_and_blank_ones_kept():
    log = log_of(["seal"] * 6 + ["belt", "belt", "hose", None])
    fit = jr.fit(jr.Modes("cause"), log)
    assert fit.table["failures"].to_dict() == {"seal": 6, "other": 3, "unknown": 1}
    assert "Pooled as 'other', with under 5 failures each: belt, hose (3 failures)." in fit.notes
    assert fit.params["rate[other]"] == pytest.approx(3 / 44)  # the system with no failure counts
    assert fit.process.loglik(log.replace("hose", "pump")) == pytest.approx(fit.loglik)
    assert jr.fit(fit.model, log).loglik == pytest.approx(fit.loglik)
    named = jr.Modes("cause", {"Belt": jr.Model("constant"), "*": jr.Model()})
    assert list(named.split(log)) == ["Belt", "seal", "other", "unknown"]


def test_free_text_does_not_make_thousands_of_modes():
    assert len(jr.mcf(log_of([f"text {n}" for n in range(60)]), modes="cause").modes) == 51


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: jr.mcf(log, modes="part"), "no column 'part'.*cause"),
        (lambda log: jr.mcf(log, modes="event"), "no longer holds the modes"),
        (lambda log: jr.mcf(log.assign(cause=None), modes="cause"), "no failure has a 'cause'"),
        (lambda log: jr.pareto(log, "cause", by="cost"), "have no cost"),
        (
            lambda log: jr.trend({"system": 1, "start": [0], "stop": 1, "count": 2, "c": "a"}, modes="c"),
            "only counts",
        ),
        (
            lambda log: jr.fit(jr.Modes("cause", {"seel": jr.Model(), "*": jr.Model()}), log),
            "'seel'. The modes",
        ),
        (lambda log: jr.fit(jr.Modes("cause", {"seal": jr.Model()}), log), "none for the mode belt"),
        (lambda log: jr.fit(jr.Modes("cause", jr.Model(covariates="x")), log), "no column 'x'"),
        (lambda log: jr.fit(jr.Modes("cause", pms="own"), log), "no `pm` rows"),
        (lambda log: jr.fit(jr.Modes("cause"), log, fixed={"beta[hose]": 1}), "Mode 'belt'.*beta.hose"),
        (lambda log: jr.fit(jr.Modes("cause"), log, fixed={"rho": 1}), "which no mode has"),
        (lambda log: jr.Modes("cause", jr.Model(retirement="silent")), "retires once"),
        (lambda log: jr.Modes("cause", jr.Model(frailty="gamma"), frailty="gamma"), "not to both"),
        (lambda log: jr.Modes("cause", jr.Model(dynamics="rework"), frailty="gamma"), "cannot share"),
        (lambda log: jr.Modes("cause").with_params({"eta": 1, "beta": 2}), "names no mode"),
        (lambda log: jr.Modes("cause").with_params({"eta[seal]": 1, "beta": 2}).loglik(log), "lacks: belt"),
        (lambda log: jr.compare(log, [jr.Modes("cause"), jr.Model()]), "cannot be ranked"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((jr.DataError, jr.ModelError), match=message):
        call(log_of(["seal", "belt"] * 5))
