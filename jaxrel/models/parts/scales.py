"""How usage turns into age: the alternative scales of Syamsundar, Naikan and Wu."""

import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, HostNumber, HostValues, Number, Values
from ..protocol.kinds import Scale
from ..protocol.parameters import REAL, Parameter


class Time(Scale):
    """J = 1."""

    name = "time"

    def ageing(self, rate: Array, p: Values) -> Number:
        return 1.0


class Usage(Scale):
    """J = u."""

    name = "usage"

    def ageing(self, rate: Array, p: Values) -> Array:
        return rate

    def in_other_units(self, unit: float, p: HostValues) -> tuple[HostValues, HostNumber]:
        return p, unit


class Additive(Scale):
    """J = 1 - gamma + gamma u."""

    name = "additive"
    parameters = (Parameter("gamma", bounds=(0.0, 1.0), start=0.5, rate_power=-1),)

    def ageing(self, rate: Array, p: Values) -> Array:
        return 1 - p["gamma"] + p["gamma"] * rate

    def in_other_units(self, unit: float, p: HostValues) -> tuple[HostValues, HostNumber]:
        total = (1 - p["gamma"]) * unit + p["gamma"]
        return {"gamma": p["gamma"] / total}, unit / total


class Power(Scale):
    """J = u ** gamma. A system that is not used does not age, unless gamma is 0."""

    name = "power"
    parameters = (Parameter("gamma", bounds=REAL, start=0.5),)

    def ageing(self, rate: Array, p: Values) -> Array:
        used = jnp.exp(p["gamma"] * jnp.log(jnp.where(rate > 0, rate, 1.0)))
        return jnp.where((rate > 0) | (p["gamma"] == 0), used, 0.0)

    def in_other_units(self, unit: float, p: HostValues) -> tuple[HostValues, HostNumber]:
        return p, unit ** p["gamma"]


class Exponential(Scale):
    """J = exp(gamma u)."""

    name = "exponential"
    parameters = (Parameter("gamma", bounds=REAL, start=0.0, rate_power=-1),)

    def ageing(self, rate: Array, p: Values) -> Array:
        return jnp.exp(p["gamma"] * rate)

    def in_other_units(self, unit: float, p: HostValues) -> tuple[HostValues, HostNumber]:
        return {"gamma": p["gamma"] / unit}, np.float64(1.0)
