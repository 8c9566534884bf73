"""Mun, Bae and Kvam (2013): a bathtub intensity, and PMs whenever it climbs back to a limit.

The paper prints no data. The parameters were recovered from its tables for gun ID-1, and the fleet is
simulated from them.
"""

import jaxrel as jr

model = jr.Model("superposed-log-linear")
gun = model.with_params(
    {"alpha1": 0.08496474, "beta1": 0.00278103, "alpha2": 5.382378e-4, "beta2": 0.003724083}
)

# Table 3 has 845.69 for the first PM.
policy = {"policy": "intensity-limit", "pm_cost": 0.1, "repair_cost": 1.0, "rho": 1.0, "count": 5}
print(jr.plan_maintenance(gun, shift=733.22, **policy))

fit = jr.fit(model, gun.simulate(systems=8, end=1452.0, seed=0))
print(fit)
print(jr.plan_maintenance(fit, **policy))

# The paper's PM can be fitted too. At time x it leaves the age of least intensity plus (1 - rho_pm) x.
maintained = jr.Model("superposed-log-linear", pm="least-intensity")
serviced = maintained.with_params({**gun.params, "rho_pm": 0.6})
pm_fit = jr.fit(maintained, serviced.simulate(systems=20, end=2500.0, pm=[1400, 1800, 2200], seed=0))
print(pm_fit)
