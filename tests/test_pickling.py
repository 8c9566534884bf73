"""Every result survives pickle and a spawned process, also after it has been used."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxrel as jr

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.FitWarning")


class CrewRepair(jr.Effect):
    parameters = [jr.Parameter("a", bounds=(None, None))]
    columns = ["skill"]

    def apply(self, state, p):
        return state.replace(age=state.age * jax.nn.sigmoid(p["a"] - state.row["skill"]))


def drawn(plot):
    return [line.get_ydata() for line in plot(ax=Figure().subplots()).lines]


def used_fit(fit):
    return fit.forecast(5.0, paths=200).total, fit.expected_failures(20.0), fit.residuals(), fit.confint()


USES = {
    "Fit": used_fit,
    "Forecast": lambda it: (it.distribution(), it.distribution(it.table.index[0]), it.spares()),
    "Plan": lambda it: (drawn(it.plot), drawn(it.plot_schedule)),
    "Bootstrap": lambda it: (it.confint(), it.confint(method="bca"), it.expected_failures(20.0)),
    "Comparison": lambda it: it.best.params,
    "Backtest": lambda it: it.fit.forecast(5.0).total,
    "Process": lambda it: (it.simulate(3, 20.0).to_frame(), it.least_intensity_age),
    "Model": lambda it: (it.name, it == pickle.loads(pickle.dumps(it))),
    "Fleet": lambda it: it.to_frame(),
    **dict.fromkeys(["MCF", "Profile", "Reliability"], lambda it: drawn(it.plot)),
}


def seen(result):
    """What it prints as, and what it gives when used."""
    with np.printoptions(precision=8):
        return repr(result), repr(USES.get(type(result).__name__, repr)(result))


def fail():
    jr.read(pd.DataFrame({"system": [1], "time": [-1.0]}))


@pytest.fixture(scope="module")
def results():
    shape, rng = {"eta": 10.0, "beta": 2.2}, np.random.default_rng(0)
    process = jr.Model().with_params(shape)
    columns = {"load": rng.uniform(1, 2, 24), "site": ["a", "b"] * 12}
    events = {"skill": [0.0, 1.0], "job": ["minor", "major"]}
    fleet = process.simulate(24, 30.0, pm=12.0, covariates=columns, events=events)
    fit = jr.fit(process.model, fleet)
    everything = jr.Model(
        repair=CrewRepair(),
        pm=jr.By("job", {"minor": "minimal", "major": "ara1"}),
        covariates="center(log(load))",
        vary={"beta": "C(site)"},
    )
    rich = jr.fit(everything, fleet)
    return [
        *(process, fleet, fit, everything, rich, rich.forecast(5.0, paths=200)),
        *(fit.forecast(5.0), fit.reliability([1.0, 2.0]), fit.next_failure()),
        rich.expected_failures(9.0, covariates={"time": [4.0, 9.0], "load": [1.0, 2.0]}),
        jr.plan_maintenance(fit, pm_cost=1.0, repair_cost=5.0),
        jr.plan_maintenance(process, "repair-or-replace", fleet=fleet, replacement_cost=9, repair_cost=1),
        *(fit.bootstrap(50), fit.profile("beta"), jr.backtest(process.model, fleet, 20.0)),
        jr.compare(fleet, [process.model, jr.Model("constant")]),
        jr.lr_test(jr.fit(jr.Model("constant"), fleet), fit),
        *(jr.mcf(fleet), jr.mcf(fleet, by="site"), jr.heterogeneity(fleet), jr.trend(fleet)),
        *(jr.DataError("cause"), jr.ModelError("cause"), jr.FitWarning("cause")),
    ]


def test_used_results_survive_pickle(results):
    for result in results:
        before = seen(result)
        assert seen(pickle.loads(pickle.dumps(result))) == before


def test_used_results_and_errors_cross_a_spawned_pool(results):
    before = [seen(result) for result in results]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), jr.enable_cache) as pool:
        assert list(pool.map(seen, results)) == before
        fit = pool.submit(jr.fit, jr.Model(), results[1]).result()
        assert seen(fit) == before[2]
        with pytest.raises(jr.DataError, match="negative"):
            pool.submit(fail).result()
