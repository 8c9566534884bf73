"""Frailties of mean 1, given by their variance."""

import jax
import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, HostValues, Values
from ..protocol.kinds import Frailty, Traits
from ..protocol.parameters import REAL, Parameter
from ..special import log1p_over, log_rising

_VARIANCE = (Parameter("frailty_variance", bounds=(0.0, np.inf), start=0.3),)


class GammaFrailty(Frailty):
    name = "gamma"
    parameters = _VARIANCE
    traits = Traits(gamma=True)

    def log_mean(self, failures: Array, exposure: Array, p: Values) -> Array:
        variance = p["frailty_variance"]
        return log_rising(failures, variance) - (1 + failures * variance) * exposure * log1p_over(
            variance * exposure
        )

    def log_density(self, log_z: Array, p: Values) -> Array:
        shape = 1 / p["frailty_variance"]
        return shape * (jnp.log(shape) + log_z - jnp.exp(log_z)) - jax.lax.lgamma(shape)

    def sample(self, key: Array, p: Values) -> Array:
        variance = jnp.maximum(p["frailty_variance"], 1e-12)
        return variance * jax.random.gamma(key, 1 / variance)

    def sample_given(
        self, rng: np.random.Generator, failures: np.ndarray, exposure: np.ndarray, p: HostValues
    ) -> np.ndarray:
        shape = 1 / np.maximum(p["frailty_variance"], 1e-100)
        return rng.gamma(shape + failures, 1 / (shape + exposure))


class KnownFrailty(Frailty):
    """Not a distribution: it weights the exposure by a number, which `engine/solving/shared.py` sets."""

    name = "known"
    parameters = (Parameter("pull", bounds=REAL),)

    def log_mean(self, failures: Array, exposure: Array, p: Values) -> Array:
        return -p["pull"] * exposure


class LognormalFrailty(Frailty):
    name = "lognormal"
    parameters = _VARIANCE

    def log_mean(self, failures: Array, exposure: Array, p: Values) -> Array:
        variance = p["frailty_variance"]
        # The quadrature's derivative is singular at variance 0. There the two families differ only by
        # their third moments, 3 v^2 against 2 v^2.
        tiny = variance * (1 + failures + exposure) < 1e-5
        excess = failures - exposure
        skew = variance**2 / 6 * (excess**3 - 3 * excess * failures + 2 * failures)
        near = GammaFrailty().log_mean(failures, exposure, p) + skew
        return jnp.where(
            tiny, near, _quadrature(failures, exposure, jnp.log1p(jnp.where(tiny, 1.0, variance)))
        )

    def log_density(self, log_z: Array, p: Values) -> Array:
        spread = jnp.log1p(p["frailty_variance"])
        return -((log_z + spread / 2) ** 2 / spread + jnp.log(2 * np.pi * spread)) / 2

    def sample(self, key: Array, p: Values) -> Array:
        spread = jnp.log1p(p["frailty_variance"])
        return jnp.exp(jnp.sqrt(spread) * jax.random.normal(key) - spread / 2)

    def sample_given(
        self, rng: np.random.Generator, failures: np.ndarray, exposure: np.ndarray, p: HostValues
    ) -> np.ndarray:
        from scipy.special import wrightomega

        spread = np.log1p(p["frailty_variance"])
        with np.errstate(divide="ignore"):
            pull = wrightomega(np.log(spread * exposure) + spread * (failures - 0.5))
        mode = spread * (failures - 0.5) - pull
        # Rejection sampling: the tangent of -exposure * Z at the mode bounds the density by a normal one.
        sd, bend = np.sqrt(spread).ravel(), (exposure * np.exp(mode)).ravel()
        shift, waiting = np.zeros(sd.size), np.arange(sd.size)
        while len(waiting):
            trial = shift[waiting] = sd[waiting] * rng.standard_normal(len(waiting))
            waiting = waiting[
                rng.standard_exponential(len(waiting)) < bend[waiting] * (np.expm1(trial) - trial)
            ]
        return np.exp(mode + shift.reshape(mode.shape))


def _quadrature(failures: Array, exposure: Array, spread: Array) -> Array:
    """Gauss-Hermite over u, where ln Z = sd * u - spread / 2, centred and scaled at the integrand's peak."""
    sd = jnp.sqrt(spread)
    # At the peak, pull + ln(pull) = target. Newton from above cannot overshoot.
    target = jax.lax.stop_gradient(jnp.log(spread * exposure + 1e-300) + spread * (failures - 0.5))
    log_pull = jnp.where(target > 1, jnp.log(jnp.abs(target)), target)
    for _ in range(5):
        log_pull -= (jnp.exp(log_pull) + log_pull - target) / (jnp.exp(log_pull) + 1)
    pull = jnp.exp(log_pull)
    peak, width = jax.lax.stop_gradient((sd * failures - pull / sd, 1 / jnp.sqrt(1 + pull)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(64)
    u = peak + width * nodes
    log_z = sd * u - spread / 2
    terms = (
        failures * log_z - exposure * jnp.exp(log_z) + (nodes**2 - u**2) / 2 + np.log(weights / weights.sum())
    )
    return jax.nn.logsumexp(terms) + jnp.log(width)
