"""An independent simulator of power-law systems, in plain NumPy, and the cases that tests put to it.

It knows only the intensity: failures come by thinning, and a history's exposure by quadrature. The age or
the intensity is kept as the list of pieces that defines ARA and ARI.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import jaxrel as jr

PIECES = 4  # newest first; the last holds all older ones


@dataclass(frozen=True)
class Case:
    keywords: dict  # of jr.Model
    params: dict
    given: dict = field(default_factory=dict)  # the future's usage rate and covariates

    @property
    def process(self):
        return jr.Model(**self.keywords).with_params(self.params)

    def planned(self, rho, shift=0.0):
        """With the PM that a plan's `rho` describes, which only `Systems` can run."""
        params = self.params | {"rho_pm": rho, "shift_pm": shift}
        return Case(self.keywords | {"pm": "planned"}, params, self.given)


SHAPE = {"eta": 10.0, "beta": 2.4}
CASES = {
    "nhpp": Case({"pm": "perfect"}, SHAPE),
    "ara": Case(
        {"repair": "ara-inf", "pm": "ara1", "covariates": ["load"]},
        SHAPE | {"rho": 0.3, "rho_pm": 0.7, "coef_load": 0.5},
        {"covariates": {"load": 0.8}},
    ),
    "ari": Case({"repair": "ari2", "pm": "ari-inf"}, SHAPE | {"rho": 0.4, "rho_pm": 0.6}),
    "gamma frailty": Case({"pm": "perfect", "frailty": "gamma"}, SHAPE | {"frailty_variance": 0.5}),
    "lognormal frailty, ara": Case(
        {"repair": "ara1", "pm": "perfect", "frailty": "lognormal"},
        SHAPE | {"rho": 0.5, "frailty_variance": 0.6},
    ),
    "usage": Case({"pm": "perfect", "scale": "power"}, SHAPE | {"gamma": 0.7}, {"usage_rate": 1.6}),
}
HISTORY = pd.DataFrame(
    {
        "system": "a",
        "time": [5.0, 9.0, 12.0, 15.0, 19.0, 21.0],
        "event": ["failure", "failure", "pm", "failure", "failure", "end"],
        "usage": [4.0, 10.0, 12.0, 18.0, 21.0, 24.0],
        "load": [0.0, 0.0, 0.3, 0.3, -0.5, -0.2],
    }
)


class Systems:
    """Copies of one system, new or after a history."""

    def __init__(self, case, n=40_000, history=None, seed=0):
        self.case, self.p, self.rng = case, case.params, np.random.default_rng(seed)
        self.age, self.offset, self.pieces = np.zeros(n), np.zeros(n), np.zeros((n, PIECES))
        self.serviced = np.zeros(n)  # the age that the last PM left
        self.frailty = self._frailty(n, *(self._replay(history) if history is not None else (0, 0.0)))
        self._work(case.given.get("usage_rate", 1.0), case.given.get("covariates", {}).get("load", 0.0))

    def _work(self, usage_rate, load):
        self.pace = usage_rate ** self.p.get("gamma", 0.0)
        self.factor = np.exp(self.p.get("coef_load", 0.0) * load)

    def _level(self, which, ahead=0.0):
        eta, beta = self.p["eta"], self.p["beta"]
        return beta / eta * ((self.age[which] + self.pace * ahead) / eta) ** (beta - 1) - self.offset[which]

    def intensity(self, which=slice(None), ahead=0.0):
        return self.frailty[which] * self.factor * self.pace * self._level(which, ahead)

    def _replay(self, history):
        exposure, gaps = 0.0, np.diff(history["time"], prepend=0)
        rates = np.diff(history["usage"], prepend=0) / gaps
        for gap, rate, load, event in zip(gaps, rates, history["load"], history["event"], strict=True):
            self._work(rate, load)
            exposure += self.factor * self.pace * integrate.quad(lambda t: self._level(0, t), 0, gap)[0]
            self.age += self.pace * gap
            if event != "end":
                self.maintain(np.arange(len(self.age)), "repair" if event == "failure" else "pm")
        return (history["event"] == "failure").sum(), exposure

    def _frailty(self, n, failures, exposure):
        """Draws from the prior, resampled by the likelihood of the history."""
        family, variance = self.case.keywords.get("frailty"), self.p.get("frailty_variance")
        if family is None:
            return np.ones(n)
        if family == "gamma":
            prior = self.rng.gamma(1 / variance, variance, 30 * n)
        else:
            prior = self.rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), 30 * n)
        weight = prior**failures * np.exp(-prior * exposure)
        return self.rng.choice(prior, n, p=weight / weight.sum())

    def maintain(self, which, kind):
        name, rho = self.case.keywords.get(kind, "minimal"), self.p.get("rho_pm" if kind == "pm" else "rho")
        if name == "perfect":
            self.age[which] = self.offset[which] = self.pieces[which] = 0.0
        elif name == "planned":
            floor = np.maximum(self.serviced[which], self.p.get("shift_pm", 0.0) / rho)
            self.age[which] -= rho * np.maximum(self.age[which] - floor, 0.0)
            self.pieces[which] = 0.0
            self.pieces[which, -1] = self.serviced[which] = self.age[which]
        elif name != "minimal":
            level, old = self.age[which] if name[:3] == "ara" else self._level(which), self.pieces[which]
            pieces = np.column_stack([level - old.sum(axis=1), old[:, :-2], old[:, -2:].sum(axis=1)])
            pieces[:, : PIECES if name.endswith("inf") else int(name[3:])] *= 1 - rho
            self.pieces[which] = pieces
            if name[:3] == "ara":
                self.age[which] = pieces.sum(axis=1)
            else:
                self.offset[which] += level - pieces.sum(axis=1)

    def run(self, end, pms=()):
        """Each copy's count of failures in the next `end`."""
        counts = np.zeros(len(self.age))
        for failed, _ in self._failures(end, pms, np.ones(len(counts), bool)):
            counts[failed] += 1
        return counts

    def first_failure(self, pms=()):
        first, working = np.zeros(len(self.age)), np.ones(len(self.age), bool)
        for failed, times in self._failures(np.inf, pms, working):
            first[failed], working[failed] = times, False
        return first

    def _failures(self, end, pms, followed):
        """Who fails and when, for as long as the caller leaves them `followed`."""
        stops = [time for time in pms if time < end]
        for start, stop in zip([0.0, *stops], [*stops, end], strict=True):
            clock, live = np.full(len(followed), float(start)), np.flatnonzero(followed)
            while len(live):
                # The intensity only rises between events, so its value a little ahead bounds it.
                ahead = np.minimum(stop - clock[live], self.p["eta"] / 2)
                bound = self.intensity(live, ahead) + 1e-12
                wait = np.minimum(self.rng.exponential(1 / bound), ahead)
                fails = (wait < ahead) & (self.rng.random(len(live)) * bound < self.intensity(live, wait))
                clock[live] += wait
                self.age[live] += self.pace * wait
                self.maintain(live[fails], "repair")
                yield live[fails], clock[live[fails]]
                live = live[(clock[live] < stop - 1e-9) & followed[live]]
            if stop < end:
                self.maintain(np.flatnonzero(followed), "pm")


def poisson_log(factors, end, pms=(), seed=0):
    """Systems with these multiples of the power law, under minimal repair and perfect PMs."""
    rng, ids, parts = np.random.default_rng(seed), np.arange(1, len(factors) + 1), []
    for start, stop in zip([0.0, *pms], [*pms, end], strict=True):
        failed = np.repeat(ids, rng.poisson(factors * ((stop - start) / SHAPE["eta"]) ** SHAPE["beta"]))
        times = start + (stop - start) * rng.random(len(failed)) ** (1 / SHAPE["beta"])
        parts.append(pd.DataFrame({"system": failed, "time": times, "event": "failure"}))
        parts.append(pd.DataFrame({"system": ids, "time": stop, "event": "pm" if stop < end else "end"}))
    return pd.concat(parts).sort_values(["system", "time"], ignore_index=True)


def mean_of(sample, also=0.0):
    """The sample's mean, to four standard errors. `also` is the other side's variance, as a multiple."""
    return pytest.approx(np.mean(sample), abs=4 * np.std(sample) * np.sqrt((1 + also) / len(sample)) + 1e-9)
