"""Failure modes in plain Python, independent of the library: a likelihood and a simulator.

Each mode has a power law and ARA1 repairs. A PM renews the modes that its type serves.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

SERVES = {"kit": ["seal"], "overhaul": ["seal", "belt"]}


class Ages:
    """Each mode's virtual age, and what it was just after the last event that acted on it."""

    def __init__(self, p, modes, crossed):
        self.modes, self.crossed = modes, crossed
        self.eta, self.beta = (np.array([p[f"{name}[{m}]"] for m in modes]) for name in ("eta", "beta"))
        self.rho, self.coef = (
            np.array([p.get(f"{n}[{m}]", 0.0) for m in modes]) for n in ("rho", "coef_load")
        )
        self.age, self.left = np.zeros((2, len(modes)))

    def run(self, time, load):
        """The exposure of each mode."""
        before, self.age = self.age, self.age + time
        return np.exp(self.coef * load) * (
            (self.age / self.eta) ** self.beta - (before / self.eta) ** self.beta
        )

    def log_intensity(self, at, load):
        eta, beta = self.eta[at], self.beta[at]
        return self.coef[at] * load + np.log(beta / eta) + (beta - 1) * np.log(self.age[at] / eta)

    def repair(self, at):
        acted = slice(None) if self.crossed else at
        self.age[acted] = self.left[acted] = (self.age - self.rho * (self.age - self.left))[acted]

    def pm(self, kind):
        served = np.isin(self.modes, SERVES[kind])
        self.age[served] = self.left[served] = 0.0

    def next_failure(self, rng, factor):
        targets = rng.standard_exponential(len(self.age)) / factor + (self.age / self.eta) ** self.beta
        waits = self.eta * targets ** (1 / self.beta) - self.age
        return waits.min(), waits.argmin()


def replay(p, rows, modes, crossed):
    """The ages at the end of one system's rows, its log intensities, its failures and its exposure."""
    ages, now, logs, exposure = Ages(p, modes, crossed), 0.0, [], 0.0
    for row in rows:
        exposure, now = exposure + ages.run(row.time - now, row.load).sum(), row.time
        if row.event == "failure":
            logs.append(ages.log_intensity(modes.index(row.cause), row.load))
            ages.repair(modes.index(row.cause))
        elif row.event == "pm":
            ages.pm(row.pm_type)
    return ages, sum(logs), len(logs), exposure


def histories(log):
    return [list(rows.itertuples()) for _, rows in log.groupby("system")]


def logliks(p, systems, modes, crossed=False):
    """By system, with a gamma frailty that the modes share if `p` has its variance."""
    p = dict(p)
    logs, n, exposure = np.array([replay(p, rows, modes, crossed)[1:] for rows in systems]).T
    if "frailty_variance" not in p:
        return logs - exposure
    k = 1 / p["frailty_variance"]
    return logs + gammaln(k + n) - gammaln(k) + k * np.log(k) - (k + n) * np.log(k + exposure)


def events(rng, ages, factor, end, pms=(), outage=None):
    """From now to `end`. `outage` is the time down after a failure of each mode, which counts towards it."""
    now = 0.0
    for stop, kind in [*pms, (end, None)]:
        while True:
            wait, at = ages.next_failure(rng, factor)
            if now + wait >= stop:
                break
            ages.run(wait, 0.0)
            ages.repair(at)
            yield now + wait, "failure", ages.modes[at], None
            now += wait + (outage[at] if outage else 0.0)
        ages.run(max(stop - now, 0.0), 0.0)
        now = stop
        if kind:
            ages.pm(kind)
        yield stop, "pm" if kind else "end", None, kind


def simulated(p, modes, systems, end, crossed=False, pms=(), seed=0):
    rng, rows, variance = np.random.default_rng(seed), [], p.get("frailty_variance")
    for system in range(systems):
        ages, load = Ages(p, modes, crossed), rng.normal()
        factor = np.exp(ages.coef * load) * (rng.gamma(1 / variance, variance) if variance else 1.0)
        rows += [
            (system, *event, load) for event in events(rng, ages, factor, end * rng.uniform(0.8, 1), pms)
        ]
    return pd.DataFrame(rows, columns=["system", "time", "event", "cause", "pm_type", "load"])
