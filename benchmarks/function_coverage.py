"""How often the 95% intervals for a system's expected failures hold the truth, on simulated fleets.

python benchmarks/function_coverage.py [--fleets 1000]

Systems are observed up to age 100. The quantity is the mean number of failures between ages 100 and 150.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from interval_coverage import END, FAILURES_EACH, TRUTHS

import jaxrel as jr

STOP, INNER = 150.0, 199
CELLS = ("power-law", 20), ("power-law", 100), ("ara1", 100)


def true_mean(process: jr.Process, systems: int = 400_000) -> float:
    log = process.simulate(systems, STOP, seed=1).to_frame()
    return ((log["event"] == "failure") & (log["time"] > END)).sum() / systems


def intervals(fit: jr.Fit, seed: int) -> pd.DataFrame:
    ends = {f"delta, {m}": fit.expected_failures(STOP, END, method=m) for m in ("normal", "log-normal")}
    bootstrap = fit.bootstrap(INNER, seed=seed, progress=False)
    for method in ("percentile", "bca", "log-normal"):
        ends[f"bootstrap, {method}"] = bootstrap.expected_failures(STOP, END, method=method)
    return pd.DataFrame({name: table.iloc[0] for name, table in ends.items()})


def coverage(name: str, failures: int, fleets: int) -> pd.Series:
    """A fleet that gives no interval counts as a miss."""
    model, params = TRUTHS[name]
    process, hits = model.with_params(params), []
    truth = true_mean(process)
    for at in range(fleets):
        fleet = process.simulate(failures // FAILURES_EACH, END, replicate=at)
        try:
            ends = intervals(jr.fit(model, fleet), seed=1 + at)
        except jr.ModelError:
            continue
        hits.append((ends.loc["lower"] <= truth) & (truth <= ends.loc["upper"]))
    return 100 * pd.DataFrame(hits).sum() / fleets


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--fleets", type=int, default=1000)
    fleets = parser.parse_args().fleets
    jr.enable_cache()
    warnings.simplefilter("ignore", jr.FitWarning)
    table = pd.DataFrame({cell: coverage(*cell, fleets) for cell in CELLS}).T
    print(table.round(1).to_string(), f"Monte Carlo error: {100 * np.sqrt(0.0475 / fleets):.1f}", sep="\n")
