"""The trend-renewal process, on simulated data.

The gaps between H(T1), H(T2), ... are independent, here Weibull with mean 1 and the hazard z:

    intensity = z(H(t) - H(time of the last failure)) * h(t)

A shape of 1 gives the Poisson process, and a constant h the renewal process.
"""

import jax.numpy as jnp
from jax.scipy.special import gammaln

import jaxrel as jr


class TrendRenewal(jr.Dynamics):
    parameters = ["shape"]
    carries = {"since": 0.0}  # H(t) - H(time of the last failure)

    def cumulative(self, state, elapsed, base, p):
        since, shape = state.since + 1e-100, p["shape"]  # a power of 0 has no derivatives
        return jnp.exp(shape * gammaln(1 + 1 / shape)) * ((since + base) ** shape - since**shape)

    def advance(self, state, elapsed, base, failed, p):
        return state.replace(since=(1 - failed) * (state.since + base))


model = jr.Model("power-law", dynamics=TrendRenewal())
truth = model.with_params({"eta": 10.0, "beta": 1.5, "shape": 2.0})
fit = jr.fit(model, truth.simulate(systems=200, end=40.0))
print(fit)
