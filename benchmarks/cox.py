"""Time Andersen-Gill with robust errors against SurPyval, lifelines and statsmodels, in one run.

python benchmarks/cox.py [--rows 100000] [--patience 60]

Times are CPU seconds on one thread. Each tool gets the data in its own form, built beforehand. A peer runs in
a process of its own, and is stopped after `patience` seconds.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd

import jaxrel as jr

NAMES = [f"x{k}" for k in range(5)]
Run = Callable[[], tuple[np.ndarray, np.ndarray | None]]  # gives the coefficients and their robust errors


def simulated_log(rows: int, changing: bool) -> pd.DataFrame:
    """Ten rows a system, with gamma frailty and unequal ends. With `changing`, x0 is new on every row."""
    rng, n = np.random.default_rng(0), rows // 10
    x, end = rng.normal(size=(n, len(NAMES))), rng.uniform(200, 1000, n)
    mean = end**1.5 * np.exp(0.2 * x[:, changing:].sum(axis=1)) * rng.gamma(2, 0.5, n)
    owner = np.repeat(np.arange(n), rng.multinomial(rows - n, mean / mean.sum()))
    system = np.append(owner, np.arange(n))
    log = pd.DataFrame(x[system], columns=NAMES).assign(
        system=system,
        time=np.append(end[owner] * rng.random(len(owner)) ** (1 / 1.5), end),
        event=np.repeat(["failure", "end"], [len(owner), n]),
    )
    if changing:
        log["x0"] = rng.normal(size=rows)
    return log.sort_values(["system", "time"], ignore_index=True)


def start_stop(log: pd.DataFrame) -> pd.DataFrame:
    start = log.groupby("system")["time"].shift(fill_value=0.0)
    return log.assign(start=start, event=(log["event"] == "failure").astype(int))


def ours(log: pd.DataFrame, read: bool = False) -> Run:
    source = log if read else jr.read(log)
    return lambda: ((found := jr.cox(source, NAMES)).params.to_numpy(), found.stderr.to_numpy())


def surpyval(log: pd.DataFrame) -> Run:
    from surpyval.recurrent import AndersenGill

    ages, x, system, ended = (log[each].to_numpy() for each in ("time", NAMES, "system", "event"))
    ended = (ended == "end").astype(int)

    def run():
        found = AndersenGill.fit(ages, x, i=system, c=ended, tie_method="breslow")
        return found.params, found.standard_errors()

    return run


def lifelines(log: pd.DataFrame) -> Run:
    """Its fitter for start-stop rows has no robust errors, so it is spared them."""
    from lifelines import CoxTimeVaryingFitter

    table, columns = start_stop(log), {"id_col": "system", "start_col": "start", "stop_col": "time"}
    return lambda: (CoxTimeVaryingFitter().fit(table, event_col="event", **columns).params_.to_numpy(), None)


def statsmodels(log: pd.DataFrame) -> Run:
    from statsmodels.duration.hazard_regression import PHReg

    table = start_stop(log)
    ages, x, failed, system = (table[each].to_numpy() for each in ("time", NAMES, "event", "system"))
    entry = np.nextafter(table["start"].to_numpy(), np.inf)  # it counts a row at risk at its very start

    def run():
        found = PHReg(ages, x, failed, entry=entry, ties="breslow").fit(groups=system)
        return found.params, found.bse

    return run


def cpu_seconds(run: Run, repeats: int, enough: float = np.inf):
    """The least of several times, and the answer."""
    seconds = []
    while len(seconds) < repeats and sum(seconds) < enough:
        began = time.process_time()
        answer = run()
        seconds.append(time.process_time() - began)
    return min(seconds), answer


def _in_child(peer, log, patience, sender) -> None:
    run = peer(log)
    resource.setrlimit(resource.RLIMIT_CPU, (limit := int(time.process_time() + patience + 1), limit))
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    try:
        sender.send(cpu_seconds(run, 5, patience / 3))
    except MemoryError:
        sender.send("needs more than 4 GB")


def against(peer, log: pd.DataFrame, patience: int, seconds: float, answer) -> str:
    if not find_spec(peer.__name__):
        return "not installed"
    receiver, sender = multiprocessing.Pipe(False)
    child = multiprocessing.get_context("spawn").Process(target=_in_child, args=(peer, log, patience, sender))
    child.start()
    sender.close()
    try:
        got = receiver.recv()
    except EOFError:
        got = None
    child.join()
    if got is None:
        return "failed" if child.exitcode > 0 else f"stopped after {patience} s"
    if isinstance(got, str):
        return got
    gaps = [np.abs((a - b) / answer[1]).max() for a, b in zip(got[1], answer, strict=True) if a is not None]
    agree = " and ".join(f"{gap:.0e}" for gap in gaps)
    return f"{got[0]:.3f} s, {got[0] / seconds:.0f} times ours; differs by {agree} standard errors"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--patience", type=int, default=60)
    parser.add_argument("--peers", default="surpyval,lifelines,statsmodels")
    given = parser.parse_args()
    for changing in False, True:
        log = simulated_log(given.rows, changing)
        seconds, answer = cpu_seconds(ours(log), 15)
        print(
            f"{given.rows:,} rows, {'a covariate changes on every row' if changing else 'steady covariates'}"
        )
        print(f"  jaxrel       {seconds:.4f} s; {cpu_seconds(ours(log, True), 5)[0]:.4f} s with jr.read")
        larger = cpu_seconds(ours(simulated_log(10 * given.rows, changing)), 5)[0]
        print(f"  ten times the rows: {larger:.3f} s, {larger / seconds:.1f} times as long")
        for peer in surpyval, lifelines, statsmodels:
            if peer.__name__ in given.peers:
                print(
                    f"  {peer.__name__:12} {against(peer, log, given.patience, seconds, answer)}", flush=True
                )


if __name__ == "__main__":
    main()
