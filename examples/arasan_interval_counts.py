"""Arasan and Ehsani (2011): failures counted at inspections, with a covariate that changes in time.

The paper prints no data. The counts are simulated from its estimates; the inspection times and the
covariate's path are made up.
"""

import numpy as np
import pandas as pd

import jaxrel as jr

edges = np.linspace(0, 990, 26)
inspections = pd.DataFrame(
    {"system": 1, "start": edges[:-1], "stop": edges[1:], "count": 0, "actions": np.arange(25) * 0.9 // 1}
)

a, b, g = 0.05542, 0.79426, 0.13092
model = jr.Model("power-law", covariates=["actions"])
bearing = model.with_params({"eta": a ** (-1 / b), "beta": b, "coef_actions": g})
counts = bearing.simulate(like=inspections, seed=1)

fit = jr.fit(model, counts)
print(fit)
print(counts.n_failures, "failures were seen, and the fit expects:")
print(fit.expected_failures(990.0))  # along the covariate's path in the log
print(jr.lr_test(jr.fit(jr.Model("power-law"), counts), fit))
print(fit.bootstrap(1000))  # every replicate is refitted, which the paper's recipe leaves out
