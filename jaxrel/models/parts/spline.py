"""A smooth baseline of any shape."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, HostValues, Values
from ..protocol.kinds import Estimate, FleetAges, Traits, log_of
from ..protocol.parameters import Parameter
from .baselines import Proportional

RATES, MOST_RATES = 8, 20
_FIRST_SMOOTHING = 5.0  # lets the slope of ln rate change by about 0.45 from one knot to the next
_EVEN = 0.2  # the weight of even spacing in the knots, which keeps them apart where failures are tied


class Spline(Proportional):
    """h is a quadratic B-spline with the coefficients `rate`. It is level from the last knot on.

    The fit takes smoothing / 2 * sum of (second differences of ln rate) ** 2 off the log-likelihood.
    """

    levels = ("rate",)
    traits = Traits(singular=False, run_time=("knots", "smoothing"), smoothing="smoothing")

    def __init__(
        self, size: int = RATES, knots: np.ndarray | None = None, smoothing: float = _FIRST_SMOOTHING
    ) -> None:
        self.size, self.knots, self.smoothing = size, knots, smoothing

    @property
    def name(self) -> str:
        return "spline" if self.size == RATES else f"spline:{self.size}"

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return (Parameter("rate", start=np.ones(self.size), time_power=-1),)

    def for_data(self, ages: FleetAges) -> "Spline":
        """From age 0 to the last failure, with about as many failures between any two knots."""
        last = np.max(ages.failures, initial=0.0) or np.max(ages.ends, initial=0.0) or 1.0
        shares = np.linspace(0, 1, 1001)
        at = np.r_[0, np.quantile(np.r_[ages.failures, last], shares)]
        passed = (1 - _EVEN) * np.r_[0, shares] + _EVEN * at / last
        knots = np.interp(np.linspace(passed[at == 0].max(), 1, self.size), passed, at)
        # Many failures at one age would put several knots there.
        knots += np.linspace(0, last, self.size) / 100 - knots / 100
        return Spline(self.size, knots, self.smoothing)

    def _ramps(self, t: Array) -> tuple[Array, Array]:
        """How far h has moved from each rate to the next, from 0 to 1; and the integral of that."""
        knots = jnp.asarray(self.knots)
        first, middle, last = jnp.append(0.0, knots[:-2]), knots[:-1], knots[1:]
        rise, fall, width = middle - first, last - middle, last - first
        up, down = jnp.clip(t, first, middle) - first, jnp.clip(t, middle, last) - middle
        early, late = up * up / (width * jnp.where(rise > 0, rise, 1.0)), down / (width * fall)
        area = early * up / 3 + down * rise / width + late * down * (fall - down / 3)
        return early + late * (2 * fall - down), area + jnp.maximum(t - last, 0.0)

    def cumulative(self, t: Array, p: Values) -> Array:
        return _mixed(p["rate"], t, self._ramps(t)[1])

    def intensity(self, t: Array, p: Values) -> Array:
        return _mixed(p["rate"], jnp.ones(()), self._ramps(t)[0])

    def penalty(self, p: Values) -> Array:
        return self.smoothing / 2 * jnp.sum(jnp.diff(log_of(p, "rate"), 2) ** 2)

    def starting_curve(self, mtbf: np.ndarray, horizon: np.ndarray, trend: int) -> HostValues:
        return {"rate": np.exp(np.linspace(-trend, trend, self.size))[:, None] / mtbf}

    def in_words(self, found: Estimate) -> str:
        rate, knots = np.asarray(found.value["rate"]), np.asarray(self.knots)
        # Between two knots h is near their rate, and at the two ends it is that rate.
        ages = np.r_[0, (knots[:-2] + knots[1:-1]) / 2, knots[-1]]
        turns = [at for at in (rate.argmin(), rate.argmax()) if 0 < at < self.size - 1]
        points = [f"{rate[at]:.3g} near age {ages[at]:.3g}" for at in sorted(turns)]
        return (
            f"The baseline is a smooth curve: {', '.join([f'{rate[0]:.3g} when new', *points])}, and "
            f"{rate[-1]:.3g} at age {ages[-1]:.4g}. Past that age it is taken to stay level."
        )


def _mixed(rate: Array, whole: Array, ramps: Array) -> Array:
    """Each rate's weight is one ramp less the next."""
    return jnp.sum(rate * (jnp.append(whole, ramps) - jnp.append(ramps, 0.0)))
