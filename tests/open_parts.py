"""Users' parts on the open protocol, shared so that each is compiled once in a process."""

import jax
import jax.numpy as jnp

import jaxrel as jr


class Rework(jr.Dynamics):
    parameters = [jr.Parameter("share", bounds=(0, 0.95), start=0.3), jr.Parameter("delay", time_power=1)]
    carries = {"pending": 0.0}

    def cumulative(self, state, elapsed, base, p):
        return base - state.pending * jnp.expm1(-elapsed / p["delay"])

    def advance(self, state, elapsed, base, failed, p):
        return state.replace(pending=state.pending * jnp.exp(-elapsed / p["delay"]) + failed * p["share"])


class Shocks(jr.Dynamics):
    """Adds failures at the rate `extra` for each year since 2020, whatever has happened before."""

    parameters = [jr.Parameter("extra", time_power=-1)]

    def cumulative(self, state, elapsed, base, p):
        since = state.history.year - 2020
        return base + p["extra"] * elapsed * (since + elapsed / 365.25 / 2)


class OwnGamma(jr.Frailty):
    parameters = ["shape"]

    def log_mean(self, failures, exposure, p):
        k = p["shape"]
        return (
            jax.lax.lgamma(k + failures)
            - jax.lax.lgamma(k)
            + k * jnp.log(k)
            - (k + failures) * jnp.log(k + exposure)
        )

    def sample(self, key, p):
        return jax.random.gamma(key, p["shape"]) / p["shape"]


class Shrunk(jr.Baseline):
    """A constant rate per hundred hours, whose log is drawn towards 0."""

    parameters = [jr.Parameter("level", bounds=(None, None), start=0.0, time_power=0)]

    def cumulative(self, t, p):
        return jnp.exp(p["level"]) * t / 100

    def penalty(self, p):
        return 20 * p["level"] ** 2


class Tiring(jr.Effect):
    """A PM that does less each time, and more the steeper the wear."""

    parameters = [jr.Parameter("first", bounds=(0, 1))]
    other_parameters = ["beta"]

    def apply(self, state, p):
        return state.replace(age=state.age * (1 - p["first"] / (1 + state.history.pms / p["beta"])))
