"""The gallery's models in plain NumPy and SciPy, from their published definitions. No jaxrel here.

Each has `loglik(system, p)` for one system, and `draw(rng, system, p)` for its failure times up to its end.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats


class System(NamedTuple):
    times: np.ndarray  # of its failures
    end: float
    pms: np.ndarray
    columns: dict  # by name, the values on the rows of its failures and then on its last row

    @property
    def gaps(self):
        """Before each failure, and then before the end."""
        return np.diff(np.r_[0, self.times, self.end])


def systems_in(frame):
    found = []
    for _, rows in frame.groupby("system"):
        own = {name: column.to_numpy() for name, column in rows.items()}
        time, event = own["time"], own["event"]
        kept = np.r_[np.flatnonzero(event == "failure"), -1]
        columns = {name: values[kept] for name, values in own.items()}
        found.append(System(time[kept[:-1]], time[-1], time[event == "pm"], columns))
    return found


def H(t, p):
    return (t / p["eta"]) ** p["beta"]


def h(t, p):
    return p["beta"] / p["eta"] * (t / p["eta"]) ** (p["beta"] - 1)


def age_at(total, p):
    return p["eta"] * total ** (1 / p["beta"])


def poisson_times(rng, end, p, factor=1.0):
    return age_at(H(end, p) * np.sort(rng.uniform(size=rng.poisson(factor * H(end, p)))), p)


def given_ages(ages, gaps, p):
    """The log-likelihood, given the virtual age at the start of each gap, along the last axis."""
    return np.log(h((ages + gaps)[..., :-1], p)).sum(-1) - (H(ages + gaps, p) - H(ages, p)).sum(-1)


def repaired_times(rng, end, p, repair):
    """`repair` gives the next virtual age from the last one and the gap."""
    times, age = [0.0], 0.0
    while times[-1] < end:
        gap = age_at(H(age, p) + rng.exponential(), p) - age
        times.append(times[-1] + gap)
        age = repair(age, gap)
    return np.array(times[1:-1])


class RepairQuality:
    def left(self, skill, p):
        return 1 - special.expit(special.logit(p["rho"]) + p["rho:skill"] * skill)

    def loglik(self, system, p):
        left = self.left(system.columns["skill"][:-1].astype(float), p)
        return given_ages(np.r_[0, np.cumsum(left * system.gaps[:-1])], system.gaps, p)

    def draw(self, rng, system, p):
        return repaired_times(rng, system.end, p, lambda v, x: v + x * self.left(rng.integers(-1, 2), p))


class BrownProschanKnown:
    def given_types(self, perfect, system, p):
        """`perfect` has a row for each assignment of types to the repairs."""
        starts = np.r_[0, system.times]
        renewed = np.maximum.accumulate(np.c_[np.zeros(len(perfect)), perfect] * starts, axis=1)
        return given_ages(starts - renewed, system.gaps, p)

    def loglik(self, system, p):
        return self.given_types(system.columns["action"][None, :-1] == "replaced", system, p)[0]

    def draw(self, rng, system, p):
        return repaired_times(
            rng, system.end, p, lambda v, x: (v + x) * (rng.uniform() > p.get("perfect", 0.3))
        )


class BrownProschanUnknown(BrownProschanKnown):
    def loglik(self, system, p):
        """A sum over all 2 ** n assignments of types."""
        perfect = np.array(list(product([0, 1], repeat=len(system.times))))
        chance = np.log(np.where(perfect, p["perfect"], 1 - p["perfect"])).sum(axis=1)
        return np.logaddexp.reduce(chance + self.given_types(perfect, system, p))

    def by_last_perfect_repair(self, system, p):
        """The same for a long history, in n ** 2 terms."""
        times = np.r_[0, system.times, system.end]
        renewed = [1.0]  # by repair: the density of the failures so far, with that repair perfect
        for n in range(1, len(times)):
            minimal = [np.prod((1 - p["perfect"]) * h(times[k + 1 : n] - times[k], p)) for k in range(n)]
            terms = np.multiply(renewed, minimal) * np.exp(-H(times[n] - times[:n], p))
            renewed.append(p["perfect"] * terms @ h(times[n] - times[:n], p))
        return np.log(terms.sum())


class TrendRenewal:
    def scale(self, p):
        return 1 / special.gamma(1 + 1 / p["shape"])

    def loglik(self, system, p):
        gaps, law = np.diff(H(np.r_[0, system.times, system.end], p)), (p["shape"], 0, self.scale(p))
        density = stats.weibull_min.logpdf(gaps[:-1], *law) + np.log(h(system.times, p))
        return density.sum() + stats.weibull_min.logsf(gaps[-1], *law)

    def draw(self, rng, system, p):
        times = age_at(np.cumsum(self.scale(p) * rng.weibull(p["shape"], 100)), p)
        return times[times < system.end]


class Hawkes:
    def loglik(self, system, p):
        times, share, delay = system.times, p["share"], p["delay"]
        lags = times[:, None] - times
        excited = share / delay * np.exp(-np.where(lags > 0, lags, np.inf) / delay).sum(axis=1)
        total = H(system.end, p) + share * (1 - np.exp(-(system.end - times) / delay)).sum()
        return np.log(h(times, p) + excited).sum() - total

    def draw(self, rng, system, p):
        """As a branching process: each failure has a Poisson number of children."""
        generations = [poisson_times(rng, system.end, p)]
        while len(parents := generations[-1]):
            births = np.repeat(parents, rng.poisson(p["share"], len(parents)))
            generations.append(births + rng.exponential(p["delay"], len(births)))
        times = np.sort(np.concatenate(generations))
        return times[times < system.end]


class PenaHollander:
    def levels(self, count, system, p):
        return (
            p["alpha"] * p["factor"] ** np.arange(count) * np.exp(p["coef_load"] * system.columns["load"][0])
        )

    def loglik(self, system, p):
        gaps = system.gaps
        levels = self.levels(len(gaps), system, p)
        return (np.log(levels) + p["beta"] * gaps)[:-1].sum() - levels @ np.expm1(p["beta"] * gaps) / p[
            "beta"
        ]

    def draw(self, rng, system, p):
        """Up to the example's 10th failure or age 50."""
        gaps = np.log1p(p["beta"] * rng.exponential(size=10) / self.levels(10, system, p)) / p["beta"]
        return gaps.cumsum()[gaps.cumsum() < 50]


class ProportionalReduction:
    def left(self, times, system, p):
        return (1 - p["reduction"]) ** np.searchsorted(system.pms, times)

    def loglik(self, system, p):
        edges = np.r_[0, system.pms, system.end]
        total = self.left(edges[1:], system, p) @ np.diff(H(edges, p))
        return np.log(self.left(system.times, system, p) * h(system.times, p)).sum() - total

    def draw(self, rng, system, p):
        times = poisson_times(rng, system.end, p)
        return times[rng.uniform(size=len(times)) < self.left(times, system, p)]


class AcceleratedLife:
    def pace(self, system, p):
        return np.exp(-p["eta:load"] * system.columns["load"][0])

    def loglik(self, system, p):
        pace, law = self.pace(system, p), (p["beta"], 0, p["eta"])
        hazard = stats.fisk.logpdf(pace * system.times, *law) - stats.fisk.logsf(pace * system.times, *law)
        return (np.log(pace) + hazard).sum() + stats.fisk.logsf(pace * system.end, *law)

    def draw(self, rng, system, p):
        times = age_at(np.expm1(rng.exponential(size=60).cumsum()), p) / self.pace(system, p)
        return times[times < system.end]


class ShapeByGroup:
    def own(self, system, p):
        return p | {"beta": p["beta"] * np.exp(p.get(f"beta:C(depot)[T.{system.columns['depot'][0]}]", 0))}

    def loglik(self, system, p):
        return np.log(h(system.times, self.own(system, p))).sum() - H(system.end, self.own(system, p))

    def draw(self, rng, system, p):
        return poisson_times(rng, system.end, self.own(system, p))


class InverseGaussianFrailty:
    def log_mean(self, failures, exposure, variance):
        """By Simpson's rule over ln Z."""
        log_z = np.linspace(-14, 8, 2201)
        z = np.exp(log_z)
        log_density = -np.log(2 * np.pi * variance * z**3) / 2 - (z - 1) ** 2 / (2 * variance * z)
        terms = (failures + 1) * log_z - exposure * z + log_density
        return terms.max() + np.log(integrate.simpson(np.exp(terms - terms.max()), dx=0.01))

    def loglik(self, system, p):
        return np.log(h(system.times, p)).sum() + self.log_mean(
            len(system.times), H(system.end, p), p["variance"]
        )

    def draw(self, rng, system, p):
        return poisson_times(rng, system.end, p, rng.wald(1, 1 / p["variance"]))


class TwoPointFrailty:
    def loglik(self, system, p):
        given = [np.prod(z * h(system.times, p)) * np.exp(-z * H(system.end, p)) for z in (1, p["ratio"])]
        return np.log(np.dot([1 - p["weak"], p["weak"]], given))

    def draw(self, rng, system, p):
        return poisson_times(rng, system.end, p, p["ratio"] if rng.uniform() < p["weak"] else 1)


MODELS = {
    "repair_quality": RepairQuality(),
    "brown_proschan_known": BrownProschanKnown(),
    "brown_proschan_unknown": BrownProschanUnknown(),
    "trend_renewal": TrendRenewal(),
    "hawkes": Hawkes(),
    "pena_hollander": PenaHollander(),
    "proportional_reduction": ProportionalReduction(),
    "accelerated_life": AcceleratedLife(),
    "shape_by_group": ShapeByGroup(),
    "inverse_gaussian_frailty": InverseGaussianFrailty(),
    "two_point_frailty": TwoPointFrailty(),
}
