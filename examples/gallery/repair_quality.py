"""Repair quality that depends on a covariate, on simulated data.

A repair removes the share rho of the age gained since the last one (ARA1, or Kijima's type I), and rho
follows the skill of the crew, which is a column of the failure's row:

    logit(rho of this repair) = logit(rho) + slope * skill
"""

import jaxrel as jr

model = jr.Model("power-law", "ara1", vary={"rho": "skill"})
truth = model.with_params({"eta": 10.0, "beta": 2.5, "rho": 0.6, "rho:skill": 1.0})
fleet = truth.simulate(systems=200, end=40.0, events={"skill": [-1, 0, 1]})
fit = jr.fit(model, fleet)
print(fit)
