"""Two kinds of system: the share `weak` fails `ratio` times as often as the rest. On simulated data.

    E[Z ** n * exp(-Z s)] = (1 - weak) * exp(-s) + weak * ratio ** n * exp(-ratio * s)

The baseline is that of the sound systems, so the mean of Z is above 1.
"""

import jax
import jax.numpy as jnp

import jaxrel as jr


class TwoPoint(jr.Frailty):
    parameters = [jr.Parameter("weak", bounds=(0.001, 0.999)), jr.Parameter("ratio", bounds=(1, None))]

    def log_mean(self, failures, exposure, p):
        if_weak = failures * jnp.log(p["ratio"]) - p["ratio"] * exposure
        return jnp.logaddexp(jnp.log1p(-p["weak"]) - exposure, jnp.log(p["weak"]) + if_weak)

    def sample(self, key, p):
        return jnp.where(jax.random.uniform(key) < p["weak"], p["ratio"], 1.0)


model = jr.Model("power-law", frailty=TwoPoint())
truth = model.with_params({"eta": 10.0, "beta": 1.5, "weak": 0.2, "ratio": 3.0})
fit = jr.fit(model, truth.simulate(systems=200, end=30.0))
print(fit)
