"""A posterior by BlackJAX's NUTS, from jaxrel's log-likelihood, on simulated data.

pip install blackjax
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxrel as jr

model = jr.Model("power-law", "ara-inf")
fleet = model.with_params({"eta": 100.0, "beta": 2.5, "rho": 0.5}).simulate(systems=10, end=600.0, seed=0)
loglik, fit = model.loglik_function(fleet), jr.fit(model, fleet)


def parameters(z):
    return {"eta": jnp.exp(z[0]), "beta": jnp.exp(z[1]), "rho": jax.nn.sigmoid(z[2])}


def log_posterior(z):
    """Wide normal priors on ln eta and ln beta, and a uniform one on rho."""
    prior = -((z[0] / 10) ** 2 + (z[1] / 2) ** 2) / 2 + jax.nn.log_sigmoid(z[2]) + jax.nn.log_sigmoid(-z[2])
    return loglik(parameters(z)) + prior


with jax.enable_x64(True):  # around all of the sampler, and leave it as NumPy
    warm_key, key = jax.random.split(jax.random.key(0))
    start = jnp.log(jnp.array([fit.params["eta"], fit.params["beta"], 1.0]))
    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_posterior).run(warm_key, start, 300)
    nuts = blackjax.nuts(log_posterior, **tuned)
    _, states = jax.lax.scan(
        lambda state, key: (nuts.step(key, state)[0],) * 2, state, jax.random.split(key, 1000)
    )
    draws = pd.DataFrame({name: np.asarray(v) for name, v in parameters(states.position.T).items()})

print(pd.concat([draws.quantile([0.025, 0.5, 0.975]).T, fit.params], axis=1))
print(fit.forecast(100.0, draws=draws).total)  # prediction intervals from the posterior
