"""A penalised spline for the intensity, fitted to a simulated bathtub.

The intensity is a linear spline: it joins ten rates by straight lines, and is level after the last. The knots
are at age 0 and at quantiles of the ages at failure. The fit maximises

    log-likelihood - smoothing * sum of (second differences of ln rate) ** 2

`fit.n_params` is the effective degrees of freedom, so `fit.aic` can choose the smoothing.
"""

import jax.numpy as jnp
import numpy as np

import jaxrel as jr


class Spline(jr.Baseline):
    parameters = [jr.Parameter("rate", start=np.ones(10), time_power=-1)]

    def __init__(self, smoothing, knots=None):
        self.smoothing, self.knots = smoothing, knots

    def for_data(self, ages):
        return Spline(self.smoothing, np.quantile(np.r_[0, np.unique(ages.failures)], np.linspace(0, 1, 10)))

    def cumulative(self, t, p):
        ages = jnp.append(jnp.where(self.knots <= t, self.knots, t), t)
        return jnp.trapezoid(jnp.interp(ages, self.knots, p["rate"]), ages)

    def penalty(self, p):
        return self.smoothing * jnp.sum(jnp.diff(jnp.log(p["rate"]), 2) ** 2)


model = jr.Model(Spline(smoothing=10.0))
bathtub = {"alpha1": 0.4, "beta1": 0.15, "alpha2": 0.03, "beta2": 0.07}
truth = jr.Model("superposed-log-linear").with_params(bathtub)
fit = jr.fit(model, truth.simulate(systems=200, end=40.0))
print(fit)
