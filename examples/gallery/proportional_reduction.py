"""Each PM takes the same share off the intensity, for good. On simulated data.

    intensity = (1 - reduction) ** (PMs so far) * h(t)

A PM that takes a share off the age is built in, as pm="ara1" or pm="ara-inf".
"""

import jaxrel as jr


class ProportionalReduction(jr.Dynamics):
    parameters = [jr.Parameter("reduction", bounds=(0, 0.99))]

    def cumulative(self, state, elapsed, base, p):
        return base * (1 - p["reduction"]) ** state.history.pms


model = jr.Model("power-law", dynamics=ProportionalReduction())
truth = model.with_params({"eta": 10.0, "beta": 2.5, "reduction": 0.35})
fit = jr.fit(model, truth.simulate(systems=200, end=40.0, pm=9.0))
print(fit)
