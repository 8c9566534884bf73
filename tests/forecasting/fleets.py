"""Simulated logs for the tests of forecasts, made without the library's simulator."""

import numpy as np
import pandas as pd

import jaxrel as jr

# They share one kernel, and their forecasts need no simulator.
MODELS = [jr.Model("constant"), jr.Model("power-law")]
START = pd.Timestamp("2020-01-01")


def by_rates(rates, length, seed=0):
    """Poisson failures. `rates` is by system and by equal stretch of `length`."""
    rng, rows = np.random.default_rng(seed), []
    for system, own in enumerate(rates):
        step = length / len(own)
        stretch = np.repeat(np.arange(len(own)), rng.poisson(np.multiply(own, step)))
        rows += [(system, time, "failure") for time in np.sort(stretch + rng.random(len(stretch))) * step]
        rows.append((system, length, "end"))
    return pd.DataFrame(rows, columns=["system", "time", "event"])


def dated(log, until, resolution="s"):
    """The same with days from `START` as dates, observed up to the end of the day `until`."""
    log = log.query("event != 'end'")
    log = log.assign(time=START + pd.to_timedelta(log["time"], unit="D").dt.floor(resolution))
    return jr.read(
        log[log["time"].dt.floor("D") <= until], in_service=START, observed_until=until, unit="days"
    )
