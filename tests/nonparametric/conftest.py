"""Simulated logs, as fixtures because test modules cannot import their neighbours."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def log_of():
    def build(*histories):
        """Each history is (failure times, end)."""
        rows = [(i, t, "failure") for i, (times, _) in enumerate(histories) for t in times]
        rows += [(i, end, "end") for i, (_, end) in enumerate(histories)]
        return pd.DataFrame(rows, columns=["system", "time", "event"])

    return build


@pytest.fixture(scope="session")
def poisson_log():
    def build(rng, expected, end, shape=1.0):
        """Power-law systems with these expected counts and ends."""
        end = np.broadcast_to(end, len(expected)).astype(float)
        owner = np.repeat(np.arange(len(end)), rng.poisson(expected))
        ages = end[owner] * rng.random(len(owner)) ** (1 / shape)
        columns = {"system": np.append(owner, np.arange(len(end))), "time": np.append(ages, end)}
        return pd.DataFrame(columns | {"event": np.repeat(["failure", "end"], [len(owner), len(end)])})

    return build


@pytest.fixture(scope="session")
def awkward_log():
    def build(seed, systems=7):
        """Ties, late entry, gaps and costs. Returns the log, and the windows (system, start, stop)."""
        rng, rows, windows = np.random.default_rng(seed), [], []
        for system in range(systems):
            edges = np.sort(rng.choice(np.arange(1, 30), 2 * rng.integers(1, 4), replace=False))
            edges[0] *= system > 0 and rng.integers(2)
            for start, stop in edges.reshape(-1, 2):
                windows.append((system, start, stop))
                rows += [(system, start, "start", 0.0)] * int(start > 0) + [(system, stop, "end", 0.0)]
                times = rng.integers(start + 1, stop + 1, rng.poisson(2) + (system == 0))
                rows += [(system, time, "failure", rng.uniform(1, 9)) for time in times]
        return pd.DataFrame(rows, columns=["system", "time", "event", "cost"]), windows

    return build


@pytest.fixture(scope="session")
def relabelled():
    def build(log, seed):
        """The log with new labels, row order and unit of time; and the new label of each system."""
        rng, old = np.random.default_rng(seed), np.unique(log["system"])
        labels = pd.Series([f"unit {i}" for i in rng.permutation(len(old))], old)
        changed = log.assign(system=log["system"].map(labels), time=log["time"] * 24.0)
        return changed.sample(frac=1, random_state=seed), labels

    return build
