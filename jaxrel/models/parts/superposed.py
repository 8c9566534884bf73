"""Baselines that add two components: the bathtubs of Mun, Bae and Kvam, and any other sum."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..protocol.arrays import Array, HostNumber, HostValues, Number, Values
from ..protocol.kinds import Baseline, FleetAges, Traits, has_penalty, listed_in, parameters_of, traits_of
from ..protocol.parameters import Parameter
from .baselines import SPIKE, Bounded, LogLinear, PowerLaw


class Sum(Baseline):
    """h = h1 + h2. The components' parameters end in 1 and 2."""

    def __init__(self, first: Baseline, second: Baseline) -> None:
        self.components = (first, second)

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.components)

    @cached_property
    def traits(self) -> Traits:  # type: ignore[override]
        own = [traits_of(part) for part in self.components]
        singular = [each.singular for each in own]
        return Traits(
            components=self.components,
            unit_free=all(each.unit_free for each in own),
            singular=None if None in singular else any(singular),
            breaks=tuple(sorted({age for each in own for age in each.breaks})),
            change_points=tuple(
                self._outer(index, age) if isinstance(age, str) else age
                for index, each in enumerate(own)
                for age in each.change_points
            ),
        )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return tuple(
            replace(each, name=self._outer(index, each.name))
            for index, part in enumerate(self.components)
            for each in parameters_of(part)
        )

    @cached_property
    def other_parameters(self) -> list[str]:  # type: ignore[override]
        return [name for part in self.components for name in listed_in(part, "other_parameters")]

    def for_data(self, ages: FleetAges) -> "Sum":
        adapted = tuple(part.for_data(ages) for part in self.components)
        return self if adapted == self.components else Sum(*adapted)

    def penalty(self, p: Values) -> Number:
        return sum((part.penalty(own) for part, own in self._split(p) if has_penalty(part)), 0.0)

    def _outer(self, index: int, name: str) -> str:
        return f"{name}{'_' * name[-1].isdigit()}{index + 1}"

    def _split(self, p: Any) -> list[tuple[Baseline, Any]]:
        """Each component, with its parameters under its own names."""
        return [(part, self._inner(index, part, p)) for index, part in enumerate(self.components)]

    def _inner(self, index: int, part: Baseline, p: Values) -> Values:
        names = [prefix + each.name for each in parameters_of(part) for prefix in ("", "log ")]
        own = {name: p[self._outer(index, name)] for name in names if self._outer(index, name) in p}
        return {name: p[name] for name in listed_in(part, "other_parameters") if name in p} | own

    def _joined(self, values: list[HostValues]) -> HostValues:
        return {self._outer(index, name): v for index, p in enumerate(values) for name, v in p.items()}

    def cumulative(self, t: Array, p: Values) -> Array:
        first, second = (part.cumulative(t, own) for part, own in self._split(p))
        return first + second

    def intensity(self, t: Array, p: Values) -> Array:
        first, second = (part.intensity(t, own) for part, own in self._split(p))
        return first + second

    def multiplied_by(self, log_factor: HostNumber, p: HostValues) -> HostValues | None:
        first, second = (part.multiplied_by(log_factor, own) for part, own in self._split(p))
        return None if first is None or second is None else self._joined([first, second])

    def starting_curves(self, mtbf: np.ndarray, horizon: np.ndarray, rising: bool) -> list[HostValues]:
        first, second = self.components
        trends = [(-1, 1), (-1, 2), (-1, 3), (0, 2), (0, 3), (-1, 0), (1, 3)]
        if first != second:
            trends += [(b, a) for a, b in trends]
        return [
            self._joined(
                [
                    first.starting_curve(mtbf / share, horizon, a),
                    second.starting_curve(mtbf / (1 - share), horizon, b),
                ]
            )
            for (a, b), share in product(trends, (0.3, 0.8))
        ]

    def runaway_limits(self, horizon: np.ndarray, in_a_sum: bool) -> HostValues:
        return self._joined([part.runaway_limits(horizon, True) for part in self.components])

    def conventional_order(self, p: HostValues) -> HostValues:
        (first, a), (second, b) = self._split(p)
        if first != second or "beta" not in a:
            return p
        swap = a["beta"] > b["beta"]
        return self._joined(
            [{name: np.where(swap, y[name], x[name]) for name in x} for x, y in [(a, b), (b, a)]]
        )


class SuperposedPowerLaw(Sum):
    """H = (t / eta1) ** beta1 + (t / eta2) ** beta2, with beta1 < beta2."""

    name = "superposed-power-law"

    def __init__(self) -> None:
        super().__init__(PowerLaw(), PowerLaw())


class _EarlyFailures(Sum):
    """A decaying exponential plus a rising component. Subclasses name the decay's two parameters."""

    def starting_curves(self, mtbf: np.ndarray, horizon: np.ndarray, rising: bool) -> list[HostValues]:
        return [
            self._joined(
                [
                    {"alpha": share * decay / mtbf, "beta": -decay / horizon},
                    self.components[1].starting_curve(mtbf / (1 - share), horizon, trend),
                ]
            )
            for (decay, share), trend in product([(1.0, 0.8), (4.0, 0.5), (25.0, 0.15)], (1, 2, 3))
        ]

    def conventional_order(self, p: HostValues) -> HostValues:
        return p


class SuperposedLogLinear(_EarlyFailures):
    """h = alpha1 exp(-beta1 t) + alpha2 exp(beta2 t), all four positive."""

    name = "superposed-log-linear"
    parameters = tuple(Parameter(name, time_power=-1) for name in ("alpha1", "beta1", "alpha2", "beta2"))

    def __init__(self) -> None:
        super().__init__(LogLinear(), LogLinear())

    def _split(self, p: Any) -> list[tuple[Baseline, Any]]:
        early, late = {"alpha": p["alpha1"], "beta": -p["beta1"]}, {"alpha": p["alpha2"], "beta": p["beta2"]}
        return list(zip(self.components, (early, late), strict=True))

    def _joined(self, values: list[HostValues]) -> HostValues:
        early, late = values
        return {
            "alpha1": early["alpha"],
            "beta1": -early["beta"],
            "alpha2": late["alpha"],
            "beta2": late["beta"],
        }

    def runaway_limits(self, horizon: np.ndarray, in_a_sum: bool) -> HostValues:
        return {"beta1": 1e5 / horizon, "beta2": SPIKE / horizon}

    def bottom_of_bathtub(self, p: Values) -> Array:
        ratio = p["alpha1"] * p["beta1"] / (p["alpha2"] * p["beta2"])
        return jnp.maximum(jnp.log(ratio), 0.0) / (p["beta1"] + p["beta2"])


class BathtubBounded(_EarlyFailures):
    """h = a exp(-t / b) + alpha (1 - exp(-t / beta))."""

    name = "bathtub-bounded"
    parameters = (Parameter("a", time_power=-1), Parameter("b", time_power=1), *Bounded.parameters)
    # The early component is all that there is at age 0.
    traits = Traits(components=(LogLinear(), Bounded()), unit_free=True, singular=False)

    def __init__(self) -> None:
        super().__init__(LogLinear(), Bounded())

    def _split(self, p: Any) -> list[tuple[Baseline, Any]]:
        early, late = {"alpha": p["a"], "beta": -1 / p["b"]}, {"alpha": p["alpha"], "beta": p["beta"]}
        return list(zip(self.components, (early, late), strict=True))

    def _joined(self, values: list[HostValues]) -> HostValues:
        early, late = values
        return {"a": early["alpha"], "b": -1 / early["beta"], **late}

    def runaway_limits(self, horizon: np.ndarray, in_a_sum: bool) -> HostValues:
        return {"a": 1e7 / horizon}
