"""jaxrel against SurPyval, and against itself, on simulated fleets. Every figure is a ratio within this run.

pip install '.[benchmarks]'
python benchmarks/speed.py [fleets poisson small commands size shapes covariates] [--shrink 10]

jaxrel's times are warm, from a DataFrame, with standard errors; its first call is shown apart. SurPyval
gets ready arrays, and its times include standard errors too, except in bootstrap refits, which need none.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from timing import fastest, machine

import jaxrel as jr

TRUTH = {"eta": 10.0, "beta": 2.0, "rho": 0.5, "frailty_variance": 0.3}
ENDS = {"minimal": 31.6, "ara1": 42.0, "ari1": 42.0, "ara-inf": 57.0}  # for about 10 failures a system
ARA = jr.Model(repair="ara-inf")


class Row(NamedTuple):
    work: str
    ratio: float
    target: str
    detail: str


def simulated(model: jr.Model, systems: int, **design: Any) -> pd.DataFrame:
    rng, names = np.random.default_rng(0), list(model.covariates)
    absent = {"rho": model.repair == "minimal", "frailty_variance": not model.frailty}
    params = {name: value for name, value in TRUTH.items() if not absent.get(name)} | {
        f"coef_{n}": 0.05 for n in names
    }
    design = design or {"end": ENDS[model.repair]}
    columns = {name: rng.normal(size=systems) for name in names}
    return model.with_params(params).simulate(systems, covariates=columns, **design).to_frame()


def peer(model: jr.Model, log: pd.DataFrame, errors: bool = True) -> Callable[[], float]:
    """SurPyval's fit of the same model, with its default settings."""
    from surpyval import recurrent

    x, i, c = log["time"].to_numpy(), log["system"].to_numpy(), (log["event"] == "end").to_numpy(int)
    if model.repair != "minimal":
        family = recurrent.ARA if model.repair.startswith("ara") else recurrent.ARI
        fit = partial(family.fit, x, i, c, m=np.inf if model.repair.endswith("inf") else 1)
    elif model.covariates:
        fit = partial(
            recurrent.ProportionalIntensityNHPP.fit, x, log[list(model.covariates)].to_numpy(), i, c
        )
    else:
        fit = partial(recurrent.CrowAMSAA.fit, x, i, c, frailty=model.frailty)

    def run() -> float:
        result = fit()
        if errors:
            result.standard_errors()
        return float(result.log_likelihood)

    return run


def agreement(ours: Any, theirs: Any) -> str:
    lead = np.atleast_1d(np.subtract(ours, theirs))
    if lead.min() < -1e-3:
        return f"DIFFERENT ANSWERS: SurPyval's log-likelihood is higher by {-lead.min():.3g}"
    higher = np.count_nonzero(lead > 1e-3)
    return (
        f"log-likelihood higher in {higher} of {len(lead)}, by up to {lead.max():.3g}" if higher else "same"
    )


def own_time(model: jr.Model, log: pd.DataFrame, repeats: int = 5) -> tuple[float, float, jr.Fit]:
    first, _ = fastest(lambda: jr.fit(model, log), 1)
    return first, *fastest(lambda: jr.fit(model, log), repeats)


def against_peer(model: jr.Model, systems: int, target: int, repeats: int = 1) -> Row:
    log = simulated(model, systems)
    first, ours, fit = own_time(model, log, 5 * repeats)
    theirs, loglik = fastest(peer(model, log), repeats)
    detail = f"{ours:.3g} s against {theirs:.3g} s; first call {first:.2g} s; {agreement(fit.loglik, loglik)}"
    return Row(f"{model.name}; {systems:,} systems", theirs / ours, f"at least {target}", detail)


def fleets(shrink: int) -> Iterator[Row]:
    for repair in ("ara1", "ara-inf", "ari1"):
        for systems, target in (10_000, 75), (100_000, 150):
            yield against_peer(jr.Model(repair=repair), systems // shrink, target)


def poisson(shrink: int) -> Iterator[Row]:
    for model in jr.Model(), jr.Model(covariates=["x"]), jr.Model(frailty="gamma"):
        yield against_peer(model, 100_000 // shrink, 20, repeats=2)


def small(shrink: int) -> Iterator[Row]:
    yield against_peer(ARA, 10, 10, repeats=5)

    def a_fit(work: str, ours: float, logliks: list[float], peers: list[Callable[[], float]]) -> Row:
        theirs, found = fastest(lambda: [run() for run in peers], 1)
        detail = f"{1e3 * ours:.3g} ms against {1e3 * theirs / len(peers):.3g} ms a fit"
        return Row(work, theirs / len(peers) / ours, "at least 500", f"{detail}; {agreement(logliks, found)}")

    fit = jr.fit(ARA, simulated(ARA, 10))
    seconds, bootstrap = fastest(lambda: fit.bootstrap(2000), 4)
    logs = [fit.process.simulate(like=fit.fleet, replicate=k).to_frame() for k in range(40)]
    logliks = [ARA.with_params(bootstrap.params.loc[k]).loglik(log) for k, log in enumerate(logs)]
    yield a_fit(
        "2,000 bootstrap replicates of it", seconds / 2000, logliks, [peer(ARA, x, False) for x in logs]
    )

    log = simulated(ARA, n := 10_000 // shrink)
    seconds, table = fastest(lambda: jr.fit_each(ARA, log), 3)
    some = table.index[table["status"] != "unbounded"][:40]
    peers = [peer(ARA, log[log["system"] == system]) for system in some]
    yield a_fit(f"fit_each on {n:,} systems", seconds / n, list(table["loglik"][some]), peers)


def commands(shrink: int) -> Iterator[Row]:
    def seconds(*arguments: str, cache: Path | None = None) -> float:
        environment = os.environ | {"JAXREL_CACHE": str(cache)}
        command = partial(subprocess.run, check=True, capture_output=True, cwd=folder, env=environment)
        return fastest(partial(command, [sys.executable, *arguments]), 1)[0]

    with tempfile.TemporaryDirectory() as folder:
        simulated(ARA, 10).to_csv(Path(folder, "log.csv"), index=False)
        for command, targets in ("fit log.csv", (1.75, 1.25)), ("report air-conditioners", (8, 3)):
            runs = []
            for trial in range(5):
                run = partial(
                    seconds, "-m", "jaxrel", *command.split(), cache=Path(folder, f"{command}{trial}")
                )
                runs.append([seconds("-c", "import jax, pandas"), run(), run()])
            importing, *taken = np.median(runs, axis=0)
            for when, own, target in zip(("first time", "after"), taken, targets, strict=True):
                detail = f"{own:.2f} s against {importing:.2f} s to import jax and pandas"
                yield Row(f"jaxrel {command}; {when}", own / importing, f"at most {target}", detail)


_MEASURED_ALONE = """
import sys, timeit, pandas, jaxrel
log, model = pandas.read_parquet(sys.argv[1]), jaxrel.Model(repair="ara-inf")
assert jaxrel.fit(model, log).status == "converged"
seconds = min(timeit.repeat(lambda: jaxrel.fit(model, log), number=1, repeat=3))
print(seconds, next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def measured_alone(log: pd.DataFrame) -> tuple[float, float]:
    """The seconds of a fit in a process of its own, and that process's peak memory in GB (Linux only)."""
    with tempfile.TemporaryDirectory() as folder:
        log.to_parquet(path := Path(folder, "log.parquet"))
        seconds, kilobytes = subprocess.check_output([sys.executable, "-c", _MEASURED_ALONE, path]).split()
    return float(seconds), 1024e-9 * float(kilobytes)


def size(shrink: int) -> Iterator[Row]:
    (short, _), (long, memory) = (measured_alone(simulated(ARA, n // shrink)) for n in (10**5, 10**6))
    detail = f"{long:.3g} s against {short:.3g} s; the process peaked at {memory:.2f} GB"
    yield Row(f"{10**7 // shrink:,} failures against a tenth", long / short, "at most 12, 3 GB", detail)
    (short, less), (long, more) = (
        measured_alone(simulated(ARA, 1, failures=n // shrink)) for n in (10**4, 10**5)
    )
    detail = f"{long:.3g} s against {short:.3g} s; the process peaked at {more:.2f} GB against {less:.2f} GB"
    yield Row(f"one system of {10**5 // shrink:,} failures against a tenth", long / short, "works", detail)


def shapes(shrink: int) -> Iterator[Row]:
    """Like Cincinnati's vehicles: 8,353 histories of 1 to 1,242 rows, about 40 on average."""
    lengths = np.random.default_rng(0).lognormal(2.8, 1.4, 8353 // shrink).clip(1, 1242).round()
    logs = [simulated(ARA, len(lengths), failures=n) for n in (lengths, lengths.mean().round())]
    skewed, even = (1e9 * own_time(ARA, log)[1] / len(log) for log in logs)
    yield Row(
        "skewed lengths against even", skewed / even, "at most 2", f"{skewed:.0f} against {even:.0f} ns a row"
    )


def covariates(shrink: int) -> Iterator[Row]:
    for changing, how in (0, "constant"), (1, "one changes"), (30, "all change"):
        seconds, rng = [], np.random.default_rng(1)
        for count in 1, 30:
            model = jr.Model(repair="ara-inf", covariates=[f"x{n}" for n in range(count)])
            log = simulated(model, 100_000 // shrink)
            for name in model.covariates[:changing]:
                log[name] += rng.normal(size=len(log))
            seconds.append(own_time(model, log, 3)[1])
        detail = "{1:.3g} s against {0:.3g} s".format(*seconds)
        yield Row(f"30 covariates against 1; {how} in time", seconds[1] / seconds[0], "at most 4", detail)


PARTS = {part.__name__: part for part in (fleets, poisson, small, commands, size, shapes, covariates)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--shrink", type=int, default=1, help="divide the large fleets' sizes by this")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{machine()}\n\n| work | ratio | target | detail |\n|---|---|---|---|")
    for name in asked.parts:
        for row in PARTS[name](asked.shrink):
            print(f"| {row.work} | {row.ratio:.3g} | {row.target} | {row.detail} |", flush=True)
