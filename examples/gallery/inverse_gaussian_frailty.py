"""An inverse Gaussian frailty Z, with mean 1 and the variance v, on simulated data.

With r = sqrt(1 + 2 v s), and K the modified Bessel function of the second kind:

    E[Z ** n * exp(-Z s)] = sqrt(2 / (pi v)) * exp(1 / v) * r ** (1/2 - n) * K(n - 1/2, r / v)

JAX has no K. So 2 K(a, x), the integral of exp(a u - x cosh u), is summed on a grid around its peak.
"""

import jax
import jax.numpy as jnp

import jaxrel as jr


class InverseGaussian(jr.Frailty):
    parameters = [jr.Parameter("variance", bounds=(1e-4, None), start=0.3)]

    def log_mean(self, failures, exposure, p):
        v, a, r = p["variance"], failures - 0.5, jnp.sqrt(1 + 2 * p["variance"] * exposure)
        step = 0.25 / jnp.sqrt(jnp.hypot(a, r / v))
        u = jnp.arcsinh(a * v / r) + step * jnp.arange(-60.0, 61.0)
        integral = jax.nn.logsumexp(a * u + (1 - r * jnp.cosh(u)) / v) + jnp.log(step)
        return integral - a * jnp.log(r) - jnp.log(2 * jnp.pi * v) / 2

    def sample(self, key, p):
        return jax.random.wald(key, p["variance"]) / p["variance"]


model = jr.Model("power-law", frailty=InverseGaussian())
truth = model.with_params({"eta": 10.0, "beta": 1.5, "variance": 0.5})
fit = jr.fit(model, truth.simulate(systems=200, end=30.0))
print(fit)
