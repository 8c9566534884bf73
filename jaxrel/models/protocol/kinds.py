"""The protocol that every part of a model follows, built in or a user's own."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import CodeType
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..special import log_minimum
from .arrays import Array, HostNumber, HostValues, Number, Values
from .parameters import Parameter
from .state import State


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a part may declare of itself, as its attribute `traits`. Most of it only allows shortcuts.

    Attributes:
        neutral: A parameter and the value at which a baseline is constant, or an effect does nothing.
        components: The parts that this one is made of.
        run_time: Numeric attributes that compiled code takes as values, so that parts which differ only in
            them are compiled once.
        no_dip: Over any interval, the baseline is least at one of the two ends.
        unit_free: A change in the unit of time only multiplies each parameter by its `time_power`.
        singular: Whether the baseline is 0 or infinite at age 0. None has it worked out.
        breaks: The ages at which the baseline jumps.
        change_points: Likewise, as numbers or as the parameters that are those ages. A fit scans over such a
            parameter, and over one that moves failures across it, so a right answer does need this.
        constant_rate: The parameter that is the whole of a constant baseline.
        power_law: The parameters eta and beta of a baseline that is H = (t / eta) ** beta.
        reduces: "age" or "intensity": the effect shrinks the last `memory` pieces of it, by `state.marks`.
        speeds_up: The parameter by which an effect that renews the age multiplies the speed.
        gamma: The frailty is gamma distributed.
        follows_record: The dynamics go by a system's recorded failures. Their carries outlast a renewal,
            their base is 0 where nobody watched, and a frailty goes ahead of them and does not multiply them.
        adds_failures: The dynamics add failures of their own. Those that follow the record go ahead of them,
            and get as `failed` the chance that a failure was not one of these.
        smoothing: The `run_time` attribute that multiplies a baseline's quadratic penalty. A fit chooses it.
        searched: What `for_data` took from the data, counted in parameters, for AIC.
    """

    neutral: tuple[str, float] | None = None
    components: tuple["Part", ...] = ()
    run_time: tuple[str, ...] = ()
    no_dip: bool = False
    unit_free: bool = False
    singular: bool | None = None
    breaks: tuple[float, ...] = ()
    constant_rate: str | None = None
    power_law: tuple[str, str] | None = None
    reduces: str | None = None
    memory: float = 0
    speeds_up: str | None = None
    gamma: bool = False
    follows_record: bool = False
    adds_failures: bool = False
    smoothing: str | None = None
    searched: float = 0
    change_points: tuple[str | float, ...] = ()


class FleetDates(NamedTuple):
    """A dated log, in years such as 2021.5. A system's birth is the date of its age 0."""

    failures: np.ndarray
    failure_births: np.ndarray
    starts: np.ndarray  # of each unbroken stretch of observation
    stops: np.ndarray
    births: np.ndarray
    units: np.ndarray | float = 1.0  # at risk in each stretch


class FleetAges(NamedTuple):
    """What a part may learn from the data before it is fitted."""

    failures: np.ndarray  # the age at each failure of each system
    ends: np.ndarray  # the age at which each system's observation stops
    dated: FleetDates | None = None  # for a model that reads the date


class Estimate(NamedTuple):
    """A part's fitted parameters by its own names, with the ends of their intervals."""

    value: HostValues
    lower: HostValues
    upper: HostValues
    unit: str  # of time

    def interval(self, name: str, style: str) -> str:
        """Such as " (0.2 to 0.4)"; empty if there is none."""
        lower, upper = self.lower[name], self.upper[name]
        return f" ({lower:{style}} to {upper:{style}})" if lower < upper else ""


class Part:
    """Two parts of one class with equal attributes are the same part, and share compiled code.

    `other_parameters` names parameters of the model's other parts, which then arrive in `p` too.
    """

    parameters: Sequence[Parameter | str] = ()
    other_parameters: Sequence[str] = ()
    traits: Traits = Traits()

    @cached_property  # so that a part may also set it
    def name(self) -> str:
        return type(self).__name__

    def penalty(self, p: Values) -> Number:
        """Optional: what a fit takes off the log-likelihood, to keep the parameters smooth or small."""
        return 0.0

    def for_data(self, ages: FleetAges) -> Self:
        """Optional, in NumPy: a part like this one, with its knots or the like taken from the data."""
        return self

    def in_words(self, found: Estimate) -> str:
        """Optional, in NumPy: what a fit's summary says of this part."""
        return ""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Part) and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(_identity(self))

    def __repr__(self) -> str:
        return self.name


class Baseline(Part):
    """How a system ages when nothing is done to it. Give `parameters` and `cumulative`.

    Methods take one age `t` > 0 and `p`, the parameters by name. Add two baselines with `+`.
    """

    def cumulative(self, t: Array, p: Values) -> Array:
        """H(t): the expected failures up to age t under minimal repair."""
        raise NotImplementedError

    def intensity(self, t: Array, p: Values) -> Array:
        """h(t). Autodiff supplies it; override it only for accuracy."""
        return jax.jvp(lambda age: self.cumulative(age, p), (t,), (jnp.ones_like(t),))[1]

    def log_of_intensity(self, t: Array, p: Values) -> Array:
        """ln h(t). Override it only for speed or accuracy."""
        return jnp.log(self.intensity(t, p))

    def inverse(self, total: Array, p: Values) -> Array | None:
        """The age at which H reaches `total`. Optional: None has it found numerically."""
        return None

    def bottom_of_bathtub(self, p: Values) -> Array:
        """The age of least intensity, or 0 if there is none. Override it only for speed."""
        return log_minimum(lambda age: self.intensity(age, p))

    def multiplied_by(self, log_factor: HostNumber, p: HostValues) -> HostValues | None:
        """Optional, in NumPy: the parameters of an intensity exp(log_factor) times as high."""
        return None

    def starting_curve(self, mtbf: np.ndarray, horizon: np.ndarray, trend: int) -> HostValues:
        """Optional, in NumPy: parameters for about one failure each `mtbf` up to the age `horizon`.

        `trend` asks for a falling (-1), level (0) or ever more steeply rising (1 to 3) intensity.
        """
        return {}

    def starting_curves(self, mtbf: np.ndarray, horizon: np.ndarray, rising: bool) -> list[HostValues]:
        """Optional: several such sets of parameters, for a likelihood with several peaks."""
        return [self.starting_curve(mtbf, horizon, int(rising))]

    def runaway_limits(self, horizon: np.ndarray, in_a_sum: bool) -> HostValues:
        """Optional, in NumPy: values past which a parameter is running away to a spike."""
        return {}

    def conventional_order(self, p: HostValues) -> HostValues:
        """Optional, in NumPy: the usual one among several sets of parameters that give one curve."""
        return p

    def __add__(self, other: "Baseline | str") -> "Baseline":
        from ..catalogue.names import baseline
        from ..parts.superposed import Sum

        return Sum(self, baseline(other))

    def __radd__(self, other: str) -> "Baseline":
        from ..catalogue.names import baseline

        return baseline(other) + self


class Effect(Part):
    """What a repair or a PM does. Give `parameters` and `apply`.

    `carries` names further numbers that the state remembers, with their values when new. Parts of one
    model that carry the same name share one value. `columns` names the numeric columns of the log that it
    reads from `state.row`.
    """

    carries: Mapping[str, Any] = {}
    columns: Sequence[str] = ()

    def apply(self, state: State, p: Values) -> State:
        """The state just after the event."""
        raise NotImplementedError


class Dynamics(Part):
    """What happens between events. Give `parameters` and `cumulative`.

    It turns the intensity that the other parts give into another, and autodiff supplies that from its
    integral. Splitting an interval in two must change nothing. `carries` and `columns` are as for an
    `Effect`.
    """

    carries: Mapping[str, Any] = {}
    columns: Sequence[str] = ()

    def cumulative(self, state: State, elapsed: Array, base: Array, p: Values) -> Array:
        """The integrated intensity over `elapsed` since `state`, where the other parts give `base`."""
        raise NotImplementedError("cumulative")

    def intensity(self, state: State, elapsed: Array, base: Array, slope: Array, p: Values) -> Array:
        """At the end of that time, where the other parts give `slope`. Override it only for speed."""

        def total(elapsed: Array, base: Array) -> Array:
            return jnp.asarray(self.cumulative(state, elapsed, base, p), float)

        return jax.jvp(total, (elapsed, base), (jnp.ones_like(elapsed), slope))[1]

    def advance(self, state: State, elapsed: Array, base: Array, failed: Array, p: Values) -> State:
        """Optional: the carries after that time. `failed` is 1 if it ends in a failure, and else 0.

        The repair or the PM comes after this.
        """
        return state

    def clock(self, state: State, elapsed: Array, p: Values) -> Array:
        """Optional: the time by which the system ages in `elapsed`, if that is not `elapsed` itself."""
        return elapsed


class Scale(Part):
    """How fast a system ages at a given usage rate. Give `parameters` and `ageing`."""

    def ageing(self, rate: Array, p: Values) -> Number:
        """J: the ageing in a unit of time, at this usage per unit of time."""
        raise NotImplementedError

    def in_other_units(self, unit: float, p: HostValues) -> tuple[HostValues, HostNumber] | None:
        """Optional, in NumPy: (q, factor) such that J(rate * unit, q) = factor * J(rate, p)."""
        return None


class Frailty(Part):
    """Unobserved differences between systems: one factor Z on each system's intensity.

    Give `parameters`, `log_mean` and `sample`.
    A history enters only through its failures and its exposure, the failures expected at Z = 1.
    """

    def log_mean(self, failures: Array, exposure: Array, p: Values) -> Array:
        """ln E[Z ** failures * exp(-Z * exposure)]."""
        raise NotImplementedError("log_mean")

    def sample(self, key: Array, p: Values) -> Array:
        """One draw of a new system's Z, from a `jax.random` key."""
        raise NotImplementedError("sample")

    def log_density(self, log_z: Array, p: Values) -> Array:
        """Optional: the log density of ln Z. Only a `Retirement` with a power other than 0 or 1 needs it."""
        raise NotImplementedError("log_density")

    def sample_given(
        self, rng: np.random.Generator, failures: np.ndarray, exposure: np.ndarray, p: HostValues
    ) -> np.ndarray | None:
        """Optional, in NumPy on arrays of one shape: draws of Z given a history, which may be empty."""
        return None


def log_of(p: Values, name: str) -> Array:
    """ln p[name]. The solver works in logs, and hands them over to save a logarithm on every row."""
    return p[f"log {name}"] if f"log {name}" in p else jnp.log(p[name])


def parameters_of(part: Part) -> tuple[Parameter, ...]:
    return tuple(Parameter(each) if isinstance(each, str) else each for each in part.parameters)


def traits_of(part: Part) -> Traits:
    """A part may be using the name `traits` for something of its own."""
    return part.traits if isinstance(part.traits, Traits) else Part.traits


def listed_in(part: Part, attribute: str) -> list[str]:
    """The names in `columns` or `other_parameters`, unless the part puts it to another use."""
    given = getattr(part, attribute, ())
    given = [given] if isinstance(given, str) else given if isinstance(given, list | tuple) else []
    return [name for name in given if isinstance(name, str)]


def has_penalty(part: Part) -> bool:
    """A `penalty` that is a number, or that the part's own formula uses, is not the protocol's."""
    if components := traits_of(part).components:
        return any(map(has_penalty, components))
    formulas = (
        getattr(getattr(part, name, None), "__code__", None) for name in ("cumulative", "apply", "ageing")
    )
    if any(isinstance(code, CodeType) and "penalty" in code.co_names for code in formulas):
        return False
    return callable(part.penalty) and type(part).penalty is not Part.penalty


def has_clock(part: Part) -> bool:
    return isinstance(part, Dynamics) and type(part).clock is not Dynamics.clock


def is_built_in(part: Part) -> bool:
    """Only such code cannot change behind our back, so only it is cached on disk or saved by name."""
    own = type(part).__module__.startswith("jaxrel.")
    return own and all(map(is_built_in, traits_of(part).components))


def code_key(part: Part) -> Hashable:
    """What the part's compiled code depends on."""
    return _identity(part, traits_of(part).run_time)


def _identity(part: Part, shape_only: Sequence[str] = ()) -> Hashable:
    kind = type(part)
    own = {
        name: v for name, v in vars(part).items() if not isinstance(getattr(kind, name, 0), cached_property)
    }
    return kind, *((name, np.shape(v) if name in shape_only else _frozen(v)) for name, v in own.items())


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
