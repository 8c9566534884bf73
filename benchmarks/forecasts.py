"""Measure forecasts on simulated fleets: the coverage of their intervals, and their time against a fit's.

python benchmarks/forecasts.py [--only coverage | timing | plans | combined] [--fleets 500]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxrel as jr

COVERAGE = (0.93, 0.97)
MOST_TIMES_THE_FIT = 10.0
CUTOFF, HORIZON = 100.0, 25.0


class Case(NamedTuple):
    model: jr.Model
    params: dict[str, float]
    systems: int = 10
    paths: int = 1000  # far fewer than by default, to keep the run short
    design: Callable[[np.random.Generator, int], dict[str, Any]] = lambda rng, n: {}


def loaded(rng: np.random.Generator, n: int) -> dict[str, Any]:
    return {"covariates": {"load": rng.normal(size=n)}, "pm": 30.0}


def used(rng: np.random.Generator, n: int) -> dict[str, Any]:
    return {"usage_rate": rng.uniform(0.5, 2.0, n)}


# Each has about ten failures a system up to the cut-off.
POWER_LAW = {"eta": 21.5, "beta": 1.5}
REDUCED = {"eta": 15.0, "beta": 2.5, "rho": 0.5}
CASES = {
    "power law": Case(jr.Model(), POWER_LAW),
    "frailty": Case(jr.Model(frailty="gamma"), POWER_LAW | {"frailty_variance": 0.4}, 20),
    "ara-inf": Case(jr.Model(repair="ara-inf"), REDUCED),
    "usage scale": Case(jr.Model(scale="power"), POWER_LAW | {"gamma": 0.6}, design=used),
    "ara1, PMs, covariate": Case(
        jr.Model(repair="ara1", pm="perfect", covariates=["load"]),
        {"eta": 12.0, "beta": 2.0, "rho": 0.5, "coef_load": 0.4},
        design=loaded,
    ),
    # So few paths take the method that 100,000 systems get.
    "ara-inf, 300 systems": Case(jr.Model(repair="ara-inf"), REDUCED, 300, paths=8),
    "ari1": Case(jr.Model(repair="ari1"), {"eta": 24.0, "beta": 2.0, "rho": 0.5}),
}
RIGHT = {name: CASES[name] for name in ("power law", "frailty", "ara-inf")} | {
    "steep wear": Case(jr.Model(), {"eta": 56.0, "beta": 4.0}),
    "constant, 300 systems": Case(jr.Model("constant"), {"rate": 0.1}, 300),
}
TIMED = ("power law", "frailty", "ara-inf")


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def covered(case: Case, seed: int) -> bool:
    """Simulate past the cut-off, fit up to it, and see if the fleet's total falls in its interval."""
    design = case.design(np.random.default_rng(seed), case.systems)
    fleet = case.model.with_params(case.params).simulate(case.systems, CUTOFF + HORIZON, seed=seed, **design)
    total = jr.backtest(case.model, fleet, CUTOFF, seed=seed, paths=case.paths).total
    return bool(total["lower"] <= total["actual"] <= total["upper"])


def report_share(name: str, hits: list[bool], began: float) -> None:
    share = np.mean(hits)
    print(
        f"  {name:<24} {share:6.1%} +- {np.sqrt(share * (1 - share) / len(hits)):.1%}  "
        f"{verdict(COVERAGE[0] <= share <= COVERAGE[1]):<6} ({time.process_time() - began:.0f} CPU s)"
    )


def coverage(fleets: int) -> None:
    print(f"95% prediction intervals that hold the fleet's total, in {fleets:,} fleets (target 93-97%):")
    for name, case in CASES.items():
        began = time.process_time()
        report_share(name, [covered(case, seed) for seed in range(fleets)], began)


def beside_its_own(case: Case, seed: int) -> dict[str, float]:
    """The true process gives the chance that an interval holds, which is far steadier than one outcome."""
    truth = case.model.with_params(case.params)
    fleet = truth.simulate(case.systems, CUTOFF, seed=seed)
    chances = jr.forecast(truth, HORIZON, fleet=fleet, paths=4000, seed=seed).distribution()
    row = {}
    for name, source in ("combined", jr.compare(fleet)), ("own", jr.fit(case.model, fleet)):
        ahead = source.forecast(HORIZON, seed=seed, paths=case.paths)
        lower, upper = ahead.total[["lower", "upper"]]
        row[f"{name} held"], row[f"{name} width"] = chances.loc[lower:upper].sum(), upper - lower
        row[f"{name} each"] = (ahead.table["upper"] - ahead.table["lower"]).mean()
    return row


def combined(fleets: int) -> None:
    print(f"compare(...).forecast beside the right model's own, in {fleets:,} fleets:")
    tables = []
    for name, case in RIGHT.items():
        table = pd.DataFrame([beside_its_own(case, seed) for seed in range(fleets)])
        for width in "width", "each":
            table[width] = table[f"combined {width}"] / table[f"own {width}"].mean()
        tables.append(table)
        report_beside(name, table)
    report_beside("all", pd.concat(tables))


def report_beside(name: str, table: pd.DataFrame) -> None:
    mean, error = table.mean(), table.sem()
    held, own = (f"{mean[key]:.1%} +- {error[key]:.1%}" for key in ("combined held", "own held"))
    print(
        f"  {name:<22} held {held} (its own {own}); {mean['width']:.2f} times as wide for the total, "
        f"{mean['each']:.2f} for a system",
        flush=True,
    )


def plans(fleets: int) -> None:
    """Periodic replacement under a power law, whose best interval and cost are known exactly."""
    print(f"95% intervals of a periodic plan that hold the truth, in {fleets:,} fleets of 5 systems:")
    for beta in (2.0, 1.2):
        began, eta = time.process_time(), CUTOFF / 10 ** (1 / beta)
        process, best = jr.Model().with_params({"eta": eta, "beta": beta}), eta / (beta - 1) ** (1 / beta)
        hits = []
        for seed in range(fleets):
            fit = jr.fit(process.model, process.simulate(5, CUTOFF, seed=seed))
            plan = jr.plan_maintenance(fit, pm_cost=1.0, repair_cost=1.0)
            cycle, pms = (plan.times[0], 1) if len(plan.times) else (plan.window[1], 0)
            truth = pd.Series({"first_pm": best, "cost_rate": (pms + (cycle / eta) ** beta) / cycle})
            hits.append(truth.between(plan.uncertainty["lower"], plan.uncertainty["upper"]))
        for figure, column in pd.DataFrame(hits).items():
            report_share(f"beta {beta:g}, {figure}", column.tolist(), began)


def fastest(run: Callable[[], Any], repeats: int = 2) -> np.ndarray:
    """Elapsed and CPU seconds, after a first run that compiles."""
    run()
    seconds = []
    for _ in range(repeats):
        began = np.array([time.perf_counter(), time.process_time()])
        run()
        seconds.append([time.perf_counter(), time.process_time()] - began)
    return np.min(seconds, axis=0)


def timing(systems: int) -> None:
    print(f"Seconds for {systems:,} systems, elapsed (CPU). Target: {MOST_TIMES_THE_FIT:g} times the fit.")
    for name in TIMED:
        model, params, *_ = CASES[name]
        fleet = model.with_params(params).simulate(systems, CUTOFF, seed=0)
        fitting = fastest(partial(jr.fit, model, fleet))
        forecasting = fastest(partial(jr.fit(model, fleet).forecast, HORIZON))
        ratio = forecasting / fitting
        print(
            f"  {name:<10} fit {fitting[0]:.2f} ({fitting[1]:.2f})  "
            f"forecast {forecasting[0]:.2f} ({forecasting[1]:.2f})  "
            f"ratio {ratio[0]:.1f} ({ratio[1]:.1f})  {verdict(ratio[0] <= MOST_TIMES_THE_FIT)}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=["coverage", "timing", "plans", "combined"], help="the last two run only if named"
    )
    parser.add_argument("--fleets", type=int, default=500, help="for each coverage figure")
    parser.add_argument("--systems", type=int, default=100_000, help="for the timing")
    options = parser.parse_args()
    jr.enable_cache()
    warnings.simplefilter("ignore", jr.FitWarning)
    parts = {
        "timing": partial(timing, options.systems),
        "coverage": partial(coverage, options.fleets),
        "plans": partial(plans, options.fleets),
        "combined": partial(combined, options.fleets),
    }
    for name, part in parts.items():
        if name == options.only or (options.only is None and name in ("timing", "coverage")):
            part()


if __name__ == "__main__":
    main()
