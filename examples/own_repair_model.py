"""A repair model that is not built in, with its fit and a Monte Carlo study, on simulated data."""

import jaxrel as jr


class Diminishing(jr.Effect):
    """The first repair removes the share rho of the age, and each later one `decay` times the last."""

    parameters = [jr.Parameter("rho", bounds=(0, 1)), jr.Parameter("decay", bounds=(0, 1), start=0.8)]
    carries = {"strength": 1.0}

    def apply(self, state, p):
        return state.replace(
            age=(1 - p["rho"] * state.strength) * state.age, strength=p["decay"] * state.strength
        )


model = jr.Model("power-law", Diminishing())
truth = model.with_params({"eta": 100.0, "beta": 3.0, "rho": 0.8, "decay": 0.85})
print(jr.fit(model, truth.simulate(systems=30, failures=8, seed=0)))

rival = jr.Model("power-law", "ara-inf")
table = jr.study(truth, {"systems": [5, 30], "failures": 8}, [model, rival], replicates=200)
print(table[["systems", "model", "parameter", "bias", "rmse", "coverage", "selected"]].round(3).to_string())
