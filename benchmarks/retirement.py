"""Measure the models of retirement on simulated fleets: their estimates, and their forecasts.

python benchmarks/retirement.py [--only estimates | forecasts] [--fleets 200]
"""

import argparse
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxrel as jr

SYSTEMS, CUTOFF, HORIZON = 100, 8.0, 2.0
SILENT = jr.Model("constant", retirement="silent")
WEARING_OUT = {"eta_retirement": 10.0, "beta_retirement": 3.0}


class Case(NamedTuple):
    truth: jr.Process
    model: jr.Model | None = None  # that is fitted, if not the true one
    pm: float | None = None


CASES = {
    "silent": Case(SILENT.with_params({"rate": 1.0, "rate_retirement": 0.08})),
    "silent, drift": Case(
        replace(SILENT, dynamics="drift").with_params(
            {"rate": 2.0, "drift_variance": 0.5, "drift_fade": 0.1, "rate_retirement": 0.08}
        )
    ),
    "recorded, gamma frailty": Case(
        jr.Model("constant", frailty="gamma", retirement="power-law").with_params(
            {"rate": 1.0, "frailty_variance": 0.5, **WEARING_OUT}
        )
    ),
    # In the rest, the model that is fitted is wrong or has too much.
    "silent, PM each 1": Case(SILENT.with_params({"rate": 1.0, "rate_retirement": 0.08}), pm=1.0),
    "silent, rising hazard": Case(
        replace(SILENT, retirement="silent:power-law").with_params({"rate": 1.0, **WEARING_OUT}), SILENT
    ),
    "none leave": Case(SILENT.with_params({"rate": 1.0, "rate_retirement": 0.0})),
}


def estimates(fleets: int) -> None:
    for name, (truth, model, pm) in CASES.items():
        if model is None and truth.params.all():
            design = {"systems": SYSTEMS, "end": CUTOFF, "pm": pm}
            table = jr.study(truth, design, replicates=fleets).set_index("parameter")
            shown = table[["bias", "coverage", "failure_rate"]].assign(true=truth.params)
            print(name, shown.round(3).to_string(), sep="\n", flush=True)


def up_to_the_cutoff(log: pd.DataFrame) -> jr.Fleet:
    watched = log.query("time > @CUTOFF").drop_duplicates("system")
    return jr.read(pd.concat([log.query("time <= @CUTOFF"), watched.assign(time=CUTOFF, event="end")]))


def forecasts(fleets: int) -> None:
    """The fleet's total, by the model, by the same without retirement, and by the latest pace."""
    for name, (truth, model, pm) in CASES.items():
        model, rows = model or truth.model, []
        for replicate in range(fleets):
            fleet = truth.simulate(SYSTEMS, CUTOFF + HORIZON, pm=pm, replicate=replicate)
            log = fleet.to_frame(retirements=True)
            past, failures = up_to_the_cutoff(log), log.query("event == 'failure'")["time"]
            actual = (failures > CUTOFF).sum()
            row = {"actual": actual, "pace": failures.between(CUTOFF - HORIZON, CUTOFF).sum()}
            for label, each in ("model", model), ("without", replace(model, retirement=None)):
                total = jr.fit(each, past).forecast(HORIZON, paths=200).total
                row |= {label: total["expected"], f"{label} held": total["lower"] <= actual <= total["upper"]}
            rows.append(row)
        means = pd.DataFrame(rows).mean()
        errors = means[["model", "without", "pace"]] / means["actual"] - 1
        held = means.filter(like="held")
        print(f"{name}: bias {np.round(errors, 3).to_dict()}; {np.round(held, 3).to_dict()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["estimates", "forecasts"])
    parser.add_argument("--fleets", type=int, default=200)
    options = parser.parse_args()
    jr.enable_cache()
    warnings.simplefilter("ignore", jr.FitWarning)
    for measure in estimates, forecasts:
        if options.only in (None, measure.__name__):
            measure(options.fleets)


if __name__ == "__main__":
    main()
