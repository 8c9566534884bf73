"""The change point on simulated fleets: size and power, intervals, and whether the scan finds the peak.

python benchmarks/change_point.py [--replicates 39] [--only test,intervals,peak]

A Monte Carlo test has its nominal size with few replicates too, and only less power.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxrel as jr

SYSTEMS, END, TAU = 10, 100.0, 40.0
CHANGED, PLAIN = jr.Model("change-point"), jr.Model("power-law")


def simulated_log(
    rng, failures: float, beta1: float, beta2: float, frailty: float = 0.0, equal: bool = False
):
    """So many failures are expected in all. Ends are spread over the last 40% of the ages, unless `equal`."""
    end = np.full(SYSTEMS, END) if equal else np.linspace(0.6, 1, SYSTEMS) * END
    mean = (end / TAU) ** beta2
    z = rng.gamma(1 / frailty, frailty, SYSTEMS) if frailty else 1.0
    owner = np.repeat(np.arange(SYSTEMS), rng.poisson(failures * z * mean / mean.sum()))
    total = mean[owner] * rng.random(len(owner))
    ages = TAU * total ** (1 / np.where(total > 1, beta2, beta1))
    event = np.repeat(["failure", "end"], [len(owner), SYSTEMS])
    return pd.DataFrame(
        {"system": np.append(owner, np.arange(SYSTEMS)), "time": np.append(ages, end), "event": event}
    )


def rejections(rng, replicates: int, *case) -> dict[str, bool]:
    fleet = jr.read(simulated_log(rng, *case))
    test = jr.lr_test(
        jr.fit(PLAIN, fleet), jr.fit(CHANGED, fleet), replicates=replicates, seed=int(rng.integers(2**31))
    )
    return {"simulated": test.p_value <= 0.05, "chi-square": stats.chi2.sf(test.statistic, 2) <= 0.05}


def coverage(rng, replicates: int, failures: float, beta1: float, beta2: float) -> dict[str, bool]:
    fit = jr.fit(CHANGED, simulated_log(rng, failures, beta1, beta2))
    ends, truth = fit.confint(), pd.Series({"tau": TAU, "beta1": beta1, "beta2": beta2})
    found = {name: ends["lower"][name] <= value <= ends["upper"][name] for name, value in truth.items()}
    return found | {"tau at 3.84": fit.profile("tau", [TAU]).table["deviance"].item() <= 3.84}


def peak(rng, replicates: int, *case) -> dict[str, bool]:
    """Against the closed form for a common end, at both limits of every failure."""
    log = simulated_log(rng, *case, equal=True)
    ages = np.sort(log["time"][log["event"] == "failure"])
    n, logs = len(ages), np.append(0, np.cumsum(np.log(ages)))
    n1 = np.repeat(np.arange(3, n - 2), 2)
    tau = ages[n1 - np.tile([1, 0], len(n1) // 2)]
    beta1 = n1 / (n1 * np.log(tau) - logs[n1])
    beta2 = (n - n1) / (n1 * np.log(END / tau) + (n - n1) * np.log(END) - logs[n] + logs[n1])
    best = n * np.log(n / SYSTEMS) - 2 * n - logs[n] + np.max(n1 * np.log(beta1) + (n - n1) * np.log(beta2))
    return {"found": abs(jr.fit(CHANGED, log).loglik - best) < 1e-5}


# failures, beta1, beta2 and perhaps a frailty that the models lack
STUDIES = {
    "test": (
        rejections,
        [(30, 1.5, 1.5), (100, 0.7, 0.7), (100, 1, 1, 0.5), (30, 0.7, 2), (100, 1, 2), (100, 0.7, 2)],
    ),
    "intervals": (coverage, [(30, 0.7, 2), (100, 1, 2), (100, 0.7, 2), (500, 1, 2)]),
    "peak": (peak, [(100, 1, 1), (1000, 1, 1), (1000, 1, 1.4), (300, 0.15, 4), (300, 5, 0.3)]),
}
FLEETS = {"test": 200, "intervals": 300, "peak": 100}  # for each case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=39)
    parser.add_argument("--only", default=",".join(STUDIES))
    given = parser.parse_args()
    warnings.simplefilter("ignore", jr.FitWarning)
    for name in given.only.split(","):
        outcome, cases = STUDIES[name]
        for at, case in enumerate(cases):
            rng = np.random.default_rng(at)
            shares = pd.DataFrame(outcome(rng, given.replicates, *case) for _ in range(FLEETS[name])).mean()
            print(
                name, case, ", ".join(f"{label} {share:.1%}" for label, share in shares.items()), flush=True
            )


if __name__ == "__main__":
    main()
