"""How often the intervals of availability, and of a warranty forecast, hold the truth on simulated fleets.

python benchmarks/availability.py [fleets]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxrel as jr

MTBF, MTTR, PAST, AHEAD = 10.0, 0.5, 100.0, 50.0
SHIPPED, WARRANTY, ETA, BETA = 2000, 12, 90.0, 1.5


def outages(rng: np.random.Generator, systems: int, spread: float) -> tuple[jr.Fleet, float]:
    """The log of the past, and the availability that followed. `spread` is that of ln(repair time)."""
    up = rng.exponential(MTBF, (systems, 60))
    down = MTTR * rng.lognormal(-(spread**2) / 2, spread, up.shape)
    failed = np.cumsum(up + down, axis=1) - down
    lost = np.ptp(np.clip([failed, failed + down], PAST, PAST + AHEAD), axis=0).sum()
    system, at = np.nonzero(failed < PAST)
    log = {"system": system, "time": failed[system, at], "down": down[system, at]}
    fleet = jr.read(log, downtime="down", observed_until=PAST, systems={"system": range(systems)})
    return fleet, 1 - lost / systems / AHEAD


def availability(fleets: int, systems: int, spread: float) -> dict[str, float]:
    rng, held = np.random.default_rng(0), []
    for _ in range(fleets):
        fleet, later = outages(rng, systems, spread)
        seen = jr.availability(fleet)
        ahead = jr.forecast_availability(jr.fit(jr.Model("constant"), fleet), AHEAD, paths=1000)
        truths = (seen.repair_time.iloc[0], MTTR), (seen.total, MTBF / (MTBF + MTTR)), (ahead.total, later)
        held.append([each["lower"] <= truth <= each["upper"] for each, truth in truths])
    return dict(zip(("time to repair", "availability", "forecast"), np.mean(held, axis=0), strict=True))


def warranty(fleets: int, batches: float) -> dict[str, float]:
    """Twelve monthly cohorts, whose rates differ with this variance. The rule keeps last month's rate."""
    rng, found = np.random.default_rng(0), []
    cohort, age = np.divmod(np.arange(12 * WARRANTY), WARRANTY)
    seen = cohort + age < 12
    for _ in range(fleets):
        level = rng.gamma(1 / batches, batches, 12)[cohort] if batches else 1.0
        count = rng.poisson(SHIPPED * level * (((age + 1) / ETA) ** BETA - (age / ETA) ** BETA))
        log = pd.DataFrame({"system": cohort, "start": age, "stop": age + 1, "count": count})[seen]
        later, fleet = count[~seen].sum(), jr.read(log, units=SHIPPED)
        row = {"rule's error": abs(count[cohort + age == 11].mean() * (~seen).sum() / later - 1)}
        for name, model in ("plain", jr.Model()), ("frailty", jr.Model(frailty="gamma")):
            total = jr.fit(model, fleet).forecast(warranty=WARRANTY, paths=1000).total
            row[f"{name} error"] = abs(total["expected"] / later - 1)
            row[f"{name} held"] = total["lower"] <= later <= total["upper"]
        found.append(row)
    return pd.DataFrame(found).mean().to_dict()


if __name__ == "__main__":
    warnings.simplefilter("ignore", jr.FitWarning)
    jr.enable_cache()
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    cases = [(systems, spread) for systems in (3, 30) for spread in (0.5, 1.5)]
    table = pd.DataFrame([availability(n, *case) for case in cases], pd.MultiIndex.from_tuples(cases))
    print(table.rename_axis(["systems", "spread"]).round(3), flush=True)
    print(
        pd.DataFrame([warranty(n, each) for each in (0.0, 0.1)], [0.0, 0.1])
        .rename_axis("variance")
        .round(3)
        .T
    )
