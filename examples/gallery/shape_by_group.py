"""A power law with a shape for each group of systems, on simulated data.

    H(t | depot) = (t / eta) ** beta[depot]

`beta` is the first depot's shape, and each slope is the log of another depot's shape over it. Add
"eta": "C(depot)" to `vary` for a scale for each too, which equals separate fits.
"""

import jaxrel as jr

model = jr.Model("power-law", vary={"beta": "C(depot)"})
truth = model.with_params({"eta": 10.0, "beta": 1.5, "beta:C(depot)[T.b]": 0.3, "beta:C(depot)[T.c]": -0.5})
fit = jr.fit(model, truth.simulate(systems=200, end=30.0, covariates={"depot": ["a", "a", "b", "c"] * 50}))
print(fit)
