"""What the library works out about a part by running it, so that the part need not declare it."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .protocol.arrays import Array, HostNumber, Values
from .protocol.kinds import (
    Baseline,
    Dynamics,
    Effect,
    FleetAges,
    Part,
    Scale,
    listed_in,
    parameters_of,
    traits_of,
)
from .protocol.parameters import Parameter, shape_of, starts_of
from .protocol.state import AS_NEW, BaselineCurve, History, State, surroundings, values_of
from .scope import own_settings

TRIAL_AGES = (0.01, 0.1, 0.3, 0.7, 1.0, 1.6, 2.5, 4.0)
TRIAL_FLEET = FleetAges(np.linspace(0.02, 4.0, 200), np.full(20, 4.0))  # until there is real data
_MOST_UNITS = 7  # parameters whose powers of time are searched for: each triples the work


class Footprint(NamedTuple):
    """What an effect, or a dynamics, does with the state. A model pays only for what its parts use."""

    sets: frozenset[str]  # every attribute that it assigns
    as_new: frozenset[str]  # those of them that it always gives a new system's value
    renews: bool  # it always gives the state of a new system
    reads: frozenset[str]  # such as "age", "history time", "row skill", "the baseline" and "it failed"

    @property
    def changes(self) -> frozenset[str]:
        """Putting the offset or the speed back matters only if another part moves it."""
        return self.sets - (self.as_new - {"age"}) - {"marks"}

    @property
    def columns(self) -> list[str]:
        return sorted(name.removeprefix("row ") for name in self.reads if name.startswith("row "))


class _TrialBaseline(Baseline):
    def cumulative(self, t: Array, p: Values) -> Array:
        return p["level"] * t**2


def host_trial_values(part: Part) -> dict[str, HostNumber]:
    starts = {each.name: starts_of(each) for each in parameters_of(part)}
    own = {name: np.asarray(each[len(each) // 2], float) for name, each in starts.items()}
    return {**dict.fromkeys(listed_in(part, "other_parameters"), np.asarray(0.5)), **own}


def trial_values(part: Part) -> dict[str, Array]:
    return {name: jnp.asarray(value) for name, value in host_trial_values(part).items()}


def new_values(part: Effect | Dynamics) -> dict[str, Any]:
    """The state of a new system, in a model that has only this part."""
    return {**AS_NEW, **({"marks": np.zeros(1)} if traits_of(part).reduces else {}), **part.carries}


def trial_numbers(part: Effect | Dynamics) -> dict[str, np.ndarray]:
    """Everything that the part could read, under the names of `Footprint.reads`."""
    history = {f"history {name}": v for name, v in History(1.7, 2.0, 1.0, 2020.3, 3.1)._asdict().items()}
    row = {f"row {name}": 0.7 for name in listed_in(part, "columns")}
    state = new_values(part) | {"age": 1.3, "intensity": 0.8, "of other parts": 0.0}
    numbers = state | history | row | {"the baseline": 0.3, "it failed": 1.0}
    return {name: np.asarray(value, float) for name, value in numbers.items()}


def trial_state(part: Effect | Dynamics, numbers: Values) -> State:
    # One more carried value stands for those of other parts, which only `renewed` can reach.
    new = new_values(part) | {"of other parts": 0.0}
    history = History(*(numbers[f"history {name}"] for name in History._fields))
    row = {name: numbers[f"row {name}"] for name in listed_in(part, "columns")}
    baseline = BaselineCurve(_TrialBaseline(), {"level": numbers["the baseline"]})
    values = {name: numbers[name] for name in [*new, "intensity"]}
    more = {"base": lambda elapsed: 1.5 * elapsed} if isinstance(part, Dynamics) else {}
    return State(values, new, surroundings(part.carries, history, row, baseline, **more))


def trial_run(part: Effect | Dynamics, numbers: Values, p: Values) -> tuple[Any, Any]:
    """The state after the part's turn, and for dynamics the integrated intensity of an interval."""
    state = trial_state(part, numbers)
    if isinstance(part, Effect):
        return part.apply(state, p), None
    elapsed = jnp.asarray(0.6)
    base = 1.5 * part.clock(state, elapsed, p)
    return part.advance(state, elapsed, base, numbers["it failed"], p), part.cumulative(
        state, elapsed, base, p
    )


@lru_cache(256)
def footprint(part: Effect | Dynamics) -> Footprint:
    new, found = new_values(part) | {"of other parts": 0.0}, []

    def probe(numbers: Values, p: Values) -> Any:
        state, total = trial_run(part, numbers, p)
        after = {name: v for name, v in values_of(state).items() if name in new and v is not numbers[name]}
        constant = (name for name, value in after.items() if not isinstance(value, jax.core.Tracer))
        as_new = frozenset(name for name in constant if np.array_equal(after[name], new[name]))
        found.extend([frozenset(after), as_new])
        return after, total

    reads = _numbers_read(probe, trial_numbers(part), host_trial_values(part))
    reads = frozenset("history year" if name == "history year_length" else name for name in reads)
    return Footprint(found[0], found[1], found[1] == set(new), reads)


def _numbers_read(function: Callable[..., Any], numbers: dict[str, Any], *more: Any) -> frozenset[str]:
    with own_settings():
        traced = jax.make_jaxpr(function)(numbers, *more).jaxpr
    used = {id(each) for each in [*traced.outvars, *(var for step in traced.eqns for var in step.invars)]}
    return frozenset(
        name for name, var in zip(sorted(numbers), traced.invars, strict=False) if id(var) in used
    )


@lru_cache(64)
def uses_rate(scale: Scale) -> bool:
    """False for plain time, whose J is 1 at any usage."""
    found = []
    with own_settings():
        jax.eval_shape(
            lambda *given: found.append(scale.ageing(*given)), np.ones(()), host_trial_values(scale)
        )
    return isinstance(found[0], jax.core.Tracer) or bool(found[0] != 1)


def stops_when_unused(scale: Scale) -> bool:
    """Whether J is 0 at a usage rate of 0. A scale that converts its units shows that without compiling."""
    p = host_trial_values(scale)
    with np.errstate(all="ignore"):
        converted = scale.in_other_units(np.float64(0), p)
    return (
        converted is not None
        and converted[1] == 0
        and all(map(np.array_equal, converted[0].values(), p.values()))
    )


@lru_cache(64)
def is_singular(baseline: Baseline) -> bool:
    """Whether the intensity at age 0 can be 0 or infinite, so that no failure can happen there."""
    if (declared := traits_of(baseline).singular) is not None:
        return declared
    with own_settings():
        p = trial_values(baseline) | {
            each.name: jnp.asarray(starts_of(each)[0] * 0.9) for each in parameters_of(baseline)
        }
        near, nearer = (float(baseline.intensity(jnp.asarray(t), p)) for t in (1e-30, 1e-60))
    return not (near > 0 and np.isclose(near, nearer, rtol=1e-3, atol=0))


@lru_cache(64)
def with_units(part: Baseline) -> tuple[Parameter, ...]:
    """A baseline's parameters, with the unset powers of time that keep H the same in any unit."""
    declared = parameters_of(part)
    unset = [each.name for each in declared if each.time_power is None and not shape_of(each)]
    if not unset or listed_in(part, "other_parameters") or len(unset) > _MOST_UNITS:
        return declared
    powers = np.array(sorted(product((0, 1, -1), repeat=len(unset)), key=np.count_nonzero), float)
    with own_settings():
        # Uneven values, since at 1 a wrong power can pass.
        p = {name: v * (0.93 - 0.04 * n) for n, (name, v) in enumerate(trial_values(part).items())}

        def stretched(trial: Array, factor: float) -> Array:
            known = {each.name: each.time_power or 0 for each in declared}
            power = known | dict(zip(unset, trial, strict=True))
            q = {name: value * factor ** power.get(name, 0) for name, value in p.items()}
            return jax.vmap(lambda t: part.cumulative(t * factor, q))(jnp.array(TRIAL_AGES))

        curves = jax.jit(jax.vmap(stretched, (0, None)))
        same = np.isclose(curves(powers, 1.7), curves(powers, 1.0), rtol=1e-9, atol=0).all(axis=1)
    found = dict(zip(unset, powers[np.argmax(same)], strict=True))
    return tuple(replace(each, time_power=found.get(each.name, each.time_power)) for each in declared)
