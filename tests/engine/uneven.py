"""Two shards that differ in what they hold, and faults that strike only one of them."""

from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxrel as jr
from jaxrel.engine.compiling import compiled
from jaxrel.process import shards

TRUTH = jr.Model(repair="ara-inf").with_params({"eta": 3.0, "beta": 2.0, "rho": 0.5})
LOADED = jr.Model(repair="ara-inf", covariates=["site"], unobserved="no-events")


class Anchored(jr.Baseline):
    """A power law that passes through `total` at the median age at failure."""

    parameters = [jr.Parameter("total", time_power=0), jr.Parameter("beta", time_power=0)]

    def __init__(self, age=None):
        self.age = age

    def for_data(self, ages):
        return self if self.age else Anchored(float(np.median(ages.failures)))

    def cumulative(self, t, p):
        return p["total"] * (t / self.age) ** p["beta"]

    def penalty(self, p):
        return (p["beta"] - 1) ** 2


OPEN = jr.Model(
    Anchored(), "ara1", pm=jr.By("kind", {"full": "perfect"}), vary={"rho": "site"}, unobserved="idle"
)


def log():
    """Only the systems above 20 have a PM, a tie, a late start, a second site or a site that changes."""
    rows = TRUTH.simulate(40, 12.0).to_frame()[["system", "time", "event"]].astype({"event": str})
    tie = rows[rows["system"] == 30].head(1)
    extra = pd.DataFrame({"system": [31, 32], "time": [5.0, 1e-3], "event": ["pm", "start"]})
    rows = pd.concat([rows, tie, extra]).sort_values(["system", "time"], ignore_index=True)
    site = np.where((rows["system"] > 20) & (rows["time"] > 6), "a", "b")
    kind = pd.Series("full", rows.index, "str").where(rows["event"] == "pm")
    return rows.assign(site=pd.Categorical(site, ["b", "a"]), kind=kind, units=1 + rows["system"] % 3)


def write(folder):
    rows = log()
    first, second = rows[rows["system"] <= 20], rows[rows["system"] > 20]
    first = first.assign(blank=1.0, empty=np.nan, mixed=1.0)
    second = second.assign(blank=second["time"].where(second["system"] != 25), empty="x", mixed="heavy")
    for name, last in ("good", second), ("bad", second.assign(time=-second["time"])):
        (folder / name).mkdir(parents=True)
        first.to_parquet(folder / name / "part0.parquet")
        last.to_parquet(folder / name / "part1.parquet")


def answers(fleet):
    fit = jr.fit(LOADED, fleet)
    numbers = [
        *fit.params,
        *fit.stderr,
        fit.process.loglik(fleet),
        *fit.profile("rho", [0.4, 1]).table["loglik"],
    ]
    opened = jr.fit(OPEN, fleet, weights="units", robust=True)
    numbers += [*opened.params, *opened.stderr, opened.aic, opened.bic]
    table = jr.compare(fleet).table
    return {
        "numbers": [*numbers, *table["aic"]],
        "words": [*fit.params.index, fit.message, *sorted(fit.notes), *table.index],
    }


def outcomes(folder):
    """By case, this process's result or its error."""
    fleet, second = jr.read_shard(folder / "good"), jax.process_index() == 1
    fit, few = jr.fit(jr.Model(), fleet), jr.fit(jr.Model(), TRUTH.simulate(6, 20.0))
    blank, late = jr.Model(covariates=["blank"]), jr.Model(repair="ara-inf")

    def crashing(work, module=compiled, name="run", error=None):
        def case():
            broken = mock.Mock(side_effect=error or MemoryError("none left"))
            with mock.patch.object(module, name, broken if second else getattr(module, name)):
                return work()

        return case

    cases = {
        "blank": lambda: jr.fit(blank, fleet),
        "blank in loglik": lambda: blank.with_params({"eta": 1, "beta": 1, "coef_blank": 0}).loglik(fleet),
        "blank in fit_each": lambda: jr.fit_each(blank, fleet),
        "blank on the first": lambda: jr.fit(jr.Model(covariates=["empty"]), fleet),
        "types": lambda: jr.fit(jr.Model(covariates=["mixed"]), fleet),
        "late start": lambda: jr.fit(late, fleet),
        "bad row": lambda: jr.read_shard(folder / "bad"),
        "crash in reading": crashing(lambda: jr.read_shard(folder / "good"), shards, "read"),
        "crash in fit": crashing(lambda: jr.fit(jr.Model(), fleet)),
        "crash in compare": crashing(lambda: jr.compare(fleet)),
        "crash in profile": crashing(lambda: fit.profile("beta", [1.0])),
        "crash in confint": crashing(lambda: fit.confint(method="profile")),
        "crash in bootstrap": crashing(lambda: few.bootstrap(10, distributed=True)),
        "crash in study": crashing(lambda: jr.study(TRUTH, {"end": 9.0}, replicates=4, distributed=True)),
        "long message": crashing(
            lambda: jr.fit(jr.Model(), fleet), error=jr.DataError("long " * 3000 + "end")
        ),
        "other calls": lambda: fit.process.loglik(fleet) if second else jr.fit(jr.Model(), fleet),
        "other models": lambda: jr.fit(jr.Model("constant" if second else "power-law"), fleet),
        "compare": lambda: (
            jr.compare(fleet, [blank, jr.Model(), late]).table[["status", "message"]].to_dict("list")
        ),
        "answers": lambda: answers(fleet),
    }
    found = {}
    for name, case in cases.items():
        try:
            result = case()
            found[name] = result if isinstance(result, dict) else "no error"
        except Exception as error:
            found[name] = f"{type(error).__name__}: {error}"
    return found
