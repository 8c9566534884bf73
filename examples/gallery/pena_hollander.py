"""Peña and Hollander's factor for the number of earlier failures, on simulated data.

    intensity = factor ** (failures so far) * h(virtual age) * exp(coef . x)

It goes with any baseline, repair and covariates. Here a repair sets the age back to 0, and the count stays.
With a factor above 1, failures come ever faster without limit, so the simulation stops at a count.
"""

import jaxrel as jr


class PenaHollander(jr.Dynamics):
    parameters = ["factor"]

    def cumulative(self, state, elapsed, base, p):
        return base * p["factor"] ** state.history.failures


model = jr.Model("log-linear", "perfect", covariates=["load"], dynamics=PenaHollander())
truth = model.with_params({"alpha": 0.05, "beta": 0.1, "factor": 1.15, "coef_load": 0.5})
fleet = truth.simulate(systems=200, end=50.0, failures=10, covariates={"load": [0, 1] * 100})
fit = jr.fit(model, fleet)
print(fit)
