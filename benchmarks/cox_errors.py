"""How often Cox intervals cover, and how often the test of proportional rates rejects, on simulated fleets.

python benchmarks/cox_errors.py [--fleets 1000]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jaxrel as jr

RATIO = 1.5
# systems, those of them that are treated, the frailty's variance, and the fall in ln ratio over all ages
CASES = [
    (10, 5, 0.5, 0.0),
    (30, 15, 0.5, 0.0),
    (100, 50, 0.0, 0.0),
    (100, 50, 0.5, 0.0),
    (100, 4, 0.5, 0.0),
    (100, 50, 0.5, 1.0),
]


def simulated_fleet(rng, systems: int, treated: int, frailty: float, fall: float) -> jr.Fleet:
    """A power law with about six failures a system, and unequal ends."""
    x, end = np.arange(systems) < treated, rng.uniform(0.5, 1, systems)
    z = rng.gamma(1 / frailty, frailty, systems) if frailty else 1.0
    owner = np.repeat(np.arange(systems), rng.poisson(8 * z * end**1.5 * (RATIO * np.exp(fall / 2)) ** x))
    age = end[owner] * rng.random(len(owner)) ** (1 / 1.5)
    kept = rng.random(len(age)) < np.exp(-fall * age * x[owner])
    system = np.append(owner[kept], np.arange(systems))
    event = np.repeat(["failure", "end"], [kept.sum(), systems])
    return jr.read(
        pd.DataFrame({"system": system, "time": np.append(age[kept], end), "event": event, "x": x[system]})
    )


def outcome(fleet: jr.Fleet) -> dict[str, bool]:
    found = {}
    for label, robust in ("robust", True), ("model", False):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = jr.cox(fleet, ["x"], robust=robust)
        _, lower, upper = fit.rate_ratios().iloc[0]
        found[f"covers, {label}"], found[f"warned, {label}"] = lower < RATIO < upper, bool(caught)
        if robust and fit.status == "converged":
            found["test rejects"] = fit.proportionality()["p_value"].iloc[-1] < 0.05
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=1000)
    fleets, rng = parser.parse_args().fleets, np.random.default_rng(0)
    rows = {
        case: pd.DataFrame(outcome(simulated_fleet(rng, *case)) for _ in range(fleets)).mean()
        for case in CASES
    }
    table = pd.DataFrame(rows).T.rename_axis(["systems", "treated", "frailty", "fall"])
    print((100 * table.astype(float)).round(1).to_string())


if __name__ == "__main__":
    main()
