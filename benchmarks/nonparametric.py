"""Time the model-free tools on a simulated fleet, and the MCF against SurPyval's in the same run.

python benchmarks/nonparametric.py [--events 1000000]
"""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from timing import fastest

import jaxrel as jr

TARGET = 5.0  # times faster than SurPyval


def simulated_log(events: int) -> pd.DataFrame:
    """Power-law systems with unequal ends and ten failures each on average, sorted by system and time."""
    rng = np.random.default_rng(0)
    end = rng.uniform(200, 1000, events // 10)
    owner = np.repeat(np.arange(len(end)), rng.multinomial(events, end**1.5 / (end**1.5).sum()))
    log = pd.DataFrame(
        {
            "system": np.append(owner, np.arange(len(end))),
            "time": np.append(end[owner] * rng.random(events) ** (1 / 1.5), end),
            "event": np.repeat(["failure", "end"], [events, len(end)]),
        }
    )
    return log.sort_values(["system", "time"], ignore_index=True)


def peak_megabytes(run: Callable[[], Any]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_surpyval(log: pd.DataFrame, repeats: int) -> None:
    """Each side starts from its own input format, unvalidated, and ends with the curve and its band."""
    from surpyval import __version__
    from surpyval.recurrent import NonParametricCounting

    ages = np.linspace(10, 990, 99)
    columns = log["time"].to_numpy(), log["system"].to_numpy(), (log["event"] == "end").to_numpy(int)

    def theirs() -> np.ndarray:
        model = NonParametricCounting.fit(*columns)
        return np.column_stack([model.mcf(ages), np.sort(model.mcf_cb(ages), axis=1)])

    their_seconds, their_answer = fastest(theirs, repeats)
    our_seconds, our_answer = fastest(lambda: jr.mcf(log).at(ages).to_numpy(), repeats)
    np.testing.assert_allclose(our_answer, their_answer, rtol=1e-8)
    speedup = their_seconds / our_seconds
    print(
        f"MCF with intervals, reading included: jaxrel {our_seconds:.3f} s, SurPyval {__version__} "
        f"{their_seconds:.3f} s: {speedup:.1f} times faster (target {TARGET:g}: "
        f"{'met' if speedup >= TARGET else 'MISSED'}). "
        f"Largest relative difference: {np.abs(our_answer / their_answer - 1).max():.1e}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    for events in (options.events // 10, options.events):
        log = simulated_log(events)
        for name in ("mcf", "trend", "heterogeneity"):
            run = partial(getattr(jr, name), log)
            seconds, _ = fastest(run, options.repeats)
            print(
                f"{events:>9,} failures  {name:<13} {seconds:6.3f} s  {peak_megabytes(run):5.0f} MB at peak"
            )
    against_surpyval(log, options.repeats)


if __name__ == "__main__":
    main()
