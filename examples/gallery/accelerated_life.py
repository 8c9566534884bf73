"""Accelerated life: a load makes the clock run faster. On simulated data.

    H(t | load) = H(t * exp(-slope * load))

Let the baseline's unit of time follow the load. Under the power law that would be the same as a covariate on
the intensity. Under this log-logistic baseline, with H = ln(1 + (t / eta) ** beta), it is not.
"""

import jax.numpy as jnp

import jaxrel as jr


class LogLogistic(jr.Baseline):
    parameters = ["eta", "beta"]

    def cumulative(self, t, p):
        return jnp.log1p((t / p["eta"]) ** p["beta"])


model = jr.Model(LogLogistic(), vary={"eta": "load"})
truth = model.with_params({"eta": 10.0, "beta": 4.0, "eta:load": -0.7})
fit = jr.fit(model, truth.simulate(systems=200, end=40.0, covariates={"load": [0, 0.5, 1, 1.5] * 50}))
print(fit)
