"""Failure modes: the time of a fit against one pooled fit, and what plans truly cost. All data is simulated.

python benchmarks/modes.py speed [failures] [all]    `all` adds modes that depend on each other
python benchmarks/modes.py plans [fleets] [all]      `all` adds models that compare picks, which is slow
"""

import sys
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from timing import fastest, machine

import jaxrel as jr

MODES = 20
# One part that wears, one mode at random, and one of infancy, as (eta, beta).
ONE_WEARS = {"seal": (400.0, 3.0), "wiring": (500.0, 1.0), "fitting": (900.0, 0.6)}
TWO_WEAR = {"seal": (400.0, 3.0), "belt": (700.0, 2.5), "wiring": (500.0, 1.0)}
REPAIR = 5.0


def twenty_modes(failures: int, per_system: int) -> jr.Fleet:
    """Each mode wears, and a repair removes half of the age that its own mode gained."""
    rng, systems, frames = np.random.default_rng(0), failures // per_system, []
    shares, ends = 1 / np.arange(3, 3 + MODES), rng.uniform(500, 1000, systems)
    for at, share in enumerate(shares / shares.sum()):
        mean, params = share * per_system, {"eta": 750 / (share * per_system) ** 0.5, "beta": 2.0, "rho": 0.5}
        for _ in range(4):  # until the mode has its share of the failures
            log = jr.Model(repair="ara1").with_params(params).simulate(end=ends, seed=at).to_frame()
            params["eta"] *= ((len(log) / systems - 1) / mean) ** 0.5
        frames.append(log[log["event"] == "failure"].assign(cause=f"part {at}"))
    return jr.read(pd.concat([*frames, log[log["event"] == "end"]], ignore_index=True))


def speed(failures: int = 10**6) -> None:
    """Each run has a fleet of its own, so that neither side reuses what an earlier fit prepared."""

    def run(model: jr.Model | jr.Modes, fleet: jr.Fleet) -> float:
        began = time.process_time()
        jr.fit(model, replace(fleet, time=fleet.time.copy()))
        return time.process_time() - began

    rows = {}
    for per_system in (10, 100):
        fleet = twenty_modes(failures, per_system)
        plain, repairs, frail = jr.Model(), jr.Model(repair="ara1"), jr.Model(frailty="gamma")
        cases = {
            "power law": (plain, jr.Modes("cause", plain)),
            "ara1": (repairs, jr.Modes("cause", repairs)),
            "own frailties": (frail, jr.Modes("cause", frail)),
            "shared frailty": (frail, jr.Modes("cause", plain, frailty="gamma")),
            "ara1 on the whole system": (repairs, jr.Modes("cause", repairs, repairs="system")),
        }
        for name, models in list(cases.items())[: None if "all" in sys.argv else 3]:
            for model in models:  # compile
                run(model, fleet.select(np.arange(fleet.n_systems // 20)))
            (pooled, pooled_cpu), (by_mode, by_mode_cpu) = (
                fastest(partial(run, m, fleet), 3) for m in models
            )
            rows[fleet.n_failures, fleet.n_systems, name] = (
                pooled,
                by_mode,
                by_mode / pooled,
                by_mode_cpu / pooled_cpu,
            )
    table = pd.DataFrame(rows, ["pooled, s", "20 modes, s", "ratio", "ratio of CPU time"]).T
    print(table.rename_axis(["failures", "systems", "model"]).round(2).to_string())


def true_cost(
    truth: dict, intervals: dict, pm: float, setup: float, visit: float | None, end: float
) -> float:
    """A PM renews its mode and repairs are minimal, so the cost rate has a closed form.

    A mode without PM is costed up to `end`. Without visits, each PM pays its own set-up.
    """
    rate = setup / visit if visit else 0.0
    for mode, (eta, beta) in truth.items():
        span = intervals.get(mode, end)
        rate += (REPAIR * (span / eta) ** beta + (mode in intervals) * (pm + setup * (not visit))) / span
    return rate


def best_cost(truth: dict, pm: float, setup: float, end: float) -> float:
    """By trying every visit on a fine grid, with every multiple of it for each mode; and each mode alone."""
    visits, every = np.geomspace(10, 5000, 4000), np.arange(1, 13)[:, None]
    together, alone = setup / visits, 0.0
    for eta, beta in truth.values():
        none = REPAIR * (end / eta) ** beta / end
        served = (pm + REPAIR * (every * visits / eta) ** beta) / (every * visits)
        together = together + (served.min(axis=0) if beta > 1 else none)
        alone += (served[0] + setup / visits).min() if beta > 1 else none
    return min(together.min(), alone)


def plans(fleets: int = 20, systems: int = 30, end: float = 1000.0) -> None:
    rows = {}
    for name, truth, pm, setup in (
        ("one wears", ONE_WEARS, 1.0, 0.0),
        ("two wear, set-up", TWO_WEAR, 0.5, 2.0),
    ):
        process = jr.Modes("cause").with_params(
            {m: {"eta": eta, "beta": beta} for m, (eta, beta) in truth.items()}
        )
        best, excess = (
            best_cost(truth, pm, setup, end),
            {"by mode": [], "by mode, from compare": [], "pooled": []},
        )
        for seed in range(fleets):
            fleet = process.simulate(systems, end, seed=seed)
            fits = [jr.fit(jr.Modes("cause"), fleet)]
            fits += [jr.compare(fleet, modes="cause").best] if "all" in sys.argv else []
            for fit, own in zip(fits, excess.values(), strict=False):
                plan = jr.plan_maintenance(fit, pm_cost=pm, repair_cost=REPAIR, setup_cost=setup)
                own.append(true_cost(truth, dict(plan.intervals), pm, setup, plan.visit, end) / best - 1)
            # The simple rule: one model for all failures, and a PM that renews every part.
            whole = jr.plan_maintenance(jr.fit(jr.Model(), fleet), pm_cost=3 * pm + setup, repair_cost=REPAIR)
            visit = whole.times[0] if len(whole.times) else None
            excess["pooled"].append(
                true_cost(truth, dict.fromkeys(truth if visit else (), visit), pm, setup, visit, end) / best
                - 1
            )
        for method, own in ((method, own) for method, own in excess.items() if own):
            rows[name, method] = 100 * np.median(own), 100 * np.max(own), np.sum(np.array(own) <= 0.05)
    print(f"True cost above the best, in {fleets} fleets of {systems} systems:")
    print(pd.DataFrame(rows, ["median, %", "worst, %", "fleets within 5%"]).T.round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", jr.FitWarning)
    jr.enable_cache()
    print(machine())
    {"speed": speed, "plans": plans}[sys.argv[1]](*(int(each) for each in sys.argv[2:] if each != "all"))
