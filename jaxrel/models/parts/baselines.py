"""Baselines with one component."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, HostNumber, HostValues, Values
from ..protocol.kinds import Baseline, Traits, log_of
from ..protocol.parameters import REAL, Parameter
from ..special import GAMMA_SHAPE_LIMIT, expm1_over, log1p_over, log_gamma_survival

# The log of the ratio of the last intensity to the first, for each trend of a starting curve.
GROWTH = {-1: -4.0, 0: 1e-3, 1: 2.0, 2: 5.0, 3: 12.0}
# Past this growth over the observed ages, one of two components is a spike on the last failure.
SPIKE = 50.0


class Proportional(Baseline):
    """A family whose intensity is proportional to the parameters named in `levels`."""

    levels: tuple[str, ...] = ()

    def multiplied_by(self, log_factor: HostNumber, p: HostValues) -> HostValues:
        return {**p, **{name: p[name] * np.exp(log_factor) for name in self.levels}}


class Constant(Proportional):
    """h = rate: the homogeneous Poisson process."""

    name = "constant"
    parameters = (Parameter("rate", time_power=-1),)
    levels = ("rate",)
    traits = Traits(no_dip=True, unit_free=True, singular=False, constant_rate="rate")

    def cumulative(self, t: Array, p: Values) -> Array:
        return p["rate"] * t

    def inverse(self, total: Array, p: Values) -> Array:
        return total / p["rate"]


class PowerLaw(Baseline):
    """H = (t / eta) ** beta: the Weibull, Duane or Crow-AMSAA process."""

    name = "power-law"
    parameters = (Parameter("eta", time_power=1), Parameter("beta", time_power=0))
    traits = Traits(
        no_dip=True, unit_free=True, singular=True, neutral=("beta", 1.0), power_law=("eta", "beta")
    )

    def cumulative(self, t: Array, p: Values) -> Array:
        return jnp.exp(p["beta"] * (jnp.log(t) - log_of(p, "eta")))

    def intensity(self, t: Array, p: Values) -> Array:
        return p["beta"] * self.cumulative(t, p) / t

    def inverse(self, total: Array, p: Values) -> Array:
        return p["eta"] * jnp.exp(jnp.log(total) / p["beta"])

    def log_of_intensity(self, t: Array, p: Values) -> Array:
        return log_of(p, "beta") + p["beta"] * (jnp.log(t) - log_of(p, "eta")) - jnp.log(t)

    def multiplied_by(self, log_factor: HostNumber, p: HostValues) -> HostValues:
        return {**p, "eta": p["eta"] * np.exp(-log_factor / p["beta"])}

    def starting_curve(self, mtbf: np.ndarray, horizon: np.ndarray, trend: int) -> HostValues:
        beta = 2.0**trend
        return {"eta": horizon * (mtbf / horizon) ** (1 / beta), "beta": beta}

    def runaway_limits(self, horizon: np.ndarray, in_a_sum: bool) -> HostValues:
        return {"beta": SPIKE if in_a_sum else 1000.0}


class LogLinear(Proportional):
    """h = alpha exp(beta t): the Cox-Lewis process."""

    name = "log-linear"
    parameters = (Parameter("alpha", time_power=-1), Parameter("beta", bounds=REAL, time_power=-1))
    levels = ("alpha",)
    traits = Traits(no_dip=True, unit_free=True, singular=False, neutral=("beta", 0.0))

    def cumulative(self, t: Array, p: Values) -> Array:
        return p["alpha"] * t * expm1_over(p["beta"] * t)

    def intensity(self, t: Array, p: Values) -> Array:
        return p["alpha"] * jnp.exp(p["beta"] * t)

    def inverse(self, total: Array, p: Values) -> Array:
        level = total / p["alpha"]
        return jnp.where(p["beta"] * level > -1, level * log1p_over(p["beta"] * level), jnp.inf)

    def log_of_intensity(self, t: Array, p: Values) -> Array:
        return log_of(p, "alpha") + p["beta"] * t

    def starting_curve(self, mtbf: np.ndarray, horizon: np.ndarray, trend: int) -> HostValues:
        return {"alpha": GROWTH[trend] / np.expm1(GROWTH[trend]) / mtbf, "beta": GROWTH[trend] / horizon}

    def runaway_limits(self, horizon: np.ndarray, in_a_sum: bool) -> HostValues:
        return {"beta": SPIKE / horizon} if in_a_sum else {}


class Bounded(Proportional):
    """h = alpha (1 - exp(-t / beta)): rises, then levels off at alpha."""

    name = "bounded"
    parameters = (Parameter("alpha", time_power=-1), Parameter("beta", time_power=1))
    levels = ("alpha",)
    traits = Traits(no_dip=True, unit_free=True, singular=True)

    def cumulative(self, t: Array, p: Values) -> Array:
        return p["alpha"] * t * (1 - expm1_over(-t / p["beta"]))

    def intensity(self, t: Array, p: Values) -> Array:
        return -p["alpha"] * jnp.expm1(-t / p["beta"])

    def starting_curve(self, mtbf: np.ndarray, horizon: np.ndarray, trend: int) -> HostValues:
        share = 0.05 * 4.0**trend
        return {"alpha": 1 / (mtbf * (1 + share * np.expm1(-1 / share))), "beta": share * horizon}

    def starting_curves(self, mtbf: np.ndarray, horizon: np.ndarray, rising: bool) -> list[HostValues]:
        return [self.starting_curve(mtbf, horizon, trend) for trend in (0, 2)]


class Lognormal(Baseline):
    """The hazard of a lognormal life, whose log has standard deviation sigma. It rises, then falls."""

    name = "lognormal"
    parameters = (Parameter("median", time_power=1), Parameter("sigma", time_power=0))
    traits = Traits(no_dip=True, unit_free=True, singular=True)

    def cumulative(self, t: Array, p: Values) -> Array:
        from jax.scipy.special import log_ndtr

        return -log_ndtr((log_of(p, "median") - jnp.log(t)) / p["sigma"], series_order=8)

    def intensity(self, t: Array, p: Values) -> Array:
        return jnp.exp(self.log_of_intensity(t, p))

    def log_of_intensity(self, t: Array, p: Values) -> Array:
        z = (jnp.log(t) - log_of(p, "median")) / p["sigma"]
        return self.cumulative(t, p) - (z * z + np.log(2 * np.pi)) / 2 - log_of(p, "sigma") - jnp.log(t)


class Gamma(Baseline):
    """The hazard of a gamma life with mean shape * eta. It levels off at 1 / eta."""

    name = "gamma"
    parameters = (Parameter("eta", time_power=1), Parameter("shape", time_power=0))
    traits = Traits(no_dip=True, unit_free=True, singular=True, neutral=("shape", 1.0))

    def cumulative(self, t: Array, p: Values) -> Array:
        return -log_gamma_survival(p["shape"], t / p["eta"])

    def intensity(self, t: Array, p: Values) -> Array:
        return jnp.exp(self.log_of_intensity(t, p))

    def log_of_intensity(self, t: Array, p: Values) -> Array:
        x = t / p["eta"]
        return self.cumulative(t, p) + p["shape"] * jnp.log(x) - x - jax.lax.lgamma(p["shape"]) - jnp.log(t)

    def starting_curve(self, mtbf: np.ndarray, horizon: np.ndarray, trend: int) -> HostValues:
        return {"eta": mtbf / 2.0**trend, "shape": 2.0**trend}

    def runaway_limits(self, horizon: np.ndarray, in_a_sum: bool) -> HostValues:
        return {"shape": GAMMA_SHAPE_LIMIT}


class Piecewise(Proportional):
    """h = rate1 up to and at the first break, rate2 up to the second, and so on."""

    def __init__(self, breaks: Sequence[float]) -> None:
        self.breaks = tuple(breaks)
        self.levels = tuple(f"rate{n + 1}" for n in range(len(breaks) + 1))
        self.parameters = tuple(Parameter(name, time_power=-1) for name in self.levels)
        self.traits = Traits(singular=False, breaks=self.breaks)

    @property
    def name(self) -> str:
        return "piecewise:" + ",".join(np.format_float_positional(edge, trim="-") for edge in self.breaks)

    def cumulative(self, t: Array, p: Values) -> Array:
        low, high = np.array([0.0, *self.breaks]), np.array([*self.breaks, np.inf])
        # `where`, unlike `clip`, gives a failure on a break the whole rate of the piece before it.
        spent = jnp.where(t > high, high - low, jnp.where((t > low) | (low == 0), t - low, 0.0))
        return jnp.sum(jnp.stack([p[name] for name in self.levels]) * spent)
