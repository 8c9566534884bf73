"""How often the model-free tests reject a true null at the 5% level, on simulated fleets.

python benchmarks/null_size.py [--runs 2000] [heterogeneity] [large] [trend] [difference]
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import jaxrel as jr

Rng = np.random.Generator
Case = tuple[str, Callable[[Rng], pd.DataFrame]]
SHAPE = 1.5  # of the power law in the fleets that have a common trend


def log_of(owner: np.ndarray, ages: np.ndarray, end: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "system": np.append(owner, np.arange(len(end))),
            "time": np.append(ages, end),
            "event": np.repeat(["failure", "end"], [len(ages), len(end)]),
        }
    )


def cut_at_times(
    rng: Rng, systems: int, mean: float, unequal: bool, shape: float = 1, cv: float = 0
) -> pd.DataFrame:
    """Power-law Poisson systems with this mean count; `cv` is that of a gamma frailty."""
    end = rng.uniform(0, 1, systems) if unequal else np.ones(systems)
    expected = mean * end**shape / (end**shape).mean()
    frailty = rng.gamma(cv**-2, cv**2, systems) if cv else 1
    owner = np.repeat(np.arange(systems), rng.poisson(expected * frailty))
    return log_of(owner, end[owner] * rng.random(len(owner)) ** (1 / shape), end)


def cut_at_failures(rng: Rng, systems: int, count: int, shape: float = 1) -> pd.DataFrame:
    ages = rng.exponential(size=(systems, count)).cumsum(axis=1) ** (1 / shape)
    return log_of(np.repeat(np.arange(systems), count), ages.ravel(), ages[:, -1])


def renewals(rng: Rng, systems: int, mean: float) -> pd.DataFrame:
    """Gamma gaps with a coefficient of variation of 0.5, cut off at a fixed age."""
    ages = rng.gamma(4, 1 / 4, (systems, int(3 * mean) + 10)).cumsum(axis=1)
    return log_of(np.nonzero(ages < mean)[0], ages[ages < mean], np.full(systems, float(mean)))


def heterogeneity_cases() -> Iterator[Case]:
    for mean in (2, 5, 15):
        for windows in ("equal", "unequal"):
            fleet = partial(cut_at_times, systems=10, mean=mean, unequal=windows == "unequal", shape=SHAPE)
            yield f"10 systems, mean {mean}, {windows} windows", fleet
    for count in (2, 5, 15):
        yield (
            f"10 systems, each to failure {count}",
            partial(cut_at_failures, systems=10, count=count, shape=SHAPE),
        )


def large_cases() -> Iterator[Case]:
    """Too many failures to simulate the null, so the test uses its moments."""
    yield "300 systems, each to failure 5", partial(cut_at_failures, systems=300, count=5, shape=SHAPE)
    for systems, mean in ((5, 300), (300, 5), (3000, 0.5)):
        fleet = partial(cut_at_times, systems=systems, mean=mean, unequal=True, shape=SHAPE)
        yield f"{systems} systems, mean {mean}, unequal windows", fleet


def trend_cases() -> Iterator[Case]:
    yield "1, time", partial(cut_at_times, systems=1, mean=30, unequal=False)
    yield "1, failure", partial(cut_at_failures, systems=1, count=30)
    yield "5, time", partial(cut_at_times, systems=5, mean=6, unequal=True)
    yield "5, failure", partial(cut_at_failures, systems=5, count=6)
    yield "1, renewal", partial(renewals, systems=1, mean=30)
    yield "5, renewal", partial(renewals, systems=5, mean=6)


def difference_cases() -> Iterator[Case]:
    def grouped(rng: Rng, first: int, second: int) -> pd.DataFrame:
        log = cut_at_times(rng, first + second, 5, True, SHAPE, cv=0.7)
        return log.assign(batch=log["system"] >= first)

    for first, second in ((10, 10), (10, 50), (50, 50)):
        yield f"{first} against {second} systems", partial(grouped, first=first, second=second)


def heterogeneity_rejects(log: pd.DataFrame, run: int) -> pd.Series:
    result = jr.heterogeneity(log, seed=run)
    rule, worse = result.ratio <= 1.96, result.table["worse"].any()
    return pd.Series({"test": result.heterogeneous, "1.96 rule": rule, "any worse": worse})


def trend_rejects(log: pd.DataFrame, run: int) -> pd.Series:
    p_value = jr.trend(log)["p_value"]
    return (p_value <= 0.05).astype(float).where(p_value.notna())


def difference_rejects(log: pd.DataFrame, run: int) -> pd.Series:
    return pd.Series({"test": jr.mcf(log, by="batch").difference().p_value <= 0.05})


STUDIES = {
    "heterogeneity": (heterogeneity_cases, heterogeneity_rejects),
    "large": (large_cases, heterogeneity_rejects),
    "trend": (trend_cases, trend_rejects),
    "difference": (difference_cases, difference_rejects),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--runs", type=int, default=2000)
    options = parser.parse_args()
    error = 100 * (0.05 * 0.95 / options.runs) ** 0.5
    print(f"Per cent rejected in {options.runs:,} runs; standard error {error:.2f}.")
    for study in options.studies:
        cases, rejects = STUDIES[study]
        shares = {}
        for seed, (name, simulate) in enumerate(cases()):
            rng = np.random.default_rng(seed)
            shares[name] = (
                100 * pd.DataFrame([rejects(simulate(rng), run) for run in range(options.runs)]).mean()
            )
        table = pd.DataFrame(shares)
        print(f"\n{study}", flush=True)
        print((table if study == "trend" else table.T).to_string(float_format="%.1f", na_rep="-"), flush=True)


if __name__ == "__main__":
    main()
