"""Forecasts and plans by mode, against closed forms and a plain simulator."""

import copy
import json
import shlex

import numpy as np
import pandas as pd
import plain_modes as plain
import pytest
from click.testing import CliRunner
from scipy import integrate, stats
from support import REFERENCE

import jaxrel as jr
from jaxrel.cli.main import cli

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")

CAUSE = REFERENCE / "extended" / "cause.csv"
MODES = ["belt", "seal"]
SHAPES = {"eta[belt]": 50.0, "beta[belt]": 0.7, "eta[seal]": 30.0, "beta[seal]": 3.0}
LOG = pd.DataFrame(
    {
        "system": [1, 1, 1, 2],
        "time": [10.0, 25, 40, 20],
        "event": ["failure", "failure", "end", "end"],
        "cause": ["seal", "belt", None, None],
        "load": 0.0,
    }
)


def exposures(start, stop):
    return np.array([(stop / 50) ** 0.7 - (start / 50) ** 0.7, (stop / 30) ** 3 - (start / 30) ** 3])


def test_independent_poisson_modes_have_poisson_spares():
    found = jr.forecast(
        jr.Modes("cause").with_params(SHAPES), 20.0, fleet=LOG, repair_cost={"seal": 5, "*": 2}
    )
    means = exposures(40, 60) + exposures(20, 40)
    table = found.by_mode(0.9)
    assert table["expected"].tolist() == pytest.approx(means)
    assert table["spares"].tolist() == stats.poisson.ppf(0.9, means).tolist()
    assert found.spares(0.9) == stats.poisson.ppf(0.9, means.sum())
    assert found.by_system.loc[2].tolist() == pytest.approx(exposures(20, 40))
    assert found.table["p_failure"][2] == pytest.approx(1 - np.exp(-exposures(20, 40).sum()))
    costs = stats.poisson.rvs(means, size=(10**5, 2), random_state=0) @ [2, 5]
    assert found.cost.tolist() == pytest.approx(
        [means @ [2, 5], *np.quantile(costs, [0.025, 0.975])], abs=1.1
    )
    assert len(found.plot_modes().get_yticks()) == 2


def test_a_fit_forecasts_each_mode_as_its_own_fit_does():
    fit = jr.fit(jr.Modes("cause"), CAUSE)
    found, own = (
        fit.forecast(100.0, periods=2, paths=2000),
        fit.modes["seal"].forecast(100.0, periods=2, paths=2000),
    )
    pd.testing.assert_frame_equal(found.modes["seal"].table, own.table)
    chances = np.ones(1)
    for each in found.modes.values():
        chances = np.convolve(chances, each.distribution().reindex(range(150), fill_value=0))
    assert found.spares(0.9) == pytest.approx(np.searchsorted(chances.cumsum(), 0.9), abs=1)
    assert found.periods["expected"].sum() == pytest.approx(found.by_mode()["expected"].sum())


def test_a_shared_frailty_learns_from_every_mode_and_widens_the_total():
    process = jr.Modes("cause", frailty="gamma").with_params(SHAPES | {"frailty_variance": 0.5})
    found = jr.forecast(process, 20.0, fleet=LOG[:3], paths=40_000)
    shape, rate = 2 + 2, 2 + exposures(0, 40).sum()
    assert found.by_mode()["expected"].tolist() == pytest.approx(exposures(40, 60) * shape / rate)
    total = stats.nbinom(shape, rate / (rate + exposures(40, 60).sum()))
    assert found.distribution().cumsum()[:15].tolist() == pytest.approx(total.cdf(np.arange(15)), abs=0.01)
    assert jr.reliability(process, 20.0, fleet=LOG[:3]).table.iloc[0, 0] == pytest.approx(total.pmf(0))


@pytest.mark.parametrize("coupling", ["repairs", "downtime"])
def test_modes_that_act_on_each_other_match_a_plain_simulator(coupling):
    crossed, rng = coupling == "repairs", np.random.default_rng(0)
    params = SHAPES | {"beta[belt]": 2.0, "rho[belt]": 0.4, "rho[seal]": 0.8}
    process = jr.Modes("cause", jr.Model(repair="ara1"), repairs="system" if crossed else "own").with_params(
        params
    )
    fleet = LOG[:3] if crossed else jr.read(LOG[:3].assign(downtime_excluded=[12.0, 3, 0]))
    now = plain.replay(params, plain.histories(LOG)[0], MODES, crossed)[0]
    futures = [
        [
            cause
            for _, _, cause, _ in plain.events(
                rng, copy.deepcopy(now), 1.0, 60, (), None if crossed else [3, 12]
            )
        ]
        for _ in range(3000)
    ]
    counts = np.array([[each.count(mode) for mode in MODES] for each in futures])
    found = jr.forecast(process, 60.0, fleet=fleet, periods=3)
    assert (abs(found.by_mode()["expected"] - counts.mean(axis=0)) < 4 * stats.sem(counts)).all()
    chances = found.distribution()
    assert chances @ (chances.index - counts.sum(axis=1).mean()) ** 2 == pytest.approx(
        counts.sum(axis=1).var(), rel=0.12
    )


@pytest.mark.parametrize("variance", [None, 0.5])
def test_the_next_mode_matches_an_integral(variance):
    modes = jr.Modes("cause", frailty=variance and "gamma")
    found = jr.next_failure(
        modes.with_params(SHAPES | ({"frailty_variance": variance} if variance else {})), new=1
    )

    def survival(time, more=0):
        ahead = exposures(0, time).sum()
        return (1 + variance * ahead) ** (-1 / variance - more) if variance else np.exp(-ahead)

    seal = integrate.quad(lambda time: 3 / 30 * (time / 30) ** 2 * survival(time, 1), 0, np.inf)[0]
    assert found.chances.iloc[0].tolist() == pytest.approx([1 - seal, seal], abs=1e-3)
    assert found.table["likeliest"].item() == MODES[seal > 0.5]
    assert survival(found.table["q90"].item()) == pytest.approx(0.1, abs=1e-3)
    assert len(found.plot().patches) == 2


def test_the_likeliest_mode_follows_the_age_and_future_pms():
    process = jr.Modes("cause", {"belt": jr.Model(), "seal": jr.Model(pm="perfect")}).with_params(SHAPES)
    log = pd.DataFrame(
        {"system": [1, 2, 3], "time": [0.1, 40, 40], "event": ["end", "end", "retired"], "cause": None}
    )
    assert jr.next_failure(process, fleet=log).table["likeliest"].fillna("none").tolist() == [
        "seal",
        "seal",
        "none",
    ]
    assert jr.next_failure(process, fleet=log, pm={"seal": 2.0}).table["likeliest"][1] == "belt"
    served = jr.forecast(process, 20.0, new=1, pm=10.0).by_mode()["expected"]
    assert served.tolist() == pytest.approx([exposures(0, 20)[0], 2 * exposures(0, 10)[1]])


PARTS = {"seal": (400.0, 3.0), "belt": (900.0, 2.5), "wiring": (500.0, 1.0)}


def process_of(parts):
    return jr.Modes("cause").with_params(
        {mode: {"eta": eta, "beta": beta} for mode, (eta, beta) in parts.items()}
    )


def cycle_rate(part, interval, pm_cost):
    return (pm_cost + 5 * (interval / part[0]) ** part[1]) / interval


def test_a_grouped_plan_is_the_best_of_all_visits_and_multiples():
    plan = jr.plan_maintenance(
        process_of(PARTS), pm_cost={"seal": 0.3, "*": 1.0}, repair_cost=5, setup_cost=0.5
    )
    visits, every = np.geomspace(50, 1000, 3000), np.arange(1, 9)[:, None]
    rates = cycle_rate(PARTS["seal"], visits, 0.8) + cycle_rate(PARTS["belt"], every * visits, 1.0) + 5 / 500
    best = np.unravel_index(rates.argmin(), rates.shape)
    assert plan.cost_rate == pytest.approx(rates.min(), rel=1e-4)
    assert plan.visit == pytest.approx(visits[best[1]], rel=0.01)
    assert plan.table["every"].tolist() == [1, best[0] + 1, np.inf] == [1, 2, np.inf]
    assert plan.table["alone"]["seal"] == pytest.approx(400 * (0.8 / 5 / 2) ** (1 / 3))  # Barlow and Hunter
    assert plan.cost_rate < plan.cost_rate_alone
    assert "Do the PM of seal at every visit; of belt at one visit in 2." in plan.message
    assert len(plan.plot().patches) == 6


def test_a_grouped_plan_over_a_life_is_the_best_count_of_visits():
    plan = jr.plan_maintenance(process_of(PARTS), pm_cost=0.5, repair_cost=5, setup_cost=2, life=1500)

    def cost(visits, every):
        spans = {"seal": np.full(visits, 1), "belt": np.diff([*range(0, visits, every), visits])}
        repairs = sum(
            5 * ((own * 1500 / visits / PARTS[m][0]) ** PARTS[m][1]).sum() for m, own in spans.items()
        )
        return repairs + 2.5 * (visits - 1) + 0.5 * (len(spans["belt"]) - 1) + 5 * 3

    assert plan.cost_rate == pytest.approx(min(cost(n, k) for n in range(2, 20) for k in range(1, 20)) / 1500)


@pytest.mark.parametrize("seed", range(5))
def test_a_plan_from_data_serves_only_the_mode_that_wears(seed):
    parts = {"seal": (400.0, 3.0), "wiring": (500.0, 1.0), "fitting": (900.0, 0.6)}
    fit = jr.fit(jr.Modes("cause"), process_of(parts).simulate(30, 1000.0, seed=seed))
    plan = jr.plan_maintenance(fit, pm_cost=1, repair_cost=5)
    assert list(plan.intervals.index) == ["seal"]
    best = cycle_rate(parts["seal"], 400 * 0.1 ** (1 / 3), 1)
    assert cycle_rate(parts["seal"], plan.intervals["seal"], 1) < 1.05 * best


def test_a_grouped_plan_takes_a_discount_and_each_modes_downtime():
    options = {"downtime_cost": 2.0, "discount_rate": 1e-3}
    process, outages = process_of(PARTS), {"seal": 3.0, "*": 0.5}
    plan = jr.plan_maintenance(
        process, pm_cost={"seal": 0.5, "belt": 3}, repair_cost=5, setup_cost=4, repair_time=outages, **options
    )
    assert plan.table["every"]["belt"] > plan.table["every"]["seal"] == 1
    for mode, pm_cost, outage in ("seal", 4.5, 3.0), ("belt", 3, 0.5):
        given = {"times": plan.intervals[mode], "repair_time": outage, **options}
        alone = jr.plan_maintenance(process.modes[mode], pm_cost=pm_cost, repair_cost=5, **given)
        assert plan.table["cost_rate"][mode] == pytest.approx(alone.cost_rate, rel=1e-4)
    for other in plan.intervals["belt"] + np.array([-1, 1]) * plan.visit:
        rival = jr.plan_maintenance(
            process.modes["belt"], pm_cost=3, repair_cost=5, **given | {"times": other}
        )
        assert rival.cost_rate > alone.cost_rate


def test_a_backtest_gives_each_mode_the_pms_that_acted_on_it():
    modes = jr.Modes("cause", jr.Model(pm="perfect"), pms={"kit": "seal"})
    fleet = modes.with_params(SHAPES).simulate(20, 100.0, pm={"kit": 25})
    found = jr.backtest(modes, fleet, 60.0, paths=100)
    p = found.fit.params
    seal = ((np.array([25, 25, 10]) / p["eta[seal]"]) ** p["beta[seal]"]) @ [1, 1, -1]
    belt = np.diff((np.array([60, 100]) / p["eta[belt]"]) ** p["beta[belt]"])[0]
    assert found.total["expected"] == pytest.approx(20 * (seal + belt))


def test_what_does_not_go_with_modes_is_refused():
    process = process_of(PARTS)
    with pytest.raises(jr.ModelError, match="takes no 'optimal'"):
        jr.plan_maintenance(process, "optimal", pm_cost=1, repair_cost=5, life=9)
    with pytest.raises(jr.ModelError, match="Mode 'belt'.*repair_cost"):
        jr.plan_maintenance(process, pm_cost=1, repair_cost={"seal": 5})
    with pytest.raises(jr.ModelError, match="setup_cost is shared"):
        jr.plan_maintenance(process.modes["seal"], pm_cost=1, repair_cost=5, setup_cost=1)
    with pytest.raises(jr.ModelError, match="draws= does not go"):
        jr.forecast(process, 1.0, draws=pd.DataFrame())
    with pytest.raises(jr.ModelError, match="no covariate 'load'"):
        jr.forecast(process, 1.0, covariates={"load": 1})


def test_the_command_line(tmp_path, monkeypatch):
    def run(line):
        result = CliRunner().invoke(cli, shlex.split(f"{line} --json"), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    monkeypatch.chdir(tmp_path)
    pd.read_csv(CAUSE).to_csv("log.csv", index=False)
    assert [row["mode"] for row in run("mcf log.csv --modes cause --at 300")["table"]][2:] == ["seal", "all"]
    assert run("trend log.csv --modes cause")["table"][20]["direction"] == "increasing"
    assert run("pareto log.csv --modes cause --plot p.svg")["table"][0]["failures"] == 135
    fitted = run("fit log.csv --modes cause --mode-model bearing=constant --plot f.svg --save fit.json")
    assert list(fitted["params"])[:2] == ["rate[bearing]", "eta[electrical]"]
    ahead = run("forecast fit.json --horizon 100 --paths 1000 --next-mode --service-level 0.5")
    assert ahead["modes"][2]["spares"] == pytest.approx(40, abs=1)
    assert ahead["next_mode"][0]["likeliest"] == "seal"
    plan = run("plan fit.json --pm-cost seal=0.5 --setup-cost 0.5 --repair-cost 'seal=5,*=1'")
    assert plan["table"][2]["interval"] == pytest.approx(182.12, abs=0.01)
    assert (
        run("compare log.csv --modes cause --model constant --model power-law")["table"][4]["model"]
        == "power-law"
    )
    assert {row["cause"] for row in run("simulate fit.json")["table"]} == {
        "bearing",
        "electrical",
        "seal",
        None,
    }
