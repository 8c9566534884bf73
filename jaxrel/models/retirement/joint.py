"""The hazard of retirement, and the average over a frailty that it shares with the failures."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..blocks import Valued
from ..protocol.arrays import Array, Number
from ..protocol.kinds import Baseline, Frailty
from ..protocol.state import TINY, BaselineCurve

# A trapezoid rule in sinh, in widths of the peak: fine there, and far out for a gamma's long left tail.
_STEPS = np.arange(-4.5, 2.55, 0.125)
_NODES, _WEIGHTS = 3 * np.sinh(_STEPS), 3 * 0.125 * np.cosh(_STEPS)
_FAR = 60.0  # e-folds above the peak, at which a frailty's density is long gone but has not overflowed
_CLIMB = 16  # Newton steps to the peak
_NARROW = 1e-4  # a frailty whose variance times the evidence is less is expanded, not integrated


class Life(NamedTuple):
    """One system's hazard of retirement at a frailty of 1, and what the log says of its life."""

    baseline: Valued[Baseline]
    predictor: Number
    power: Number  # of the frailty; a Python float if it is not estimated
    entry: Number = 0.0  # the ages at which observation began
    end: Number = 0.0  # and ended
    retired: Number = 0.0  # 1 if the log says that it was retired then

    def cumulative(self, age: Number) -> Array:
        return jnp.exp(self.predictor) * BaselineCurve(*self.baseline).cumulative(age)

    def hazard(self, age: Number) -> Array:
        return jnp.exp(self.predictor) * BaselineCurve(*self.baseline).intensity(age)

    def log_hazard(self, age: Number) -> Array:
        return self.predictor + self.baseline.part.log_of_intensity(jnp.maximum(age, TINY), self.baseline.p)


def log_mean(frailty: Valued[Frailty] | None, failures: Array, exposure: Array) -> Array:
    """ln E[Z ** failures * exp(-Z * exposure)]. Without a frailty Z is 1."""
    return frailty.part.log_mean(failures, exposure, frailty.p) if frailty else -exposure


def log_joint_mean(
    frailty: Valued[Frailty] | None,
    power: Number,
    failures: Array,
    exposure: Array,
    retired: Number,
    hazard: Array,
) -> Array:
    """ln E[Z ** (failures + power * retired) * exp(-Z * exposure - Z ** power * hazard)]."""
    known = power if isinstance(power, float) else None
    if frailty is None or known == 0:
        return log_mean(frailty, failures, exposure) - hazard
    if known == 1:
        return log_mean(frailty, failures + retired, exposure + hazard)
    part, p = frailty

    def log_integrand(log_z: Array) -> Array:
        log_z = jnp.minimum(log_z, _FAR)
        risk = exposure * jnp.exp(log_z) + hazard * jnp.exp(jnp.minimum(power * log_z, _FAR))
        return part.log_density(log_z, p) + (failures + power * retired) * log_z - risk

    # Near a variance of 0 the density has no derivatives, so there the first order in the variance serves.
    zero = jnp.zeros(())
    centre = part.log_mean(zero + 1, zero, p)
    variance = jnp.expm1(part.log_mean(zero + 2, zero, p) - 2 * centre)
    narrow = (variance * (1 + failures + exposure + power**2 * (1 + hazard)) < _NARROW) & (abs(centre) < 1e-9)
    slope, bend = power * (retired - hazard), -power * (retired + (power - 1) * hazard)
    shift = variance * (slope * (failures - exposure) + (slope**2 + bend) / 2)
    expanded = log_mean(frailty, failures, exposure) - hazard + shift
    p = {name: jnp.where(narrow, 1.0, value) for name, value in p.items()}
    guess = jnp.log1p(variance * failures) - jnp.log1p(variance * exposure)  # a gamma's peak, at a power of 0
    guess, steepest = jax.lax.stop_gradient((guess, jnp.abs(power)))
    return jnp.where(narrow, expanded, _integrated(log_integrand, guess, steepest))


def _integrated(log_integrand: Callable[[Array], Array], guess: Array, steepest: Array) -> Array:
    """ln of the integral over ln Z. Gauss-Hermite would follow a gamma's left tail poorly."""

    def slope_and_bend(at: Array) -> tuple[Array, Array]:
        one = jnp.ones(())
        slope, bend = jax.jvp(lambda u: jax.jvp(log_integrand, (u,), (one,))[1], (at,), (one,))
        return jax.lax.stop_gradient((slope, jnp.maximum(-bend, 1e-6)))

    def closer(_: Array, at: Array) -> Array:
        return at + jnp.clip(jnp.divide(*slope_and_bend(at)), -2.0, 1.0)

    peak = jax.lax.fori_loop(0, _CLIMB, closer, guess)
    # Past the peak the integrand falls as exp(-exp(u)) or faster, however wide the peak is.
    width = jax.lax.rsqrt(slope_and_bend(peak)[1] + jnp.maximum(steepest, 1.0) ** 2)
    terms = jax.vmap(log_integrand)(peak + width * _NODES) + np.log(_WEIGHTS)
    return jax.nn.logsumexp(terms) + jnp.log(width)


def recorded(frailty: Valued[Frailty] | None, life: Life, failures: Array, exposure: Array) -> Array:
    """The log chance of no other failures and of this end, for a system that lived to be observed."""
    left = jnp.where(life.retired > 0, life.log_hazard(jnp.where(life.retired > 0, life.end, 1.0)), 0.0)
    # The whole life, and the time before entry, of which it is only known that the system came through.
    seen, exposed, retired = jnp.array([[failures, 0.0], [exposure, 0.0], [life.retired, 0.0]], float)
    hazards = life.cumulative(jnp.array([life.end, life.entry]))
    whole, before = jax.vmap(partial(log_joint_mean, frailty, life.power))(seen, exposed, retired, hazards)
    return left + whole - jnp.where(life.entry > 0, before, 0.0)
