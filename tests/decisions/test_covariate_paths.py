"""Covariates that change in the time ahead, against the power law's own integral."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr
from jaxrel.cli.main import cli

MODEL = jr.Model(covariates=["load"])
TRUTH = MODEL.with_params({"eta": 10.0, "beta": 2.0, "coef_load": 0.5})
LOG = pd.DataFrame({"system": ["a", "b"], "time": [5.0, 20.0], "event": "end", "load": [3.0, -3.0]})
PATH = pd.DataFrame({"time": [2.0, 5.0, 6.0], "load": [1.0, -1.0, 0.4]})


def exposure(path, age, ahead, params=TRUTH.params):
    edges = age + np.minimum(np.r_[0.0, path["time"].to_numpy()[:-1], np.inf], ahead)
    gained = np.diff((edges / params["eta"]) ** params["beta"])
    return gained @ np.exp(params["coef_load"] * path["load"].to_numpy())


@given(st.lists(st.tuples(st.floats(0.1, 5), st.floats(-2, 2)), min_size=1, max_size=6), st.floats(0.5, 20))
def test_forecasts_and_reliability_follow_the_path(steps, ahead):
    gaps, loads = np.transpose(steps)
    path = pd.DataFrame({"time": gaps.cumsum(), "load": loads})
    means = np.array([exposure(path, age, ahead) for age in (5, 20)])
    given = {"fleet": LOG, "covariates": path[::-1]}
    assert jr.forecast(TRUTH, ahead, periods=3, **given).table["expected"].tolist() == pytest.approx(means)
    assert jr.reliability(TRUTH, ahead, **given).table[ahead].tolist() == pytest.approx(np.exp(-means))


def test_each_system_may_have_its_own_path():
    other = pd.DataFrame({"time": [1.0], "load": [0.7]})
    paths = pd.concat([other.assign(system="b"), PATH.assign(system="a")])
    table = jr.next_failure(TRUTH, [0.5], fleet=LOG, covariates=paths).table
    halves = [exposure(PATH, 5, table["q50"]["a"]), exposure(other, 20, table["q50"]["b"])]
    assert halves == pytest.approx([np.log(2)] * 2)


def test_periodic_pms_are_not_taken_to_repeat_before_the_path_has_settled():
    process = jr.Model(pm="perfect", covariates=["load"]).with_params(TRUTH.params)
    path = {"time": [30.5, 99.0], "load": [-6.0, 2.0]}
    median = jr.next_failure(process, [0.5], pm=1.0, covariates=path).table["q50"].item()
    assert median > 31
    assert jr.reliability(process, median, pm=1.0, covariates=path).table.iloc[0, 0] == pytest.approx(0.5)


class Stress(jr.Dynamics):
    parameters = [jr.Parameter("coef", bounds=(None, None))]
    columns = ["load"]

    def cumulative(self, state, elapsed, base, p):
        return base * 2.0 ** (p["coef"] * state.row["load"])


def test_a_part_reads_the_path_too():
    process = jr.Model(dynamics=Stress()).with_params({"eta": 10.0, "beta": 2.0, "coef": 0.5 / np.log(2)})
    chance = jr.reliability(process, 9.0, covariates=PATH).table.iloc[0, 0]
    assert chance == pytest.approx(np.exp(-exposure(PATH, 0, 9)))


def rising(systems):
    edges = np.linspace(0, 40, 9)
    one = pd.DataFrame({"start": edges[:-1], "stop": edges[1:], "count": 0, "load": np.arange(8) / 2})
    like = pd.concat([one.assign(system=n, load=one["load"] + n - systems // 2) for n in range(systems)])
    return jr.fit(MODEL, TRUTH.simulate(like=like, seed=1)), one.rename(columns={"stop": "time"})


@pytest.mark.parametrize(("systems", "words"), [(1, "own path"), (3, "typical path")])
def test_a_system_from_new_follows_the_log_and_says_so(systems, words):
    fit, path = rising(systems)
    table = fit.expected_failures([12.0, 40.0, 50.0])
    assert table["estimate"].tolist() == pytest.approx(
        [exposure(path, 0, t, fit.params) for t in (12, 40, 50)]
    )
    if systems == 1:  # at the maximum, the expected count is the observed one
        assert table["estimate"].iloc[1] == pytest.approx(fit.fleet.n_failures, rel=1e-5)
    assert isinstance(table, pd.DataFrame)
    assert words in " ".join(str(table.round(2)).split()) and words in table._repr_html_()
    eta, beta, coef = fit.params
    rate = beta / eta * (10 / eta) ** (beta - 1) * np.exp(coef * 0.5)  # the row that ends at 10 still holds
    assert fit.mtbf(10.0)["estimate"].item() == pytest.approx(1 / rate)
    given = fit.expected_failures(9.0, covariates=PATH)["estimate"].item()
    assert given == pytest.approx(exposure(PATH, 0, 9, fit.params))


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (PATH.assign(time=[2.0, 2.0, 3.0]), "time 2 twice"),
        (PATH.assign(time=[0.0, 2.0, 3.0]), "never apply"),
        (PATH.assign(time=[1.0, np.nan, 3.0]), "row 2"),
        (PATH.assign(time=pd.date_range("2024", periods=3)), "from now"),
        (PATH.assign(system="a"), "no row for the system b"),
        (PATH.assign(system="c"), "not in the fleet"),
        (PATH.assign(heat=1), "no covariate 'heat'"),
        (PATH.assign(load=[1, None, 2]), "missing"),
    ],
)
def test_a_bad_path_says_why(path, words):
    with pytest.raises((jr.ModelError, jr.DataError), match=words):
        jr.forecast(TRUTH, 5.0, fleet=LOG, covariates=path)


def test_a_plan_refuses_a_path():
    with pytest.raises(jr.ModelError, match="holds covariates constant"):
        jr.plan_maintenance(TRUTH, pm_cost=1, repair_cost=5, covariates=PATH)


def test_the_command_line_reads_a_path_from_a_file(tmp_path):
    PATH.assign(system=1).rename(columns=str.title).to_csv(tmp_path / "path.csv", index=False)
    line = (
        "forecast --covariates load --params eta=10,beta=2,coef_load=0.5 --horizon 9 --json --covariate-path"
    )
    result = CliRunner().invoke(cli, [*line.split(), str(tmp_path / "path.csv")])
    assert json.loads(result.stdout)["total"]["expected"] == pytest.approx(exposure(PATH, 0, 9))
