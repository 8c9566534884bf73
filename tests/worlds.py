"""Simulated fleets and their fits, shared because each new kind of model costs a compilation."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxrel as jr

END = 100.0
POWER_LAW = jr.Model().with_params({"eta": 40.0, "beta": 2.0})
CONSTANT = jr.Model("constant").with_params({"rate": 0.05})
ARA = jr.Model(repair="ara1").with_params({"eta": 25.0, "beta": 3.0, "rho": 0.7})
FRAIL = jr.Model(frailty="gamma").with_params({"eta": 40.0, "beta": 2.0, "frailty_variance": 0.5})
LOADED = jr.Model(covariates=["load"]).with_params({"eta": 60.0, "beta": 2.0, "coef_load": 0.5})
RICH = jr.Model(pm="perfect", scale="power", covariates=["load"]).with_params(
    {"eta": 20.0, "beta": 2.0, "gamma": 0.6, "coef_load": 0.3}
)


class OwnPowerLaw(jr.Baseline):
    """The power law as a user would write it, `level` times as high."""

    parameters = ("eta", "beta")

    def __init__(self, level=1.0):
        self.level = level

    def cumulative(self, t, p):
        return self.level * jnp.exp(p["beta"] * jnp.log(t / p["eta"]))


def _rich_fleet():
    """PMs, usage, a covariate and windows of several lengths."""
    rng = np.random.default_rng(0)
    return RICH.simulate(
        12,
        np.linspace(80, 130, 12),
        pm=35.0,
        usage_rate=rng.uniform(0.5, 2, 12),
        covariates={"load": rng.uniform(0, 2, 12)},
    )


_FLEETS = {
    "power-law": (POWER_LAW, lambda: POWER_LAW.simulate(10, END)),
    "stopped": (POWER_LAW, lambda: POWER_LAW.simulate(failures=12)),
    "counts": (POWER_LAW, lambda: POWER_LAW.simulate(10, END, intervals=5)),
    "constant": (CONSTANT, lambda: CONSTANT.simulate(10, END)),
    "ara": (ARA, lambda: ARA.simulate(10, END)),
    "frail": (FRAIL, lambda: FRAIL.simulate(40, END)),
    "loaded": (LOADED, lambda: LOADED.simulate(30, END, covariates={"load": np.linspace(0, 2, 30)})),
    "rich": (RICH, _rich_fleet),
}


@cache
def fitted(name):
    process, fleet = _FLEETS[name]
    return jr.fit(process.model, fleet())


@cache
def own_fit():
    return jr.fit(jr.Model(OwnPowerLaw()), fitted("power-law").fleet)


@cache
def on_bound():
    """An `ara1` fit whose rho is 0."""
    fits = (jr.fit(ARA.model, POWER_LAW.simulate(10, END, seed=seed)) for seed in range(20))
    return next(fit for fit in fits if fit.params["rho"] == 0)


def histories(fleet):
    """Each system's failure times and end."""
    for _, rows in fleet.to_frame().groupby("system", sort=False):
        yield rows.loc[rows["event"] == "failure", "time"].to_numpy(), rows["time"].max()


def failure_times(fleet):
    return np.concatenate([times for times, _ in histories(fleet)])


def log_of(times, end=None):
    """One system."""
    events = ["failure"] * len(times) + ["end"] * (end is not None)
    return pd.DataFrame({"system": 1, "time": [*times, end][: len(events)], "event": events})


def ara1_gaps(times, end, eta, beta, rho):
    """The rise of the cumulative intensity over each gap, the censored one last, in plain NumPy."""
    starts, stops = np.append(0, times), np.append(times, end)
    return ((stops - rho * starts) / eta) ** beta - ((starts - rho * starts) / eta) ** beta


def ara1_loglik(histories, eta, beta, rho):
    total = 0.0
    for times, end in histories:
        ages = times - rho * np.append(0, times)[:-1]
        total += np.log(beta / eta * (ages / eta) ** (beta - 1)).sum()
        total -= ara1_gaps(times, end, eta, beta, rho).sum()
    return total
