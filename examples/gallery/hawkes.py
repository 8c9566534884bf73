"""A Hawkes term: each failure brings on `share` more, about `delay` later. On simulated data.

intensity = h(t) + sum over earlier failures of share / delay * exp(-(t - T) / delay)
"""

import jax.numpy as jnp

import jaxrel as jr


class Hawkes(jr.Dynamics):
    parameters = [jr.Parameter("share", bounds=(0, 0.95)), jr.Parameter("delay", time_power=1)]
    carries = {"pending": 0.0}  # the failures still to come from earlier ones

    def cumulative(self, state, elapsed, base, p):
        return base - state.pending * jnp.expm1(-elapsed / p["delay"])

    def advance(self, state, elapsed, base, failed, p):
        return state.replace(pending=state.pending * jnp.exp(-elapsed / p["delay"]) + failed * p["share"])


model = jr.Model("power-law", dynamics=Hawkes())
truth = model.with_params({"eta": 10.0, "beta": 1.5, "share": 0.3, "delay": 0.2})
fit = jr.fit(model, truth.simulate(systems=200, end=30.0))
print(fit)
