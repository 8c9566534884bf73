"""Simulated logs from plain NumPy, for the tests of reading."""

import numpy as np
import pandas as pd


def failure_ages(rng, rate, end, kept=1.0):
    """`rate` is a cumulative rate and its inverse. A repair leaves the share `kept` of the virtual age."""
    cumulative, undo = rate
    ages, clock, virtual = [], 0.0, 0.0
    while True:
        reached = undo(cumulative(virtual) + rng.exponential())
        clock, virtual = clock + reached - virtual, kept * reached
        if not clock < end:
            return ages
        ages.append(clock)


def power_law(beta, failures, end):
    """The cumulative rate and its inverse, for so many failures by `end` under minimal repair."""
    return lambda t: failures * (t / end) ** beta, lambda h: end * (h / failures) ** (1 / beta)


def log_linear(growth, failures, end):
    """The rate is multiplied by exp(growth) between age 0 and `end`."""
    scale = failures / np.expm1(growth)
    return (
        lambda t: scale * np.expm1(growth * t / end),
        lambda h: end * np.log1p(h / scale) / growth if h / scale > -1 else np.inf,
    )


def event_log(histories, ends=None):
    """From each system's failure ages, and its end if there are `ends`."""
    rows = [(f"P{n + 1}", age, "failure") for n, ages in enumerate(histories) for age in ages]
    rows += [(f"P{n + 1}", end, "end") for n, end in enumerate([] if ends is None else ends)]
    return pd.DataFrame(rows, columns=["system", "time", "event"])
