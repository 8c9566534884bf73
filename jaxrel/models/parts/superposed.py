"""Baselines that add two components: the bathtubs of Mun, Bae and Kvam, and any other sum."""

from dataclasses import replace
from itertools import product

import numpy as np

from ..protocol import Array, Baseline, Parameter, Values
from .baselines import Bounded, LogLinear, PowerLaw

# Past this growth over the observed ages a component is a spike on the last failure, not wear-out.
SPIKE = 50.0


class Sum(Baseline):
    """h = h1 + h2. The components' parameters end in 1 and 2."""

    def __init__(self, first: Baseline, second: Baseline) -> None:
        self.components = (first, second)

    @property
    def name(self) -> str:
        return "+".join(part.name for part in self.components)

    @property
    def _built_in(self) -> bool:
        return all(part._built_in for part in self.components)

    @property
    def _rescales(self) -> bool:  # type: ignore[override]
        return all(part._rescales for part in self.components)

    @property
    def _declared(self) -> tuple[Parameter, ...]:
        return tuple(
            replace(each, name=self._outer(index, each.name))
            for index, part in enumerate(self.components)
            for each in part._declared
        )

    def _outer(self, index: int, name: str) -> str:
        return f"{name}{'_' * name[-1].isdigit()}{index + 1}"

    def _split(self, p: Values) -> list[tuple[Baseline, Values]]:
        """Each component, with its parameters under its own names."""
        return [(part, self._inner(index, part, p)) for index, part in enumerate(self.components)]

    def _inner(self, index: int, part: Baseline, p: Values) -> Values:
        names = [prefix + each.name for each in part._declared for prefix in ("", "log ")]
        return {name: p[self._outer(index, name)] for name in names if self._outer(index, name) in p}

    def _joined(self, values: list[Values]) -> Values:
        return {self._outer(index, name): v for index, p in enumerate(values) for name, v in p.items()}

    def cumulative(self, t: Array, p: Values) -> Array:
        return sum(part.cumulative(t, own) for part, own in self._split(p))

    def intensity(self, t: Array, p: Values) -> Array:
        return sum(part.intensity(t, own) for part, own in self._split(p))

    def _multiplied(self, p: Values, log_factor: Array) -> Values | None:
        first, second = (part._multiplied(own, log_factor) for part, own in self._split(p))
        return None if first is None or second is None else self._joined([first, second])

    def _guesses(self, mtbf: Array, horizon: Array, rising: bool) -> list[Values]:
        first, second = self.components
        trends = [(-1, 1), (-1, 2), (-1, 3), (0, 2), (0, 3), (-1, 0), (1, 3)]
        if first != second:
            trends += [(b, a) for a, b in trends]
        return [
            self._joined(
                [first._guess(mtbf / share, horizon, a), second._guess(mtbf / (1 - share), horizon, b)]
            )
            for (a, b), share in product(trends, (0.3, 0.8))
        ]

    def _caps(self, horizon: Array) -> Values:
        spikes = {PowerLaw: {"beta": SPIKE}, LogLinear: {"beta": SPIKE / horizon}}
        return self._joined([spikes.get(type(part)) or part._caps(horizon) for part in self.components])

    def _ordered(self, p: Values) -> Values:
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

    def _guesses(self, mtbf: Array, horizon: Array, rising: bool) -> list[Values]:
        return [
            self._joined(
                [
                    {"alpha": share * decay / mtbf, "beta": -decay / horizon},
                    self.components[1]._guess(mtbf / (1 - share), horizon, trend),
                ]
            )
            for (decay, share), trend in product([(1.0, 0.8), (4.0, 0.5), (25.0, 0.15)], (1, 2, 3))
        ]

    def _ordered(self, p: Values) -> Values:
        return p


class SuperposedLogLinear(_EarlyFailures):
    """h = alpha1 exp(-beta1 t) + alpha2 exp(beta2 t), all four positive."""

    name = "superposed-log-linear"
    _declared = tuple(Parameter(name, time_power=-1) for name in ("alpha1", "beta1", "alpha2", "beta2"))

    def __init__(self) -> None:
        super().__init__(LogLinear(), LogLinear())

    def _split(self, p: Values) -> list[tuple[Baseline, Values]]:
        early, late = {"alpha": p["alpha1"], "beta": -p["beta1"]}, {"alpha": p["alpha2"], "beta": p["beta2"]}
        return list(zip(self.components, (early, late), strict=True))

    def _joined(self, values: list[Values]) -> Values:
        early, late = values
        return {
            "alpha1": early["alpha"],
            "beta1": -early["beta"],
            "alpha2": late["alpha"],
            "beta2": late["beta"],
        }

    def _caps(self, horizon: Array) -> Values:
        return {"beta1": 1e5 / horizon, "beta2": SPIKE / horizon}


class BathtubBounded(_EarlyFailures):
    """h = a exp(-t / b) + alpha (1 - exp(-t / beta))."""

    name = "bathtub-bounded"
    _declared = (Parameter("a", time_power=-1), Parameter("b", time_power=1), *Bounded.parameters)

    def __init__(self) -> None:
        super().__init__(LogLinear(), Bounded())

    def _split(self, p: Values) -> list[tuple[Baseline, Values]]:
        early, late = {"alpha": p["a"], "beta": -1 / p["b"]}, {"alpha": p["alpha"], "beta": p["beta"]}
        return list(zip(self.components, (early, late), strict=True))

    def _joined(self, values: list[Values]) -> Values:
        early, late = values
        return {"a": early["alpha"], "b": -1 / early["beta"], **late}

    def _caps(self, horizon: Array) -> Values:
        return {"a": 1e7 / horizon}
