"""Brown-Proschan repair where the log does not give the types, on simulated data.

A repair is perfect with the probability `perfect`, and otherwise minimal. The system's age is then one of
several, one for each repair that may have been the last perfect one, and Bayes' rule keeps their chances:

    P(no failure within x) = sum over k of chance[k] * exp(H(ages[k]) - H(ages[k] + x))

The arrays hold 25 ages, so the likelihood is exact for a system with up to 24 failures. Past that it rules
out 25 minimal repairs in a row, which can be far off if `perfect` is small or failures come in long bursts.
So make the arrays longer than your longest history; the time taken grows in proportion. The part works from
the baseline and ignores `base`, so do not add covariates, a scale, effects or a frailty.
"""

import jax.numpy as jnp
from jax.nn import log_softmax, logsumexp

import jaxrel as jr


class UnknownTypes(jr.Dynamics):
    parameters = [jr.Parameter("perfect", bounds=(0.001, 0.999))]
    carries = {"ages": [0.0] * 25, "log_chance": [0.0] + [-1e9] * 24}  # the youngest age comes first

    def cumulative(self, state, elapsed, base, p):
        H = state.baseline.cumulative
        return -logsumexp(state.log_chance + H(state.ages) - H(state.ages + elapsed))

    def advance(self, state, elapsed, base, failed, p):
        H, h, ages = state.baseline.cumulative, state.baseline.intensity, state.ages + elapsed
        seen = log_softmax(state.log_chance + H(state.ages) - H(ages) + failed * jnp.log(h(ages) + 1e-100))
        repaired = jnp.append(jnp.log(p["perfect"]), jnp.log1p(-p["perfect"]) + log_softmax(seen[:-1]))
        ages = jnp.where(failed, jnp.append(0.0, ages[:-1]), ages)
        return state.replace(ages=ages, log_chance=jnp.where(failed, repaired, seen))


model = jr.Model("power-law", dynamics=UnknownTypes())
truth = model.with_params({"eta": 10.0, "beta": 2.5, "perfect": 0.3})
fit = jr.fit(model, truth.simulate(systems=200, end=30.0))
print(fit)
