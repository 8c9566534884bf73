"""The protocol that every part of a model follows, built in or a user's own."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any  # a JAX or NumPy array, or a number
Values: TypeAlias = Mapping[str, Array]

REAL = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Parameter:
    """One parameter of a part. A bare name stands for `Parameter(name)`.

    `bounds` is a closed range, whose ends may be infinite or None; without it the parameter is positive.
    `start` is a number, a tuple of numbers to try, or an array, which makes the parameter an array.
    Its unit is time ** `time_power` * usage rate ** `rate_power`, and `start` counts in multiples of the
    data's typical time and rate. A baseline's `time_power` is worked out when left unset.
    """

    name: str
    _: KW_ONLY
    bounds: tuple[float, float] | None = None
    start: float | tuple[float, ...] | np.ndarray | None = None
    time_power: float | None = None
    rate_power: float = 0

    def __post_init__(self) -> None:
        if self.bounds is not None:
            ends = (limit if end is None else end for end, limit in zip(self.bounds, REAL, strict=True))
            object.__setattr__(self, "bounds", tuple(ends))

    @property
    def _shape(self) -> tuple[int, ...]:
        return () if isinstance(self.start, tuple | list) else np.shape(self.start)  # type: ignore[arg-type]

    @property
    def _starts(self) -> list[Array]:
        if isinstance(self.start, tuple | list):
            return list(self.start)
        if self.start is not None:
            return [np.asarray(self.start, float)]
        if self.bounds is None:
            return [1.0]
        lower, upper = self.bounds
        if np.isfinite(upper - lower):
            return [lower + share * (upper - lower) for share in (0.05, 0.35, 0.65, 0.95)]
        return [float(np.clip(0.1, lower + 0.1, upper - 0.1))]


class Part:
    """Two parts of one class with equal attributes are the same part, and share compiled code."""

    parameters: Sequence[Parameter | str] = ()

    @cached_property  # so that a part may also set it
    def name(self) -> str:
        return type(self).__name__

    @property
    def _built_in(self) -> bool:
        return type(self).__module__.startswith("jaxrel.")

    @property
    def _declared(self) -> tuple[Parameter, ...]:
        return tuple(Parameter(each) if isinstance(each, str) else each for each in self.parameters)

    @property
    def _key(self) -> Hashable:
        """What compiled code depends on."""
        return self._identity()

    def _identity(self) -> Hashable:
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return type(self), *((name, _frozen(v)) for name, v in vars(self).items() if name not in cached)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Part) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return self.name


def _frozen(value: Any) -> Hashable:
    if isinstance(value, np.ndarray | jax.Array):
        return value.shape, np.asarray(value).tobytes()
    if isinstance(value, Parameter):
        return _frozen(vars(value))
    if isinstance(value, dict):
        return _frozen(list(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    return value if isinstance(value, Hashable) else id(value)


class Baseline(Part):
    """How a system ages when nothing is done to it. Give `parameters` and `cumulative`.

    Methods take one age `t` > 0 and `p`, the parameters by name. Add two baselines with `+`.
    """

    # The least intensity over an interval is at one of its ends.
    _no_dip: ClassVar[bool] = False
    # A change in the unit of time only multiplies each parameter by its `time_power`.
    _rescales: ClassVar[bool] = False
    # The parameter and value at which the intensity is constant.
    _flat: ClassVar[tuple[str, float] | None] = None

    def cumulative(self, t: Array, p: Values) -> Array:
        """H(t): the expected failures up to age t under minimal repair."""
        raise NotImplementedError

    def intensity(self, t: Array, p: Values) -> Array:
        """h(t). Autodiff supplies it; override it only for accuracy."""
        return jax.jvp(lambda age: self.cumulative(age, p), (t,), (jnp.ones_like(t),))[1]

    def inverse(self, total: Array, p: Values) -> Array | None:
        """The age at which H reaches `total`. Optional: None has it found numerically."""
        return None

    def _log_intensity(self, t: Array, p: Values) -> Array:
        return jnp.log(self.intensity(t, p))

    def _multiplied(self, p: Values, log_factor: Array) -> Values | None:
        """NumPy parameters for an intensity exp(log_factor) times as high, if the family has them."""
        return None

    def _guess(self, mtbf: Array, horizon: Array, trend: int) -> Values:
        """Starting values for about one failure each `mtbf`, falling (-1), level (0) or rising (1 to 3)."""
        return {}

    def _guesses(self, mtbf: Array, horizon: Array, rising: bool) -> list[Values]:
        return [self._guess(mtbf, horizon, int(rising))]

    def _caps(self, horizon: Array) -> Values:
        """Values past which a parameter is running away to a spike."""
        return {}

    def _ordered(self, p: Values) -> Values:
        """The conventional one among sets of NumPy parameters that give one curve."""
        return p

    def __add__(self, other: "Baseline | str") -> "Baseline":
        from .catalogue import baseline
        from .parts.superposed import Sum

        return Sum(self, baseline(other))

    def __radd__(self, other: str) -> "Baseline":
        from .catalogue import baseline

        return baseline(other) + self


class State:
    """A system's condition just before an event.

    `age` is its virtual age, `speed` how fast that grows, and `offset` what is taken off its intensity.
    `intensity` is speed * h(age) - offset, to read only. An effect's `carries` are attributes too.
    """

    def __init__(self, values: Values, new: Values) -> None:
        self._values, self._new = values, new

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"the state has no {name!r}; declare it in the effect's `carries`")
        return self._values[name]

    def replace(self, **changes: Array) -> "State":
        """A copy with these attributes changed."""
        for name in changes:
            getattr(self, name)
        if "intensity" in changes:
            raise AttributeError("`intensity` follows from the rest: change `offset`, `age` or `speed`")
        return State({**self._values, **changes}, self._new)

    def renewed(self) -> "State":
        """The state of a new system."""
        return self.replace(**self._new)


class Effect(Part):
    """What a repair or a PM does. Give `parameters` and `apply`.

    `carries` names further numbers that the state remembers, with their values when new.
    """

    carries: Mapping[str, float] = {}

    def apply(self, state: State, p: Values) -> State:
        """The state just after the event."""
        raise NotImplementedError

    @cached_property
    def _changes(self) -> frozenset[str]:
        """Which attributes it can change, so that models pay only for those."""
        new = {"age": 0.0, "offset": 0.0, "speed": 1.0, **self.carries}
        changed: set[str] = set()

        def probe(values: Values, p: Values) -> None:
            after = self.apply(State(values, new), p)._values
            changed.update(name for name in new if after[name] is not values[name])

        shapes = {each.name: np.ones(each._shape, np.float32) for each in self._declared}
        jax.eval_shape(probe, {name: np.float32(1) for name in [*new, "intensity"]}, shapes)
        return frozenset(changed)


class Scale(Part):
    """How fast a system ages at a given usage rate. Give `parameters` and `ageing`."""

    def ageing(self, rate: Array, p: Values) -> Array:
        """J: the ageing in a unit of time, at this usage a unit of time."""
        raise NotImplementedError

    def _rebased(self, p: Values, unit: float) -> tuple[Values, Array] | None:
        """NumPy (q, factor) such that J(rate * unit, q) = factor * J(rate, p), if the family has them."""
        return None


def log_of(p: Values, name: str) -> Array:
    """The solver works in logs, and hands them over to save a logarithm on every row."""
    return p[f"log {name}"] if f"log {name}" in p else jnp.log(p[name])
