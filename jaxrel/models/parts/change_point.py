"""A power law whose shape changes at one age."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, HostNumber, HostValues, Values
from ..protocol.kinds import Baseline, Estimate, Traits, log_of
from ..protocol.parameters import Parameter

_ROUNDING = 1e-12  # ages are sums of gaps, and a failure at tau must not slip into the second phase


class ChangePoint(Baseline):
    """H = (t / eta) ** beta1 up to and at the age tau, and H(tau) (t / tau) ** beta2 after it.

    H is continuous, and the intensity jumps by beta2 / beta1. Without an `age`, tau is a parameter.
    """

    def __init__(self, age: float | None = None) -> None:
        self.age = age

    @cached_property
    def name(self) -> str:
        return "change-point" + (
            "" if self.age is None else f":{np.format_float_positional(self.age, trim='-')}"
        )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        powers = {"eta": 1, "beta1": 0, "beta2": 0} | ({"tau": 1} if self.age is None else {})
        return tuple(Parameter(name, time_power=power) for name, power in powers.items())

    @cached_property
    def traits(self) -> Traits:  # type: ignore[override]
        if self.age is None:
            return Traits(singular=True, change_points=("tau",))
        return Traits(singular=True, change_points=(self.age,), run_time=("age",))

    def _log_tau(self, p: Values) -> Array:
        return log_of(p, "tau") if self.age is None else jnp.log(self.age)

    def _logs(self, t: Array, p: Values) -> tuple[Array, Array]:
        """ln H, and whether t is past tau."""
        past = jnp.log(t) - self._log_tau(p)
        later = past > _ROUNDING
        at_tau = p["beta1"] * (self._log_tau(p) - log_of(p, "eta"))
        return at_tau + jnp.where(later, p["beta2"], p["beta1"]) * past, later

    def cumulative(self, t: Array, p: Values) -> Array:
        return jnp.exp(self._logs(t, p)[0])

    def intensity(self, t: Array, p: Values) -> Array:
        return jnp.exp(self.log_of_intensity(t, p))

    def log_of_intensity(self, t: Array, p: Values) -> Array:
        total, later = self._logs(t, p)
        return jnp.where(later, log_of(p, "beta2"), log_of(p, "beta1")) + total - jnp.log(t)

    def inverse(self, total: Array, p: Values) -> Array:
        past = jnp.log(total) - p["beta1"] * (self._log_tau(p) - log_of(p, "eta"))
        return jnp.exp(self._log_tau(p) + past / jnp.where(past > 0, p["beta2"], p["beta1"]))

    def multiplied_by(self, log_factor: HostNumber, p: HostValues) -> HostValues:
        return {**p, "eta": p["eta"] * np.exp(-log_factor / p["beta1"])}

    def starting_curve(self, mtbf: np.ndarray, horizon: np.ndarray, trend: int) -> HostValues:
        beta = 2.0**trend
        curve: dict[str, Any] = {
            "eta": horizon * (mtbf / horizon) ** (1 / beta),
            "beta1": beta,
            "beta2": beta,
        }
        return curve | ({"tau": horizon / 2} if self.age is None else {})

    def in_words(self, found: Estimate) -> str:
        if self.age is None and found.lower["tau"] == 0 and found.upper["tau"] == np.inf:
            return "No age stands out as a change point: the data allows any, so beta1 and beta2 say little."

        def phase(name: str) -> str:
            trend = (
                "rises"
                if found.lower[name] > 1
                else "falls"
                if found.upper[name] < 1
                else "has no clear trend"
            )
            return f"{trend}, with {name} = {found.value[name]:.3g}{found.interval(name, '.3g')}"

        age = (
            f"{found.value['tau']:.5g}{found.interval('tau', '.5g')}" if self.age is None else f"{self.age:g}"
        )
        return (
            f"Up to age {age} the baseline's rate {phase('beta1')}. There it is multiplied by "
            f"{found.value['beta2'] / found.value['beta1']:.3g}, and from then on it {phase('beta2')}."
        )
