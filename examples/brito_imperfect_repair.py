"""Brito et al.: choose between minimal repair, ARA and ARI, then look at each unit's next failure.

The paper prints no data. The fleet is simulated from its estimates for group 4; the number of units and
their window are made up.
"""

import jaxrel as jr

theta = 0.57  # the share of age that a repair leaves
components = jr.Model(repair="ara1").with_params({"eta": 2444.53, "beta": 2.46, "rho": 1 - theta})
fleet = components.simulate(systems=70, end=4000.0, seed=0)

comparison = jr.compare(fleet, [jr.Model(repair=name) for name in ("minimal", "ara1", "ari1")])
print(comparison)

fit = comparison.best
print(fit)
print(fit.fitted_mcf(points=5))
print(fit.next_failure().table.nsmallest(5, "mean"))
